"""Decision regions: those that need no model, and reading and joining any."""

from collections.abc import Iterator

import numpy as np

from extcli.contracts.contract import EXTEND, Contract
from extcli.engines.outcomes import Regions
from extcli.numerics.arrays import Array


def strike_regions(contract: Contract, date: int) -> Regions:
    """The regions at a date where moneyness alone decides: a writer's date, or the last one."""
    outside, inside = contract.actions_by_moneyness(date)
    call = contract.sign > 0
    actions = np.stack([np.where(call, outside, inside), np.where(call, inside, outside)])
    return Regions(contract.strikes[date][None], actions)


def stretches(regions: Regions) -> Iterator[tuple[Array, Array, Array, Array]]:
    """From low spot to high, without the empty regions and with equal neighbours merged.

    Each item has the trades on which a stretch starts, and for those its start, the action before it (-1 at the
    first) and its own.
    """
    count = regions.edges.shape[1]
    lower = np.vstack([np.zeros(count), regions.edges])
    upper = np.vstack([regions.edges, np.full(count, np.inf)])
    previous = np.full(count, -1)
    for start, end, action in zip(lower, upper, np.broadcast_to(regions.actions, lower.shape), strict=True):
        if (rows := np.flatnonzero((end > start) & (action != previous))).size:
            yield rows, start[rows], previous[rows], action[rows]
            previous[rows] = action[rows]


def is_critical(before: Array, after: Array) -> Array:
    """Whether extension starts or stops between two stretches."""
    return (before >= 0) & ((before == EXTEND) | (after == EXTEND))


def edge_gap(coarse: Regions, fine: Regions) -> float:
    """The largest relative change in one trade's edges between two grids, or 1 where they find other regions."""
    if not np.array_equal(coarse.actions, fine.actions):
        return 1.0
    # Edges that are equal may be 0 or infinite. One that is no number must not pass for agreement.
    apart = coarse.edges != fine.edges
    return float(np.nan_to_num(np.abs(coarse.edges[apart] / fine.edges[apart] - 1), nan=1.0).max(initial=0))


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
