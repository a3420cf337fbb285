"""Where the boundary is solved for, and where it is needed in between.

The time left is tau = c sinh^2(a x), for x from 0 to 1. Near expiry x goes as the root of tau, as the boundary does;
past the time c in which the boundary settles, it goes as the logarithm. Integrals run over x too, so one interpolation
matrix serves every trade.
"""

from dataclasses import dataclass
from functools import cache

import numpy as np
from numpy.polynomial import chebyshev, legendre

from extcli.numerics.arrays import Array


@dataclass(frozen=True)
class Rule:
    """Integrals from expiry up to each of some `ends` in x."""

    ends: Array
    gaps: Array
    """(points,): how far each point lies before its end, as a share of the way."""
    weights: Array
    interpolation: Array
    """(nodes, ends, points): from values at the nodes, and 0 at expiry, to the points."""


def chebyshev_nodes(count: int) -> Array:
    """Extrema on (0, 1]; the one at expiry is known."""
    return np.sin(0.5 * np.pi * np.arange(1, count + 1) / count) ** 2


def interpolation(count: int, points: Array) -> Array:
    inverse = np.linalg.inv(chebyshev.chebvander(2 * np.append(0, chebyshev_nodes(count)) - 1, count))
    return np.ascontiguousarray(np.moveaxis(chebyshev.chebvander(2 * points - 1, count) @ inverse[:, 1:], -1, 0))


@cache
def rule(nodes: int, points: int, to_every_node: bool, power: int = 2) -> Rule:
    """Gauss-Legendre in a root of the gap. The square root takes out the integrands' inverse root there, and a higher
    one also resolves the moment in which a spot beside the boundary first crosses it."""
    roots, weights = legendre.leggauss(points)
    roots, ends = (roots + 1) / 2, chebyshev_nodes(nodes) if to_every_node else np.ones(1)
    gaps = roots**power
    return Rule(ends, gaps, 0.5 * power * gaps / roots * weights, interpolation(nodes, ends[:, None] * (1 - gaps)))


def times(rule: Rule, settling: Array, expiry: Array) -> tuple[Array, Array, Array]:
    """The time left at each end, (n, ends); and from there to each point, and its weight, (n, ends, points)."""
    angle = np.arcsinh(np.sqrt(expiry / settling))[:, None, None] * rule.ends[:, None]
    scale, to_point = settling[:, None, None], angle * rule.gaps
    waits = scale * np.sinh(to_point) * np.sinh(2 * angle - to_point)
    weights = scale * angle * np.sinh(2 * (angle - to_point)) * rule.weights
    return (scale * np.sinh(angle) ** 2)[..., 0], waits, weights
