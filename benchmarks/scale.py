"""Ten million rows against one million."""

from collections.abc import Iterator
from pathlib import Path

from benchmarks.holder_book import holder_file
from benchmarks.measuring import EXTCLI, Row, best_seconds, peak_mebibytes, process


def measure(folder: Path) -> Iterator[Row]:
    commands = [
        (EXTCLI, "price", holder_file(folder, millions), "-o", folder / f"results-{millions}.csv")
        for millions in (1, 10)
    ]
    one, ten = best_seconds(*(process(*command) for command in commands), rounds=2)
    yield Row("Ten million rows over one million", ten / one, f"{ten:.1f} s, {one:.2f} s")
    yield Row("Their peak memory, MiB", peak_mebibytes(*commands[1]))
