"""What a file's volatilities are: normal or not, and in which unit."""

import re

import numpy as np

from extcli.desk.quotes.swaptions.layout import LOGNORMAL, Sheet
from extcli.desk.unread_columns import words_of
from extcli.errors import InputError
from extcli.files.ranges import check_range
from extcli.numerics.arrays import Array, equal_rows
from extcli.schema.reasons import Reason
from extcli.schema.swaption_quotes import SWAPTION_FIELDS

UNITS = {"fraction": 1.0, "percent": 0.01, "bp": 1e-4, "bp_a_day": 1e-4 * 252**0.5}
_UNIT_WORDS = {
    "bp_a_day": r"\b(bps?|basis points?) (per |a )?day\b|\bdaily (bps?|basis|normal|vol)",
    "bp": r"\b(bps?|bpvol|basis points?)\b",
    "percent": r"\b(pct|percent)\b",
}
_LARGEST_FRACTION, _LARGEST_PERCENT = 0.04, 3.0
_HIGHEST = 0.05
_USUAL, _USUAL_FROM_LOGNORMAL = (0.0012, 0.025), (0.0015, 0.015)
"""Normal volatilities that markets have had."""


def _refuse_other_quotes(sheet: Sheet) -> None:
    if sheet.rows.source("vol_type") is not None:
        return
    for caption in sheet.captions:
        words = words_of(caption)
        is_other = re.search(LOGNORMAL, words) or (re.search(r"\bpremi", words) and "vol" not in words)
        if is_other and not re.search(r"\b(normal|bachelier)\b", re.sub(LOGNORMAL, "", words)):
            raise InputError(
                f"{sheet.rows.place.rpartition(',')[0]} says '{' '.join(caption.split())[:80]}', but hull_white is "
                "fitted to normal volatilities; if these are normal, give --set vol_type=normal"
            )


def _stated_unit(captions: tuple[str, str]) -> str:
    for words in (words_of(caption.replace("%", " percent ")) for caption in captions):
        named = [unit for unit, signs in _UNIT_WORDS.items() if re.search(signs, words)]
        if len(named) == 1 or "bp_a_day" in named:
            return named[0]
    return ""


def normal_vols(sheet: Sheet, keys: Array) -> tuple[Array, Array]:
    """As fractions; and the unit of each quote that only the size of its underlying's quotes tells, or nothing."""
    _refuse_other_quotes(sheet)
    rows, count, stated = sheet.rows, len(sheet.rows), _stated_unit(sheet.captions)
    fields = ("normal_vol",) if rows.source("normal_vol") else ("bid", "ask")
    codes, vols, guessed = rows.values.get("unit", np.full(count, np.nan)), np.zeros(count), np.full(count, "", object)
    said = np.array([SWAPTION_FIELDS["unit"].decode(code) if np.isfinite(code) else stated for code in codes], object)
    for field in fields:
        values = rows.values.get(field, np.full(count, np.nan))
        filled = np.flatnonzero(~np.isnan(values) & (values != 0))
        check_range(SWAPTION_FIELDS[field], values[filled], filled, rows.findings)
        signs = sheet.signs.get(field, np.full(count, ""))
        units = np.where(signs == "", said, signs)
        bare = np.flatnonzero((units == "") & np.isfinite(values) & (values > 0))
        for own in (bare[members] for members in equal_rows(keys[bare])):
            size = np.median(values[own])
            unit = "fraction" if size < _LARGEST_FRACTION else "percent" if size < _LARGEST_PERCENT else "bp"
            units[own] = guessed[own] = unit
        vols += np.where(values == 0, np.nan, values) * [UNITS.get(unit, 1) for unit in units] / len(fields)
    text = f"that is above {_HIGHEST:.0%} a year, so it is lognormal or in another unit; 0.0083, 0.83% or 83bp is usual"
    rows.findings.error(Reason.OUT_OF_RANGE, np.flatnonzero(vols > _HIGHEST), fields[0], text)
    is_lognormal = rows.values.get("vol_type", np.zeros(count)) == SWAPTION_FIELDS["vol_type"].encode("lognormal")
    rows.findings.error(Reason.BAD_QUOTE, np.flatnonzero(is_lognormal), "vol_type", "only normal ones are fitted")
    return np.round(vols, 14), guessed


def doubt_of_unit(unit: str, vols: Array, forwards: Array, is_said_to_be_normal: bool) -> str | None:
    """Of quotes that came without one. A lognormal 25% is written as a normal 25 basis points is, or as 0.25% is."""
    size, remedy = float(np.median(vols)), f"give --set unit={unit}"
    read = f"quotes around {size / UNITS[unit]:.3g} were read as normal volatilities of {1e4 * size:.3g} bp a year"
    if not _USUAL[0] <= size <= _USUAL[1]:
        return f"{read}, which is unusual; if that is right {remedy}, and else another of {', '.join(UNITS)}"
    # In either unit, the number as a lognormal volatility is a hundred times as large.
    low, high = _USUAL_FROM_LOGNORMAL
    could_be_lognormal = unit != "fraction" and forwards.min() > 0 and low < np.median(100 * vols * forwards) < high
    if could_be_lognormal and not is_said_to_be_normal:
        return f"{read}, but could be lognormal ones of {100 * size:.0%}, which are not fitted; if normal, {remedy}"
    return None
