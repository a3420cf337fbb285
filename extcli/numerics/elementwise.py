"""Quicker forms of NumPy functions, for the code that calls them most."""

import math

import numpy as np

from extcli.numerics.arrays import Array

_FEW = 100


def pruned_exp(exponents: Array) -> Array:
    """exp of complex exponents, with zero for results under 1e-13, as most of a transform is.

    With t = tan(angle / 2), exp(i angle) = (1 - t^2 + 2 i t) / (1 + t^2), which is cheaper than a sine and a cosine.
    """
    kept = ~(exponents.real < -30)
    tangent = np.tan(0.5 * exponents.imag[kept])
    square = tangent * tangent
    size = np.exp(exponents.real[kept]) / (1 + square)
    result = np.zeros(exponents.shape, complex)
    result.real[kept], result.imag[kept] = size * (1 - square), 2 * size * tangent
    return result


def powers(base: Array, count: int) -> Array:
    """base^0 to base^(count - 1) as rows. For many bases, doubling is several times quicker than a running product."""
    table, done = np.empty((count, base.size), base.dtype), 1
    table[0] = 1
    if base.size < _FEW:
        table[1:] = base
        return np.multiply.accumulate(table, out=table)
    while done < count:
        np.multiply(table[: min(done, count - done)], base, out=table[done : 2 * done])
        base, done = base * base, 2 * done
    return table


def clipped(values: Array, low: Array | float, high: Array | float) -> Array:
    """On a few values, `np.clip` spends several times as long on its arguments as on its work."""
    return np.minimum(np.maximum(values, low), high)


def extremes(values: Array) -> tuple[float, float]:
    """The least and the greatest; NaN if there is one. On a few values, `min` and `max` take five times as long."""
    return values.item(values.argmin()), values.item(values.argmax())


def has_nan(values: Array) -> bool:
    return values.size > 0 and math.isnan(values.item(values.argmax()))
