"""A swaption's expiry, length, frequency and strike, as desks write them."""

import re
from datetime import date

from extcli.desk.market_data.tenors import dates_meant, is_bare_number, parse_tenor
from extcli.files.headers import squash

_PERIOD = r"\d+(?:[.,]\d+)?[ -]?(?:days?|d|weeks?|wks?|w|months?|mths?|mos?|m|years?|yrs?|y)"
_LENGTH = rf"(?:{_PERIOD}){{1,2}}|\d+(?:[.,]\d+)?"
_APART = re.compile(rf"(?i)(?:\D*\s)?({_LENGTH})\s*(?:[x×*/_-]|into|by)\s*({_LENGTH})(?:\s+atmf?)?")
_JOINED = re.compile(rf"(?i)(?:\D*\s)?({_PERIOD})\s?({_PERIOD})(?:\s+atmf?)?")
_A_YEAR = {1: "annual annually yearly a pa", 2: "semiannual semiannually semi s sa", 4: "quarterly q", 12: "monthly m"}
_LONGEST_YEARS = 60


def is_period(text: str) -> bool:
    return bool(re.fullmatch(rf"(?i)(?:{_PERIOD}){{1,2}}", text.strip())) and not expiry_and_length(text)


def expiry_and_length(label: str) -> tuple[str, str] | None:
    """Of `1Yx5Y`, `USD 1y into 5y`, `1x5` or `3M10Y`. But `1Y6M` is one period, and `1/5` may be anything."""
    label = label.strip()[:100]
    if match := _APART.fullmatch(label):
        return (match[1], match[2]) if re.search("(?i)[a-z×]", label[match.start(1) : match.end(2)]) else None
    if match := _JOINED.fullmatch(label):
        first, second = ("ymwd".index(re.findall("[a-z]", part.lower())[0]) for part in match.groups())
        return (match[1], match[2]) if first >= second else None
    return None


def years_of(text: str, start: float, as_of: date | None, date_order: str | None) -> float:
    """A date counts from `start`, in years from today. The ValueError says what is accepted."""
    years = parse_tenor(text, as_of, date_order)
    years -= start * bool(not is_bare_number(text) and dates_meant(text, date_order))
    if not 0 < years <= _LONGEST_YEARS:
        raise ValueError(f"expected a period such as 3M or 5Y, years, or a later date, within {_LONGEST_YEARS} years")
    return years


def period_of(frequency: str | None) -> float:
    """In years. A bare 2 is refused: a trade's `frequency` means years by it, and most others payments a year."""
    if frequency is None:
        return 1.0
    if count := next((count for count, words in _A_YEAR.items() if squash(frequency) in words.split()), 0):
        return 1 / count
    years = parse_tenor(frequency, None, None) if is_period(frequency) or is_bare_number(frequency) else 0
    if 0.07 < years <= 1:
        return years
    raise ValueError("expected a period from 1M to 1Y, such as 6M, or annual, semiannual, quarterly or monthly")


def strike_of(text: str | None, is_offset: bool) -> float | None:
    """None at the money, infinity away from it, and else the rate as it is written: a fraction or a percentage."""
    if text is None or squash(text) in ("atm", "atmf", "atthemoney", ""):
        return None
    number = r"(atmf?)?\s*([+-]?)\s*(\d*[.,]?\d+(?:e-?\d+)?)\s*(%|bps?)?"
    if not (match := re.fullmatch(number, text.lower().replace("−", "-"))):
        raise ValueError("expected ATM, a rate, or an offset such as ATM+50")
    money, sign, digits, unit = match.groups()
    size = float(digits.replace(",", "."))
    if is_offset or money or sign == "+" or (unit or "").startswith("bp"):
        return float("inf") if size else None
    return float(sign + "1") * size / (100 if unit else 1)
