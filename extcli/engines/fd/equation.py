"""A model's pricing equation on one mesh. Values are (payoffs, states, spots)."""

from collections.abc import Callable, Iterator
from itertools import repeat

import numpy as np

from extcli.engines.fd.operators import apply_bands, derivative_bands, jump_matrix, state_operators
from extcli.models.dynamics import Coefficients
from extcli.models.jumps import Jumps
from extcli.numerics.arrays import Array

_VALUES_A_BLOCK = 2**13
"""Steps times nodes. Coefficients that vary are evaluated for so many at once."""

OfTimes = Callable[[Array], Array]
"""Something at each node: from (times, 1) to (times, spots)."""


class Grid:
    """The operators that every interval shares."""

    def __init__(self, nodes: Array, states: Array, jumps: Jumps | None) -> None:
        self.nodes, self.states = nodes, states
        first, second = derivative_bands(nodes)
        self.by_log_spot, self.curvature = (first * nodes)[:, None], (second * nodes**2)[:, None]
        self.jumps = jump_matrix(nodes, jumps) if jumps is not None and jumps.intensity > 0 else None


class Equation:
    """Over one interval, in which the nodes' `spots` are a function of time."""

    def __init__(self, grid: Grid, coefficients: Coefficients, spots: OfTimes) -> None:
        self.grid, self.coefficients, self.spots = grid, coefficients, spots
        self.varies = coefficients.leverage is not None or coefficients.drift is not None
        self.two_factor = grid.states.size > 1
        if self.two_factor:
            self.across_states = np.array(state_operators(coefficients, grid.states))
            self.state_operator, self._mixing = self.across_states
            self._by_log_spot = np.repeat(grid.by_log_spot, grid.states.size, axis=1)

    def blocks(self, times: Array) -> Iterator[Array]:
        count = max(_VALUES_A_BLOCK // (self.grid.nodes.size * self.grid.states.size), 1)
        return (times[start : start + count, None] for start in range(0, times.size, count))

    def at_each(self, times: Array, build: Callable[[Array, Array], tuple[Array, ...]]) -> Iterator[tuple[Array, ...]]:
        """For each time, its part of what `build` makes of the leverages and the drifts, both (times, spots)."""
        size, leverage, drift = self.grid.nodes.size, self.coefficients.leverage, self.coefficients.drift
        if not self.varies:
            yield from repeat(tuple(part[0] for part in build(np.ones((1, size)), np.zeros((1, size)))), times.size)
            return
        for when in self.blocks(times):
            spots = self.spots(when)
            leverages = np.ones(spots.shape) if leverage is None else leverage(when, spots)
            yield from zip(
                *build(leverages, np.zeros(spots.shape) if drift is None else drift(when, spots)), strict=True
            )

    def spot_operators(self, leverages: Array, drifts: Array) -> Array:
        """As bands: (times, 3, states, spots)."""
        diffusion = 0.5 * self.coefficients.variance[:, None] * (leverages * leverages)[:, None, None]
        return diffusion * self.grid.curvature + drifts[:, None, None] * self.grid.by_log_spot

    def over_the_jumps(self, values: Array) -> Array:
        return (values.reshape(-1, values.shape[-1]) @ self.grid.jumps).reshape(values.shape)

    def explicit(self, values: Array, leverage: Array) -> Array:
        """With two factors: the mixed derivative, and the jumps."""
        total = self._mixing @ apply_bands(self._by_log_spot, values)
        if self.coefficients.leverage is not None:
            total *= leverage
        return total if self.grid.jumps is None else total + self.over_the_jumps(values)
