"""Refining a plan until each trade meets its target."""

from dataclasses import replace

import numpy as np

from extcli.engines.fft.expectation import evaluate
from extcli.engines.fft.lattice import MOST_NODES
from extcli.engines.fft.planning import Plan
from extcli.engines.problem import Problem
from extcli.models.dynamics import FourierModel
from extcli.numerics.arrays import Array

_MOST_POINTS = 2**23
_MOST_STATES = 600


def _refined(problem: Problem[FourierModel], plan: Plan, shares: Array) -> Plan | None:
    """Finer where it falls short, if it can be. `shares` are the errors of the lattice, the vanilla's lattice and the
    states, over the trades' targets."""
    spots, vanilla, states = shares.max(axis=1) > (0.4 if plan.vanilla_lattice is None else 0.25)
    finer, count, size = plan, plan.states.nodes.size, plan.lattice.size
    if vanilla and plan.vanilla_lattice is not None and plan.vanilla_lattice.size < MOST_NODES:
        finer = replace(finer, vanilla_lattice=plan.vanilla_lattice.scaled(2))
    if spots and size < MOST_NODES and 2 * count * size <= _MOST_POINTS:
        finer = replace(finer, lattice=plan.lattice.scaled(2))
    if states and count < _MOST_STATES and 2 * count * finer.lattice.size <= _MOST_POINTS:
        finer = finer.with_closer_states(problem)
    return None if finer is plan else finer


def converge(problem: Problem[FourierModel], plan: Plan, floor: Array, targets: Array) -> tuple[Array, Plan]:
    """The vanilla, the gain and their error, (3, trades), and the last plan. No plan reduces the error's `floor`."""
    results, rows = np.empty((3, len(problem))), np.arange(len(problem))
    earlier = None
    while True:
        sums = evaluate(problem if rows.size == len(problem) else problem.subset(rows), plan, earlier is None)
        errors = np.array([sums.spot_error, sums.vanilla_error, sums.state_error])
        if earlier is not None:
            errors[:2] = np.maximum(errors[:2], earlier)
        results[:, rows] = sums.vanilla, sums.gain, errors.sum(axis=0) + floor[rows]
        missed = results[2, rows] > targets[rows]
        rows, errors = rows[missed], errors[:, missed]
        if not rows.size or (finer := _refined(problem, plan, errors / targets[rows])) is None:
            return results, plan
        # More states alone leave the lattices' errors as they were.
        earlier = errors[:2] if (finer.lattice, finer.vanilla_lattice) == (plan.lattice, plan.vanilla_lattice) else None
        plan = finer
