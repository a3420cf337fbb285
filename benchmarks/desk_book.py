"""A book mixed like a desk's, beside QuantLib's best engine for each trade."""

import time
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl
import QuantLib as ql

import extcli
from benchmarks.measuring import EXTCLI, Row, best_seconds, process
from tests import quantlib_peer as peer
from tests.books import random_book

_TRADES, _SAMPLE = 100_000, 5000
_VALUATIONS_FOR_GREEKS = 7
"""The fewest that give six Greeks by bumping: the price, two for the spot, and one for each of the rest."""


def desk_book(count: int) -> pl.DataFrame:
    """The holder options are calls on positive dividends, since QuantLib prices no others."""
    percent = count // 100
    parts = (
        random_book(65 * percent, "vanilla", seed=1),
        random_book(15 * percent, "vanilla", seed=2).with_columns(exercise=pl.lit("american")),
        random_book(10 * percent, "vanilla", "heston", seed=3),
        random_book(5 * percent, "holder", seed=4).with_columns(option_type=pl.lit("call")),
        random_book(5 * percent, "writer", seed=5),
    )
    book = pl.concat(parts, how="diagonal").with_columns(pl.col("rate", "dividend").abs())
    return peer.on_whole_days(book.sample(fraction=1, shuffle=True, seed=0))


def _option(trade: dict[str, Any]) -> Any:
    if trade["model"] == "heston":
        return peer.vanilla(trade, ql.AnalyticHestonEngine(ql.HestonModel(peer.heston_process(trade)), 32))
    market, side = peer.lognormal_process(trade), peer.SIDES[trade["option_type"]]
    if trade["exercise"] == "american":
        return peer.vanilla(trade, ql.QdFpAmericanEngine(market, ql.QdFpAmericanEngine.accurateScheme()), True)
    if trade["product"] == "vanilla":
        return peer.vanilla(trade, ql.AnalyticEuropeanEngine(market))
    first = ql.PlainVanillaPayoff(side, trade["strike"]), ql.EuropeanExercise(peer.date_at(trade["t1"]))
    last = peer.date_at(trade["t2"])
    if trade["product"] == "holder":
        option = ql.HolderExtensibleOption(side, trade["fee"], last, trade["strike2"], *first)
        option.setPricingEngine(ql.AnalyticHolderExtensibleOptionEngine(market))
    else:
        second = ql.PlainVanillaPayoff(side, trade["strike2"]), ql.EuropeanExercise(last)
        option = ql.WriterExtensibleOption(*first, *second)
        option.setPricingEngine(ql.AnalyticWriterExtensibleOptionEngine(market))
    return option


def _seconds_of_npv(book: pl.DataFrame) -> float:
    options, start = list(map(_option, book.rows(named=True))), time.process_time()
    for option in options:
        try:  # noqa: SIM105 - a context manager would be timed too
            option.NPV()
        except RuntimeError:
            pass
    return time.process_time() - start


def _quantlib_seconds(book: pl.DataFrame) -> tuple[float, float]:
    """For the prices and for the Greeks. Its European engine gives the Greeks with the price."""
    analytic = (pl.col("product") == "vanilla") & (pl.col("model") == "bs") & pl.col("exercise").is_null()
    europeans, others = _seconds_of_npv(book.filter(analytic)), _seconds_of_npv(book.filter(~analytic))
    return europeans + others, europeans + _VALUATIONS_FOR_GREEKS * others


def measure(folder: Path) -> Iterator[Row]:
    book, path = desk_book(_TRADES), folder / "desk.csv"
    book.write_csv(path)
    works = partial(extcli.price, book, workers=1), partial(extcli.greeks, book, main_only=True, workers=1)
    sound = [int((work()["status"] == "ok").sum()) for work in works]
    rounds = [
        (*best_seconds(*works, rounds=1, clock=time.process_time), *_quantlib_seconds(book.head(_SAMPLE)))
        for _ in range(3)
    ]
    ours, theirs = np.min(rounds, axis=0).reshape(2, 2) * [[1], [_TRADES / _SAMPLE]]
    for what, our, their, ok in zip(("prices", "six Greeks"), ours, theirs, sound, strict=True):
        source = f"{our:.2f} s, {their:.1f} s; {ok:,} of {_TRADES:,} rows ok"
        yield Row(f"A desk's book, {what}, times faster than QuantLib", their / our, source)
    commands = ("price",), ("greeks", "--main-only")
    runs = (process(EXTCLI, *command, path, "-o", folder / "desk-results.csv") for command in commands)
    for command, seconds in zip(commands, best_seconds(*runs), strict=True):
        yield Row(f"The same from CSV to CSV on every core, `{' '.join(command)}`, seconds", seconds)
