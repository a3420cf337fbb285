"""Where Y = S / forward is a martingale, later deliveries are worth a Y + b at the decision date, in today's money.

The extension pays that on one side of a level of Y: where it is positive for a choice, or beyond the trigger.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from extcli.contracts.contract import EXPIRE, EXTEND, Payoff, Rule
from extcli.engines.carry import DateSlopes, carry_by_pillar
from extcli.engines.outcomes import Accuracy, DecisionRegions, Estimate, Regions, Sensitivities
from extcli.engines.problem import Problem
from extcli.numerics.arrays import Array, row_sum

_ROUNDING = 1e-13
_LEVELS = (1e-100, 1e100)
_PROBABILITY_TOLERANCE = 1e-6
_SLOPES_SHARE = 1e-4
"""Of the tolerance, for bumped prices and for slopes: differences need more digits than a price does."""
_LEVEL_STEP = 1e-3
"""Of the standard deviation."""


@dataclass(frozen=True)
class Claim:
    """`units` Y + `cash`, where `side` (Y - `level`) is positive."""

    side: Array
    level: Array
    units: Array
    cash: Array


Expectation = Callable[[Problem[Any], Claim, Array], tuple[Array, Array | float]]
"""A claim's mean at the first date, and its error, given a target for that."""


def _legs(problem: Problem[Any]) -> tuple[Array, Array]:
    """The present values of each period's asset, for a spot of 1, and of its cash: (periods, n)."""
    contract, market = problem.contract, problem.market
    assert market.cash_dividend is None or not (contract.is_obligation or contract.payments)
    assets, cash = np.zeros((2, *contract.times.shape))
    if contract.is_obligation:
        margined = contract.payoffs[0] is Payoff.FUTURE
        units = contract.sign * (1.0 if margined else problem.discounts)
        assets, cash = units * np.exp(market.forward.log_growth(contract.times)), -units * contract.strikes
    if (payments := contract.payments) is not None:
        delayed = not np.array_equal(payments.fixing_times, payments.payment_times)
        # A row at a time, so that the arrays stay in the processor's cache.
        for row in np.ndindex(payments.units.shape[:2]):
            fixed, paid = payments.fixing_times[row], payments.payment_times[row]
            discount, asset = market.rate.discount(paid), market.dividend.discount(fixed)
            if delayed:
                asset = asset * discount / market.rate.discount(fixed)
            assets[row[0]] += payments.units[row] * asset
            cash[row[0]] += payments.cash[row] * discount
    return assets, cash


def _extension(problem: Problem[Any], assets: Array, cash: Array) -> Claim:
    contract, units, cash = problem.contract, assets[1] * problem.market.spot, cash[1]
    if contract.rule is not Rule.BEST:
        return Claim(contract.sign, contract.strikes[0] / problem.forwards[0], units, cash)
    cash = cash - contract.fees[0] * problem.discounts[0]
    return Claim(np.sign(units), np.clip(-cash / units, *_LEVELS), units, cash)


def price_by(expectation: Expectation, problem: Problem[Any], accuracy: Accuracy) -> Estimate:
    (assets, cash), spot = _legs(problem), problem.market.spot
    netted = (np.abs(assets * spot) + np.abs(cash)).sum(axis=0)
    first, rounding = assets[0] * spot + cash[0], _ROUNDING * (netted + np.abs(spot))
    if problem.contract.periods == 1:
        return Estimate(first, first, rounding)
    assert accuracy.tolerance is not None
    targets = accuracy.tolerance * problem.market.spot * (_SLOPES_SHARE if accuracy.bumped else 0.5)
    gain, error = expectation(problem, _extension(problem, assets, cash), targets)
    return Estimate(first + gain, first, error + rounding)


def linear_sensitivities(
    expectation: Expectation, problem: Problem[Any], accuracy: Accuracy, second_order: bool
) -> Sensitivities | None:
    """With no decision ahead, those by the spot are exact. Bumps would leave their rounding in a gamma of 0."""
    if problem.contract.periods > 1:
        return None
    ((delta,), _), zero = _legs(problem), np.zeros(len(problem))
    greeks = {"delta": delta, "gamma": zero} | ({"vanna": zero} if second_order else {})
    return Sensitivities(price_by(expectation, problem, accuracy), greeks, dict.fromkeys(greeks, zero))


