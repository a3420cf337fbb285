"""Black volatilities by tenor, and by tenor and strike."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from extcli.market.curves import TermStructure
from extcli.market.quoted_curve import QuotedCurve, on_pillars
from extcli.numerics.arrays import Array, equal_rows, identities


class VolCurve(TermStructure):
    """Term volatilities, the same at every strike. The total variance is linear between the pillars."""

    power = 2

    def variance(self, start: Array | float, end: Array | float) -> Array:
        """Of the log spot between two times. The checks let the total variance fall by rounding error only."""
        return np.maximum(self.accrued(end) - self.accrued(start), 0)


@dataclass(frozen=True)
class Smile:
    """One tenor's volatilities at ascending strikes.

    Between them it is a monotone cubic in the log strike, which cannot overshoot the quotes; beyond them it is flat.
    """

    strikes: Array
    vols: Array

    @cached_property
    def _cubic(self) -> Any:
        # Imported here, so that a run without a smile does not wait for it.
        from scipy.interpolate import PchipInterpolator

        return PchipInterpolator(np.log(self.strikes), self.vols)

    def at(self, strikes: Array) -> Array:
        if self.strikes.size == 1:
            return np.full(np.shape(strikes), self.vols[0])
        return self._cubic(np.log(np.clip(strikes, self.strikes[0], self.strikes[-1])))


@dataclass(frozen=True, eq=False)
class VolSurface:
    """One underlying's smiles at ascending `tenors`. At a fixed strike it is a `VolCurve`: a move of the spot leaves
    each strike's volatility where it was."""

    tenors: Array
    smiles: tuple[Smile, ...]

    def at(self, times: Array, strikes: Array) -> Array:
        """The volatility for each time and strike, which have one shape."""
        shape, times, strikes = times.shape, times.ravel(), strikes.ravel()
        vols, later = np.full(times.size, np.nan), np.searchsorted(self.tenors, times)
        for rows in equal_rows(later):
            around = slice(max(later[rows[0]] - 1, 0), later[rows[0]] + 1)
            quoted = np.stack([smile.at(strikes[rows]) for smile in self.smiles[around]])
            vols[rows] = VolCurve(np.broadcast_to(self.tenors[around, None], quoted.shape), quoted).at(times[rows])
        return vols.reshape(shape)

    def quoted_at(self, strikes: Array, is_read: Array) -> QuotedCurve:
        """Its variances for n trades with these strikes, (periods, n)."""
        return QuotedCurve(self.tenors, np.stack([smile.at(strikes) ** 2 for smile in self.smiles]), is_read)


@dataclass(frozen=True)
class Smiles:
    """For n trades: the surfaces that their volatilities were read from."""

    surfaces: Array
    """Objects, and None for a trade that reads no smile."""
    is_read: Array
    """(periods, n): false where a cell of the trade's own wins."""

    def by_surface(self) -> Iterator[tuple[VolSurface, Array]]:
        """Each with its trades."""
        for rows in equal_rows(identities(self.surfaces)):
            if (surface := self.surfaces[rows[0]]) is not None:
                yield surface, rows

    def read_again(self, curve: TermStructure, dates: Array, strikes: Array) -> TermStructure:
        """The trades' curve, had they these strikes."""
        at_dates, averages = curve.at_pillars(dates).copy(), curve.values**2
        for surface, rows in self.by_surface():
            quoted, own = surface.quoted_at(strikes[:, rows], self.is_read[:, rows]), dates[:, rows]
            at_dates[:, rows] = np.where(quoted.is_read, np.sqrt(quoted.at(own)), at_dates[:, rows])
            averages[:, rows] = quoted.between(own, at_dates[:, rows] ** 2, curve.tenors[:, rows])
        return on_pillars(VolCurve, dates, at_dates, curve.tenors, averages)
