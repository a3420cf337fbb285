"""Dates in the forms that booking systems and spreadsheets write."""

import re
from datetime import date

import numpy as np
import polars as pl

from extcli.files.spelling.readings import Readings, is_empty
from extcli.numerics.arrays import Array

DAY_FIRST, MONTH_FIRST = "dmy", "mdy"
_MONTHS = "january february march april may june july august september october november december".split()  # noqa: SIM905
_WEEKDAYS = "monday tuesday wednesday thursday friday saturday sunday".split()  # noqa: SIM905
_WEEKDAY = re.compile(r"\(?\b(mon|tues?|wed(?:nes)?|thu(?:rs?)?|fri|sat(?:ur)?|sun)(?:day)?\b\.?\)?,?")
# Unix and Java put the year after the time.
_TIME = re.compile(
    r"[t\s:,]+(?:at )?(?P<clock>\d{1,2}:\d{2}(:\d{2}([.,]\d+)?)?\s*([ap]m)?|(?<= )\d{1,2} ?[ap]m)"
    r"\s*(z|utc|gmt|[a-z]{1,3}t)?\s*([+-]\d{1,2}:?\d{0,2})?(?P<year> \d{4})?$"
)


def month_named(word: str) -> int:
    """From 1, for a name in lower case or three letters of it; 0 for any other word."""
    return next((number for number, name in enumerate(_MONTHS, 1) if len(word) > 2 and name.startswith(word)), 0)


def _date(year: str, month: str, day: str) -> date | None:
    month = str(month_named(month)) if month.isalpha() else month
    try:
        return date(int(year) + (2000 if len(year) == 2 else 0), int(month), int(day))
    except ValueError:
        return None


def parse_date(text: str) -> tuple[date | None, date | None]:
    """Read day first and month first; the two are equal where the form leaves no doubt.

    A time of day is dropped. A weekday must be the date's own.
    """
    text = text.strip().lower()[:80]
    weekday = _WEEKDAY.search(text)
    text = _TIME.sub(lambda time: time["year"] or "", _WEEKDAY.sub("", text, 1).strip(" ,-"))
    first, second = (
        found if found and (not weekday or _WEEKDAYS[found.weekday()].startswith(weekday[1])) else None
        for found in _either_order(re.sub(r"(?<=\d)(st|nd|rd|th)\b( of\b)?", "", text))
    )
    return first, second


def has_time_of_day(text: pl.Series) -> Array:
    """Other than midnight, which is how a date alone is often stored."""
    times = ((cell, _TIME.search(cell.strip().lower()[:80])) for cell in text.drop_nulls().unique())
    timed = [cell for cell, time in times if time and not re.fullmatch(r"[0:., ]*|12[0:., ]*am", time["clock"])]
    return text.is_in(timed).fill_null(False).to_numpy() if timed else np.zeros(len(text), bool)


def _either_order(text: str) -> tuple[date | None, date | None]:
    if match := re.fullmatch(r"(\d{4})(\d\d)(\d\d)|(\d{4})[-/. ](\d\d?|[a-z]+)[-/. ](\d\d?)", text):
        found = _date(*(part for part in match.groups() if part))
    elif match := re.fullmatch(r"(\d\d?)[-/. ]*([a-z]+)[-/., ]*(\d{4}|\d\d)", text):
        found = _date(match[3], match[2], match[1])
    elif match := re.fullmatch(r"([a-z]+)[-/. ]+(\d\d?)[-/., ]+(?:(\d{4})|'(\d\d))", text):
        found = _date(match[3] or match[4], match[1], match[2])
    elif match := re.fullmatch(r"(\d\d?)[-/.](\d\d?)[-/.](\d{4}|\d\d)", text):
        return _date(match[3], match[2], match[1]), _date(match[3], match[1], match[2])
    else:
        found = None
    return found, found


def plain_dates(cells: pl.Expr) -> pl.Expr:
    """Null where a cell is not written as 2027-03-15."""
    return pl.when(cells.str.contains(r"^[1-9]\d{3}-\d\d-\d\d$")).then(cells.str.to_date("%Y-%m-%d", strict=False))


def date_readings(text: pl.Series) -> Readings:
    """A book has few distinct dates, so each is parsed once."""
    distinct = text.drop_nulls().unique()
    parsed = [parse_date(cell) for cell in distinct]
    orders = {
        order: text.replace_strict(distinct, pl.Series([pair[index] for pair in parsed], dtype=pl.Date), default=None)
        for index, order in enumerate((DAY_FIRST, MONTH_FIRST))
    }
    return Readings({order: dates.cast(pl.Date) for order, dates in orders.items()}, is_empty(text))
