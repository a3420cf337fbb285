"""Closed forms on one worker, in processor time: beside QuantLib's `NPV()` alone, and beside a holder call."""

import time
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np
import polars as pl

import extcli
from benchmarks.holder_book import holder_book, quantlib_options
from benchmarks.measuring import Row, beside_npv, best_seconds
from tests.books import random_book

_OURS, _THEIRS, _STOCKS = 500_000, 10_000, 500


def _with_dividends(book: pl.DataFrame) -> tuple[pl.DataFrame, pl.DataFrame]:
    """The trades, on stocks that pay quarterly for as long as any of them lasts, and the market with those."""
    random, names = np.random.default_rng(0), pl.Series([f"STOCK{number}" for number in range(_STOCKS)])
    tenors = random.uniform(0.01, 0.25, (_STOCKS, 1)) + np.arange(16) / 4
    market = {"underlying": names.gather(np.arange(_STOCKS).repeat(16)), "tenor": tenors.ravel()}
    market["cash_dividend"] = random.uniform(0.1, 1, tenors.size)
    trades = book.drop("dividend").with_columns(underlying=names.gather(random.integers(_STOCKS, size=len(book))))
    return trades.with_columns(dividend_model=pl.lit("escrowed")), pl.DataFrame(market)


def _on_a_smile(book: pl.DataFrame) -> tuple[pl.DataFrame, pl.DataFrame]:
    points = [(tenor, strike) for tenor in (0.25, 0.5, 1.0, 2.0, 4.0) for strike in range(50, 170, 10)]
    market = pl.DataFrame(points, ["tenor", "strike"], orient="row").with_columns(vol=0.3 - 0.0005 * pl.col("strike"))
    return book.drop("vol").with_columns(underlying=pl.lit("U")), market.with_columns(underlying=pl.lit("U"))


def measure(folder: Path) -> Iterator[Row]:
    book = holder_book(_OURS)
    holder = partial(extcli.price, book, workers=1)
    seconds = beside_npv(holder, partial(quantlib_options, book.head(_THEIRS)), rounds=5)
    ours, theirs = 1e6 * np.array(seconds) / (_OURS, _THEIRS)
    yield Row("A holder call, times faster than QuantLib", theirs / ours, f"{ours:.2f} µs, {theirs:.1f} µs", "hold 7.4")

    paying, market = _with_dividends(book)
    smiling, smiles = _on_a_smile(book)
    swaps = random_book(_OURS, "extendible_swap").with_columns(book["trade_id"])
    others = {
        "The same with quarterly escrowed dividends": partial(extcli.price, paying, market=market, workers=1),
        "The same on a smile": partial(extcli.price, smiling, market=smiles, workers=1),
        "A swap of two periods": partial(extcli.price, swaps, workers=1),
    }
    plain, *times = 1e6 * np.array(best_seconds(holder, *others.values(), clock=time.process_time)) / _OURS
    for label, cost in zip(others, times, strict=True):
        yield Row(f"{label}, over a holder call", cost / plain, f"{cost:.2f} µs, {plain:.2f} µs")
