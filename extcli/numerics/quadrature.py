"""Gaussian quadrature rules."""

from functools import cache

import numpy as np

from extcli.numerics.arrays import Array


@cache
def gauss_legendre(order: int) -> tuple[Array, Array]:
    """Nodes and weights on [0, 1]."""
    nodes, weights = np.polynomial.legendre.leggauss(order)
    return (nodes + 1) / 2, weights / 2


@cache
def gauss_hermite(order: int) -> tuple[Array, Array]:
    """Nodes and weights for the mean over a standard normal."""
    nodes, weights = np.polynomial.hermite_e.hermegauss(order)
    return nodes, weights / weights.sum()


def panel_rule(edges: Array, order: int) -> tuple[Array, Array]:
    """Nodes and weights, (panels * order, n), for the panels between ascending `edges`, (panels + 1, n)."""
    nodes, weights = gauss_legendre(order)
    starts, widths = edges[:-1, None], np.diff(edges, axis=0)[:, None]
    shape = (len(widths) * order, edges.shape[1])
    return (starts + widths * nodes[:, None]).reshape(shape), (widths * weights[:, None]).reshape(shape)
