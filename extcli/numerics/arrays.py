"""Array types, and selecting and grouping the trades in records of arrays."""

from collections.abc import Iterable, Sequence
from dataclasses import fields, is_dataclass
from functools import cache
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]
Terms = dict[str, Array]
"""Named columns of equal length, one entry a trade."""

Record = TypeVar("Record")


def take(record: Record, rows: Any) -> Record:
    """The same dataclass or dict for some trades only. Trades lie along the last axis of every array, but in a
    dataclass that says it is `shared_by_trades`, which is kept whole."""
    source: Any = record
    if isinstance(source, np.ndarray):
        source = source.take(rows, axis=-1) if isinstance(rows, np.ndarray) else source[..., rows][()]
    elif isinstance(source, dict):
        source = {name: take(column, rows) for name, column in source.items()}
    elif names := _field_names(source.__class__):
        source = type(source)(**{name: take(getattr(source, name), rows) for name in names})
    return source


@cache
def _field_names(kind: Any) -> tuple[str, ...]:
    by_trade = is_dataclass(kind) and not getattr(kind, "shared_by_trades", False)
    return tuple(field.name for field in fields(kind)) if by_trade else ()


def concatenated(parts: Sequence[Terms]) -> Terms:
    """The trades of each part, one part after another."""
    return {name: np.concatenate([part[name] for part in parts], axis=-1) for name in parts[0]}


def scattered(parts: Iterable[tuple[Array, Terms]], count: int) -> Terms:
    """Results for some rows each, as columns for all; NaN where a part has no such column."""
    whole: Terms = {}
    for rows, part in parts:
        for name, column in part.items():
            whole.setdefault(name, np.full(count, np.nan))[rows] = column
    return whole


def equal_rows(keys: Array) -> list[Array]:
    """Indices of the trades that share a key; `keys` is (trades,) or (parts, trades)."""
    keys = np.atleast_2d(keys)
    if not keys.size:
        return []
    if keys.shape[1] == 1:
        return [np.arange(1)]
    keys = keys[keys.min(axis=1) != keys.max(axis=1)]
    if not keys.size:
        return [np.arange(keys.shape[1])]
    order = np.lexsort(keys[::-1])
    return np.split(order, np.flatnonzero(np.diff(keys.take(order, axis=1)).any(axis=0)) + 1)


def stacked(record: Any) -> Array:
    """Every array in a dataclass, as the rows of one (parts, trades) array."""
    if is_dataclass(record):
        return np.vstack(
            [stacked(part) for field in fields(record) if (part := getattr(record, field.name)) is not None]
        )
    return np.atleast_2d(record)
