"""Sources whose columns have types: Parquet files and frames in memory."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from datetime import datetime
from decimal import Decimal
from typing import IO, Any

import numpy as np
import polars as pl

from extcli.errors import ExtcliError, InputError
from extcli.files.cell_text import TOO_DEEP, Cells, is_too_deep, text_column
from extcli.files.headers import Column, Vocabulary
from extcli.files.sources.table import RawBatch, Table, batch_rows
from extcli.schema.fields import Kind


def _known_columns(headers: Sequence[str], source: str, vocabulary: Vocabulary) -> list[Column]:
    columns = vocabulary.columns(headers, source)
    if not any(column.field for column in columns) and not vocabulary.recognised(headers):
        raise InputError(f"{source} has no known column; map its names with --rename THEIRS=OURS")
    return columns


def _batch(cells: Iterable[Cells], columns: list[Column], source: str, done: int) -> RawBatch:
    return RawBatch.of(dict(zip((column.name for column in columns), cells, strict=True)), f"{source}, row", done + 1)


def _of_objects(values: Sequence[Any]) -> Cells:
    """Python's objects keep their type where they share one. Any mixture is text, with its numbers marked."""
    kinds = set(map(type, values)) - {type(None)}
    if any(issubclass(kind, Mapping | list | tuple) for kind in kinds) and any(map(is_too_deep, values)):
        raise InputError(TOO_DEEP)
    whole_floats = kinds == {int, float} and all(abs(one) <= 2**53 for one in values if type(one) is int)
    if whole_floats:
        return pl.Series([None if one is None else float(one) for one in values], dtype=pl.Float64), None
    zones = {one.tzinfo for one in values if isinstance(one, datetime)} if kinds == {datetime} else ()
    endless = kinds == {Decimal} and not all(one is None or one.is_finite() for one in values)
    if len(kinds) <= 1 and len(zones) <= 1 and not endless:
        try:
            series = pl.Series(values)
            if series.dtype != pl.Object and (not series.dtype.is_nested() or series.to_list() == list(values)):
                return series, None
        except (TypeError, ValueError, OverflowError, RuntimeError, pl.exceptions.PolarsError):
            pass
    return text_column("", values)


def _of_pandas(data: Any) -> list[tuple[str, Cells]]:
    import pyarrow

    from extcli.files.sources.arrow_columns import as_series

    def converted(column: Any) -> Cells:
        if column.dtype != object:
            try:
                return as_series(pyarrow.array(column, from_pandas=True))
            except (pyarrow.ArrowException, TypeError):
                pass
        return _of_objects([None if empty else cell for cell, empty in zip(column, column.isna(), strict=True)])

    def header(label: Any) -> str:
        return " ".join(filter(None, map(str, label))) if isinstance(label, tuple) else str(label)

    columns = [(header(label), column) for label, column in data.items()]
    for level, name in reversed(list(enumerate(data.index.names))):
        if name is not None:
            index = data.index.get_level_values(level).to_series().reset_index(drop=True)
            # set_index(drop=False) leaves the same column in both places.
            if not any(label == header(name) and index.equals(one.reset_index(drop=True)) for label, one in columns):
                columns.insert(0, (header(name), index))
    return [(label, converted(column)) for label, column in columns]


def _of_any_frame(data: Any) -> list[tuple[str, Cells]]:
    libraries = {kind.__module__.partition(".")[0] for kind in type(data).__mro__}
    if "pandas" in libraries and hasattr(data, "columns"):
        return _of_pandas(data)
    if "pyarrow" in libraries and hasattr(data, "schema"):
        from extcli.files.sources.arrow_columns import as_series

        table = data.read_all() if hasattr(data, "read_all") else data
        return [(name, as_series(cells)) for name, cells in zip(table.schema.names, table.columns, strict=True)]
    if isinstance(data, Iterator):
        data = list(data)
    if isinstance(data, list | tuple) and data and all(isinstance(row, Mapping) for row in data):
        keys = dict.fromkeys(key for row in data for key in row)
        return [(str(key), _of_objects([row.get(key) for row in data])) for key in keys]
    if isinstance(data, Mapping) and all(isinstance(column, list | tuple) for column in data.values()):
        return [(str(key), _of_objects(column)) for key, column in data.items()]
    frame = data.collect() if isinstance(data, pl.LazyFrame) else pl.DataFrame(data)
    return [(column.name, (column, None)) for column in frame.get_columns()]


