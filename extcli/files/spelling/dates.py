"""Dates in the forms that booking systems and spreadsheets write."""

import re
from datetime import date

import polars as pl

from extcli.files.spelling.readings import EMPTY_WORDS, Readings

DAY_FIRST, MONTH_FIRST = "dmy", "mdy"
_MONTHS = "january february march april may june july august september october november december".split()  # noqa: SIM905
_TIME = re.compile(r"[t\s:]+\d{1,2}:\d{2}(:\d{2}([.,]\d+)?)?\s*([ap]m)?\s*(z|utc|gmt|[+-]\d{2}:?\d{0,2})?$")


def _date(year: str, month: str, day: str) -> date | None:
    if month.isalpha():
        month = next((str(i) for i, name in enumerate(_MONTHS, 1) if len(month) > 2 and name.startswith(month)), "0")
    try:
        return date(int(year) + (2000 if len(year) == 2 else 0), int(month), int(day))
    except ValueError:
        return None


def parse_date(text: str) -> tuple[date | None, date | None]:
    """Read day first and month first; the two are equal where the form leaves no doubt. A time of day is dropped."""
    text = _TIME.sub("", text.strip().lower()[:80])
    if match := re.fullmatch(r"(\d{4})(\d\d)(\d\d)|(\d{4})[-/. ](\d\d?|[a-z]+)[-/. ](\d\d?)", text):
        found = _date(*(part for part in match.groups() if part))
    elif match := re.fullmatch(r"(\d\d?)[-/. ]*([a-z]+)[-/., ]*(\d{4}|\d\d)", text):
        found = _date(match[3], match[2], match[1])
    elif match := re.fullmatch(r"([a-z]+)[-/. ]+(\d\d?)[-/., ]+(\d{4})", text):
        found = _date(match[3], match[1], match[2])
    elif match := re.fullmatch(r"(\d\d?)[-/.](\d\d?)[-/.](\d{4}|\d\d)", text):
        return _date(match[3], match[2], match[1]), _date(match[3], match[1], match[2])
    else:
        found = None
    return found, found


def date_readings(text: pl.Series) -> Readings:
    """A book has few distinct dates, so each is parsed once."""
    distinct = text.drop_nulls().unique()
    parsed = [parse_date(cell) for cell in distinct]
    orders = {
        order: text.replace_strict(distinct, pl.Series([pair[index] for pair in parsed], dtype=pl.Date), default=None)
        for index, order in enumerate((DAY_FIRST, MONTH_FIRST))
    }
    empty = text.str.strip_chars().str.to_lowercase().is_in(EMPTY_WORDS).fill_null(True)
    return Readings({order: dates.cast(pl.Date) for order, dates in orders.items()}, empty)
