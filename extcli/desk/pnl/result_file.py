"""Reading a file of `price` results back: each row's value and inputs, and the market that the file records."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from datetime import date
from itertools import chain

import numpy as np
import polars as pl

from extcli.conventions.periods import EXPIRIES
from extcli.desk.market_data.market_file import MarketData
from extcli.desk.market_data.underlying import Underlying
from extcli.desk.pnl.market_record import read_record
from extcli.desk.pnl.recorded_inputs import SCHEDULE
from extcli.desk.trades.lifecycle import EXTENDED
from extcli.desk.trades.origins import time_of
from extcli.errors import InputError
from extcli.files.cell_text import spelled
from extcli.files.findings import Findings
from extcli.files.headers import Column
from extcli.files.parsed_batch import ParsedBatch, as_keys
from extcli.files.reading import Reading
from extcli.files.spelling.dates import date_readings
from extcli.files.spelling.interpreter import DOUBTS
from extcli.files.spelling.readings import only
from extcli.numerics.arrays import Terms
from extcli.schema import results
from extcli.schema.fields import FileKind, Kind
from extcli.schema.history import FIXED, OF_DEALS, OF_SETTLEMENTS, SHARE_DEALS
from extcli.schema.inputs import TRADE_FIELDS
from extcli.schema.reasons import ERROR, STATUSES, Reason
from extcli.schema.results import AS_OF, MARKET_RECORD, PRICE, REASON_CODE, STATUS, UNITS, USED, used_input
from extcli.valuation.routes import ON_FUTURES

# Results record what was read under any newer name, and format 1 did not price such a column.
_INPUTS = {name: replace(one, later_aliases=()) for name, one in TRADE_FIELDS.items() if one.since == 1}
_RECORDED = (used_input(name) for name, one in TRADE_FIELDS.items() if one.kind is not Kind.TEXT or name in SCHEDULE)
_EXACT = (*PRICE, STATUS[0], AS_OF, UNITS, *_RECORDED, *OF_SETTLEMENTS, *OF_DEALS, FIXED)
_OURS = {one.name for one in (*_EXACT, *STATUS, *results.CROSS_CHECK)}
_OURS_UNLESS_TAKEN = [one.name for one in (REASON_CODE, MARKET_RECORD, *results.MODEL_RANGE, results.REPORT_VALUE)]
_WRITTEN = [*_OURS, *_OURS_UNLESS_TAKEN]
RESULTS = FileKind(
    "results",
    _INPUTS | {one.name: replace(one, exact=True) for one in _EXACT},
    lambda names: "value" in names,
    written=("value", *(prefix + name for prefix in ("input_", "result_", "") for name in _WRITTEN)),
)
_HARMLESS = rf"^(({Reason.PAST_LAST_DATE}|{Reason.MISSING_RATE}|{Reason.UNKNOWN_UNDERLYING})\|?)+$"
"""Warnings that leave a value in no doubt."""
_OF_HISTORY = f"{Reason.MISSING_HISTORY}|{Reason.BAD_HISTORY}|{Reason.DOUBTFUL_PREMIUM}"
_TOTALS = [one.name for one in (UNITS, *OF_SETTLEMENTS, *OF_DEALS) if one is not SHARE_DEALS]
ADVICE, SPOILT, DOUBTFUL = "advice", "spoilt", "doubtful"
"""Columns of messages: what the history lacks, and the cells that cannot be read, which the row needs or may need."""
_OUTCOMES = ("value", "status", "priced_by", "decision", "error_estimate")
_DATED = ("start", "maturity", "delivery_dates")
_SPREADSHEET_ERROR = r"^#(N/A|NAME\?|[A-Z/0]+!)$"
NAMES = ("trade_id", "underlying", "underlying2", "currency")
CELL, KEPT = "cell ", "kept "
"""Before the name of a market input as the trade's own cell had it, and of a column that passes through."""


def _recorded(names: list[str]) -> set[str]:
    """The `used_` columns, less any that the book itself brought: an earlier run's, or a user's own `used_units`."""
    earlier = (
        names[names.index("input_message") : names.index("message")]
        if {"input_message", "message"} <= set(names)
        else []
    )
    has_units = any(name.endswith(REASON_CODE.name) for name in names)
    return {
        name for name in names if name.startswith(USED) and name not in earlier and (has_units or name != UNITS.name)
    }


def _our_name(name: str, names: Mapping[str, object]) -> str:
    """A newer result gives way to a user's column of its name."""
    return f"result_{name}" if f"result_{name}" in names else name


