"""Bracketed root finding over arrays."""

from collections.abc import Callable, Sequence

import numpy as np

from extcli.numerics.arrays import Array
from extcli.numerics.elementwise import clipped

_FAST_STEPS = 30
_BISECTIONS = 70


def solve_increasing(
    function: Callable[..., tuple[Array, Array, Array]],
    low: Array,
    high: Array,
    guess: Array,
    tolerance: Array,
    parameters: Sequence[Array],
) -> Array:
    """Where each rising function crosses zero between the finite `low` and `high`.

    `function(x, *parameters)` gives the value and two derivatives. Halley's step,
    (f / f') / (1 - f f'' / (2 f'^2)), is taken while it stays in the bracket, else the bracket is halved, so the
    search always ends.

    A row stops once its step is under `tolerance`, which leaves an error of about the cube of that step, and no
    row's result depends on another's.
    """
    x = np.fmin(np.fmax(guess, low), high)
    roots, rows = x.copy(), np.arange(x.size)
    for attempt in range(_FAST_STEPS + _BISECTIONS):
        with np.errstate(all="ignore"):
            value, slope, curvature = function(x, *parameters)
            newton = value / slope
            step = newton / clipped(1 - 0.5 * newton * curvature / slope, 0.4, 2.5)
        roots[rows] = np.fmin(np.fmax(x - step, low), high)
        (going,) = (~(np.abs(step) <= tolerance)).nonzero()
        if not going.size:
            return roots
        rows, x, step, value, low, high, tolerance, *parameters = (
            array.take(going) for array in (rows, x, step, value, low, high, tolerance, *parameters)
        )
        above = value > 0
        low, high = np.where(above, low, x), np.where(above, x, high)
        x = x - step
        (astray,) = (~((x > low) & (x < high) & (attempt < _FAST_STEPS))).nonzero()
        if not astray.size:
            continue
        x[astray] = 0.5 * (low[astray] + high[astray])
        # A bracket that has closed to rounding error accepts any step.
        closed = astray[high[astray] - low[astray] <= 1e-15 * (1 + np.abs(x[astray]))]
        if closed.size:
            roots[rows[closed]] = x[closed]
            going = np.delete(np.arange(rows.size), closed)
            rows, x, low, high, tolerance, *parameters = (
                array.take(going) for array in (rows, x, low, high, tolerance, *parameters)
            )
    roots[rows] = x
    return roots
