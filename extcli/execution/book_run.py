"""A trade file through a command. One thread reads and writes in order, while others check, value and encode."""

from collections import deque
from collections.abc import Iterator
from concurrent.futures import Future, ThreadPoolExecutor, wait
from typing import Any

import numpy as np
import polars as pl

from extcli.book.checking import check
from extcli.book.gathering import RoutedBatch
from extcli.book.market_file import MarketData
from extcli.book.odd_columns import OddColumns
from extcli.book.recorded_inputs import RecordedInputs
from extcli.book.repeats import RepeatedIds
from extcli.book.routing import Context, DatedBatch
from extcli.execution.command import Command, Outcome
from extcli.execution.due import note_due, solve_due
from extcli.execution.frames import column_names, result_columns, schema_of
from extcli.execution.options import Options
from extcli.execution.run import Encode, Listeners, Run
from extcli.files.reading import Presets
from extcli.files.sources.table import BATCH_ROWS
from extcli.files.spelling.interpreter import ParsedBatch
from extcli.reports.summary import Summary
from extcli.schema.fields import Kind
from extcli.schema.inputs import MARKET_FIELDS, TRADE_FIELDS
from extcli.schema.reasons import ERROR
from extcli.schema.results import REASON_CODE, STATUS

_MOST_THREADS = 8
"""Each holds a batch in memory, and the reader cannot feed more."""


class BookRun(Run):
    def __init__(self, verb: type[Command], trades: Any, options: Options, listeners: Listeners) -> None:
        super().__init__(options, listeners)
        self._verb, self._trades = verb, trades

    def _open(self) -> None:
        options = self.options
        self._presets = Presets(options.set, TRADE_FIELDS, options.dialect) if options.set else None
        market = None if options.market is None else MarketData(self._read(options.market, "market", MARKET_FIELDS))
        self.context = Context(market, options.as_of, options.method)
        self._reading = self._read(self._trades, "trades", TRADE_FIELDS)
        schema = self._presets.schema(self._reading.schema) if self._presets else self._reading.schema
        self._recorded = RecordedInputs(list(schema), self.context)
        inputs = {*schema, *self._recorded.supplied}
        self._odd = OddColumns(list(schema), self._unsupplied(inputs))
        self.summary.notices += self._odd.notices
        self.command = self._verb(options, inputs)
        self.command.open(self._read, market)
        self._fields = (*self.command.fields(), *STATUS, *self._recorded.fields(), REASON_CODE)
        self.shown = [declared.name for declared in self.command.fields()]
        self._input_names, self._result_names = column_names(list(schema), self._fields)
        results = pl.DataFrame(schema=schema_of(self._fields))
        self.template = self._side_by_side(pl.DataFrame(schema=schema), results.get_columns())

    def _side_by_side(self, inputs: pl.DataFrame, results: list[pl.Series]) -> pl.DataFrame:
        named = [column.alias(self._result_names.get(column.name, column.name)) for column in results]
        return (inputs.rename(self._input_names) if self._input_names else inputs).hstack(named)

    def _unsupplied(self, inputs: set[str]) -> dict[str, str]:
        """The near misses among the headers that no other source makes up for."""
        of_market = self.context.market.near_misses if self.context.market else {}
        misses = {ours: theirs for ours, theirs in self._reading.near_misses.items() if ours not in self.options.set}
        return misses | {ours: theirs for ours, theirs in of_market.items() if ours not in inputs}

    def batches(self) -> Iterator[ParsedBatch]:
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
        self.summary.notices += self.command.closing_notices()

    def checked(self, rows: ParsedBatch) -> tuple[DatedBatch, RoutedBatch]:
        self._odd.refuse_extra_periods(rows)
        dated = DatedBatch(rows, self.context)
        checked = check(dated)
        self._odd.warn_of_misspellings(rows)
        return dated, checked

    def _process(self, rows: ParsedBatch, encode: Encode) -> tuple[Any, Summary]:
        dated, checked = self.checked(rows)
        summary = Summary(overrides=dated.overrides)
        for group in checked.groups:
            summary.products[group.route.product] += group.rows.size
            summary.methods[group.route.method] += group.rows.size
        if self.listeners.summarises and self.command.values_trades:
            note_due(summary, dated, checked.groups, self.options.due_days)
        recorded = self._recorded.of(dated, checked)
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

    def _assemble(
        self, rows: ParsedBatch, outcome: Outcome, recorded: dict[str, Any], summary: Summary
    ) -> pl.DataFrame:
        severities, described = outcome.findings.severities(len(rows)), rows.described(outcome.findings)
        summary.count_rows(severities, described["message"])
        for keys, amounts in outcome.totals if self.listeners.summarises else ():
            summary.add_amounts(keys | {"currency": rows.text("currency")}, amounts, severities != ERROR)
        added = result_columns(self._fields, outcome.results | outcome.texts | recorded | described, severities)
        return self._side_by_side(rows.cells, added)
