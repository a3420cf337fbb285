"""Swaps on a futures curve that has two factors."""

from dataclasses import replace

from extcli.engines.mc import MC
from extcli.engines.method import Method, Need

_TAKES = Need.PAYMENTS | Need.DECISION
BASKET = Method(
    "quadrature", "two_factor.basket", _TAKES, lambda model: model.by_contract, 3e-5, made_for=Need.PAYMENTS
)
BASKET_LATTICE = replace(
    BASKET,
    module="two_factor.lattice",
    takes=BASKET.takes | Need.SEVERAL_DECISIONS,
    seconds=0.03,
    tolerance=1e-4,
    bump=0.004,
)
BASKET_MC = replace(
    MC,
    module="two_factor.simulation",
    takes=BASKET_LATTICE.takes,
    takes_model=BASKET.takes_model,
    made_for=Need.PAYMENTS,
)
