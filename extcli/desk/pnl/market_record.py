"""The market as results record it, so that `explain` needs no other file.

A row's `used_` columns cannot hold a smile, a surface or a list of dividends, and say nothing of a trade that has
ended. So each underlying's quotes go into one cell, on the first row that names it:

    {"underlyings": {"acme": {"spot": [[null, 101.2]], "vol": [[0.5, 90.0, 0.27], ...]}}, "rates": {"eurusd": ...}}

A point is a tenor in years, a strike if it has one, and a value. For a book with day counts, `by_day` lists the
curves whose tenors name days. With a history, `paid` lists the dividends that have gone ex, by the days since.
`rates` has the spots that may convert a currency.
"""

import json
import re
from collections import defaultdict
from collections.abc import Callable
from itertools import chain
from typing import Any

import numpy as np
import polars as pl

from extcli.conventions.currencies import major_unit
from extcli.desk.market_data.currency_curves import lenders_to
from extcli.desk.market_data.market_file import MarketData
from extcli.desk.market_data.tenors import NO_TENOR
from extcli.desk.market_data.underlying import BY_STRIKE, Underlying
from extcli.files.cell_text import spelled
from extcli.files.constant_columns import repeated
from extcli.files.parsed_batch import ParsedBatch, as_keys
from extcli.schema.inputs import MARKET_FIELDS
from extcli.schema.reasons import Reason
from extcli.schema.results import MARKET_RECORD

_LONGEST = 32_000
"""Characters, to fit a spreadsheet's cell."""
_CAVEATS, _FAULT, _BY_DAY, _PAID = "caveats", "fault", "by_day", "paid"
Points = dict[str, Any]
Record = dict[str, dict[str, Points]]


def _points(underlying: Underlying, with_days: bool, with_past: bool) -> Points:
    """Without the choices, such as `model`, which every row records for itself."""
    points: Points = {
        column: [[None if tenor == NO_TENOR else tenor, value] for tenor, value in sorted(quotes.items())]
        for column, quotes in underlying.quotes.items()
        if not MARKET_FIELDS[column].choices
    }
    for column, slices in underlying.slices.items():
        by_strike = ([tenor, *point] for tenor, smile in sorted(slices.items()) for point in sorted(smile.items()))
        points[column] = [*points.get(column, ()), *by_strike]
    by_day = sorted(underlying.by_day - {"cash_dividend"})
    extras = {_BY_DAY: by_day * with_days, _PAID: sorted(underlying.paid.items()) * with_past}
    return points | {name: listed for name, listed in extras.items() if listed}


def _rate(underlying: Underlying) -> Points:
    if underlying.fault:
        return {_FAULT: underlying.fault}
    spots = {"spot": [[None, spot] for spot in set(underlying.quotes.get("spot", {}).values())]}
    return spots | ({_CAVEATS: underlying.caveats} if underlying.caveats else {})


def _as_json(record: Record) -> str:
    return json.dumps({name: part for name, part in record.items() if part}, separators=(",", ":"), sort_keys=True)


def _within_a_cell(record: Record) -> str | None:
    """Smiles are the first to go, since most trades need no more of one than their own row has."""
    smiles = {key: points for key, points in record["underlyings"].items() if len(points.get("vol", [[]])[-1]) == 3}
    without_smiles = {key: {name: one for name, one in smiles[key].items() if name != "vol"} for key in smiles}
    for underlyings in (record["underlyings"], record["underlyings"] | without_smiles, {}):
        if len(text := _as_json(record | {"underlyings": underlyings})) <= _LONGEST:
            return None if text == "{}" else text
    return None


def _first_rows(rows: ParsedBatch, field: str, plain: Callable[[pl.Series], pl.Series]) -> list[tuple[int, str]]:
    """Each distinct cell of a column, in its plain spelling, after the first row that has it."""
    if (source := rows.source(field)) is None:
        return []
    cells = spelled(rows.cells[source.name])
    firsts = cells.arg_unique().sort()
    return [(row, text) for row, text in zip(firsts, plain(cells.gather(firsts)), strict=True) if text]


