"""`price --scenarios`: every trade again under each set of shifts."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import polars as pl

from extcli.commands.price import price_batch
from extcli.desk.market_data.exchange_rates import ExchangeRates, converted
from extcli.desk.scenarios.scenario_markets import Pairs, ShiftedBatch
from extcli.desk.trades.gathering import RoutedBatch, in_pieces
from extcli.execution.caveats import warn_of_what_is_left_out
from extcli.execution.command import Command, Outcome
from extcli.execution.valuer import Results, Valuer
from extcli.files.findings import Findings
from extcli.files.parsed_batch import ParsedBatch
from extcli.numerics.arrays import Array, take
from extcli.reports.totals import CONVERTED
from extcli.risk.vol_level import LEVEL_MOVE, solve_level
from extcli.schema import results as result_fields
from extcli.schema.fields import Field
from extcli.schema.reasons import Reason
from extcli.valuation.trades import Trades

_KEPT = ("value", "error_estimate", "priced_by")


class Scenarios(Command):
    def __post_init__(self) -> None:
        self._file = self.read_scenarios()
        self._names = pl.Series("scenario", self._file.names)
        self.outcomes_a_row = len(self._names)

    def fields(self) -> tuple[Field, ...]:
        return result_fields.SCENARIO + (result_fields.REPORT_SCENARIO if self.exchange else ())

    def closing_notices(self) -> list[str]:
        self.summary.notes += self._file.notes()
        return self._file.notices()

    def evaluate(self, rows: ParsedBatch, checked: RoutedBatch, valuer: Valuer) -> Outcome:
        self._file.meet({key for column in ("underlying", "underlying2") for key in rows.keys(column).unique()})
        base, rates = price_batch(checked, valuer, rows.findings), self.report_rates(rows, checked)
        warn_of_what_is_left_out(checked.groups, base, valuer, rows.findings)
        count = self.outcomes_a_row
        sources, scenarios = np.divmod(np.arange(len(rows) * count), count)
        findings = rows.findings.for_copies(sources)
        for scenario, (reason, text) in self._file.caveats.items():
            findings.warn(reason, np.arange(scenario, sources.size, count), None, text)
        # What a scenario does not move keeps its price.
        results = Results(sources.size)
        results |= {name: base[name][sources] for name in _KEPT}
        self._revalue(rows, checked.without_errors(rows.findings), valuer, results, findings)

        before, after = np.where(np.isnan(results["value"]), np.nan, base["value"][sources]), results["value"]
        amounts = {"base_value": before, "scenario_value": after, "difference": after - before}
        if self.exchange is not None and rates is not None:
            before = converted(before, rates[sources])
            after = converted(after, self._moved_rates(self.exchange, rows, findings))
            results["report_value"] = after
            reported = {"base_value": before, "scenario_value": after, "difference": after - before}
            amounts |= {CONVERTED + name: amount for name, amount in reported.items()}
            rates = rates[sources]
        results |= amounts
        label = {"scenario": self._names.gather(scenarios)}
        return Outcome(results, findings, label, [(label, amounts)], rates, sources)

    def _revalue(
        self, rows: ParsedBatch, checked: RoutedBatch, valuer: Valuer, results: Results, findings: Findings
    ) -> None:
        def solve(trades: Trades) -> Array:
            return valuer.run(solve_level, [replace(trades, rows=np.arange(len(trades)))], len(trades))[LEVEL_MOVE]

        count = self.outcomes_a_row
        batch, units = ShiftedBatch(self._file, self.dated(rows), solve), checked.units.repeat(count)

        def shifted(pieces: list[tuple[int, Array]], cash: Array) -> Iterator[Trades]:
            for index, pairs in pieces:
                group, (trades, scenarios) = checked.groups[index], np.divmod(pairs, count)
                copies = take(group, trades)
                moved = Pairs(batch, copies, scenarios, copies.rows * count + scenarios, findings).shifted()
                cash[moved.group.rows] = moved.cash
                yield moved.group

        for pieces in in_pieces([(group, group.rows.size * count) for group in checked.groups]):
            groups = list(shifted(pieces, cash := np.zeros(units.size)))
            again = price_batch(
                RoutedBatch(groups, checked.ended[:0], units).without_errors(findings), valuer, findings
            )
            again["value"] += cash * units
            for group in groups:
                for name in _KEPT:
                    results[name][group.rows] = again[name][group.rows]

    def _moved_rates(self, exchange: ExchangeRates, rows: ParsedBatch, findings: Findings) -> Array:
        """Each pair's rate into the report currency."""
        rates, broken = np.empty((len(rows), self.outcomes_a_row)), np.zeros((len(rows), self.outcomes_a_row), bool)
        for conversion, among in exchange.by_currency(rows.text("currency")):
            rates[among] = conversion.rate(self._file.exchange_spots)
            broken[among] = np.isnan(rates[among]) & np.isfinite(conversion.scale)
        text = "the scenario takes an exchange rate to 0 or below"
        findings.warn(Reason.MISSING_RATE, np.flatnonzero(broken), None, text)
        return rates.ravel()
