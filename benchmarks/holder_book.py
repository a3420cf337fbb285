"""The book of holder options that all differ, and QuantLib's pricing of it."""

from pathlib import Path
from typing import Any

import numpy as np
import polars as pl
import QuantLib as ql

from tests import quantlib_peer as peer
from tests.books import random_book

MILLION = 1_000_000
SAMPLE = 20_000
"""Of the trades, for timing QuantLib."""


def holder_book(count: int, side: str = "call", seed: int = 0) -> pl.DataFrame:
    """Expiries fall on whole days, which QuantLib needs; the other terms have a booking system's digits.

    Dividends are positive, because QuantLib's root search never ends on some calls with a negative one.
    """
    book = random_book(count, seed=seed).drop("model").with_columns(option_type=pl.lit(side))
    book = book.with_columns(
        spot=np.random.default_rng(seed + 1).uniform(90, 110, count), dividend=pl.col("dividend").abs()
    )
    book = book.with_columns(
        pl.col("spot", "strike", "strike2", "fee").round(4), pl.col("rate", "dividend", "vol").round(6)
    )
    ids = pl.format("T{}-{}", pl.lit(seed), pl.int_range(count)).alias("trade_id")
    return peer.on_whole_days(book).select(ids, pl.all())


def holder_file(folder: Path, millions: int) -> Path:
    path = folder / f"book-{millions}.csv"
    if not path.exists():
        with path.open("wb") as file:
            for seed in range(millions):
                holder_book(MILLION, seed=seed).write_csv(file, include_header=seed == 0)
    return path


def quantlib_options(book: pl.DataFrame) -> list[Any]:
    """Each with an engine of its own, ready for `NPV()`."""
    options = []
    for trade in book.rows(named=True):
        side, first, second = peer.SIDES[trade["option_type"]], peer.date_at(trade["t1"]), peer.date_at(trade["t2"])
        payoff, exercise = ql.PlainVanillaPayoff(side, trade["strike"]), ql.EuropeanExercise(first)
        options.append(ql.HolderExtensibleOption(side, trade["fee"], second, trade["strike2"], payoff, exercise))
        options[-1].setPricingEngine(ql.AnalyticHolderExtensibleOptionEngine(peer.lognormal_process(trade)))
    return options


def quantlib_prices(book: pl.DataFrame) -> list[float]:
    """One engine, with its quotes set anew for each trade; NaN where it raises an error."""
    spot, rate, dividend, vol = quotes = [ql.SimpleQuote(0.1) for _ in range(4)]
    surface = ql.BlackConstantVol(peer.date_at(0), ql.NullCalendar(), ql.QuoteHandle(vol), ql.Actual360())
    curves = peer.curve(ql.QuoteHandle(dividend)), peer.curve(ql.QuoteHandle(rate))
    process = ql.BlackScholesMertonProcess(ql.QuoteHandle(spot), *curves, ql.BlackVolTermStructureHandle(surface))
    engine, side, today = (
        ql.AnalyticHolderExtensibleOptionEngine(process),
        peer.SIDES[book["option_type"][0]],
        peer.TODAY,
    )
    days = (pl.col("t1", "t2") * 360).round().cast(int)
    prices = []
    for *market, strike, strike2, fee, first, second in book.select(
        "spot", "rate", "dividend", "vol", "strike", "strike2", "fee", days
    ).rows():
        for quote, value in zip(quotes, market, strict=True):
            quote.setValue(value)
        payoff, exercise = ql.PlainVanillaPayoff(side, strike), ql.EuropeanExercise(today + first)
        option = ql.HolderExtensibleOption(side, fee, today + second, strike2, payoff, exercise)
        option.setPricingEngine(engine)
        try:
            prices.append(option.NPV())
        except RuntimeError:
            prices.append(np.nan)
    return prices
