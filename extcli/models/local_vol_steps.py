"""A time step of a local volatility, of second weak order, whose exponential has a mean of exactly 1.

With v = sigma^2 as a function of x = ln S, the move of x over a step h has, up to terms in h^3,

    variance = h E[v(x half way)] - v v' h^2 / 2,    third cumulant = 3 v v' h^2 / 2

So has a Z + b Z^2 - c for a normal Z, with b = v' h / 4 and a^2 + 2 b^2 that variance. A surface has kinks, so v' is
a regression over the step's own spread and not a derivative. The coefficients are tabulated by x.
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from extcli.market.local_vol import LocalVols, LocalVolSurface
from extcli.numerics.arrays import Array

_CELLS = 1024
_SHOCKS, _WEIGHTS = np.polynomial.hermite_e.hermegauss(8)
_WEIGHTS = _WEIGHTS / _WEIGHTS.sum()
_MOST_SKEW = 0.2
"""Of b over a, and of b itself. It binds only on a step far too long for the surface, and keeps its moments finite."""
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


@lru_cache(maxsize=128)
def _table(surface: LocalVolSurface, index: int, scale: float, offset: float, years: float) -> StepTable:
    vols = LocalVols(np.asarray(surface)[()], np.asarray(scale), np.asarray(offset), np.zeros(()))
    ends = surface.log_strikes[index][[0, -1]]
    deviations = vols.at_log(index, ends) * np.sqrt(years)
    lowest, highest = ends + np.array([-1, 1]) * deviations * (3 + deviations)
    log_spots, cell = np.linspace(lowest, highest, _CELLS + 1, retstep=True)
    deviation = vols.at_log(index, log_spots) * np.sqrt(years / 2)
    half_way = vols.at_log(index, log_spots + deviation * (_SHOCKS[:, None] - deviation / 2)) ** 2
    variance = years * (_WEIGHTS @ half_way)
    most = _MOST_SKEW * np.minimum(np.sqrt(variance), 1)
    square = np.clip(years / 4 * ((_WEIGHTS * _SHOCKS) @ half_way) / deviation, -most, most)
    linear = np.sqrt(variance * (1 - 2 * square) - 2 * square**2)
    values = np.array([linear / np.sqrt(years), square / years])
    return StepTable(lowest, float(cell), values, np.diff(values, append=values[:, -1:]))


def step_table(vols: LocalVols, index: int, years: float) -> StepTable:
    """For one trade's slice. Batches of paths, and steps that differ only by rounding, share it."""
    return _table(vols.surface, index, float(vols.scale), float(vols.offset), float(f"{years:.10g}"))
