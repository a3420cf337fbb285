"""The holder's decisions along a path, read from a finite-difference solution.

The simulation follows the decisions and earns its own payoffs. An error in a boundary costs only its square,
so the result still checks the other methods.
"""

from dataclasses import replace

import numpy as np

from extcli.contracts.contract import Extension
from extcli.engines.fd.induction import Induction, step_counts
from extcli.engines.fd.mesh import Mesh
from extcli.engines.fd.refinement import default_mesh
from extcli.engines.problem import Problem
from extcli.engines.random_rates.conditional import at_forward_rates
from extcli.engines.schedule import same_intervals, schedule_of
from extcli.models.dynamics import PdeModel
from extcli.numerics.arrays import Array


class Policy:
    def __init__(self, trade: Problem[PdeModel], like: Problem[PdeModel]) -> None:
        """Solve `trade` on the mesh that suits `like`."""
        if not same_intervals(schedule_of(trade), schedule_of(like)):
            like = trade
        self.induction = Induction(trade, default_mesh(like, Mesh.covering(like, 1e-5)), step_counts(like))
        dates = list(self.induction.decision_dates())
        self._true = {date: extended[0] for date, _, extended, _ in dates}
        self._believed = {date: believed[0] for date, _, _, believed in dates}

    def worth(self, date: int, spots: Array, states: Array) -> tuple[Array, Array]:
        """The worth of extending, in money of today: truly, and as the holder believes."""
        mesh, grid = self.induction.mesh, self.induction.states
        z = np.maximum(spots / self.induction.scale(self.induction.expiries[date]), 1e-300)
        cells = np.clip(mesh.index(z).astype(int), 0, mesh.nodes.size - 2)
        along = (z - mesh.nodes[cells]) / np.diff(mesh.nodes)[cells]
        position = np.interp(states, grid, np.arange(grid.size))
        lower = position.astype(int)
        upper, across = np.minimum(lower + 1, grid.size - 1), position - lower

        def read(table: Array) -> Array:
            below, above = ((1 - along) * table[row, cells] + along * table[row, cells + 1] for row in (lower, upper))
            return below + across * (above - below)

        true = read(self._true[date])
        return true, read(self._believed[date]) if self.induction.contract.frozen_boundary else true


def solved_for_policy(problem: Problem[PdeModel]) -> Problem[PdeModel]:
    """Under a random rate that is the later option alone, at the forward rates. `worth_at_rate` does the rest."""
    if problem.market.rate_vol is None:
        return problem
    contract = replace(problem.contract, fees=0 * problem.contract.fees, extension=Extension())
    return at_forward_rates(replace(problem, contract=contract))


def worth_at_rate(policy: Policy, trade: Problem[PdeModel], spots: Array, states: Array, bonds: Array) -> Array:
    """As `Policy.worth`, where the last date's bond is `bonds` times its forward price. An option is that bond times a
    function of the asset's forward."""
    contract, spots = trade.contract, trade.contract.extension.spot_after(0, spots)
    options = bonds * np.array(policy.worth(0, spots if trade.market.on_futures else spots / bonds, states))
    return np.asarray(contract.extension.outer_sign * (options - contract.fees[0] * trade.discounts[0]))
