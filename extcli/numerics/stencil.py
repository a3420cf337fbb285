"""Local polynomials on a grid, in units of the grid's index."""

from functools import cache

import numpy as np
from numpy.polynomial import polynomial

from extcli.numerics.arrays import Array
from extcli.numerics.elementwise import powers


class Stencil:
    """Lagrange polynomials through the `order` nodes around a cell, in u, the distance from the cell's middle."""

    def __init__(self, order: int) -> None:
        self.reach = order // 2
        self.offsets = np.arange(1 - self.reach, self.reach + 1)
        nodes = self.offsets - 0.5
        others = [np.delete(nodes, index) for index in range(order)]
        basis = [
            polynomial.polyfromroots(rest) / np.prod(node - rest) for node, rest in zip(nodes, others, strict=True)
        ]
        self._basis = np.array(basis).T
        self._slopes = np.arange(1, order)[:, None]
        primitives = polynomial.polyint(self._basis)
        upper, lower = polynomial.polyval(0.5, primitives), polynomial.polyval(-0.5, primitives)
        whole_cells = np.cumsum(upper - lower) - (upper - lower)
        self._step = -primitives
        self._highest_difference = polynomial.polypow([-0.5, 0.5], order - 1)
        self._step[0] += upper + whole_cells - (self.offsets > 0)

    def _windows(self, samples: Array) -> Array:
        """Row i is the stencil that starts at node i of the flattened samples; a view if they are contiguous."""
        order, flat = self.offsets.size, samples.ravel()
        return np.ndarray((max(flat.size - order + 1, 0), order), flat.dtype, flat, strides=(flat.itemsize,) * 2)

    def around(self, samples: Array, cells: Array) -> Array:
        """Each cell's stencil, along a new last axis. `cells` index the flattened samples."""
        return self._windows(samples)[cells + self.offsets[0]]

    def add_around(self, samples: Array, cells: Array, amounts: Array) -> None:
        """Add to those stencils in place. They must not overlap, and `samples` must be contiguous."""
        self._windows(samples)[cells + self.offsets[0]] += amounts

    def weights(self, fractions: Array) -> Array:
        """Interpolation weights, (points, order), at `fractions` of a cell."""
        return powers(fractions - 0.5, len(self._basis)).T @ self._basis

    def step_corrections(self, fractions: Array) -> Array:
        """What to add to a 0-to-1 step's samples so that sums over them integrate smooth functions exactly.

        The integral from the step is that of the cell's polynomial to the cell's end, plus those of the later cells'
        own polynomials. Node j's correction is its weight in these, less the 0 or 1 that the plain sum gives it.
        """
        return powers(fractions - 0.5, len(self._step)).T @ self._step

    def roughness(self, samples: Array) -> Array:
        """The size of the part of each stencil's samples that alternates from node to node."""
        return np.abs(samples @ self._highest_difference)

    def roots(self, samples: Array, low: Array, high: Array) -> Array:
        """The fraction of a cell, between `low` and `high`, where each row of `samples` crosses zero."""
        coefficients = self._basis @ samples.T
        slopes = coefficients[1:] * self._slopes
        left, right = samples[:, self.reach - 1], samples[:, self.reach]
        with np.errstate(all="ignore"):
            fractions = np.fmin(np.fmax(left / (left - right), low), high)
            for _ in range(2):
                terms = powers(fractions - 0.5, len(self._basis))
                step = np.einsum("ij,ij->j", terms, coefficients) / np.einsum("ij,ij->j", terms[:-1], slopes)
                fractions = np.fmin(np.fmax(fractions - step, low), high)
        return fractions

    def interpolate(self, values: Array, positions: Array) -> Array:
        """`values`, (trades, states, nodes), at each trade's fractional indices, (trades, points), held at the ends."""
        size = values.shape[-1]
        positions = np.clip(positions, 0, size - 1)
        cells = np.clip(positions.astype(int), self.reach - 1, size - 1 - self.reach)
        weights = self.weights((positions - cells).ravel()).T.reshape(-1, len(cells), 1, cells.shape[1])
        result = np.zeros(values.shape[:2] + cells.shape[1:])
        for offset, weight in zip(self.offsets, weights, strict=True):
            result += weight * np.take_along_axis(values, cells[:, None] + offset, axis=2)
        return result


stencil_of = cache(Stencil)
