"""Choosing a first plan from the model, and refining it until each trade meets its target."""

from dataclasses import dataclass, replace

import numpy as np

from extcli.engines.dynamics import Transformable
from extcli.engines.fft.expectation import Plan, evaluate
from extcli.engines.fft.final_option import log_strikes
from extcli.engines.fft.lattice import MOST_NODES, Lattice, resolving_step, span, value_power
from extcli.engines.grid_choice import spot_moves
from extcli.engines.problem import Problem
from extcli.numerics.arrays import Array

_FIRST_SPACING = 0.32
_ROUNDING = 1e-13
_MOST_POINTS = 2**21
_MOST_STATES = 600


@dataclass(frozen=True)
class Converged:
    results: Array
    """The vanilla, the gain and their error: (3, trades)."""
    plan: Plan
    tail: float
    spacing: float

    def plan_for(self, problem: Problem[Transformable]) -> Plan:
        """The last plan for a slightly different model: the same lattice, and as many states, moved with their law."""
        count = self.plan.states.size
        states, widths = _states(problem, self.plan.power, self.tail, self.spacing, count if count > 1 else None)
        return replace(self.plan, states=states, widths=widths)


def _largest_payoff(problem: Problem[Transformable]) -> Array:
    """Bounds a payoff divided by exp(power * x), in money of the first date."""
    contract, discounts = problem.contract, problem.market.discounts
    amounts = np.where(contract.sign > 0, problem.market.forwards, contract.strikes) * discounts
    premium = contract.fees[:1].sum(axis=0) * (np.asarray(contract.outer_sign) < 0)
    return amounts.max(axis=0) / discounts[0] + premium


def _states(
    problem: Problem[Transformable], power: float, tail: float, spacing: float, count: int | None = None
) -> tuple[Array, Array]:
    if problem.contract.periods == 1:
        return np.atleast_1d(problem.model.state), np.ones(1)
    return problem.model.state_nodes(power, tail, spacing, count)


def _first_plan(problem: Problem[Transformable], log_tail: float, tail: float, probability: bool) -> Plan:
    contract, values = problem.contract, value_power(problem)
    # An indicator and a put on a call are bounded as they are, and unbounded once divided by exp(x).
    power = 0.0 if probability or np.min(contract.outer_sign) < 0 else values
    states, widths = _states(problem, power, tail, _FIRST_SPACING)
    step = resolving_step(problem)
    if states.size == 1:
        # With no state to condition on, more accuracy than was asked for is nearly free.
        step, log_tail = step / 1.25, log_tail + 5
    low, high = first_span = span(problem, {values, power}, log_tail, contract.periods - 1)
    if contract.periods > 1:
        first_span = span(problem, {power}, log_tail, 0)
        down, up = spot_moves(contract, problem.market.forwards)
        slide = float(np.ptp(log_strikes(problem))) if contract.periods == 2 and len(problem) > 1 else 0.0
        low, high = low + down - slide, high + up + slide
    return Plan(Lattice.covering(low, high, step, values), first_span, probability, power, states, widths)


def converge(problem: Problem[Transformable], targets: Array, probability: bool = False) -> Converged:
    bound = np.ones(len(problem)) if probability else _largest_payoff(problem)
    log_tail = float(np.clip(np.ceil(np.log(20 * np.max(bound / targets))), 15, 60))
    floor = (2 * np.exp(-log_tail) + _ROUNDING) * bound
    # The states' tails carry only the gain's excess over the lowest state's, a small part of the payoff.
    tail, spacing = float(np.sqrt(2 * (log_tail - 2.5))), _FIRST_SPACING
    plan = _first_plan(problem, log_tail, tail, probability)
    results, rows = np.empty((3, len(problem))), np.arange(len(problem))
    spot_errors = None
    while True:
        sums = evaluate(problem if rows.size == len(problem) else problem.among(rows), plan, spot_errors is None)
        if spot_errors is not None:
            sums = replace(sums, spot_error=np.maximum(sums.spot_error, spot_errors))
        results[:, rows] = sums.vanilla, sums.gain, sums.spot_error + sums.state_error + floor[rows]
        missed = results[2, rows] > targets[rows]
        rows, states, size = rows[missed], plan.states.size, plan.lattice.size
        finer_spots = size < MOST_NODES and np.any(sums.spot_error[missed] > 0.4 * targets[rows])
        finer_states = states < _MOST_STATES and np.any(sums.state_error[missed] > 0.4 * targets[rows])
        if not (finer_spots or finer_states) or 2 * states * size > _MOST_POINTS:
            return Converged(results, plan, tail, spacing)
        # More states alone leave the lattice's error as it was.
        spot_errors = None if finer_spots else sums.spot_error[missed]
        if finer_spots:
            plan = replace(plan, lattice=plan.lattice.scaled(2))
        if finer_states:
            spacing /= 1.7
            nodes, widths = _states(problem, plan.power, tail, spacing)
            plan = replace(plan, states=nodes, widths=widths)
