"""What Greeks cost, in prices of the same book: on one worker, in processor time."""

import time
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

import extcli
from benchmarks.american import american_book
from benchmarks.measuring import Row, best_seconds
from tests.american_markets import americans
from tests.books import random_book

_TENORS = np.array([1, 2, 3, 6, 9, 12, 18, 24, 30, 36, 48, 60]) / 12
_CURVES = pl.DataFrame(
    {"underlying": "U", "tenor": _TENORS, "rate": np.linspace(0.03, 0.05, 12)}
    | {"dividend": np.linspace(0.02, 0.01, 12), "vol": np.linspace(0.3, 0.24, 12)}
)
_DIVIDENDS = pl.DataFrame({"underlying": "U", "tenor": np.arange(0.1, 5, 0.25), "cash_dividend": 0.5})
_PAYING = pl.concat([_CURVES, _DIVIDENDS], how="diagonal")
_TRANSFORM_MODELS = ("heston", "bates", "schobel_zhu", "merton", "kou")


def _on_market(book: pl.DataFrame) -> pl.DataFrame:
    return book.drop("rate", "dividend", "vol", strict=False).with_columns(underlying=pl.lit("U"))


def _in_prices(what: str, target: int | None, book: pl.DataFrame, main_only: bool = True, **options: Any) -> Row:
    works = (
        partial(extcli.price, workers=1, **options),
        partial(extcli.greeks, main_only=main_only, workers=1, **options),
    )
    for work in works:
        work(book.head(2))
    seconds = best_seconds(*(partial(work, book) for work in works), clock=time.process_time)
    price, greeks = 1e6 * np.array(seconds) / len(book)
    measured = f"{'The main' if main_only else 'All'} Greeks of {what}, in prices"
    return Row(measured, greeks / price, f"{greeks:,.1f} µs, {price:,.1f} µs", f"at most {target}" if target else "")


def measure(folder: Path) -> Iterator[Row]:
    vanillas = {model: random_book(50_000, "vanilla", model) for model in _TRANSFORM_MODELS}
    holders, three_periods = random_book(300, model="heston"), random_book(1000, periods=3)
    dropping = random_book(40).with_columns(dividend_model=pl.lit("spot"))
    for model, book in vanillas.items():
        yield _in_prices(f"a `{model}` vanilla", 4, book)
    yield _in_prices(
        "a `heston` vanilla on curves and cash dividends", 4, _on_market(vanillas["heston"]), market=_PAYING
    )
    yield _in_prices("an American vanilla", 3, american_book(10_000))
    yield _in_prices("a `heston` holder", 6, holders)
    yield _in_prices("a `heston` writer", 6, random_book(300, "writer", "heston"))
    yield _in_prices("three periods by `fft`", 6, three_periods)
    yield _in_prices(
        "a holder by `fft`, with dividends that the spot drops by", None, _on_market(dropping), market=_PAYING
    )
    yield _in_prices("an American holder by `fd`", 5, americans(300, "holder"))
    yield _in_prices("a `heston` vanilla", None, vanillas["heston"], main_only=False)
    yield _in_prices("a `heston` holder", None, holders.head(60), main_only=False)
