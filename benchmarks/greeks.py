"""What Greeks and buckets cost, in prices of the same book: on one worker, in processor time."""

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


def _in_prices(what: str, target: float | None, book: pl.DataFrame, asked: dict[str, bool], **options: Any) -> Row:
    works = partial(extcli.price, workers=1, **options), partial(extcli.greeks, workers=1, **asked, **options)
    for work in works:
        work(book.head(2))
    seconds = best_seconds(*(partial(work, book) for work in works), clock=time.process_time)
    price, greeks = 1e6 * np.array(seconds) / len(book)
    aim = "" if target is None else f"target: at most {target}; "
    return Row(f"{what}, in prices", greeks / price, f"{aim}{greeks:,.1f} µs, {price:,.1f} µs")


def _main(what: str, target: float | None, book: pl.DataFrame, **options: Any) -> Row:
    return _in_prices(f"The main Greeks of {what}", target, book, {"main_only": True}, **options)


def _buckets(what: str, book: pl.DataFrame, market: pl.DataFrame = _CURVES) -> Row:
    return _in_prices(f"All buckets of {what} on 12 tenors", 10, _on_market(book), {"buckets": True}, market=market)


def measure(folder: Path) -> Iterator[Row]:
    vanillas = {model: random_book(50_000, "vanilla", model) for model in _TRANSFORM_MODELS}
    holders, three_periods = random_book(300, model="heston"), random_book(1000, periods=3)
    dropping = random_book(40).with_columns(dividend_model=pl.lit("spot"))
    for model, book in vanillas.items():
        yield _main(f"a `{model}` vanilla", 4, book)
    yield _main("a `heston` vanilla on curves and cash dividends", 4, _on_market(vanillas["heston"]), market=_PAYING)
    yield _main("an American vanilla", 3, american_book(10_000))
    yield _main("a `heston` holder", 6, holders)
    yield _main("a `heston` writer", 6, random_book(300, "writer", "heston"))
    yield _main("three periods by `fft`", 6, three_periods)
    yield _main("a holder by `fft`, with dividends that the spot drops by", None, _on_market(dropping), market=_PAYING)
    yield _main("an American holder by `fd`", 5, random_book(30).with_columns(exercise=pl.lit("american")))
    yield _in_prices("All Greeks of a `heston` vanilla", None, vanillas["heston"], {})
    yield _in_prices("All Greeks of a `heston` holder", None, holders.head(60), {})
    yield _buckets("a holder in closed form", random_book(20_000))
    yield _buckets("a `heston` vanilla", vanillas["heston"].head(20_000))
    yield _buckets("a `heston` holder", holders)
    yield _buckets("three periods by `fft`", three_periods)
    yield _buckets("a holder by `fft`, with dividends that the spot drops by,", dropping, _PAYING)
    yield _buckets("an American vanilla", american_book(100))
