"""Local volatilities by time and spot."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import ClassVar, Self, cast

import numpy as np

from extcli.market.shifts import Shift
from extcli.numerics.arrays import Array, equal_rows, identities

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
    quoted_tenors: Array | None = None
    """As the market file has them, before a trade's day count."""
    shared_by_trades: ClassVar[bool] = True

    @cached_property
    def log_strikes(self) -> tuple[Array, ...]:
        return tuple(map(np.log, self.strikes))

    @cached_property
    def log_vols(self) -> tuple[Array, ...]:
        return tuple(map(np.log, self.vols))

    @cached_property
    def lowest(self) -> float:
        return float(min(map(np.min, self.vols)))

    def with_slice_shifted(self, index: int, shift: Shift) -> Self:
        moved = np.maximum(shift.applied(self.vols[index]), LEAST_VOL)
        return replace(self, vols=(*self.vols[:index], moved, *self.vols[index + 1 :]))

    def steepest(self, index: int) -> float:
        """A slice's largest |d ln sigma / d ln S|."""
        return float(np.abs(np.diff(self.log_vols[index]) / np.diff(self.log_strikes[index])).max(initial=0))

    def slice_at(self, time: float) -> int:
        return min(int(np.searchsorted(self.tenors, time)), self.tenors.size - 1)

    def at(self, index: int, spots: Array) -> Array:
        """A slice's volatilities: log-linear in the log spot between its strikes, and flat beyond them."""
        return self.at_log(index, np.log(spots))

    def at_log(self, index: int, log_spots: Array) -> Array:
        return np.exp(np.interp(log_spots, self.log_strikes[index], self.log_vols[index]))

    def years_in_slices(self, time: Array | float, delay: Array | float = 0.0) -> Iterator[tuple[int, Array]]:
        """Each slice that holds between today and a time, with how long it does, if all start `delay` later."""
        start: Array | float = 0.0
        for index, tenor in enumerate([*self.tenors[:-1], np.inf]):
            end = np.minimum(np.maximum(tenor + delay, 0), time)
            if np.any(end > start):
                yield index, end - start
            start = end


@dataclass(frozen=True)
class LocalVols:
    """For n trades: each one's surface, as objects, and how a bump or a scenario has moved it.

    The volatility at a time t is `scale` times the surface's at t - `delay`, plus `offset`.
    """

    surfaces: Array
    scale: Array
    offset: Array
    delay: Array

    @classmethod
    def unmoved(cls, surface: LocalVolSurface) -> Self:
        """For one trade, without the trade axis."""
        return cls(cast(Array, surface), np.ones(()), np.zeros(()), np.zeros(()))

    def shifted(self, shift: Shift) -> Self:
        scale = np.where(shift.relative, shift.applied(self.scale), self.scale)
        return replace(self, scale=scale, offset=shift.applied(self.offset))

    def moved(self, vols: Array) -> Array:
        return np.maximum(self.scale * vols + self.offset, LEAST_VOL)

    def variance_at_spot(self, time: Array | float, spot: Array) -> Array:
        """The integral of sigma^2 from today to a time, for a spot that stays where it is."""
        if isinstance(self.surfaces, LocalVolSurface):
            slices = self.surface.years_in_slices(time, self.delay)
            parts = (years * self.moved(self.surface.at(index, spot)) ** 2 for index, years in slices)
            return cast(Array, sum(parts, 0.0 * time * spot))
        times, spot = np.broadcast_arrays(time, spot)
        variances = np.empty(times.shape)
        for rows in equal_rows(identities(self.surfaces)):
            alike = LocalVols(self.surfaces[rows[0]], self.scale[rows], self.offset[rows], self.delay[rows])
            variances[..., rows] = alike.variance_at_spot(times[..., rows], spot[..., rows])
        return variances

    @property
    def surface(self) -> LocalVolSurface:
        """Of one trade, as are the methods below."""
        return cast(LocalVolSurface, self.surfaces)

    def changes(self) -> Array:
        """The times at which one slice gives way to the next."""
        return self.surface.tenors[:-1] + self.delay

    def slice_at(self, time: float) -> int:
        return self.surface.slice_at(time - float(self.delay))

    def at_log(self, index: int, log_spots: Array) -> Array:
        return self.moved(self.surface.at_log(index, log_spots))
