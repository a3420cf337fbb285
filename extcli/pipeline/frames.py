"""Arrays of results as typed columns beside the input's."""

from collections.abc import Iterable, Mapping, Sequence

import numpy as np
import polars as pl

from extcli.book.constant_columns import repeated
from extcli.book.fields import Field, Kind
from extcli.book.findings import ERROR
from extcli.numerics.arrays import Array

_DTYPES: dict[Kind, pl.DataType] = {Kind.NUMBER: pl.Float64(), Kind.DATE: pl.Date()}


def schema_of(fields: Iterable[Field]) -> dict[str, pl.DataType]:
    return {declared.name: _DTYPES.get(declared.kind, pl.String()) for declared in fields}


def input_names(columns: Sequence[str], results: Iterable[str]) -> dict[str, str]:
    """New names for the input columns that bear a result's."""
    taken, renamed = {*columns, *results}, {}
    for name in set(results).intersection(columns):
        renamed[name] = f"input_{name}"
        while renamed[name] in taken:
            renamed[name] = f"input_{renamed[name]}"
    return renamed


def _column(declared: Field, values: Array | pl.Series | None, failed: Array | None, count: int) -> pl.Series:
    if isinstance(values, pl.Series):
        return values.alias(declared.name)
    if values is None or np.isnan(values).all():
        return repeated(declared.name, None, count, schema_of([declared])[declared.name])
    if declared.kind is Kind.CHOICE and failed is None and values.min() == values.max():
        return repeated(declared.name, declared.choices[int(values[0])], count)
    column = pl.Series(declared.name, values if failed is None else np.where(failed, np.nan, values), nan_to_null=True)
    if declared.kind is Kind.CHOICE:
        return pl.Series(declared.name, declared.choices).gather(column.cast(pl.UInt32))
    return column


def result_columns(
    fields: Sequence[Field], results: Mapping[str, Array | pl.Series], severities: Array, messages: pl.Series
) -> list[pl.Series]:
    """Choices come as their index. An error row loses its numbers."""
    failed = severities == ERROR
    everything = {**results, "message": messages}
    return [
        _column(declared, severities, None, severities.size)
        if declared.name == "status"
        else _column(declared, everything.get(declared.name), failed if failed.any() else None, severities.size)
        for declared in fields
    ]
