"""Opening files, pipes and folders."""

import gzip
import hashlib
import io
import os
import re
import shutil
import stat
import sys
import tempfile
import zlib
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from itertools import chain
from pathlib import Path
from typing import IO, Any

import numpy as np
import polars as pl

from extcli.errors import InputError
from extcli.files.destination import scratch_fault
from extcli.files.dialect import ReadingLog
from extcli.files.headers import Vocabulary
from extcli.files.sources.delimited import read_delimited
from extcli.files.sources.folders import DATA_SUFFIXES, joined, list_folder, with_partitions
from extcli.files.sources.formats import GZIP, HEAD_BYTES, PARQUET, ZIP, refuse_other_formats
from extcli.files.sources.table import NoHeader, RawBatch, Table, one_ahead
from extcli.files.sources.text import CHUNK_BYTES, Decoder, line_chunks
from extcli.files.sources.typed import read_frame, read_parquet
from extcli.schema.reasons import Reason

STANDARD_INPUT = "-"
_JSON_START = re.compile(rb'\s*(?:(\[)\s*[{\]]|\{\s*["}])')
_RUN_RECORD = re.compile(rb'\{\s*"version": "[^"]*",\s*"command":')
_MOST_NAMED = 20


class _Peeked(io.BufferedIOBase):
    """A stream whose first bytes can be looked at, and which can checksum what is read."""

    def __init__(self, stream: Any, digest: Any = None) -> None:
        self._stream, self._digest = stream, digest
        self.head = self._unread = self._read(HEAD_BYTES)

    def _read(self, size: int) -> bytes:
        data: bytes = self._stream.read(size)
        if self._digest is not None:
            self._digest.update(data)
        return data

    def read(self, size: int | None = -1) -> bytes:
        assert size is not None and size >= 0
        start, self._unread = self._unread[:size], self._unread[size:]
        return start + self._read(size - len(start))


def _name_of(path: str) -> str:
    return "standard input" if path == STANDARD_INPUT else os.fsencode(path).decode(errors="replace")


@contextmanager
def _named_faults(name: str) -> Iterator[None]:
    try:
        yield
    except (EOFError, zlib.error, gzip.BadGzipFile) as error:
        raise InputError(f"{name} is a truncated or damaged gzip file: {error}") from error
    except OSError as error:
        raise InputError(scratch_fault(error) or f"cannot read {name}: {error.strerror or error}") from error


def _is_on_disk(file: IO[bytes]) -> bool:
    """Asked of the system, since on Windows a pipe says that it is seekable."""
    try:
        return stat.S_ISREG(os.fstat(file.fileno()).st_mode)
    except OSError:
        return False


def _some(paths: list[Path]) -> str:
    more = f" and {len(paths) - _MOST_NAMED:,} more" if len(paths) > _MOST_NAMED else ""
    return ", ".join(_name_of(str(path)) for path in paths[:_MOST_NAMED]) + more


def _with_encoding_doubts(table: Table, decoder: Decoder, source: str, log: ReadingLog) -> Iterator[RawBatch]:
    in_header = not all(column.header.isascii() for column in table.columns)
    text = "the file is not UTF-8, and this looks garbled as Windows-1252; give --encoding, such as cp1251 or gbk"
    for batch in table.batches:
        if decoder.doubtful:
            foreign = pl.any_horizontal(pl.all().str.contains(r"[^\x00-\x7f]")).fill_null(False) | in_header
            batch.findings.warn(Reason.DOUBTFUL_ENCODING, np.flatnonzero(batch.frame.select(foreign)), None, text)
        yield batch
    if decoder.guessed:
        log.notes.append(f"{source} is not UTF-8, and was read as Windows-1252; --encoding names another code page")


