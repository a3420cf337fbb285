"""Showing users' text and numbers on a terminal or a page."""

import html
import re
from collections.abc import Iterable

STATUS_TONES = {"ok": "ok", "warning": "warning", "error": "error"}
STATUS_TONES |= {"matches": "ok", "erratum": "warning", "fails": "error", "arithmetic": "quiet"}
_CONTROLS = re.compile("[\x00-\x1f\x7f-\x9f\u2028\u2029\u202a-\u202e\u2066-\u2069]")


def printable(text: str) -> str:
    """Control characters as their escapes, so that a cell cannot move the cursor or recolour the screen."""
    return _CONTROLS.sub(lambda match: match[0].encode("unicode_escape").decode(), text)


def escaped(text: str) -> str:
    """For HTML and SVG, between tags or in quotes."""
    return html.escape(printable(text))


def number(value: float, digits: int = 6) -> str:
    """At least `digits` significant digits, and no exponent on an amount of money."""
    return (
        f"{value + 0.0:,.2f}" if min(10.0 ** (digits - 2), 1000) <= abs(value) < 1e15 else f"{value + 0.0:,.{digits}g}"
    )


def cell(value: object, digits: int = 6) -> str:
    return "" if value is None else number(value, digits) if isinstance(value, float) else printable(str(value))


class Numeral(str):
    """A number that is already spelled. A table sets it to the right and never splits it."""

    amount: float | None = None
    """With all its digits, for a workbook."""

    @classmethod
    def of(cls, amount: float, spelling: str) -> "Numeral":
        numeral = cls(format(amount, spelling))
        numeral.amount = amount
        return numeral


def evenly(amounts: Iterable[float | None], unknown: str = "") -> list[Numeral]:
    """All with two decimals, or with four or six where the largest is below 1. What rounds to nothing has no sign."""
    amounts = list(amounts)
    largest = max((abs(amount) for amount in amounts if amount is not None), default=0)
    decimals = 4 if 1e-3 <= largest < 1 else 6 if 1e-6 <= largest < 1e-3 else 2
    return [
        Numeral(unknown) if amount is None else Numeral.of(amount, f"z,.{decimals}{'f' if abs(amount) < 1e18 else 'e'}")
        for amount in amounts
    ]


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"
