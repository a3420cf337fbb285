"""Arrow columns in Polars. A type that Polars lacks, or would change, comes as text."""

from contextlib import suppress
from functools import cache
from importlib import import_module
from typing import Any

import polars as pl
import pyarrow
from pyarrow import types

from extcli.files.cell_text import Cells, text_column


def is_text(kind: Any) -> bool:
    kind = kind.value_type if types.is_dictionary(kind) else kind
    return bool(types.is_string(kind) or types.is_large_string(kind) or types.is_string_view(kind))


@cache
def _knows_zone(zone: str) -> bool:
    try:
        pl.from_arrow(pyarrow.array([0], pyarrow.timestamp("us", zone)))
    except pl.exceptions.PolarsError:
        return False
    return True


def _polars_holds(kind: Any) -> bool:
    if isinstance(kind, pyarrow.BaseExtensionType) or types.is_union(kind) or types.is_run_end_encoded(kind):
        return False
    if types.is_timestamp(kind):
        return kind.tz is None or _knows_zone(kind.tz)
    if types.is_dictionary(kind):
        return is_text(kind)
    if types.is_decimal256(kind) or types.is_interval(kind) or types.is_list_view(kind):
        return False
    return all(_polars_holds(kind.field(index).type) for index in range(kind.num_fields))


def with_extension(cells: Any, field: Any) -> Any:
    """A period or an interval is only its raw numbers until pandas has registered its type."""
    metadata = field.metadata or {}
    if metadata.get(b"ARROW:extension:name", b"").startswith(b"pandas."):
        with suppress(ImportError):
            import_module("pandas.core.arrays.arrow.extension_types")
            known = pyarrow.ipc.read_schema(pyarrow.schema([field]).serialize()).field(0).type
            if isinstance(known, pyarrow.BaseExtensionType):
                return known.wrap_array(cells)
    return cells


def _objects(cells: Any) -> list[Any]:
    if getattr(cells.type, "extension_name", "").startswith("pandas.") and len(cells):
        values = cells.to_pandas()
        return [None if empty else str(value) for value, empty in zip(values, values.isna(), strict=True)]
    with suppress(OverflowError, ValueError, pyarrow.ArrowException):
        return list(cells.to_pylist())
    # A date beyond Python's range, which Arrow can still spell.
    return [
        cells[at : at + 1].to_string(skip_new_lines=True) if cell.is_valid else None for at, cell in enumerate(cells)
    ]


def as_series(cells: Any) -> Cells:
    cells = cells.combine_chunks() if isinstance(cells, pyarrow.ChunkedArray) else cells
    if types.is_dictionary(cells.type) and not is_text(cells.type):
        cells = cells.dictionary_decode()
    if _polars_holds(cells.type):
        return pl.Series("", cells), None
    if types.is_timestamp(cells.type):
        return pl.Series("", cells.cast(pyarrow.string())), None
    return text_column("", _objects(cells))
