"""Showing users' text and numbers on a terminal."""

import re

_CONTROLS = re.compile("[\x00-\x1f\x7f-\x9f\u2028\u2029\u202a-\u202e\u2066-\u2069]")


def printable(text: str) -> str:
    """Control characters as their escapes, so that a cell cannot move the cursor or recolour the screen."""
    return _CONTROLS.sub(lambda match: match[0].encode("unicode_escape").decode(), text)


def number(value: float, digits: int = 6) -> str:
    """At least `digits` significant digits, and no exponent on an amount of money."""
    return (
        f"{value + 0.0:,.2f}" if min(10.0 ** (digits - 2), 1000) <= abs(value) < 1e15 else f"{value + 0.0:,.{digits}g}"
    )


def cell(value: object, digits: int = 6) -> str:
    return "" if value is None else number(value, digits) if isinstance(value, float) else printable(str(value))
