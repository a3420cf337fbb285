"""A listed option's terms, from its symbol as a broker spells it."""

import re
from dataclasses import dataclass

from extcli.desk.quotes.contract_names import EUROPEAN_INDICES, ContractName, parse_contract
from extcli.files.spelling.dates import DAY_FIRST, parse_date

_PARTS = {
    "ROOT": r"(?P<root>[A-Z]{1,6}\d?(?:[./][A-Z])?)",
    "DATE": r"(?P<date>\d\d?/\d\d?/(?:\d\d){1,2}|\d{4}-\d\d-\d\d|\d\d?[ -]?[A-Z]{3}[ -]?'?(?:\d\d){1,2}|"
    r"[A-Z]{3,9} ?\d\d?(?:,? '?|')(?:\d\d){1,2}|(?:20)?\d{6})",
    "STRIKE": r"\$?(?P<strike>(?:[1-9]\d{0,5}|[1-9]\d{0,2},\d{3})(?:\.\d+)?|0?\.\d+)",
    "SIDE": r"(?P<side>CALL|PUT|C|P)",
    "SIZE": r"(?P<size>[1-9]\d*)",
}
_SPELLINGS = [
    re.compile(re.sub("|".join(_PARTS), lambda part: _PARTS[part[0]], spelling))
    for spelling in (
        r"ROOT(?: US)? ?DATE ?SIDE ?STRIKE(?: EQUITY| INDEX)?",
        r"ROOT_(?P<month_first>\d{6})SIDESTRIKE",
        r"ROOT(?: SIZE)?(?: \([A-Z]+\))? DATE(?: \([AP]M\))? STRIKE ?SIDE",
        r"ROOT STRIKE ?SIDE (?:EXP )?DATE",
        r"SIDE ROOT DATE STRIKE",
        r"SIDE \(ROOT\) .*?(?<![\d/])DATE STRIKE(?: \(SIZE SHS\))?",
    )
]
_SHARES_A_CONTRACT = 100.0


@dataclass(frozen=True)
class ListedOption:
    name: ContractName
    multiplier: float
    doubt: str | None = None

    @property
    def exercise(self) -> str:
        return "european" if self.name.is_crypto or self.name.underlying in EUROPEAN_INDICES else "american"


def _spelled_out(text: str, date_order: str | None) -> tuple[ContractName, float | None] | None:
    """And the size, where the text gives it."""
    if (match := next(filter(None, (one.fullmatch(text) for one in _SPELLINGS)), None)) is None:
        return None
    parts = match.groupdict()
    day = parts.get("date") or parts["month_first"][4:] + parts["month_first"][:4]
    day = f"20{day}" if re.fullmatch(r"\d{6}", day) else re.sub(r"([A-Z]+) ?(\d\d?)\W+(?=\d\d$)", r"\1 \2 '", day)
    day_first, month_first = parse_date(
        day.replace("'", "") if day[0].isdigit() else re.sub(r"(?<=[A-Z])(?=\d)", " ", day)
    )
    # These are American spellings, so the month is first, unless the user says otherwise.
    if (expiry := day_first if date_order == DAY_FIRST else month_first) is None:
        return None
    sign, strike = 1.0 if parts["side"][0] == "C" else -1.0, float(parts["strike"].replace(",", ""))
    return ContractName(parts["root"], sign, strike, expiry, False), float(parts.get("size") or 0) or None


def listed_option(text: str, date_order: str | None) -> ListedOption | None:
    text = " ".join(text[:200].upper().split()).lstrip("-+.$")
    name, size = parse_contract(text), None
    if name is None:
        if (found := _spelled_out(text, date_order)) is None:
            return None
        name, size = found
    if name.is_crypto:
        is_fraction = re.match(r"[A-Z]+[-_]USD", text)
        return ListedOption(name, 1.0, "such a contract may not be for one coin" if is_fraction else None)
    doubt = "a digit marks an adjusted series, which may not deliver 100 shares" if name.series[-1].isdigit() else None
    return ListedOption(name, size or _SHARES_A_CONTRACT, doubt)
