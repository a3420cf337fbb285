"""American prices by finite differences: their error, and their bumps."""

from collections.abc import Iterator
from dataclasses import fields, is_dataclass
from typing import NamedTuple

import numpy as np

from extcli.engines.fd.american_mesh import AmericanMesh, Cluster, american_mesh
from extcli.engines.fd.induction import Induction, StepCounts, step_counts
from extcli.engines.fd.mesh import TRUNCATION, Mesh
from extcli.engines.fd.operators import local_weights
from extcli.engines.fd.richardson import default_mesh, extrapolation_error, is_final, richardson
from extcli.engines.outcomes import Estimate
from extcli.engines.problem import Problem
from extcli.models.dynamics import PdeModel
from extcli.numerics.arrays import Array

_SLOWEST = 0.8
"""The largest ratio of one refinement's change to the last one's that the estimate allows for."""
_CLEAR_CELLS = 6
"""Between the spot and a boundary on the coarsest of three meshes, for its Greeks."""
_NARROWEST = 0.002
"""Of the spot's standard deviation. No mesh is made for a boundary that is nearer than this."""
_ROUNDING = 1e-13


class _Solution(NamedTuple):
    """Today's values on one mesh, less what exercise pays: (2, spots), for the vanilla and for the whole contract."""

    mesh: Mesh
    spots: Array
    time_values: Array

    @classmethod
    def of(cls, induction: Induction) -> "_Solution":
        spots = induction.spots(0.0)
        pays = induction.contract.exercise_value(0, spots)
        time_values = induction.vanillas_and_prices() - pays
        exercised = np.abs(time_values) < _ROUNDING * (spots + np.abs(pays))
        return cls(induction.mesh, spots, np.where(exercised, 0.0, time_values))

    def around_the_spot(self, level: int) -> Array:
        """At today's spot and at the nodes on either side of it on the mesh of `level`."""
        return self.time_values[:, self.mesh.below + np.arange(-1, 2) * (self.mesh.level // level)]

    def clearance(self) -> float:
        """From today's spot to the nearest boundary in log spot, to within a cell."""
        exercised = self.time_values[1] == 0
        (cells,) = np.diff(exercised).nonzero()
        middles = np.sqrt(self.spots[cells] * self.spots[cells + 1])
        return float(np.abs(np.log(middles / self.spots[self.mesh.below])).min(initial=np.inf))

    def at(self, spot: float) -> Array:
        nearest = int(np.clip(np.abs(self.spots - spot).argmin(), 2, self.spots.size - 3))
        near = slice(nearest - 2, nearest + 3)
        if abs(spot / self.spots[nearest] - 1) < _ROUNDING:
            return self.time_values[:, nearest]
        values = self.time_values[:, near] @ local_weights(self.spots[near], np.array([spot]), 5, 0)[0]
        # Between two exercised nodes the polynomial would only ripple.
        cell = [nearest, nearest + (1 if spot > self.spots[nearest] else -1)]
        return np.where(self.time_values[:, cell].any(axis=1), values, 0.0)


def _error(solutions: list[_Solution]) -> float:
    """Meshes that all exercise at the spot agree there whatever their error, and near a boundary they can agree by
    chance. So the error is the largest over a coarse cell to either side, which sees any boundary that matters."""
    solutions = solutions[-4:]
    values = [solution.around_the_spot(solutions[0].mesh.level) for solution in solutions]
    before, last = np.abs(np.diff(values[-3:], axis=0)).max(axis=(1, 2))
    # Changes that shrink by the ratio q add up to q / (1 - q) of the last, and extrapolation took a third.
    ratio = min(last / max(before, 1e-300), _SLOWEST)
    return float(extrapolation_error(values).max() + last * max(ratio / (1 - ratio) - 1 / 3, 0))


def _converge(
    trade: Problem[PdeModel], coarsest: AmericanMesh, steps: StepCounts, tolerance: float, level: int
) -> tuple[list[_Solution], float]:
    """The last three meshes' solutions, and the error."""
    spot, solutions = trade.market.spot[0], []
    while True:
        induction = Induction(trade, coarsest.refined(level), steps)
        solutions.append(_Solution.of(induction))
        if len(solutions) >= 3:
            error = _error(solutions) + coarsest.unseen + TRUNCATION * max(tolerance, 1e-12) * spot
            if is_final(induction, error, tolerance, spot):
                return solutions[-3:], error
        level *= 2


def _extrapolated(coarse: _Solution, fine: _Solution, trade: Problem[PdeModel]) -> Array:
    """The vanilla and the price. The holder's choice today is made after the extrapolation, as on each mesh."""
    spot = trade.market.spot
    waiting = richardson(coarse.at(spot[0]), fine.at(spot[0]))
    # A mesh that exercises has a time value of 0 in place of a negative one, so this overshoots by a third of the
    # coarse one's at most. Anything lower is a fault, and is left for the bounds to find.
    overshoots = (waiting < 0) & (fine.at(spot[0]) >= 0)
    return np.asarray(trade.contract.exercise_value(0, spot) + np.where(overshoots, 0.0, waiting))


def _numbers(record: object) -> Iterator[bytes]:
    if is_dataclass(record):
        record = {field.name: getattr(record, field.name) for field in fields(record)}
    if isinstance(record, dict):
        for part in record.values():
            yield from _numbers(part)
    elif isinstance(record, np.ndarray):
        yield record.tobytes()


def _bumped(trades: list[Problem[PdeModel]], tolerance: float) -> Estimate:
    """All on the first trade's meshes, which stay where they are. Trades that differ only in spot share a solution."""
    base = trades[0]
    coarsest, steps = american_mesh(base, tolerance), step_counts(base)
    first_level = default_mesh(base, coarsest).level // 4
    solutions, error = _converge(base, coarsest, steps, tolerance, first_level)
    rough, clearance = solutions[0], solutions[-1].clearance()
    if clearance < _CLEAR_CELLS * np.log(rough.spots[rough.mesh.below + 1] / base.market.spot[0]):
        # Gamma jumps at the boundary, so the nodes that give it must all lie on the spot's side.
        width = max(clearance, _NARROWEST * coarsest.focus)
        coarsest = coarsest.with_cluster(Cluster(0.0, width, _CLEAR_CELLS * rough.mesh.step))
        solutions, error = _converge(base, coarsest, steps, tolerance, rough.mesh.level)
    solved: dict[tuple[bytes, ...], list[_Solution]] = {}
    results = []
    for trade in trades:
        centred = trade.at_spot(base.market.spot)
        key = (*_numbers(centred.contract), *_numbers(centred.market))
        if key not in solved:
            again = (_Solution.of(Induction(centred, solution.mesh, steps)) for solution in solutions)
            solved[key] = solutions if trade is base else list(again)
        coarse, middle, fine = solved[key]
        results.append([*_extrapolated(middle, fine, trade), _extrapolated(coarse, middle, trade)[1]])
    vanilla, whole, rougher = np.transpose(results)
    return Estimate(whole, vanilla, np.full(len(trades), error), rougher[None])


def _single(trade: Problem[PdeModel], tolerance: float) -> Array:
    coarsest = american_mesh(trade, tolerance)
    first_level = default_mesh(trade, coarsest).level // 4
    (_, coarse, fine), error = _converge(trade, coarsest, step_counts(trade), tolerance, first_level)
    return np.append(_extrapolated(coarse, fine, trade), error)


def price(problem: Problem[PdeModel], tolerance: float, bumped: bool) -> Estimate:
    trades = [problem.single_trade(row) for row in range(len(problem))]
    if bumped:
        return _bumped(trades, tolerance)
    vanilla, whole, error = np.transpose([_single(trade, tolerance) for trade in trades])
    return Estimate(whole, vanilla, error)
