"""Rolling one trade back through its schedule on a mesh. Values are in money of today."""

from collections.abc import Iterator
from functools import partial
from itertools import chain

import numpy as np

from extcli.contracts.contract import Contract
from extcli.conventions.periods import SAME_DAY
from extcli.engines.fd.equation import Equation, Grid
from extcli.engines.fd.mesh import Mesh, jump_compensator, jumps_of
from extcli.engines.fd.operators import local_weights
from extcli.engines.fd.stepping import march
from extcli.engines.grids.choice import Choice, net_of_fee
from extcli.engines.grids.exercise import Exercise, exercise_on_grid
from extcli.engines.grids.reach import WORTHLESS
from extcli.engines.problem import Problem
from extcli.engines.schedule import Dividend, EarlyStrike, Interval, schedule_of
from extcli.models.dynamics import PdeModel
from extcli.models.model import Time
from extcli.numerics.arrays import Array
from extcli.numerics.stencil import stencil_of

_ORDER = 4
_LEAST_STEPS = 6
_LEAST_AMERICAN_STEPS = 8
_STILL, _FAVOUR = 1e-14, 1e-9
_DEEPEST = 1e3
"""In spots of today. Exercise that would lose more never binds, and its size would only cost digits."""

StepCounts = list[list[int]]
"""For each interval of each period."""


def step_counts(trade: Problem[PdeModel]) -> StepCounts:
    """On the coarsest mesh: more where jumps, coefficients that vary or early exercise call for them."""

    def count(interval: Interval) -> int:
        coefficients = trade.model.coefficients(interval.start, interval.end, np.atleast_1d(trade.model.state))
        a_year = 0.0 if coefficients.jumps is None else 2 * float(coefficients.jumps.intensity)
        if coefficients.pace is not None:
            a_year += coefficients.pace(trade.market.spot[0])
        if not trade.contract.american:
            return _LEAST_STEPS + int(min((a_year + 0.5) * interval.years, 500))
        # The American scheme also steps through the discounting and the carry.
        a_year += 4 * float(np.abs(trade.rates).max() + np.abs(trade.yields).max())
        return _LEAST_AMERICAN_STEPS + int(min(a_year * interval.years, 500))

    return [[count(interval) for interval in period] for period in schedule_of(trade)]


