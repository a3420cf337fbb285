"""`price --scenarios`: every trade again under each set of shifts."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from extcli.book.checking import verify
from extcli.book.gathering import RoutedBatch
from extcli.book.market_file import MarketData
from extcli.book.scenario_file import read_scenarios, under_scenario
from extcli.commands.price import price_batch
from extcli.execution.command import Command, Outcome
from extcli.execution.valuer import Valuer
from extcli.files.constant_columns import repeated
from extcli.files.findings import Finding, Findings
from extcli.files.parsed_batch import ParsedBatch
from extcli.files.reading import Reading
from extcli.reports.summary import Summary
from extcli.schema import results as result_fields
from extcli.schema.fields import Field, FileKind
from extcli.schema.inputs import SCENARIOS


def _as_shifted(finding: Finding, scenario: str) -> Finding:
    """The cell holds the unshifted value, so the message gives the shifted one itself."""
    values = [""] * finding.rows.size if finding.values is None else [f" at {value:.6g}" for value in finding.values]
    texts = [f"scenario {scenario} leaves {finding.column}{value}; {finding.text}" for value in values]
    return Finding(finding.reason, finding.rows, None, texts, finding.severity)


class Scenarios(Command):
    def open(self, read: Callable[[Any, FileKind], Reading], market: MarketData | None, summary: Summary) -> None:
        self._file = read_scenarios(read(self.options.scenarios, SCENARIOS), market)
        summary.defaults[SCENARIOS.name] += self._file.defaults
        self.scenarios = self._file.scenarios
        self.outcomes_a_row = len(self.scenarios)
        self._unseen = {row.underlying for scenario in self.scenarios.values() for row in scenario} - {None}
        """Underlyings that are shifted and that no trade so far is on."""

    def fields(self) -> tuple[Field, ...]:
        return result_fields.SCENARIO

    def closing_notices(self) -> list[str]:
        return [f"a scenario shifts '{name}', which no trade is on" for name in sorted(map(str, self._unseen))]

    def evaluate(self, rows: ParsedBatch, checked: RoutedBatch, valuer: Valuer) -> Iterator[Outcome]:
        underlyings = {column: rows.keys(column) for column in ("underlying", "underlying2")}
        traded = {key for keys in underlyings.values() for key in keys.unique()}
        self._unseen -= traded
        self._file.refuse_if_named(traded)
        base = price_batch(checked, valuer, rows.findings)
        for name, scenario in self.scenarios.items():
            groups = [under_scenario(group, scenario, underlyings) for group in checked.groups]
            faults = Findings()
            for group in groups:
                verify(group, faults)
            findings = Findings(rows.findings.items + [_as_shifted(fault, name) for fault in faults.items])
            for reason, text in self._file.caveats.get(name, ()):
                findings.warn(reason, np.arange(len(rows)), None, text)
            results = price_batch(replace(checked, groups=groups).without_errors(findings), valuer, findings)
            amounts = {
                "base_value": np.where(np.isnan(results["value"]), np.nan, base["value"]),
                "scenario_value": results["value"],
                "difference": results["value"] - base["value"],
            }
            results.update(amounts)
            label = {"scenario": repeated("scenario", name, len(rows))}
            yield Outcome(results, findings, label, [(label, amounts)])
