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
REACH = 30.0
"""In log moneyness. Holding the time value at zero there costs less than exp(-reach) of the forward or the strike."""
_COARSEST_STEP = 0.12
_LEAST_STEPS = 4
"""In an interval, and so the degree of the polynomial that reads between them."""
_DRIFT_A_STEP = 0.04
"""The most that ln sigma at a node changes in a step, as the forward carries the node over the surface."""
_MOST_STEPS = 16
_INSTANT = 1e-100
"""Stands for a step between two dates that differ by a rounding error."""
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

    def _intervals(self, horizon: float) -> Iterator[tuple[float, float, float]]:
        """They end where a coefficient jumps, and at doublings of the time. Each is the last jump, start and end."""
        changes = np.union1d(self.vols.changes(), self.ex_dates)
        origin = start = 0.0
        for doubling in count():
            last = self.shortest * 2.0**doubling
            for end in (*changes[(changes > start) & (changes < last)], last):
                yield origin, start, end
                if end >= horizon:
                    return
                start = end
                origin = end if end in changes else origin

    def _step_times(self, origin: float, start: float, end: float, level: int) -> Array:
        """After a jump, prices are a series in the root of the time since, so the steps are even in that."""
        drift = np.ptp(np.log(self.forward_at(start + (end - start) * _FORWARD_SAMPLES)))
        by_drift = drift * self.vols.surface.steepest(self.vols.slice_at((start + end) / 2)) / _DRIFT_A_STEP
        steps = int(np.clip(np.ceil(by_drift), _LEAST_STEPS, _MOST_STEPS)) * level
        return origin + np.linspace(np.sqrt(start - origin), np.sqrt(end - origin), steps + 1) ** 2

    def _variances(self, mesh: StrikeMesh, times: Array) -> Array:
        surface, index = self.vols.surface, self.vols.slice_at((times[0] + times[-1]) / 2)
        log_forwards = mean_log_forwards(self.forward_at, times)
        log_vols = mesh.sampled(surface.log_strikes[index], surface.log_vols[index][None], log_forwards)[:, 0]
        return self.vols.moved(np.exp(log_vols)) ** 2 * np.maximum(np.diff(times), _INSTANT)[:, None]

    def solve(self, horizon: float, level: int) -> "ForwardSolution":
        """Doubling the `level` halves every step."""
        equation = ForwardEquation(self.mesh(level))
        history, intervals = [equation.today()[None]], []
        for origin, start, end in self._intervals(horizon):
            times = self._step_times(origin, start, end, level)
            history.append(equation.march(history[-1][-1], self._variances(equation.mesh, times)))
            intervals.append((origin, start, end, times.size - 1))
        return ForwardSolution(equation.mesh, np.concatenate(history), *map(np.array, zip(*intervals, strict=True)))


@dataclass(frozen=True)
class ForwardSolution:
    """The unknown today and after every step, (steps + 1, nodes). The other arrays have an entry an interval."""

    mesh: StrikeMesh
    history: Array
    origins: Array
    starts: Array
    ends: Array
    steps: Array

    def _steps_around(self, times: Array) -> tuple[Array, Array]:
        """For each time, the first of the rows of `history` that it is read from, and how many steps later it is."""
        interval = np.searchsorted(self.ends, times)
        start, end, time = np.sqrt([self.starts[interval], self.ends[interval], times] - self.origins[interval])
        steps = self.steps[interval]
        position = steps * (time - start) / np.maximum(end - start, 1e-300)
        first = np.clip(np.rint(position).astype(int) - _LEAST_STEPS // 2, 0, steps - _LEAST_STEPS)
        return np.cumsum(self.steps)[interval] - steps + first, position - first

    def steps_until(self, times: Array) -> Array:
        first, later = self._steps_around(times)
        return first + np.ceil(later).astype(int)

    def time_values(self, times: Array, log_moneyness: Array) -> Array:
        """Over the forward."""
        first, later = self._steps_around(times)
        in_time = lagrange_weights(np.arange(_LEAST_STEPS + 1), later)
        around, weights, values = self.mesh.reading(log_moneyness)
        places = first * self.mesh.nodes.size + around
        for step, weight in enumerate(in_time):
            values += weight * (weights * self.history[step:].take(places)).sum(axis=0)
        return values

    def gaps_around(self, finer: "ForwardSolution", times: Array, log_moneyness: Array) -> Array:
        """The largest gap to the solution of twice the level, over the nodes around each strike and the two steps
        around its expiry."""
        steps = np.maximum(self.steps_until(times) - np.arange(2)[:, None, None], 1)
        cells = self.mesh.position(log_moneyness).astype(int)
        nodes = np.clip(cells + np.arange(-2, 4)[:, None], 0, 2 * self.mesh.side)
        own = self.history[steps, nodes] * self.mesh.units[nodes]
        return np.asarray(
            np.abs(own - finer.history[2 * steps, 2 * nodes] * finer.mesh.units[2 * nodes]).max(axis=(0, 1))
        )
