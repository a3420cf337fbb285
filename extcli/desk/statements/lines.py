"""What each line of a statement is, where its own columns do not make it a trade."""

import re
from collections.abc import Iterable
from dataclasses import dataclass, field
from functools import reduce

import numpy as np
import polars as pl

from extcli.desk.statements.option_symbols import ListedOption, listed_option
from extcli.desk.unread_columns import suspects
from extcli.files.constant_columns import repeated
from extcli.files.headers import Column
from extcli.files.parsed_batch import ParsedBatch
from extcli.files.spelling.readings import is_empty
from extcli.numerics.arrays import Array
from extcli.schema.inputs import TRADE_FIELDS
from extcli.schema.statements import statement_role

VANILLA, STOCK = (TRADE_FIELDS["product"].encode(name) for name in ("vanilla", "stock"))
_TOTAL = r"(?i)^((grand|account|net|overall|portfolio|positions?) )?(sub[ -]?)?totals?( (in|for|of) .*| \(.*\))?:?$"
_CASH = (
    r"(?i)^((total|net|usd|us dollars?) )?cash( (&|and) .*| balance| sweep| equivalents?| \(.*\))?:?$|"
    r"^pending activity$|^(futures cash|(held in )?money market( funds?)?)$"
)
_MONEY_FUND = r"^[A-Z]{3}XX\**$|^[A-Z]+\*\*$"
_TICKER = r"^[A-Z]{1,5}([./ -][A-Z]{1,2})?$"
_SHARES = r"(?i)equit|stock|\b(stk|etfs?|etn|adr|reit|shares?)\b|fund"
_NO_SHARES = r"(?i)option|futur|bond|fixed income|forex|warrant|swap|^(opt|fop|fut|war|cfd|call|put|c|p)$"
_NO_LISTED_OPTION = r"(?i)futur|warrant|^(fop|fsfop|fut|war)$"
_DESCRIBES_TERMS = r"(?i)\b(call|put|fut|futures?|exp|wts?|warrants?)\b|\d ?%|\d/\d+/\d|\d[ -]?[a-z]{3}[ -]?\d\d"
_SENTENCE = r"\b[a-z]{4,}\b.* .* "


def with_role(columns: Iterable[Column], *roles: str) -> list[Column]:
    """A symbol still says what it says where `--rename` makes it the trade's name or its underlying."""
    usable = [one for one in columns if not one.ignored and one.field in (None, "trade_id", "underlying", "quantity")]
    return [one for role in roles for one in usable if role == (statement_role(one.name) or statement_role(one.header))]


def values_of(rows: ParsedBatch, name: str) -> Array:
    return rows.values.get(name, np.full(len(rows), np.nan))


def own_values(rows: ParsedBatch, name: str) -> Array:
    """Without what `--set` filled in."""
    return np.where(rows.preset.get(name, False), np.nan, values_of(rows, name))


def incomplete(rows: ParsedBatch, unknown: str | None) -> Array:
    """The rows that cannot be priced as they are. `unknown` is the input that is solved for."""
    product = values_of(rows, "product")
    lacks = ~np.isfinite(product)
    if (is_vanilla := product == VANILLA).any():
        for names in {("option_type",), ("strike",), ("t1", "expiry")} - {(unknown,)}:
            lacks |= is_vanilla & np.all([np.isnan(values_of(rows, name)) for name in names], axis=0)
    return np.flatnonzero(lacks)


@dataclass
class Lines:
    """Of some rows of a batch. Each mask is over those."""

    rows: Array
    set_aside: dict[str, Array] = field(default_factory=dict)
    options: list[ListedOption | None] = field(default_factory=lambda: [None])
    option_at: Array = field(default_factory=lambda: np.empty(0, int))
    """Each row's place in `options`, whose first is None."""
    is_share: Array = field(default_factory=lambda: np.empty(0, bool))
    symbols: pl.Series = field(default_factory=lambda: pl.Series(dtype=pl.String))

    @property
    def are_named(self) -> bool:
        return bool(self.option_at.any() or self.is_share.any())


class _Cells:
    def __init__(self, batch: ParsedBatch, rows: Array) -> None:
        self._batch, self._rows = batch, rows

    def text(self, column: Column) -> pl.Series:
        text = self._batch.text_in(column).gather(self._rows)
        return text.set(is_empty(text), None)

    def of(self, *roles: str) -> list[pl.Series]:
        return [self.text(column) for column in with_role(self._batch.columns.values(), *roles)]

    def say(self, pattern: str, texts: Iterable[pl.Series]) -> Array:
        found = (text.str.contains(pattern).fill_null(False).to_numpy() for text in texts)
        return reduce(np.logical_or, found, np.zeros(self._rows.size, bool))


