"""Arrays of results as typed columns beside the input's."""

import math
from collections.abc import Iterable, Mapping, Sequence

import numpy as np
import polars as pl

from extcli.files.constant_columns import repeated
from extcli.numerics.arrays import Array
from extcli.schema.fields import Field, Kind
from extcli.schema.reasons import ERROR
from extcli.valuation.critical import spell_regions

_DTYPES: dict[Kind, pl.DataType] = {Kind.NUMBER: pl.Float64(), Kind.DATE: pl.Date()}


def schema_of(fields: Iterable[Field]) -> dict[str, pl.DataType]:
    return {declared.name: _DTYPES.get(declared.kind, pl.String()) for declared in fields}


def column_names(inputs: Sequence[str], results: Sequence[Field]) -> tuple[dict[str, str], dict[str, str]]:
    """New names for the input columns, and for the results, where the two would clash.

    The input gives way, unless it is the user's own and the result's name is one that a release passed through.
    """
    earlier_results = inputs[inputs.index("message") :] if {"status", "message"} <= set(inputs) else ()
    taken = {*inputs, *(declared.name for declared in results)}
    of_inputs: dict[str, str] = {}
    of_results: dict[str, str] = {}
    for declared in results:
        if (name := declared.name) in inputs:
            gives_way = declared.since == 1 or name in earlier_results
            renamed, prefix = (of_inputs, "input_") if gives_way else (of_results, "result_")
            renamed[name] = prefix + name
            while renamed[name] in taken:
                renamed[name] = prefix + renamed[name]
    return of_inputs, of_results


def _column(declared: Field, values: Array | pl.Series | None, failed: Array | None, count: int) -> pl.Series:
    if isinstance(values, pl.Series):
        return values.alias(declared.name)
    if values is None or (math.isnan(values[0]) and np.isnan(values).all()):
        return repeated(declared.name, None, count, schema_of([declared])[declared.name])
    if declared.kind is Kind.CHOICE and failed is None and values.min() == values.max():
        return repeated(declared.name, declared.choices[int(values[0])], count)
    column = pl.Series(declared.name, values if failed is None else np.where(failed, np.nan, values), nan_to_null=True)
    if declared.kind is Kind.DATE:
        return column.cast(pl.Int32, strict=False).cast(pl.Date)
    if declared.kind is Kind.CHOICE:
        return pl.Series(declared.name, declared.choices).gather(column.cast(pl.UInt32))
    return column


def result_columns(
    fields: Sequence[Field], results: Mapping[str, Array | pl.Series], severities: Array
) -> list[pl.Series]:
    """Choices come as their index. An error row loses its numbers."""
    errors = severities == ERROR
    failed = errors if errors.any() else None
    return [
        _column(declared, severities, None, severities.size)
        if declared.name == "status"
        else _column(declared, results.get(declared.name), failed, severities.size)
        for declared in fields
    ]


def spelled_regions(codes: Array) -> pl.Series:
    distinct, positions = np.unique(np.nan_to_num(codes), return_inverse=True)
    return pl.Series([spell_regions(int(code)) if code else None for code in distinct], dtype=pl.String).gather(
        positions
    )
