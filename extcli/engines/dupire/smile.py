"""The Black volatilities that a local volatility surface implies."""

from collections.abc import Callable

import numpy as np

from extcli.engines.dupire.solution import REACH, SHORTEST_EXPIRY, ForwardProblem, ForwardSolution
from extcli.market.local_vol import LocalVols, LocalVolSurface
from extcli.numerics.arrays import Array
from extcli.numerics.implied_vol import implied_deviation

_LEVEL = 2
_RESOLVED = 1e-10
"""The least time value, over the smaller of forward and strike, whose digits the mesh gives."""
_WING_SAMPLES = (np.arange(32) + 0.5) / 32


def _deviations(log_moneyness: Array, time_values: Array) -> Array:
    return implied_deviation(np.where(log_moneyness < 0, -1, 1), np.ones(1), np.exp(log_moneyness), time_values)


def _resolved_range(solution: ForwardSolution, time: float) -> Array:
    """The log moneyness of the last node on each side before the time value gets too small."""
    nodes, side = solution.mesh.nodes, solution.mesh.side
    small = solution.time_values(np.full(nodes.size, time), nodes) < _RESOLVED * np.exp(np.minimum(nodes, 0))
    small |= np.abs(nodes) > REACH / 2
    return np.array([nodes[side - np.argmax(small[side - 1 :: -1])], nodes[side + np.argmax(small[side + 1 :])]])


def _distances(surface: LocalVolSurface, forward: float, time: float, start: Array, end: Array) -> Array:
    """Standard deviations between two log moneynesses, each bit of the way at its own local variance."""
    spots = forward * np.exp(start + (end - start) * _WING_SAMPLES[:, None])
    variances = LocalVols.unmoved(surface).variance_at_spot(time, spots)
    return np.abs(end - start) * np.mean(variances**-0.5, axis=0)


def implied_vols(
    surface: LocalVolSurface, forward_at: Callable[[Array], Array], times: Array, log_moneyness: Array
) -> Array:
    """Where an option is worth next to nothing, the smile goes on by the harmonic mean of the local volatility, which
    is its limit there (Berestycki, Busca and Florent, 2002)."""
    if not times.size:
        return np.empty(0)
    shortest = min(SHORTEST_EXPIRY, times.min(), surface.tenors[0])
    solution = ForwardProblem(LocalVols.unmoved(surface), forward_at, np.empty(0), shortest).solve(times.max(), _LEVEL)
    read_at, beyond = log_moneyness.copy(), np.zeros(times.size)
    time_values = solution.time_values(times, read_at)
    doubtful = time_values < 1e3 * _RESOLVED * np.exp(np.minimum(log_moneyness, 0))
    doubtful |= np.abs(log_moneyness) > REACH / 2
    for time in np.unique(times[doubtful]):
        rows = np.flatnonzero(doubtful & (times == time))
        read_at[rows] = np.clip(log_moneyness[rows], *_resolved_range(solution, time))
        beyond[rows] = _distances(surface, forward_at(np.array([time]))[0], time, read_at[rows], log_moneyness[rows])
        time_values[rows] = solution.time_values(times[rows], read_at[rows])
    deviations = _deviations(read_at, time_values)
    far = beyond > 0
    deviations[far] = np.abs(log_moneyness[far]) / (np.abs(read_at[far]) / deviations[far] + beyond[far])
    return deviations / np.sqrt(times)
