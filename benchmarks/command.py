"""The whole command: CSV to CSV, start-up, and what tolerant reading costs."""

import sys
from collections.abc import Iterator
from contextlib import ExitStack
from functools import partial
from pathlib import Path

import polars as pl

from benchmarks.holder_book import MILLION, SAMPLE, holder_book, holder_file, quantlib_prices
from benchmarks.measuring import EXTCLI, Row, best_seconds, peak_mebibytes, process, processor_time
from extcli.desk.trades.checks.repeated_ids import RepeatedIds
from extcli.files.dialect import Dialect, ReadingLog
from extcli.files.reading import read
from extcli.schema.inputs import TRADE_FIELDS, TRADES

_READ_AND_WRITE = """
import sys, polars as pl
book, share = pl.read_csv(sys.argv[1]), pl.col("spot") * pl.col("vol") / 3
numbers = dict(price=share, value=share, vanilla_price=share / 1.1, extension_value=share / 11)
numbers["error_estimate"] = share / 7e10
empty = dict.fromkeys(["decision", "equity_value", "credit_spread", "message"], pl.lit(None, pl.String))
book.with_columns(**numbers, priced_by=pl.lit("closed_form"), status=pl.lit("ok"), **empty).write_csv(sys.argv[2])
"""


def _tolerant_read(path: Path) -> None:
    with ExitStack() as stack:
        repeats = RepeatedIds()
        for rows in read(path, TRADES, Dialect(), ReadingLog(), stack).batches:
            repeats.warn(rows)


def _strict_read(path: Path) -> None:
    """What a reader for clean files only must still do: keep the text to echo, and parse it into arrays."""
    words = [pl.col(name).cast(pl.Enum(TRADE_FIELDS[name].choices)) for name in ("product", "option_type")]
    numbers = pl.exclude("trade_id", "product", "option_type").cast(pl.Float64)
    for column in pl.read_csv(path, infer_schema=False).select(*words, numbers):
        column.to_physical().to_numpy()


def _cost_of_tolerance(measure: str, tolerant: float, strict: float, whole: float) -> Row:
    extra = tolerant - strict
    source = f"reading {tolerant:.2f} s, strictly {strict:.2f} s, of {whole:.2f} s"
    return Row(f"What tolerant reading adds to its {measure}, percent", 100 * extra / (whole - extra), source)


def measure(folder: Path) -> Iterator[Row]:
    book, output, sample = holder_file(folder, 1), folder / "results.csv", holder_book(SAMPLE)
    command = EXTCLI, "price", book, "-o", output
    script = process(sys.executable, "-c", _READ_AND_WRITE, book, folder / "copy.csv")
    ours, polars, theirs = best_seconds(process(*command), script, lambda: quantlib_prices(sample), rounds=5)
    theirs *= MILLION / SAMPLE
    yield Row(
        "The same, CSV to CSV, times faster than QuantLib's pricing alone",
        theirs / ours,
        f"{ours:.2f} s, {theirs:.1f} s",
    )
    yield Row(
        "The same over a Polars script that only reads and writes", ours / polars, f"{ours:.2f} s, {polars:.2f} s"
    )
    yield Row("Its peak memory, MiB", peak_mebibytes(*command))
    reads = partial(_tolerant_read, book), partial(_strict_read, book)
    yield _cost_of_tolerance("time", *best_seconds(*reads, rounds=5), ours)
    # Reading runs on two threads, so elapsed time alone could hide work that the whole command has no core for.
    yield _cost_of_tolerance("processor time", *best_seconds(*reads, process(*command), rounds=5, clock=processor_time))

    sample.head(1).write_csv(folder / "one.csv")
    imports = process(sys.executable, "-c", "import numpy, scipy.special, polars, typer")
    ours, bare = best_seconds(process(EXTCLI, "price", folder / "one.csv"), imports, rounds=10)
    yield Row("One trade, whole command, over the bare imports", ours / bare, f"{ours:.2f} s, {bare:.2f} s")
