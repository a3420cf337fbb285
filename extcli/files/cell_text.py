"""Cells of any type as text that loses nothing: a number in its shortest exact digits, and nested values as JSON."""

import json
import math
from collections.abc import Mapping, Sequence
from decimal import Decimal
from typing import Any

import numpy as np
import polars as pl

from extcli.numerics.arrays import Array

Cells = tuple[pl.Series, Array | None]
"""A column, and which of its cells were JSON's literals, if any were."""


class JsonNumber(str):
    """A number in a JSON file, in the digits that it was written with."""


DEEPEST = 100
"""Lists and objects inside one another, in one cell."""
TOO_DEEP = f"a cell is nested more than {DEEPEST} deep"
_NUMBERS = (JsonNumber, int, float, Decimal, np.integer, np.floating)
_NESTED = (Mapping, list, tuple, np.ndarray)


def is_too_deep(value: Any) -> bool:
    """Looked at level by level, since whatever else reads it would recurse. What holds itself is endlessly deep."""
    level = [value]
    for _ in range(DEEPEST + 1):
        if not (nested := {id(one): one for one in level if isinstance(one, _NESTED)}.values()):
            return False
        level = [item for one in nested for item in (one.values() if isinstance(one, Mapping) else one)]
    return True


def _is_literal(value: Any) -> bool:
    if isinstance(value, float | np.floating | Decimal):
        return math.isfinite(value)
    return isinstance(value, (*_NUMBERS, *_NESTED, np.bool_)) and not isinstance(value, np.timedelta64)


def _json(value: Any) -> str:
    if value is None:
        return "null"
    return text_of(value) if _is_literal(value) else json.dumps(text_of(value), ensure_ascii=False)


def text_of(value: Any) -> str:
    if isinstance(value, bool | np.bool_):
        return "true" if value else "false"
    if isinstance(value, Mapping):
        return "{" + ",".join(f"{_json(str(text_of(key)))}:{_json(item)}" for key, item in value.items()) + "}"
    if isinstance(value, _NESTED):
        return "[" + ",".join(map(_json, value)) + "]"
    if isinstance(value, bytes):
        try:
            return value.decode()
        except UnicodeDecodeError:
            return "0x" + value.hex()
    return format(value, "f") if isinstance(value, Decimal) else str(value)


def text_column(name: str, values: Sequence[Any]) -> Cells:
    if set(map(type, values)) <= {str, type(None)}:
        return pl.Series(name, values, pl.String), None
    literals = np.fromiter(map(_is_literal, values), bool, len(values))
    text = pl.Series(name, [None if value is None else text_of(value) for value in values], pl.String)
    return text, literals if literals.any() else None


def spelled(cells: pl.Series) -> pl.Series:
    """As text. A whole number gets no point, though a workbook, or pandas beside empty cells, makes it a float."""
    if cells.dtype.is_float():
        return cells.fill_nan(None).cast(pl.String).str.strip_suffix(".0")
    if has_no_text_form(cells.dtype):
        return text_column(cells.name, cells.to_list())[0]
    return cells.cast(pl.String)


def has_no_text_form(dtype: pl.DataType) -> bool:
    """In Polars."""
    return dtype.is_nested() or isinstance(dtype, (pl.Binary, pl.Object, pl.Duration))
