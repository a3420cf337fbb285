"""Gauss-Legendre quadrature over the spot at the first date, under Black-Scholes."""

from dataclasses import replace

from extcli.engines.method import Method, Need
from extcli.models.dynamics import is_lognormal

_NO_CLOSED_FORM = Need.PROCEEDS | Need.LENDERS_PERIOD
_TAKES = Need.OPTION | Need.DECISION | _NO_CLOSED_FORM
QUADRATURE = Method("quadrature", "quadrature.pricing", _TAKES, is_lognormal, seconds=2e-4, made_for=_NO_CLOSED_FORM)
ON_NOTICE = replace(
    QUADRATURE,
    module="quadrature.notice",
    takes=Need.OPTION | Need.DECISION | Need.NOTICE,
    made_for=Need.NOTICE,
    seconds=5e-5,
)
