"""All the buckets of a trade on a market of 12 tenors, in prices. On one core."""

from collections.abc import Iterator
from functools import partial
from pathlib import Path
from time import process_time

import numpy as np
import polars as pl

import extcli
from benchmarks.measuring import Row, best_seconds
from tests.books import HESTON, random_book

_YEARS = np.array([1, 2, 3, 6, 9, 12, 15, 18, 24, 30, 36, 60]) / 12
_CURVES = pl.DataFrame(
    {
        "underlying": "U",
        "tenor": _YEARS,
        "spot": 100.0,
        "rate": 0.03 + 0.015 * np.exp(-_YEARS),
        "dividend": 0.02 - 0.008 * np.exp(-_YEARS),
        "vol": 0.24 + 0.06 * np.exp(-_YEARS),
    }
)
_BOOKS = {
    "a European vanilla": (20_000, {"product": "vanilla"}, {}),
    "a holder": (20_000, {}, {}),
    "a swap": (5_000, {"product": "extendible_swap"}, {}),
    "a Heston vanilla": (5_000, {"product": "vanilla"}, HESTON),
    "a Heston holder": (60, {}, HESTON),
    "three periods by fft": (100, {"periods": 3}, {}),
    "an American vanilla": (500, {"product": "vanilla"}, {"exercise": "american"}),
    "an American holder": (100, {}, {"exercise": "american"}),
}


def books() -> Iterator[tuple[str, pl.DataFrame]]:
    for name, (count, kind, cells) in _BOOKS.items():
        book = random_book(count, **kind).drop(pl.selectors.starts_with("spot", "rate", "dividend", "vol"))
        yield name, book.with_columns(**{key: pl.lit(cell) for key, cell in (cells | {"underlying": "U"}).items()})


def measure(folder: Path) -> Iterator[Row]:
    for name, book in books():
        given = {"market": _CURVES, "workers": 1}
        works = partial(extcli.price, book, **given), partial(extcli.greeks, book, buckets=True, **given)
        rows = works[1]().height / book.height
        price, buckets = (seconds / book.height for seconds in best_seconds(*works, clock=process_time))
        yield Row(
            f"All buckets of {name}, in prices",
            buckets / price,
            f"{1e6 * buckets:,.0f} µs for {rows:.0f} rows, {1e6 * price:,.1f} µs",
            "at most 10",
        )
