"""Columns with one value throughout. Most books have several, and they are far cheaper to make, read and write."""

from typing import Any

import polars as pl


def repeated(name: str, value: Any, count: int, dtype: pl.DataType | type[pl.DataType] = pl.String) -> pl.Series:
    return pl.Series(name, [value], dtype).new_from_index(0, count)


def is_constant(column: pl.Series) -> bool:
    """Whether a column is all empty, or all one text."""
    if column.has_nulls() or column.dtype != pl.String or column.is_empty():
        return column.null_count() == len(column)
    return column[0] == column[-1] and (column == column[0]).all()
