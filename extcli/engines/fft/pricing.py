"""Prices and decisions by FFT."""

import numpy as np

from extcli.contracts.contract import Rule
from extcli.engines.fft.expectation import evaluate
from extcli.engines.fft.final_option import log_strikes
from extcli.engines.fft.induction import period_transforms, roll_back
from extcli.engines.fft.lattice import Lattice
from extcli.engines.fft.planning import Plan, first_plans, resolving_steps, spans, value_powers
from extcli.engines.fft.refinement import converge
from extcli.engines.grid_choice import Choice, spot_moves
from extcli.engines.outcomes import Accuracy, Decisions, Estimate, Regions
from extcli.engines.problem import Problem
from extcli.engines.regions import side_by_side, strike_regions
from extcli.models.dynamics import Transformable
from extcli.numerics.arrays import Array, equal_rows, stacked, take

_PROBABILITY_TOLERANCE = 1e-4
_SEARCHED = 14.0
"""Critical values are sought this far in log spot beyond where the asset can go from the strike."""


def _sharing_transforms(problem: Problem[Transformable]) -> list[Array]:
    """Trades with one model, dates and side, whose last strikes are near enough to share a table."""
    contract = problem.contract
    keys = [stacked(problem.model), contract.sign, contract.sign * contract.outer_sign]
    if contract.periods == 2:
        strikes = log_strikes(problem)
        keys.append(np.round((strikes - strikes[0]) / (6 * problem.model.deviation(1) + 1e-9)))
    return equal_rows(np.vstack(keys))


def _converged(problem: Problem[Transformable], targets: Array, probability: bool = False) -> tuple[Array, Plan]:
    """The vanilla, the gain and their error, (3, trades), and the plan that the last group ended on."""
    results, groups = np.empty((3, len(problem))), _sharing_transforms(problem)
    for rows, start in zip(groups, first_plans(problem, groups, targets, probability), strict=True):
        results[:, rows], plan = converge(*start, targets[rows])
    return results, plan


def _on_first_trades_plan(problem: Problem[Transformable], targets: Array) -> Array:
    first, plan = _converged(take(problem, np.zeros(1, int)), targets[:1])
    results = first.repeat(len(problem), axis=1)
    for rows in _sharing_transforms(problem):
        alike = problem.sharing_model(rows)
        sums = evaluate(alike, plan.moved_to(alike), with_error=False)
        results[:2, rows] = sums.vanilla, sums.gain
    return results


def price(problem: Problem[Transformable], accuracy: Accuracy) -> Estimate:
    assert accuracy.tolerance is not None
    discounts = problem.market.discounts[0]
    targets = accuracy.tolerance * problem.market.spot / discounts
    results = _on_first_trades_plan(problem, targets) if accuracy.nudged else _converged(problem, targets)[0]
    vanilla, gain, error = results * discounts
    return Estimate(vanilla + gain, vanilla, error)


def _holder_regions(trade: Problem[Transformable]) -> list[Regions]:
    powers, state = value_powers(trade), np.atleast_1d(trade.model.state)
    low, high = spans(trade, powers, 33, trade.contract.periods - 1)[:, 0]
    reach, (down, up) = _SEARCHED + high - low, spot_moves(trade.contract, trade.market.forwards)
    step = resolving_steps(trade, first=1)[0] / 3
    lattice = Lattice.covering(low + down - reach, high + up + reach, step, powers[0])
    trusted = lattice.origin - int(reach / lattice.step), lattice.origin + int(reach / lattice.step)
    dates = roll_back(trade, lattice, period_transforms(trade, lattice, state))
    choices = [Choice(trade.contract, date, exercise, extended) for date, exercise, extended in dates]

    def regions(date: int) -> Regions:
        forward = trade.market.forwards[date]
        return choices[-1 - date].regions(lambda i: forward * np.exp((i - lattice.origin) * lattice.step), trusted)

    return [regions(date) for date in range(len(choices))]


def decisions(problem: Problem[Transformable], accuracy: Accuracy, variance: float | None = None) -> Decisions:
    contract, found = problem.contract, np.zeros((3, len(problem)))
    if (ahead := np.flatnonzero(problem.market.times[0] > 0)).size:
        found[:, ahead] = _converged(take(problem, ahead), np.full(ahead.size, _PROBABILITY_TOLERANCE), True)[0]
    if contract.rule is not Rule.BEST:
        return Decisions([strike_regions(contract, date) for date in range(contract.periods - 1)], *found[1:])
    trades = (problem.one(row).for_regions(variance) for row in range(len(problem)))
    return Decisions(side_by_side([_holder_regions(trade) for trade in trades]), *found[1:])
