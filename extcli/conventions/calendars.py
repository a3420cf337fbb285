"""Business days. Days are numbers, counted from 1970 as a date's cell is."""

from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np

from extcli.numerics.arrays import Array

_YEARS = range(2000, 2101)
_WEEKDAYS = "weekdays"
# The package's lists for CME and ICE leave out most of the days on which their futures have no settlement price.
_CODES = {
    **dict.fromkeys(("nymex", "comex", "cbot", "cme", "xcme", "xnym"), "XNYS"),
    **dict.fromkeys(("london", "ice", "ifeu"), "XLON"),
    **dict.fromkeys(("target", "target2"), "XECB"),
    "tokyo": "XJPX",
    "toronto": "XTSE",
}
CALENDARS = "weekdays, NYSE, TARGET, London, Tokyo, Fed or an exchange's code such as XSWX, or several joined by +"


def as_dates(days: Array) -> Array:
    return np.asarray(days).astype(np.int64).view("datetime64[D]")


@dataclass(frozen=True)
class Calendar:
    """Without `business_days`, every day is one."""

    business_days: np.busdaycalendar | None = None

    def _offset(self, days: Array, count: Array | int, roll: Any) -> Array:
        if self.business_days is None:
            return np.asarray(days + count)
        return np.busday_offset(as_dates(days), count, roll, busdaycal=self.business_days).view(np.int64)

    def adjusted(self, days: Array) -> Array:
        """By modified following: the next business day, unless that is in the next month."""
        return self._offset(days, 0, "modifiedfollowing")

    def after(self, days: Array, count: Array | int) -> Array:
        """So many business days later, or earlier. With a count of 0, the last business day up to each."""
        return self._offset(days, count, "preceding")

    def count(self, after: Array, through: Array) -> Array:
        """The business days after one day, up to and including another."""
        if self.business_days is None:
            return np.asarray(through - after)
        return np.busday_count(as_dates(after + 1), as_dates(through + 1), busdaycal=self.business_days)


@lru_cache(64)
def _of_exchange(name: str) -> tuple[list[int], list[Any]]:
    """Its week's days, and its holidays."""
    # Imported here, so that a book without calendars does not wait for it.
    import holidays

    if (code := _CODES.get(name, name.upper())) not in holidays.list_supported_financial():
        raise ValueError(f"expected {CALENDARS}")
    listed = holidays.financial_holidays(code, years=_YEARS)
    return [day not in listed.weekend for day in range(7)], list(listed)


def calendar_named(text: str) -> Calendar:
    """The ValueError says what is accepted."""
    names = {name.strip().lower() for name in text.split("+")}
    parts = [([1] * 5 + [0] * 2, []) if name == _WEEKDAYS else _of_exchange(name) for name in names]
    week = np.all([week for week, _ in parts], axis=0)
    return Calendar(np.busdaycalendar(week, [day for _, days in parts for day in days]))
