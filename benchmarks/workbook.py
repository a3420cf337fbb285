"""The same book from xlsx and from CSV."""

from collections.abc import Iterator
from functools import partial
from pathlib import Path

import extcli
from benchmarks.holder_book import holder_book
from benchmarks.measuring import EXTCLI, Row, best_seconds, process

_TRADES = 100_000


def measure(folder: Path) -> Iterator[Row]:
    book, files = holder_book(_TRADES), (folder / "book.xlsx", folder / "book.csv")
    book.write_excel(files[0])
    book.write_csv(files[1])
    for label, works in (
        ("`extcli.price`", [partial(extcli.price, file) for file in files]),
        ("the whole command", [process(EXTCLI, "price", file, "-o", folder / "results.csv") for file in files]),
    ):
        xlsx, csv = best_seconds(*works, rounds=5)
        yield Row(f"100,000 trades from xlsx over CSV, {label}", xlsx / csv, f"{xlsx:.2f} s, {csv:.2f} s")
