"""The slopes of a price on a lattice, by running its induction the other way.

Once the decisions are made the price is linear in each period's transform. Carrying the first date's weights forwards
through them gives the weight of every frequency of every period. A slope is then a sum of those weights, times the
change in the transform.

The decisions' own moves are not needed. Where the holder chooses, the two choices are worth the same at the boundary.
Where the strike decides, the boundary is a fixed spot, and a move of the forwards is taken as one of the transforms.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from extcli.engines.carry import DateSlopes
from extcli.engines.fft.expectation import blocks_of, final_stage, first_states, node_factors
from extcli.engines.fft.final_option import FinalOption
from extcli.engines.fft.greeks.gradient import Gradient
from extcli.engines.fft.greeks.moves import STEP, Move, move_of
from extcli.engines.fft.induction import Stage, period_legs, roll_back, weights_before_extension
from extcli.engines.fft.lattice import MOST_NODES
from extcli.engines.fft.planning import Plans, has_states
from extcli.engines.fft.transforms import first_laws, log_move_transform
from extcli.engines.problem import Problem
from extcli.models.dynamics import FourierModel
from extcli.numerics.arrays import Array, Terms, take
from extcli.numerics.elementwise import quick_exp

_OTHER_STEP = 4 * STEP
"""For the coarser plan, so that the gap to it has the steps' error too."""
_MARGIN_FOR_STATES = 3.0
"""Where a decision turns on the state alone, a fifth fewer states are hardly worse, and the gap is too small."""
_AGREEMENT = 1e-3
_SMALL_CURVATURE = 0.008
"""Of the forward over the standard deviation: a fiftieth of that of an option at the money."""
_MOST_POINTS = 2**20
_ROUNDING = 1e-15


class _Period(NamedTuple):
    """One after the first. Sums are (trades,), in money of the first date."""

    z: Array
    log_transform: Array
    weights: Array
    """Of that, (trades, states, frequencies), as `_total` takes them."""
    worth: Array
    """Of all that is paid from this period's end on."""
    net_worth: Array
    """The same less the fee for this period."""
    by_growth: Array
    """The slope by the forward's log growth over the period."""


def _total(weights: Array, values: Array) -> Array:
    """For each trade. Complex weights are conjugated."""
    return np.vecdot(weights, values).real.sum(axis=1)


def _period(problem: Problem[FourierModel], stage: Stage, on_extended: Array, unit: Array) -> tuple[Array, Array]:
    """`worth` and `net_worth`."""
    contract, net_worth = problem.contract, _total(on_extended, stage.extended)
    fees = contract.extension.outer_sign * contract.fees[stage.date] * _total(on_extended, unit[:, None])
    return net_worth + fees, net_worth


def _outer_signs(problem: Problem[FourierModel]) -> Array:
    return np.reshape(problem.contract.extension.outer_sign, (-1, 1, 1))


def _by_final_option(
    problem: Problem[FourierModel], plans: Plans, states: Array, weights: Array
) -> tuple[Stage, list[_Period]]:
    assert plans.summation is not None
    lattice, part = plans.lattice, plans.lattice.part(weights.shape[-1])
    z = plans.summation.damping[:, None] + 1j * lattice.frequencies
    log_transform = log_move_transform(problem.model, problem.times[0], problem.times[1], z, states)
    final = FinalOption(problem, lattice, plans.summation, quick_exp(log_transform))
    stage = final_stage(problem, lattice, part, final)
    on_extended = weights * stage.choice.indicator()
    on_log, of_assets = final.weights(lattice, part, on_extended * _outer_signs(problem))
    worths, by_growth = _period(problem, stage, on_extended, part.unit), _total(on_log, z[:, None]) + of_assets
    return stage, [_Period(z, log_transform, on_log, *worths, by_growth)]


def _by_induction(
    problem: Problem[FourierModel], plans: Plans, states: Array, weights: Array
) -> tuple[Stage, list[_Period]]:
    lattice, times, discounts = plans.lattice, problem.times, problem.discounts
    z = lattice.power[:, None] + 1j * lattice.frequencies
    legs, periods = period_legs(problem, lattice, states), []
    stages = list(roll_back(problem, lattice, legs))[::-1]
    for date, stage in enumerate(stages):
        on_extended, ((_, transform),) = weights * stage.choice.indicator(), legs[date + 1]
        on_later = weights_before_extension(problem, lattice, date, on_extended * _outer_signs(problem))
        spectrum = np.fft.rfft(on_later) * transform.conj() * (discounts[date + 1] / discounts[date])[:, None, None]
        on_log = spectrum * (lattice.parseval * np.fft.rfft(stage.later_payoff * lattice.window[:, None]).conj())
        log_transform = log_move_transform(problem.model, times[date], times[date + 1], z, states)
        worths = _period(problem, stage, on_extended, lattice.unit)
        periods.append(_Period(z, log_transform, on_log, *worths, _total(on_log, z[:, None])))
        if stage is not stages[-1]:
            weights = lattice.inverse(spectrum) * lattice.window[:, None]
    return stages[0], periods


