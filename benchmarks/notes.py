"""A ten-year callable note with 18 decisions, beside QuantLib's engines for its Bermudan option. On one core."""

from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from time import process_time

import numpy as np
import QuantLib as ql

import extcli
from benchmarks.measuring import Row, best_seconds
from tests.rates import peer

_TRADES, _CHECKED, _VOL, _REVERSION = 2_000, 5, 0.009, 0.05
_TOLERANCE = 1e-6
"""QuantLib need only reach our tolerance, which is far above our error."""
_NOTE = peer.NOTE | {"expiry": "2028-01-15", "maturity": "2037-01-15", "extension": "6M"}
_LONGEST = 3.0
"""Seconds a trade, at which an engine is given up."""


def _engines(curve: ql.YieldTermStructureHandle) -> dict[str, Callable[[int], ql.PricingEngine]]:
    """Each by its size."""
    model = ql.HullWhite(curve, _REVERSION, _VOL)
    return {
        "FdHullWhiteSwaptionEngine": lambda size: ql.FdHullWhiteSwaptionEngine(model, size, size, 0, 1e-7),
        "Gaussian1dSwaptionEngine": lambda size: ql.Gaussian1dSwaptionEngine(
            peer.gaussian_model(curve, _VOL, _REVERSION), size // 2, 6.0
        ),
        "TreeSwaptionEngine": lambda size: ql.TreeSwaptionEngine(model, 4 * size),
    }


def _peer(trades: list[dict], exact: np.ndarray, name: str) -> tuple[float, float]:
    """Seconds a trade and the worst error, at the first size that reaches the tolerance or takes too long."""
    curve, size = peer.curve(), 50
    while True:
        options = [peer.cancellation(trade, curve, is_standard=True)[0] for trade in trades]
        for option in options:
            option.setPricingEngine(_engines(curve)[name](size))
        start = process_time()
        calls = [option.NPV() for option in options]
        seconds = (process_time() - start) / len(options)
        error = np.abs([peer.whole_life(trade, curve) for trade in trades] - np.array(calls) - exact).max()
        if error <= _TOLERANCE or seconds > _LONGEST / 3:
            return seconds, error
        size = round(1.3 * size)


def measure(folder: Path) -> Iterator[Row]:
    trades = [_NOTE | {"coupon": f"{one:.6f}"} for one in np.random.default_rng(0).uniform(0.025, 0.042, _TRADES)]
    book, given = peer.book(*trades), {"market": peer.market(_VOL, _REVERSION), "as_of": peer.TODAY, "workers": 1}
    exact = extcli.price(book[:_CHECKED], tolerance=1e-12, **given)["price"].to_numpy()
    error = np.abs(extcli.price(book[:_CHECKED], **given)["price"].to_numpy() - exact).max()
    works = extcli.price, partial(extcli.greeks, main_only=True), partial(extcli.greeks, buckets=True)
    price, greeks, buckets = best_seconds(*(partial(work, book, **given) for work in works), clock=process_time)
    peers = {name: _peer(trades[:_CHECKED], exact, name) for name in _engines(peer.curve())}
    best = min(seconds for seconds, missed in peers.values() if missed <= _TOLERANCE)
    each = ", ".join(f"{name} {1e3 * seconds:.0f} ms for {missed:.1e}" for name, (seconds, missed) in peers.items())
    yield Row(
        "A ten-year note with 18 decisions, times faster than QuantLib",
        best * _TRADES / price,
        f"{1e3 * price / _TRADES:.2f} ms for {error:.1e}; {each}",
        "at least 30",
    )
    yield Row("Its main Greeks, in prices", greeks / price, f"{1e3 * greeks / _TRADES:.2f} ms", "at most 5")
    yield Row("Its buckets, in prices", buckets / price, f"{1e3 * buckets / _TRADES:.2f} ms")
