"""Today's exercise boundary of an American option with one period and one factor."""

import numpy as np

from extcli.engines.fd.american_mesh import mesh_for
from extcli.engines.fd.induction import Induction, step_counts
from extcli.engines.fd.refinement import default_mesh
from extcli.engines.fd.solution import Solution
from extcli.engines.problem import Problem
from extcli.models.dynamics import PdeModel

_SEARCHED = 4.0
"""In log spot, beyond where the asset can go from the strike."""


def _on_mesh(trade: Problem[PdeModel], centre: float, finer: int) -> tuple[float, bool]:
    """By smooth pasting the time value is a parabola beside the boundary, so its root is a line."""
    trade = trade.at_spot(np.array([centre]))
    mesh = default_mesh(trade, mesh_for(trade, 1e-4, margin=_SEARCHED)).refined(finer)
    solution, trusted = Solution.of(Induction(trade, mesh, step_counts(trade))), slice(2 * mesh.level, -2 * mesh.level)
    pays, outwards = trade.early_exercise_value(0, 0.0, solution.spots), slice(None, None, -int(trade.contract.sign[0]))
    spots, time_values, exercised = (
        part[trusted][outwards]
        for part in (solution.spots, solution.values[1] - pays, solution.exercised[1] & (pays > 0))
    )
    free = int(np.argmin(exercised))
    if not free or exercised[free:].any():
        return np.nan, bool(exercised.any())
    (near, far), (first, second) = spots[free + 1 : free + 3], np.sqrt(time_values[free + 1 : free + 3])
    return float(near - first * (far - near) / (second - first)), False


def boundary_today(trade: Problem[PdeModel]) -> tuple[float, float, bool]:
    """As `Engine.exercise_boundary`. A mesh around the strike finds it, and two around that spot measure it."""
    rough, several = _on_mesh(trade, trade.contract.strikes.item(), 1)
    if np.isnan(rough):
        return rough, 0.0, several
    coarse, fine = (_on_mesh(trade, rough, finer)[0] for finer in (2, 4))
    return fine, abs(coarse / fine - 1), False
