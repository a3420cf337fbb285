"""Opening files and pipes, and telling their format from their first bytes."""

import gzip
import hashlib
import io
import os
import shutil
import sys
import tempfile
import zlib
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from pathlib import Path
from typing import IO, Any

from extcli.errors import InputError
from extcli.files.headers import Vocabulary
from extcli.files.sources.delimited import read_delimited
from extcli.files.sources.folders import files_of, joined, with_partitions
from extcli.files.sources.table import RawBatch, Table
from extcli.files.sources.text import CHUNK_BYTES, line_chunks
from extcli.files.sources.typed import read_frame, read_parquet

STANDARD_INPUT = "-"


class _Peeked(io.BufferedIOBase):
    """A stream whose first bytes can be looked at, and which can checksum what is read."""

    def __init__(self, stream: Any, digest: Any = None) -> None:
        self._stream, self._digest = stream, digest
        self.head = self._unread = self._read(8)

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
        raise InputError(f"cannot read {name}: {error.strerror or error}") from error


def _one_ahead(batches: Iterator[RawBatch], stack: ExitStack) -> Iterator[RawBatch]:
    """Each batch is split into cells on another thread, while the one before it is being used."""
    thread = stack.enter_context(ThreadPoolExecutor(1))
    coming = thread.submit(next, batches, None)
    while (cells := coming.result()) is not None:
        coming = thread.submit(next, batches, None)
        yield cells


class Opener:
    """Opens one kind of file. `checksums`, if given, gets each file's SHA-256 once it has been read to its end."""

    def __init__(self, vocabulary: Vocabulary, encoding: str | None, checksums: dict[str, str] | None) -> None:
        self.vocabulary, self.encoding, self.checksums = vocabulary, encoding, checksums

    def _by_format(self, file: IO[bytes], name: str, digest: Any, stack: ExitStack) -> Table:
        stream: Any = _Peeked(file, digest)
        zipped = stream.head.startswith(b"\x1f\x8b")
        if zipped:
            stream = _Peeked(gzip.GzipFile(fileobj=stream))
        if stream.head.startswith(b"\xd0\xcf\x11\xe0"):
            raise InputError(f"{name} is an old or encrypted Excel file; save it as xlsx or CSV")
        if stream.head.startswith(b'{"'):
            from extcli.files.sources.json_lines import read_json_lines

            return read_json_lines(line_chunks(stream, name, self.encoding), name, self.vocabulary)
        if not stream.head.startswith((b"PAR1", b"PK\x03\x04")):
            return read_delimited(line_chunks(stream, name, self.encoding), name, self.vocabulary)

        # These formats keep their index at the end, so a pipe goes to a nameless file first.
        if zipped or not file.seekable():
            file = stack.enter_context(tempfile.TemporaryFile())  # noqa: SIM115
            shutil.copyfileobj(stream, file)
        while digest is not None and stream.read(CHUNK_BYTES):
            pass
        if stream.head.startswith(b"PAR1"):
            return read_parquet(file, name, self.vocabulary)
        from extcli.files.sources.workbook import read_workbook

        return read_workbook(file, name, self.vocabulary)

    def _open(self, path: str, stack: ExitStack) -> Table:
        name, digest = _name_of(path), None if self.checksums is None else hashlib.sha256()
        with _named_faults(name):
            file = sys.stdin.buffer if path == STANDARD_INPUT else stack.enter_context(open(path, "rb"))  # noqa: SIM115
            table = self._by_format(file, name, digest, stack)

        def batches() -> Iterator[RawBatch]:
            with _named_faults(name):
                # A thread that waits on a pipe could not be stopped.
                yield from _one_ahead(table.batches, stack) if file.seekable() else table.batches
            if self.checksums is not None and digest is not None:
                self.checksums[name] = digest.hexdigest()

        return replace(table, batches=batches())

    def _reopened(self, path: str) -> Table:
        """Closed after its header and opened again in its turn, so that a large folder needs one descriptor."""

        def batches() -> Iterator[RawBatch]:
            with ExitStack() as stack:
                yield from self._open(path, stack).batches

        with ExitStack() as stack:
            return replace(self._open(path, stack), batches=batches())

    def open(self, source: Any, label: str, stack: ExitStack) -> Table:
        """A frame, a path, or a list of paths, as one table with the columns of them all."""
        sources = [source] if isinstance(source, str | os.PathLike) else source
        if not (isinstance(sources, list | tuple) and sources and isinstance(sources[0], str | os.PathLike)):
            return read_frame(source, label, self.vocabulary)
        paths = files_of(sources)
        if len(paths) == 1 and not os.path.isdir(sources[0]):
            return self._open(paths[0], stack)
        tables = []
        for given in map(str, sources):
            for path in files_of([given]):
                table = self._reopened(path) if os.path.isfile(path) else self._open(path, stack)
                tables.append(with_partitions(table, Path(path).relative_to(given).parts[:-1], self.vocabulary))
        return joined(tables)
