"""Each quote as an instrument: the times at which it pays, and the quote that a curve gives it."""

import re
from collections.abc import Callable
from dataclasses import dataclass
from datetime import date

import numpy as np

from extcli.conventions.calendars import as_dates
from extcli.conventions.day_counts import DAY_COUNTS, day_number, months_before
from extcli.desk.market_data.tenors import dates_meant, is_bare_number, names_a_day, parse_tenor
from extcli.desk.rate_curves.conventions import A_YEAR, Conventions
from extcli.desk.rate_curves.labels import series_and_period
from extcli.numerics.arrays import Array

_LONGEST_YEARS = 150
_ONE_DAY_AFTER = {"on": 0, "overnight": 0, "tn": 1, "sn": 2}
_NEAR_MONTH = 0.05
"""In months: 0.083 years is one."""


@dataclass(frozen=True)
class Instrument:
    tenor: date | str
    """As the market file will have it."""
    times: Array
    """In years of 365 days. The last is its end."""
    quote: Callable[[Array], float]
    """From rate × time at each of the `times`."""


def _months_after(day: int, months: Array) -> Array:
    return months_before(as_dates(np.array(day)), -months).astype(int)


def _schedule(text: str, years: float, today: int, is_date: bool, conventions: Conventions) -> tuple[Array, float]:
    """The days from the start to the end, counted back from the end, and the share of a period that the first has."""
    calendar, step = conventions.business_days, 12 // A_YEAR[conventions.payments]
    if (wait := _ONE_DAY_AFTER.get(re.sub(r"\W", "", text.lower()))) is not None:
        return calendar.after(np.full(2, today), np.array([wait, wait + 1])), 0.0
    start = int(calendar.after(np.array(today), conventions.spot_days)) if conventions.spot_days else today
    back = step * np.arange(int(12 * years) // step + 2)[::-1]
    months, end = round(12 * years), (today if is_date else start) + round(365 * years)
    if in_months := months and abs(12 * years - months) < _NEAR_MONTH and not names_a_day(text):
        end = int(_months_after(start, np.array(months)))
    # Whole periods keep the start's day of the month, which an end in February may have lost.
    days = _months_after(start, months - back) if in_months and not months % step else _months_after(end, -back)
    if days[-1] <= start:
        raise ValueError("it ends before it starts; check --spot-days")
    before, ends = days[days <= start][-1], days[days > start]
    paid = calendar.adjusted(ends)
    # A maturity that the file spells out stays, and a few days do not roll back to their start.
    paid[-1] = ends[-1] if is_date else paid[-1] if paid[-1] > start else calendar.after(np.array(start), 1)
    return np.append(start, paid), (ends[0] - start) / (ends[0] - before)


def _with_coupons(days: Array, first_share: float, today: int, conventions: Conventions) -> Instrument:
    """A swap's floating leg is worth what a bond's principal is, so both quotes are the same ratio."""
    dates = as_dates(days)
    if conventions.accrual or (days.size == 2 and first_share < 1):
        accruals = DAY_COUNTS[conventions.accrual or "act/365f"](dates[:-1], dates[1:])
    else:
        accruals = np.append(first_share, np.ones(days.size - 2)) / A_YEAR[conventions.payments]

    def par_rate(growth: Array) -> float:
        return float(-np.expm1(growth[0] - growth[-1]) / (accruals @ np.exp(growth[0] - growth[1:])))

    return Instrument(dates[-1].item(), (days - today) / 365, par_rate)


def _zero_rate(compounding: str, years: float) -> Callable[[Array], float]:
    if compounding == "continuous":
        return lambda growth: float(growth[0] / years)
    a_year = 1 / years if compounding == "simple" else A_YEAR[compounding]
    return lambda growth: float(a_year * np.expm1(growth[0] / (a_year * years)))


def instrument(text: str, as_of: date | None, date_order: str | None, conventions: Conventions) -> Instrument | None:
    """None for one that ends today. The ValueError says what is wrong with the tenor."""
    if not text:
        raise ValueError("expected years, a period such as 3M, or a date")
    if (years := parse_tenor(text, as_of, date_order)) <= 0:
        return None
    if years > _LONGEST_YEARS:
        raise ValueError(f"expected at most {_LONGEST_YEARS} years")
    is_date = not is_bare_number(text) and bool(dates_meant(text, date_order))
    if re.search(r"\d", text) and not (is_date or is_bare_number(text) or series_and_period(text)):
        raise ValueError("expected one period from today; a forward's quote is not read")
    needs_days = conventions.has_coupons or conventions.day_count or conventions.calendar
    # A month's discount factor hangs on its days, as its rate hardly does.
    has_days = conventions.quotes == "discount" and as_of and not is_bare_number(text)
    tenor: date | str = text.replace(",", ".").upper()
    accrued = years
    if needs_days or has_days or is_date:
        if as_of is None:
            raise ValueError("its days are counted from the day of the quotes; give --as-of DATE")
        days, first_share = _schedule(text, years, today := day_number(as_of), is_date, conventions)
        if conventions.has_coupons:
            return _with_coupons(days, first_share, today, conventions)
        first, last = as_dates(np.array([today, days[-1]]))
        tenor, years = last.item(), (days[-1] - today) / 365
        accrued = float(DAY_COUNTS[conventions.accrual or "act/365f"](first, last)) or years
    if conventions.quotes == "discount":
        return Instrument(tenor, np.array([years]), lambda growth: float(np.exp(-growth[0])))
    return Instrument(tenor, np.array([years]), _zero_rate(conventions.compounding or "continuous", accrued))
