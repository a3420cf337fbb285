"""From the points that a market quotes to the curve that each trade is priced on."""

from dataclasses import dataclass
from typing import TypeVar

import numpy as np

from extcli.market.curves import TermStructure
from extcli.numerics.arrays import Array

Curve = TypeVar("Curve", bound=TermStructure)


def bracket(tenors: Array, times: Array) -> tuple[Array, Array, Array]:
    """The points before and after each time, and the first one's weight where value * time is linear between them."""
    later = np.minimum(np.searchsorted(tenors, times), tenors.size - 1)
    earlier = np.maximum(later - 1, 0)
    start, end = tenors[earlier], tenors[later]
    inside = (times > start) & (times < end)
    return (
        earlier,
        later,
        np.divide(start * (end - times), times * (end - start), out=np.zeros(times.shape), where=inside),
    )


@dataclass(frozen=True)
class QuotedCurve:
    """One underlying's rates, or squared volatilities, as n trades read them. All that it gives is linear in `values`,
    so it turns a move of the points into the move of a trade's curve as well."""

    tenors: Array
    values: Array
    """(points, 1, 1), or up to (points, periods, n): on a smile, each period reads its own strike."""
    is_read: Array
    """(periods, n): false where a cell of the trade's own wins."""

    def at(self, times: Array, periods: Array | None = None) -> Array:
        """The average from today to each time, as its period reads it. By default `times` is (periods, n)."""
        if self.values[0].size == 1:
            return TermStructure(self.tenors, self.values[:, 0, 0]).at(times)
        values = np.broadcast_to(self.values, (self.tenors.size, *self.is_read.shape))
        periods, trades = np.arange(len(times))[:, None] if periods is None else periods, np.arange(times.shape[-1])
        earlier, later, share = bracket(self.tenors, times)
        first, last = values[earlier, periods, trades], values[later, periods, trades]
        return last + share * (first - last)

    def between(self, dates: Array, at_dates: Array, pillars: Array) -> Array:
        """The averages at `pillars` of a curve that has `at_dates`, and bends as the points do in the periods that
        read them."""
        if len(pillars) == len(dates):
            return at_dates
        if self.values[0].size == 1 and self.is_read.all():
            return self.at(pillars)
        periods = np.minimum((pillars[:, None] > dates).sum(axis=1), len(dates) - 1)
        starts = np.vstack([np.zeros(dates.shape[1]), dates[:-1]])
        start, end, at_start, at_end, is_read = (
            np.take_along_axis(by_period, periods, axis=0)
            for by_period in (starts, dates, self.at(starts), self.at(dates), self.is_read)
        )
        inside = is_read & (pillars > start) & (pillars < end)
        share = np.divide(start * (end - pillars), pillars * (end - start), out=np.zeros(pillars.shape), where=inside)
        bends = np.where(
            inside | (is_read & (pillars > end)), self.at(pillars, periods) - at_end - share * (at_start - at_end), 0.0
        )
        return between_dates(dates, at_dates, pillars) + bends


def between_dates(dates: Array, at_dates: Array, pillars: Array) -> Array:
    """At `pillars`, which include the dates: the averages of a forward value that is constant in each period."""
    return at_dates if len(pillars) == len(dates) else TermStructure(dates, at_dates).at(pillars)


def on_pillars(kind: type[Curve], dates: Array, at_dates: Array, pillars: Array, averages: Array) -> Curve:
    """With `at_dates` to the last digit. `averages` are of the rates, or of the squared volatilities."""
    values = averages if kind.power == 1 else np.sqrt(np.maximum(averages, 0))
    for date, value in zip(dates, at_dates, strict=True):
        values = np.where(pillars == date, value, values)
    return kind(pillars, values)
