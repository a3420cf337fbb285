"""`price --scenarios`: every trade again under each set of shifts."""

from collections.abc import Collection, Iterator
from dataclasses import replace

import numpy as np

from extcli.book import result_fields
from extcli.book.checking import verify
from extcli.book.constant_columns import repeated
from extcli.book.fields import Field
from extcli.book.findings import Finding, Findings
from extcli.book.gathering import Gathered
from extcli.book.scenarios import Shift
from extcli.book.spelling.interpreter import Rows
from extcli.pipeline.commands import Command, Outcome, price_batch
from extcli.pipeline.options import Options
from extcli.pipeline.valuer import Valuer


def _as_shifted(finding: Finding, scenario: str) -> Finding:
    """The cell holds the unshifted value, so the message gives the shifted one itself."""
    values = [""] * finding.rows.size if finding.values is None else [f" at {value:.6g}" for value in finding.values]
    reason = str(finding.reason).partition(". Was percent")[0]
    reasons = [f"scenario {scenario} leaves {finding.column}{value}; {reason}" for value in values]
    return Finding(finding.rows, None, reasons, finding.severity)


class Scenarios(Command):
    def __init__(self, options: Options, inputs: Collection[str], scenarios: dict[str, list[Shift]]) -> None:
        super().__init__(options, inputs)
        self.scenarios, self.outcomes_a_row = scenarios, len(scenarios)
        self._unseen = {shift.underlying for shifts in scenarios.values() for shift in shifts} - {None}
        """Underlyings that are shifted and that no trade so far is on."""

    def fields(self) -> tuple[Field, ...]:
        return result_fields.SCENARIO

    def closing_notices(self) -> list[str]:
        return [f"a scenario shifts '{name}', which no trade is on" for name in sorted(map(str, self._unseen))]

    def evaluate(self, rows: Rows, checked: Gathered, valuer: Valuer) -> Iterator[Outcome]:
        underlyings = {column: rows.keys(column) for column in ("underlying", "underlying2")}
        self._unseen.difference_update(*(keys.unique() for keys in underlyings.values()))
        base = price_batch(checked, valuer, rows.findings)
        for name, shifts in self.scenarios.items():
            groups, faults = checked.groups, Findings()
            for shift in shifts:
                groups = [shift.applied(group, underlyings) for group in groups]
            for group in groups:
                verify(group, faults)
            findings = Findings(rows.findings.items + [_as_shifted(fault, name) for fault in faults.items])
            results = price_batch(replace(checked, groups=groups).without_errors(findings), valuer, findings)
            amounts = {
                "base_value": np.where(np.isnan(results["value"]), np.nan, base["value"]),
                "scenario_value": results["value"],
                "difference": results["value"] - base["value"],
            }
            results.update(amounts)
            label = {"scenario": repeated("scenario", name, len(rows))}
            yield Outcome(results, findings, label, [(label, amounts)])
