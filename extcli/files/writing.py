"""Results as CSV, JSON Lines or Parquet. `encode` may run on any thread; `write` gets its batches in order."""

from collections.abc import Callable
from typing import IO, Any, Protocol

import polars as pl

from extcli.files.constant_columns import is_constant
from extcli.files.formulas import MAY_BE_FORMULA, guarded
from extcli.schema.fields import Kind
from extcli.schema.inputs import TRADE_FIELDS


class Writer(Protocol):
    def encode(self, frame: pl.DataFrame, plain: set[str]) -> Any:
        """`plain` names text columns that hold only numbers or our own words."""

    def write(self, encoded: Any) -> None: ...

    def finish(self) -> None: ...


def _as_text(column: pl.Series) -> pl.Series:
    """For the types that a text format has no form for."""
    if column.dtype.is_nested() or column.dtype in (pl.Binary, pl.Object, pl.Duration):
        return pl.Series(column.name, [None if cell is None else str(cell) for cell in column.to_list()], pl.String)
    return column.cast(pl.String) if column.dtype in (pl.Categorical, pl.Enum) else column


def _typed(column: pl.Series) -> pl.Series:
    """A known column that came as text gets its type. A cell that has none is quoted in its row's message."""
    kind = TRADE_FIELDS[column.name].kind if column.name in TRADE_FIELDS and column.dtype == pl.String else None
    if kind is Kind.NUMBER:
        return column.cast(pl.Float64, strict=False)
    return column.str.to_date("%Y-%m-%d", strict=False) if kind is Kind.DATE else column


class _Pieces(list[bytes]):
    """A file that keeps what is written to it, without the copies that a growing buffer makes."""

    def write(self, piece: bytes) -> int:
        self.append(piece)
        return len(piece)

    def flush(self) -> None:
        pass


def _written(write: Callable[..., Any], **options: Any) -> list[bytes]:
    write(pieces := _Pieces(), **options)
    return pieces


class _TextWriter:
    def __init__(self, stream: IO[bytes], template: pl.DataFrame) -> None:
        self.stream = stream

    def write(self, encoded: list[bytes]) -> None:
        self.stream.writelines(encoded)
        self.stream.flush()

    def finish(self) -> None:
        self.write([])


class CsvWriter(_TextWriter):
    def __init__(self, stream: IO[bytes], template: pl.DataFrame) -> None:
        super().__init__(stream, template)
        self._header = pl.DataFrame(schema=guarded(pl.Series(template.columns)).to_list()).write_csv().encode()

    def encode(self, frame: pl.DataFrame, plain: set[str]) -> list[bytes]:
        columns, quoting = [], "never"
        for column in map(_as_text, frame):
            if column.dtype == pl.String and column.name not in plain and _needs_care(column):
                column, quoting = guarded(column), "necessary"
            columns.append(column)
        # Most batches end in the same few cells on every row, which then go out as part of the line's end.
        ending: list[pl.Series] = []
        while quoting == "never" and len(columns) > 2 and frame.height and is_constant(columns[-1]):
            ending.insert(0, columns.pop())
        line_end = "".join(f",{column[0] or ''}" for column in ending) + "\n"
        options = {"include_header": False, "batch_size": 2**16, "quote_style": quoting, "line_terminator": line_end}
        return _written(pl.DataFrame(columns).write_csv, **options)

    def write(self, encoded: list[bytes]) -> None:
        # The header waits for the first rows, so that a file which cannot be read leaves nothing in a pipe.
        super().write([self._header, *encoded])
        self._header = b""


def _needs_care(text: pl.Series) -> bool:
    """Whether a cell may need quotes or a guard. Looking once here is quicker than the writer's look at every cell."""
    return text.null_count() < len(text) and bool(text.str.contains(f'{MAY_BE_FORMULA}|^$|[",\\r\\n]').any())


class JsonLinesWriter(_TextWriter):
    def encode(self, frame: pl.DataFrame, plain: set[str]) -> list[bytes]:
        columns = (_as_text(column) if column.dtype == pl.Binary else _typed(column) for column in frame)
        return _written(pl.DataFrame(columns).write_ndjson)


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
