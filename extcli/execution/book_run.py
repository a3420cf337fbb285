"""A trade file through a command. One thread reads and writes in order, while others check, value and encode."""

from collections import deque
from collections.abc import Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import replace
from functools import cached_property, partial
from typing import Any

import numpy as np
import polars as pl

from extcli.conventions.periods import family_of
from extcli.desk.book_files import BookFiles
from extcli.desk.history.history import read_history
from extcli.desk.market_data.exchange_rates import ExchangeRates, converted
from extcli.desk.market_data.market_file import MarketData
from extcli.desk.pnl.market_record import MarketRecorder
from extcli.desk.pnl.recorded_inputs import RecordedInputs
from extcli.desk.trades.checks.checking import check
from extcli.desk.trades.checks.remedies import name_remedies
from extcli.desk.trades.checks.repeated_ids import RepeatedIds
from extcli.desk.trades.dated_batch import Context, DatedBatch
from extcli.desk.trades.gathering import RoutedBatch
from extcli.desk.trades.origins import Origins
from extcli.execution.command import Command, Outcome
from extcli.execution.due import note_due, solve_due
from extcli.execution.frames import column_names, result_columns, schema_of
from extcli.execution.grouping import grouping_columns, grouping_keys
from extcli.execution.options import Options
from extcli.execution.run import Encode, Listeners, Run
from extcli.execution.valuer import Results, as_valued
from extcli.execution.workers import awaited
from extcli.files.findings import first_few
from extcli.files.parsed_batch import ParsedBatch
from extcli.files.sources.table import BATCH_ROWS
from extcli.files.writing import ResultBatch, Template
from extcli.numerics.arrays import Array
from extcli.reports.summary import FIRST_MESSAGES, Summary
from extcli.reports.total_tables import IN_UNITS
from extcli.reports.totals import CONVERTED
from extcli.schema.fields import Kind
from extcli.schema.inputs import MARKET, TRADE_FIELDS, TRADES
from extcli.schema.reasons import ERROR, Reason
from extcli.schema.results import MARKET_RECORD, STATUS, USED

_MOST_THREADS = 8
"""Each holds a batch in memory, and the reader cannot feed more."""
_FEW_ROWS = 100
"""A first batch this short is most likely the only one, and would cost more to hand to a thread than to work on."""


def _done(result: Any) -> Future[Any]:
    future = Future[Any]()
    future.set_result(result)
    return future


