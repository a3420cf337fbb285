"""Extensions by finite differences in the short rate, on one even grid for each decision.

Between two decisions the pricing equation is the heat equation in the state's mean at the later one. On an even grid
its solution is exact in time: a convolution with exp(-t) I_n(t), where t is the variance in squared cells. So a step
may have any variance, even none. Nothing is assumed of where the holder extends.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.interpolate import CubicSpline
from scipy.special import ive

from extcli.engines.method import Engine
from extcli.engines.outcomes import Accuracy, Estimate
from extcli.engines.problem import Problem
from extcli.engines.short_rate.flows import Discounted
from extcli.models.hull_white import HullWhite
from extcli.numerics.arrays import Array, take

_TAIL = 7.5
_FEWEST, _MOST = 200, 12_800
"""Cells."""


def _diffused(values: Array, variance: float, reach: float) -> Array:
    """`variance` is in squared cells, and `reach` in its deviations. Beyond the ends the values are flat."""
    width = int(reach * np.sqrt(variance)) + 4
    return np.convolve(np.pad(values, width, "edge"), ive(np.abs(np.arange(-width, width + 1)), variance), "valid")


def _positive_part(values: Array) -> Array:
    """Averaged over the cell that holds the kink, so that the error does not depend on where in it the kink lies."""
    rise = np.abs(np.gradient(values)) / 2
    return np.where(np.abs(values) < rise, (values + rise) ** 2 / np.maximum(4 * rise, 1e-300), np.maximum(values, 0))


@dataclass(frozen=True)
class RateGrid:
    """For one trade. Its states are the short rate less today's forward rate."""

    found: Discounted
    margin: float = 1e-9
    """How far the states reach beyond those that are likely."""

    @property
    def model(self) -> HullWhite:
        model: HullWhite = self.found.problem.model
        return model

    @cached_property
    def dates(self) -> Array:
        return self.found.dates[: self.found.counts[0]]

    @cached_property
    def variances(self) -> Array:
        return self.model.variance(self.dates)[:, 0]

    def step(self, date: int) -> tuple[float, float]:
        """To the next date: how much of the state persists, and the variance that is added."""
        persistence = float(np.exp(-self.model.reversion * (self.dates[date + 1] - self.dates[date]))[0])
        return persistence, max(self.variances[date + 1] - persistence**2 * self.variances[date], 0.0)

    def bonds(self, date: int, times: Array, states: Array) -> Array:
        """(times, states): over their forward prices."""
        loadings = self.model.loading(times[:, None] - self.dates[date])
        return np.exp(-loadings * (states + loadings * self.variances[date] / 2))

    def extending(self, cells: int) -> Iterator[tuple[Array, Array]]:
        """From the last date back to today: its states, and what extending is worth at each, in today's money."""
        flows, model, later = self.found.flows, self.model, None
        tilts = model.loading(flows.times.max() - self.dates)[:, 0] * np.sqrt(self.variances)
        margins = self.margin * np.maximum(np.exp(-model.reversion * (self.dates - self.dates[1]))[:, 0], 1)
        for date in reversed(range(len(self.dates))):
            deviation, own = np.sqrt(self.variances[date]), (flows.periods[:, 0] == date) & (date > 0)
            low, high = -(_TAIL + tilts[date]) * deviation - margins[date], _TAIL * deviation + margins[date]
            states = np.linspace(low, high, cells + 1) if date else np.zeros(1)
            values = self.found.worths[own, 0] @ self.bonds(date, flows.times[own, 0], states)
            if later is not None:
                (grid, worths), (persistence, variance), end = later, self.step(date), self.dates[date + 1]
                smooth = _diffused(_positive_part(worths), variance / (grid[1] - grid[0]) ** 2, _TAIL + tilts[date + 1])
                means = persistence * (states + model.loading(end - self.dates[date]) * self.variances[date])
                values += self.bonds(date, end, states)[0] * CubicSpline(grid, smooth)(np.clip(means, *grid[[0, -1]]))
            yield (later := (states, values))

    def chances(self, roots: Array, below: bool, cells: int) -> Array:
        """Risk-neutral, of each extension, if the holder extends on one side of these states."""
        side, means = 1 if below else -1, self.model.risk_neutral_mean(self.dates)[:, 0]
        # The chance of having been extended so far, and of a signed state up to each node.
        grid, so_far, chances = np.array([-1e-300, 1e-300]), np.array([0.0, 1.0]), []
        for date, root in enumerate(roots):
            (persistence, variance), edge = self.step(date), side * (root - means[date + 1])
            nodes = np.linspace(-1, 1, cells + 1) * (_TAIL * np.sqrt(self.variances[date + 1]) + 1e-12)
            so_far = np.interp(nodes, persistence * grid, so_far)
            grid, so_far = nodes, _diffused(so_far, variance / (nodes[1] - nodes[0]) ** 2, _TAIL)
            chances.append(np.interp(edge, grid, so_far))
            so_far = np.minimum(so_far, chances[-1])
        return np.array(chances)


def _extrapolated(grid: RateGrid, tolerance: float, last: int) -> tuple[float, float, float, int]:
    """Richardson's value, the same from the grids before, its error, and the cells. The error falls fourfold with each
    grid, and the earlier change guards against one that is small by chance."""
    values, cells = list[float](), _FEWEST
    while True:
        *_, (_, (value,)) = grid.extending(cells)
        values.append(value)
        if len(values) >= 3:
            before, change = np.diff(values[-3:])
            error = max(abs(change), abs(before) / 4) / 3 + abs(change - before / 4)
            if cells >= last or not error > tolerance:
                return value + change / 3, values[-2] + before / 3, error, cells
        cells *= 2


def _price(problem: Problem[HullWhite], accuracy: Accuracy) -> Estimate:
    results, tolerance, last = [], accuracy.tolerance or 1e-6, _MOST
    for trade in range(len(problem)):
        *result, cells = _extrapolated(RateGrid(Discounted(take(problem, np.array([trade])))), tolerance, last)
        results.append(result)
        if accuracy.bumped:
            tolerance, last = -1.0, cells
    values, coarser, errors = np.array(results).T
    estimate = Discounted(problem).estimate(values, errors)
    return replace(estimate, alternatives=(estimate.vanilla + coarser)[None]) if accuracy.bumped else estimate


ENGINE = Engine(_price)
