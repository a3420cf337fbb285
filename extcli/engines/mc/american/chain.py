"""The model as a Markov chain on nodes that stay fixed in spot, as an exercise boundary nearly does."""

from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple, cast

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu
from scipy.special import gammaln, xlogy

from extcli.engines.grids.reach import extension_moves, lowest_with_dividends
from extcli.engines.problem import Problem
from extcli.models.dynamics import Coefficients, PdeModel, StateGrid
from extcli.models.jumps import Jumps
from extcli.numerics.arrays import Array

_SPOTS = 600
_SPOTS_WITH_STATES = 160
_STATES = 24
_LOG_TAIL = 9.0
_FURTHEST = 30.0
"""In log spot. Values are taken as linear in the spot beyond the nodes."""
_STAGE = 1 - np.sqrt(0.5)
"""Of the two-stage diagonally implicit scheme that is of second order, and damps the kink that each exercise leaves."""


class Reading(NamedTuple):
    value: Array
    by_spot: Array
    by_state: Array | None


class Nodes:
    """ln(S / spot) = focus * sinh(y) for even y, and the model's states."""

    def __init__(self, trade: Problem[PdeModel], finer: float) -> None:
        model, times = trade.model, trade.times[:, 0]
        self._spot = trade.market.spot[0]
        growths = np.append(0, np.log(trade.forwards[:, 0] / self._spot))
        low, high = model.log_range(times, trade.forwards[:, 0], _LOG_TAIL)
        down, up = extension_moves(trade)
        low = float(np.clip(lowest_with_dividends(trade, low + down) + growths.min(), -_FURTHEST, -1e-3))
        high = float(np.clip(high + up + growths.max(), 1e-3, _FURTHEST))
        # Against a strong drift, waiting is worth something only within variance / drift of the boundary.
        deviation = float(model.total_vol(times[0]))
        self._focus = max(0.5 * deviation**2 / max(deviation, abs(growths[1]), 1e-12), 1e-4 * (high - low))
        first, last = np.arcsinh(np.array([low, high]) / self._focus)
        self._step = (last - first) / (finer * (_SPOTS_WITH_STATES if model.stochastic_vol else _SPOTS))
        self._below = int(-first / self._step) + 2
        y = self._step * np.arange(-self._below, int(last / self._step) + 3)
        self.spots = self._spot * np.exp(self._focus * np.sinh(y))
        self.states = np.atleast_1d(model.state)
        if model.stochastic_vol:
            self.states = cast(StateGrid, model).state_grid(times[-1], int(finer * _STATES))
        self._widths, self._heights = np.diff(self.spots), np.diff(self.states)

    def read(self, table: Array, spots: Array, states: Array) -> Reading:
        """`table`, (states, spots), and its slopes at these points, by linear interpolation."""
        y = np.arcsinh(np.log(spots / self._spot) / self._focus)
        cells = np.clip((y / self._step + self._below).astype(int), 0, self.spots.size - 2)
        along, widths, flat = spots - self.spots[cells], self._widths[cells], table.ravel()

        def in_row(starts: Array) -> tuple[Array, Array]:
            left = flat[starts]
            slope = (flat[starts + 1] - left) / widths
            return left + slope * along, slope

        if self.states.size == 1:
            return Reading(*in_row(cells), None)
        rows = np.searchsorted(self.states[1:-1], states)
        starts, heights = rows * self.spots.size + cells, self._heights[rows]
        (lower, lower_slope), (upper, upper_slope) = in_row(starts), in_row(starts + self.spots.size)
        share = np.clip((states - self.states[rows]) / heights, 0, 1)
        by_spot = lower_slope + share * (upper_slope - lower_slope)
        return Reading(lower + share * (upper - lower), by_spot, (upper - lower) / heights)

    def log_spacing(self, spots: Array) -> Array:
        return self._step * np.hypot(self._focus, np.log(spots / self._spot))

    def moved(self, table: Array, spots: Array) -> Array:
        """`table` where the spot has gone from each node to `spots`."""
        everywhere = np.broadcast_arrays(spots, self.states[:, None])
        return self.read(table, *everywhere).value


