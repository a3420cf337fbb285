"""Expectations at the first date, conditioned on the volatility state and refined until they meet a tolerance."""

from dataclasses import dataclass, replace

import numpy as np

from extcli.engines.dynamics import Transformable
from extcli.engines.fft.induction import exercise_at, period_transforms, roll_back
from extcli.engines.fft.lattice import MOST_NODES, Lattice, resolving_step, span, value_power
from extcli.engines.problem import Problem
from extcli.numerics.arrays import Array

_FIRST_SPACING = 0.45
_ROUNDING = 1e-13
_MOST_POINTS = 2**21
_MOST_STATES = 600
_POINTS_IN_CACHE = 2**16
_HIGH_BAND = np.pi * np.linspace(0.8, 1, 5)


@dataclass(frozen=True)
class Plan:
    """How finely to work. Equal plans give results that are smooth in the trade's terms."""

    lattice: Lattice
    probability: bool
    """Find the chance of extension in place of the price."""
    power: float
    """Tilts the measure in which the first date's expectation is taken."""
    log_tail: float
    spacing: float = _FIRST_SPACING
    states: int | None = None


@dataclass(frozen=True)
class Sums:
    """For each trade, relative to the first discount factor."""

    vanilla: Array
    gain: Array
    spot_error: Array
    state_error: Array


def largest_payoff(problem: Problem[Transformable]) -> Array:
    """Bounds a payoff divided by exp(power * x), in money of the first date."""
    contract, market = problem.contract, problem.market
    amounts = np.where(contract.sign > 0, market.forwards, contract.strikes) * market.discounts
    premium = contract.fees[:1].sum(axis=0) * (np.asarray(contract.outer_sign) < 0)
    return amounts.max(axis=0) / market.discounts[0] + premium


def first_plan(problem: Problem[Transformable], targets: Array, probability: bool) -> Plan:
    values = value_power(problem)
    # An indicator and a put on a call are bounded as they are, and unbounded once divided by exp(x).
    power = 0.0 if probability or np.min(problem.contract.outer_sign) < 0 else values
    bound = 1.0 if probability else largest_payoff(problem)
    log_tail = float(np.clip(np.ceil(np.log(100 * np.max(bound / targets))), 15, 60))
    step = resolving_step(problem)
    if problem.contract.periods == 1 or problem.model.state_nodes(power, 5.0, 1.0, None)[0].size == 1:
        # With no state to condition on, more accuracy than was asked for is nearly free.
        step, log_tail = step / 1.5, log_tail + 5
    return Plan(Lattice.covering(*span(problem, {values, power}, log_tail), step, values), probability, power, log_tail)


def state_nodes(problem: Problem[Transformable], plan: Plan) -> tuple[Array, Array]:
    if problem.contract.periods == 1:
        return np.atleast_1d(problem.model.state), np.ones(1)
    return problem.model.state_nodes(plan.power, np.sqrt(2 * (plan.log_tail - 4)), plan.spacing, plan.states)


def evaluate(problem: Problem[Transformable], plan: Plan, with_error: bool = True) -> Sums:
    """The trades share one model, so the transforms are computed once for them all, and for both step sizes."""
    model, lattice = problem.model, plan.lattice
    nodes, widths = state_nodes(problem, plan)
    z = plan.power + 1j * lattice.frequencies
    laws = np.exp(model.log_transform(0, 0, z, model.state))[None]
    if nodes.size > 1:
        laws = np.concatenate([laws, widths[1:, None] * model.joint_transform(z, nodes[1:])])
    transforms = period_transforms(problem, lattice, nodes)
    frozen = None
    if problem.contract.frozen_boundary:
        frozen = period_transforms(problem, lattice, np.atleast_1d(model.state))[0]

    def on(grid: Lattice) -> list[Array]:
        weights = grid.probabilities(laws)
        if not plan.probability and plan.power != grid.power:
            weights = weights * grid.growth
        block = max(_POINTS_IN_CACHE // weights.size, 1)
        blocks = [np.arange(start, min(start + block, len(problem))) for start in range(0, len(problem), block)]
        parts = [_first_date(problem.among(rows), plan, grid, weights, transforms, frozen) for rows in blocks]
        return [np.concatenate(blocks_of_one) for blocks_of_one in zip(*parts, strict=True)]

    vanilla, by_state, spot_error = on(lattice)
    gain = by_state.sum(axis=1)
    if with_error:
        coarse_vanilla, coarse_by_state, _ = on(lattice.scaled(0.5))
        spot_error += np.abs(vanilla - coarse_vanilla) + np.abs(gain - coarse_by_state.sum(axis=1))
    # The trapezoid's error is the summand's content at twice the highest frequency that the nodes resolve. A kink in
    # the state is the slowest case, and leaves there under a fifth of the content just below that frequency.
    band = np.abs(by_state[:, 1:] @ np.exp(1j * np.outer(np.arange(nodes.size - 1), _HIGH_BAND)))
    return Sums(vanilla, gain, spot_error, band.max(axis=1) / 2)


def _first_date(
    problem: Problem[Transformable],
    plan: Plan,
    lattice: Lattice,
    weights: Array,
    transforms: list[Array],
    frozen: Array | None,
) -> tuple[Array, Array, Array]:
    """The vanilla, each state's part of the gain, and an error that two step sizes could share by chance.

    The lowest state's gain is weighed with the whole law and the others add only their excess over it, so the mass
    that a variance piles up at zero needs no nodes of its own.
    """
    none = np.zeros(len(problem))
    if problem.contract.periods == 1:
        return exercise_at(problem, lattice, 0).payoff()[:, 0] @ weights[0], none[:, None], none.copy()
    *_, (choice, extended) = roll_back(problem, lattice, transforms, frozen)
    gain = choice.indicator() if plan.probability else choice.gain(extended)
    by_state = np.einsum("tsn,sn->ts", gain, weights)
    by_state[:, 1:] -= gain[:, 0] @ weights[1:].T
    if plan.probability:
        return none, by_state, none.copy()
    masses = np.abs(np.vstack([weights[0] - weights[1:].sum(axis=0), weights[1:]]))
    return choice.exercise.payoff()[:, 0] @ weights[0], by_state, 2 * choice.unresolved(extended, masses)


def converge(problem: Problem[Transformable], targets: Array, probability: bool = False) -> tuple[Array, Plan]:
    """The vanilla, the gain and their error, (3, trades), with the last plan used."""
    plan = first_plan(problem, targets, probability)
    truncation = (2 * np.exp(-plan.log_tail) + _ROUNDING) * (
        np.ones(len(problem)) if probability else largest_payoff(problem)
    )
    results, rows = np.empty((3, len(problem))), np.arange(len(problem))
    while True:
        sums = evaluate(problem.among(rows), plan)
        results[:, rows] = sums.vanilla, sums.gain, sums.spot_error + sums.state_error + truncation[rows]
        missed = results[2, rows] > targets[rows]
        rows, states = rows[missed], state_nodes(problem, plan)[0].size
        finer_spots = np.any(sums.spot_error[missed] > 0.4 * targets[rows]) and plan.lattice.size < MOST_NODES
        finer_states = np.any(sums.state_error[missed] > 0.4 * targets[rows]) and states < _MOST_STATES
        if not (finer_spots or finer_states) or 2 * states * plan.lattice.size > _MOST_POINTS:
            return results, replace(plan, states=states if states > 1 else None)
        if finer_spots:
            plan = replace(plan, lattice=plan.lattice.scaled(2))
        if finer_states:
            plan = replace(plan, spacing=plan.spacing / 1.7)
