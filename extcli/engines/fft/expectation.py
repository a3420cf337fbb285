"""Expectations at the first date, conditioned on the volatility state, for many trades in one array."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import cast

import numpy as np

from extcli.engines.fft.final_option import FinalOption
from extcli.engines.fft.induction import ORDER, Legs, Stage, exercise_at, period_legs, roll_back
from extcli.engines.fft.lattice import Lattice
from extcli.engines.fft.planning import Plans, has_states
from extcli.engines.fft.transforms import first_laws, move_transform
from extcli.engines.grids.choice import Choice, net_of_fee
from extcli.engines.problem import Problem
from extcli.models.dynamics import FourierModel, JointLaw
from extcli.numerics.arrays import Array, equal_rows, take

_POINTS_A_BLOCK = 2**19
_POINTS_A_NODE = 3
"""What a trade's spots and exercise values weigh in a block, beside a point for each state."""


@dataclass(frozen=True)
class Transforms:
    """What trades of one law share. Arrays are (laws, states, nodes or frequencies)."""

    weights: list[Array]
    """Of the nodes at the first date: on the lattice, and on one half as fine if that is wanted."""
    final: Array | None
    legs: dict[int, Legs]
    states: Array
    first_laws: Array
    """Prices do not read these two, so they stay by law."""

    @classmethod
    def of(cls, problem: Problem[FourierModel], plans: Plans, with_coarser: bool) -> "Transforms":
        model, lattice, times = problem.model, plans.lattice, problem.times
        today = np.broadcast_to(model.state, len(problem))[:, None]
        states, widths = first_states(model, times[0], plans)
        laws = first_laws(model, times[0], lattice, plans.tilt, states, widths)
        weights = [one.inverse(laws, node_factors(one, plans)) for one in _levels(lattice, with_coarser)]
        starts = np.hstack([states, today]) if problem.contract.frozen_boundary else states
        if plans.summation is None:
            return cls(weights, None, period_legs(problem, lattice, starts), states, laws)
        z = plans.summation.damping[:, None] + 1j * lattice.frequencies
        return cls(weights, move_transform(model, times[0], times[1], z, starts), {}, states, laws)

    def for_trades(self, laws: Array) -> "Transforms":
        legs = {period: [(one, by_trade(move, laws)) for one, move in legs] for period, legs in self.legs.items()}
        final = None if self.final is None else by_trade(self.final, laws)
        return replace(self, weights=[by_trade(one, laws) for one in self.weights], final=final, legs=legs)


def by_trade(by_law: Array, laws: Array) -> Array:
    """`laws` ascend. One law needs no copies, and neither does one for each trade."""
    return by_law if laws[-1] in (0, laws.size - 1) else by_law[laws]


def _levels(lattice: Lattice, with_coarser: bool) -> list[Lattice]:
    return [lattice, lattice.scaled(0.5)] if with_coarser else [lattice]


def first_states(model: FourierModel, time: Array, plans: Plans) -> tuple[Array, Array]:
    """Those that are summed at the first date, and their widths: each (trades, states)."""
    if not plans.with_states:
        today = np.broadcast_to(model.state, time.size)[:, None]
        return today, np.ones_like(today)
    rule = cast(JointLaw, model).state_nodes(time, plans.tilt, plans.state_tail, int(plans.states[0]))
    states, widths = (np.ascontiguousarray(part[: plans.summed[0]].T) for part in rule)
    return states, widths


def node_factors(lattice: Lattice, plans: Plans) -> Array:
    """What turns the first law into the weights of the values, on the nodes that have any: (trades, 1, nodes). Each
    trade's end at its own highest node, so that none depends on its neighbours."""
    ends = lattice.sizes
    if plans.summation is not None:
        ends = np.minimum(lattice.origin + plans.summation.highest / lattice.step + 2, ends).astype(int)
    factors = 1.0 * (np.arange(min(ends.max() + ORDER, lattice.size)) < ends[:, None])
    if not plans.probability and (untilted := plans.tilt != lattice.power).any():
        factors[untilted] *= lattice.growth[untilted, : factors.shape[-1]]
    return factors[:, None]


def final_stage(problem: Problem[FourierModel], lattice: Lattice, part: Lattice, final: FinalOption) -> Stage:
    extended = net_of_fee(problem.contract, 0, final.values(lattice, part), part.unit)
    return Stage(problem.contract, 0, exercise_at(problem, part, 0), extended)


def _decision(
    problem: Problem[FourierModel], lattice: Lattice, size: int, legs: dict[int, Legs], final: FinalOption | None
) -> tuple[Choice, Array]:
    if final is None:
        *_, stage = roll_back(problem, lattice, legs)
    else:
        stage = final_stage(problem, lattice, lattice.part(size), final)
    if not problem.contract.frozen_boundary:
        return stage.choice, stage.extended
    # The last state is today's, which the holder decides by.
    true, believed = stage.extended[:, :-1], stage.extended[:, -1:]
    return replace(stage, extended=np.broadcast_to(believed, true.shape)).choice, true


def _by_state(gain: Array, weights: Array) -> Array:
    """The lowest state's gain over the whole law, and then what each other state adds to that, which fades away
    towards both ends."""
    sums, of_lowest = np.vecdot(gain, weights), np.vecdot(gain[:, :1], weights[:, 1:])
    sums[:, 1:] -= of_lowest
    sums[:, 0] += of_lowest.sum(axis=1)
    return sums


def _block(problem: Problem[FourierModel], plans: Plans, transforms: Transforms) -> Array:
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


def _shapes(plans: Plans) -> Array:
    return np.array([plans.lattice.sizes, plans.states, plans.summed])


def blocks_of(plans: Plans) -> Iterator[Array]:
    """Trades whose arrays have one shape, in the order of their laws."""
    for stack in equal_rows(_shapes(plans)):
        points = plans.lattice.sizes[stack[0]] * (plans.summed[stack[0]] + _POINTS_A_NODE)
        blocks = min(-(-stack.size * points // _POINTS_A_BLOCK), stack.size)
        yield from np.array_split(stack[np.argsort(plans.law[stack], kind="stable")], blocks)


def evaluate(problem: Problem[FourierModel], plans: Plans, with_coarser: bool = False) -> Array:
    """An error that two step sizes could share by chance, the sums on the lattice, and if asked for the sums on one
    half as fine. Each is (trades, parts), in money of the first date.

    The parts are the vanilla, which is left at 0 where there are states, and then the gain from extending by state.
    """
    results = np.zeros((2 + with_coarser, len(problem), 1 + plans.summed.max()))
    known = None
    for rows in blocks_of(plans):
        block = take(problem, rows), take(plans, rows)
        laws, leaders, numbers = np.unique(plans.law[rows], return_index=True, return_inverse=True)
        if (wanted := (laws.tolist(), _shapes(block[1])[:, 0].tolist())) != known:
            leading = block if laws.size == rows.size else (take(block[0], leaders), take(block[1], leaders))
            known, transforms = wanted, Transforms.of(*leading, with_coarser)
        results[:, rows, : 1 + plans.summed[rows[0]]] = _block(*block, transforms.for_trades(numbers))
    return results


def vanilla_and_gain(parts: Array) -> Array:
    # Added in turn, so that the padding for other trades' states changes no digit.
    return np.array([parts[:, 0], np.cumsum(parts[:, 1:], axis=1)[:, -1]])
