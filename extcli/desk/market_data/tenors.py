"""A market row's tenor, as curves are quoted: years, a period, a money-market name or a date."""

import re
from collections.abc import Collection
from datetime import date

from extcli.files.spelling.dates import DAY_FIRST, MONTH_FIRST, parse_date
from extcli.files.spelling.periods import AMOUNT, period_parts, years_in
from extcli.files.spelling.readings import EMPTY_WORDS

NO_TENOR = -1.0
_NAMED_DAYS = {"on": 1, "overnight": 1, "tn": 2, "tomnext": 2, "sn": 3, "spotnext": 3, "sw": 7, "spotweek": 7}
_USUAL_DAYS = {1, 2, 3, 7, 14, 21, 28, 30, 31, 45}
LONGEST_USUAL_YEARS = 50
LONGEST_YEARS = 10_000
"""No date is further off, and a curve may well end on 9999-12-31."""


def is_bare_number(text: str | None) -> bool:
    return bool(text and re.fullmatch(rf"(?![12]\d{{7}}$){AMOUNT}([eE]-?\d+)?", text))


class PastDate(ValueError):
    """A tenor that can be read, but has passed."""

    def __init__(self, days_ago: int) -> None:
        super().__init__("that date is before --as-of")
        self.days_ago = days_ago


def dates_meant(text: str, date_order: str | None) -> set[date]:
    """Two, where day and month are ambiguous."""
    by_order = zip((DAY_FIRST, MONTH_FIRST), parse_date(text), strict=True)
    return {found for order, found in by_order if found and date_order in (None, order)}


def days_to(text: str, as_of: date | None, date_order: str | None, expected: str) -> int:
    if not (dates := dates_meant(text, date_order)):
        raise ValueError(f"expected {expected}")
    if len(dates) > 1:
        raise ValueError("day and month are ambiguous; give --date-order dmy or mdy")
    if as_of is None:
        raise ValueError("a date needs --as-of, the valuation date")
    return (dates.pop() - as_of).days


def _plausible(years: float, longest: float) -> float:
    if years > longest:
        raise ValueError(f"expected at most {LONGEST_YEARS:,} years")
    return round(years, 14)


def parse_tenor(text: str | None, as_of: date | None, date_order: str | None) -> float:
    """In years; a date counts actual days over 365. The ValueError says what is accepted."""
    text = (text or "").lower()
    if text in EMPTY_WORDS or text == "spot":
        return NO_TENOR
    if is_bare_number(text):
        # What may be a count of days gets a message of its own.
        return _plausible(float(text.replace(",", ".")), 365 * LONGEST_YEARS)
    if days := _NAMED_DAYS.get(re.sub(r"[\s/-]", "", text)):
        return round(days / 365, 14)
    if parts := period_parts(text):
        return _plausible(years_in(parts), LONGEST_YEARS)
    if (days := days_to(text, as_of, date_order, "years, a period such as ON, 1W, 3M or 1Y6M, or a date")) < 0:
        raise PastDate(-days)
    return round(days / 365, 14)


def names_a_day(text: str | None) -> bool:
    """Of a tenor that can be read: it is a date or a count of days or weeks, and no number of months or years."""
    text = (text or "").lower()
    if parts := period_parts(text):
        return all(unit in "dw" for _, unit in parts)
    return not (text in EMPTY_WORDS or text == "spot" or is_bare_number(text))


def look_like_days(bare: Collection[float]) -> bool:
    """Of one curve's tenors that have no unit."""
    longest = max(bare, default=0)
    return longest > LONGEST_USUAL_YEARS or (
        longest >= 14 and set(bare) <= _USUAL_DAYS and not {1, 2, 3, 30} <= set(bare)
    )
