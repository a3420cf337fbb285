"""Choosing a format and writing frames to a destination."""

import gzip
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import PurePath
from typing import IO, Any

import polars as pl

from extcli.cli.command import Given
from extcli.errors import UsageError
from extcli.files.destination import open_destination
from extcli.files.writing import WRITERS, ResultBatch, Template, Writer

_BY_SUFFIX = {".parquet": "parquet", ".pq": "parquet", ".jsonl": "jsonl", ".ndjson": "jsonl", ".json": "jsonl"}


def chosen_format(given: Given, stream: IO[bytes]) -> str:
    if given["format"] == "parquet" and stream.isatty():
        raise UsageError("Parquet is not for a terminal; give -o FILE or a pipe")
    if given["format"] is not None or given["output"] is None:
        return str(given["format"] or ("table" if stream.isatty() else "csv"))
    suffix = PurePath(given["output"].lower().removesuffix(".gz")).suffix
    if suffix in (".xlsx", ".xls"):
        raise UsageError(f"-o {given['output']}: results are written as csv, parquet or jsonl; a spreadsheet opens csv")
    return _BY_SUFFIX.get(suffix, "csv")


@contextmanager
def output_stream(given: Given) -> Iterator[IO[bytes]]:
    with ExitStack() as stack:
        stream: Any = stack.enter_context(open_destination(given["output"]))
        if (given["output"] or "").endswith(".gz"):
            stream = stack.enter_context(gzip.GzipFile("", "wb", 4, stream, mtime=0))
        yield stream


def write_frame(frame: pl.DataFrame, stream: IO[bytes], format: str) -> None:
    writer: Writer = WRITERS[format](stream, Template(frame.clear()))
    writer.write(writer.encode(ResultBatch(frame)))
    writer.finish()