def _by_level(expectation: Expectation, problem: Problem[Any], claim: Claim, targets: Array) -> Array:
    """The claim's slope by the logarithm of its level, and the error of that, from differences over two steps."""
    step = _LEVEL_STEP * np.clip(problem.model.total_vol(problem.times[0]), 1e-6, 1)
    moved = [
        expectation(problem, replace(claim, level=claim.level * np.exp(steps * step)), targets)
        for steps in (1, -1, 2, -2)
    ]
    near, far = (moved[0][0] - moved[1][0]) / (2 * step), (moved[2][0] - moved[3][0]) / (4 * step)
    noise = sum(error for _, error in moved) + _ROUNDING * (np.abs(claim.units) + np.abs(claim.cash))
    return np.array([near, np.abs(far - near) + noise / step])


def pillar_slopes_by(expectation: Expectation, problem: Problem[Any], accuracy: Accuracy) -> Sensitivities | None:
    """By `rate` and `dividend`. A later delivery counts by the chance of the extension, under the asset's measure and
    under cash's. A chosen level's own move counts for nothing, and a trigger's moves with the first forward."""
    assert accuracy.tolerance is not None
    contract, market, count = problem.contract, problem.market, len(problem)
    payments, reads_smile = contract.payments, market.smiles is not None and contract.periods > 1
    if payments is None or reads_smile or market.escrowed or np.any(payments.fixing_times != payments.payment_times):
        return None
    times = payments.fixing_times
    assets = payments.units * market.spot * market.dividend.discount(times)
    cash = payments.cash * market.rate.discount(times)
    by_first_forward, by_first_discount, errors = np.zeros((3, count))
    if contract.periods > 1:
        claim = _extension(problem, row_sum(assets.swapaxes(0, 1)) / market.spot, row_sum(cash.swapaxes(0, 1)))
        one, targets = np.ones(count), np.full(count, _SLOPES_SHARE * accuracy.tolerance)
        fee = contract.fees[0] * problem.discounts[0] * (contract.rule is Rule.BEST)
        for worths, units in ((assets, one), (cash, 0 * one)):
            chance, error = expectation(problem, replace(claim, units=units, cash=1 - units), targets)
            errors += error * (row_sum(np.abs(worths[1])) + fee) * problem.times[1]
            worths[1] *= chance
        by_first_discount = -chance * fee
        if contract.rule is not Rule.BEST:
            by_level, error = _by_level(expectation, problem, claim, targets * market.spot)
            by_first_forward, errors = -by_level, errors + error * problem.times[0]
    with_first = ((assets, by_first_forward), (assets + cash, by_first_discount), (times, problem.times[0]))
    by_forward, by_discount, times = (np.vstack([each.reshape(-1, count), first]) for each, first in with_first)
    slopes = carry_by_pillar(problem, DateSlopes(by_forward, by_discount, 0 * times, times))
    estimate = price_by(expectation, problem, accuracy)
    return Sensitivities(estimate, slopes, {name: errors + _ROUNDING * np.abs(one) for name, one in slopes.items()})


def decisions_by(expectation: Expectation, problem: Problem[Any], *_: object) -> DecisionRegions:
    """The level does not depend on the volatility, or on any other state."""
    claim, count = _extension(problem, *_legs(problem)), len(problem)
    digital = Claim(claim.side, claim.level, np.zeros(count), np.ones(count))
    chance, error = expectation(problem, digital, np.full(count, _PROBABILITY_TOLERANCE))
    edges = np.where(claim.level > _LEVELS[0], claim.level * problem.forwards[0], 0.0)
    actions = np.where(claim.side > 0, [[EXPIRE], [EXTEND]], [[EXTEND], [EXPIRE]])
    return DecisionRegions([Regions(edges[None], actions)], chance, error)
