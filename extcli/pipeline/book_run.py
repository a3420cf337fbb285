"""A trade file through a command. One thread reads and writes in order, while others check, value and encode."""

import re
from collections import deque
from collections.abc import Iterator
from concurrent.futures import Future, ThreadPoolExecutor, wait
from typing import Any

import numpy as np
import polars as pl

from extcli.book.checking import Checked, check
from extcli.book.constant_columns import repeated
from extcli.book.fields import MARKET_FIELDS, SCENARIO_FIELDS, TRADE_FIELDS, Kind
from extcli.book.findings import ERROR, WARNING
from extcli.book.headers import squash
from extcli.book.market import CURVES, MarketData
from extcli.book.reading import Presets
from extcli.book.repeats import RepeatedIds
from extcli.book.result_fields import AS_OF, STATUS, USED, used_input
from extcli.book.routing import Booking, Context
from extcli.book.scenarios import read_scenarios
from extcli.book.sources.table import BATCH_ROWS
from extcli.book.spelling.interpreter import Rows
from extcli.engines.terms import MOST_PERIODS, booked_periods, column_of, family_of
from extcli.errors import InputError
from extcli.pipeline.commands import Command, Greeks, Outcome, Price, SolveCritical, term_column
from extcli.pipeline.due import note_due, solve_due
from extcli.pipeline.frames import input_names, result_columns, schema_of
from extcli.pipeline.options import Options
from extcli.pipeline.run import Encode, Listeners, Run
from extcli.pipeline.scenarios import Scenarios
from extcli.pipeline.summary import Summary

COMMANDS = {"price": Price, "greeks": Greeks, "solve-critical": SolveCritical, "validate": Command}
_MOST_THREADS = 8
"""Each holds a batch in memory, and the reader cannot feed more."""


def _supplied(columns: list[str], market: MarketData | None) -> list[str]:
    """The inputs that results must record because the trade's own cells may not hold them."""
    periods = booked_periods(columns)
    supplied = {column_of("t", period) for period in periods if column_of("expiry", period) in columns}
    for column in market.columns if market else ():
        family = family_of(column)[0]
        supplied |= {column_of(family, period) for period in periods} if family in CURVES else {column}
        if "underlying2" in columns:
            supplied.add(f"asset2_{column}")
    return [name for name in TRADE_FIELDS if name in supplied]


