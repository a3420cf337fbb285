"""Bounds that hold exactly. Moving an estimate onto one brings it nearer the truth, but a move that is larger than
the estimate's error shows a fault, and must not pass for a result."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from extcli.contracts.contract import Payoff, Rule
from extcli.engines.outcomes import Estimate
from extcli.engines.problem import Problem
from extcli.numerics.arrays import Array, take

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


def _ceiling(problem: Problem[Any]) -> Array | float:
    """A call pays at most the asset, a put its strike, and an option to sell the later periods its fee. Each is
    worth most today if it is paid now, or at the last date where its yield can be negative."""
    contract, market = problem.contract, problem.market
    extras = contract.payments, contract.extension.proceeds, contract.extension.second_asset_sign, market.rate_vol
    if any(one is not None for one in extras) or not (contract.has_exercise_payoff and problem.model.martingale):
        return np.inf
    cash = np.where(contract.extension.buys, contract.strikes.max(axis=0), contract.fees.max(axis=0, initial=0))
    in_asset = (contract.sign > 0) & contract.extension.buys
    lowest_yield = np.where(in_asset, market.dividend.values.min(axis=0), market.rate.values.min(axis=0))
    return np.where(in_asset, market.spot + contract.american * market.escrow(0.0), cash) * np.exp(
        np.maximum(-lowest_yield, 0) * problem.times[-1]
    )


def within_bounds(problem: Problem[Any], chain: Estimate, allowed: Array) -> Bounded:
    """An option is worth no less than 0, and no less with an extension that only adds to it. An American one is
    worth no less than exercise pays today.

    Payments can be worth less than nothing, which leaves only the second bound, and only for a holder's choice.
    A price above its ceiling is a breach too, but is not moved.
    """
    contract = problem.contract
    is_option = contract.has_exercise_payoff and contract.payments is None
    vanilla = chain.vanilla
    if is_option:
        vanilla = (contract.payoffs[0] is Payoff.OPTION) * np.maximum(vanilla, 0)
    only_adds = contract.rule is not Rule.IN_THE_MONEY if is_option else contract.rule is Rule.BEST
    if only_adds and not contract.frozen_boundary:
        price = np.maximum(chain.price, vanilla)
    else:
        price = np.maximum(chain.price, 0) if is_option else chain.price
    if contract.american:
        intrinsic = problem.early_exercise_value(0, 0.0, problem.market.spot)
        price, vanilla = np.maximum(price, intrinsic), np.maximum(vanilla, intrinsic)
    move = price - chain.price
    # Few prices are high enough to need their ceiling worked out.
    high = np.flatnonzero((price > np.minimum(problem.market.spot, contract.strikes[0])) | ~contract.extension.buys)
    if high.size:
        move[high] = np.maximum(move[high], chain.price[high] - _ceiling(take(problem, high)))
    if contract.can_exercise(0):
        move = np.maximum(move, vanilla - chain.vanilla)
    return Bounded(price, vanilla, breach_of(move, allowed, problem.market.price_scale))
