"""One mesh's values today, from which the price at any nearby spot is read."""

from typing import NamedTuple

import numpy as np

from extcli.engines.fd.induction import Induction
from extcli.engines.fd.mesh import Mesh
from extcli.engines.fd.operators import local_weights
from extcli.numerics.arrays import Array

_ROUNDING = 1e-13
_NODES = 5


class Solution(NamedTuple):
    """`values` is (2, spots), for the vanilla and for the whole contract. Under American exercise they are time
    values: less what exercise pays, and exactly 0 where it is taken."""

    mesh: Mesh
    spots: Array
    values: Array

    @classmethod
    def of(cls, induction: Induction) -> "Solution":
        spots, values = induction.spots(0.0), induction.vanillas_and_prices()
        if induction.contract.american:
            pays = induction.contract.exercise_value(0, spots)
            values = np.where(np.abs(values - pays) < _ROUNDING * (spots + np.abs(pays)), 0.0, values - pays)
        return cls(induction.mesh, spots, values)

    def around_the_spot(self, level: int) -> Array:
        """At today's spot and at the nodes on either side of it on the mesh of `level`."""
        return self.values[:, self.mesh.below + np.arange(-1, 2) * (self.mesh.level // level)]

    def clearance(self) -> float:
        """From today's spot to the nearest exercise boundary in log spot, to within a cell."""
        (cells,) = np.diff(self.values[1] == 0).nonzero()
        middles = np.sqrt(self.spots[cells] * self.spots[cells + 1])
        return float(np.abs(np.log(middles / self.spots[self.mesh.below])).min(initial=np.inf))

    def at(self, spot: float) -> Array:
        reach = _NODES // 2
        nearest = int(np.clip(np.abs(self.spots - spot).argmin(), reach, self.spots.size - 1 - reach))
        if abs(spot / self.spots[nearest] - 1) < _ROUNDING:
            return self.values[:, nearest]
        near = slice(nearest - reach, nearest + reach + 1)
        values = self.values[:, near] @ local_weights(self.spots[near], np.array([spot]), _NODES, 0)[0]
        # Between two exercised nodes the polynomial would only ripple.
        cell = [nearest, nearest + (1 if spot > self.spots[nearest] else -1)]
        return np.where(self.values[:, cell].any(axis=1), values, 0.0)
