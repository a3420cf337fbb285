"""Expectations at the first date, conditioned on the volatility state, for many trades in one array."""

from dataclasses import dataclass
from typing import cast

import numpy as np

from extcli.engines.fft.final_option import FinalOption
from extcli.engines.fft.induction import ORDER, Legs, exercise_at, period_legs, roll_back
from extcli.engines.fft.lattice import Lattice
from extcli.engines.fft.planning import Plans, has_states
from extcli.engines.fft.transforms import first_laws, move_transform
from extcli.engines.grids.choice import Choice, net_of_fee
from extcli.engines.problem import Problem
from extcli.models.dynamics import FourierModel, JointLaw
from extcli.numerics.arrays import Array, equal_rows, take

_POINTS_A_BLOCK = 2**18
_POINTS_A_NODE = 3
"""What a trade's spots and exercise values weigh in a block, beside a point for each state."""


@dataclass(frozen=True)
class _Transforms:
    """What trades of one law share. Arrays are (laws, states, nodes or frequencies)."""

    weights: list[Array]
    """Of the nodes at the first date: on the lattice, and on one half as fine if that is wanted."""
    final: Array | None
    legs: dict[int, Legs]

    @classmethod
    def of(cls, problem: Problem[FourierModel], plans: Plans, with_coarser: bool) -> "_Transforms":
        model, lattice, times = problem.model, plans.lattice, problem.times
        today = np.broadcast_to(model.state, len(problem))[:, None]
        states, widths = today, np.ones_like(today)
        if has_states(problem):
            rule = cast(JointLaw, model).state_nodes(times[0], plans.tilt, plans.state_tail, int(plans.states[0]))
            states, widths = (np.ascontiguousarray(part[: plans.summed[0]].T) for part in rule)
        laws = first_laws(model, times[0], lattice, plans.tilt, states, widths)
        weights = []
        for one in _levels(lattice, with_coarser):
            weights.append(_up_to_highest(one.inverse(laws), one, plans))
            if not plans.probability and (untilted := plans.tilt != lattice.power).any():
                weights[-1][untilted] *= one.growth[untilted, None, : weights[-1].shape[-1]]
        starts = np.hstack([states, today]) if problem.contract.frozen_boundary else states
        if plans.summation is None:
            return cls(weights, None, period_legs(problem, lattice, starts))
        z = plans.summation.damping[:, None] + 1j * lattice.frequencies
        return cls(weights, move_transform(model, times[0], times[1], z, starts), {})

    def for_trades(self, laws: Array) -> "_Transforms":
        """`laws` ascend. One law needs no copies, and neither does one for each trade."""
        if laws[-1] in (0, laws.size - 1):
            return self
        legs = {period: [(interval, move[laws]) for interval, move in legs] for period, legs in self.legs.items()}
        return _Transforms([one[laws] for one in self.weights], None if self.final is None else self.final[laws], legs)


def _levels(lattice: Lattice, with_coarser: bool) -> list[Lattice]:
    return [lattice, lattice.scaled(0.5)] if with_coarser else [lattice]


def _up_to_highest(weights: Array, lattice: Lattice, plans: Plans) -> Array:
    """Each trade's are cut at its own highest node, so that none depends on its neighbours."""
    if plans.summation is None:
        return weights
    ends = np.minimum(lattice.origin + plans.summation.highest / lattice.step + 2, lattice.size).astype(int)
    if ends.min() == lattice.size:
        return weights
    size = min(ends.max() + ORDER, lattice.size)
    return weights[..., :size] * (1.0 * (np.arange(size) < ends[:, None]))[:, None]


def _decision(
    problem: Problem[FourierModel], lattice: Lattice, size: int, legs: dict[int, Legs], final: FinalOption | None
) -> tuple[Choice, Array]:
    contract = problem.contract
    if final is None:
        *_, (_, exercise, extended) = roll_back(problem, lattice, legs)
    else:
        part = lattice.part(size)
        exercise = exercise_at(problem, part, 0)
        extended = net_of_fee(contract, 0, final.values(lattice, part), part.unit)
    if not contract.frozen_boundary:
        return Choice(contract, 0, exercise, extended), extended
    # The last state is today's, which the holder decides by.
    true, believed = extended[:, :-1], extended[:, -1:]
    return Choice(contract, 0, exercise, np.broadcast_to(believed, true.shape)), true


def _by_state(gain: Array, weights: Array) -> Array:
    """The lowest state's gain over the whole law, and then what each other state adds to that, which fades away
    towards both ends."""
    sums, of_lowest = np.vecdot(gain, weights), np.vecdot(gain[:, :1], weights[:, 1:])
    sums[:, 1:] -= of_lowest
    sums[:, 0] += of_lowest.sum(axis=1)
    return sums


def _block(problem: Problem[FourierModel], plans: Plans, transforms: _Transforms) -> Array:
    """As `evaluate`."""
    final = None
    if plans.summation is not None and transforms.final is not None:
        final = FinalOption(problem, plans.lattice, plans.summation, transforms.final)
    levels = _levels(plans.lattice, len(transforms.weights) > 1)
    results = np.zeros((1 + len(levels), len(problem), 1 + plans.summed[0]))
    for level, (lattice, weights) in enumerate(zip(levels, transforms.weights, strict=True), 1):
        if problem.contract.periods == 1:
            exercise = exercise_at(problem, lattice, 0)
        else:
            choice, extended = _decision(problem, lattice, weights.shape[-1], transforms.legs, final)
            exercise = choice.exercise
            gain = choice.indicator() if plans.probability else choice.gain(extended)
            results[level, :, 1:] = _by_state(gain, weights)
            if level == 1 and not plans.probability:
                results[0, :, 1:] = 2 * choice.unresolved(extended, weights)
        if not plans.probability and not has_states(problem):
            results[level, :, :1] = np.vecdot(exercise.payoff(), weights)
    return results


def evaluate(problem: Problem[FourierModel], plans: Plans, with_coarser: bool = False) -> Array:
    """An error that two step sizes could share by chance, the sums on the lattice, and if asked for the sums on one
    half as fine. Each is (trades, parts), in money of the first date.

    The parts are the vanilla, which is left at 0 where there are states, and then the gain from extending by state.
    """
    results = np.zeros((2 + with_coarser, len(problem), 1 + plans.summed.max()))
    for stack in equal_rows(np.array([plans.lattice.sizes, plans.states, plans.summed])):
        summed = plans.summed[stack[0]]
        points = plans.lattice.sizes[stack[0]] * (summed + _POINTS_A_NODE)
        blocks = min(-(-stack.size * points // _POINTS_A_BLOCK), stack.size)
        known = None
        for rows in np.array_split(stack[np.argsort(plans.law[stack], kind="stable")], blocks):
            block = take(problem, rows), take(plans, rows)
            laws, leaders, numbers = np.unique(plans.law[rows], return_index=True, return_inverse=True)
            if laws.tolist() != known:
                leading = block if laws.size == rows.size else (take(block[0], leaders), take(block[1], leaders))
                known, transforms = laws.tolist(), _Transforms.of(*leading, with_coarser)
            results[:, rows, : 1 + summed] = _block(*block, transforms.for_trades(numbers))
    return results


def vanilla_and_gain(parts: Array) -> Array:
    # Added in turn, so that the padding for other trades' states changes no digit.
    return np.array([parts[:, 0], np.cumsum(parts[:, 1:], axis=1)[:, -1]])
