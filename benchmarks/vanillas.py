"""European vanillas that all differ, by transform, beside QuantLib's `NPV()` alone."""

from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl
import QuantLib as ql

import extcli
from benchmarks.measuring import Row, beside_npv
from tests import quantlib_peer as peer
from tests.books import random_book

_OURS, _THEIRS = 100_000, 2000
_ORDERS = (8, 12, 16, 20, 24, 28, 32, 40, 48, 64, 80, 96, 128, 160, 192)
"""Of the Gauss-Laguerre rule, which is what both engines take by default."""
_TOLERANCE = 1e-6


def _engine(trade: dict[str, Any], order: int) -> Any:
    if trade["model"] == "heston":
        return ql.AnalyticHestonEngine(ql.HestonModel(peer.heston_process(trade)), order)
    if trade["model"] == "merton":
        variance = trade["vol"] ** 2
        trade = trade | {"v0": variance, "theta": variance, "kappa": 1.0, "vol_of_vol": 1e-4, "rho": 0.0}
    return ql.BatesEngine(ql.BatesModel(peer.heston_process(trade)), order)


def _cheapest_options(book: pl.DataFrame) -> tuple[int, Callable[[], list[Any]]]:
    """The lowest order that meets the tolerance on every trade, and what builds its options."""
    exact = extcli.price(book, tolerance=1e-11, workers=1)["price"].to_numpy()

    def options(order: int) -> list[Any]:
        return [peer.vanilla(trade, _engine(trade, order)) for trade in book.rows(named=True)]

    def meets(order: int) -> bool:
        trades = zip(book.rows(named=True), exact, strict=True)
        errors = ((peer.vanilla(one, _engine(one, order)).NPV() - price) / one["spot"] for one, price in trades)
        return all(abs(error) <= _TOLERANCE for error in errors)

    order = next(filter(meets, _ORDERS))
    return order, partial(options, order)


def measure(folder: Path) -> Iterator[Row]:
    for model in ("heston", "bates", "merton"):
        book = peer.on_whole_days(random_book(_OURS, "vanilla", model))
        order, build = _cheapest_options(book.head(_THEIRS))
        price = partial(extcli.price, book, workers=1)
        ours, theirs = 1e6 * np.array(beside_npv(price, build)) / (_OURS, _THEIRS)
        source = f"{ours:.1f} µs; {theirs:.1f} µs with {order} nodes"
        yield Row(f"A {model.title()} vanilla to 1e-6 of spot, times faster than QuantLib", theirs / ours, source)
