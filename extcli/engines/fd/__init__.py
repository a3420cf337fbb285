"""Finite differences in spot and, where the model has one, its volatility state."""

from extcli.engines.method import Method

FD = Method("extcli.engines.fd.pricing", 1e-4, 5e-2, 0.03, takes_over_above=1e-6, american_bump=0.001)
