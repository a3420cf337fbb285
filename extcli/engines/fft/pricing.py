"""Prices and decisions by FFT."""

import numpy as np

from extcli.contracts.contract import Rule
from extcli.engines.fft.critical import holder_regions
from extcli.engines.fft.expectation import evaluate
from extcli.engines.fft.final_option import log_strikes
from extcli.engines.fft.payments import bumps_with_payments, refuse_two_factors, with_payments
from extcli.engines.fft.planning import Plan, first_plans
from extcli.engines.fft.refinement import converge
from extcli.engines.outcomes import Accuracy, Decisions, Estimate
from extcli.engines.problem import Problem
from extcli.engines.regions import side_by_side, strike_regions
from extcli.models.dynamics import FourierModel
from extcli.numerics.arrays import Array, equal_rows, stacked, take

_PROBABILITY_TOLERANCE = 1e-4


def _sharing_transforms(problem: Problem[FourierModel]) -> list[Array]:
    """Trades with one model, dates and side, whose last strikes are near enough to share a table."""
    contract = problem.contract
    keys = [problem.times, stacked(problem.model), contract.sign, contract.sign * contract.outer_sign]
    if contract.periods == 2:
        strikes = log_strikes(problem)
        keys.append(np.round((strikes - strikes[0]) / (6 * problem.model.total_vol(problem.times[1]) + 1e-9)))
    return equal_rows(np.vstack(keys))


def _converged(problem: Problem[FourierModel], targets: Array, probability: bool = False) -> tuple[Array, Plan]:
    """The vanilla, the gain and their error, (3, trades), and the plan that the last group ended on."""
    results, groups = np.empty((3, len(problem))), _sharing_transforms(problem)
    for rows, start in zip(groups, first_plans(problem, groups, targets, probability), strict=True):
        results[:, rows], plan = converge(*start, targets[rows])
    return results, plan


def _on_first_trades_plan(problem: Problem[FourierModel], targets: Array) -> Array:
    """The vanilla, the gain, the first trade's error, and the whole price on a coarser plan: (4, trades)."""
    first, plan = _converged(take(problem, np.zeros(1, int)), targets[:1])
    coarser = plan.coarser(problem.single_trade(0))
    results = np.full((4, len(problem)), first[2, 0])
    for rows in _sharing_transforms(problem):
        alike = problem.with_scalar_model(rows)
        sums = evaluate(alike, plan.moved_to(alike), with_error=False)
        results[:2, rows] = sums.vanilla, sums.gain
        sums = evaluate(alike, coarser.moved_to(alike), with_error=False)
        results[3, rows] = sums.vanilla + sums.gain
    return results


def price(problem: Problem[FourierModel], accuracy: Accuracy) -> Estimate:
    assert accuracy.tolerance is not None
    discounts = problem.discounts[0]
    targets = accuracy.tolerance * problem.market.spot / discounts
    if problem.has_payments:
        refuse_two_factors(problem)
        results = (bumps_with_payments if accuracy.bumped else with_payments)(problem, targets)
    elif accuracy.bumped:
        results = _on_first_trades_plan(problem, targets)
    else:
        results = _converged(problem, targets)[0]
    vanilla, gain, error, *coarser = results * discounts
    return Estimate(vanilla + gain, vanilla, error, np.array(coarser) if accuracy.bumped else None)


def decisions(problem: Problem[FourierModel], accuracy: Accuracy, variance: float | None = None) -> Decisions:
    refuse_two_factors(problem)
    contract = problem.contract
    found = np.zeros((3, len(problem)))
    if (ahead := np.flatnonzero(problem.times[0] > 0)).size:
        later, targets = take(problem, ahead), np.full(ahead.size, _PROBABILITY_TOLERANCE)
        if problem.has_payments:
            found[:, ahead] = with_payments(later, targets, probability=True)
        else:
            found[:, ahead] = _converged(later, targets, probability=True)[0]
    if contract.rule is not Rule.BEST:
        return Decisions([strike_regions(contract, date) for date in range(contract.periods - 1)], *found[1:])
    trades = (problem.single_trade(row).for_regions(variance) for row in range(len(problem)))
    regions, errors = zip(*map(holder_regions, trades), strict=True)
    return Decisions(side_by_side(list(regions)), found[1], np.maximum(found[2], errors))
