"""`validate`: the checks alone."""

from extcli.desk.trades.gathering import RoutedBatch
from extcli.execution.command import Command, Outcome
from extcli.execution.valuer import Results, Valuer
from extcli.files.parsed_batch import ParsedBatch
from extcli.schema.fields import Field


class Validate(Command):
    values_trades = False

    def __post_init__(self) -> None:
        self._scenarios = None if self.options.scenarios is None else self.read_scenarios()
        if self._scenarios is not None:
            self.summary.notices += [text for _, text in self._scenarios.caveats.values()]

    def fields(self) -> tuple[Field, ...]:
        return ()

    def evaluate(self, rows: ParsedBatch, checked: RoutedBatch, valuer: Valuer) -> Outcome:
        if self._scenarios is not None:
            self._scenarios.refuse_if_named({*rows.keys("underlying"), *rows.keys("underlying2")})
        return Outcome(Results(len(rows)), rows.findings)
