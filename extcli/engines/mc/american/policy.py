"""When to exercise and when to extend, by dynamic programming on the chain. Values are in money of today."""

from dataclasses import dataclass

import numpy as np

from extcli.contracts.contract import Rule
from extcli.engines.mc.american.chain import Chain, Nodes
from extcli.engines.mc.american.dates import Block
from extcli.engines.mc.paths import WORTHLESS
from extcli.engines.problem import Problem
from extcli.engines.schedule import Dividend, EarlyStrike
from extcli.models.dynamics import Coefficients, PdeModel
from extcli.numerics.arrays import Array


@dataclass(frozen=True)
class Stage:
    """A block of dates, with the market over it and the worth of holding on, as tables of (states, spots)."""

    block: Block
    times: Array
    discounts: Array
    rate: float
    growth_rate: float
    coefficients: Coefficients
    strike: EarlyStrike
    holding: list[Array]
    """At the start of each step."""
    before_events: Array
    """At the block's end."""


class StoppingPolicy:
    def __init__(self, trade: Problem[PdeModel], blocks: list[Block], nodes: Nodes) -> None:
        self.trade, self.nodes = trade, nodes
        self._at_start: dict[int, Array] = {}
        """By period."""
        self._chain = Chain(nodes, trade.model.coefficients(0.0, blocks[0].interval.end, nodes.states).jumps)
        self.stages: list[Stage] = []
        values = np.zeros((nodes.states.size, nodes.spots.size))
        for block in reversed(blocks):
            stage, values = self._through(block, values)
            self.stages.insert(0, stage)
            self._at_start[block.period] = stage.holding[0]

    @property
    def value(self) -> float:
        """Of holding on today, by the chain."""
        return float(self.nodes.read(self._at_start[0], self.trade.market.spot, self.trade.model.state).value[0])

    def extension(self, date: int, spots: Array, states: Array) -> tuple[Array, Array]:
        """The worth of extending after its fee, and a margin that is positive where the contract is extended."""
        contract, discount = self.trade.contract, self.trade.discounts[date]
        moved = contract.extension.spot_after(date, spots)
        at_once = self.trade.early_exercise_value(date + 1, self.trade.times[date, 0], moved)

        def worth(at: Array) -> Array:
            holding = self.nodes.read(self._at_start[date + 1], *np.broadcast_arrays(moved, at)).value
            return np.maximum(holding, discount * at_once) - discount * contract.fees[date]

        true, exercise = worth(states), discount * contract.exercise_value(date, spots)
        if contract.rule is not Rule.BEST:
            return true, exercise if contract.rule is Rule.IN_THE_MONEY else -exercise
        believed = worth(self.trade.model.state) if contract.frozen_boundary else true
        return true, believed - np.maximum(exercise, 0)

    def _decided(self, date: int, stop: Array) -> Array:
        """A node takes the share of its cell that is extended, since a writer's payoff jumps there."""
        extended, margin = self.extension(date, self.nodes.spots, self.nodes.states[:, None])
        share = np.clip(0.5 + margin / (np.abs(np.gradient(margin, axis=-1)) + 1e-100), 0, 1)
        return stop + share * (extended - stop)

    def _before_events(self, block: Block, values: Array, discount: float) -> Array:
        contract, spots = self.trade.contract, self.nodes.spots
        if block.interval.decides:
            stop = discount * np.maximum(contract.exercise_value(block.period, spots), 0)
            last = block.period == contract.periods - 1
            values = np.broadcast_to(stop, values.shape) if last else self._decided(block.period, stop)
        for event in reversed(block.interval.payments):
            if isinstance(event, Dividend):
                values = self.nodes.moved(values, np.maximum(event.spot_after(spots), WORTHLESS))
            else:
                values = values + discount * event.paid(spots)
        return values

    def _through(self, block: Block, values: Array) -> tuple[Stage, Array]:
        """From `values` after the block's events: its stage, and the values at its start."""
        market, interval, times = self.trade.market, block.interval, block.times
        discounts = market.rate.discount(times[:, None])[:, 0]
        ends = np.array([[interval.start], [interval.end]])
        rate, dividend = (
            np.diff(curve.accrued(ends)[:, 0])[0] / interval.years for curve in (market.rate, market.dividend)
        )
        coefficients = self.trade.model.coefficients(interval.start, interval.end, self.nodes.states)
        step_back = self._chain.expectation(coefficients, times.mean(), rate - dividend, block.step)
        strike = EarlyStrike.of(self.trade, block.period, interval)

        def exercise(date: int) -> Array:
            return discounts[date] * self.trade.contract.sign * (self.nodes.spots - strike.at(times[date]))

        before_events = self._before_events(block, values, discounts[-1]) if block.ends_in_events else values
        values, holding = np.maximum(before_events, exercise(-1)), []
        for date in reversed(range(times.size - 1)):
            holding.append(step_back(values))
            values = np.maximum(holding[-1], exercise(date))
        stage = Stage(
            block, times, discounts, rate, rate - dividend, coefficients, strike, holding[::-1], before_events
        )
        return stage, values
