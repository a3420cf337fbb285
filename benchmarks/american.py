"""Americans that all differ: beside QuantLib's `NPV()` alone, on whole markets, and under Heston."""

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
from tests.american_markets import on_underlyings, whole_market
from tests.books import random_book
from tests.hard_americans import heston_near_the_boundary

_OURS, _THEIRS, _CHECKED, _ON_CURVES, _UNDERLYINGS, _HESTON = 20_000, 2000, 300, 3000, 30, 20


def american_book(count: int) -> pl.DataFrame:
    """Rates and yields are positive, so that every trade has a boundary to solve for."""
    book = random_book(count, "vanilla").with_columns(pl.col("rate", "dividend").abs(), exercise=pl.lit("american"))
    return peer.on_whole_days(book)


def _options(book: pl.DataFrame, scheme: Any) -> list[Any]:
    return [
        peer.vanilla(trade, ql.QdFpAmericanEngine(peer.lognormal_process(trade), scheme), american=True)
        for trade in book.rows(named=True)
    ]


def _beside_quantlib() -> Iterator[Row]:
    book, accurate = american_book(_OURS), ql.QdFpAmericanEngine.accurateScheme()
    price, options = partial(extcli.price, book, workers=1), partial(_options, book.head(_THEIRS), accurate)
    ours, theirs = 1e6 * np.array(beside_npv(price, options, rounds=5)) / (_OURS, _THEIRS)
    source = f"{ours:.1f} µs, {theirs:.1f} µs"
    yield Row("An American vanilla to 1e-6 of spot, times faster than QuantLib", theirs / ours, source)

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


def _on_whole_markets() -> Iterator[Row]:
    """Each market has twelve tenors, and the trades last up to two years."""
    book, cases = american_book(_ON_CURVES), {"on sloped curves": None}
    cases |= {f"with quarterly `{model}` dividends too": model for model in ("escrowed", "spot")}
    for label, model in cases.items():
        trades, market = on_underlyings(book, _UNDERLYINGS, model), whole_market(_UNDERLYINGS, cash=bool(model))
        price, greeks = (partial(work, trades, market=market, workers=1) for work in (extcli.price, extcli.greeks))
        works = (
            partial(extcli.price, book, workers=1),
            price,
            partial(greeks, main_only=True),
            partial(greeks, buckets=True),
        )
        flat, cost, main, buckets = 1e6 * np.array(best_seconds(*works, clock=time.process_time)) / _ON_CURVES
        source = f"{cost:.0f} µs, {flat:.1f} µs"
        yield Row(f"An American vanilla {label}, to 1e-4, in flat ones", cost / flat, source, "at most 10")
        yield Row("Its six main Greeks, in its prices", main / cost, f"{main:.0f} µs")
        yield Row("All its buckets, in its prices", buckets / cost, f"{buckets:.0f} µs", "at most 10")


def _heston_near_the_boundary() -> Iterator[Row]:
    """The ordinary trade is the median one of the same product."""
    random = np.random.default_rng(2024)
    for product in ("vanilla", "holder", "writer"):
        ordinary = random_book(7, product, "heston").with_columns(exercise=pl.lit("american")).to_dicts()
        near = [heston_near_the_boundary(random, product) for _ in range(_HESTON)]
        works = (partial(extcli.price, [trade], workers=1) for trade in ordinary + near)
        seconds = best_seconds(*works, rounds=2, clock=time.process_time)
        usual, slowest = float(np.median(seconds[: len(ordinary)])), max(seconds[len(ordinary) :])
        label = f"The slowest of {_HESTON} American Heston {product}s near the boundary, in ordinary ones"
        yield Row(label, slowest / usual, f"{1e3 * slowest:.0f} ms, {1e3 * usual:.0f} ms", "at most 15")


def measure(folder: Path) -> Iterator[Row]:
    yield from _beside_quantlib()
    yield from _on_whole_markets()
    yield from _heston_near_the_boundary()
