"""One mesh's values today, from which the price at any nearby spot is read."""

from typing import NamedTuple

import numpy as np

from extcli.contracts.contract import TIE
from extcli.engines.fd.induction import Induction
from extcli.engines.fd.mesh import Mesh
from extcli.engines.fd.operators import local_weights
from extcli.engines.problem import Problem
from extcli.models.dynamics import PdeModel
from extcli.numerics.arrays import Array

_ON_A_NODE = 1e-13
_NODES = 5


class Solution(NamedTuple):
    """`values` is (2, spots), for the vanilla and for the whole contract, and so is `exercised`."""

    mesh: Mesh
    spots: Array
    values: Array
    exercised: Array

    @classmethod
    def of(cls, induction: Induction) -> "Solution":
        spots, values = induction.spots(0.0), induction.vanillas_and_prices()
        pays = induction.trade.early_exercise_value(0, 0.0, spots)
        exercised = induction.contract.american & (np.abs(values - pays) < TIE * (spots + np.abs(pays)))
        return cls(induction.mesh, spots, values, exercised)

    def around_the_spot(self, level: int) -> Array:
        """At today's spot and at the nodes on either side of it on the mesh of `level`."""
        return self.values[:, self.mesh.below + np.arange(-1, 2) * (self.mesh.level // level)]

    def clearance(self) -> float:
        """From today's spot to the nearest exercise boundary in log spot, to within a cell."""
        (cells,) = np.diff(self.exercised[1]).nonzero()
        middles = np.sqrt(self.spots[cells] * self.spots[cells + 1])
        return float(np.abs(np.log(middles / self.spots[self.mesh.below])).min(initial=np.inf))

    def at(self, trade: Problem[PdeModel]) -> Array:
        """At the spot of a trade that is otherwise the one solved."""
        spot, reach = trade.market.spot, _NODES // 2
        nearest = int(np.clip(np.abs(self.spots - spot).argmin(), reach, self.spots.size - 1 - reach))
        if abs(spot[0] / self.spots[nearest] - 1) < _ON_A_NODE:
            values, cell = self.values[:, nearest], [nearest]
        else:
            near = slice(nearest - reach, nearest + reach + 1)
            values = self.values[:, near] @ local_weights(self.spots[near], spot, _NODES, 0)[0]
            cell = [nearest, nearest + (1 if spot[0] > self.spots[nearest] else -1)]
        # Between two exercised nodes the polynomial would only ripple.
        return np.where(self.exercised[:, cell].all(axis=1), trade.early_exercise_value(0, 0.0, spot), values)
