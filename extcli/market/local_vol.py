"""Local volatilities by time and spot."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import ClassVar, Self, cast

import numpy as np

from extcli.market.shifts import Shift
from extcli.numerics.arrays import Array

LEAST_VOL = 1e-4
"""Where a shift would take a local volatility below this, it stops here."""


@dataclass(frozen=True, eq=False)
class LocalVolSurface:
    """One underlying's slices, each with its ascending `strikes` and their `vols`.

    A slice holds from the tenor before it up to its own, and the last one for ever.
    """

    tenors: Array
    strikes: tuple[Array, ...]
    vols: tuple[Array, ...]
    shared_by_trades: ClassVar[bool] = True

    @cached_property
    def log_strikes(self) -> tuple[Array, ...]:
        return tuple(map(np.log, self.strikes))

    @cached_property
    def log_vols(self) -> tuple[Array, ...]:
        return tuple(map(np.log, self.vols))

    def steepest(self, index: int) -> float:
        """A slice's largest |d ln sigma / d ln S|."""
        return float(np.abs(np.diff(self.log_vols[index]) / np.diff(self.log_strikes[index])).max(initial=0))

    def slice_at(self, time: float) -> int:
        return min(int(np.searchsorted(self.tenors, time)), self.tenors.size - 1)

    def at(self, index: int, spots: Array) -> Array:
        """A slice's volatilities: log-linear in the log spot between its strikes, and flat beyond them."""
        return np.exp(np.interp(np.log(spots), self.log_strikes[index], self.log_vols[index]))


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

    # The rest is for one trade, whose arrays have no trade axis.

    @classmethod
    def unmoved(cls, surface: LocalVolSurface) -> Self:
        return cls(cast(Array, surface), np.ones(()), np.zeros(()), np.zeros(()))

    @property
    def surface(self) -> LocalVolSurface:
        return cast(LocalVolSurface, self.surfaces)

    def changes(self) -> Array:
        """The times at which one slice gives way to the next."""
        return self.surface.tenors[:-1] + self.delay

    def slice_at(self, time: float) -> int:
        return self.surface.slice_at(time - float(self.delay))

    def moved(self, vols: Array) -> Array:
        return np.maximum(self.scale * vols + self.offset, LEAST_VOL)
