"""Heston by each method, beside QuantLib's vanilla engines."""

from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl
import QuantLib as ql

import extcli
from benchmarks.measuring import Row, best_seconds
from tests import quantlib_peer as peer
from tests.books import random_book

_PARAMETERS = ("v0", "kappa", "theta", "vol_of_vol", "rho", "t1", "t2", "rate", "dividend")
_GRIDS = ((25, 25, 12), (50, 50, 25), (100, 100, 50), (200, 200, 100))


def _their_fd(book: pl.DataFrame, grid: tuple[int, int, int]) -> list[float]:
    engines = (
        (trade, ql.FdHestonVanillaEngine(ql.HestonModel(peer.heston_process(trade)), *grid))
        for trade in book.rows(named=True)
    )
    return [peer.vanilla(trade, engine).NPV() for trade, engine in engines]


def _their_mc(book: pl.DataFrame, errors: list[float]) -> None:
    """Andersen's QE with martingale correction at 20 steps a year, and antithetic paths."""
    errors.clear()
    for trade in book.rows(named=True):
        settings: dict[str, Any] = {
            "timeStepsPerYear": 20,
            "antitheticVariate": True,
            "requiredSamples": 20_000,
            "seed": 1,
        }
        option = peer.vanilla(trade, ql.MCEuropeanHestonEngine(peer.heston_process(trade), "pseudorandom", **settings))
        option.NPV()
        errors.append(option.errorEstimate())


def _by_fft(vanillas: pl.DataFrame) -> Iterator[Row]:
    book = random_book(4000, model="heston")
    # Ten underlyings in turn, so that no one model's ease decides the figure.
    alike = [
        book.head(1000).with_columns(pl.lit(book[name][row]).alias(name) for name in _PARAMETERS) for row in range(10)
    ]
    works = (
        partial(extcli.price, book, workers=1),
        partial(extcli.price, book, workers=2),
        lambda: [extcli.price(trades, workers=1) for trades in alike],
        partial(_their_fd, vanillas, _GRIDS[2]),
    )
    one, two, shared, theirs = (
        time / count for time, count in zip(best_seconds(*works), (4000, 4000, 10_000, len(vanillas)), strict=True)
    )
    source = f"{1e3 * two:.2f} ms on two workers, {1e3 * one:.2f} ms on one, {1e3 * theirs:.0f} ms"
    yield Row(
        "A Heston extendible by fft, times faster than QuantLib's fd vanilla", theirs / two, source, "at least 100"
    )
    yield Row("Two workers against one", one / two)
    yield Row(
        "1,000 trades on one underlying: cost a trade over that", shared / one, f"{1e3 * shared:.3f} ms on one worker"
    )


def _by_fd(vanillas: pl.DataFrame) -> Iterator[Row]:
    exact = extcli.price(vanillas, tolerance=1e-10)["price"].to_numpy()

    def error(prices: Any) -> float:
        return float(np.sqrt(np.mean((np.asarray(prices) - exact) ** 2))) / 100

    price = partial(extcli.price, vanillas, method="fd", workers=1)
    ours = error(price()["price"])
    for grid in _GRIDS:
        theirs = error(_their_fd(vanillas, grid))
        if theirs <= ours:
            break
    our_time, their_time = best_seconds(price, partial(_their_fd, vanillas, grid), rounds=2)
    our_ms, their_ms = (1e3 * time / len(vanillas) for time in (our_time, their_time))
    source = f"error {ours:.1e} in {our_ms:.0f} ms; {theirs:.1e} in {their_ms:.0f} ms on {grid}"
    yield Row(
        "A vanilla by fd on one worker, times faster than QuantLib at no smaller error", their_time / our_time, source
    )


def _by_mc(vanillas: pl.DataFrame) -> Iterator[Row]:
    price, their_errors = partial(extcli.price, vanillas, method="mc", workers=1), list[float]()
    our_time, their_time = best_seconds(price, partial(_their_mc, vanillas, their_errors), rounds=2)
    # The time to a given standard error goes as time * error^2.
    ratios = (their_time / our_time) * (np.array(their_errors) / price()["error_estimate"].to_numpy()) ** 2
    source = f"median of {len(vanillas)} trades; least {ratios.min():.0f}"
    yield Row(
        "A vanilla by mc on one worker, times faster than QuantLib at equal standard error",
        float(np.median(ratios)),
        source,
    )


def measure(folder: Path) -> Iterator[Row]:
    # QuantLib's mesh can end below a variance that starts far above its mean, and it then raises an error.
    vanillas = (
        peer.on_whole_days(random_book(40, "vanilla", "heston")).filter(pl.col("v0") < 1.5 * pl.col("theta")).head(10)
    )
    for part in (_by_fft, _by_fd, _by_mc):
        yield from part(vanillas)
