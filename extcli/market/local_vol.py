"""Local volatilities by time and spot."""

from dataclasses import dataclass, replace
from typing import ClassVar, Self

import numpy as np

from extcli.market.shifts import Shift
from extcli.numerics.arrays import Array


@dataclass(frozen=True, eq=False)
class LocalVolSurface:
    """One underlying's slices, each with its ascending `strikes` and their `vols`.

    A slice holds from the tenor before it up to its own, and the last one for ever.
    """

    tenors: Array
    strikes: tuple[Array, ...]
    vols: tuple[Array, ...]
    shared_by_trades: ClassVar[bool] = True

    def slice_at(self, time: float) -> int:
        return min(int(np.searchsorted(self.tenors, time)), self.tenors.size - 1)

    def at(self, index: int, spots: Array) -> Array:
        """A slice's volatilities: log-linear in the log spot between its strikes, and flat beyond them."""
        return np.exp(np.interp(np.log(spots), np.log(self.strikes[index]), np.log(self.vols[index])))


@dataclass(frozen=True)
class LocalVols:
    """For n trades: each one's surface, as objects, and how a bump or a scenario has moved it.

    The volatility at a time t is `scale` times the surface's at t - `delay`, plus `offset`.
    """

    surfaces: Array
    scale: Array
    offset: Array
    delay: Array

    def shifted(self, shift: Shift) -> Self:
        scale = shift.applied(self.scale) if shift.relative else self.scale
        return replace(self, scale=scale, offset=shift.applied(self.offset))
