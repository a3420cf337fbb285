"""Where Y = S / forward is a martingale, later deliveries are worth a Y + b at the decision date, in today's money.

The extension pays that on one side of a level of Y: where it is positive for a choice, or beyond the trigger.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from extcli.contracts.contract import Rule
from extcli.engines.outcomes import EXPIRE, EXTEND, Accuracy, Decisions, Estimate, Regions
from extcli.engines.problem import Problem
from extcli.numerics.arrays import Array

_ROUNDING = 1e-13
_LEVELS = (1e-100, 1e100)
_PROBABILITY_TOLERANCE = 1e-6


@dataclass(frozen=True)
class Claim:
    """`units` Y + `cash`, where `side` (Y - `level`) is positive."""

    side: Array
    level: Array
    units: Array
    cash: Array


Expectation = Callable[[Problem[Any], Claim, Array], tuple[Array, Array | float]]
"""A claim's mean at the first date, and its error, given a target for that."""


def _legs(problem: Problem[Any]) -> tuple[Array, Array, Array]:
    """The present values of each period's asset and of its cash, (2, n), and the size of all that is netted."""
    flows, market = problem.contract.cash_flows, problem.market
    assert flows is not None and market.cash_dividend is None
    assets, cash = np.zeros((2, 2, len(problem)))
    # A row at a time, so that the arrays stay in the processor's cache.
    for times, amounts, units in zip(flows.times, flows.cash, flows.units, strict=True):
        later = times > problem.times[0]
        for totals, worth in (
            (assets, units * market.dividend.discount(times)),
            (cash, amounts * market.rate.discount(times)),
        ):
            second = worth * later
            totals[0] += worth - second
            totals[1] += second
    assets *= market.spot
    return assets, cash, np.abs(assets).sum(axis=0) + np.abs(cash).sum(axis=0)


def _extension(problem: Problem[Any], units: Array, cash: Array) -> Claim:
    contract = problem.contract
    if contract.rule is not Rule.BEST:
        return Claim(contract.sign, contract.strikes[0] / problem.forwards[0], units, cash)
    cash = cash - contract.fees[0] * problem.discounts[0]
    return Claim(np.sign(units), np.clip(-cash / units, *_LEVELS), units, cash)


def price_by(expectation: Expectation, problem: Problem[Any], accuracy: Accuracy) -> Estimate:
    assets, cash, netted = _legs(problem)
    first, rounding = assets[0] + cash[0], _ROUNDING * (netted + problem.market.spot)
    if problem.contract.periods == 1:
        return Estimate(first, first, rounding)
    assert accuracy.tolerance is not None
    # Differences of bumped prices need more digits than a price does.
    targets = accuracy.tolerance * problem.market.spot * (1e-4 if accuracy.bumped else 0.5)
    gain, error = expectation(problem, _extension(problem, assets[1], cash[1]), targets)
    return Estimate(first + gain, first, error + rounding)


def decisions_by(expectation: Expectation, problem: Problem[Any]) -> Decisions:
    """The level does not depend on the volatility, or on any other state."""
    assets, cash, _ = _legs(problem)
    claim, count = _extension(problem, assets[1], cash[1]), len(problem)
    digital = Claim(claim.side, claim.level, np.zeros(count), np.ones(count))
    chance, error = expectation(problem, digital, np.full(count, _PROBABILITY_TOLERANCE))
    edges = np.where(claim.level > _LEVELS[0], claim.level * problem.forwards[0], 0.0)
    actions = np.where(claim.side > 0, [[EXPIRE], [EXTEND]], [[EXTEND], [EXPIRE]])
    return Decisions([Regions(edges[None], actions)], chance, error)