class BookRun(Run):
    def __init__(self, verb: type[Command], trades: Any, options: Options, listeners: Listeners) -> None:
        super().__init__(options, listeners)
        self._verb, self._trades = verb, trades

    def _open(self) -> None:
        options, files = self.options, BookFiles(self._read, self.options.dialect, self.log)
        self._reading = files.read_trades(self._trades, options.set, options.solve)
        market = None
        if options.market is not None:
            market = MarketData(files.read_each(options.market, MARKET), options.as_of, options.date_order)
            self.summary.defaults[MARKET.name] += market.defaults
        history = read_history(files, options.fixings, options.events, options.as_of)
        self.context = Context(market, options.as_of, options.method, options.date_order, options.solve, history)
        self._recorded = RecordedInputs(self._reading, self.context)
        exchange, self.summary.report_currency = None, options.report_currency
        if options.report_currency is not None:
            exchange = ExchangeRates(options.report_currency, market.by_key if market else {})
        inputs = {*self._reading.fields, *self._recorded.supplied}
        self.command = self._verb(
            options, inputs, self.context, exchange, files, self.summary, self.listeners.summarises
        )
        self._unmatched = files.unmatched_options()
        self.summary.unread = files.unread
        first = [declared for declared in self.command.fields() if declared.since == 1]
        later = [declared for declared in self.command.fields() if declared.since > 1]
        # What is solved for was no input.
        recorded = (
            one for one in self._recorded.fields() if family_of(one.name.removeprefix(USED))[0] != options.solve
        )
        self._recorder = (
            MarketRecorder(market, "day_count" in inputs, history is not None)
            if market and self.command.records_market
            else None
        )
        fields = (*first, *STATUS, *recorded, *later, *([MARKET_RECORD] if self._recorder else []))
        # Each format's columns go after those of the format before.
        self._fields = sorted(fields, key=lambda declared: max(declared.since, 2))
        self.shown = [declared.name for declared in self.command.fields()]
        self._input_names, self._result_names = column_names(list(self._reading.schema), self._fields)
        sources = {one.field: self._input_names.get(one.name, one.name) for one in self._reading.columns if one.is_read}
        columns = self.template.frame.columns if options.by else []
        self._by = grouping_columns(options.by, columns, {str(k): v for k, v in sources.items()})
        files.unread["trades"] = [header for header in files.unread["trades"] if header not in self._by]

    @cached_property
    def template(self) -> Template:  # type: ignore[override]
        trades, results = self._reading, pl.DataFrame(schema=schema_of(self._fields))
        kinds = {one.name: TRADE_FIELDS[one.name].kind for one in trades.columns if one.is_read and not one.in_place}
        stored = [one.with_name(self._input_names.get(name, name)) for name, one in trades.arrow_fields.items()]
        return Template(
            self._side_by_side(pl.DataFrame(schema=trades.schema), results.get_columns()),
            kinds,
            {one.name: one for one in stored},
        )

    def _side_by_side(self, inputs: pl.DataFrame, results: list[pl.Series]) -> pl.DataFrame:
        names = self._result_names
        named = [one.alias(names[one.name]) if one.name in names else one for one in results] if names else results
        return (inputs.rename(self._input_names) if self._input_names else inputs).hstack(named)

    def batches(self) -> Iterator[ParsedBatch]:
        repeats = RepeatedIds()
        for rows in self._reading.batches:
            repeats.warn(rows)
            for text in self._unmatched:
                rows.findings.warn(Reason.UNMATCHED_OPTION, np.arange(len(rows)), None, text)
            yield from rows.slices(max(BATCH_ROWS // self.command.outcomes_a_row, 1))

    def results(self, encode: Encode) -> Iterator[Any]:
        threads = min(self.options.workers, _MOST_THREADS)
        pool, pending = ThreadPoolExecutor(threads), deque[Future[tuple[Any, Summary]]]()
        self._stack.callback(pool.shutdown, wait=False, cancel_futures=True)

        def finished(at_most_left: int) -> Iterator[Any]:
            while pending and (len(pending) > at_most_left or pending[0].done()):
                encoded, summary = awaited(pending.popleft())
                self.summary.merge(summary)
                yield encoded

        for number, rows in enumerate(self.batches()):
            quotes = {MARKET_RECORD.name: self._recorder.news(rows)} if self._recorder else {}
            work = partial(self._process, rows, quotes, encode)
            is_short = number == 0 and len(rows) <= _FEW_ROWS and self.options.scheduler is None
            pending.append(_done(work()) if is_short else pool.submit(work))
            yield from finished(threads)
        yield from finished(0)
        if self.summary.due:
            self.summary.decisions = solve_due(self.summary.due, self.valuer)
        self.summary.notices += self.command.closing_notices()
        if (history := self.context.history) is not None:
            fixings, events = history.fixings, history.events
            listed = partial(first_few, most=FIRST_MESSAGES, of_the_rest="in the fixings and events")
            self.summary.notices += listed(fixings.notices + events.notices)
            self.summary.faults += listed(fixings.faults + events.faults + events.without_trades())

    def checked(self, rows: ParsedBatch) -> tuple[DatedBatch, RoutedBatch]:
        dated = DatedBatch(rows, self.context)
        checked = check(dated)
        name_remedies(dated)
        return dated, checked

    def _process(self, rows: ParsedBatch, quotes: dict[str, pl.Series], encode: Encode) -> tuple[Any, Summary]:
        dated, checked = self.checked(rows)
        summary = Summary(overrides=dated.overrides)
        for group in checked.groups:
            summary.products[group.route.product] += group.rows.size
        if self.listeners.summarises:
            summary.defaults[TRADES.name] += Origins(dated, checked.groups).defaults()
        recorded = self._recorded.of(dated, checked) | quotes
        outcome = self.command.evaluate(rows, checked, self.valuer)
        if self.listeners.summarises and self.command.values_trades:
            prices = outcome.results["price"] if outcome.sources is None else np.full(len(rows), np.nan)
            note_due(summary, dated, checked, prices, self.options.due_days, self.valuer)
        by_trade = outcome.results
        if (sources := outcome.sources) is not None:
            by_trade = Results(len(rows))
            by_trade["priced_by"] = outcome.results["priced_by"][np.searchsorted(sources, np.arange(len(rows)))]
            recorded = {name: column[sources] for name, column in recorded.items()}
            rows = replace(
                rows, cells=rows.cells[sources], lines=rows.lines[sources], originals=rows.originals.take(sources)
            )
        for group in checked.groups:
            summary.methods.update({part.route.method: part.rows.size for part in as_valued(group, by_trade)})
        frame, originals = self._assemble(rows, outcome, recorded, summary), rows.originals.renamed(self._input_names)
        own_words = {declared.name for declared in self._fields if declared.kind is Kind.CHOICE}
        return encode(ResultBatch(frame, rows.plain | own_words, originals)), summary

    def _assemble(
        self, rows: ParsedBatch, outcome: Outcome, recorded: dict[str, Any], summary: Summary
    ) -> pl.DataFrame:
        severities, described = outcome.findings.severities(len(rows)), rows.described(outcome.findings)
        summary.count_rows(severities, described["message"])
        added = result_columns(self._fields, outcome.results | outcome.texts | recorded | described, severities)
        frame = self._side_by_side(rows.cells, added)
        if self.listeners.summarises and outcome.totals:
            self._add_totals(outcome, frame, rows.text("currency"), severities != ERROR, summary)
        return frame

    def _add_totals(
        self, outcome: Outcome, frame: pl.DataFrame, currencies: pl.Series, counted: Array, summary: Summary
    ) -> None:
        unconverted = np.zeros(counted.size, bool)
        for keys, amounts in outcome.totals:
            for name in [name for name in amounts if name not in IN_UNITS and not name.startswith(CONVERTED)]:
                if outcome.rates is not None:
                    amounts.setdefault(CONVERTED + name, converted(amounts[name], outcome.rates))
                    unconverted |= np.isnan(amounts[CONVERTED + name]) & ~np.isnan(amounts[name])
            by = grouping_keys(frame, self._by, amounts)
            summary.add_amounts(by | keys | {"currency": currencies}, amounts, counted)
        if unconverted.any():
            summary.unconverted.update(
                dict(currencies.filter(unconverted & counted).fill_null("").value_counts().rows())
            )
