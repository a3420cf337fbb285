"""A dated swap's deliveries, day by day: their business days, averaging windows, units and payments."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from extcli.conventions.calendars import Calendar, as_dates, calendar_named
from extcli.conventions.day_counts import month_end
from extcli.conventions.periods import column_of
from extcli.desk.trades.dated_batch import DatedBatch
from extcli.desk.trades.schedules.frequencies import (
    MOST_DELIVERIES,
    in_months,
    is_on_calendar,
    parts_of_like_size,
    refuse_too_many,
    start_days,
    steps_back,
    warn_of_stubs,
)
from extcli.numerics.arrays import Array, equal_rows, identities
from extcli.schema.reasons import Reason

_LONG_AGO = -30_000
"""Stands for the beginning of a swap that does not say when it began."""


@dataclass(frozen=True)
class DeliveryDays:
    """One period's, (deliveries, n), earliest first. Each is fixed on the `calendar`'s days after `opens`, up to
    `closes`."""

    exists: Array
    opens: Array
    closes: Array
    paid: Array
    units: Array
    calendar: Calendar

    def fixing_days(self, wanted: tuple[Array, ...], through: float) -> tuple[Array, Array]:
        """Of the deliveries at these indices, up to a day: each fixing's delivery among those, and its day."""
        opens = self.opens[wanted]
        counts = self.calendar.count(opens, np.maximum(np.minimum(self.closes[wanted], through), opens).astype(int))
        owners = np.arange(opens.size).repeat(counts)
        return owners, self.calendar.after(opens[owners], 1 + np.arange(owners.size) - owners.searchsorted(owners))


class DatedDeliveries:
    """Of trades that share a calendar and a kind of schedule, as `alike` gives them."""

    def __init__(self, dated: DatedBatch, rows: Array, frequencies: Array) -> None:
        self._dated, self.rows, self._frequencies = dated, rows, frequencies
        calendar = dated.parsed("calendar")[rows[0]]
        self._moves, self._business = calendar or Calendar(), calendar or calendar_named("weekdays")
        self._averages = dated.cells("averaging")[rows[0]] == 1
        self._lags = np.nan_to_num(dated.cells("payment_days")[rows]).astype(int)

    @classmethod
    def alike(
        cls, dated: DatedBatch, rows: Array, frequencies: Array, days: Array
    ) -> Iterator[tuple[Array, "DatedDeliveries"]]:
        """In parts that fit in memory, if so many `days` are looked at. Each comes with its places among the `rows`."""
        averages, listed = dated.cells("averaging")[rows] == 1, dated.has("delivery_dates")[rows]
        by_day = listed | (averages & ~dated.flags.get("futures", np.zeros(len(dated.rows), bool))[rows])
        sizes, calendars = np.where(by_day, days, days / 365 / frequencies), identities(dated.parsed("calendar")[rows])
        for among in parts_of_like_size(sizes, calendars, averages, listed):
            yield among, cls(dated, rows[among], frequencies[among])

    def _end(self, period: int) -> Array:
        """A period that ends on its month's last business day has monthly deliveries up to that month's last day."""
        ends = np.nan_to_num(self._dated.cells(column_of("expiry", period))[self.rows], posinf=0).astype(int)
        last = month_end(as_dates(ends)).view(np.int64)
        return np.where(in_months(self._frequencies) & (ends == self._moves.after(last, 0)), last, ends)

    def _counted_back(self, ends: Array, first: Array, last: Array) -> Array:
        """Earliest first, from two before the day `first` to one after `last`, or to the end."""
        dated, frequencies = self._dated, np.nan_to_num(self._frequencies, nan=100)
        # Months and day counts differ a little from the frequency in years.
        fewest = np.maximum(np.floor((ends - last) / 366 / frequencies) - 1, 0)
        counts = np.ceil((ends - first) / 360 / frequencies) + 2 - fewest
        refuse_too_many(dated, self.rows, counts / 1.02 - 3)
        steps = fewest + np.arange(max(counts.max(initial=2, where=counts < 1.1 * MOST_DELIVERIES), 2))[::-1, None]
        days = steps_back(ends, steps, frequencies)
        if (odd := np.flatnonzero(~is_on_calendar(frequencies))).size:
            years = dated.years_to(as_dates(ends[odd]), self.rows[odd]) - steps[:, odd] * frequencies[odd]
            days[:, odd] = dated.days_at(years, self.rows[odd])
        return days

    def _listed(self) -> Array:
        lists = self._dated.parsed("delivery_dates")[self.rows]
        days = np.full((1 + max(map(len, lists)), lists.size), _LONG_AGO)
        for alike in equal_rows(identities(lists)):
            days[-len(lists[alike[0]]) :, alike] = lists[alike[0]][:, None]
        return days

    def payment_days(self, deliveries: Array) -> Array:
        return np.where(self._lags > 0, self._business.after(deliveries, self._lags), deliveries)

    def last_payment(self, period: int) -> Array:
        ends = self._end(period)
        if self._dated.has("delivery_dates")[self.rows[0]]:
            ends = (days := self._listed()).max(axis=0, where=days <= ends, initial=_LONG_AGO)
        return self.payment_days(self._moves.adjusted(ends))

    def of_period(self, period: int, paid_after: Array | float, until: float = np.inf) -> DeliveryDays:
        """At least those that are paid after a day, and are delivered up to another."""
        dated, rows, ends = self._dated, self.rows, self._end(period)
        beginnings = (
            self._end(period - 1) if period else np.nan_to_num(start_days(dated, rows), nan=_LONG_AGO).astype(int)
        )
        if dated.has("delivery_dates")[rows[0]]:
            due = self._listed()
        else:
            due = self._counted_back(
                ends, np.maximum(beginnings, paid_after - 2 * self._lags - 14), np.minimum(ends, until)
            )
        days = self._moves.adjusted(due)
        exists = (np.minimum(due, days) > beginnings)[1:] & (due[1:] <= ends)
        began = self._moves.adjusted(beginnings) if period else beginnings
        before, units = np.where(due > beginnings, days, began)[:-1], np.diff(np.maximum(due, beginnings), axis=0)
        closes, by_day = days[1:], dated.cells("quantity_per")[rows] == 1
        unbounded = (exists & (due[:-1] == _LONG_AGO) & (beginnings == _LONG_AGO)).any(axis=0) & (
            by_day | self._averages
        )
        text = "with delivery_dates, it says where the first delivery's days begin"
        dated.rows.findings.error(Reason.MISSING_VALUE, rows[unbounded], "start", text)
        exists &= ~unbounded
        if until == np.inf:
            warn_of_stubs(dated, rows, np.where(exists, closes, _LONG_AGO), beginnings, self._frequencies)
        calendar = self._business if self._averages else Calendar()
        paid, closes = self.payment_days(closes), calendar.after(closes, 0)
        opens = np.minimum(before, closes - 1) if self._averages else closes - 1
        return DeliveryDays(exists, opens, closes, paid, np.where(by_day, units, 1.0), calendar)
