"""Results as CSV, JSON Lines or Parquet. `encode` may run on any thread; `write` gets its batches in order."""

import io
from collections.abc import Callable
from functools import partial
from typing import IO, Any, Protocol

import polars as pl

from extcli.book.fields import TRADE_FIELDS, Kind
from extcli.book.formulas import guarded


class Writer(Protocol):
    def encode(self, frame: pl.DataFrame, plain: set[str]) -> Any:
        """`plain` names text columns that hold only numbers or our own words."""

    def write(self, encoded: Any) -> None: ...

    def finish(self) -> None: ...


def as_text(column: pl.Series) -> pl.Series:
    """For the types that a text format has no form for."""
    if column.dtype.is_nested() or column.dtype in (pl.Binary, pl.Object, pl.Duration):
        return pl.Series(column.name, [None if cell is None else str(cell) for cell in column.to_list()], pl.String)
    return column.cast(pl.String) if column.dtype == pl.Categorical else column


def _typed(column: pl.Series) -> pl.Series:
    """A known column that came as text gets its type. A cell that has none is quoted in its row's message."""
    kind = TRADE_FIELDS[column.name].kind if column.name in TRADE_FIELDS and column.dtype == pl.String else None
    if kind is Kind.NUMBER:
        return column.cast(pl.Float64, strict=False)
    return column.str.to_date("%Y-%m-%d", strict=False) if kind is Kind.DATE else column


class _TextWriter:
    def __init__(self, stream: IO[bytes], template: pl.DataFrame) -> None:
        self.stream = stream

    def write(self, encoded: Any) -> None:
        self.stream.write(encoded)
        self.stream.flush()

    def finish(self) -> None:
        self.stream.flush()

    @staticmethod
    def _bytes(write: Callable[[io.BytesIO], Any]) -> memoryview:
        buffer = io.BytesIO()
        write(buffer)
        return buffer.getbuffer()


class CsvWriter(_TextWriter):
    def __init__(self, stream: IO[bytes], template: pl.DataFrame) -> None:
        super().__init__(stream, template)
        self._header = pl.DataFrame(schema=guarded(pl.Series(template.columns)).to_list()).write_csv().encode()

    def encode(self, frame: pl.DataFrame, plain: set[str]) -> memoryview:
        def safe(column: pl.Series) -> pl.Series:
            if column.name in plain or column.null_count() == len(column) and not column.dtype.is_nested():
                return column.cast(pl.String) if column.dtype in (pl.Binary, pl.Duration) else column
            column = as_text(column)
            return guarded(column.cast(pl.String)) if column.dtype in (pl.String, pl.Enum) else column

        return self._bytes(partial(pl.DataFrame(map(safe, frame)).write_csv, include_header=False, batch_size=2**16))

    def write(self, encoded: Any) -> None:
        # The header waits for the first rows, so that a file which cannot be read leaves nothing in a pipe.
        self.stream.write(self._header)
        self._header = b""
        super().write(encoded)

    def finish(self) -> None:
        self.write(b"")


class JsonLinesWriter(_TextWriter):
    def encode(self, frame: pl.DataFrame, plain: set[str]) -> memoryview:
        columns = (as_text(column) if column.dtype == pl.Binary else _typed(column) for column in frame)
        return self._bytes(pl.DataFrame(columns).write_ndjson)


class ParquetWriter:
    def __init__(self, stream: IO[bytes], template: pl.DataFrame) -> None:
        from pyarrow import parquet

        self._schema = self.encode(template, set()).schema
        self._file = parquet.ParquetWriter(stream, self._schema, compression="zstd", write_page_checksum=True)

    def encode(self, frame: pl.DataFrame, plain: set[str]) -> Any:
        return pl.DataFrame(map(_typed, frame)).cast({pl.Enum: pl.String, pl.Categorical: pl.String}).to_arrow()

    def write(self, encoded: Any) -> None:
        self._file.write_table(encoded.cast(self._schema))

    def finish(self) -> None:
        self._file.close()


WRITERS: dict[str, Callable[[IO[bytes], pl.DataFrame], Writer]] = {
    "csv": CsvWriter,
    "jsonl": JsonLinesWriter,
    "parquet": ParquetWriter,
}
