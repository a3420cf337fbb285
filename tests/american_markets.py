"""Seeded American trades on whole markets: curves of twelve tenors, and quarterly cash dividends."""

import numpy as np
import polars as pl

from tests.books import random_book

TENORS = np.array([7, 30, 60, 90, 180, 270, 360, 540, 720, 1080, 1440, 1800]) / 360


def _sloped(random):
    def curve(low, high):
        return random.uniform(low, high) + 0.4 * (high - low) * random.uniform(-1, 1) * np.exp(-TENORS)

    return {"rate": curve(0.01, 0.07), "dividend": curve(0, 0.05), "vol": curve(0.2, 0.45)}


def _seasonal(random):
    """Each forward value is drawn alone, so that exercise comes and goes, and may lie between two boundaries."""

    def averages(low, high, power=1):
        forwards = random.uniform(low, high, TENORS.size) ** power
        return (np.cumsum(forwards * np.diff(TENORS, prepend=0)) / TENORS) ** (1 / power)

    return {"rate": averages(-0.03, 0.09), "dividend": averages(-0.15, 0.2), "vol": averages(0.07, 0.5, 2)}


def whole_market(underlyings, seasonal=False, cash=False, seed=0):
    """A stock that pays cash on sloped curves has no yield."""
    random, parts = np.random.default_rng(seed), []
    for number in range(underlyings):
        name, curves = {"underlying": f"U{number}"}, (_seasonal if seasonal else _sloped)(random)
        parts.append(pl.DataFrame(name | {"tenor": TENORS} | curves | ({"dividend": 0.0} if cash > seasonal else {})))
        if cash:
            ex_dates = (random.integers(1, 90) + 90 * np.arange(17)) / 360
            parts.append(pl.DataFrame(name | {"tenor": ex_dates, "cash_dividend": random.uniform(0.2, 1.5)}))
    return pl.concat(parts, how="diagonal")


def on_underlyings(book, underlyings, dividend_model=None):
    """The same trades, reading their curves from a `whole_market`."""
    names = pl.Series([f"U{row % underlyings}" for row in range(len(book))])
    book = book.drop("rate", "dividend", "vol", strict=False).with_columns(underlying=names)
    return book.with_columns(dividend_model=pl.lit(dividend_model)) if dividend_model else book


def americans(count, product="vanilla", seed=0, periods=2):
    return random_book(count, product, seed=seed, periods=periods).with_columns(exercise=pl.lit("american"))
