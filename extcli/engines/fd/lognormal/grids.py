"""Many trades' lives as one table of intervals, and the mesh of each."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from extcli.contracts.contract import Payoff, Rule
from extcli.conventions.periods import SAME_DAY
from extcli.engines.fd.lognormal.kernel import (
    BEND,
    DATE,
    DIVIDEND,
    DROP,
    ESCROW,
    EVENT,
    FEE,
    GROWTH,
    INTEREST,
    PILLAR,
    STEPS,
    STRIKE,
    VARIANCE,
)
from extcli.engines.problem import Problem
from extcli.market.curves import TermStructure
from extcli.numerics.arrays import Array, row_sum

STEP = 0.125
"""Of the coarsest mesh, on which ln S = focus * sinh(node * STEP)."""
_FOCUS = 0.6
_FROM_A_DATE, _FROM_A_DIVIDEND = 10, 7
"""Steps from such a kink back to today, on the coarsest mesh."""
_FINEST, _LONGEST_TAPE = 8, 4000
_WIDEST, _NARROWEST = 2.0, 1e-5
"""Standard deviations of the log spot."""
_MOST_DRIFT = 2.5
"""In standard deviations. More would need a mesh that follows the forward."""
_LOWEST = 0.01
"""The share of the lowest likely spot that the mesh reaches, where dividends could take all of it."""


@dataclass(frozen=True)
class Grids:
    table: Array
    """(fields, intervals, n). Intervals of no length part the events of one day, and pad the shorter lives."""
    ends: Array
    """(intervals, n), in years."""
    sign: Array
    spot: Array
    deviation: Array
    """Of the log spot, at the first date."""
    reach: Array
    """(2, n): how far the mesh goes in log spot, out of the money and into it."""
    focus: Array
    level: Array
    """How many times finer than the coarsest the first of its three meshes is."""
    suits: Array
    by_writer: bool

    def meshes(self) -> Array:
        """For each trade: the spot, the focus towards the money, the step, the cells on each side, the level, the
        time steps, and the intervals up to its first date and up to its last."""
        cells, is_date = np.ceil(np.arcsinh(self.reach / self.focus) / STEP), self.table[EVENT] == DATE
        mesh = self.spot, self.sign * self.focus, 0 * self.spot + STEP, *cells, self.level
        life = self.table[STEPS].sum(axis=0), is_date.argmax(axis=0) + 1, len(is_date) - is_date[::-1].argmax(axis=0)
        return np.column_stack([*mesh, *life])

    @property
    def finest(self) -> Array:
        """The last level that is tried. The tape grows as its square, times the steps."""
        return np.minimum(_FINEST, np.sqrt(_LONGEST_TAPE / self.table[STEPS].sum(axis=0)))


def takes(problem: Problem[Any]) -> bool:
    """An option at every date, whose extension leaves the spot where it is."""
    contract = problem.contract
    plain = not contract.extension.moves_spot and set(contract.payoffs) == {Payoff.OPTION}
    return plain and contract.rule in (Rule.BEST, Rule.OUT_OF_THE_MONEY) and bool(np.all(contract.extension.buys))


def curves_of(problem: Problem[Any]) -> dict[str, TermStructure]:
    return {"rate": problem.market.rate, "dividend": problem.market.dividend, "vol": problem.model.vol}


def _events(problem: Problem[Any]) -> tuple[Array, Array, Array, Array]:
    """Their times, kinds, dividends and fees, in order. On one day a dividend goes ex before a decision."""
    market, dates, none = problem.market, problem.times, np.zeros((0, len(problem)))
    dividends = market.cash_dividend or market.escrowed
    ex_dates, amounts = (none, none) if dividends is None else (dividends.times, dividends.amounts)
    pillars = [curve.tenors for curve in curves_of(problem).values()]
    pillars = [one for place, one in enumerate(pillars) if not any(np.array_equal(one, o) for o in pillars[:place])]
    times = np.concatenate([ex_dates, dates, *pillars])
    for date in dates:
        times = np.where(np.abs(times - date) < SAME_DAY, date, times)
    kinds, paid, fees = np.zeros((3, *times.shape))
    first, last = len(ex_dates), len(ex_dates) + len(dates)
    due = (ex_dates > SAME_DAY * (market.escrowed is not None)) & (times[:first] <= dates[-1]) & (amounts != 0)
    kinds[:first], paid[:first], kinds[first:last] = DIVIDEND * due, amounts * due, DATE
    fees[first : last - 1] = problem.contract.fees
    times[:first] = np.where(due, times[:first], dates[-1])
    times = np.clip(times, 0, dates[-1])
    order = np.argsort(times, axis=0, kind="stable")
    times, kinds, paid, fees = (np.take_along_axis(part, order, axis=0) for part in (times, kinds, paid, fees))
    return times, kinds, paid, fees


def _steps_and_bends(table: Array, variances: Array, years: Array) -> tuple[Array, Array]:
    """A boundary leaves a kink like the root of the variance since, so the steps are even in that root. `variances`
    are from today to each end."""
    at_kink, at_date = (
        np.minimum.accumulate(np.where(wanted, variances, variances[-1])[::-1])[::-1]
        for wanted in (table[EVENT] != PILLAR, table[EVENT] == DATE)
    )
    # What comes before the first kink decides gamma, so it is never short of steps.
    counts = np.where((at_kink == at_date) | (at_kink == at_kink[0]), _FROM_A_DATE, _FROM_A_DIVIDEND)
    near, far = (np.sqrt(np.maximum(1 - part / at_kink, 0)) for part in (variances, variances - table[VARIANCE]))
    carry = np.abs(table[INTEREST]) + np.abs(table[GROWTH]) / np.sqrt(np.minimum(at_kink, 1))
    steps = np.maximum(np.ceil(counts * (far - near) + 2 * carry - 1e-6), 1)
    return np.where(years > SAME_DAY, steps, 0), (far - near) / np.maximum(far + near, 1e-300)


def _reach(problem: Problem[Any], growths: Array, deviation: Array, drops: Array, tolerance: float) -> Array:
    """Down and up in log spot. Far from a strike, the little convexity that there is comes from around it, so the mesh
    goes somewhat further on that side."""
    spot, tails = problem.market.spot, np.sqrt(-2 * np.log(np.clip(tolerance, 1e-12, 1e-4))) + deviation / 2
    strikes = np.log(np.maximum(problem.contract.strikes / spot, 1e-300))
    down, up = deviation * tails + np.clip([-strikes.min(axis=0), strikes.max(axis=0)], 0, 2 * deviation)
    lowest = np.exp(np.minimum(growths.min(axis=0), 0) - down)
    lowest = np.maximum(lowest - drops / spot, _LOWEST * lowest)
    return np.array([-np.log(lowest), np.maximum(growths.max(axis=0), 0) + up])


def grids_of(problem: Problem[Any], tolerance: float) -> Grids:
    contract, market = problem.contract, problem.market
    ends, kinds, paid, fees = _events(problem)
    interest, yields, variances = (curve.accrued(ends) for curve in curves_of(problem).values())
    growths, years = interest - yields, np.diff(ends, axis=0, prepend=0)
    table = np.zeros((BEND + 1, *ends.shape))
    table[:STRIKE] = np.diff([interest, growths, variances], axis=1, prepend=0)
    periods = np.minimum(np.cumsum(kinds == DATE, axis=0) - (kinds == DATE), contract.periods - 1)
    table[STRIKE] = np.take_along_axis(contract.strikes + [market.escrow(t) + 0 * t for t in problem.times], periods, 0)
    table[EVENT], table[FEE] = kinds, fees
    if market.escrowed is None:
        table[DROP] = paid
    else:
        table[ESCROW] = np.cumsum((paid * np.exp(-growths))[::-1], axis=0)[::-1] * np.exp(growths - table[GROWTH])
    table[STEPS], table[BEND] = _steps_and_bends(table, variances, years)

    whole, first = np.sqrt(variances[-1]), np.sqrt(np.where(kinds == DATE, variances, np.inf).min(axis=0))
    reach = _reach(problem, growths, whole, row_sum(table[DROP]), tolerance)
    # Where the drift leads away from exercise, the time value lies in a layer variance / (2 drift) wide.
    layer = variances[-1] / np.maximum(-2 * contract.sign * growths[-1], 1e-300)
    drift = np.abs(table[GROWTH]) * whole * STEP - 2 * table[VARIANCE]
    suits = (first > _NARROWEST) & (whole < _WIDEST) & (np.abs(growths).max(axis=0) < _MOST_DRIFT * whole)
    suits &= np.all((years <= SAME_DAY) | ((drift < 0) & (table[VARIANCE] > _NARROWEST**2 * years)), axis=0)
    suits &= np.all(np.diff(problem.times, axis=0, prepend=0) > SAME_DAY, axis=0) & (market.spot > 0)
    suits &= np.all((ends > SAME_DAY) | (kinds == PILLAR), axis=0)
    return Grids(
        table,
        ends,
        contract.sign + 0 * whole,
        market.spot,
        first,
        np.where(contract.sign > 0, reach, reach[::-1]),
        _FOCUS * np.minimum(first, 2 * layer),
        np.ones(whole.size),
        suits,
        contract.rule is Rule.OUT_OF_THE_MONEY,
    )
