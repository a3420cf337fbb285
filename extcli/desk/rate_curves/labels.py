"""The tenor in a header or a cell, and the name of the series around it."""

import re
from functools import lru_cache

from extcli.desk.market_data.tenors import is_bare_number
from extcli.files.spelling.dates import parse_date

_PART = r"\d+(?:[.,]\d+)?[ _-]?(?:days?|d|weeks?|wks?|w|months?|mths?|mos?|m|years?|yrs?|y)"
_PERIOD = re.compile(rf"(?<![\d.,])(?:{_PART} ?)+(?![a-z\d])|^(?:o/?n|t/?n|s/?n|overnight)$", re.IGNORECASE)
_IN_YEARS = re.compile(r"(DGS|DFII|SVENY|SVENPY)(\d\d?)")
"""The Federal Reserve's series."""
_IN_HUNDREDTHS = re.compile(r"(ZC)(\d{3,4})YR")
"""The Bank of Canada's."""
_UNITS = {"D": r"d|d(a?y)s?", "W": r"w|w(ee)?ks?", "M": r"m|mos?|m(on)?ths?", "Y": r"y|y(ea)?rs?"}


@lru_cache(4096)
def series_and_period(label: str) -> tuple[str, str] | None:
    """Of `3 Mo`, `SR_1Y6M`, `DGS10` or `USD SOFR 2Y`. None for a label with two periods, such as a forward's."""
    label = re.sub(r"^P(?=\d)", "", label.strip()[:200])  # as in ISO's P1Y
    if match := _IN_YEARS.fullmatch(label):
        return match[1], f"{int(match[2])}Y"
    if match := _IN_HUNDREDTHS.fullmatch(label):
        return match[1], f"{int(match[2]) / 100:g}Y"
    found = list(_PERIOD.finditer(label))
    if len(found) != 1 or any(parse_date(label)):
        return None
    period = re.sub(r"[ _-]", "", found[0][0])
    series = " ".join(re.findall(r"[^\W_]+", _PERIOD.sub(" ", label)))
    # 1Y1Y and 3x6M start later, and 1Y6M is one period.
    units = re.findall(r"\d([a-z])", period.lower())
    is_forward = units != sorted(set(units), key="ymwd".index) or re.search(r"(?i)\d ?x$", series)
    return None if is_forward else (series, period)


def time_unit(words: str) -> str | None:
    """The letter for the unit in `Term (months)`, `MO` or `years:`."""
    last = re.findall(r"[a-z]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", words).lower())[-1:]
    return next((unit for unit, names in _UNITS.items() for word in last if re.fullmatch(names, word)), None)


def is_number(text: str) -> bool:
    return is_bare_number(text.strip().strip("+-%").strip())
