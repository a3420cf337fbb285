"""American vanillas under Black-Scholes that all differ, beside QuantLib's `NPV()` alone."""

import time
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl
import QuantLib as ql

import extcli
from benchmarks.measuring import Row, beside_npv, best_seconds
from tests import quantlib_peer as peer
from tests.books import random_book

_OURS, _THEIRS, _CHECKED, _ON_CURVES = 20_000, 2000, 300, 100
_CURVES = pl.DataFrame(
    {"underlying": "U", "tenor": [0.1, 0.25, 0.5, 1, 2], "dividend": 0.02}
    | {"rate": np.linspace(0.03, 0.05, 5), "vol": np.linspace(0.3, 0.24, 5)}
)


def american_book(count: int) -> pl.DataFrame:
    """Rates and yields are positive, so that every trade has a boundary to solve for."""
    book = random_book(count, "vanilla").with_columns(pl.col("rate", "dividend").abs(), exercise=pl.lit("american"))
    return peer.on_whole_days(book)


def _options(book: pl.DataFrame, scheme: Any) -> list[Any]:
    return [
        peer.vanilla(trade, ql.QdFpAmericanEngine(peer.lognormal_process(trade), scheme), american=True)
        for trade in book.rows(named=True)
    ]


def measure(folder: Path) -> Iterator[Row]:
    book, accurate = american_book(_OURS), ql.QdFpAmericanEngine.accurateScheme()
    price, options = partial(extcli.price, book, workers=1), partial(_options, book.head(_THEIRS), accurate)
    ours, theirs = 1e6 * np.array(beside_npv(price, options, rounds=5)) / (_OURS, _THEIRS)
    source = f"{ours:.1f} µs, {theirs:.1f} µs"
    yield Row("An American vanilla to 1e-6 of spot, times faster than QuantLib", theirs / ours, source)

    on_curves = book.head(_ON_CURVES).drop("rate", "dividend", "vol").with_columns(underlying=pl.lit("U"))
    (seconds,) = best_seconds(partial(extcli.price, on_curves, market=_CURVES, workers=1), clock=time.process_time)
    cost = 1e6 * seconds / _ON_CURVES
    yield Row("The same on sloped curves, over flat ones", cost / ours, f"{cost:.0f} µs, {ours:.1f} µs")

    sample = book.head(_CHECKED)
    exact, their_prices = (
        np.array([option.NPV() for option in _options(sample, scheme)])
        for scheme in (ql.QdFpAmericanEngine.highPrecisionScheme(), accurate)
    )
    ours, theirs = np.max(
        np.abs([extcli.price(sample)["price"], their_prices] - exact) / sample["spot"].to_numpy(), axis=1
    )
    source = f"of {_CHECKED}, beside QuantLib's finest scheme; its accurate one: {theirs:.1e}"
    yield Row("Its worst error over spot", ours, source)