class Induction:
    def __init__(self, trade: Problem[PdeModel], mesh: Mesh, steps: StepCounts) -> None:
        self.trade = trade
        self.contract, self.model, self.mesh = trade.contract, trade.model, mesh
        self.schedule = schedule_of(trade)
        self.steps = [[count * mesh.level for count in period] for period in steps]
        self.states = mesh.states(trade)
        self._grid = Grid(mesh.nodes, self.states, jumps_of(trade))
        self.expiries, self._options = trade.times[:, 0], dict[int, Array]()
        # Every pillar ends an interval, so both logarithms are linear in time between these ends.
        ends = np.array([[interval.end] for period in self.schedule for interval in period])
        self._times = np.append(0, ends)
        self._log_discounts = np.append(0, -trade.market.rate.at(ends) * ends)
        self._log_scales = np.log(trade.market.spot[0]) + np.append(0, trade.market.forward.log_growth(ends))
        self._log_scales -= jump_compensator(trade) * self._times
        self._log_drifts = np.append(0, np.cumsum(np.diff(self._log_scales) * (1 - mesh.followed())))
        """Of z, by what the nodes do not follow."""
        self._log_scales -= self._log_drifts

    def scale(self, time: Time) -> Array:
        """S / z."""
        return np.exp(np.interp(time, self._times, self._log_scales))

    def discount(self, time: Time) -> Array:
        return np.exp(np.interp(time, self._times, self._log_discounts))

    def spots(self, time: Time) -> Array:
        return self.scale(time) * self.mesh.nodes

    def exercise(self, date: int, contract: Contract | None = None) -> Exercise:
        contract = contract or self.contract
        time = contract.times[date, 0]
        strike_index = self.mesh.index(np.maximum(contract.strikes[date] / self.scale(time), 1e-300))
        spots = self.spots(time)[None]
        return exercise_on_grid(contract, date, spots, strike_index, stencil_of(_ORDER), self.discount(time))

    def stopping(self, date: int) -> Array:
        """What it is worth at a date, whether that is a payoff or an option that goes on."""
        if not self.contract.leaves_an_option(date):
            return self.exercise(date).payoff()
        if date not in self._options:
            option = self.contract.option_of(date)
            later = zip(chain(*self.schedule[date + 1 :]), chain(*self.steps[date + 1 :]), strict=True)
            its_life = [(interval, steps) for interval, steps in later if interval.end < option.times[0, 0] + SAME_DAY]
            self._options[date] = self._rolled(date, its_life, self.exercise(0, option).payoff())
        return self._options[date]

    def at_state(self, values: Array) -> Array:
        """Values at today's state, keeping that axis."""
        if self.states.size == 1:
            return values
        return local_weights(self.states, np.atleast_1d(self.model.state), 5, 0) @ values

    def _at_spots(self, values: Array, time: float, spots: Array) -> Array:
        z = np.maximum(spots / self.scale(time), WORTHLESS * self.mesh.nodes[0])
        return stencil_of(_ORDER).interpolate(values, self.mesh.index(z)[None])

    def _early_exercise(self, strike: EarlyStrike, time: Time) -> Array:
        """In the money of that day."""
        deepest = -_DEEPEST * self.scale(0.0)
        return np.maximum(self.contract.sign * (self.spots(time) - strike.at(time)), deepest)

    def _before_payments(self, interval: Interval, values: Array, pays: bool) -> Array:
        """A dividend changes the spot and not the value: V(S) before it is V(S - amount) after."""
        for event in reversed(interval.payments):
            spots = self.spots(interval.end)
            if isinstance(event, Dividend):
                values = self._at_spots(values, interval.end, event.spot_after(spots))
            elif pays:
                values = values + self.discount(interval.end) * event.paid(spots)
        return values

    def _equation(self, interval: Interval) -> Equation:
        return Equation(self._grid, self.model.coefficients(interval.start, interval.end, self.states), self.spots)

    def through(self, period: int, payoffs: Array, pays: bool = True) -> Array:
        """`payoffs` at the period's end, as values at its start. Unless it `pays`, nothing is earned on the way."""
        return self._rolled(period, list(zip(self.schedule[period], self.steps[period], strict=True)), payoffs, pays)

    def _rolled(self, period: int, intervals: list[tuple[Interval, int]], payoffs: Array, pays: bool = True) -> Array:
        values = np.broadcast_to(payoffs, (len(payoffs), self.states.size, self.mesh.nodes.size))
        for interval, steps in reversed(intervals):
            values = self._before_payments(interval, values, pays)
            if self.contract.american:
                values = self._american_march(period, interval, steps, values, pays)
            else:
                values = march(values, self._equation(interval), interval, steps)
        return values

    def _american_march(self, period: int, interval: Interval, steps: int, values: Array, pays: bool) -> Array:
        # Numba is slow to import, and only early exercise needs it.
        from extcli.engines.fd.american_stepping import Carry, EarlyExercise, march_with_exercise

        start, end, years = interval.start, interval.end, interval.years
        strike = EarlyStrike.of(self.trade, period, interval)
        if pays and interval.ends_in_a_payment:
            values = np.maximum(values, self.discount(end) * self._early_exercise(strike, end))
        if years == 0:
            return np.array(values)
        at_start, at_end = (self.discount(start), self.discount(end)) if pays else (1.0, 1.0)
        drift = float(np.diff(np.interp([start, end], self._times, self._log_drifts))[0] / years)
        carry = Carry(float(np.log(at_start / at_end) / years), drift)
        still = abs(self.scale(end) / self.scale(start) - 1) < _STILL and not strike.escrow
        pays_early = partial(self._early_exercise, strike)
        exercise = EarlyExercise(pays_early, bool(self.contract.sign[0] > 0), bool(still)) if pays else None
        return at_start * march_with_exercise(
            values / at_end, self._equation(interval), interval, steps, carry, exercise, self.mesh.passes
        )

    def decision_dates(self) -> Iterator[tuple[int, Choice, Array, Array]]:
        """Latest first: the date, the choice, the worth of extending, and that worth as the holder believes it."""
        contract = self.contract
        payoff = self.exercise(contract.periods - 1).payoff()
        for date in reversed(range(contract.periods - 1)):
            time = self.expiries[date]
            continuation = self.through(date + 1, payoff)
            if contract.extension.moves_spot:
                continuation = self._at_spots(continuation, time, contract.extension.spot_after(date, self.spots(time)))
            believed = extended = net_of_fee(contract, date, continuation, self.discount(time))
            if contract.leaves_an_option(date):
                # Far out of the money both options are noise, and without a fee the longer one is the better.
                extended += _FAVOUR * contract.strikes[date] * (contract.fees[date] == 0) - self.stopping(date)
            if contract.frozen_boundary:
                believed = np.broadcast_to(self.at_state(extended), extended.shape)
            choice = Choice(contract, date, self.exercise(date), believed)
            yield date, choice, extended, believed
            payoff = self.stopping(date) + choice.gain(extended)

    def today(self, payoffs: Array, pays: bool = True) -> Array:
        """The value now of each payoff at the first date."""
        return self.at_state(self.through(0, payoffs, pays))[:, 0, self.mesh.below]

    def vanillas_and_prices(self) -> Array:
        """Today, at every node: (2, spots)."""
        payoffs = self.stopping(0)
        if self.contract.periods > 1:
            *_, (_, choice, extended, _) = self.decision_dates()
            whole = payoffs + choice.gain(extended)
            payoffs = np.concatenate([np.broadcast_to(payoffs, whole.shape), whole])
        return self.at_state(self.through(0, payoffs))[[0, -1], 0]
