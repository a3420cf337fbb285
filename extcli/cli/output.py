"""Choosing a format and writing frames to a destination."""

import gzip
import json
import sys
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from dataclasses import asdict
from pathlib import PurePath
from typing import IO, Any

import polars as pl

from extcli import __version__
from extcli.cli.options import RECORDS, Given
from extcli.errors import UsageError
from extcli.execution.run import Run
from extcli.files.destination import is_standard_output, open_destination, protect_inputs
from extcli.files.workbooks.writing import WorkbookWriter
from extcli.files.writing import CsvWriter, JsonLinesWriter, ParquetWriter, ResultBatch, Template, Writer
from extcli.reports.page import Page, Table
from extcli.reports.text import printable
from extcli.schema.fields import Kind

WRITERS: dict[str, Callable[[IO[bytes], Template], Writer]] = {
    "csv": CsvWriter,
    "jsonl": JsonLinesWriter,
    "parquet": ParquetWriter,
    "xlsx": WorkbookWriter,
}
_BY_SUFFIX = {"": "csv", ".csv": "csv", ".parquet": "parquet", ".pq": "parquet", ".xlsx": "xlsx"}
_BY_SUFFIX |= dict.fromkeys((".jsonl", ".ndjson", ".json"), "jsonl")
_NOT_PAGES = {*_BY_SUFFIX, ".pdf", ".doc", ".docx", ".odt", ".rtf", ".xls", ".pptx", ".png", ".jpg", ".svg"} - {""}


def print_findings(findings: Iterable[tuple[str, str]], with_warnings: bool) -> None:
    """Each is a status and a message."""
    for status, message in findings:
        if with_warnings or status == "error":
            print(f"{status}: {printable(message)}", file=sys.stderr)


def warn(given: Given, message: str) -> None:
    print_findings([("warning", message)], with_warnings=not given.get("quiet"))


def chosen_format(given: Given, stream: IO[bytes], warnings: list[str] | None = None) -> str:
    """A warning is added to `warnings`, or else goes straight to standard error."""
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
        if warnings is None:
            warn(given, text)
        else:
            warnings.append(text)
    return _BY_SUFFIX.get(suffix, "csv")


@contextmanager
def output_stream(given: Given) -> Iterator[IO[bytes]]:
    with ExitStack() as stack:
        stream: Any = stack.enter_context(open_destination(given["output"]))
        if (given["output"] or "").endswith(".gz"):
            stream = stack.enter_context(gzip.GzipFile("", "wb", 4, stream, mtime=0))
        yield stream


def guard_outputs(given: Given, inputs: Iterable[str]) -> None:
    """No output may overwrite an input or another output, and no page may pass for another format."""
    if (suffix := PurePath(given.get("report") or "").suffix.lower()) in _NOT_PAGES:
        advice = "a browser prints it to PDF" if suffix == ".pdf" else "-o writes the results"
        raise UsageError(f"--report {given['report']}: the report is a web page, so name it .html; {advice}")
    records = {f"--{name.replace('_', '-')}": given[name] for name in RECORDS if given.get(name)}
    piped = [name for name, path in (records | {"the results": given["output"]}).items() if is_standard_output(path)]
    if len(piped) > 1 and "-" in records.values():
        raise UsageError(f"{piped[0]} and {piped[1]} cannot both go to standard output; give -o FILE")
    protect_inputs([given["output"], *records.values()], inputs)


def open_record(path: str | None, stack: ExitStack) -> IO[bytes] | None:
    """For `--report` or `--summary-json`, if it was given."""
    return stack.enter_context(open_destination(path)) if path else None


def write_page(stream: IO[bytes], page: Page) -> None:
    from extcli.reports.html.rendering import render

    stream.write(render(page))
    stream.flush()


def write_record(
    stream: IO[bytes],
    command: str,
    sources: list[str],
    run: Run,
    options: Given,
    status: int,
    summary: dict[str, Any],
) -> None:
    """For `--summary-json`. `options` are those that the run itself does not hold."""
    record = {
        "version": __version__,
        "command": command,
        "sources": sources,
        "options": asdict(run.options) | options,
        "inputs": [{"file": file, "sha256": checksum} for file, checksum in (run.listeners.checksums or {}).items()],
        "exit_status": status,
        **summary,
    }
    stream.write(json.dumps(record, indent=2, default=str).encode() + b"\n")
    stream.flush()


def write_frame(frame: pl.DataFrame, stream: IO[bytes], format: str, kinds: Mapping[str, Kind] | None = None) -> None:
    writer = WRITERS[format](stream, Template(frame.clear(), kinds or {}))
    writer.write(writer.encode(ResultBatch(frame)))
    writer.finish()


def write_table(frame: pl.DataFrame, given: Given, stack: ExitStack, kinds: Mapping[str, Kind] | None = None) -> None:
    """To the `output` that is given, in its `format`."""
    stream = stack.enter_context(output_stream(given))
    if (format := chosen_format(given, stream)) == "table":
        from extcli.cli.tables import console_on, print_table

        with console_on(stream) as console:
            print_table(console, Table(frame.columns, frame.rows()))
    else:
        write_frame(frame, stream, format, kinds)