class BookRun(Run):
    def __init__(self, command: str, trades: Any, options: Options, listeners: Listeners) -> None:
        super().__init__(options, listeners)
        self._name, self._trades = command, trades

    def _open(self) -> None:
        options = self.options
        self._presets = Presets(options.set, TRADE_FIELDS, options.dialect) if options.set else None
        market = None if options.market is None else MarketData(self._read(options.market, "market", MARKET_FIELDS))
        self.context = Context(market, options.as_of, options.method)
        self._reading = self._read(self._trades, "trades", TRADE_FIELDS)
        schema = self._presets.schema(self._reading.schema) if self._presets else self._reading.schema
        self._supplied = _supplied(list(schema), market)
        inputs = {*schema, *self._supplied}
        self._note_odd_columns(list(schema), inputs)
        if options.scenarios is None:
            self.command = COMMANDS[self._name](options, inputs)
        else:
            self.command = Scenarios(
                options, inputs, read_scenarios(self._read(options.scenarios, "scenarios", SCENARIO_FIELDS), market)
            )
        dated = (AS_OF,) if options.as_of else ()
        self._fields = (*self.command.fields(), *STATUS, *dated, *map(used_input, self._supplied))
        self.shown = [declared.name for declared in self.command.fields()]
        self._renamed = input_names(list(schema), [declared.name for declared in self._fields])
        self.template = pl.DataFrame(
            schema={self._renamed.get(name, name): schema[name] for name in schema} | schema_of(self._fields)
        )

    def _note_odd_columns(self, columns: list[str], inputs: set[str]) -> None:
        options, market = self.options, self.context.market
        self._misspelt = {ours: theirs for ours, theirs in self._reading.near_misses.items() if ours not in options.set}
        self._misspelt |= {
            ours: theirs for ours, theirs in (market.near_misses if market else {}).items() if ours not in inputs
        }
        self._beyond_limit = [
            name for name in columns if re.fullmatch(r"(t|strike|expiry)1[3-9]|fee1[2-9]", squash(name))
        ]
        if "product" not in columns:
            hint = f"; is '{self._misspelt['product']}' meant?" if "product" in self._misspelt else ""
            raise InputError(f"the trades have no column 'product'{hint} (add one, or give --set product=...)")
        self.summary.notices += [
            f"the column '{theirs}' is not known; is {ours} meant?" for ours, theirs in self._misspelt.items()
        ]

    def batches(self) -> Iterator[Rows]:
        repeats = RepeatedIds()
        for rows in self._reading.batches:
            repeats.warn(rows)
            yield from (self._presets.fill(rows) if self._presets else rows).slices(
                max(2 * BATCH_ROWS // self.command.outcomes_a_row, 1)
            )

    def results(self, encode: Encode) -> Iterator[Any]:
        threads = min(self.options.workers, _MOST_THREADS)
        pool, pending = ThreadPoolExecutor(threads), deque[Future[tuple[Any, Summary]]]()
        self._stack.callback(pool.shutdown, wait=False, cancel_futures=True)

        def finished(at_most_left: int) -> Iterator[Any]:
            while pending and (len(pending) > at_most_left or pending[0].done()):
                # A signal that lands on another thread is noticed only when this one wakes.
                while wait([pending[0]], timeout=0.2).not_done:
                    pass
                encoded, summary = pending.popleft().result()
                self.summary.merge(summary)
                yield encoded

        for rows in self.batches():
            pending.append(pool.submit(self._process, rows, encode))
            yield from finished(threads)
        yield from finished(0)
        if self.summary.due:
            self.summary.decisions = solve_due(self.summary.due, self.valuer)
        if isinstance(self.command, Scenarios):
            self.summary.notices += [
                f"a scenario shifts '{name}', which no trade is on" for name in sorted(map(str, self.command.unseen))
            ]

    def checked(self, rows: Rows) -> tuple[Booking, Checked]:
        for name in self._beyond_limit:
            rows.findings.add(
                np.flatnonzero(rows.text(name).is_not_null()), name, f"at most {MOST_PERIODS} periods are priced"
            )
        booking = Booking(rows, self.context)
        checked = check(booking)
        for ours, theirs in self._misspelt.items():
            filled = (
                rows.cells[theirs].is_not_null().to_numpy()
                if theirs in rows.cells.columns
                else np.ones(len(rows), bool)
            )
            reason = (
                f"the column '{theirs}' is not known and was ignored; if it means {ours}, give --rename {theirs}={ours}"
            )
            rows.findings.add(np.flatnonzero(filled), None, reason, WARNING)
        return booking, checked

    def _process(self, rows: Rows, encode: Encode) -> tuple[Any, Summary]:
        booking, checked = self.checked(rows)
        summary = Summary(overrides=booking.overrides)
        for group in checked.groups:
            summary.products[group.route.product] += group.rows.size
            summary.methods[group.route.method] += group.rows.size
        if self.listeners.summarises and self._name != "validate":
            note_due(summary, booking, checked.groups, self.options.due_days)
        recorded = self._recorded_inputs(booking, checked)
        frames = [
            self._assemble(rows, outcome, recorded, summary)
            for outcome in self.command.evaluate(rows, checked, self.valuer)
        ]
        frame = (
            frames[0]
            if len(frames) == 1
            else pl.concat(frames)[np.arange(len(frames) * len(rows)).reshape(len(frames), -1).T.ravel()]
        )
        own_words = {declared.name for declared in self._fields if declared.kind is Kind.CHOICE}
        return encode(frame, rows.plain | own_words), summary

    def _recorded_inputs(self, booking: Booking, checked: Checked) -> dict[str, Any]:
        count = len(booking.rows)
        recorded: dict[str, Any] = {
            USED + name: booking.with_default(name)
            if TRADE_FIELDS[name].choices
            else term_column(checked.groups, name, count)
            for name in self._supplied
        }
        if self.options.as_of:
            recorded[AS_OF.name] = repeated(AS_OF.name, self.options.as_of, count, pl.Date)
        return recorded

    def _assemble(self, rows: Rows, outcome: Outcome, recorded: dict[str, Any], summary: Summary) -> pl.DataFrame:
        severities, messages = outcome.findings.severities(len(rows)), rows.messages(outcome.findings)
        summary.count_rows(severities, messages)
        for keys, amounts in outcome.totals if self.listeners.summarises else ():
            summary.add_amounts(keys | {"currency": rows.text("currency")}, amounts, severities != ERROR)
        added = result_columns(self._fields, outcome.results | outcome.texts | recorded, severities, messages)
        return (rows.cells.rename(self._renamed) if self._renamed else rows.cells).hstack(added)
