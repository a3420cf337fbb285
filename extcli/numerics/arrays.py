"""Array types, row selection from records of arrays, and two quicker elementwise functions."""

from dataclasses import fields, is_dataclass, replace
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]
Terms = dict[str, Array]
"""Named columns of equal length, one entry a trade."""

Record = TypeVar("Record")


def take(record: Record, rows: Any) -> Record:
    """The same dataclass or dict for some trades only. Trades lie along the last axis of every array."""
    source: Any = record
    if isinstance(source, np.ndarray):
        source = source.take(rows, axis=-1) if isinstance(rows, np.ndarray) else source[..., rows][()]
    elif isinstance(source, dict):
        source = {name: take(column, rows) for name, column in source.items()}
    elif is_dataclass(source) and not isinstance(source, type):
        source = replace(source, **{field.name: take(getattr(source, field.name), rows) for field in fields(source)})
    return source


def equal_rows(keys: Array) -> list[Array]:
    """Indices of the trades that share a key; `keys` is (trades,) of integers or (parts, trades)."""
    if keys.ndim == 2:
        keys = np.unique(keys, axis=1, return_inverse=True)[1].ravel()
    if not keys.size:
        return []
    if keys.min() == keys.max():
        return [np.arange(keys.size)]
    order = np.argsort(keys, kind="stable")
    return np.split(order, np.flatnonzero(np.diff(keys[order])) + 1)


def stacked(record: Any) -> Array:
    """Every array in a dataclass, as the rows of one (parts, trades) array."""
    if is_dataclass(record):
        return np.vstack(
            [stacked(part) for field in fields(record) if (part := getattr(record, field.name)) is not None]
        )
    return np.atleast_2d(record)


def pruned_exp(exponents: Array) -> Array:
    """exp of complex exponents, with zero for results under 1e-13: most of a transform is, and exp is dear."""
    return np.exp(exponents, out=np.zeros_like(exponents), where=~(exponents.real < -30))


def powers(base: Array, count: int) -> Array:
    """base^0 to base^(count - 1) as rows, by doubling, which is several times quicker than `np.vander`."""
    table, done = np.ones((count, base.size), base.dtype), 1
    while done < count:
        np.multiply(table[: min(done, count - done)], base, out=table[done : 2 * done])
        base, done = base * base, 2 * done
    return table
