"""Files of swaptions as arrays: each quote's terms and volatility, and why one cannot be used."""

import re
import shlex
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import date

import numpy as np
import polars as pl

from extcli.calibration.chain import LeftOut
from extcli.desk.market_data.tenors import PastDate, is_bare_number
from extcli.desk.quotes.quote_dates import day_or_nan
from extcli.desk.quotes.quote_file import echoed, first_faults
from extcli.desk.quotes.swaptions.labels import expiry_and_length, period_of, strike_of, years_of
from extcli.desk.quotes.swaptions.layout import LOGNORMAL, VOLS, Sheet
from extcli.desk.quotes.swaptions.volatilities import normal_vols
from extcli.desk.rate_curves.labels import time_unit
from extcli.desk.unread_columns import words_of
from extcli.errors import InputError
from extcli.files.cell_text import spelled
from extcli.files.parsed_batch import ParsedBatch, as_keys
from extcli.files.ranges import check_range
from extcli.numerics.arrays import Array, Terms, equal_rows
from extcli.schema.quotes import FIT_RESULTS
from extcli.schema.reasons import ERROR, Reason
from extcli.schema.swaption_quotes import SWAPTION_FIELDS

_HARMLESS = (
    r"\b(source|contributor|broker|dealer|vendor|comments?|notes?|remarks?|id|time|timestamp|updated|desk|book|trader|"
    rf"premium|price|forward|fwd|annuity|vega|change|chg|index|unnamed)\b|{LOGNORMAL}"
)
"""Of columns that do not change what a normal volatility at the money means, unless they name one of `_TERMS`."""
_TERMS = r"\b(strike|offset|moneyness|delta|start|freq\w*|type|unit)\b"
_TOTAL = r"(?i)^\s*(totals?|sum|average|avg|mean)\b"
_LEAST_OFFSET = 10
"""A strike of this or more is in basis points from the money."""


@dataclass(frozen=True)
class SwaptionRows:
    cells: pl.DataFrame
    values: Terms
    """`expiry`, `length` and `period` in years, `basis`, `vol`, `weight`, `strike` as `strike_of` gives it,
    `is_normal` where a cell says so, `guessed_unit`, and the `expiry_label` and `length_label` as they are written."""
    underlyings: pl.Series
    currencies: pl.Series
    groups: list[Array]
    """Each underlying's rows, in the order of their first."""
    left_out: Array
    faults: pl.Series
    warnings: list[str]
    doubts: list[str]
    """The warnings that put every fit in doubt."""
    as_of: date | None


def _with_unit(rows: ParsedBatch, field: str) -> list[str | None]:
    """A bare number has the unit that its header ends in."""
    unit = time_unit(column.header) if (column := rows.source(field)) else None
    return [text + unit if unit and is_bare_number(text) else text for text in rows.text(field)]


def _labels(rows: ParsedBatch) -> Iterator[tuple[tuple[str, str | None], ...]]:
    """Of each row, the field and the text of its expiry, and those of its swap. A label fills what no cell gives."""
    beside_expiry = "tenor" if rows.source("expiry") and not rows.source("swap_tenor") else "swap_tenor"
    texts = {field: _with_unit(rows, field) for field in ("expiry", "tenor", "swap_tenor", "swaption")}
    has_label = rows.source("swaption") is not None
    # Beside a label, one more column could be either of its parts.
    is_labelled = has_label and sum(rows.source(field) is not None for field in texts) < 3
    for at, label in enumerate(texts["swaption"]):
        named = expiry_and_length(label or "") or (None, None)
        first = "expiry" if texts["expiry"][at] or beside_expiry == "tenor" or not rows.source("tenor") else "tenor"
        yield tuple(
            (field, texts[field][at]) if not is_labelled and (texts[field][at] or not part) else ("swaption", part)
            for field, part in zip((first, beside_expiry), named, strict=True)
        )


def _terms(rows: ParsedBatch, as_of: date | None, date_order: str | None) -> Terms:
    count, labels = len(rows), list(_labels(rows))
    expiries, lengths, periods, strikes = np.full((4, count), np.nan)
    cells = {field: rows.text(field).to_list() for field in ("frequency", "strike", "strike_offset")}
    for at, ((first, expiry), (second, length)) in enumerate(labels):
        field = first
        try:
            if expiry is None and first == "swaption":
                raise ValueError("expected an expiry and a swap's tenor, such as 1Yx5Y")
            expiries[at] = years_of(expiry or "", 0, as_of, date_order)
            field = second
            lengths[at] = years_of(length or "", expiries[at], as_of, date_order)
            periods[at] = period_of(cells[field := "frequency"][at])
            for field in ("strike", "strike_offset"):
                if (strike := strike_of(cells[field][at], field == "strike_offset")) is not None:
                    strikes[at] = strike
        except ValueError as error:
            if isinstance(error, PastDate) and field == first:
                expiries[at] = 0
            rows.findings.error(Reason.UNREADABLE_CELL, np.array([at]), field, str(error))
    if np.all(np.abs(strikes[np.abs(strikes) > 0]) >= _LEAST_OFFSET):
        strikes = np.where(np.abs(strikes) > 0, np.inf, np.nan)
    texts = np.array([[text or "" for _, text in pair] for pair in labels], object).T
    terms = {"expiry": expiries, "length": lengths, "period": periods, "strike": strikes}
    return terms | {"expiry_label": texts[0], "length_label": texts[1]}


