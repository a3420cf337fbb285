"""Quicker forms of NumPy functions, for the code that calls them most."""

import math
from typing import Any

import numpy as np

from extcli.numerics.arrays import Array

_FEW = 100
_CACHED = 2**14
_FADED = -36.0
_ANGLES = 1024
_TURNS = np.exp(2j * np.pi * np.fft.fftfreq(_ANGLES))
_ROUNDER = 1.5 * 2.0**52
"""Adding this rounds a float to a whole number, whose lowest bits are then the float's own."""


def quick_exp(exponents: Array) -> Array:
    """exp of complex exponents, none of them smaller than exp(-200), in a third of NumPy's time.

    A table turns by all but a few thousandths of the angle, and Taylor's series by the rest.
    """
    rest = exponents.imag * (_ANGLES / (2 * np.pi))
    whole = rest + _ROUNDER
    turns = _TURNS.take(whole.view(np.int64) & (_ANGLES - 1))
    whole -= _ROUNDER
    rest -= whole
    rest *= 2 * np.pi / _ANGLES
    square = np.multiply(rest, rest, out=whole)
    sizes = np.maximum(exponents.real, -200)
    np.exp(sizes, out=sizes)
    result = np.empty(exponents.shape, complex)
    rest *= 1 - square * (1 / 6)
    np.multiply(rest, sizes, out=result.imag)
    square *= square * (1 / 24) - 0.5
    square += 1
    np.multiply(square, sizes, out=result.real)
    result *= turns
    return result


def faded_exp(exponents: Array) -> Array:
    """`quick_exp` in place, for terms of a sum of about 1. It spends no time on those that rounding would lose."""
    flat = exponents.reshape(-1)
    for start in range(0, flat.size, _CACHED):
        part = flat[start : start + _CACHED]
        (kept,) = (~(part.real < _FADED)).nonzero()
        values = quick_exp(part.take(kept))
        part.fill(0)
        part[kept] = values
    return flat.reshape(exponents.shape)


def complex_sqrt(x: Array) -> Array:
    """The principal root, in a third of NumPy's time. The squares of the parts must not overflow."""
    real, imaginary = x.real, x.imag
    larger = np.sqrt(0.5 * (np.sqrt(real * real + imaginary * imaginary) + np.abs(real)))
    smaller = imaginary / (2 * larger + 1e-300)
    if (left := real < 0).any():
        return _complex(
            np.where(left, np.abs(smaller), larger), np.where(left, np.copysign(larger, imaginary), smaller)
        )
    return _complex(larger, smaller)


def complex_expm1(x: Array) -> Array:
    """With t = tan(Im x / 2), the sine is 2 t / (1 + t^2), and 1 less the cosine is t times that."""
    tangent, less_one = np.tan(0.5 * x.imag), np.expm1(x.real)
    imaginary = 2 * tangent / (1 + tangent * tangent) * (less_one + 1)
    return _complex(less_one - tangent * imaginary, imaginary)


def complex_log1p(x: Array) -> Array:
    real, imaginary = x.real + 1, x.imag
    less_one = x.real * (real + 1) + imaginary * imaginary
    log_square = np.log1p(np.maximum(less_one, -0.75))
    # Near -1 that sum cancels.
    if (near := less_one < -0.75).any():
        log_square = np.where(near, np.log(real * real + imaginary * imaginary), log_square)
    return _complex(0.5 * log_square, np.arctan2(imaginary, real))


def _complex(real: Array, imaginary: Array) -> Array:
    result = np.empty(real.shape, complex)
    result.real, result.imag = real, imaginary
    return result


def doubled_powers(base: Array, count: int) -> Array:
    """base^0 to base^(count - 1) along a new first axis, with the same digits however many bases there are."""
    table, done = np.empty((count, *base.shape), base.dtype), 1
    table[0] = 1
    while done < count:
        np.multiply(table[: min(done, count - done)], base, out=table[done : 2 * done])
        base, done = base * base, 2 * done
    return table


def powers(base: Array, count: int) -> Array:
    """The same as rows. For many bases, doubling is several times quicker than a running product."""
    if base.size >= _FEW:
        return doubled_powers(base, count)
    table = np.empty((count, base.size), base.dtype)
    table[0], table[1:] = 1, base
    return np.multiply.accumulate(table, out=table)


def clipped(values: Array, low: Array | float, high: Array | float) -> Array:
    """On a few values, `np.clip` spends several times as long on its arguments as on its work."""
    return np.minimum(np.maximum(values, low), high)


def extremes(values: Array) -> tuple[float, float]:
    """The least and the greatest; NaN if there is one. On a few values, `min` and `max` take five times as long."""
    return values.item(values.argmin()), values.item(values.argmax())


def first_filled(*sources: Array | None) -> Any:
    """For each entry, the first source that has a number there. None if every source is."""
    values = None
    for source in sources:
        if source is not None and (values is None or has_nan(values)):
            values = source if values is None else np.where(np.isnan(values), source, values)
    return values


def has_nan(values: Array) -> bool:
    return values.size > 0 and math.isnan(values.item(values.argmax()))
