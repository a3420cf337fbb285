"""`validate`: the checks alone."""

from collections.abc import Callable
from typing import Any

from extcli.desk.market_data.market_file import MarketData
from extcli.desk.scenarios.scenario_file import ScenarioFile, read_scenarios
from extcli.desk.trades.gathering import RoutedBatch
from extcli.execution.command import Command, Outcome
from extcli.execution.valuer import Results, Valuer
from extcli.files.parsed_batch import ParsedBatch
from extcli.files.reading import Reading
from extcli.reports.summary import Summary
from extcli.schema.fields import Field, FileKind
from extcli.schema.inputs import SCENARIOS


class Validate(Command):
    values_trades = False
    _scenarios: ScenarioFile | None = None

    def open(self, read: Callable[[Any, FileKind], Reading], market: MarketData | None, summary: Summary) -> None:
        if self.options.scenarios is not None:
            self._scenarios = read_scenarios(
                read(self.options.scenarios, SCENARIOS), market, self.options.as_of, self.options.date_order
            )
            summary.defaults[SCENARIOS.name] += self._scenarios.defaults
            summary.notices += [text for _, text in self._scenarios.caveats.values()]

    def fields(self) -> tuple[Field, ...]:
        return ()

    def evaluate(self, rows: ParsedBatch, checked: RoutedBatch, valuer: Valuer) -> Outcome:
        if self._scenarios is not None:
            self._scenarios.refuse_if_named({*rows.keys("underlying"), *rows.keys("underlying2")})
        return Outcome(Results(len(rows)), rows.findings)
