"""`validate`: the checks alone."""

from collections.abc import Iterator

from extcli.book.gathering import RoutedBatch
from extcli.execution.command import Command, Outcome
from extcli.execution.valuer import Results, Valuer
from extcli.files.spelling.interpreter import ParsedBatch
from extcli.schema.fields import Field


class Validate(Command):
    values_trades = False

    def fields(self) -> tuple[Field, ...]:
        return ()

    def evaluate(self, rows: ParsedBatch, checked: RoutedBatch, valuer: Valuer) -> Iterator[Outcome]:
        yield Outcome(Results(len(rows)), rows.findings)
