"""Keeping text from becoming a spreadsheet formula.

A CSV cell that starts like a formula gets an apostrophe in front when written, and loses one when read. A cell
that already starts with apostrophes before such text gets one more, so every text comes back as it was.
"""

import polars as pl

_FORMULA = r"^'*(?:[\t\r\n]|\s*[=+\-@])"
MAY_BE_FORMULA = r"^['\s=+\-@]"
"""A quicker test, which every cell that needs a guard passes."""
_NUMBER = r"^[+-]?(?:\d+[.,]?\d*|[.,]\d+)(?:[eE][+-]?\d+)?%?$"


def guarded(text: pl.Series) -> pl.Series:
    risky = text.str.contains(_FORMULA)
    if not risky.any():
        return text
    return ("'" + text).alias(text.name).zip_with(risky & ~text.str.contains(_NUMBER), text)


def unguarded(text: pl.Series) -> pl.Series:
    marked = text.str.starts_with("'")
    if not marked.any():
        return text
    return text.str.slice(1).zip_with(marked & text.str.contains(_FORMULA), text)
