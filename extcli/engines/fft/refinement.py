"""Refining a plan until each trade meets its target."""

from dataclasses import replace

import numpy as np

from extcli.engines.fft.expectation import evaluate
from extcli.engines.fft.lattice import MOST_NODES
from extcli.engines.fft.planning import Plan
from extcli.engines.problem import Problem
from extcli.models.dynamics import FourierModel
from extcli.numerics.arrays import Array

_MOST_POINTS = 2**21
_MOST_STATES = 600


def converge(problem: Problem[FourierModel], plan: Plan, floor: Array, targets: Array) -> tuple[Array, Plan]:
    """The vanilla, the gain and their error, (3, trades), and the last plan. No plan reduces the error's `floor`."""
    results, rows = np.empty((3, len(problem))), np.arange(len(problem))
    spot_errors = None
    while True:
        sums = evaluate(problem if rows.size == len(problem) else problem.subset(rows), plan, spot_errors is None)
        if spot_errors is not None:
            sums = replace(sums, spot_error=np.maximum(sums.spot_error, spot_errors))
        results[:, rows] = sums.vanilla, sums.gain, sums.spot_error + sums.state_error + floor[rows]
        missed = results[2, rows] > targets[rows]
        rows = rows[missed]
        states, size = plan.states.nodes.size, plan.lattice.size
        if not rows.size:
            return results, plan
        finer_spots = size < MOST_NODES and np.any(sums.spot_error[missed] > 0.4 * targets[rows])
        finer_states = states < _MOST_STATES and np.any(sums.state_error[missed] > 0.4 * targets[rows])
        if not (finer_spots or finer_states) or 2 * states * size > _MOST_POINTS:
            return results, plan
        # More states alone leave the lattice's error as it was.
        spot_errors = None if finer_spots else sums.spot_error[missed]
        if finer_spots:
            plan = replace(plan, lattice=plan.lattice.scaled(2))
        if finer_states:
            plan = plan.with_closer_states(problem)