@dataclass(frozen=True)
class _Linearised:
    """A block's price as a linear function of its transforms."""

    plans: Plans
    laws: Array
    on_laws: Array
    periods: list[_Period]

    @classmethod
    def of(cls, problem: Problem[FourierModel], plans: Plans) -> "_Linearised":
        lattice, (states, widths) = plans.lattice, first_states(problem.model, problem.times[0], plans)
        laws = first_laws(problem.model, problem.times[0], lattice, plans.tilt, states, widths)
        factors = node_factors(lattice, plans)
        weights = lattice.inverse(laws)[..., : factors.shape[-1]] * factors
        stage, periods = (_by_final_option if plans.summation else _by_induction)(problem, plans, states, weights)
        payoff = stage.choice.gain(stage.extended)
        if not has_states(problem):
            payoff += stage.choice.exercise.payoff()
        return cls(plans, laws, np.fft.rfft(payoff * factors, lattice.size) * lattice.parseval, periods)

    def slope(self, move: Move) -> Array:
        """The states move with their law, as they would for a bump."""
        plans, model, times = self.plans, move.model, move.times
        states, widths = first_states(model, times[0], plans)
        change = _total(
            self.on_laws, first_laws(model, times[0], plans.lattice, plans.tilt, states, widths) - self.laws
        )
        for start, end, period in zip(times, times[1:], self.periods, strict=False):
            moved = log_move_transform(model, start, end, period.z, states)
            change += _total(period.weights, moved - period.log_transform)
        return change / move.step

    def by_market(self, strikes: Array) -> Terms:
        """What is paid from a date on grows in proportion with the spots, strikes and fees from then on, and that
        gives the slope by a strike."""
        z = (self.plans.tilt[:, None] - 1j * self.plans.lattice.frequencies)[:, None]
        terms = (self.laws.conj() * self.on_laws).sum(axis=1, keepdims=True)
        worth, by_growth, curvature = (_total(terms, factor) for factor in (z**0, z, z * (z - 1)))
        worths = np.array([worth, *(period.worth for period in self.periods), 0 * worth])
        by_growths = np.array([by_growth, *(period.by_growth for period in self.periods), 0 * worth])
        net_worths = np.array([*(period.net_worth for period in self.periods), 0 * worth])
        by_log_forward = -np.diff(by_growths, axis=0)
        return {
            "by_log_forward": by_log_forward,
            "by_log_discount": -np.diff(worths, axis=0),
            "by_strike": (worths[:-1] - net_worths - by_log_forward) / strikes,
            "curvature": curvature,
        }


def _on_plans(problem: Problem[FourierModel], plans: Plans, moves: dict[str, Move]) -> Terms:
    found: Terms = {}
    for rows in blocks_of(plans):
        block = take(problem, rows)
        linear = _Linearised.of(block, take(plans, rows))
        slopes = {name: linear.slope(take(move, rows)) for name, move in moves.items()}
        for name, slope in (slopes | linear.by_market(block.contract.strikes)).items():
            found.setdefault(name, np.empty((*slope.shape[:-1], len(problem))))[..., rows] = slope
    return found


def _refined(
    problem: Problem[FourierModel], plans: Plans, moves: dict[str, Move], others: dict[str, Move], small: Array
) -> tuple[Terms, Terms]:
    """On each trade's plan and on a coarser one. Gamma feels the lattice most, so that is doubled until the two agree
    on the curvature, or on one that is `small`."""
    fine, coarse = _on_plans(problem, plans, moves), _on_plans(problem, plans.coarser(), others)
    apart = np.abs(fine["curvature"] - coarse["curvature"]) > _AGREEMENT * np.maximum(np.abs(fine["curvature"]), small)
    sizes = plans.lattice.sizes
    if (rows := np.flatnonzero(apart & (sizes < MOST_NODES) & (sizes * plans.states <= _MOST_POINTS))).size:
        doubled = replace(plans, lattice=plans.lattice.scaled(2))
        again = _refined(take(problem, rows), take(doubled, rows), take(moves, rows), take(others, rows), small[rows])
        for found, better in zip((fine, coarse), again, strict=True):
            for name, slope in better.items():
                found[name][..., rows] = slope
    return fine, coarse


def lattice_gradient(problem: Problem[FourierModel], plans: Plans, inputs: list[str]) -> Gradient:
    """Of what `evaluate` sums. Its errors are what a coarser plan changes, and what the two plans share: the cut
    tails in the market's slopes, and those and the differences' rounding in the model's."""
    moves, others = ({name: move_of(problem, name, step) for name in inputs} for step in (STEP, _OTHER_STEP))
    deviation = np.clip(problem.model.total_vol(problem.times[0]), 1e-9, 1)
    fine, coarse = _refined(problem, plans, moves, others, _SMALL_CURVATURE * problem.forwards[0] / deviation)
    by_spot = plans.floor / deviation
    of_market = {"by_log_forward": by_spot, "by_log_discount": -plans.floor, "curvature": 2 * by_spot / deviation}
    shared = 2 * STEP * plans.floor + _ROUNDING * problem.forwards[0]
    of_model = {name: STEP * np.abs(fine[name]) + shared / np.abs(move.step) for name, move in moves.items()}

    margin = _MARGIN_FOR_STATES if plans.with_states else 1.0

    def with_errors(name: str) -> Array:
        sources = fine[name], margin * (coarse[name] - fine[name]), of_market.get(name, 0.0), of_model.get(name, 0.0)
        return np.stack(np.broadcast_arrays(*sources), axis=-2) * problem.discounts[0]

    dates = DateSlopes(*map(with_errors, ("by_log_forward", "by_log_discount", "by_strike")))
    return Gradient(dates, with_errors("curvature"), {name: with_errors(name) for name in inputs})
