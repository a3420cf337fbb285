"""The month that names a futures contract, as a number: the months since January 1970."""

import re
from datetime import date

from extcli.files.spelling.dates import month_named, parse_date

_CODES = "fghjkmnquvxz"
_YEARS_PAST = 2
"""A year of one digit is at most this long ago."""


def _year(digits: str, as_of: date | None) -> int:
    if len(digits) > 1:
        return int(digits) + 2000 * (len(digits) == 2)
    if as_of is None:
        raise ValueError("a year of one digit needs --as-of, the valuation date")
    earliest = as_of.year - _YEARS_PAST
    return earliest + (int(digits) - earliest) % 10


def parse_contract_month(text: str, as_of: date | None) -> int:
    """Of 2027-03, Mar27, H27, CLH7 and the like. The ValueError says what is accepted."""
    text, month, year = re.sub(r"\s+comdty$|\.[a-z]{3}$", "", text.strip().lower()[:40]), 0, "0000"
    if match := re.fullmatch(r"(?P<year>\d{4})[-/. m]?(?P<month>\d\d?)", text) or re.fullmatch(
        r"(?P<month>\d\d?)[-/. ](?P<year>\d{4})", text
    ):
        month, year = int(match["month"]), match["year"]
    elif (match := re.fullmatch(r"(?:\w{1,3} )?([a-z]{3,9})[-/.' ]*(\d{4}|\d\d?)", text)) and month_named(match[1]):
        month, year = month_named(match[1]), match[2]
    elif match := re.fullmatch(rf"/?[a-z]{{0,3}} ?([{_CODES}]) ?(\d{{4}}|\d\d?)", text):
        month, year = _CODES.index(match[1]) + 1, match[2]
    elif len(firsts := {day for day in parse_date(text) if day and day.day == 1}) == 1:
        # A spreadsheet turns a month into its first day.
        month, year = (first := firsts.pop()).month, str(first.year)
    if not (1 <= month <= 12 and 1970 <= (whole_year := _year(year, as_of)) <= 2200):
        raise ValueError("expected a contract's month, such as 2027-03, Mar27 or CLH7")
    return 12 * (whole_year - 1970) + month - 1


def spell_contract_month(month: float) -> str:
    return f"{1970 + int(month) // 12}-{1 + int(month) % 12:02}"
