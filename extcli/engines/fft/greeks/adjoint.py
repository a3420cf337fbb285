"""The slopes of a price on a lattice, by running its induction the other way.

Once the decisions are made the price is linear in each period's transform. Carrying the first date's weights forwards
through them gives the weight of every frequency of every period. A slope is then a sum of those weights, times the
change in the transform.

The decisions' own moves are not needed. Where the holder chooses, the two choices are worth the same at the boundary.
Where the strike decides, the boundary is a fixed spot, and a move of the forwards is taken as one of the transforms.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from extcli.engines.carry import DateSlopes
from extcli.engines.fft.expectation import Transforms, blocks_of, by_trade, final_stage, first_states, node_factors
from extcli.engines.fft.final_option import FinalOption
from extcli.engines.fft.greeks.moves import Move
from extcli.engines.fft.induction import (
    Legs,
    Stage,
    exercise_at,
    period_legs,
    roll_back,
    span_of,
    spectra_through,
    weights_once_extended,
    weights_once_paid,
)
from extcli.engines.fft.lattice import Lattice
from extcli.engines.fft.planning import Plans
from extcli.engines.fft.transforms import first_laws, log_move_transform
from extcli.engines.problem import Problem
from extcli.models.dynamics import FourierModel
from extcli.numerics.arrays import Array, Terms, take

BY_DATE = DateSlopes._fields[:3]


class _Interval(NamedTuple):
    """One that values are rolled back over. Sums are (trades,), in money of the first date."""

    span: tuple[Array, Array]
    z: Array
    weights: Array
    """Of its transform's logarithm, (trades, states, frequencies), as `_total` takes them."""
    worth: Array
    """Of all that is paid from its end on."""
    by_growth: Array
    """The slope by the forward's log growth over it."""

    @classmethod
    def of(cls, span: tuple[Array, Array], z: Array, weights: Array) -> "_Interval":
        by_frequency = weights.sum(axis=1, keepdims=True)
        return cls(span, z, weights, by_frequency.real.sum(axis=(1, 2)), _total(by_frequency, z[:, None]))

    @property
    def curvature(self) -> Array:
        return _total(self.weights.sum(axis=1, keepdims=True), (self.z * (self.z - 1))[:, None])


def _total(weights: Array, values: Array) -> Array:
    """For each trade. Complex weights are conjugated."""
    return np.vecdot(weights, values).real.sum(axis=1)


class _Sweep:
    """Weights on their way from today to the last date, and the intervals that they have passed."""

    def __init__(self, problem: Problem[FourierModel], lattice: Lattice) -> None:
        self._problem, self._lattice = problem, lattice
        self.intervals: list[_Interval] = []
        self.net_worths: list[Array] = []
        """Of what each extension leads to, less its fee."""

    def extend(self, stage: Stage, weights: Array) -> Array:
        """Weights on a date's payoff, as weights on the later periods' worth."""
        on_extended = weights * stage.choice.indicator()
        self.net_worths.append(_total(on_extended, stage.extended))
        return on_extended * np.reshape(self._problem.contract.extension.outer_sign, (-1, 1, 1))

    def through(self, period: int, legs: Legs, spectra: Sequence[Array], weights: Array) -> Array:
        """From a period's start to its end. `spectra` are the values', from `spectra_through`."""
        problem, lattice = self._problem, self._lattice
        z = lattice.power[:, None] + 1j * lattice.frequencies
        for (interval, transform), values in zip(legs, spectra, strict=True):
            spectrum = np.fft.rfft(weights)
            on_log = spectrum * (lattice.parseval * values.conj())
            self.intervals.append(_Interval.of(span_of(problem, period, interval), z, on_log))
            if period < len(problem.times) - 1 or interval is not legs[-1][0]:
                weights = lattice.inverse(spectrum * transform.conj(), lattice.window[:, None])
                weights = weights_once_paid(problem, lattice, interval, weights)
        return weights

    def through_stages(self, stages: list[Stage], legs: dict[int, Legs], weights: Array) -> None:
        problem, discounts = self._problem, self._problem.discounts
        for date, stage in enumerate(stages):
            weights = weights_once_extended(problem, self._lattice, date, self.extend(stage, weights))
            weights *= (discounts[date + 1] / discounts[date])[:, None, None]
            weights = self.through(date + 1, legs[date + 1], stage.later_spectra, weights)

    def by_market(self) -> Terms:
        """What is paid from a date on grows in proportion with the spots, strikes and fees from then on, and that
        gives the slope by a strike."""
        first, none = self.intervals[0], np.zeros((1, len(self._problem)))
        worths, by_growths = np.array([(one.worth, one.by_growth) for one in self.intervals]).swapaxes(0, 1)
        by_log_discount, by_log_forward = (-np.diff(sums, axis=0, append=none) for sums in (worths, by_growths))
        by_strike = 0 * worths
        if self._problem.market.escrowed is not None:
            by_strike = (worths - np.vstack([*self.net_worths, none]) - by_log_forward) / self._problem.contract.strikes
        by_date = dict(zip(BY_DATE, (by_log_forward, by_log_discount, by_strike), strict=True))
        return by_date | {"curvature": first.curvature}