def _options(lines: Lines, texts: list[pl.Series], allowed: Array, date_order: str | None) -> None:
    """From the first column that names one. Each distinct cell is read once."""
    lines.option_at = np.zeros(allowed.size, int)
    for text in texts:
        open_rows, places = allowed & (lines.option_at == 0), {}
        for cell in text.filter(open_rows & text.str.contains(r"\d").fill_null(False).to_numpy()).unique():
            if option := listed_option(cell, date_order):
                places[cell] = len(lines.options)
                lines.options.append(option)
        if places:
            found = text.replace_strict(places, default=0, return_dtype=pl.Int64).fill_null(0).to_numpy()
            lines.option_at = np.where(open_rows, found, lines.option_at)


def read_lines(batch: ParsedBatch, rows: Array, date_order: str | None) -> Lines:
    cells, columns = _Cells(batch, rows), list(batch.columns.values())
    symbols, descriptions, classes = cells.of("symbol"), cells.of("description"), cells.of("asset_class")
    kinds, symbol = classes + cells.of("type"), reduce(pl.Series.fill_null, symbols, repeated("", None, rows.size))
    product, has_symbol = own_values(batch, "product")[rows], symbol.is_not_null().to_numpy()
    has_terms = np.any(
        [np.nan_to_num(own_values(batch, name)[rows], posinf=0) != 0 for name in ("strike", "t1", "expiry")], axis=0
    )
    has_quantity = np.isfinite(own_values(batch, "quantity")[rows])
    said_share = cells.say(_SHARES, kinds) & ~cells.say(_NO_SHARES, kinds)
    # TOTAL and CASH may be tickers.
    is_held = cells.say(_TICKER, [symbol]) & (said_share | (has_quantity & cells.say(".", descriptions)))
    is_held &= ~cells.say(r"(?i)\b(cash|dollars?|currency)\b", descriptions) | said_share
    leading = [cells.text(one) for one in columns[:2] if one not in with_role(columns, "symbol", "description")]

    def labelled(pattern: str, others: list[pl.Series]) -> Array:
        by_name = (cells.say(pattern, symbols) & ~is_held) | (cells.say(pattern, descriptions) & ~has_symbol)
        return by_name | cells.say(pattern, others)

    lines, free = Lines(rows, symbols=symbol), ~np.isfinite(product)
    details = cells.of("detail")
    is_cash = (labelled(_CASH, []) | (cells.say(_CASH, leading) & ~has_symbol)) | cells.say(_MONEY_FUND, symbols)
    kinds_of_line = {
        "total": labelled(_TOTAL, leading) & ~has_terms,
        "cash line": (is_cash | cells.say("(?i)^cash|money market", classes)) & ~has_terms,
        "lot": cells.say("(?i)lot$", details) & cells.say("(?i)^(summary|order|trade)$", details).any(),
    }
    if symbols and len(columns) > 2 and (first := cells.say(_SENTENCE, [cells.text(columns[0])])).any():
        others = (one for one in columns[1:] if one.name not in batch.preset)
        is_bare = ~cells.say(".", map(cells.text, others)) & ~has_quantity
        kinds_of_line["note"] = first & is_bare & ~cells.say(r"(?i)\b(call|put)\b.*\d|\d.*\b(call|put)\b", symbols)
    for label, mask in kinds_of_line.items():
        lines.set_aside[label] = mask & free
        free = free & ~mask
    kept = ~np.any(list(lines.set_aside.values()), axis=0) & ~np.isinf(product)
    if "product" in batch.failed_lookups:
        kept &= ~batch.failed_lookups["product"][rows]
    on_futures = cells.say(_NO_LISTED_OPTION, kinds) | cells.say(r"^\.?/", symbols)
    _options(lines, symbols + descriptions, kept & ~on_futures, date_order)

    # A ticker alone also stands beside an option's terms, and under `--set product=vanilla` it is meant to.
    is_unclassed = ~cells.say(".", classes) & np.isnan(values_of(batch, "product")[rows])
    looks_so = is_unclassed & cells.say(_TICKER, [symbol]) & ~cells.say(_NO_SHARES, kinds)
    looks_so &= ~cells.say(_DESCRIBES_TERMS, descriptions)
    lines.is_share = (
        kept & free & ~has_terms & (lines.option_at == 0) & np.isnan(own_values(batch, "option_type")[rows])
    )
    lines.is_share &= looks_so | (said_share & cells.say(r"^[\w./-]{1,12}( [A-Z]{1,2})?$", [symbol]))
    for suspect in suspects(batch) if lines.is_share.any() else ():
        if re.fullmatch("strike|expiry|t1|option_type", suspect.field or ""):
            lines.is_share &= ~suspect.rows[rows]
    return lines
