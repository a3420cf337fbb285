"""Columns with one value throughout. Most books have several, and they are far cheaper to make, read and write."""

from functools import lru_cache
from typing import Any

import polars as pl


@lru_cache(1024, typed=True)
def _single(name: str, value: Any, dtype: pl.DataType | type[pl.DataType]) -> pl.Series:
    """Polars takes longer over one value than over a million copies of it."""
    return pl.Series(name, [value], dtype)


def repeated(name: str, value: Any, count: int, dtype: pl.DataType | type[pl.DataType] = pl.String) -> pl.Series:
    return _single(name, value, dtype).new_from_index(0, count)


def is_constant(column: pl.Series) -> bool:
    """Whether a column is all empty, or all one text."""
    if column.has_nulls() or not isinstance(column.dtype, pl.String) or column.is_empty():
        return column.null_count() == len(column)
    return len(column) == 1 or (column[0] == column[-1] and (column == column[0]).all())