class MarketRecorder:
    """Gets a book's batches in order."""

    def __init__(self, market: MarketData, has_day_counts: bool, has_history: bool) -> None:
        self._market, self._extras = market.by_key, (has_day_counts, has_history)
        self._underlyings = {key: one for key, one in self._market.items() if one.is_usable}
        self._curves = market.currency_curves
        self._pairs = {key: re.sub(r"[-/_.:]|=x?$|curncy$", "", key) for key in self._market}
        self._currencies, self._recorded_rates = set[str](), set[str]()

    def _pairs_with(self, currency: str) -> dict[str, str]:
        """The keys that read as a pair of this currency, each with the other one."""
        others = (
            (key, name.removeprefix(currency) if name.startswith(currency) else name.removesuffix(currency))
            for key, name in self._pairs.items()
        )
        return {key: other for key, other in others if other != self._pairs[key] and 3 <= len(other) <= 5}

    def _rates_from(self, currency: str) -> dict[str, Points]:
        """A conversion takes at most two steps."""
        direct = self._pairs_with(major_unit(currency)[0].lower())
        keys = {*direct, *(key for other in set(direct.values()) for key in self._pairs_with(other))}
        fresh = keys - self._recorded_rates
        self._recorded_rates |= fresh
        return {key: _rate(self._market[key]) for key in fresh}

    def news(self, rows: ParsedBatch) -> pl.Series:
        """The cells of `used_market`: what no earlier row has recorded."""
        records = defaultdict[int, Record](lambda: {"underlyings": {}, "rates": {}})
        named = (_first_rows(rows, column, as_keys) for column in ("underlying", "underlying2") if self._underlyings)
        currencies = _first_rows(rows, "currency", lambda cells: cells.str.strip_chars())
        wanted = [*chain.from_iterable(named)]
        lenders = [(row, lenders_to(key, None)) for row, key in wanted] + [
            (row, lenders_to(None, one)) for row, one in currencies
        ]
        wanted += [(row, key) for row, keys in lenders for key in keys.values() if key in self._curves]
        for row, key in sorted(wanted):
            if key in self._underlyings:
                records[row]["underlyings"][key] = _points(self._underlyings.pop(key), *self._extras)
        for row, currency in currencies:
            if currency not in self._currencies:
                self._currencies.add(currency)
                records[row]["rates"] = self._rates_from(currency)
        cells, filled = repeated(MARKET_RECORD.name, None, len(rows)), sorted(records)
        texts = pl.Series([_within_a_cell(records[row]) for row in filled], dtype=pl.String)
        return cells.scatter(filled, texts) if filled else cells


def _underlying(points: Points) -> Underlying:
    found = Underlying(fault=points.get(_FAULT), by_day=set(map(str, points.get(_BY_DAY, ()))))
    found.paid = {int(days): float(amount) for days, amount in points.get(_PAID, ())}
    found.caveats = [(Reason(code), str(text)) for code, text in points.get(_CAVEATS, ())]
    for column in points.keys() - {_CAVEATS, _FAULT, _BY_DAY, _PAID}:
        for tenor, *strike, value in points[column]:
            tenor, value = NO_TENOR if tenor is None else float(tenor), float(value)
            if column not in MARKET_FIELDS or not np.isfinite(tenor + value) or (strike and column not in BY_STRIKE):
                raise ValueError(column)
            if strike:
                found.slices.setdefault(column, {}).setdefault(tenor, {})[float(strike[0])] = value
            else:
                found.quotes.setdefault(column, {})[tenor] = value
    return found


def read_record(text: str) -> tuple[dict[str, Underlying], dict[str, Underlying]]:
    """One cell's underlyings and exchange rates, by key. Raises ValueError if it is not as it was written."""
    try:
        record = json.loads(text)
        underlyings, rates = (
            {key: _underlying(points) for key, points in record.get(part, {}).items()}
            for part in ("underlyings", "rates")
        )
    except (TypeError, AttributeError, RecursionError) as error:
        raise ValueError(text) from error
    return underlyings, rates
