"""The slopes of a price on a lattice, by running its induction the other way.

Once the decisions are made the price is linear in each period's transform. Carrying the first date's weights forwards
through them gives the weight of every frequency of every period. A slope is then a sum of those weights, times the
change in the transform.

The decisions' own moves are not needed. Where the holder chooses, the two choices are worth the same at the boundary.
Where the strike decides, the boundary is a fixed spot, and a move of the forwards is taken as one of the transforms.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from extcli.engines.carry import DateSlopes
from extcli.engines.fft.expectation import blocks_of, final_stage, first_states, node_factors
from extcli.engines.fft.final_option import FinalOption
from extcli.engines.fft.greeks.gradient import Gradient
from extcli.engines.fft.greeks.moves import STEP, Move, move_of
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
from extcli.engines.fft.lattice import MOST_NODES, Lattice
from extcli.engines.fft.payments import TAILS_AND_ROUNDING
from extcli.engines.fft.planning import Plans
from extcli.engines.fft.transforms import first_laws, log_move_transform, move_transform
from extcli.engines.problem import Problem
from extcli.models.dynamics import FourierModel
from extcli.numerics.arrays import Array, Terms, take

_BY_DATE = DateSlopes._fields[:3]
_OTHER_STEP = 4 * STEP
"""For the coarser plan, so that the gap to it has the steps' error too."""
_MARGIN_FOR_STATES = 2.0
_AGREEMENT = 1e-3
_SMALL_CURVATURE = 0.008
"""Of the forward over the standard deviation: a fiftieth of that of an option at the money."""
_MOST_POINTS = 2**20
_ROUNDING = 1e-15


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

    def log_transform(self, model: FourierModel, delay: Array | float, states: Array) -> Array:
        start, end = self.span
        return log_move_transform(model, start + delay * (start > 0), end + delay, self.z, states)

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
        return dict(zip(_BY_DATE, (by_log_forward, by_log_discount, by_strike), strict=True)) | {
            "curvature": first.curvature
        }


def _slopes_by_model(
    problem: Problem[FourierModel], intervals: list[_Interval], states: Array, moves: dict[str, tuple[Move, Array]]
) -> Terms:
    """Each move comes with its states."""
    slopes = {name: np.zeros(len(problem)) for name in moves}
    for interval in intervals:
        before = interval.log_transform(problem.model, 0.0, states)
        for name, (move, moved) in moves.items():
            slopes[name] += (
                _total(interval.weights, interval.log_transform(move.model, move.delay, moved) - before) / move.step
            )
    return slopes


def _swept_from_first_date(
    problem: Problem[FourierModel], plans: Plans, states: Array, weights: Array
) -> tuple[_Sweep, Stage]:
    lattice, sweep = plans.lattice, _Sweep(problem, plans.lattice)
    if plans.summation is None:
        legs = period_legs(problem, lattice, states)
        stages = list(roll_back(problem, lattice, legs))[::-1]
        sweep.through_stages(stages, legs, weights)
        return sweep, stages[0]
    span, part = (problem.times[0], problem.times[1]), lattice.part(weights.shape[-1])
    z = plans.summation.damping[:, None] + 1j * lattice.frequencies
    final = FinalOption(problem, lattice, plans.summation, move_transform(problem.model, *span, z, states))
    stage = final_stage(problem, lattice, part, final)
    on_log, of_assets, of_cash = final.weights(lattice, part, sweep.extend(stage, weights))
    last = _Interval.of(span, z, on_log)
    sweep.intervals.append(last._replace(worth=last.worth + of_assets + of_cash, by_growth=last.by_growth + of_assets))
    return sweep, stage


def _of_block(problem: Problem[FourierModel], plans: Plans, moves: dict[str, Move]) -> Terms:
    """The first law is one of spots and states together, so it changes itself, and not by its logarithm. The states
    move with it, as they would for a bump."""
    lattice, time = plans.lattice, problem.times[0]
    states, widths = first_states(problem.model, time, plans)
    laws, factors = first_laws(problem.model, time, lattice, plans.tilt, states, widths), node_factors(lattice, plans)
    sweep, stage = _swept_from_first_date(problem, plans, states, lattice.inverse(laws, factors))
    payoff = stage.choice.gain(stage.extended)
    if not plans.with_states:
        payoff += stage.exercise.payoff()
    on_laws = np.fft.rfft(payoff * factors, lattice.size) * lattice.parseval

    rules = {name: first_states(move.model, time + move.delay, plans) for name, move in moves.items()}
    slopes = _slopes_by_model(problem, sweep.intervals, states, {name: (moves[name], rules[name][0]) for name in moves})
    for name, move in moves.items():
        moved = first_laws(move.model, time + move.delay, lattice, plans.tilt, *rules[name])
        slopes[name] += _total(on_laws, np.subtract(moved, laws, out=moved)) / move.step
    z = plans.tilt[:, None] - 1j * lattice.frequencies
    sweep.intervals.insert(0, _Interval.of((0 * time, time), z, on_laws * laws.conj()))
    return slopes | sweep.by_market()


