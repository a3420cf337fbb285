"""Gauss-Legendre quadrature over the spot at the first date, under Black-Scholes."""

from extcli.engines.method import Method

QUADRATURE = Method("extcli.engines.quadrature.pricing", 1e-6, 2e-4, 0.001)
