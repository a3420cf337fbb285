"""The days of notes' and rate swaps' coupons and decisions.

A coupon date is known by its steps back from the maturity. A trade that is booked in years has days too: 365 a year
from today, and not whole.
"""

from dataclasses import dataclass

import numpy as np

from extcli.conventions.calendars import as_dates
from extcli.conventions.day_counts import DAY_COUNTS, month_end, months_before
from extcli.numerics.arrays import Array, equal_rows, identities


@dataclass(frozen=True)
class CouponDates:
    """For n trades. What the methods take and give is (..., n)."""

    rows: Array
    """Their places in the batch."""
    today: float
    in_years: Array
    start: Array
    """Minus infinity where a trade does not say when it began."""
    maturity: Array
    frequency: Array
    """In years."""
    by_months: Array
    at_month_ends: Array
    calendars: Array
    day_counts: Array
    coupons_after_expiry: Array
    coupons_an_extension: Array
    notices: Array
    """(2, n): the days before the first period's end, and before each later one's."""
    rates: Array
    """(periods, n), as booked. The last repeats."""

    def due(self, steps: Array) -> Array:
        """Before any move to a business day."""
        days = np.round(self.maturity - steps * 365 * self.frequency, 6)
        if not self.by_months.any():
            return np.asarray(days)
        dates = months_before(as_dates(self.maturity), np.round(steps * 12 * self.frequency).astype(int))
        dates = np.where(self.at_month_ends, month_end(dates), dates) if self.at_month_ends.any() else dates
        return np.where(self.by_months, dates.view(np.int64), days)

    def moved(self, days: Array) -> Array:
        days = days.astype(float)
        for among in equal_rows(identities(self.calendars)):
            if (calendar := self.calendars[among[0]]) is not None:
                own = days[..., among]
                days[..., among] = np.where(np.isfinite(own), calendar.adjusted(np.nan_to_num(own, neginf=0)), own)
        return days

    def paid(self, steps: Array) -> Array:
        return self.moved(self.due(steps))

    def steps_to(self, days: Array) -> Array:
        """To the nearest coupon date."""
        return np.asarray(np.round((self.maturity - days) / np.where(self.by_months, 365.25, 365) / self.frequency))

    @property
    def decisions(self) -> Array:
        return np.asarray(np.ceil(self.coupons_after_expiry / self.coupons_an_extension).astype(int))

    def end_steps(self, periods: Array) -> Array:
        return np.maximum(self.coupons_after_expiry - periods * self.coupons_an_extension, 0)

    def period_ends(self, periods: Array) -> Array:
        return self.paid(self.end_steps(periods))

    def decided_on(self, periods: Array) -> Array:
        """Whether to go on after each period; infinity for the last."""
        days = self.period_ends(periods) - np.where(periods == 0, *self.notices)
        return np.where(periods < self.decisions, days, np.inf)

    def years_to(self, days: Array) -> Array:
        return (days - self.today) / 365

    def accruals(self, starts: Array, ends: Array) -> Array:
        years = (ends - starts) / np.where(self.day_counts == list(DAY_COUNTS).index("act/360"), 360, 365)
        for code, year_fraction in enumerate(DAY_COUNTS.values()):
            if (among := np.flatnonzero((self.day_counts == code) & ~self.in_years)).size:
                years[..., among] = year_fraction(as_dates(starts[..., among]), as_dates(ends[..., among]))
        return np.asarray(years)

    def coupons(self, after: Array, last_steps: Array) -> "CouponDays":
        """Those that are paid after a day, up to a coupon date."""
        start = self.moved(self.start)
        after, first = np.maximum(after, start), self.steps_to(np.maximum(after, self.start))
        # A calendar may move several daily coupons over a day.
        steps = first + np.arange(2 + int(14 / 365 / self.frequency.min()), -2, -1)[:, None]
        first = np.max(
            steps, axis=0, where=(self.paid(steps) > after) & (self.due(steps) > self.start), initial=-np.inf
        )
        first = np.maximum(np.where(np.isfinite(first), first, steps[-1] - 1), last_steps - 1)
        steps = np.maximum(first + 1 - np.arange(max((first - last_steps).max() + 2, 2))[:, None], last_steps)
        days = np.maximum(self.paid(steps), start)
        periods = np.maximum((self.coupons_after_expiry - 1 - steps[1:]) // self.coupons_an_extension + 1, 0).astype(
            int
        )
        rates = self.rates[np.minimum(periods, len(self.rates) - 1), np.arange(self.rows.size)]
        return CouponDays(days[:-1], days[1:], periods, rates, self.accruals(days[:-1], days[1:]))


@dataclass(frozen=True)
class CouponDays:
    """(coupons, n), earliest first. One that ends as it starts pads."""

    starts: Array
    ends: Array
    periods: Array
    rates: Array
    accruals: Array
