"""What a listed option's or future's name, a download's title lines and its file name say."""

import re
from dataclasses import dataclass
from datetime import date
from functools import lru_cache

from extcli.files.spelling.contract_months import parse_contract_month
from extcli.files.spelling.dates import month_named, parse_date

_ROOT = r"(?P<root>[A-Z][A-Z0-9.]{0,9}?)"
_OCC = re.compile(rf"(?:O:)?{_ROOT}\s*(?P<date>\d{{6}})(?P<side>[CP])(?P<strike>\d{{8}})")
_CRYPTO = re.compile(
    r"(?P<root>[A-Z0-9]+)(?:[-_]USD[CT]?)?-(?P<date>\d\d?[A-Z]{3}\d\d|\d{6}|\d{8})-(?P<strike>\d+(?:[.D]\d+)?)"
    r"-(?P<side>[CP])(?:-USD[CT])?"
)
_OTHER_SERIES = {"SPXW": "SPX", "SPXQ": "SPX", "SPXPM": "SPX", "NDXP": "NDX", "RUTW": "RUT", "VIXW": "VIX"}
EUROPEAN_INDICES = {"SPX", "XSP", "NDX", "XND", "NQX", "RUT", "MRUT", "VIX", "DJX", "XEO", "MXEA", "MXEF"}
"""Nearly every other option with an OCC symbol is American."""
_OTHER_INDICES = {"GSPC", "DAX", "ODAX", "GDAXI", "SX5E", "ESTX50", "STOXX50E", "OESX", "SMI", "CAC", "AEX", "UKX"}
_OTHER_INDICES |= {"FTSE", "N225", "NKY", "HSI", "KOSPI200", "XJO", "NIFTY", "BANKNIFTY", "FINNIFTY", "SENSEX"}
"""Under an OCC symbol, some of these are stocks."""
_TITLE_SPOT = re.compile(
    r"(?:^|\t)\s*(?:last|last price|spot|spot price|underlying (?:price|value))\s*[:=\t]\s*\$?"
    r"(\d+(?:\.\d+)?|\d{1,3}(?:,\d{3})+\.\d+) *(?:\t(?!\d)|$)",
    re.IGNORECASE | re.MULTILINE,
)
_COMBINATION = re.compile(
    r"(?i)^(?:cash|spot)\b|\((?:cash|spot)\)|Y00\b|\b(?:cal|sum(?:mer)?|win(?:ter)?|q[1-4]\W|[1-4]q)\W*\d\d|\bbal(?:mo)?\b"
)
_NSE_FILE = re.compile(r"option-chain-[A-Z]+-(.+?)-(\d\d-[A-Za-z]{3}-\d{4})")


@dataclass(frozen=True)
class ContractName:
    series: str
    sign: float
    strike: float
    expiry: date
    is_crypto: bool

    @property
    def underlying(self) -> str:
        return _OTHER_SERIES.get(self.series, self.series)


def is_european_index(name: str, is_listed: bool) -> bool:
    key = re.sub(r"\W|_|INDEX$", "", name.upper())
    return _OTHER_SERIES.get(key, key) in EUROPEAN_INDICES or (key in _OTHER_INDICES and not is_listed)


def is_adjusted(series: str, underlying: str, is_listed: bool) -> bool:
    """After a split or a merger the old contracts of ACME become ACME1. On futures, such a digit counts the week."""
    root = re.fullmatch(r"(.*[A-Z])\d", series)
    return root is not None and series != underlying.upper() and (is_listed or root[1] == underlying.upper())


def parse_contract(symbol: str) -> ContractName | None:
    """An OCC symbol, or a name as Deribit, OKX, Bybit and Binance write it."""
    symbol = symbol.upper()[:60]
    if (match := _OCC.fullmatch(symbol) or _CRYPTO.fullmatch(symbol)) is None:
        return None
    is_crypto, day = match.re is _CRYPTO, match["date"]
    expiry = parse_date(f"20{day}" if day.isdigit() and len(day) == 6 else day)[0]
    strike = float(match["strike"].replace("D", ".")) if is_crypto else int(match["strike"]) / 1000
    sign = 1.0 if match["side"] == "C" else -1.0
    return ContractName(match["root"], sign, strike, expiry, is_crypto) if expiry else None


@lru_cache(4096)
def parse_future(name: str, as_of: date | None) -> tuple[str, int] | None:
    """The product, which may be empty, and the month of `CLH7`, `CLH27 (Mar '27)`, `Crude Oil Mar 27` or `JLY 27`."""
    words = re.sub(r"(?i)\(.*\)|\s+comdty$|\.[a-z]{3}$|^[/@]", "", name[:80]).upper().replace("JLY", "JUL").split()
    for start in reversed(range(len(words))):
        product, rest = " ".join(words[:start]), " ".join(words[start:])
        try:
            month = parse_contract_month(rest, as_of)
        except ValueError:
            continue
        if (coded := re.fullmatch(r"(([A-Z]+)[A-Z]) ?\d+", rest)) and not month_named(coded[1].lower()):
            return coded[2], month
        return None if re.search(r"\d", product) else (product, month)
    return None


def is_combination(name: str, as_of: date | None) -> bool:
    """A cash price, a strip such as `Cal 28` or `Q1 27`, or a spread such as `CLH7-CLJ7`."""
    halves = ((name[: mark.start()], name[mark.end() :]) for mark in re.finditer("[-/:]", name[:80]))
    return bool(_COMBINATION.search(name)) or any(all(parse_future(one, as_of) for one in pair) for pair in halves)


def spot_in_titles(titles: list[str]) -> float | None:
    """Where they name just one, as Cboe's `Last: 6632.19`."""
    spots = {float(text.replace(",", "")) for text in _TITLE_SPOT.findall("\n".join(titles))} - {0.0}
    return spots.pop() if len(spots) == 1 else None


def named_by_file(place: str) -> tuple[str | None, date | None]:
    """The underlying and expiry of NSE's `option-chain-ED-NIFTY-30-Mar-2026.csv`."""
    match = _NSE_FILE.search(place)
    return (match[1], parse_date(match[2])[0]) if match else (None, None)
