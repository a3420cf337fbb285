"""A million holder calls in memory, and both pricers' errors."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np

import extcli
from benchmarks.holder_book import MILLION, SAMPLE, holder_book, quantlib_prices
from benchmarks.measuring import Row, best_seconds
from tests.oracles import integrated_price


def measure(folder: Path) -> Iterator[Row]:
    book = holder_book(MILLION)
    ours, theirs = best_seconds(lambda: extcli.price(book), lambda: quantlib_prices(book.head(SAMPLE)), rounds=5)
    theirs *= MILLION / SAMPLE
    yield Row(
        "A million holder calls in memory, times faster than QuantLib", theirs / ours, f"{ours:.2f} s, {theirs:.1f} s"
    )
    for side in ("call", "put"):
        sample = holder_book(1000, side)
        exact = np.array([integrated_price(trade) for trade in sample.rows(named=True)])
        for name, prices in (("extcli", extcli.price(sample)["price"]), ("QuantLib", quantlib_prices(sample))):
            errors = np.abs(np.asarray(prices) - exact) / sample["spot"].to_numpy()
            wrong, missing = np.sum(errors > 1e-4), np.isnan(errors).sum()
            spread = f"median {np.nanmedian(errors):.0e}; of 1,000, {wrong} off by over 1e-4 and {missing} not priced"
            yield Row(
                f"Holder {side}s, {name}: worst error over spot",
                np.nanmax(errors),
                spread,
            )
