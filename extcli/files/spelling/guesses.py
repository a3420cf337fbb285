"""What a cell that cannot be read was probably meant to say. A guess goes into the message, and never into a price."""

import re
from collections.abc import Mapping
from difflib import get_close_matches

from extcli.conventions.periods import column_of, family_of
from extcli.files.headers import choice_words, squash
from extcli.files.spelling.dates import parse_date
from extcli.files.spelling.periods import period_parts, years_in
from extcli.schema.fields import Field, Kind

_LONGEST_WORD = 40
_AN_OPTION = r"((holder|writer)?extend[ai]ble|european|american|call|put|option)+"


def closest(word: str, spellings: Mapping[str, str]) -> str | None:
    """The name that a word may be a slip for, or that stands inside it. `spellings` gives each squashed one's name."""
    word = squash(word[:_LONGEST_WORD])
    inside = [spelling for spelling in spellings if len(spelling) > 3 and spelling in word]
    return next((spellings[match] for match in get_close_matches(word, spellings, 1, 0.7) or inside), None)


def _of_time(declared: Field, cell: str, fields: Mapping[str, Field]) -> str:
    """A period's end has two columns, one for a date and one for years."""
    family, period = family_of(declared.name)
    if family not in ("t", "expiry") or period is None or column_of("t", period) not in fields:
        return ""
    in_years, dated = column_of("t", period), column_of("expiry", period)
    if parts := period_parts(cell):
        return f"A time from today goes in {in_years}, in years: {years_in(parts):.6g} for {cell}"
    if family == "expiry":
        return f"A number of years goes in {in_years}" * bool(re.fullmatch(r"\d{1,2}([.,]\d+)?", cell))
    return f"A date goes in {dated}, with --as-of" * any(parse_date(cell))


def guess(declared: Field, cell: str, fields: Mapping[str, Field]) -> str:
    """A sentence, or nothing. `fields` are all those of the cell's file."""
    cell = cell.strip()[:_LONGEST_WORD]
    if declared.kind is not Kind.CHOICE:
        return _of_time(declared, cell, fields)
    if declared.name == "product" and re.fullmatch(_AN_OPTION, squash(cell)):
        return "An extendible option is holder or writer, and a plain one vanilla; call or put goes in option_type"
    choice = closest(cell, choice_words(declared.choices, tuple(declared.synonyms.items())))
    return f"Is {choice} meant?" if choice else ""
