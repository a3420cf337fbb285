"""Trades under many scenarios, against as many trades."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np
import polars as pl

from benchmarks.holder_book import holder_book
from benchmarks.measuring import EXTCLI, Row, best_seconds, peak_mebibytes, process


def _scenarios(count: int) -> pl.DataFrame:
    """Each moves the spot, the volatility and the rate, as a day from history would."""
    random, names = np.random.default_rng(0), [f"day {day}" for day in range(count)]
    moves = (("spot", 0.02, "relative"), ("vol", 0.01, "absolute"), ("rate", 0.001, "absolute"))
    return pl.concat(
        pl.DataFrame({"scenario": names, "column": column, "shift": random.normal(0, size, count), "shift_type": kind})
        for column, size, kind in moves
    )


def _command(folder: Path, trades: int, scenarios: int = 0) -> tuple[object, ...]:
    book, shifts = folder / f"trades-{trades}.csv", folder / f"scenarios-{scenarios}.csv"
    holder_book(trades).write_csv(book)
    if scenarios:
        _scenarios(scenarios).write_csv(shifts)
    return EXTCLI, "price", book, "-o", folder / "revalued.parquet", *("--scenarios", shifts) * bool(scenarios)


def measure(folder: Path) -> Iterator[Row]:
    sizes = (100, 2_000), (200_000,), (100, 10_000)
    shifted, plain, more = best_seconds(*(process(*_command(folder, *size)) for size in sizes))
    yield Row(
        "100 trades under 2,000 scenarios, over 200,000 trades", shifted / plain, f"{shifted:.2f} s, {plain:.2f} s"
    )
    yield Row("Five times the scenarios, over that", more / shifted, f"{more:.2f} s")
    yield Row(
        "Peak memory of 1,000 trades under 10,000 scenarios, MiB", peak_mebibytes(*_command(folder, 1_000, 10_000))
    )
