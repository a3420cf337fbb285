"""A lattice's slopes with their errors, from the same slopes on coarser lattices."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from extcli.engines.carry import DateSlopes
from extcli.engines.fft.greeks.adjoint import BY_DATE, slopes_on_plans, slopes_with_payments
from extcli.engines.fft.greeks.gradient import Gradient
from extcli.engines.fft.greeks.moves import STEP, Move, move_of
from extcli.engines.fft.lattice import MOST_NODES, Lattice
from extcli.engines.fft.payments import TAILS_AND_ROUNDING
from extcli.engines.fft.planning import Plans
from extcli.engines.problem import Problem
from extcli.models.dynamics import FourierModel
from extcli.numerics.arrays import Array, Terms, take

_OTHER_STEP = 4 * STEP
"""For the coarser plan, so that the gap to it has the steps' error too."""
_MARGIN_FOR_STATES = 2.0
_AGREEMENT = 1e-3
_SMALL_CURVATURE = 0.008
"""Of the forward over the standard deviation: a fiftieth of that of an option at the money."""
_MOST_POINTS = 2**20
_ROUNDING = 1e-15


def _with_gaps(problem: Problem[FourierModel], plans: Plans, inputs: list[str]) -> Terms:
    """Each slope, and then its gaps to two coarser plans.

    Where a decision turns on the state alone, fewer states are hardly worse, and may agree by chance. Only then is the
    second plan tried. Gamma feels the lattice most, so that is doubled until the curvature is settled.
    """
    moves, others = _moves(problem, inputs)
    fine, coarse = slopes_on_plans(problem, plans, moves), slopes_on_plans(problem, plans.coarser(), others)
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
        for name, slope in slopes_on_plans(
            take(problem, rows), take(plans.coarser(9), rows), take(others, rows)
        ).items():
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

    dates = DateSlopes._make([*map(with_errors, BY_DATE), times])
    return Gradient(dates, with_errors("curvature"), {name: with_errors(name) for name in inputs})


def lattice_gradient(problem: Problem[FourierModel], plans: Plans, inputs: list[str]) -> Gradient:
    """Of what `evaluate` sums."""
    return _with_errors(problem, _with_gaps(problem, plans, inputs), inputs, plans.floor)


def gradient_with_payments(trade: Problem[FourierModel], lattice: Lattice, inputs: list[str]) -> Gradient:
    """For one trade. As for its price, two lattices may agree by chance, so there are three."""
    moves, others = _moves(trade, inputs)
    (times, fine), *coarser = (
        slopes_with_payments(trade, lattice.scaled(scale), steps)
        for scale, steps in ((1, moves), (0.5, others), (0.25, moves))
    )
    found = {
        name: np.diff([slope, *(one[name] for _, one in coarser)], axis=0, prepend=0) for name, slope in fine.items()
    }
    return _with_errors(trade, found, inputs, TAILS_AND_ROUNDING * trade.forwards[0], times)