def _with_payments(trade: Problem[FourierModel], lattice: Lattice, moves: dict[str, Move]) -> tuple[Array, Terms]:
    """For one trade, whose weights start as 1 at today's spot. The ends of its intervals come first."""
    states, sweep = np.atleast_2d(trade.model.state), _Sweep(trade, lattice)
    legs = period_legs(trade, lattice, states, first=0)
    stages, payoff = list(roll_back(trade, lattice, legs))[::-1], exercise_at(trade, lattice, 0).payoff()
    if stages:
        payoff += stages[0].choice.gain(stages[0].extended)
    today = 1.0 * (lattice.nodes == 0)[:, None]
    weights = sweep.through(0, legs[0], spectra_through(trade, lattice, 0, legs[0], payoff), today)
    sweep.through_stages(stages, legs, weights)
    slopes = _slopes_by_model(trade, sweep.intervals, states, {name: (move, states) for name, move in moves.items()})
    return np.array([one.span[1] for one in sweep.intervals]), slopes | sweep.by_market()


def _on_plans(problem: Problem[FourierModel], plans: Plans, moves: dict[str, Move]) -> Terms:
    found: Terms = {}
    for rows in blocks_of(plans):
        for name, slope in _of_block(take(problem, rows), take(plans, rows), take(moves, rows)).items():
            found.setdefault(name, np.empty((*slope.shape[:-1], len(problem))))[..., rows] = slope
    return found


def _with_gaps(problem: Problem[FourierModel], plans: Plans, inputs: list[str]) -> Terms:
    """Each slope, and then its gaps to two coarser plans.

    Where a decision turns on the state alone, fewer states are hardly worse, and may agree by chance. Only then is the
    second plan tried. Gamma feels the lattice most, so that is doubled until the curvature is settled.
    """
    moves, others = _moves(problem, inputs)
    fine, coarse = _on_plans(problem, plans, moves), _on_plans(problem, plans.coarser(), others)
    found = {name: np.array([slope, coarse[name] - slope, 0 * slope]) for name, slope in fine.items()}

    (curvature, gap, _), sizes = np.abs(found["curvature"]), plans.lattice.sizes
    apart = gap > _AGREEMENT * np.maximum(curvature, _SMALL_CURVATURE * problem.forwards[0] / _deviations(problem))
    doubles = apart & (sizes < MOST_NODES) & (sizes * plans.states <= _MOST_POINTS)
    if (rows := np.flatnonzero(doubles)).size:
        doubled = replace(plans, lattice=plans.lattice.scaled(2))
        for name, better in _with_gaps(take(problem, rows), take(doubled, rows), inputs).items():
            found[name][..., rows] = better

    by_state = (plans.states > 1) & (np.abs(found["by_log_discount"][1, -1]) > plans.floor)
    if (rows := np.flatnonzero(by_state & ~doubles)).size:
        for name, slope in _on_plans(take(problem, rows), take(plans.coarser(9), rows), take(others, rows)).items():
            found[name][2][..., rows] = slope - fine[name][..., rows]
            found[name][1:, ..., rows] *= _MARGIN_FOR_STATES
    return found


def _deviations(problem: Problem[FourierModel]) -> Array:
    return np.clip(problem.model.total_vol(problem.times[0]), 1e-9, 1)


def _moves(problem: Problem[FourierModel], inputs: list[str]) -> Iterator[dict[str, Move]]:
    """For a plan, and for a coarser one."""
    return ({name: move_of(problem, name, step) for name in inputs} for step in (STEP, _OTHER_STEP))


def _with_errors(
    problem: Problem[FourierModel], found: Terms, inputs: list[str], floor: Array, times: Array | None = None
) -> Gradient:
    """Beside the gaps that were `found`, they are what the lattices share: the cut tails, which put this `floor` under
    the price's error, in the market's slopes; and those and the differences' rounding in the model's."""
    by_spot = floor / _deviations(problem)
    of_market = {"by_log_forward": by_spot, "by_log_discount": -floor, "curvature": 2 * by_spot / _deviations(problem)}
    shared = 2 * STEP * floor + _ROUNDING * problem.forwards[0]
    of_model = {name: STEP * np.abs(found[name][0]) + shared / np.abs(move_of(problem, name).step) for name in inputs}

    def with_errors(name: str) -> Array:
        sources = *found[name], of_market.get(name, 0.0), of_model.get(name, 0.0)
        return np.stack(np.broadcast_arrays(*sources), axis=-2) * problem.discounts[0]

    dates = DateSlopes._make([*map(with_errors, _BY_DATE), times])
    return Gradient(dates, with_errors("curvature"), {name: with_errors(name) for name in inputs})


def lattice_gradient(problem: Problem[FourierModel], plans: Plans, inputs: list[str]) -> Gradient:
    """Of what `evaluate` sums."""
    return _with_errors(problem, _with_gaps(problem, plans, inputs), inputs, plans.floor)


def gradient_with_payments(trade: Problem[FourierModel], lattice: Lattice, inputs: list[str]) -> Gradient:
    """For one trade. As for its price, two lattices may agree by chance, so there are three."""
    moves, others = _moves(trade, inputs)
    (times, fine), *coarser = (
        _with_payments(trade, lattice.scaled(scale), steps)
        for scale, steps in ((1, moves), (0.5, others), (0.25, moves))
    )
    found = {
        name: np.diff([slope, *(one[name] for _, one in coarser)], axis=0, prepend=0) for name, slope in fine.items()
    }
    return _with_errors(trade, found, inputs, TAILS_AND_ROUNDING * trade.forwards[0], times)
