"""Where the boundary is solved for, and where it is needed in between.

The time left is tau = c sinh^2(a x), for x from 0 to 1. Near expiry x goes as the root of tau, as the boundary does;
past the time c in which the boundary settles, it goes as the logarithm. Integrals run over x too, so one interpolation
matrix serves every trade.
"""

from dataclasses import dataclass
from functools import cache

import numpy as np
from numpy.polynomial import chebyshev

from extcli.numerics.arrays import Array
from extcli.numerics.quadrature import gauss_legendre


@dataclass(frozen=True)
class Collocation:
    """Integrals from expiry up to each of some `ends` in x."""

    ends: Array
    gaps: Array
    """(points,): how far each point lies before its end, as a share of the way."""
    weights: Array
    interpolation: Array
    """(points, ends, nodes): to the points, from values at the nodes and 0 at expiry."""


def chebyshev_nodes(count: int) -> Array:
    """Extrema on (0, 1]; the one at expiry is known."""
    return np.sin(0.5 * np.pi * np.arange(1, count + 1) / count) ** 2


def _interpolation(nodes: int, points: Array) -> Array:
    inverse = np.linalg.inv(chebyshev.chebvander(2 * np.append(0, chebyshev_nodes(nodes)) - 1, nodes))
    return chebyshev.chebvander(2 * points - 1, nodes) @ inverse[:, 1:]


@cache
def refinement(nodes: int, finer_nodes: int) -> Array:
    """The interpolation from one set of nodes to another."""
    return _interpolation(nodes, chebyshev_nodes(finer_nodes))


@cache
def rule(nodes: int, points: int, to_every_node: bool, power: int = 2) -> Collocation:
    """Gauss-Legendre in a root of the gap. The square root takes out the integrands' inverse root there, and a higher
    one also resolves the moment in which a spot beside the boundary first crosses it."""
    (roots, weights), ends = gauss_legendre(points), chebyshev_nodes(nodes) if to_every_node else np.ones(1)
    gaps = roots**power
    return Collocation(ends, gaps, power * gaps / roots * weights, _interpolation(nodes, np.outer(1 - gaps, ends)))


def _angles(ends: Array, settling: Array, expiry: Array) -> Array:
    return np.outer(ends, np.arcsinh(np.sqrt(expiry / settling)))


def time_left(ends: Array, settling: Array, expiry: Array) -> Array:
    """(ends, n)."""
    return settling * np.sinh(_angles(ends, settling, expiry)) ** 2


def waits_and_weights(rule: Collocation, settling: Array, expiry: Array) -> tuple[Array, Array]:
    """The time from each end to each point, and the point's weight, (points, ends, n).

    With u and v for exp(2 a x) at the end and at the point, the wait is c (u - v) (1 - 1 / (u v)) / 4, which takes one
    exponential a point.
    """
    angles = _angles(rule.ends, settling, expiry)
    at_end = np.exp(2 * angles)
    fall = at_end * np.expm1(-2 * rule.gaps[:, None, None] * angles)
    at_point = at_end + fall
    inverse = 1 / at_point
    waits = fall * (inverse - at_end) * (0.25 * settling / at_end)
    return waits, (at_point - inverse) * (0.5 * settling * angles) * rule.weights[:, None, None]
