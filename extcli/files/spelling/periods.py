"""Lengths of time as markets write them, such as `3M`, `1Y6M` or `2 weeks`."""

import re

_UNITS_A_YEAR = {"d": 365, "w": 365 / 7, "m": 12, "y": 1}
AMOUNT = r"(?:[0-9]+(?:[.,][0-9]+)?|[.,][0-9]+)"
_PART = rf"({AMOUNT})[\s-]*(d(?:ays?)?|w(?:eeks?|ks?)?|m(?:onths?|ths?|os?|ons?)?|y(?:ears?|rs?)?)\.?\s*"


def period_parts(text: str) -> list[tuple[float, str]]:
    """Each amount with its unit, which is d, w, m or y. None at all if the text is no period."""
    parts = re.findall(_PART, text.lower()) if re.fullmatch(f"p?(?:{_PART})+", text.lower()) else []
    return [(float(amount.replace(",", ".")), unit[0]) for amount, unit in parts]


def years_in(parts: list[tuple[float, str]]) -> float:
    return sum(amount / _UNITS_A_YEAR[unit] for amount, unit in parts)
