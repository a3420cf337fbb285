"""Prices and decisions by FFT."""

import numpy as np

from extcli.engines.contract import Rule
from extcli.engines.dynamics import Transformable
from extcli.engines.fft.expectation import evaluate
from extcli.engines.fft.final_option import log_strikes
from extcli.engines.fft.induction import period_transforms, roll_back
from extcli.engines.fft.lattice import Lattice, resolving_step, span, value_power
from extcli.engines.fft.refinement import converge
from extcli.engines.grid_choice import Choice, spot_moves
from extcli.engines.outcomes import Accuracy, Decisions, Estimate, Regions
from extcli.engines.problem import Problem
from extcli.engines.regions import side_by_side, strike_regions
from extcli.numerics.arrays import Array, equal_rows, stacked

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


def price(problem: Problem[Transformable], accuracy: Accuracy) -> Estimate:
    assert accuracy.tolerance is not None
    discounts = problem.market.discounts[0]
    targets = accuracy.tolerance * problem.market.spot / discounts
    results = np.empty((3, len(problem)))
    if accuracy.nudged:
        base = converge(problem.one(0), targets[:1])
        results[2] = base.results[2]
    for rows in _sharing_transforms(problem):
        if accuracy.nudged:
            alike = problem.sharing_model(rows)
            sums = evaluate(alike, base.plan_for(alike), with_error=False)
            results[:2, rows] = sums.vanilla, sums.gain
        else:
            results[:, rows] = converge(problem.sharing_model(rows), targets[rows]).results
    vanilla, gain, error = results * discounts
    return Estimate(vanilla + gain, vanilla, error)


def _holder_regions(trade: Problem[Transformable]) -> list[Regions]:
    power, model = value_power(trade), trade.model
    low, high = span(trade, {power}, 33, trade.contract.periods - 1)
    reach, (down, up) = _SEARCHED + high - low, spot_moves(trade.contract, trade.market.forwards)
    lattice = Lattice.covering(low + down - reach, high + up + reach, resolving_step(trade, first=1) / 3, power)
    state = np.atleast_1d(model.state)
    trusted = lattice.origin - int(reach / lattice.step), lattice.origin + int(reach / lattice.step)
    dates = roll_back(trade, lattice, period_transforms(trade, lattice, state))
    choices = [Choice(trade.contract, date, exercise, extended) for date, exercise, extended in dates]

    def regions(date: int) -> Regions:
        forward = trade.market.forwards[date]
        return choices[-1 - date].regions(lambda i: forward * np.exp((i - lattice.origin) * lattice.step), trusted)

    return [regions(date) for date in range(len(choices))]


def decisions(problem: Problem[Transformable], accuracy: Accuracy, variance: float | None = None) -> Decisions:
    contract, found = problem.contract, np.zeros((3, len(problem)))
    for rows in _sharing_transforms(problem):
        if problem.market.times[0, rows[0]] > 0:
            targets = np.full(rows.size, _PROBABILITY_TOLERANCE)
            found[:, rows] = converge(problem.sharing_model(rows), targets, probability=True).results
    if contract.rule is not Rule.BEST:
        return Decisions([strike_regions(contract, date) for date in range(contract.periods - 1)], *found[1:])
    trades = (problem.one(row).for_regions(variance) for row in range(len(problem)))
    return Decisions(side_by_side([_holder_regions(trade) for trade in trades]), *found[1:])
