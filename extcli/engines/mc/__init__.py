"""Conditional Monte Carlo with control variates."""

from dataclasses import replace

from extcli.engines.fd import FD
from extcli.engines.method import Method, Need
from extcli.models.dynamics import SimulatedModel, has_equation, implements, is_lognormal
from extcli.models.model import Model


def _simulated(model: type[Model]) -> bool:
    return has_equation(model) and implements(model, SimulatedModel)


MC = Method("mc", "mc.pricing", FD.takes, _simulated, seconds=0.2, tolerance=None, bump=0.06, takes_over_above=1e-4)
_TAKES = Need.OPTION | Need.DECISION | Need.SECOND_ASSET | Need.LENDERS_PERIOD
MC_LOGNORMAL = replace(MC, takes=_TAKES, takes_model=lambda model: is_lognormal(model) and _simulated(model))
