"""Rolling one trade back through its periods on a mesh. Values are in money of today."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from extcli.engines.fd.mesh import Mesh, jump_compensator
from extcli.engines.fd.operators import local_weights
from extcli.engines.fd.stepping import Stepper
from extcli.engines.grid_choice import Choice, net_of_fee
from extcli.engines.grid_exercise import Exercise, exercise_on_grid
from extcli.engines.problem import Problem
from extcli.models.dynamics import Diffusing
from extcli.numerics.arrays import Array
from extcli.numerics.stencil import stencil_of

_ORDER = 4
_STATE_INTERVALS = 10
_LEAST_STEPS = 6


def step_counts(problem: Problem[Diffusing]) -> list[int]:
    """Time steps in each period on the coarsest mesh: more where jumps, reversion or early exercise call for them."""
    coefficients = problem.model.coefficients(0, np.atleast_1d(problem.model.state))
    a_year = 0.0 if coefficients.jumps is None else 2 * float(coefficients.jumps.intensity)
    if coefficients.reversion is not None:
        speed, level = coefficients.reversion
        a_year += speed * max(level, problem.market.spot[0])
    least = _LEAST_STEPS * (2 if problem.contract.american else 1)
    return [least + int(min((a_year + 0.5) * duration, 500)) for duration in problem.market.durations[:, 0]]


class Induction:
    def __init__(self, problem: Problem[Diffusing], mesh: Mesh, steps: list[int]) -> None:
        self.contract, self.model, self.mesh = problem.contract, problem.model, mesh
        self.steps = [count * mesh.level for count in steps]
        self.states = self.model.state_grid(_STATE_INTERVALS * mesh.level)
        market = problem.market
        self.times = np.append(0, market.times)
        self.log_discounts = np.append(0, -market.rates * market.times)
        self.log_scales = np.log(market.spot[0]) + np.append(0, market.log_growths)
        self.log_scales -= jump_compensator(problem) * self.times

    def _between_dates(self, logs: Array, period: int, back: float) -> float:
        share = back / (self.times[period + 1] - self.times[period]) if back else 0.0
        return float(np.exp(logs[period + 1] + share * (logs[period] - logs[period + 1])))

    def scale(self, period: int, back: float = 0.0) -> float:
        """S / z, `back` years before the period's end."""
        return self._between_dates(self.log_scales, period, back)

    def discount(self, period: int, back: float = 0.0) -> float:
        return self._between_dates(self.log_discounts, period, back)

    def exercise(self, date: int) -> Exercise:
        scale, mesh = self.scale(date), self.mesh
        strike_index = mesh.index(self.contract.strikes[date] / scale)
        spots = scale * mesh.nodes[None]
        return exercise_on_grid(self.contract, date, spots, strike_index, stencil_of(_ORDER), self.discount(date))

    def at_state(self, values: Array) -> Array:
        """Values at today's state, keeping that axis."""
        if self.states.size == 1:
            return values
        return local_weights(self.states, np.atleast_1d(self.model.state), 5, 0) @ values

    def through(self, period: int, payoffs: Array, early_exercise: bool = True) -> Array:
        """`payoffs` at the period's end, as values at its start."""
        values = np.broadcast_to(payoffs, (len(payoffs), self.states.size, self.mesh.nodes.size))
        duration, steps = self.times[period + 1] - self.times[period], self.steps[period]

        def floor(back: float) -> Array:
            spots = self.scale(period, back) * self.mesh.nodes
            return self.discount(period, back) * self.contract.exercise_value(period, spots)

        stepper = Stepper(self.model.coefficients(period, self.states), self.mesh.nodes, self.states, duration / steps)
        american = self.contract.american and early_exercise
        return stepper.march(values, steps, partial(self.scale, period), floor if american else None)

    def decision_dates(self) -> Iterator[tuple[int, Choice, Array, Array]]:
        """Latest first: the date, the choice, the worth of extending, and that worth as the holder believes it."""
        contract = self.contract
        payoff = self.exercise(contract.periods - 1).payoff()
        for date in reversed(range(contract.periods - 1)):
            continuation = self.through(date + 1, payoff)
            if contract.moves_spot:
                moved = contract.spot_after_extension(date, self.scale(date) * self.mesh.nodes) / self.scale(date)
                continuation = stencil_of(_ORDER).interpolate(continuation, self.mesh.index(moved)[None])
            believed = extended = net_of_fee(contract, date, continuation, self.discount(date))
            if contract.frozen_boundary:
                believed = np.broadcast_to(self.at_state(extended), extended.shape)
            exercise = self.exercise(date)
            choice = Choice(contract, date, exercise, believed)
            yield date, choice, extended, believed
            payoff = exercise.payoff() + choice.gain(extended)

    def today(self, payoffs: Array, early_exercise: bool = True) -> Array:
        """The value now of each payoff at the first date."""
        return self.at_state(self.through(0, payoffs, early_exercise))[:, 0, self.mesh.below]

    def vanilla_and_price(self) -> Array:
        payoff = self.exercise(0).payoff()
        if self.contract.periods == 1:
            return self.today(payoff).repeat(2)
        *_, (_, choice, extended, _) = self.decision_dates()
        whole = payoff + choice.gain(extended)
        return self.today(np.concatenate([np.broadcast_to(payoff, whole.shape), whole]))
