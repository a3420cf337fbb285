"""Expectations at the first date, conditioned on the volatility state, for trades that share a model and dates."""

from dataclasses import dataclass, replace
from functools import cache
from typing import cast

import numpy as np

from extcli.engines.fft.final_option import FinalOption, log_strikes
from extcli.engines.fft.induction import Legs, exercise_at, period_legs, roll_back
from extcli.engines.fft.lattice import Lattice
from extcli.engines.fft.planning import Plan
from extcli.engines.grids.choice import Choice, net_of_fee
from extcli.engines.problem import Problem
from extcli.models.dynamics import FourierModel, JointLaw
from extcli.numerics.arrays import Array

_POINTS_A_BLOCK = 2**18


@dataclass(frozen=True)
class Sums:
    """For each trade, in money of the first date."""

    vanilla: Array
    gain: Array
    spot_error: Array
    state_error: Array
    vanilla_error: Array
    """Where the vanilla has a lattice of its own; otherwise it is part of `spot_error`."""


class _FirstDate:
    """The sums on one lattice.

    The lowest state's gain is weighed with the whole law and the others add only their excess over it, so the mass
    that a variance piles up at zero needs no nodes of its own.
    """

    def __init__(
        self, problem: Problem[FourierModel], plan: Plan, lattice: Lattice, laws: Array, legs: dict[int, Legs]
    ) -> None:
        self.plan, self.lattice, self.legs = plan, lattice, legs
        self.part = lattice
        self.final = None
        weights = lattice.probabilities(laws)
        if problem.contract.periods == 2 and problem.contract.proceeds is None:
            self.part = lattice.part(*plan.first_span)
            ((_, transform),) = legs[1]
            self.final = FinalOption(problem.subset(np.zeros(1, int)), lattice, self.part, transform)
            weights = np.ascontiguousarray(weights[:, lattice.origin - self.part.origin :][:, : self.part.size])
        untilted = plan.states.power != lattice.power and not plan.probability
        self.weights = weights * self.part.growth if untilted else weights
        self.masses = np.abs(self.weights)
        self.masses[0] = np.abs(self.weights[0] - self.weights[1:].sum(axis=0))

    def _decision(self, problem: Problem[FourierModel]) -> tuple[Choice, Array]:
        contract = problem.contract
        if self.final is None:
            *_, (_, exercise, extended) = roll_back(problem, self.lattice, self.legs)
        else:
            exercise = exercise_at(problem, self.part, 0)
            extended = net_of_fee(contract, 0, self.final.values(problem), self.part.unit)
        if not contract.frozen_boundary:
            return Choice(contract, 0, exercise, extended), extended
        # The last state is today's, which the holder decides by.
        true, believed = extended[:, :-1], extended[:, -1:]
        return Choice(contract, 0, exercise, np.broadcast_to(believed, true.shape)), true

    def _block(self, problem: Problem[FourierModel]) -> Array:
        weights, sums = self.weights, np.zeros((len(problem), 2 + len(self.weights)))
        if problem.contract.periods == 1:
            sums[:, 0] = exercise_at(problem, self.part, 0).payoff()[:, 0] @ weights[0]
            return sums
        choice, extended = self._decision(problem)
        gain = choice.indicator() if self.plan.probability else choice.gain(extended)
        sums[:, 2:] = np.vecdot(gain, weights)
        sums[:, 3:] -= gain[:, 0] @ weights[1:].T
        if not self.plan.probability:
            sums[:, 0] = choice.exercise.payoff()[:, 0] @ weights[0]
            sums[:, 1] = 2 * choice.unresolved(extended, self.masses)
        return sums

    def sums(self, problem: Problem[FourierModel]) -> tuple[Array, Array, Array]:
        """The vanilla, an error that two step sizes could share by chance, and each state's part of the gain."""
        count = len(problem)
        blocks = -(-count * self.weights.size // _POINTS_A_BLOCK)
        if count == 1 or blocks == 1:
            sums = self._block(problem)
        else:
            sums = np.empty((count, 2 + len(self.weights)))
            for rows in np.array_split(np.argsort(log_strikes(problem)), min(blocks, count)):
                sums[rows] = self._block(problem.subset(rows))
        return sums[:, 0], sums[:, 1], sums[:, 2:]


@cache
def _high_waves(nodes: int) -> Array:
    return np.exp(1j * np.pi * np.outer(np.arange(nodes), np.linspace(0.8, 1, 5)))


def _vanilla_alone(problem: Problem[FourierModel], plan: Plan, lattice: Lattice, with_error: bool) -> Array:
    """The first option on a lattice of its own, and its error: (2, trades)."""
    states = replace(plan.states, nodes=np.atleast_1d(problem.model.state), widths=np.ones(1))
    alone = replace(plan, lattice=lattice, states=states, vanilla_lattice=None)
    sums = evaluate(replace(problem, contract=problem.contract.first_period()), alone, with_error)
    return np.array([sums.vanilla, sums.spot_error])


def evaluate(problem: Problem[FourierModel], plan: Plan, with_error: bool = True) -> Sums:
    """The transforms are computed once for all the trades, and for both step sizes."""
    model, lattice, states = problem.model, plan.lattice, plan.states.nodes
    z = plan.states.power + 1j * lattice.frequencies
    first_date = problem.times[0, 0]
    if states.size == 1:
        laws = np.exp(model.log_mgf(0.0, first_date, z, model.state))[None]
    else:
        laws = cast(JointLaw, model).joint_mgf_with_state(first_date, z, states[1:])
        laws[1:] *= plan.states.widths[1:, None]
    starts = np.append(states, model.state) if problem.contract.frozen_boundary else states
    legs = period_legs(problem, lattice, starts)

    vanilla, spot_error, by_state = _FirstDate(problem, plan, lattice, laws, legs).sums(problem)
    gain = by_state.sum(axis=1)
    if with_error:
        coarse = _FirstDate(problem, plan, lattice.scaled(0.5), laws, legs)
        coarse_vanilla, _, coarse_by_state = coarse.sums(problem)
        if plan.vanilla_lattice is None:
            spot_error += np.abs(vanilla - coarse_vanilla) + np.abs(gain - coarse_by_state.sum(axis=1))
        else:
            # Nothing says that this lattice resolves the law, so the states' changes may not cancel.
            spot_error += np.abs(by_state - coarse_by_state).sum(axis=1)
    vanilla_error = np.zeros(len(problem))
    if plan.vanilla_lattice is not None and not plan.probability:
        vanilla, vanilla_error = _vanilla_alone(problem, plan, plan.vanilla_lattice, with_error)
    # The trapezoid's error is the summand's content at twice the highest frequency that the nodes resolve. A kink in
    # the state is the slowest case, and leaves there under a fifth of the content just below that frequency.
    band = np.abs(by_state[:, 1:] @ _high_waves(states.size - 1))
    return Sums(vanilla, gain, spot_error, band.max(axis=1) / 2, vanilla_error)