def _as_priced(rows: ParsedBatch, recorded: set[str]) -> Terms:
    values, empty = rows.values, np.full(len(rows), np.nan)
    cells = {name: column for name, column in values.items() if name in TRADE_FIELDS}
    inputs = cells | {
        name: values.get(USED + name, empty)
        for name, declared in TRADE_FIELDS.items()
        if USED + name in recorded and declared.kind is not Kind.TEXT
    }
    for expiry in EXPIRIES:
        # The years to a date that is past, and those of a trade that has ended, are not recorded.
        if (time := time_of(expiry)) in cells:
            inputs[time] = np.where(np.isnan(inputs[time]), cells[time], inputs[time])
            if expiry in cells:
                inputs[expiry] = np.where(np.isnan(cells[time]), cells[expiry], np.nan)
    if USED + "lifecycle" in recorded:
        lapsed_extended = np.isnan(inputs["lifecycle"]) & (inputs.get("extensions_used", empty) > 0)
        inputs["lifecycle"] = np.where(lapsed_extended, EXTENDED, inputs["lifecycle"])
    # `priced_by` lacks the first of the methods, `auto`.
    inputs["method"] = values.get("priced_by", empty) + 1
    return inputs | {CELL + name: column for name, column in cells.items() if TRADE_FIELDS[name].in_market}


def _advice(rows: ParsedBatch) -> list[pl.Series]:
    """The messages that say what the history lacks, without their place."""
    if (codes := _our_name(REASON_CODE.name, rows.columns)) not in rows.columns or "message" not in rows.columns:
        return []
    unrelated = ~spelled(rows.cells[codes]).str.contains(_OF_HISTORY).fill_null(False)
    return [spelled(rows.cells["message"]).set(unrelated, None).str.replace(r"^.*?, trade .*?: ", "").alias(ADVICE)]


def _plain_dates(rows: ParsedBatch, column: str) -> pl.Series:
    """A spreadsheet respells a date that stands alone in a column of text."""
    text = rows.text(column)
    readings = date_readings(text)
    dates = readings.settled(rows.date_order or only(readings.shown()))
    doubtful = np.flatnonzero(readings.ambiguous & dates.is_null())
    rows.findings.error(Reason.AMBIGUOUS_CELL, doubtful, column, DOUBTS[Kind.DATE])
    return dates.cast(pl.String).fill_null(text)


def _unreadable(rows: ParsedBatch, inputs: Terms, recorded: set[str]) -> list[pl.Series]:
    """`price` lets a bad cell pass where the trade does not need it, and a row that it failed had its own message."""
    spoilt, doubtful, count = Findings(), Findings(), len(rows)
    ours = {None, *_OUTCOMES, AS_OF.name, *recorded}
    superseded = {*["quantity"] * (UNITS.name in recorded), *EXPIRIES * (AS_OF.name not in rows.columns)}
    is_told = np.zeros(count, bool)
    for column, values in rows.values.items():
        # NaN and infinity pass for numbers until their range is checked.
        endless = np.flatnonzero(np.isinf(values))
        if endless.size and column != "error_estimate":
            endless = endless[~rows.findings.errors_in([column], count)[endless]]
            rows.findings.error(Reason.UNREADABLE_CELL, endless, column, "expected a number")
    for finding in (one for one in rows.findings.items if one.severity == ERROR):
        column = str(finding.column)
        is_needed = np.full(count, finding.column in ours)
        if column in _INPUTS and column not in superseded:
            is_needed = np.isinf(inputs.get(column, np.zeros(count)))
        doubtful.add(finding.among(np.flatnonzero(~is_needed[finding.rows])))
        if finding.reason is Reason.AMBIGUOUS_CELL:
            # One option settles them all.
            is_needed &= ~is_told
            is_told[finding.rows] |= is_needed[finding.rows]
        spoilt.add(finding.among(np.flatnonzero(is_needed[finding.rows])))
    failures = dict(rows.failed_lookups)
    for column in filter(rows.source, (*NAMES, *(USED + name for name in SCHEDULE))):
        failures[column] = rows.text(column).str.contains(_SPREADSHEET_ERROR).fill_null(False).to_numpy()
    for column, failed in failures.items():
        findings = spoilt if column in ours and column in rows.failed_lookups else doubtful
        findings.error(
            Reason.FAILED_LOOKUP, np.flatnonzero(failed), column, "a spreadsheet's error stands for its value"
        )
    had_failed = pl.Series(rows.values.get("status", np.zeros(count)) == ERROR)
    return [
        rows.described(findings, key="")["message"].set(had_failed, None).alias(name)
        for name, findings in ((SPOILT, spoilt), (DOUBTFUL, doubtful))
        if findings.items
    ]


