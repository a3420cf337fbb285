"""Term structures of rates, yields and volatilities, and the forward curve that they imply."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import ClassVar, Self, cast

import numpy as np

from extcli.conventions.periods import SAME_DAY
from extcli.market.shifts import Shift
from extcli.numerics.arrays import Array

_FOREVER = 2.0**20


@dataclass(frozen=True)
class TermStructure:
    """Averages from today to ascending `tenors`: (pillars,) for one underlying, or (pillars, n) for n trades.

    What accrues, value^power * t, is linear between the pillars, so forward values are constant there. Before the
    first pillar and after the last, the value is flat.
    """

    tenors: Array
    values: Array
    power: ClassVar[int] = 1

    def at(self, times: Array) -> Array:
        """The average from today to each time. Trades lie along the last axis of `times`."""
        # A curve with no pillars but the trades' dates keeps the closed forms' arrays as they came.
        if times is self.tenors or np.array_equal(times, self.tenors):
            return self.values
        between = (self.accrued(times) / np.maximum(times, 1e-300)) ** (1 / self.power)
        beyond = np.where(times >= self.tenors[-1], self.values[-1], between)
        return np.where(times <= self.tenors[0], self.values[0], beyond)

    def at_pillars(self, times: Array) -> Array:
        """The values, to the last digit, at distinct times that are among each trade's pillars."""
        if len(times) == len(self.tenors):
            return self.values
        return np.take_along_axis(self.values, (self.tenors == times[:, None]).argmax(axis=1), axis=0)

    def forward_range(self) -> tuple[Array, Array]:
        """For each trade, the least and the greatest forward value up to its last pillar."""
        years, gains = (np.diff(part, axis=0) for part in self._knots)
        forwards = np.where(years > SAME_DAY, gains / np.maximum(years, SAME_DAY), self.values[-1] ** self.power)
        return forwards.min(axis=0), forwards.max(axis=0)

    @cached_property
    def _knots(self) -> tuple[Array, Array]:
        """Times and accruals, from today to a time that nothing reaches."""
        times = np.concatenate([0 * self.tenors[:1], self.tenors, self.tenors[-1:] + _FOREVER])
        values = np.concatenate([self.values[:1], self.values, self.values[-1:]])
        return times, values**self.power * times

    def accrued(self, times: Array | float) -> Array:
        """The integral of the forward value, or of the forward variance, from today to each time."""
        knots, accruals = self._knots
        if knots.ndim == 1:
            return cast(Array, np.interp(times, knots, accruals))
        if len(self.tenors) <= 2:
            return self._accrued_by_kinks(times)
        # As `np.interp`, which cannot take each trade's own knots.
        upper = 1 + np.sum(knots[1:-1] < np.atleast_1d(times)[..., None, :], axis=-2)
        trades = np.arange(knots.shape[1])
        start, end = knots[upper - 1, trades], knots[upper, trades]
        share = (times - start) / np.maximum(end - start, 1e-300)
        return (1 - share) * accruals[upper - 1, trades] + share * accruals[upper, trades]

    def _accrued_by_kinks(self, times: Array | float) -> Array:
        """With one or two pillars: a line through today, plus what the second value adds from the first pillar on."""
        (start, end), (first, last) = self.tenors[[0, -1]], self.values[[0, -1]] ** self.power
        accrued = first * times
        if np.any(last != first):
            share = np.clip((times - start) / np.maximum(end - start, 1e-300), 0, 1)
            accrued = accrued + (last - first) * share * np.maximum(times, end)
        return accrued

    def pillars_around(self, times: Array) -> tuple[Array, Array]:
        """(2, ..., n): the places of the two pillars that each time lies between, and their weights by distance."""
        later = np.minimum(np.sum(self.tenors < times[..., None, :], axis=-2), len(self.tenors) - 1)
        places = np.array([np.maximum(later - 1, 0), later])
        start, end = self.tenors[places, np.arange(times.shape[-1])]
        share = np.where(end > start, np.clip((times - start) / np.maximum(end - start, 1e-300), 0, 1), 1.0)
        return places, np.array([1 - share, share])

    def slopes(self, times: Array, amounts: Array) -> Array:
        """By each pillar's value to its `power`: of the sum of the `amounts` times what has accrued by their times."""
        (places, weights), trades = self.pillars_around(times), np.arange(times.shape[-1])
        years = np.where(weights == 1, times, weights * self.tenors[places, trades])
        cells = (places * trades.size + trades).ravel()
        return np.bincount(cells, (years * amounts).ravel(), self.values.size).reshape(self.values.shape)

    def from_time(self, start: Array) -> Self:
        """The forward values that it implies, as seen from a later time. The pillars up to then move to 0."""
        years = np.maximum(self.tenors - start, 0)
        forward = (self.accrued(self.tenors) - self.accrued(start)) / np.maximum(years, 1e-300)
        forward = forward if self.power == 1 else np.sqrt(np.maximum(forward, 0))
        return replace(self, tenors=years, values=np.where(years > 0, forward, self.values))

    def shifted(self, shift: Shift) -> Self:
        """In parallel."""
        return replace(self, values=shift.applied(self.values))


class YieldCurve(TermStructure):
    """Continuously compounded zero rates: of cash, or of what the asset pays its holder."""

    def discount(self, times: Array | float) -> Array:
        return np.exp(-self.accrued(times))


@dataclass(frozen=True)
class ForwardCurve:
    """F(t) = spot * exp((r(t) - q(t)) t): the forward of the asset before any cash dividends come out of it."""

    spot: Array
    rate: YieldCurve
    dividend: YieldCurve

    def log_growth(self, times: Array) -> Array:
        return (self.rate.at(times) - self.dividend.at(times)) * times

    def growth(self, times: Array | float) -> Array:
        return np.exp(self.rate.accrued(times) - self.dividend.accrued(times))

    def at(self, times: Array) -> Array:
        return self.spot * np.exp(self.log_growth(times))
