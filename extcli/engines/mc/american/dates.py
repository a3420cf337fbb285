"""The dates on which a simulated holder may exercise: close together where waiting for the next one costs most."""

from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from extcli.engines.problem import Problem
from extcli.engines.schedule import Interval, schedule_of
from extcli.models.dynamics import PdeModel
from extcli.numerics.arrays import Array

_LEAST_A_BLOCK = 2
_LEAST_A_LIFE = 32
"""Dates also rebalance the hedge that takes the noise out, so a trade that is never exercised needs some too."""
_FIRST_BLOCKS_CARRY = 5e-4
"""Relative to spot: the most that the first block may earn or cost."""


@dataclass(frozen=True)
class Block:
    """Equal steps over a part of one of the schedule's intervals, from the fraction `low` of it to `high`."""

    period: int
    interval: Interval
    position: int
    """The interval's, in its period."""
    low: float
    high: float
    steps: int = _LEAST_A_BLOCK

    @property
    def years(self) -> float:
        return (self.high - self.low) * self.interval.years

    @property
    def step(self) -> float:
        return self.years / self.steps

    @property
    def times(self) -> Array:
        return self.interval.start + self.interval.years * np.linspace(self.low, self.high, self.steps + 1)

    @property
    def ends_in_events(self) -> bool:
        return self.high == 1 and (self.interval.decides or self.interval.ends_in_a_payment)


def first_blocks(trade: Problem[PdeModel]) -> list[Block]:
    """Blocks halve towards an interval's start, where a spot near the boundary soon reaches it, and towards its end,
    where the boundary moves fast."""
    spot, life = trade.market.spot[0], trade.times[-1, 0]
    carry = np.max(np.abs(trade.rates) * trade.contract.strikes / spot + np.abs(trade.yields))
    blocks = []
    for period, intervals in enumerate(schedule_of(trade)):
        for position, interval in enumerate(intervals):
            # Later on the paths are spread out, and few of them start near the boundary.
            halvings = np.log2(1 + carry * interval.years / _FIRST_BLOCKS_CARRY) - 4 * (interval.start > 0)
            edges = [0.0, *0.5 ** np.arange(int(np.clip(halvings, 2, 16)), 0, -1), 0.75, 0.875, 1.0]
            for low, high in pairwise(edges):
                steps = max(int(np.ceil(_LEAST_A_LIFE * (high - low) * interval.years / life)), _LEAST_A_BLOCK)
                blocks.append(Block(period, interval, position, low, high, steps))
    return blocks


def refined(blocks: list[Block], waiting_costs: Array, wanted: float, most_steps: float) -> list[Block]:
    """With the steps that bring the sum of the blocks' `waiting_costs` down to `wanted`, or as near as `most_steps` do.

    A block's cost is a / steps, so the sum is least with steps in proportion to sqrt(a).
    """
    roots = np.sqrt(waiting_costs * [block.steps for block in blocks])
    if not roots.any():
        return blocks
    counts = np.ceil(roots * min(roots.sum() / wanted, most_steps / roots.sum()))
    return [replace(block, steps=max(block.steps, int(count))) for block, count in zip(blocks, counts, strict=True)]


def on_schedule_of(trade: Problem[PdeModel], blocks: list[Block]) -> list[Block]:
    """The same blocks for a bumped trade, whose dates may have moved."""
    schedule = schedule_of(trade)
    return [replace(block, interval=schedule[block.period][block.position]) for block in blocks]
