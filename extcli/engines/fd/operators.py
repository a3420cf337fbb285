"""Difference and integral operators on uneven nodes."""

from collections.abc import Callable

import numpy as np
from scipy.linalg.lapack import dgtsv, dgttrf, dgttrs

from extcli.models.dynamics import Coefficients
from extcli.models.jumps import Jumps
from extcli.numerics.arrays import Array


def derivative_bands(nodes: Array) -> tuple[Array, Array]:
    """First and second derivatives as (lower, main, upper) bands. The function is taken as linear at both ends."""
    gaps = np.diff(nodes)
    left, right = gaps[:-1], gaps[1:]
    first, second = np.zeros((2, 3, nodes.size))
    first[0, 1:-1], first[2, 1:-1] = -right / (left * (left + right)), left / (right * (left + right))
    first[2, 0], first[0, -1] = 1 / gaps[0], -1 / gaps[-1]
    second[0, 1:-1], second[2, 1:-1] = 2 / (left * (left + right)), 2 / (right * (left + right))
    first[1], second[1] = -first[0] - first[2], -second[0] - second[2]
    return first, second


def apply_bands(bands: Array, values: Array) -> Array:
    """The lines are taken end to end, which is faster, since the bands have zeros where they would reach another."""
    lower, main, upper = bands.reshape(3, -1)
    lines = values.reshape(-1, main.size)
    result = main * lines
    result[:, 1:] += lower[1:] * lines[:, :-1]
    result[:, :-1] += upper[:-1] * lines[:, 1:]
    return result.reshape(values.shape)


def solver_of(bands: Array) -> Callable[[Array], Array]:
    """What undoes `apply_bands`."""
    lower, main, upper = bands.reshape(3, -1)
    factors = dgttrf(lower[1:], main, upper[:-1])[:5]
    return lambda known: dgttrs(*factors, known.reshape(-1, main.size).T)[0].T.reshape(known.shape)


def solve_bands(bands: Array, known: Array) -> Array:
    """The same, for bands that are used once."""
    lower, main, upper = bands.reshape(3, -1)
    *_, solution, failed = dgtsv(lower[1:], main, upper[:-1], known.reshape(-1, main.size).T)
    if failed:
        raise np.linalg.LinAlgError("a time step's matrix is singular")
    return np.asarray(solution).T.reshape(known.shape)


def local_weights(nodes: Array, points: Array, width: int, derivative: int) -> Array:
    """The matrix that gives a derivative at each point from the polynomial through the `width` nearest nodes."""
    width = min(width, nodes.size)
    starts = np.clip(np.searchsorted(nodes, points) - width // 2, 0, nodes.size - width)
    around = starts[:, None] + np.arange(width)
    distances = nodes[around] - points[:, None]
    scales = np.maximum(np.abs(distances).max(axis=1, keepdims=True), 1e-300)
    inverses = np.linalg.inv((distances / scales)[..., None] ** np.arange(width))
    matrix = np.zeros((points.size, nodes.size))
    np.put_along_axis(matrix, around, max(derivative, 1) * inverses[:, derivative] / scales**derivative, axis=1)
    return matrix


def state_operators(coefficients: Coefficients, states: Array) -> tuple[Array, Array]:
    """The state's own drift and diffusion, and what multiplies the slope in log spot to give the mixed term."""
    slope, curvature = (local_weights(states, states, 3, derivative) for derivative in (1, 2))
    inner = np.pad(np.ones(states.size - 2), 1)
    own = np.reshape(coefficients.state_drift, (-1, 1)) * slope
    own += 0.5 * (inner * coefficients.state_variance)[:, None] * curvature
    return own, (inner * coefficients.covariance)[:, None] * slope


def jump_matrix(nodes: Array, jumps: Jumps) -> Array:
    """M such that values @ M is intensity * (E[U(z * jump)] - U(z)), for U linear between and beyond the nodes.

    Such a U is a line plus an out-of-the-money option at every inner node, whose means the jumps' law gives.
    """
    size, inverse_gaps = nodes.size, 1 / np.diff(nodes)[:, None]
    # Row j + 1 weighs the slope of cell j.
    by_slope = np.zeros((size + 1, size))
    options = jumps.out_of_the_money(nodes, nodes[1:-1, None])
    by_slope[2:-1] = options
    by_slope[1:-2] -= options
    by_slope[np.maximum(np.arange(size), 1), np.arange(size)] += jumps.mean_jump * nodes
    by_slope[1:-1] *= jumps.intensity * inverse_gaps
    return by_slope[:-1] - by_slope[1:]
