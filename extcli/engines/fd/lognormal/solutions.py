"""Solutions on three meshes, and finer ones for the trades that miss their tolerance."""

from dataclasses import dataclass, replace

import numpy as np

from extcli.engines.fd.lognormal.grids import Grids
from extcli.engines.fd.lognormal.kernel import solve_trades
from extcli.engines.fd.mesh import TRUNCATION
from extcli.engines.fd.refinement import american_error, richardson
from extcli.numerics.arrays import Array, Record, arrays_in, take


@dataclass(frozen=True)
class Solutions:
    """The first axis has the three meshes. All but `level` are as `solve_trades` gives them."""

    values: Array
    delta: Array
    gamma: Array
    clearance: Array
    neglected: Array
    slopes: Array
    """(3, 3, intervals, n)."""
    level: Array

    @classmethod
    def of(cls, grids: Grids, with_slopes: bool) -> "Solutions":
        _, intervals, count = grids.table.shape
        values, at_spot = np.empty((count, 3, 2, 3)), np.zeros((count, 3, 4))
        slopes = np.zeros((count, 3, intervals * with_slopes, 3))
        solve_trades(np.ascontiguousarray(grids.table.T), grids.meshes(), grids.by_writer, values, at_spot, slopes)
        delta, gamma, clearance, neglected = at_spot.T
        by_interval = slopes.transpose(1, 3, 2, 0)
        return cls(np.moveaxis(values, 0, -1), delta, gamma, clearance, neglected, by_interval, grids.level.copy())

    def prices(self, pays: Array) -> Array:
        """The vanilla and the price. A time value that falls to nothing is exercise, and has no trend to continue."""
        return np.maximum(richardson(*self.values[1:, :, 1]), np.maximum(pays, 0))

    def errors(self, targets: Array) -> Array:
        return np.asarray(american_error(self.values) + self.neglected[-1] + TRUNCATION * targets)


def put(record: Record, rows: Array, others: Record) -> None:
    """In the place of some of a record's trades."""
    for mine, theirs in zip(arrays_in(record), arrays_in(others), strict=True):
        mine[..., rows] = theirs


def refined(grids: Grids, targets: Array, with_slopes: bool) -> Solutions:
    """Until each price's error is within its target, or the finest level does not get it there."""
    found = Solutions.of(grids, with_slopes)
    while True:
        can_gain = (2 * found.level <= grids.finest) & (found.neglected[-1] < targets)
        if not (rows := np.flatnonzero(can_gain & (found.errors(targets) > targets))).size:
            return found
        put(found, rows, Solutions.of(replace(take(grids, rows), level=2 * found.level[rows]), with_slopes))
