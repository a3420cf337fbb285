"""What each line of a statement is, where its own columns do not make it a trade."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from functools import reduce

import numpy as np
import polars as pl

from extcli.desk.quotes.option_symbols import ListedOption, listed_option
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
_ANY_TICKER = r"^[\w./-]{1,12}( [A-Z]{1,2})?$"
_MONEY = r"(?i)\b(cash|dollars?|currency)\b"
_NAMES_AN_OPTION = r"(?i)\b(call|put)\b.*\d|\d.*\b(call|put)\b"
_SHARES = r"(?i)equit|stock|\b(stk|etfs?|etn|adr|reit|shares?)\b|fund"
_NO_SHARES = r"(?i)option|futur|bond|fixed income|forex|warrant|swap|^(opt|fop|fut|war|cfd|call|put|c|p)$"
_NO_LISTED_OPTION = r"(?i)futur|warrant|^(fop|fsfop|fut|war)$"
_DESCRIBES_TERMS = r"(?i)\b(call|put|fut|futures?|exp|wts?|warrants?)\b|\d ?%|\d/\d+/\d|\d[ -]?[a-z]{3}[ -]?\d\d"
_SENTENCE = r"\b[a-z]{4,}\b.* .* |^[A-Z][a-z]{4,} (at|on) "


def with_role(columns: Iterable[Column], *roles: str) -> list[Column]:
    """A symbol still says what it says where `--rename` makes it the trade's name or its underlying."""
    usable = [one for one in columns if not one.ignored and one.field in (None, "trade_id", "underlying", "quantity")]
    return [one for role in roles for one in usable if role == (statement_role(one.name) or statement_role(one.header))]


def own_values(rows: ParsedBatch, name: str) -> Array:
    """Without what `--set` filled in."""
    return np.where(rows.preset.get(name, False), np.nan, rows.numbers(name))


def incomplete(rows: ParsedBatch, unknown: str | None) -> Array:
    """The rows that cannot be priced as they are. `unknown` is the input that is solved for."""
    product = rows.numbers("product")
    lacks = ~np.isfinite(product)
    if (is_vanilla := product == VANILLA).any():
        for names in {("option_type",), ("strike",), ("t1", "expiry")} - {(unknown,)}:
            lacks |= is_vanilla & np.all([np.isnan(rows.numbers(name)) for name in names], axis=0)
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
    """Of some rows of a batch."""

    def __init__(self, batch: ParsedBatch, rows: Array) -> None:
        self.batch, self.rows = batch, rows
        self.symbols, self.descriptions, self.classes = map(self.of, ("symbol", "description", "asset_class"))
        self.kinds = self.classes + self.of("type")
        self.symbol = reduce(pl.Series.fill_null, self.symbols, repeated("", None, rows.size))
        self.said_share = self.say(_SHARES, self.kinds) & ~self.say(_NO_SHARES, self.kinds)
        self.has_terms = self.have("option_type", "strike", "t1", "expiry")

    def text(self, column: Column) -> pl.Series:
        text = self.batch.text_in(column).gather(self.rows)
        return text.set(is_empty(text), None)

    def of(self, role: str) -> list[pl.Series]:
        return [self.text(column) for column in with_role(self.batch.columns.values(), role)]

    def say(self, pattern: str, texts: Iterable[pl.Series]) -> Array:
        found = (text.str.contains(pattern).fill_null(False).to_numpy() for text in texts)
        return reduce(np.logical_or, found, np.zeros(self.rows.size, bool))

    def have(self, *fields: str) -> Array:
        """Beside shares, a statement may have a strike of 0."""
        cells = np.array([own_values(self.batch, name)[self.rows] for name in fields])
        return np.asarray(np.any(np.isfinite(cells) & (cells != 0), axis=0))


def _no_trades(cells: _Cells) -> dict[str, Array]:
    """By what the summary calls them."""
    say, symbols, columns = cells.say, cells.symbols, list(cells.batch.columns.values())
    has_symbol, has_quantity, details = say(".", symbols), cells.have("quantity"), cells.of("detail")
    # TOTAL and CASH may be tickers.
    is_described = has_quantity & say(".", cells.descriptions) & ~say(_MONEY, cells.descriptions)
    is_held = say(_TICKER, [cells.symbol]) & (cells.said_share | is_described)
    leading = [cells.text(one) for one in columns[:2] if one not in with_role(columns, "symbol", "description")]

    def named(pattern: str) -> Array:
        return np.asarray((say(pattern, symbols) & ~is_held) | (say(pattern, cells.descriptions) & ~has_symbol))

    is_cash = named(_CASH) | (say(_CASH, leading) & ~has_symbol) | say(_MONEY_FUND, symbols)
    is_note = say(_SENTENCE, [cells.text(columns[0])] if symbols and len(columns) > 2 else [])
    if is_note.any():
        others = (cells.text(one) for one in columns[1:] if one.name not in cells.batch.preset)
        is_note &= ~say(".", others) & ~say(_NAMES_AN_OPTION, symbols)
    return {
        # A spreadsheet's total may add the strikes up too.
        "total": (named(_TOTAL) & ~cells.has_terms) | (say(_TOTAL, leading) & ~cells.have("option_type", "expiry")),
        "cash line": (is_cash | say("(?i)^cash|money market", cells.classes)) & ~cells.has_terms,
        "lot": say("(?i)lot$", details) & say("(?i)^(summary|order|trade)$", details).any(),
        "note": is_note,
    }


def _shares(cells: _Cells) -> Array:
    """A ticker also stands beside an option's terms, which `--set` or an unread column may hold."""
    say, batch, rows = cells.say, cells.batch, cells.rows
    is_unset = np.all([np.isnan(batch.numbers(name)[rows]) for name in ("product", "option_type")], axis=0)
    looks_so = is_unset & say(_TICKER, [cells.symbol]) & ~say(".", cells.classes) & ~say(_NO_SHARES, cells.kinds)
    looks_so &= ~say(_DESCRIBES_TERMS, cells.descriptions)
    if "quantity" in batch.values:  # without one, a ticker is the heading of the lines below it
        looks_so &= ~np.isnan(batch.values["quantity"][rows])
    shares: Array = ~cells.has_terms & (looks_so | (cells.said_share & say(_ANY_TICKER, [cells.symbol])))
    for suspect in suspects(batch) if shares.any() else ():
        if suspect.field in ("option_type", "strike", "t1", "expiry"):
            shares &= ~suspect.rows[rows]
    return shares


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
    cells, product = _Cells(batch, rows), own_values(batch, "product")[rows]
    lines, kept = Lines(rows, symbols=cells.symbol), np.ones(rows.size, bool)
    for label, mask in _no_trades(cells).items():
        lines.set_aside[label] = mask & kept & ~np.isfinite(product)
        kept &= ~lines.set_aside[label]
    # A product that cannot be read stays an error.
    kept &= ~np.isinf(product) & ~batch.failed_lookups.get("product", np.zeros(len(batch), bool))[rows]
    on_futures = cells.say(_NO_LISTED_OPTION, cells.kinds) | cells.say(r"^\.?/", cells.symbols)
    _options(lines, cells.symbols + cells.descriptions, kept & ~on_futures, date_order)
    lines.is_share = kept & np.isnan(product) & (lines.option_at == 0) & _shares(cells)
    return lines