class ResultFile:
    """`market`, `rates` and `spots` are whole once `frames` has ended."""

    def __init__(self, reading: Reading, name: str, quotes: list[Reading], date_order: str | None = None) -> None:
        """`reading` is of `RESULTS`. What it records wins over `quotes`, the market files that it was priced on."""
        for needed in ("trade_id", "value"):
            if needed not in reading.schema:
                raise InputError(
                    f"{name} has no column '{needed}'; explain compares results of `extcli price` by trade_id"
                )
        self.name, self.schema, batches = name, reading.schema, iter(reading.batches)
        first = next(batches, None)
        self._batches = chain([first], batches) if first is not None else batches
        days = np.empty(0) if first is None else first.values.get(AS_OF.name, np.empty(0))
        days = days[np.isfinite(days)]
        self.as_of: date | None = np.datetime64(int(days[0]), "D").item() if days.size else None
        self.market = MarketData(quotes, self.as_of, date_order)
        self.rates: dict[str, Underlying] = {}
        """What the exchange rates come from, by key."""
        self.spots: dict[str, float] = {}
        """That of the first trade on each underlying, by key."""
        self.notices: list[str] = []
        self.recorded = _recorded(list(reading.schema))
        ours = _OURS | {_our_name(name, reading.schema) for name in _OURS_UNLESS_TAKEN}
        unread = (column.name for column in reading.columns if not column.is_read)
        self.own_columns = [
            name for name in unread if name not in ours and not name.startswith(f"input_{USED}") and name in self.schema
        ]

    def frames(self, kept: Mapping[str, pl.DataType]) -> Iterator[tuple[str, pl.DataFrame]]:
        """Each batch's place, and its rows with the inputs as numbers. `kept` are the columns to pass through."""
        underlyings: dict[str, Underlying] = {}
        for rows in self._batches:
            recorded = _recorded(list(rows.columns))
            inputs = _as_priced(rows, recorded)
            if (record := _our_name(MARKET_RECORD.name, rows.columns)) in recorded or record.startswith("result_"):
                self._read_records(rows, rows.columns[record], underlyings)
            self._note_spots(rows, inputs)
            passed = (
                (cells if cells.dtype == dtype else spelled(cells)).alias(KEPT + name)
                for name, dtype in kept.items()
                if (cells := rows.cells.get_column(name, default=None)) is not None
            )
            texts = [rows.text(name).alias(name) for name in NAMES]
            texts += [
                (_plain_dates(rows, USED + name) if name in _DATED else rows.text(USED + name)).alias(name)
                for name in SCHEDULE
                if USED + name in recorded
            ]
            texts += [rows.text(name).alias(name) for name in {SHARE_DEALS.name, FIXED.name} & recorded]
            texts += _advice(rows) + _unreadable(rows, inputs, recorded)
            numbers = (pl.Series(*column) for column in (inputs | self._outcomes(rows, recorded)).items())
            yield rows.place, pl.DataFrame([*texts, *numbers, *passed]).with_columns(place=pl.lit(rows.place))
        quoted = self.market.by_key
        self.rates = quoted | underlyings | self.rates
        for key in underlyings.keys() & quoted.keys():
            if "vol" in quoted[key].slices and not underlyings[key].gives("vol"):
                # The smile was too long to record.
                del underlyings[key]
        self.market.include(underlyings)

    def _outcomes(self, rows: ParsedBatch, recorded: set[str]) -> Terms:
        values, empty = rows.values, np.full(len(rows), np.nan)
        caveat = values.get("status", empty) == STATUSES.index("warning")
        if caveat.any() and (codes := _our_name(REASON_CODE.name, rows.columns)) in rows.columns:
            caveat &= ~spelled(rows.cells[codes]).str.contains(_HARMLESS).fill_null(False).to_numpy()
        return {
            "line": rows.lines.astype(np.int64),
            "value": np.where(rows.findings.errors_in([None], len(rows)), np.nan, values.get("value", empty)),
            "caveat": caveat.astype(float),
            **{name: values[name] for name in ("error_estimate", "decision") if name in values},
            **{name: values.get(name, empty) for name in _TOTALS if name in recorded},
        }

    def _read_records(self, rows: ParsedBatch, column: Column, underlyings: dict[str, Underlying]) -> None:
        cells = rows.text_in(column)
        for row in np.flatnonzero(cells.is_not_null()):
            try:
                quotes, rates = read_record(cells[int(row)])
            except ValueError:
                self.notices.append(f"{rows.place} {rows.lines[row]}: {MARKET_RECORD.name} cannot be read")
            else:
                underlyings |= quotes
                self.rates |= rates

    def _note_spots(self, rows: ParsedBatch, inputs: Terms) -> None:
        if "spot" not in inputs or rows.source("underlying") is None:
            return
        # Options on one underlying's futures may each have another.
        on_spot = np.isfinite(inputs["spot"]) & ~np.isin(inputs.get("model", 0), ON_FUTURES)
        named = pl.DataFrame({"name": rows.text("underlying"), "spot": inputs["spot"]}).filter(on_spot).drop_nulls()
        names, spots = named.unique("name", keep="first", maintain_order=True).get_columns()
        self.spots = dict(zip(as_keys(names), spots, strict=True)) | self.spots
