"""Array types, and selecting and grouping the trades in records of arrays."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import fields, is_dataclass
from functools import cache
from typing import Any, TypeVar, cast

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


def concatenated(parts: Sequence[Record]) -> Record:
    """The trades of each record, one record after another. What has no trade axis is the first one's."""
    first: Any = parts[0]
    if isinstance(first, np.ndarray):
        first = np.concatenate(cast(Sequence[Array], parts), axis=-1)
    elif isinstance(first, dict):
        first = {name: concatenated([cast(Terms, part)[name] for part in parts]) for name in first}
    elif names := _field_names(first.__class__):
        first = type(first)(**{name: concatenated([getattr(part, name) for part in parts]) for name in names})
    return first


def arrays_in(record: Any) -> Iterator[Array]:
    """Those that `take` selects from."""
    if isinstance(record, np.ndarray | np.generic):
        yield cast(Array, record)
    elif isinstance(record, dict):
        yield from (array for part in record.values() for array in arrays_in(part))
    else:
        yield from (array for name in _field_names(record.__class__) for array in arrays_in(getattr(record, name)))


def scattered(parts: Iterable[tuple[Array, Terms]], count: int) -> Terms:
    """Results for some rows each, as columns for all; NaN where a part has no such column."""
    whole: Terms = {}
    for rows, part in parts:
        for name, column in part.items():
            whole.setdefault(name, np.full(count, np.nan))[rows] = column
    return whole


def in_two_parts(
    record: Record, first: Array, of_first: Callable[[Record], Terms], of_others: Callable[[Record], Terms]
) -> Terms:
    """The results of one function for the trades in the mask `first`, and of another for the rest."""
    if first.all() or not first.any():
        return (of_first if first[0] else of_others)(record)
    parts = (np.flatnonzero(first), of_first), (np.flatnonzero(~first), of_others)
    return scattered(((rows, work(take(record, rows))) for rows, work in parts), first.size)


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


def row_sum(rows: Array) -> Array:
    """Over the first axis, in order. NumPy adds a lone trade's in pairs, which rounds otherwise than in a book."""
    total = np.zeros(rows.shape[1:])
    for row in rows:
        total += row
    return total


def identities(objects: Array) -> Array:
    """Keys that are equal for the trades that hold the same object."""
    return np.fromiter(map(id, objects), np.int64, objects.size)


def stacked(record: Any) -> Array:
    """Every array in a dataclass, as the rows of one (parts, trades) array."""
    return np.vstack(list(arrays_in(record)))
