"""American vanillas under Black-Scholes, from the integral equation for their early-exercise boundary."""

from extcli.engines.method import Method, Need
from extcli.models.dynamics import is_lognormal

_EARLY = Need.EARLY_EXERCISE
BOUNDARY = Method("boundary", "boundary.pricing", Need.OPTION | _EARLY, is_lognormal, 1e-4, bump=1e-4, made_for=_EARLY)
