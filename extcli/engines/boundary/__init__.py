"""American vanillas under Black-Scholes, from the integral equation for their early-exercise boundary."""

from extcli.engines.method import Method

BOUNDARY = Method("extcli.engines.boundary.pricing", 1e-6, 1e-4, 1e-4, bumps_together=True)
