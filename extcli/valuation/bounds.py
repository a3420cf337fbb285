"""Bounds that hold exactly. Moving an estimate onto one brings it nearer the truth, but a move that is larger than
the estimate's error shows a fault, and must not pass for a result."""

from dataclasses import dataclass

import numpy as np

from extcli.contracts.contract import Contract, Rule
from extcli.engines.outcomes import Estimate
from extcli.numerics.arrays import Array

BREACH = "bound_breach"
"""The result column that has such a move, and 0 where there was none."""
_GROSS = 1e-4
"""Of the spot, or of a probability: the loosest default tolerance. A larger breach leaves no number to report."""
_ROUNDING = 1e-14


def breach_of(move: Array, allowed: Array | float, scale: Array | float) -> Array:
    return np.where(move > allowed + _ROUNDING * scale, move, 0.0)


def unless_gross(values: Array, breach: Array, scale: Array | float) -> Array:
    return np.where(breach > _GROSS * scale, np.nan, values) if breach.any() else values


@dataclass(frozen=True)
class Bounded:
    price: Array
    vanilla: Array
    breach: Array


def within_bounds(contract: Contract, chain: Estimate, spot: Array, allowed: Array) -> Bounded:
    """An option is worth no less than 0, and no less with an extension that only adds to it.

    Cash flows can be worth less than nothing, which leaves only the second bound, and only for a holder's choice.
    """
    optional = contract.cash_flows is None
    vanilla = chain.vanilla
    if optional:
        vanilla = contract.exercisable * np.maximum(vanilla, 0)
    only_adds = contract.rule is Rule.BEST if not optional else contract.rule is not Rule.IN_THE_MONEY
    if only_adds and not contract.frozen_boundary:
        price = np.maximum(chain.price, vanilla)
    else:
        price = np.maximum(chain.price, 0) if optional else chain.price
    move = price - chain.price
    if contract.exercisable:
        move = np.maximum(move, vanilla - chain.vanilla)
    return Bounded(price, vanilla, breach_of(move, allowed, spot))