def _options(rows: ParsedBatch) -> Terms:
    cells = {name: rows.numbers(name) for name in ("weight", "day_count", "vol_type")}
    filled = np.flatnonzero(~np.isnan(cells["weight"]))
    check_range(SWAPTION_FIELDS["weight"], cells["weight"][filled], filled, rows.findings)
    return {
        "weight": np.nan_to_num(cells["weight"], nan=1),
        "basis": np.where(cells["day_count"] == SWAPTION_FIELDS["day_count"].encode("act/360"), 365 / 360, 1),
        "is_normal": cells["vol_type"] == SWAPTION_FIELDS["vol_type"].encode("normal"),
        "as_of": rows.numbers("as_of"),
    }


def _doubts_of_columns(rows: ParsedBatch) -> Iterator[str]:
    """A sheet of swaptions has few columns, and one that we do not know may well hold a strike or a convention."""
    results = {one.name for one in FIT_RESULTS}
    unread = [
        one.header or one.name
        for one in rows.unread()
        if one.field in (None, "normal_vol", "swap_tenor", "tenor")
        and rows.text_in(one).count()
        and one.header.removeprefix("input_") not in results
        and (re.search(_TERMS, words := words_of(one.header)) or not re.search(_HARMLESS, words))
    ]
    if unread:
        yield (
            f"the fit leaves out the column{'s' * (len(unread) > 1)} {', '.join(map(repr, unread[:12]))}; give "
            f"--rename if one is a term of the quotes, and else --ignore {shlex.quote(unread[0])}"
        )


def _is_note(rows: ParsedBatch, terms: Terms) -> Array:
    """A footnote has no expiry and no number. A total has a number, and says what it is."""
    has_number = np.any([np.isfinite(rows.values[name]) for name in VOLS if name in rows.values], axis=0)
    is_total = spelled(rows.cells[:, 0]).str.contains(_TOTAL).fill_null(False).to_numpy()
    return np.asarray(np.isnan(terms["expiry"]) & (is_total | ~has_number))


def _keys(names: pl.Series) -> Array:
    """0 where there is no name."""
    return as_keys(names).rank("dense").fill_null(0).to_numpy()


def swaption_rows(sheets: list[Sheet], as_of: date | None, date_order: str | None, lone: str | None) -> SwaptionRows:
    """`lone` is the name of the market's curve, if it has only one. A file that names none is on that."""
    parts, names, messages, severities = [], [], [], []
    for sheet in sheets:
        rows = sheet.rows
        own = rows.text("underlying").fill_null(rows.text("currency"))
        if not own.count() and lone is None:
            raise InputError("the quotes name no underlying; give --set underlying=NAME, the name of their curve")
        names.append(own if own.count() else pl.Series([lone] * len(rows)))
        rows.findings.error(Reason.MISSING_VALUE, np.flatnonzero(names[-1].is_null()), "underlying", "it needs one")
        terms = _terms(rows, as_of, date_order) | _options(rows)
        terms["vol"], terms["guessed_unit"] = normal_vols(sheet, _keys(names[-1]))
        parts.append(terms | {"is_note": _is_note(rows, terms)})
        messages.append(rows.messages("swaption"))
        severities.append(rows.findings.severities(len(rows)))
    values = {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
    underlyings, severity, message = pl.concat(names), np.concatenate(severities), pl.concat(messages)
    keys, days = _keys(underlyings), values["as_of"]
    if not (named := [rows for rows in equal_rows(keys) if keys[rows[0]] and not values["is_note"][rows].all()]):
        raise InputError("the quotes have a header, but no row with an expiry or a volatility")
    left_out = np.select(
        [
            np.isfinite(days) & (days != day_or_nan(as_of)),
            values["expiry"] == 0,
            (severity == ERROR) & ~values["is_note"],
            np.isnan(values["vol"]) | values["is_note"],
            values["weight"] == 0,
        ],
        [LeftOut.OTHER_DAY, LeftOut.EXPIRED, LeftOut.UNREADABLE, LeftOut.NO_VOL, LeftOut.NO_WEIGHT],
    )
    return SwaptionRows(
        pl.concat((echoed(sheet.rows) for sheet in sheets), how="diagonal_relaxed"),
        values,
        underlyings,
        pl.concat(sheet.rows.text("currency") for sheet in sheets),
        sorted(named, key=lambda rows: rows[0]),
        left_out,
        message,
        first_faults(message, (severity > 0) & ~values["is_note"], left_out),
        list(dict.fromkeys(doubt for sheet in sheets for doubt in _doubts_of_columns(sheet.rows))),
        as_of,
    )
