"""Year fractions between dates, given as NumPy days."""

from collections.abc import Callable
from datetime import date

import numpy as np

from extcli.numerics.arrays import Array


def _actual_actual(start: Array, end: Array) -> Array:
    """ISDA: each day counts against the length of its own year."""

    def year_and_part(dates: Array) -> tuple[Array, Array]:
        years = dates.astype("datetime64[Y]")
        first, following = years.astype("datetime64[D]"), (years + np.timedelta64(1, "Y")).astype("datetime64[D]")
        return years.astype(int), (dates - first) / (following - first)

    (start_year, start_part), (end_year, end_part) = year_and_part(start), year_and_part(end)
    return (end_year - start_year) + (end_part - start_part)


def _thirty_360(start: Array, end: Array) -> Array:
    """Bond basis: a 31st is the 30th, but at the end only if the start is a 30th or 31st."""
    start_month, end_month = start.astype("datetime64[M]"), end.astype("datetime64[M]")
    start_day = np.minimum((start - start_month).astype(int) + 1, 30)
    end_day = (end - end_month).astype(int) + 1
    end_day = np.where(start_day == 30, np.minimum(end_day, 30), end_day)
    return (30 * (end_month - start_month).astype(int) + end_day - start_day) / 360


def day_number(day: date) -> int:
    """Since 1970, as a date's cell is held."""
    return int(np.datetime64(day, "D").astype(int))


def month_end(dates: Array) -> Array:
    return (dates.astype("datetime64[M]") + np.timedelta64(1, "M")).astype("datetime64[D]") - np.timedelta64(1, "D")


def months_before(dates: Array, months: Array) -> Array:
    """The same day of an earlier month, or that month's last."""
    month = dates.astype("datetime64[M]")
    earlier = month - months.astype("timedelta64[M]")
    return np.minimum(earlier.astype("datetime64[D]") + (dates - month), month_end(earlier))


DAY_COUNTS: dict[str, Callable[[Array, Array], Array]] = {
    "act/365f": lambda start, end: (end - start).astype(int) / 365,
    "act/360": lambda start, end: (end - start).astype(int) / 360,
    "act/act": _actual_actual,
    "30/360": _thirty_360,
}
