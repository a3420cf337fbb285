"""Results as CSV, JSON Lines or Parquet. `encode` may run on any thread; `write` gets its batches in order."""

import json
from collections.abc import Callable, Iterable, Mapping, Set
from dataclasses import dataclass, field
from itertools import groupby
from typing import IO, Any, Protocol

import polars as pl

from extcli.files.cell_text import has_no_text_form, spelled, text_column
from extcli.files.constant_columns import is_constant
from extcli.files.formula_guard import MAY_BE_FORMULA, guarded
from extcli.files.headers import unshielded
from extcli.files.originals import Originals
from extcli.schema.fields import Kind


@dataclass(frozen=True)
class Template:
    """What is known of the results before their first row."""

    frame: pl.DataFrame
    kinds: Mapping[str, Kind] = field(default_factory=dict)
    """Of the input columns that come back in plain spelling."""
    arrow_fields: Mapping[str, Any] = field(default_factory=dict)
    """Of the input columns that Parquet gets back as they came."""


@dataclass(frozen=True)
class ResultBatch:
    frame: pl.DataFrame
    plain: Set[str] = frozenset()
    """Text columns that hold only numbers or our own words."""
    originals: Originals = field(default_factory=Originals)


class Writer(Protocol):
    def encode(self, batch: ResultBatch) -> Any: ...

    def write(self, encoded: Any) -> None: ...

    def finish(self) -> list[str]:
        """Warnings of what the format could not hold."""


def as_written(columns: Iterable[pl.Series]) -> pl.DataFrame:
    return pl.DataFrame([column.alias(unshielded(column.name)) for column in columns])


def _as_text(column: pl.Series) -> pl.Series:
    """For the types that CSV has no form for."""
    return spelled(column) if has_no_text_form(column.dtype) or column.dtype in (pl.Categorical, pl.Enum) else column


def _typed(column: pl.Series, kinds: Mapping[str, Kind]) -> pl.Series:
    """A known column that came as text gets its type. A cell that has none is quoted in its row's message."""
    kind = kinds.get(column.name) if column.dtype == pl.String else None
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
    def __init__(self, stream: IO[bytes], template: Template) -> None:
        self.stream, self.template = stream, template

    def write(self, encoded: list[bytes]) -> None:
        self.stream.writelines(encoded)
        self.stream.flush()

    def finish(self) -> list[str]:
        self.write([])
        return []


class CsvWriter(_TextWriter):
    def __init__(self, stream: IO[bytes], template: Template) -> None:
        super().__init__(stream, template)
        names = pl.Series(list(map(unshielded, template.frame.columns)))
        self._header = pl.DataFrame(schema=guarded(names).to_list()).write_csv().encode()

    def encode(self, batch: ResultBatch) -> list[bytes]:
        frame, columns, quoting = batch.frame, [], "never"
        for column in map(_as_text, frame):
            if column.dtype == pl.String and column.name not in batch.plain and _needs_care(column):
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


def _holds_bytes(dtype: Any) -> bool:
    """At any depth. Polars cannot write those as JSON."""
    return "Binary" in repr(dtype) or dtype == pl.Object


class JsonLinesWriter(_TextWriter):
    def encode(self, batch: ResultBatch) -> list[bytes]:
        kinds, columns = self.template.kinds, []
        literals = {name: mask for name, mask in batch.originals.literals.items() if name not in kinds}
        for column in batch.frame:
            if _holds_bytes(column.dtype):
                column, nested = text_column(column.name, column.to_list())
                literals |= {} if nested is None else {column.name: nested}
            columns.append(_typed(column, kinds))
        if not literals:
            return _written(as_written(columns).write_ndjson)
        # Each run of ordinary columns is encoded as an object and loses its braces; a literal goes in as it is.
        members = []
        for is_literal, run in groupby(columns, lambda column: column.name in literals):
            for part in ([one] for one in run) if is_literal else [list(run)]:
                encoded = as_written(part).to_struct().struct.json_encode().str.slice(1).str.head(-1)
                if is_literal:
                    verbatim = json.dumps(unshielded(part[0].name), ensure_ascii=False) + ":" + part[0]
                    encoded = verbatim.zip_with(pl.Series(literals[part[0].name]), encoded)
                members.append(pl.lit(encoded))
        return ["".join(pl.select("{" + pl.concat_str(members, separator=",") + "}\n").to_series()).encode()]


class ParquetWriter:
    def __init__(self, stream: IO[bytes], template: Template) -> None:
        import pyarrow
        from pyarrow import parquet

        self._template = template
        derived = self._converted(template.frame).schema
        self._schema = pyarrow.schema(
            template.arrow_fields.get(name) or derived.field(name) for name in template.frame.columns
        )
        self._written = pyarrow.schema(stored.with_name(unshielded(stored.name)) for stored in self._schema)
        self._file = parquet.ParquetWriter(stream, self._written, compression="zstd", write_page_checksum=True)

    def _converted(self, frame: pl.DataFrame) -> Any:
        columns = [_typed(one, self._template.kinds) for one in frame if one.name not in self._template.arrow_fields]
        return pl.DataFrame(columns).cast({pl.Enum: pl.String, pl.Categorical: pl.String}).to_arrow()

    def encode(self, batch: ResultBatch) -> Any:
        import pyarrow

        converted = self._converted(batch.frame)

        def cells(stored: Any) -> Any:
            if stored.name not in self._template.arrow_fields:
                return converted[stored.name].cast(stored.type)
            original = batch.originals.arrow.get(stored.name)
            return pyarrow.nulls(batch.frame.height, stored.type) if original is None else original

        return pyarrow.table(list(map(cells, self._schema)), schema=self._written)

    def write(self, encoded: Any) -> None:
        self._file.write_table(encoded)

    def finish(self) -> list[str]:
        self._file.close()
        return []
