"""A time step of a local volatility, of second weak order, whose exponential has a mean of exactly 1.

With v = sigma^2, the move of x = ln S over a step h has two expectations that give its moments up to terms in h^3:

    A = E[integral of v dt],   B = E[integral of v (S_t / S_0 - 1) dt]:   variance A - B, third cumulant 3 B

So has a Z + b Z^2 - c for a normal Z, with b = B / 2A and a^2 + 2 b^2 that variance. A and B come from the backward
equation and not from derivatives of v, since a surface has kinks, and a path lingers where the volatility is low.
"""

from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from extcli.market.local_vol import LocalVols, LocalVolSurface
from extcli.numerics.arrays import Array

_CELLS = 1024
_POLE = 2 + np.sqrt(2) * 1j
_RESIDUE = (6 - _POLE) * 1j / np.sqrt(2)
"""(exp(z) - 1) / z is about the real part of residue / (pole - z), by the (1, 2) Pade approximant of exp."""
_MOST_SKEW = 0.2
"""Of b over a, and of b itself. It binds only on a step far too long for the surface, and keeps its moments finite."""
_WIDEST_MARGIN = 30.0
_UNDRAWN = 0.5
"""The share of a last step's variance that is left to Black's formula."""


@dataclass(frozen=True)
class StepTable:
    """a / sqrt(h) and b / h at the start of even cells in the log spot, and their changes over each."""

    lowest: float
    cell: float
    values: Array
    changes: Array

    def _coefficients(self, log_spots: Array, years: float) -> tuple[Array, Array]:
        position = np.clip((log_spots - self.lowest) / self.cell, 0, _CELLS)
        cells = position.astype(np.intp)
        position -= cells
        linear, square = (self.values[row].take(cells) + position * self.changes[row].take(cells) for row in (0, 1))
        return linear * np.sqrt(years), square * years

    def moves(self, log_spots: Array, years: float, shocks: Array) -> Array:
        return _martingale_moves(*self._coefficients(log_spots, years), shocks)

    def last_moves(self, log_spots: Array, years: float, shocks: Array) -> tuple[Array, Array]:
        """The part of the step that is drawn, which carries all its skew, and the variance of the rest."""
        linear, square = self._coefficients(log_spots, years)
        variance = linear**2 + 2 * square**2
        # The cumulant is 6 a^2 b, and the part that is drawn makes up for its smaller a^2.
        square /= 1 - _UNDRAWN
        linear *= np.sqrt(1 - _UNDRAWN)
        return _martingale_moves(linear, square, shocks), variance - linear**2 - 2 * square**2


def _martingale_moves(linear: Array, square: Array, shocks: Array) -> Array:
    """ln E[exp(a Z + b Z^2)] = (a^2 / (1 - 2 b) - ln(1 - 2 b)) / 2."""
    room = 1 - 2 * square
    return (linear + square * shocks) * shocks - (linear * linear / room - np.log(room)) / 2


def _means_over_a_step(functions: Array, variances: Array, cell: float) -> Array:
    """Of functions of the spot, (nodes, k), from each node. `variances` are v h. Paths stop at the two ends."""
    from scipy.linalg import solve_banded  # slow to import, and every run imports the models

    up = np.pad(variances[1:-1], 1) / cell**2 / (1 + np.exp(cell))
    down = up * np.exp(cell)
    bands = np.array([-np.roll(up, 1), _POLE + up + down, -np.roll(down, -1)])
    return np.asarray((_RESIDUE * solve_banded((1, 1), bands, functions, check_finite=False)).real)


@lru_cache(maxsize=256)
def _table(surface: LocalVolSurface, index: int, scale: float, offset: float, years: float) -> StepTable:
    vols = replace(LocalVols.unmoved(surface), scale=np.asarray(scale), offset=np.asarray(offset))
    ends = surface.log_strikes[index][[0, -1]]
    deviations = vols.at_log(index, ends) * np.sqrt(years)
    lowest, highest = ends + np.array([-1, 1]) * np.minimum(deviations * (4 + deviations), _WIDEST_MARGIN)
    log_spots, cell = np.linspace(lowest, highest, _CELLS + 1, retstep=True)
    local, spots = vols.at_log(index, log_spots) ** 2 * years, np.exp(log_spots - log_spots.mean())
    variance, times_spot = _means_over_a_step(np.column_stack([local, local * spots]), local, float(cell)).T
    covariance = times_spot / spots - variance
    variance = np.clip(variance, local.min(), local.max())
    most = _MOST_SKEW * np.minimum(np.sqrt(variance), 1)
    square = np.clip(covariance / (2 * variance), -most, most)
    linear = np.sqrt(variance * (1 - 2 * square) - 2 * square**2)
    values = np.array([linear / np.sqrt(years), square / years])
    return StepTable(lowest, float(cell), values, np.diff(values, append=values[:, -1:]))


def step_table(vols: LocalVols, index: int, years: float) -> StepTable:
    """For one trade's slice. Batches of paths, and steps that differ only by rounding, share it."""
    return _table(vols.surface, index, float(vols.scale), float(vols.offset), float(f"{years:.10g}"))
