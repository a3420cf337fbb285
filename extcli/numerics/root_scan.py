"""The lowest two roots of many functions that need not be monotone.

Each is tabulated on nodes. A turning point between nodes may hide a pair of roots, or be the function's extreme, so
its node is moved onto it. Each change of sign is then closed by Chandrupatla's (1997) method.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.optimize.elementwise import find_minimum, find_root

from extcli.numerics.arrays import Array

Function = Callable[[Array, Array], Array]
"""Gets the arguments and which function each is for, both of order 1. NaN where it has no value."""
_MOST_STEPS = 80


@dataclass(frozen=True)
class Roots:
    lowest: Array
    second: Array
    """Both NaN where there is none."""
    least: Array
    greatest: Array
    """The range of each function that has no root."""


def _signs(values: Array, noise: Array) -> Array:
    return np.sign(values) * (np.abs(values) > noise)


def _tabulated(function: Function, nodes: Array, noise: Array, monotone: bool) -> tuple[Array, Array]:
    """Arguments and values, both (nodes, n), with those that are missing at the end."""
    values, rows = np.full((nodes.size, noise.size), np.nan), np.arange(noise.size)
    signs = np.full(noise.size, np.nan)
    for index, node in enumerate(nodes):
        values[index, rows] = function(np.full(rows.size, node), rows)
        if monotone:
            latest = _signs(values[index, rows], noise[rows])
            ended = (latest == 0) | (latest * signs[rows] < 0)
            signs[rows] = np.where(np.isnan(latest), signs[rows], latest)
            if not (rows := rows[~ended]).size:
                break
    order = np.argsort(np.isnan(values), axis=0, kind="stable")
    values = np.take_along_axis(values, order, axis=0)
    return np.where(np.isnan(values), np.nan, nodes[order]), values


def _move_to_turning_points(function: Function, points: Array, values: Array, noise: Array, precision: float) -> None:
    rises = _signs(np.diff(values, axis=0), noise)
    signs = _signs(values, noise)
    rootless = np.all((signs == signs[0]) | np.isnan(signs), axis=0)
    before, rows = np.nonzero((rises[:-1] * rises[1:] < 0) & (rootless | (rises[1:] * signs[1:-1] >= 0)))
    if not rows.size:
        return
    upward = rises[before + 1, rows]
    found = find_minimum(
        lambda x, rows, upward: upward * function(x, rows),
        tuple(points[before + step, rows] for step in range(3)),
        args=(rows, upward),
        tolerances={"xrtol": np.sqrt(precision), "fatol": precision},
        maxiter=_MOST_STEPS,
    )
    better = found.f_x < upward * values[before + 1, rows]
    places = before[better] + 1, rows[better]
    points[places], values[places] = found.x[better], (upward * found.f_x)[better]
    order = np.argsort(points, axis=0)
    points[:], values[:] = np.take_along_axis(points, order, axis=0), np.take_along_axis(values, order, axis=0)


def lowest_roots(function: Function, nodes: Array, noise: Array, precision: float, monotone: bool) -> Roots:
    """A value within a function's `noise` of 0 is a root, and the first of a stretch of such counts for all.

    `precision` is the size of the value at which the search stops.
    """
    points, values = _tabulated(function, nodes, noise, monotone)
    if not monotone:
        _move_to_turning_points(function, points, values, noise, precision)
    signs = _signs(values, noise)
    ends = np.vstack([signs[0] == 0, (signs[:-1] != 0) & (signs[:-1] * signs[1:] <= 0)])
    ranks = np.cumsum(ends, axis=0)
    upper, rows = np.nonzero(ends & (ranks <= 2))
    roots = points[upper, rows]
    if (inner := np.flatnonzero(upper)).size:
        above, among = upper[inner], rows[inner]
        levels = np.where(signs[above, among] == 0, signs[above - 1, among] * noise[among], 0.0)
        found = find_root(
            lambda x, rows, levels: function(x, rows) - levels,
            (points[above - 1, among], points[above, among]),
            args=(among, levels),
            tolerances={"xatol": precision / 100, "fatol": precision},
            maxiter=_MOST_STEPS,
        )
        roots[inner] = found.x
    both = np.full((2, noise.size), np.nan)
    both[ranks[upper, rows] - 1, rows] = roots
    return Roots(both[0], both[1], np.fmin.reduce(values), np.fmax.reduce(values))
