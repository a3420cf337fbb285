"""Finite differences in spot and, where the model has one, its volatility state."""

from dataclasses import replace

from extcli.engines.method import ON_A_GRID, Method, Need
from extcli.models.dynamics import has_equation, is_lognormal

_TAKES = ON_A_GRID | Need.EARLY_EXERCISE | Need.NOTICE
FD = Method("fd", "fd.pricing", _TAKES, has_equation, 5e-2, 1e-4, bump=0.03, takes_over_above=1e-6, american_bump=0.001)
FD_LOGNORMAL = replace(
    FD,
    module="fd.lognormal.pricing",
    takes=Need.OPTION | Need.DECISION | Need.SEVERAL_DECISIONS | Need.EX_DATES | Need.EARLY_EXERCISE,
    takes_model=lambda model: is_lognormal(model) and has_equation(model) and not model.by_contract,
    seconds=4e-4,
    made_for=Need.EARLY_EXERCISE,
)