@dataclass(frozen=True)
class _Models:
    """The model and its moves, for the first trade of each law."""

    leaders: Array
    laws: Array
    """Each trade's number among those."""
    model: FourierModel
    moves: dict[str, Move]

    def slope(self, weights: Array, moved: Array, before: Array, move: Move) -> Array:
        return _total(weights, by_trade(np.subtract(moved, before, out=moved), self.laws)) / move.step[self.laws]

    def slopes(self, intervals: list[_Interval], states: Array, moved_states: Terms) -> Terms:
        slopes = {name: np.zeros(self.laws.size) for name in self.moves}
        for interval in intervals:
            start, end, z = (part[self.leaders] for part in (*interval.span, interval.z))
            before = log_move_transform(self.model, start, end, z, states)
            for name, move in self.moves.items():
                span = start + move.delay * (start > 0), end + move.delay
                moved = log_move_transform(move.model, *span, z, moved_states[name])
                slopes[name] += self.slope(interval.weights, moved, before, move)
        return slopes


def _swept_from_first_date(problem: Problem[FourierModel], plans: Plans, shared: Transforms) -> tuple[_Sweep, Stage]:
    lattice, sweep, (weights,) = plans.lattice, _Sweep(problem, plans.lattice), shared.weights
    if plans.summation is None or shared.final is None:
        stages = list(roll_back(problem, lattice, shared.legs))[::-1]
        sweep.through_stages(stages, shared.legs, weights)
        return sweep, stages[0]
    final, part = FinalOption(problem, lattice, plans.summation, shared.final), lattice.part(weights.shape[-1])
    stage = final_stage(problem, lattice, part, final)
    on_log, of_assets, of_cash = final.weights(lattice, part, sweep.extend(stage, weights))
    z = plans.summation.damping[:, None] + 1j * lattice.frequencies
    last = _Interval.of((problem.times[0], problem.times[1]), z, on_log)
    sweep.intervals.append(last._replace(worth=last.worth + of_assets + of_cash, by_growth=last.by_growth + of_assets))
    return sweep, stage


def _of_block(problem: Problem[FourierModel], plans: Plans, moves: dict[str, Move]) -> Terms:
    """The first law is one of spots and states together, so it changes itself, and not by its logarithm. The states
    move with it, as they would for a bump."""
    _, leaders, laws = np.unique(plans.law, return_index=True, return_inverse=True)
    leading, led = (problem, plans) if leaders.size == laws.size else (take(problem, leaders), take(plans, leaders))
    shared, models = (
        Transforms.of(leading, led, with_coarser=False),
        _Models(leaders, laws, leading.model, take(moves, leaders)),
    )
    (sweep, stage), lattice = _swept_from_first_date(problem, plans, shared.for_trades(laws)), plans.lattice
    payoff = stage.choice.gain(stage.extended)
    if not plans.with_states:
        payoff += stage.exercise.payoff()
    on_laws = np.fft.rfft(payoff * node_factors(lattice, plans), lattice.size) * lattice.parseval

    of_first, states = {}, {}
    for name, move in models.moves.items():
        time = leading.times[0] + move.delay
        states[name], widths = first_states(move.model, time, led)
        moved = first_laws(move.model, time, led.lattice, led.tilt, states[name], widths)
        of_first[name] = models.slope(on_laws, moved, shared.first_laws, move)
    of_later = models.slopes(sweep.intervals, shared.states, states)
    span, z = (np.zeros(laws.size), problem.times[0]), plans.tilt[:, None] - 1j * lattice.frequencies
    sweep.intervals.insert(0, _Interval.of(span, z, on_laws * by_trade(shared.first_laws, laws).conj()))
    return {name: of_first[name] + of_later[name] for name in moves} | sweep.by_market()


def slopes_with_payments(trade: Problem[FourierModel], lattice: Lattice, moves: dict[str, Move]) -> tuple[Array, Terms]:
    """For one trade, whose weights start as 1 at today's spot. The ends of its intervals come first."""
    states, sweep = np.atleast_2d(trade.model.state), _Sweep(trade, lattice)
    legs = period_legs(trade, lattice, states, first=0)
    stages, payoff = list(roll_back(trade, lattice, legs))[::-1], exercise_at(trade, lattice, 0).payoff()
    if stages:
        payoff += stages[0].choice.gain(stages[0].extended)
    today = 1.0 * (lattice.nodes == 0)[:, None]
    weights = sweep.through(0, legs[0], spectra_through(trade, lattice, 0, legs[0], payoff), today)
    sweep.through_stages(stages, legs, weights)
    models = _Models(np.arange(1), np.arange(1), trade.model, moves)
    slopes = models.slopes(sweep.intervals, states, dict.fromkeys(moves, states))
    return np.array([one.span[1] for one in sweep.intervals]), slopes | sweep.by_market()


def slopes_on_plans(problem: Problem[FourierModel], plans: Plans, moves: dict[str, Move]) -> Terms:
    found: Terms = {}
    for rows in blocks_of(plans):
        for name, slope in _of_block(take(problem, rows), take(plans, rows), take(moves, rows)).items():
            found.setdefault(name, np.empty((*slope.shape[:-1], len(problem))))[..., rows] = slope
    return found
