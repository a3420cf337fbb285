"""A market row's tenor, as curves are quoted: years, a period, a money-market name or a date."""

import re
from collections.abc import Collection
from datetime import date

from extcli.files.spelling.dates import DAY_FIRST, MONTH_FIRST, parse_date
from extcli.files.spelling.readings import EMPTY_WORDS

NO_TENOR = -1.0
_UNITS_A_YEAR = {"d": 365, "w": 365 / 7, "m": 12, "y": 1}
_AMOUNT = r"[0-9]*[.,]?[0-9]+"
_PART = rf"({_AMOUNT})[\s-]*(d(?:ays?)?|w(?:eeks?|ks?)?|m(?:onths?|ths?|os?|ons?)?|y(?:ears?|rs?)?)\.?\s*"
_NAMED_DAYS = {"on": 1, "overnight": 1, "tn": 2, "tomnext": 2, "sn": 3, "spotnext": 3, "sw": 7, "spotweek": 7}
_USUAL_DAYS = {1, 2, 3, 7, 14, 21, 28, 30, 31, 45}
LONGEST_USUAL_YEARS = 50


def is_bare_number(text: str | None) -> bool:
    return bool(text and re.fullmatch(rf"(?![12]\d{{7}}$){_AMOUNT}([eE]-?\d+)?", text))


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


def parse_tenor(text: str | None, as_of: date | None, date_order: str | None) -> float:
    """In years; a date counts actual days over 365. The ValueError says what is accepted."""
    text = (text or "").lower()
    if text in EMPTY_WORDS or text == "spot":
        return NO_TENOR
    if is_bare_number(text):
        return round(float(text.replace(",", ".")), 14)
    if days := _NAMED_DAYS.get(re.sub(r"[\s/-]", "", text)):
        return round(days / 365, 14)
    if re.fullmatch(f"p?(?:{_PART})+", text):
        parts = re.findall(_PART, text)
        return round(sum(float(amount.replace(",", ".")) / _UNITS_A_YEAR[unit[0]] for amount, unit in parts), 14)
    if (days := days_to(text, as_of, date_order, "years, a period such as ON, 1W, 3M or 1Y6M, or a date")) < 0:
        raise PastDate(-days)
    return round(days / 365, 14)


def names_a_day(text: str | None) -> bool:
    """Of a tenor that can be read: it is a date or a count of days or weeks, and no number of months or years."""
    text = (text or "").lower()
    if re.fullmatch(f"p?(?:{_PART})+", text):
        return all(unit[0] in "dw" for _, unit in re.findall(_PART, text))
    return not (text in EMPTY_WORDS or text == "spot" or is_bare_number(text))


def look_like_days(bare: Collection[float]) -> bool:
    """Of one curve's tenors that have no unit."""
    longest = max(bare, default=0)
    return longest > LONGEST_USUAL_YEARS or (
        longest >= 14 and set(bare) <= _USUAL_DAYS and not {1, 2, 3, 30} <= set(bare)
    )