def _differences(nodes: Array) -> tuple[sparse.dia_array, sparse.dia_array]:
    """The first and second derivatives, on three nodes; at the ends, those of a straight line."""
    below, above = np.diff(nodes)[:-1], np.diff(nodes)[1:]
    first, second = np.zeros((2, 3, nodes.size))
    second[:, 1:-1] = 2 / (below * (below + above)), -2 / (below * above), 2 / (above * (below + above))
    first[:, 1:-1] = second[:, 1:-1] * [-above, below - above, below] / 2
    first[1:, 0], first[:2, -1] = np.array([-1, 1]) / below[0], np.array([-1, 1]) / above[-1]

    def banded(weights: Array) -> sparse.dia_array:
        return sparse.diags_array([weights[0, 1:], weights[1], weights[2, :-1]], offsets=(-1, 0, 1))

    return banded(first), banded(second)


class Chain:
    def __init__(self, nodes: Nodes, jumps: Jumps | None) -> None:
        self._spots, self._states = nodes.spots, nodes.states
        self._jumps = jumps if jumps is not None and jumps.intensity > 0 else None
        by_spot, by_spot_twice = _differences(nodes.spots)
        each_state, each_spot = sparse.eye_array(nodes.states.size), sparse.eye_array(nodes.spots.size)
        pairs = [(each_state, by_spot), (each_state, by_spot_twice)]
        if nodes.states.size > 1:
            by_state, by_state_twice = _differences(nodes.states)
            pairs += [(by_state, each_spot), (by_state_twice, each_spot), (by_state, by_spot)]
        self._derivatives = [sparse.kron(*pair, format="csr") for pair in pairs]

    def _generator(self, coefficients: Coefficients, time: float, growth_rate: float) -> sparse.csr_array:
        """Between the jumps."""
        spots, jumps = self._spots, self._jumps
        rate = growth_rate - (0.0 if jumps is None else jumps.intensity * jumps.mean_jump)
        drift = spots * (rate + (0.0 if coefficients.drift is None else coefficients.drift(time, spots)))
        noise = spots * (1.0 if coefficients.leverage is None else coefficients.leverage(time, spots))

        def by_state(coefficient: Array | float) -> Array:
            return np.reshape(coefficient, (-1, 1))

        # A chain cannot drift with less variance than that of stepping one way only.
        variance = np.maximum(by_state(coefficients.variance) * noise**2, np.abs(drift) * np.gradient(spots))
        factors = (
            drift,
            variance / 2,
            by_state(coefficients.state_drift),
            by_state(coefficients.state_variance) / 2,
            by_state(coefficients.covariance) * noise,
        )
        return sum(
            derivative.multiply(np.broadcast_to(factor, variance.shape).reshape(-1, 1))
            for derivative, factor in zip(self._derivatives, factors, strict=False)
        )

    @cached_property
    def _options_on_a_jump(self) -> Array:
        assert self._jumps is not None
        return self._jumps.out_of_the_money(self._spots, self._spots[1:-1, None])

    def _after_a_jump(self, values: Array) -> Array:
        """A broken line is its tangent at the spot, and an option out of the money at each of its kinks."""
        assert self._jumps is not None
        slopes = np.diff(values) / np.diff(self._spots)
        from_below = np.concatenate([slopes[:, :1], slopes], axis=1)
        return values + from_below * self._spots * self._jumps.mean_jump + np.diff(slopes) @ self._options_on_a_jump

    def _over_the_jumps(self, values: Array, years: float) -> Array:
        if self._jumps is None:
            return values
        expected = float(self._jumps.intensity) * years
        counts = np.arange(int(expected + 6 * np.sqrt(expected)) + 3)
        chances = np.exp(xlogy(counts, expected) - expected - gammaln(counts + 1))
        total = chances[0] * values
        for chance in chances[1:]:
            values = self._after_a_jump(values)
            total += chance * values
        return total / chances.sum()

    def expectation(
        self, coefficients: Coefficients, time: float, growth_rate: float, years: float
    ) -> Callable[[Array], Array]:
        """Takes values, (states, spots), back by `years`, with the coefficients as they are at `time`."""
        generator = self._generator(coefficients, time, growth_rate)
        solve = splu((sparse.eye_array(generator.shape[0]) - _STAGE * years * generator).tocsc()).solve

        def one_step(values: Array) -> Array:
            flat = self._over_the_jumps(values, years).ravel()
            return solve(flat + (1 / _STAGE - 1) * (solve(flat) - flat)).reshape(values.shape)

        return one_step
