"""One batch of paths that follow a stopping policy, and earn what the model's own simulation pays them."""

import numpy as np

from extcli.engines.mc.american.policy import Stage, StoppingPolicy
from extcli.engines.mc.paths import WORTHLESS, spots_after
from extcli.engines.problem import Problem
from extcli.engines.schedule import Dividend
from extcli.models.dynamics import SimulatedModel, Span
from extcli.numerics.arrays import Array


class StoppedPaths:
    """The arrays hold the paths that are still simulated, whose numbers in the batch are `_numbers`."""

    def __init__(
        self, trade: Problem[SimulatedModel], policy: StoppingPolicy, random: np.random.Generator, count: int
    ) -> None:
        self._trade, self._policy, self._random = trade, policy, random
        self._spots = np.full(count, trade.market.spot[0])
        self._states = np.full(count, trade.model.state)
        self._alive = np.ones(count, bool)
        self._numbers = np.arange(count)
        self._hedges = np.zeros((0, count))
        self.earned = np.zeros(count)
        self.controls = np.zeros((0, count))
        """What each hedge gained: martingales, so their means are zero."""
        self.waiting_costs: list[float] = []
        """By block: the sum, over the paths exercised in it, of the carry over one step."""
        self.unresolved_cost = 0.0
        """The sum, over the paths exercised early, of what a boundary that is wrong by one cell could lose."""

    def _carry(self, stage: Stage, index: int, spots: Array) -> Array:
        """What putting off exercise costs a year, in money of today: minus the drift of its discounted value."""
        contract, drift = self._trade.contract, stage.coefficients.drift
        growth = stage.growth_rate + (0.0 if drift is None else drift(stage.times[index], spots))
        strike = stage.strike.at(stage.times[index])
        gain = growth * spots + stage.growth_rate * (stage.strike.quoted - strike)
        return stage.discounts[index] * contract.sign * (stage.rate * (spots - strike) - gain)

    def _exercise_values(self, stage: Stage, index: int) -> Array:
        discount = stage.discounts[index]
        return discount * self._trade.contract.sign * (self._spots - stage.strike.at(stage.times[index]))

    def _stop(self, rows: Array, paid: Array, carry: Array, waited: float) -> None:
        self.earned[self._numbers[rows]] += paid
        self.waiting_costs[-1] += waited * np.maximum(carry, 0).sum()
        self._alive[rows] = False

    def _unresolved_time(self, stage: Stage, spots: Array) -> Array:
        """At a distance d from the boundary, waiting is worth the carry over d^2 / variance years. A drift ends that
        growth at variance / drift^2 years, and so does the trade's end."""
        model, life = self._trade.model, self._trade.times[-1, 0]
        variance = model.total_vol(life) ** 2 / life if model.stochastic_vol else stage.coefficients.variance[0]
        longest = min(variance / (stage.growth_rate**2 + 1e-100), life)
        return np.minimum(self._policy.nodes.log_spacing(spots) ** 2 / (variance + 1e-100), longest)

    def _exercise_early(self, stage: Stage, index: int, holding: Array, waited: float) -> None:
        """Never where waiting costs nothing: there the two values can differ by less than the chain's error."""
        values = self._exercise_values(stage, index)
        rows = np.flatnonzero((values > holding) & self._alive)
        carry = self._carry(stage, index, self._spots[rows])
        costly = (carry > 0) | (self._trade.contract.payments is not None)
        rows, carry = rows[costly], carry[costly]
        self._stop(rows, values[rows], carry, waited)
        self.unresolved_cost += np.abs(carry) @ self._unresolved_time(stage, self._spots[rows])

    def _advance(self, stage: Stage, index: int, substeps: int, by_spot: Array, by_state: Array | None) -> None:
        log_growth = stage.growth_rate * stage.block.step
        span = Span(stage.times[index], stage.times[index + 1], substeps, log_growth)
        move = self._trade.model.simulate(self._random, span, self._spots, self._states)
        self._spots = np.maximum(spots_after(move, self._random.standard_normal(self._spots.size)), WORTHLESS)
        self._states = move.state
        # The model does not say which of its controls move the spot and which the state. The regression finds out.
        by_spot = by_spot * self._alive
        gains = [by_spot * shock for shock in ((self._spots - move.forward) * np.exp(-log_growth), *move.controls)]
        if by_state is not None:
            by_state = by_state * self._alive
            gains += [by_state * shock for shock in move.controls]
        if not self.controls.size:
            self._hedges, self.controls = np.zeros((2, len(gains), self._spots.size))
        for hedge, gain in zip(self._hedges, gains, strict=True):
            hedge += gain

    def _stop_at_end(self, stage: Stage, stops: Array, paid: Array) -> None:
        rows = np.flatnonzero(stops & self._alive)
        carry = self._carry(stage, -1, self._spots[rows]) * (paid[rows] > 0)
        self._stop(rows, paid[rows], carry, stage.block.step)

    def _meet_events(self, stage: Stage) -> None:
        contract, date, discount = self._trade.contract, stage.block.period, stage.discounts[-1]
        interval = stage.block.interval
        if interval.ends_in_a_payment:
            holding = self._policy.nodes.read(stage.before_events, self._spots, self._states).value
            values = self._exercise_values(stage, -1)
            self._stop_at_end(stage, values > holding, values)
        for event in interval.payments:
            if isinstance(event, Dividend):
                self._spots = np.maximum(event.spot_after(self._spots), WORTHLESS)
            else:
                self.earned[self._numbers] += self._alive * discount * event.paid(self._spots)
        if not interval.decides:
            return
        values = discount * contract.exercise_value(date, self._spots)
        if date == contract.periods - 1:
            self._stop_at_end(stage, self._alive, np.maximum(values, 0))
            return
        extended, margin = self._policy.extension(date, self._spots, self._states)
        self._stop_at_end(stage, margin <= 0, np.maximum(values, 0))
        # An extension that the rule imposes can be forestalled by exercise a moment before.
        self._stop_at_end(stage, values > extended, values)
        self.earned[self._numbers] -= self._alive * discount * contract.fees[date]
        self._spots = contract.extension.spot_after(date, self._spots)

    def _keep(self, kept: Array) -> None:
        self.controls[:, self._numbers[~kept]] = self._hedges[:, ~kept]
        self._hedges = self._hedges.compress(kept, axis=1)
        self._spots, self._states, self._alive, self._numbers = (
            array[kept] for array in (self._spots, self._states, self._alive, self._numbers)
        )

    def run(self, substeps: list[int], in_step: bool) -> None:
        """Exercise today is left to the caller. `in_step` goes on drawing for the paths that have stopped, so that
        bumped trades give every path the same numbers."""
        waited = 0.0
        for stage, count in zip(self._policy.stages, substeps, strict=True):
            self.waiting_costs.append(0.0)
            for index, table in enumerate(stage.holding):
                if not in_step and np.count_nonzero(self._alive) < 0.85 * self._alive.size:
                    self._keep(self._alive)
                if not self._alive.size:
                    break
                holding, by_spot, by_state = self._policy.nodes.read(table, self._spots, self._states)
                if stage.times[index] > 0:
                    self._exercise_early(stage, index, holding, waited)
                self._advance(stage, index, count, by_spot, by_state)
                waited = stage.block.step
            if stage.block.ends_in_events:
                self._meet_events(stage)
                waited = 0.0
        self._keep(self._alive)
