"""Refining each trade's plan until it meets its target."""

from dataclasses import replace
from functools import cache

import numpy as np

from extcli.engines.fft.expectation import evaluate, vanilla_and_gain
from extcli.engines.fft.lattice import MOST_NODES
from extcli.engines.fft.planning import STATE_COUNTS, Plans, first_plans
from extcli.engines.problem import Problem
from extcli.models.dynamics import FourierModel
from extcli.numerics.arrays import Array, equal_rows, take

_MOST_POINTS = 2**23
_FAIR_SHARE = 0.4
"""Of the target, for the lattice's error and for the states'."""
_SETTLED_SHARE = 0.25
"""Of the target, for the states that are left on coarser lattices."""
_STATES_AT_A_TIME = 16
_FAR_OFF = 8.0
"""About what the next number of states takes off their error."""
_NOISE = 0.05
"""An unresolved lattice scatters the states' sums, by up to about this share of its own error."""


@cache
def _high_waves(nodes: int) -> Array:
    return np.exp(1j * np.pi * np.outer(np.arange(nodes), np.linspace(0.8, 1, 5)))


class _Sums:
    """The parts of each trade's price, as `evaluate` gives them, and what each owes to its lattice."""

    def __init__(self, problem: Problem[FourierModel]) -> None:
        self._problem = problem
        self.parts, self.errors = np.zeros((2, len(problem), 0))

    def _evaluate(self, plans: Plans, rows: Array, with_coarser: bool) -> Array:
        problem = self._problem
        if rows.size < len(problem):
            problem, plans = take(problem, rows), take(plans, rows)
        found = evaluate(problem, plans, with_coarser)
        if (more := found.shape[-1] - self.parts.shape[-1]) > 0:
            self.parts, self.errors = (
                np.hstack([one, np.zeros((len(one), more))]) for one in (self.parts, self.errors)
            )
        return found

    def start(self, plans: Plans, rows: Array) -> None:
        unresolved, fine, coarse = self._evaluate(plans, rows, with_coarser=True)
        where = rows, slice(fine.shape[1])
        # Nothing says that the lattice resolves the law, so the states' changes may not cancel.
        self.parts[where], self.errors[where] = fine, np.abs(fine - coarse) + unresolved

    def double(self, plans: Plans, rows: Array) -> None:
        unresolved, fine = self._evaluate(plans, rows, with_coarser=False)
        where, summed = (rows, slice(fine.shape[1])), np.arange(fine.shape[1]) <= plans.summed[rows, None]
        self.errors[where] = np.where(summed, np.abs(fine - self.parts[where]) + unresolved, self.errors[where])
        self.parts[where] = np.where(summed, fine, self.parts[where])

    def state_errors(self, counts: Array) -> Array:
        """The trapezoid's error is the summand's content at twice the highest frequency that the nodes resolve. A
        kink in the state is the slowest case, and leaves there under a fifth of the content just below that."""
        errors = np.empty(counts.size)
        for rows in equal_rows(counts):
            count = counts[rows[0]]
            errors[rows] = np.abs(self.parts[rows, 2 : 1 + count] @ _high_waves(count - 1)).max(axis=1) / 2
        return errors

    def errors_from(self) -> Array:
        """Of each part and all those after it."""
        return np.cumsum(self.errors[:, ::-1], axis=1)[:, ::-1]


def _more_states(plans: Plans, first_sizes: Array, shares: Array) -> Array:
    states = plans.states
    for share in (_FAIR_SHARE, _FAR_OFF):
        more = STATE_COUNTS[np.searchsorted(STATE_COUNTS[:-1], states, side="right")]
        states = np.where((shares > share) & (more * first_sizes <= _MOST_POINTS), more, states)
    return states


def _unsettled(plans: Plans, shares: Array) -> Array:
    """A high state's law is wide and its values are smooth, so it is done with a finer lattice sooner."""
    count = np.maximum((shares[:, 1:] > _SETTLED_SHARE).sum(axis=1), 1)
    return np.minimum(-(-count // _STATES_AT_A_TIME) * _STATES_AT_A_TIME, plans.summed)


def converge(problem: Problem[FourierModel], targets: Array, probability: bool = False) -> tuple[Array, Plans]:
    """The vanilla, the gain and their error, (3, trades), and the plans that they ended on.

    A trade that takes more states starts again from its first lattice.
    """
    plans, sums = first_plans(problem, targets, probability), _Sums(problem)
    first_sizes = plans.lattice.sizes
    sums.start(plans, np.arange(len(problem)))
    while True:
        errors_from, of_states = sums.errors_from(), sums.state_errors(plans.states)
        of_spots, sizes = errors_from[:, 0], plans.lattice.sizes
        errors = of_spots + of_states + plans.floor
        missed = errors > targets
        summed = _unsettled(plans, errors_from / targets[:, None])
        doubles = (
            missed & (of_spots > _FAIR_SHARE * targets) & (sizes < MOST_NODES) & (2 * summed * sizes <= _MOST_POINTS)
        )
        states = _more_states(
            plans, first_sizes, of_states / targets * (missed & (of_states > doubles * _NOISE * of_spots))
        )
        restarts = states > plans.states
        doubles &= ~restarts
        if not (doubles | restarts).any():
            return np.array([*vanilla_and_gain(sums.parts), errors]), plans
        lattice = plans.lattice.scaled(np.where(restarts, first_sizes / sizes, 1 + doubles))
        summed = np.select([restarts, doubles], [states, summed], plans.summed)
        plans = replace(plans, lattice=lattice, states=states, summed=summed)
        for step, which in ((sums.start, restarts), (sums.double, doubles)):
            if which.any():
                step(plans, np.flatnonzero(which))
