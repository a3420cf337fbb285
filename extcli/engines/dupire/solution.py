"""The time values of any vanillas on one surface. Nodes and time steps depend on the market and never on them."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import count

import numpy as np

from extcli.engines.dupire.mesh import StrikeMesh, lagrange_weights
from extcli.engines.dupire.stepping import ForwardEquation
from extcli.market.local_vol import LocalVols
from extcli.numerics.arrays import Array

SHORTEST_EXPIRY = 2.0**-10
"""In years, under nine hours. Shorter ones take a solve of their own."""
REACH = 20.0
"""In log moneyness. Holding the time value at zero there costs less than exp(-reach) of the forward or the strike."""
_COARSEST_STEP = 0.12
_FIRST_STEPS = 4
_LEAST_STEPS = 3
_STEPS_AN_E_FOLD = 4
_DRIFT_A_STEP = 0.04
"""The most that ln sigma at a node changes in a step, as the forward carries the node over the surface."""
_MOST_STEPS = 40
_FORWARD_SAMPLES = (np.arange(8) + 0.5) / 8


def mean_log_forwards(forward_at: Callable[[Array], Array], times: Array) -> Array:
    """Over each step between these times. A mean, and not the middle, since a dividend may fall inside one."""
    samples = times[:-1, None] + np.diff(times)[:, None] * _FORWARD_SAMPLES
    return np.log(forward_at(samples.ravel())).reshape(samples.shape).mean(axis=1)


@dataclass(frozen=True)
class ForwardProblem:
    """`vols` are of one trade. The surface is read at `forward_at` times the martingale, which jumps at `ex_dates`."""

    vols: LocalVols
    forward_at: Callable[[Array], Array]
    ex_dates: Array
    shortest: float = SHORTEST_EXPIRY

    def mesh(self, level: int) -> StrikeMesh:
        focus = min(self.vols.surface.vols[0].min(), 0.5) * np.sqrt(self.shortest)
        return StrikeMesh.reaching(REACH, focus, _COARSEST_STEP).refined(level)

    def _intervals(self, horizon: float) -> Iterator[tuple[float, float]]:
        """They end where a coefficient jumps, and at doublings of the time."""
        changes = np.union1d(self.vols.changes(), self.ex_dates)
        start = 0.0
        for doubling in count():
            last = self.shortest * 2.0**doubling
            for end in (*changes[(changes > start) & (changes < last)], last):
                yield start, end
                if end >= horizon:
                    return
                start = end

    def _step_times(self, start: float, end: float, level: int) -> Array:
        if start == 0:
            return np.linspace(0, end, _FIRST_STEPS * level + 1)
        drift = np.ptp(np.log(self.forward_at(start + (end - start) * _FORWARD_SAMPLES)))
        by_drift = drift * self.vols.surface.steepest(self.vols.slice_at((start + end) / 2)) / _DRIFT_A_STEP
        steps = max(_LEAST_STEPS, np.ceil(_STEPS_AN_E_FOLD * np.log(end / start)), np.ceil(by_drift))
        return np.linspace(start, end, int(min(steps, _MOST_STEPS)) * level + 1)

    def _variances(self, mesh: StrikeMesh, times: Array) -> Array:
        surface, index = self.vols.surface, self.vols.slice_at((times[0] + times[-1]) / 2)
        log_forwards = mean_log_forwards(self.forward_at, times)
        log_vols = mesh.sampled(surface.log_strikes[index], surface.log_vols[index][None], log_forwards)[:, 0]
        return self.vols.moved(np.exp(log_vols)) ** 2 * np.diff(times)[:, None]

    def solve(self, horizon: float, level: int) -> "ForwardSolution":
        """Doubling the `level` halves every step."""
        equation = ForwardEquation(self.mesh(level))
        times, history, breaks = [np.zeros(1)], [equation.today()[None]], [0]
        for start, end in self._intervals(horizon):
            steps = self._step_times(start, end, level)
            history.append(equation.march(history[-1][-1], self._variances(equation.mesh, steps)))
            times.append(steps[1:])
            breaks.append(breaks[-1] + steps.size - 1)
        return ForwardSolution(equation.mesh, np.concatenate(times), np.concatenate(history), np.array(breaks))


@dataclass(frozen=True)
class ForwardSolution:
    """The unknown at every step, (times, nodes). It is smooth in time between the steps listed in `breaks`."""

    mesh: StrikeMesh
    times: Array
    history: Array
    breaks: Array

    def time_values(self, times: Array, log_moneyness: Array) -> Array:
        """Over the forward; cubic in the root of time."""
        expiries, expiry_of = np.unique(times, return_inverse=True)
        step = np.searchsorted(self.times, expiries)
        interval = np.searchsorted(self.breaks, step)
        steps = np.clip(step - 2, self.breaks[interval - 1], self.breaks[interval] - 3) + np.arange(4)[:, None]
        # Counted in steps, so that an interval as short as a rounding error divides by no zero.
        first, last = self.times[steps[0]], self.times[steps[-1]]
        roots = np.sqrt(first + (last - first) * np.arange(4)[:, None] / 3) + np.sqrt(first)
        nodes = np.arange(4)[:, None] / np.maximum(roots, 1e-300)
        points = 3 * (expiries - first) / np.maximum(last - first, 1e-300) / (np.sqrt(expiries) + np.sqrt(first))
        in_time = lagrange_weights(nodes, points)
        around, weights, values = self.mesh.reading(log_moneyness)
        for rows, weight in zip(steps[:, expiry_of], in_time[:, expiry_of], strict=True):
            values += weight * (weights * self.history[rows, around]).sum(axis=0)
        return values

    def steps_until(self, times: Array) -> Array:
        return np.searchsorted(self.times, times)

    def gaps_around(self, finer: "ForwardSolution", times: Array, log_moneyness: Array) -> Array:
        """The mean gap to the solution of twice the level, over the nodes around each strike and the two steps
        around its expiry."""
        steps = np.maximum(self.steps_until(times) - np.arange(2)[:, None, None], 1)
        cells = self.mesh.position(log_moneyness).astype(int)
        nodes = np.clip(cells + np.arange(-2, 4)[:, None], 0, 2 * self.mesh.side)
        own = self.history[steps, nodes] * self.mesh.units[nodes]
        return np.asarray(np.abs(own - finer.history[2 * steps, 2 * nodes] * finer.mesh.units[2 * nodes]).mean((0, 1)))