def read_frame(data: Any, source: str, vocabulary: Vocabulary) -> Table:
    """`data` is a Polars or pandas frame, an Arrow table, a list of dicts, or whatever else Polars makes a frame of."""
    if isinstance(data, pl.DataFrame):
        columns, frame = _known_columns(data.columns, source, vocabulary), data.clone()
        frame.columns = [column.name for column in columns]
        whole = RawBatch(frame, f"{source}, row", np.arange(1, frame.height + 1))
    else:
        named = _of_any_frame(data)
        columns = _known_columns([header for header, _ in named], source, vocabulary)
        whole = _batch((cells for _, cells in named), columns, source, 0)
    size = batch_rows(len(columns))
    parts = (slice(start, start + size) for start in range(0, whole.frame.height, size))
    batches = (
        replace(whole, frame=whole.frame[part], lines=whole.lines[part], originals=whole.originals.take(part))
        for part in parts
    )
    return Table(dict(zip(whole.frame.columns, whole.frame.dtypes, strict=True)), batches, columns)


def _open_parquet(file: IO[bytes]) -> Any:
    """Spark's and Impala's timestamps are read as nanoseconds, unless one of them, such as 9999-12-31, overflows."""
    from pyarrow import compute, parquet

    def opened(unit: str) -> Any:
        options = {"buffer_size": 2**20, "pre_buffer": False, "page_checksum_verification": True}
        return parquet.ParquetFile(file, coerce_int96_timestamp_unit=unit, **options)

    reader = opened("us")
    legacy = [column.path for column in reader.schema if column.physical_type == "INT96"]
    if not legacy or not set(legacy) <= set(reader.schema_arrow.names):
        return reader
    for batch in reader.iter_batches(columns=legacy):
        if any(
            (compute.max(compute.abs(cells.cast("int64"))).as_py() or 0) >= 2**63 // 1000 for cells in batch.columns
        ):
            return reader
    return opened("ns")


def _range_indices(schema: Any) -> dict[str, range]:
    """pandas stores a named index of evenly spaced integers in the metadata alone."""
    described = (schema.pandas_metadata or {}).get("index_columns", [])
    return {
        str(one["name"]): range(one["start"], one["stop"], one["step"])
        for one in described
        if isinstance(one, dict) and one.get("name") is not None and str(one["name"]) not in schema.names
    }


def read_parquet(file: IO[bytes], source: str, vocabulary: Vocabulary) -> Table:
    import pyarrow

    from extcli.files.sources.arrow_columns import as_series, is_text, with_extension

    faults = (pyarrow.ArrowException, OSError, UnicodeError, pl.exceptions.PolarsError, pl.exceptions.PanicException)

    def damaged(error: BaseException) -> InputError:
        return InputError(f"{source} is a truncated or damaged Parquet file: {error}")

    def converted(stored: Any, done: int) -> RawBatch:
        cells = [as_series(with_extension(*pair)) for pair in zip(stored.columns, stored.schema, strict=True)]
        cells += [(pl.Series(index[done : done + len(stored)], dtype=pl.Int64), None) for index in indices.values()]
        batch = _batch(cells, columns, source, done)
        batch.originals.arrow.update(
            (column.name, one) for column, one in zip(columns, stored.columns, strict=False) if column.name in kept
        )
        return batch

    def batches() -> Iterator[RawBatch]:
        done = 0
        try:
            for stored in reader.iter_batches(batch_rows(len(columns))):
                stored.validate(full=True)
                yield converted(stored, done)
                done += len(stored)
        except faults as error:
            raise damaged(error) from error

    def is_echoed(column: Column) -> bool:
        return not column.is_read or column.in_place or vocabulary.kind.fields[str(column.field)].kind is Kind.TEXT

    try:
        reader = _open_parquet(file)
        schema = reader.schema_arrow
        indices = {
            name: index for name, index in _range_indices(schema).items() if len(index) == reader.metadata.num_rows
        }
        columns = _known_columns([*schema.names, *indices], source, vocabulary)
        kept = {
            column.name: field.with_name(column.name).with_nullable(True)
            for column, field in zip(columns, schema, strict=False)
            if is_echoed(column) and not is_text(field.type)
        }
        template = converted(pyarrow.table([pyarrow.nulls(0, field.type) for field in schema], schema=schema), 0).frame
    except (*faults, ValueError) as error:
        raise error if isinstance(error, ExtcliError) else damaged(error) from None
    return Table(dict(template.schema), batches(), columns, kept)
