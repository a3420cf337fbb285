"""Black volatilities by tenor, and by tenor and strike."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from extcli.conventions.periods import SAME_DAY
from extcli.market.curves import TermStructure
from extcli.market.quoted_curve import QuotedCurve, bracket, on_pillars
from extcli.market.shifts import Shift
from extcli.numerics.arrays import Array, equal_rows, identities


class VolCurve(TermStructure):
    """Term volatilities, the same at every strike. The total variance is linear between the pillars."""

    power = 2

    def variance(self, start: Array | float, end: Array | float) -> Array:
        """Of the log spot between two times. The checks let the total variance fall by rounding error only."""
        return np.maximum(self.accrued(end) - self.accrued(start), 0)

    def rising(self, dates: Array) -> Self:
        """Where the total variance would fall between the trades' `dates`, it stays level. At them it is kept."""
        variances = self.values**2 * self.tenors
        at_dates = np.where((self.tenors == dates[:, None]).any(axis=0), variances, np.inf)
        level = np.maximum.accumulate(np.minimum(variances, np.minimum.accumulate(at_dates[::-1])[::-1]))
        mended = (level != variances) & (self.tenors > 0)
        return replace(self, values=np.where(mended, np.sqrt(level / np.where(mended, self.tenors, 1)), self.values))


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

    def slope(self, strikes: Array) -> Array:
        """By the log strike. At the last quote on either side it is halfway between those on its two sides."""
        if self.strikes.size == 1:
            return np.zeros(np.shape(strikes))
        inside = np.heaviside(strikes - self.strikes[0], 0.5) * np.heaviside(self.strikes[-1] - strikes, 0.5)
        return inside * self._cubic(np.log(np.clip(strikes, self.strikes[0], self.strikes[-1])), 1)


@dataclass(frozen=True, eq=False)
class VolSurface:
    """One underlying's smiles at ascending `tenors`. At a fixed strike it is a `VolCurve`: a move of the spot leaves
    each strike's volatility where it was."""

    tenors: Array
    smiles: tuple[Smile, ...]
    quoted_tenors: Array
    """As the market file has them, before a trade's day count."""

    def around(self, times: Array) -> tuple[Array, Array]:
        """The two smiles around each time, and their weights in its squared volatility: both (2, times)."""
        earlier, later, share = bracket(self.tenors, times)
        return np.array([earlier, later]), np.array([share, 1 - share])

    def at(self, times: Array, strikes: Array) -> Array:
        """The volatility for each time and strike, which have one shape."""
        (indices, weights), flat, variances = self.around(times.ravel()), strikes.ravel(), np.empty(times.size)
        for rows in equal_rows(indices):
            earlier, later = (self.smiles[index].at(flat[rows]) ** 2 for index in indices[:, rows[0]])
            variances[rows] = later + weights[0, rows] * (earlier - later)
        return np.sqrt(variances).reshape(times.shape)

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
    first_date: Array
    """Where the next decision lay on the surface. As time passes, that date keeps its smile."""
    scale: Array
    offset: Array
    """(2, n): how the quoted smiles before and after that date have been moved."""

    @classmethod
    def of(cls, surfaces: Array, is_read: Array, first_date: Array) -> Self:
        return cls(surfaces, is_read, first_date, np.ones((2, surfaces.size)), np.zeros((2, surfaces.size)))

    def shifted(self, shift: Shift, tenors: Array | None = None) -> Self:
        """Of every smile, or for each trade of the one at that quoted tenor."""
        if tenors is not None:
            around = np.full(self.scale.shape, np.nan)
            for surface, rows in self.by_surface():
                around[:, rows] = surface.quoted_tenors[surface.around(self.first_date[rows])[0]]
            shift = replace(shift, trades=np.abs(around - tenors) < SAME_DAY)
        scale = np.where(shift.relative, shift.applied(self.scale), self.scale)
        return replace(self, scale=scale, offset=shift.applied(self.offset))

    def at_first_date(self, strikes: Array) -> tuple[Array, Array]:
        """The volatility and its slope in the log strike; NaN for a trade that reads no smile then."""
        variances, slopes = np.where(self.is_read[0], np.zeros((2, strikes.size)), np.nan)
        for surface, rows in self.by_surface():
            for side, (indices, weights) in enumerate(zip(*surface.around(self.first_date[rows]), strict=True)):
                for alike in equal_rows(indices):
                    smile, among = surface.smiles[indices[alike[0]]], rows[alike]
                    vols = self.scale[side, among] * smile.at(strikes[among]) + self.offset[side, among]
                    variances[among] += weights[alike] * vols**2
                    slopes[among] += weights[alike] * vols * self.scale[side, among] * smile.slope(strikes[among])
        return np.sqrt(variances), slopes / np.sqrt(np.maximum(variances, 1e-300))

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
