"""How far a grid must reach beyond the model's own range, since extensions and dividends move the spot too."""

from typing import Any

import numpy as np

from extcli.engines.problem import Problem
from extcli.numerics.arrays import Array

WORTHLESS = float(np.exp(-20))
"""The share of its forward that stands for a spot of zero, which a grid in the log spot cannot hold."""


def moves_by_trade(problem: Problem[Any]) -> tuple[Array, Array]:
    """How far down and up in log spot the extensions themselves can move the asset."""
    contract, none = problem.contract, np.zeros(len(problem))
    proceeds = none if contract.extension.proceeds is None else contract.extension.proceeds.sum(axis=0)
    return none + np.log(contract.extension.spot_fraction_after_payout), np.log1p(
        proceeds / problem.forwards.min(axis=0)
    )


def extension_moves(problem: Problem[Any]) -> tuple[float, float]:
    """The farthest of those."""
    down, up = moves_by_trade(problem)
    return float(down.min()), float(up.max())


def lowest_with_dividends(trade: Problem[Any], low: float) -> float:
    """`low` bounds ln(S / forward) without cash dividends. They come off that spot, which may fall as far again."""
    dividends = trade.market.cash_dividend
    if dividends is None:
        return low
    drop = dividends.total(trade.times[-1])[0] / min(trade.market.spot[0], trade.forwards.min())
    return low + float(np.log(max(np.exp(low) - drop, WORTHLESS))) if drop else low
