"""American vanillas on a spot that drops by its dividends, beside QuantLib's finite differences."""

from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl
import QuantLib as ql

import extcli
from benchmarks.measuring import Row, beside_npv
from tests import quantlib_peer as peer
from tests.books import random_book

_TRADES = 20
_EX_DATES, _AMOUNT = np.arange(40, 1500, 90) / 360, 1.0
_SHAPES = (1, 4, 16)
"""Time steps for each spot node. QuantLib gets the shape with the least error."""
_SIZES = 10_000 * 4 ** np.arange(5)
"""Steps times nodes. They grow until QuantLib's error is no larger than ours, or to the last."""


def _options(book: pl.DataFrame, steps: int, nodes: int) -> list[Any]:
    def option(trade: dict[str, Any]) -> Any:
        dates = [peer.date_at(years) for years in _EX_DATES if years <= trade["t1"]]
        paid = ql.DividendVector(dates, [_AMOUNT] * len(dates))
        engine = ql.FdBlackScholesVanillaEngine(peer.lognormal_process(trade), paid, steps, nodes)
        return peer.vanilla(trade, engine, american=True)

    return list(map(option, book.rows(named=True)))


def _their_prices(book: pl.DataFrame, steps: int, nodes: int) -> np.ndarray:
    return np.array([option.NPV() for option in _options(book, steps, nodes)])


def measure(folder: Path) -> Iterator[Row]:
    book = peer.on_whole_days(random_book(_TRADES, "vanilla")).with_columns(
        dividend=0.0, exercise=pl.lit("american"), underlying=pl.lit("STOCK"), dividend_model=pl.lit("spot")
    )
    market = pl.DataFrame({"underlying": "STOCK", "tenor": _EX_DATES, "cash_dividend": _AMOUNT})
    # Its error is of the first order in time, which two fine grids take out.
    exact = 2 * _their_prices(book, 6400, 3200) - _their_prices(book, 3200, 3200)

    def error(prices: np.ndarray) -> float:
        return float(np.sqrt(np.mean(((prices - exact) / book["spot"].to_numpy()) ** 2)))

    price = partial(extcli.price, book, market=market, workers=1)
    ours = error(price()["price"].to_numpy())

    for size in _SIZES:
        grids = [(round(np.sqrt(size * shape)), round(np.sqrt(size / shape))) for shape in _SHAPES]
        theirs, steps, nodes = min((error(_their_prices(book, *grid)), *grid) for grid in grids)
        if theirs <= ours:
            break
    our_ms, their_ms = 1e3 * np.array(beside_npv(price, partial(_options, book, steps, nodes))) / _TRADES
    source = f"error {ours:.1e} in {our_ms:.1f} ms; {theirs:.1e} in {their_ms:.1f} ms on {steps} × {nodes}"
    yield Row("An American vanilla with `spot` dividends, times faster than QuantLib", their_ms / our_ms, source)
