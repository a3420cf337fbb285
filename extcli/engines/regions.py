"""Decision regions that need no model."""

import numpy as np

from extcli.engines.contract import Contract, Rule
from extcli.engines.outcomes import EXERCISE, EXPIRE, EXTEND, Regions
from extcli.numerics.arrays import Array


def strike_regions(contract: Contract, date: int) -> Regions:
    """The regions at a date where moneyness alone decides: a writer's date, or the last one."""
    outside: Array | int
    if contract.recovery is not None:
        outside, inside = np.where(contract.recovery < 1, EXTEND, EXPIRE), EXERCISE
    elif date == contract.periods - 1:
        outside, inside = EXPIRE, EXERCISE
    elif contract.rule is Rule.IN_THE_MONEY:
        outside, inside = EXPIRE, EXTEND
    else:
        outside, inside = EXTEND, EXERCISE
    call = contract.sign > 0
    actions = np.stack([np.where(call, outside, inside), np.where(call, inside, outside)])
    return Regions(contract.strikes[date][None], actions)


def side_by_side(trades: list[list[Regions]]) -> list[Regions]:
    """Each trade's regions at each date, as one `Regions` a date, padded with empty regions."""
    dates = []
    for regions in zip(*trades, strict=True):
        longest = max(len(one.edges) for one in regions)
        padding = [((0, longest - len(one.edges)), (0, 0)) for one in regions]
        edges = [np.pad(one.edges, pad, constant_values=np.inf) for one, pad in zip(regions, padding, strict=True)]
        actions = [np.pad(one.actions, pad, mode="edge") for one, pad in zip(regions, padding, strict=True)]
        dates.append(Regions(np.hstack(edges), np.hstack(actions)))
    return dates
