"""Gauss-Legendre quadrature over the spot at the first date, under Black-Scholes."""

from extcli.engines.method import Method, Need
from extcli.models.dynamics import is_lognormal

_NO_CLOSED_FORM = Need.PROCEEDS | Need.LENDERS_PERIOD
_TAKES = Need.OPTION | Need.DECISION | _NO_CLOSED_FORM
QUADRATURE = Method("quadrature", "quadrature.pricing", _TAKES, is_lognormal, seconds=2e-4, made_for=_NO_CLOSED_FORM)
