"""What a history adds to the whole `price` command, from CSV files."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np
import polars as pl

from benchmarks.desk_book import desk_book
from benchmarks.measuring import EXTCLI, Row, best_seconds, process

_TODAY, _DAYS = np.datetime64("2027-03-22"), 1000
_TRADES = 100_000


def _commands(folder: Path, trades: int) -> list[tuple[object, ...]]:
    """Without a history, and with ten fixings and one event for each trade. Every tenth trade has expired."""
    random, names = np.random.default_rng(0), pl.Series([f"STOCK{number}" for number in range(10 * trades // _DAYS)])
    book, ids = desk_book(trades), "T" + pl.Series(np.arange(trades)).cast(pl.String)
    past = np.arange(trades) % 10 * book["t2"].is_null().to_numpy() == 1
    ends = [(pl.col(years) * 365).round().cast(pl.Int32) + int(_TODAY.astype(int)) for years in ("t1", "t2")]
    book = book.with_columns(
        trade_id=ids,
        underlying=names.gather(random.integers(len(names), size=trades)),
        expiry=pl.when(pl.Series(past)).then(int(_TODAY.astype(int)) - 1).otherwise(ends[0]).cast(pl.Date),
        expiry2=ends[1].cast(pl.Date),
    ).drop("t1", "t2")
    days = np.repeat(_TODAY - np.arange(_DAYS)[::-1], len(names))
    fixings = {
        "underlying": pl.concat([names] * _DAYS),
        "date": days,
        "fixing": random.uniform(80, 120, days.size).round(2),
    }
    events = {
        "trade_id": ids.gather(random.integers(trades, size=trades)),
        "date": np.sort(_TODAY - random.integers(2, _DAYS, trades)),
        "event": random.choice(["buy", "sell"], trades),
        "quantity": random.integers(1, 50, trades),
        "premium": random.uniform(1, 20, trades).round(2),
    }
    paths = {name: folder / f"{name}-{trades}.csv" for name in ("book", "fixings", "events")}
    for path, table in zip(paths.values(), (book, fixings, events), strict=True):
        pl.DataFrame(table).write_csv(path)
    plain = EXTCLI, "price", paths["book"], "--as-of", _TODAY, "-o", folder / "results.csv"
    return [plain, (*plain, "--fixings", paths["fixings"], "--events", paths["events"])]


def measure(folder: Path) -> Iterator[Row]:
    commands = (*_commands(folder, _TRADES), *_commands(folder, 4 * _TRADES))
    plain, whole, large_plain, large = best_seconds(*(process(*command) for command in commands), rounds=5)
    label = "100,000 trades with a million fixings and 100,000 events, over the trades alone"
    yield Row(label, whole / plain, f"{whole:.2f} s, {plain:.2f} s")
    added, large_added = whole - plain, large - large_plain
    yield Row("What four times as much adds, over that", large_added / added, f"{large_added:.2f} s, {added:.2f} s")
