"""Prices of a trade's bumps, on its own meshes and steps so that their differences are smooth."""

import numpy as np

from extcli.engines.fd.american_mesh import AmericanMesh, Cluster, mesh_for
from extcli.engines.fd.induction import Induction, step_counts
from extcli.engines.fd.refinement import Refined, extrapolated, refine
from extcli.engines.fd.solution import Solution
from extcli.engines.outcomes import Estimate
from extcli.engines.problem import Problem
from extcli.engines.schedule import same_intervals, schedule_of
from extcli.models.dynamics import PdeModel
from extcli.numerics.arrays import arrays_in

_CLEAR_CELLS = 6
"""Between the spot and an exercise boundary, on the coarsest of the three meshes."""
_NARROWEST = 0.002
"""Of the spot's standard deviation. A nearer boundary gets no finer a mesh."""


def _clear_of_the_boundary(base: Problem[PdeModel], refined: Refined, tolerance: float) -> Refined:
    """Gamma jumps at an exercise boundary, so the nodes that give it must all lie on the spot's side, and the
    boundary must move little in a time step."""
    mesh, spots, *_ = refined.solutions[0]
    # With two factors the states limit the accuracy beside a boundary, and more spots only add to the cost.
    if not isinstance(mesh, AmericanMesh) or base.model.stochastic_vol:
        return refined
    clearance = refined.solutions[-1].clearance()
    if clearance > _CLEAR_CELLS * np.log(spots[mesh.below + 1] / spots[mesh.below]):
        return refined
    cluster = Cluster(0.0, max(clearance, _NARROWEST * mesh.focus), _CLEAR_CELLS * mesh.step)
    steps = [[2 * count for count in refined.steps[0]], *refined.steps[1:]]
    return refine(base, mesh.with_cluster(cluster), steps, tolerance)


def price_bumps(trades: list[Problem[PdeModel]], refined: Refined, tolerance: float) -> Estimate:
    """`refined` is of the first trade. Those that differ only in spot are read from one solution, and the
    alternative prices are from the next coarser pair of meshes."""
    base = trades[0]
    solutions, steps, error = _clear_of_the_boundary(base, refined, tolerance)
    solved: dict[tuple[bytes, ...], list[Solution]] = {}
    results = []
    for trade in trades:
        centred = trade.at_spot(base.market.spot)
        key = tuple(
            array.tobytes()
            for part in (centred.contract, centred.market, trade.model.anchor)
            for array in arrays_in(part)
        )
        if trade is base:
            solved[key] = solutions
        elif key not in solved and not same_intervals(schedule_of(trade), schedule_of(base)):
            mesh = mesh_for(centred, tolerance).refined(solutions[0].mesh.level)
            solved[key] = refine(centred, mesh, step_counts(centred), tolerance).solutions
        elif key not in solved:
            solved[key] = [Solution.of(Induction(centred, solution.mesh, steps)) for solution in solutions]
        coarse, middle, fine = solved[key]
        others = (extrapolated(*pair, trade)[1] for pair in ((coarse, middle), (fine, fine)))
        results.append([*extrapolated(middle, fine, trade), *others])
    vanilla, whole, rougher, finest = np.transpose(results)
    # An exercise boundary converges unevenly, so two extrapolations can agree by chance. Its gaps add as squares.
    uneven = whole + np.sqrt(2) * (np.array([rougher, finest]) - whole)
    alternatives = uneven if isinstance(solutions[0].mesh, AmericanMesh) else rougher[None]
    return Estimate(whole, vanilla, np.full(len(trades), error), alternatives)
