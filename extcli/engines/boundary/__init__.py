"""American vanillas under Black-Scholes, from the integral equation for their early-exercise boundary."""

from extcli.engines.method import Method, Need
from extcli.models.dynamics import is_lognormal
from extcli.models.model import Model

_EARLY = Need.EARLY_EXERCISE


def _may_be_flat(model: type[Model]) -> bool:
    return is_lognormal(model) and not model.by_contract


BOUNDARY = Method("boundary", "boundary.pricing", Need.OPTION | _EARLY, _may_be_flat, 1e-4, bump=1e-4, made_for=_EARLY)