class Opener:
    """Opens one kind of file."""

    def __init__(self, vocabulary: Vocabulary, log: ReadingLog) -> None:
        self.vocabulary, self.log = vocabulary, log

    def _as_text(self, stream: IO[bytes], name: str, stack: ExitStack) -> Table:
        decoder = Decoder(name, self.vocabulary.dialect.encoding, prefers_utf8=bool(self.vocabulary.kind.written))
        blocks = decoder.blocks(stream)
        first = next(blocks)
        blocks = chain([first], blocks)
        if start := _JSON_START.match(first):
            from extcli.files.sources.json_files import read_json

            table = read_json(blocks, start[1] is not None, name, self.vocabulary, stack)
        else:
            table = read_delimited(line_chunks(blocks, name), name, self.vocabulary, self.log)
        return replace(table, batches=_with_encoding_doubts(table, decoder, name, self.log))

    def _by_format(self, file: IO[bytes], name: str, digest: Any, stack: ExitStack) -> Table:
        stream: Any = _Peeked(file, digest)
        zipped = stream.head.startswith(GZIP)
        if zipped:
            stream = _Peeked(gzip.GzipFile(fileobj=stream))
        if not stream.head.startswith((PARQUET, ZIP)):
            refuse_other_formats(stream.head, name)
            return self._as_text(stream, name, stack)

        # These formats keep their index at the end, so a pipe goes to a nameless file first.
        if zipped or not _is_on_disk(file):
            file = stack.enter_context(tempfile.TemporaryFile())  # noqa: SIM115
            shutil.copyfileobj(stream, file)
        while digest is not None and stream.read(CHUNK_BYTES):
            pass
        if stream.head.startswith(PARQUET):
            return read_parquet(file, name, self.vocabulary)
        from extcli.files.sources.workbook import read_workbook

        return read_workbook(file, name, self.vocabulary, self.log, stack)

    def _open(self, path: str, stack: ExitStack) -> Table:
        name, checksums = _name_of(path), self.log.checksums
        digest = None if checksums is None else hashlib.sha256()
        with _named_faults(name):
            file = sys.stdin.buffer if path == STANDARD_INPUT else stack.enter_context(open(path, "rb"))  # noqa: SIM115
            table = self._by_format(file, name, digest, stack)

        def batches() -> Iterator[RawBatch]:
            with _named_faults(name):
                # A thread that waits on a pipe could not be stopped.
                yield from one_ahead(table.batches, stack) if _is_on_disk(file) else table.batches
            if checksums is not None and digest is not None:
                checksums[name] = digest.hexdigest()

        return replace(table, batches=batches())

    def _reopened(self, path: str) -> Table:
        """Closed after its header and opened again in its turn, so that a large folder needs one descriptor."""

        def batches() -> Iterator[RawBatch]:
            with ExitStack() as stack:
                yield from self._open(path, stack).batches

        with ExitStack() as stack:
            return replace(self._open(path, stack), batches=batches())

    def _if_of_this_kind(self, path: Path) -> Table | None:
        """A file whose ending does not say what it is: it may as well be a run's record, or its results."""
        try:
            with _named_faults(str(path)), path.open("rb") as file:
                if _RUN_RECORD.match(file.read(HEAD_BYTES)):
                    raise NoHeader(f"{_name_of(str(path))}, the record of a run")
            table = self._reopened(str(path))
        except InputError as error:
            if path.suffix and not isinstance(error, NoHeader):
                self.log.warnings.append(f"not read: {error}")
            else:
                self.log.notes.append(f"passed over: {error}")
            return None
        headers = [column.header for column in table.columns]
        if {"status", "message"} <= set(headers) and not self.vocabulary.kind.written:
            self.log.warnings.append(f"not read: {_name_of(str(path))}, which holds results; name it to have it read")
        elif len(self.vocabulary.fields_among(headers)) > 1:
            return table
        else:
            self.log.notes.append(f"passed over: {_name_of(str(path))}, which has too few known columns")
        return None

    def _in_folder(self, folder: str) -> list[Table]:
        listing, tables = list_folder(folder), []
        for path in listing.files:
            sure = path.suffix.lower() in DATA_SUFFIXES
            if (table := self._reopened(str(path)) if sure else self._if_of_this_kind(path)) is not None:
                self.log.paths.append(str(path))
                tables.append(with_partitions(table, path.relative_to(folder).parts[:-1], self.vocabulary, str(path)))
        if not tables:
            others = sorted(listing.files + listing.unread)
            raise InputError(
                f"the folder {folder} has no CSV, Parquet, JSON or xlsx file of {self.vocabulary.kind.name}"
                + (f"; it holds {_some(others)}" if others else "")
            )
        if listing.unread:
            self.log.warnings.append(f"not read: {_some(listing.unread)}; name a file to have it read")
        if listing.passed_over:
            self.log.notes.append(f"passed over: {_some(listing.passed_over)}")
        return tables

    def open(self, source: Any, stack: ExitStack) -> Table:
        """A frame, a path, or a list of paths, as one table with the columns of them all."""
        if not is_paths(source):
            return read_frame(source, self.vocabulary.kind.name, self.vocabulary)
        paths, tables = list(map(os.fspath, source if isinstance(source, list | tuple) else [source])), []
        for path in paths:
            if os.path.isdir(path):
                tables += self._in_folder(path)
            else:
                self.log.paths.append(path)
                tables.append(
                    self._reopened(path) if len(paths) > 1 and os.path.isfile(path) else self._open(path, stack)
                )
        return joined(tables)


def is_paths(source: Any) -> bool:
    first = source[0] if isinstance(source, list | tuple) and source else source
    return isinstance(first, str | os.PathLike)
