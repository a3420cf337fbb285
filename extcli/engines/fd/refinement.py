"""Richardson extrapolation over meshes that halve every step: its error, and when to stop halving."""

from dataclasses import replace
from math import ceil
from typing import NamedTuple

import numpy as np

from extcli.engines.fd.induction import Induction, StepCounts
from extcli.engines.fd.mesh import TRUNCATION, Mesh, jumps_of
from extcli.engines.fd.solution import Solution
from extcli.engines.problem import Problem
from extcli.models.dynamics import PdeModel
from extcli.numerics.arrays import Array

_MOST_WORK = 3e8
"""Nodes times steps on the finest mesh that is tried."""
_MOST_SPOTS = 4000
_MOST_PASSES, _FEWER_STEPS = 6, 0.75
"""Beside a boundary, nearly all of the time error with two factors is the splitting's. That falls slowly with the
step and fast with the passes, so a trade that misses its tolerance widely starts again with more of these."""
_FAIR_ERROR = 1e-4
_SLOWEST = 0.8
"""The largest ratio of one refinement's change to the last one's that the estimate allows for."""


class Refined(NamedTuple):
    """The last three meshes' solutions, and the error of the price from the last two."""

    solutions: list[Solution]
    steps: StepCounts
    error: float


def default_mesh(trade: Problem[PdeModel], coarsest: Mesh) -> Mesh:
    """One dimension is cheap, so it starts finer."""
    return coarsest.refined(4 if trade.model.stochastic_vol else 8)


def first_mesh(trade: Problem[PdeModel], coarsest: Mesh, bumped: bool) -> Mesh:
    """Of the three that a price takes at least. With jumps a step costs the square of the spots, as it does with two
    factors. An exercise boundary and Greeks need the finer start all the same."""
    jumps = jumps_of(trade)
    dense = jumps is not None and jumps.intensity > 0 and not (trade.contract.american or bumped)
    return coarsest if dense else coarsest.refined(default_mesh(trade, coarsest).level // 4)


def richardson(coarse: Array, fine: Array) -> Array:
    """Takes out the error's term in the step squared."""
    return fine + (fine - coarse) / 3


def extrapolated(coarse: Solution, fine: Solution, trade: Problem[PdeModel]) -> Array:
    """The vanilla and the price at the trade's spot."""
    finer = fine.at(trade)
    values = richardson(coarse.at(trade), finer)
    if not trade.contract.american:
        return values
    # A time value that falls to nothing as the mesh is refined is exercise, and has no trend to continue. One that a
    # mesh itself makes negative is a fault, and is left for the bounds to find.
    pays = trade.early_exercise_value(0, 0.0, trade.market.spot)
    return np.where((values < pays) & (finer >= pays), pays, values)


def extrapolation_errors(values: Array) -> Array:
    """Of each of some numbers, from their values on three meshes or more along the first axis."""
    extrapolations = richardson(values[:-1], values[1:])
    moves = np.abs(np.diff(extrapolations, axis=0))
    # Two extrapolations can agree by chance, so part of the move before them counts too: that of an earlier
    # extrapolation if there is one, else the last correction.
    before = moves[-2] if len(moves) > 1 else np.abs(extrapolations[-1] - values[-1])
    return np.asarray(moves[-1] + 0.25 * before)


def american_error(values: Array) -> Array:
    """Meshes that all exercise at the spot agree there whatever their error, and near a boundary they can agree by
    chance. So the error is the largest over a coarse cell to either side, which sees any boundary that matters.

    `values` is (meshes, 2, 3, ...): the vanilla and the price, at those three spots."""
    before, last = np.abs(np.diff(values[-3:], axis=0)).max(axis=(1, 2))
    # Changes that shrink by the ratio q add up to q / (1 - q) of the last, and extrapolation took a third.
    ratio = np.minimum(last / np.maximum(before, 1e-300), _SLOWEST)
    return np.asarray(extrapolation_errors(values).max(axis=(0, 1)) + last * np.maximum(ratio / (1 - ratio) - 1 / 3, 0))


def _levels_left(induction: Induction) -> int:
    spots, states = induction.mesh.nodes.size, induction.states.size
    by_work = np.log2(_MOST_WORK / (spots * states * sum(map(sum, induction.steps)))) / (3 if states > 1 else 2)
    return int(min(by_work, np.log2(_MOST_SPOTS / spots)))


def _error(trade: Problem[PdeModel], solutions: list[Solution], is_split: bool) -> float:
    if not trade.contract.american:
        return float(extrapolation_errors(np.array([one.at(trade) for one in solutions])).max())
    # With two factors the first mesh has wide cells, and sees a boundary that the others put clear of the spot.
    choices = (solutions, solutions[-3:]) if is_split else (solutions,)
    around = (np.array([one.around_the_spot(some[0].mesh.level) for one in some]) for some in choices)
    return float(min(map(american_error, around)))


def refine(trade: Problem[PdeModel], mesh: Mesh, steps: StepCounts, tolerance: float, bumped: bool = True) -> Refined:
    """From `mesh`, until the tolerance is met or cannot be. Beside a boundary with two factors, a price can stop a
    mesh sooner than the Greeks of a trade that is `bumped`."""
    solutions: list[Solution] = []
    spot = trade.market.spot[0]
    target, is_split = tolerance * spot, trade.contract.american and trade.model.stochastic_vol and not bumped
    while True:
        induction = Induction(trade, mesh, steps)
        solutions = [*solutions[-3:], Solution.of(induction)]
        # Three meshes that have missed once are not trusted to agree the second time.
        if len(solutions) >= 3 + (mesh.passes == _MOST_PASSES):
            error = _error(trade, solutions, is_split) + mesh.unseen + TRUNCATION * max(target, 1e-12 * spot)
            # A target that even fourth order could not meet on the finest mesh allowed is not chased far.
            left = _levels_left(induction)
            if left <= 0 or not error > target or target * 16.0**left < error < _FAIR_ERROR * spot:
                return Refined(solutions[-3:], steps, error)
            if is_split and len(solutions) == 3 and error > 1.5 * target:
                steps = [[ceil(_FEWER_STEPS * count) for count in period] for period in steps]
                mesh, solutions = replace(solutions[0].mesh, passes=_MOST_PASSES), []
                continue
        mesh = mesh.refined(2)
