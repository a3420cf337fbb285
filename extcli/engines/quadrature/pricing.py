"""Black-Scholes contracts whose payoff at the first date has no closed integral: diluted warrants, flexible debt."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy.special import ndtr

from extcli.contracts.contract import EXTEND, Rule
from extcli.contracts.lender import equity_after_default
from extcli.engines.closed_form import pricing as closed_form
from extcli.engines.closed_form.boundaries import EXACT
from extcli.engines.closed_form.intervals import (
    FirstPeriod,
    SecondPeriod,
    choice_boundaries,
    choice_regions,
    rounding_error,
    vanilla,
)
from extcli.engines.method import Engine
from extcli.engines.outcomes import Accuracy, DecisionRegions, Estimate, Regions
from extcli.engines.problem import Problem
from extcli.models.dynamics import LognormalModel
from extcli.numerics.arrays import Array
from extcli.numerics.black import black, signed_d2
from extcli.numerics.normal import normal_pdf
from extcli.numerics.quadrature import panel_rule

_REACH = 8.5
_ORDERS = (12, 8)
"""The rule that gives the price, and the one that it is compared with for the error."""


def score_of(first: FirstPeriod, forward: Array, spots: Array) -> Array:
    """The normal shock that takes the asset to each spot, within the range that carries any value."""
    with np.errstate(divide="ignore"):
        score = -signed_d2(1.0, np.log(forward / np.maximum(spots, 0)), first.deviation)
    return np.clip(score, -_REACH, _REACH + first.deviation)


def expected_gain(
    first: FirstPeriod, forward: Array, breaks: Array, gain: Callable[[Array], Array]
) -> tuple[Array, Array]:
    """E[gain(spot)] and its error, with panels that end at the spots `breaks`, where the gain is not smooth."""
    even = -_REACH + np.linspace(0, 1, 9)[:, None] * (2 * _REACH + first.deviation)
    edges = np.sort(np.concatenate([even, score_of(first, forward, breaks)]), axis=0)
    sums = []
    for order in _ORDERS:
        shocks, weights = panel_rule(edges, order)
        spots = forward * np.exp(first.deviation * (shocks - 0.5 * first.deviation))
        sums.append(np.sum(weights * normal_pdf(shocks) * gain(spots), axis=0))
    return sums[0], np.abs(sums[0] - sums[1])


def _warrant_regions(problem: Problem[LognormalModel]) -> Regions:
    """In terms of spot + proceeds, the choice is an ordinary holder's with the first strike raised as much."""
    contract = problem.contract
    assert contract.extension.proceeds is not None
    strikes = np.stack([contract.strikes[0] + contract.extension.proceeds[0], contract.strikes[1]])
    raised = replace(problem, contract=replace(contract, strikes=strikes))
    first = FirstPeriod.of(raised)
    regions = choice_regions(raised, choice_boundaries(raised, first, SecondPeriod.of(raised, first), EXACT))
    return replace(regions, edges=np.maximum(regions.edges - contract.extension.proceeds[0], 0))


def _warrant_gain(problem: Problem[LognormalModel], first: FirstPeriod) -> tuple[Array, Callable[[Array], Array]]:
    contract, second = problem.contract, SecondPeriod.of(problem, first)
    assert contract.extension.proceeds is not None
    discount = problem.discounts[0]
    carry, strike = second.asset / first.asset, second.strike / discount

    def gain(spots: Array) -> Array:
        extended = black(1.0, carry * contract.extension.spot_after(0, spots), strike, second.deviation)
        return np.maximum(extended - contract.fees[0] - np.maximum(contract.exercise_value(0, spots), 0), 0)

    bend = (
        strike / carry * np.exp(np.array([-7, -3, 0, 3, 7])[:, None] * second.deviation)
        - contract.extension.proceeds[0]
    )
    return np.concatenate([_warrant_regions(problem).edges, contract.strikes[:1], bend]), gain


def _default_gain(problem: Problem[LognormalModel]) -> tuple[Array, Callable[[Array], Array]]:
    face, recovery = problem.contract.strikes[0], problem.contract.extension.recovery
    assert recovery is not None
    vol = problem.model.term_vols(problem.times)[0]

    def gain(spots: Array) -> Array:
        return equity_after_default(spots, face, recovery, problem.rates[0], vol)

    # The gain has a square-root cusp at the face value, which panels that shrink towards it absorb.
    return face * np.exp(-np.append(0.0, 4.0 ** np.arange(-9, 2)))[:, None], gain


def price(problem: Problem[LognormalModel], accuracy: Accuracy) -> Estimate:
    first = FirstPeriod.of(problem)
    lender = problem.contract.rule is Rule.LENDERS_PERIOD
    if not lender and (problem.contract.periods == 1 or problem.contract.extension.proceeds is None):
        return closed_form.price(problem, accuracy)
    breaks, gain = _default_gain(problem) if lender else _warrant_gain(problem, first)
    expected, error = expected_gain(first, problem.forwards[0], breaks, gain)
    plain, discount = vanilla(first), problem.discounts[0]
    total = plain + discount * expected
    return Estimate(total, plain, discount * error + rounding_error(first, total))


def decisions(problem: Problem[LognormalModel], accuracy: Accuracy, variance: float | None = None) -> DecisionRegions:
    if problem.contract.extension.proceeds is None:
        return closed_form.decisions(problem, accuracy)
    regions = _warrant_regions(problem)
    below = ndtr(score_of(FirstPeriod.of(problem), problem.forwards[0], regions.edges))
    chances = np.diff(below, axis=0, prepend=0.0, append=1.0)
    return DecisionRegions([regions], np.sum(chances * (regions.actions == EXTEND), axis=0))


ENGINE = Engine(price, decisions)
