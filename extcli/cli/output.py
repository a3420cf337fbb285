"""Choosing a format and writing frames to a destination."""

import gzip
import sys
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import PurePath
from typing import IO, Any

import polars as pl

from extcli.cli.command import RECORDS, Given
from extcli.errors import UsageError
from extcli.files.destination import is_standard_output, open_destination, protect_inputs
from extcli.files.workbook_writing import WorkbookWriter
from extcli.files.writing import CsvWriter, JsonLinesWriter, ParquetWriter, ResultBatch, Template, Writer
from extcli.reports.page import Page
from extcli.reports.text import printable

WRITERS: dict[str, Callable[[IO[bytes], Template], Writer]] = {
    "csv": CsvWriter,
    "jsonl": JsonLinesWriter,
    "parquet": ParquetWriter,
    "xlsx": WorkbookWriter,
}
_BY_SUFFIX = {"": "csv", ".csv": "csv", ".parquet": "parquet", ".pq": "parquet", ".xlsx": "xlsx"}
_BY_SUFFIX |= dict.fromkeys((".jsonl", ".ndjson", ".json"), "jsonl")


def chosen_format(given: Given, stream: IO[bytes], warn: Callable[[str], object] | None = None) -> str:
    """A warning goes to `warn`, or else straight to standard error."""
    if given["format"] in ("parquet", "xlsx") and stream.isatty():
        raise UsageError(
            f"{'Parquet' if given['format'] == 'parquet' else 'xlsx'} is not for a terminal; give -o FILE or a pipe"
        )
    if given["format"] is not None or given["output"] is None:
        return str(given["format"] or ("table" if stream.isatty() else "csv"))
    suffix = PurePath(given["output"].lower().removesuffix(".gz")).suffix
    if suffix == ".xls":
        raise UsageError(f"-o {given['output']}: the old Excel format is not written; name the file .xlsx")
    if suffix not in _BY_SUFFIX:
        advice = "--report FILE.html writes a page" if suffix in (".html", ".htm") else "--format csv confirms it"
        text = f"{given['output']}: CSV was written, as {suffix} is none of .csv, .parquet, .jsonl and .xlsx; {advice}"
        if warn is not None:
            warn(text)
        elif not given.get("quiet"):
            print(f"warning: {printable(text)}", file=sys.stderr)
    return _BY_SUFFIX.get(suffix, "csv")


@contextmanager
def output_stream(given: Given) -> Iterator[IO[bytes]]:
    with ExitStack() as stack:
        stream: Any = stack.enter_context(open_destination(given["output"]))
        if (given["output"] or "").endswith(".gz"):
            stream = stack.enter_context(gzip.GzipFile("", "wb", 4, stream, mtime=0))
        yield stream


def guard_outputs(given: Given, inputs: Iterable[str]) -> None:
    """No output may overwrite an input or another output."""
    records = {f"--{name.replace('_', '-')}": given[name] for name in RECORDS if given.get(name)}
    piped = [name for name, path in (records | {"the results": given["output"]}).items() if is_standard_output(path)]
    if len(piped) > 1 and "-" in records.values():
        raise UsageError(f"{piped[0]} and {piped[1]} cannot both go to standard output; give -o FILE")
    protect_inputs([given["output"], *records.values()], inputs)


@contextmanager
def report_writer(given: Given) -> Iterator[Callable[[Page], object]]:
    """What writes the page of `--report`, if one is asked for. A path that cannot be written fails before the work."""
    if not given.get("report"):
        yield lambda page: None
        return
    from extcli.reports.html import render

    with open_destination(given["report"]) as stream:

        def write(page: Page) -> None:
            stream.write(render(page))
            stream.flush()

        yield write


def write_frame(frame: pl.DataFrame, stream: IO[bytes], format: str) -> None:
    writer: Writer = WRITERS[format](stream, Template(frame.clear()))
    writer.write(writer.encode(ResultBatch(frame)))
    writer.finish()
