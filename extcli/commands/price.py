"""`price`: each trade's price and its position's value."""

from collections.abc import Iterator

import numpy as np

from extcli.book.gathering import RoutedBatch
from extcli.commands.cross_check import cross_check
from extcli.execution.command import Command, Outcome
from extcli.execution.valuer import Results, Valuer
from extcli.files.findings import Findings
from extcli.files.parsed_batch import ParsedBatch
from extcli.schema import results as result_fields
from extcli.schema.fields import Field
from extcli.valuation import pricing


def price_batch(checked: RoutedBatch, valuer: Valuer, findings: Findings) -> Results:
    results = valuer.run(pricing.price, checked.groups, checked.units.size)
    valuer.judge(checked.groups, results, ("price", "vanilla_price", "error_estimate"), findings)
    for name in ("price", "vanilla_price", "error_estimate"):
        results[name][checked.ended] = 0
    with np.errstate(invalid="ignore"):
        results["value"] = results["price"] * checked.units + 0.0
    results["extension_value"] = results["price"] - results["vanilla_price"]
    return results


class Price(Command):
    def fields(self) -> tuple[Field, ...]:
        return result_fields.PRICE + (result_fields.CROSS_CHECK if self.options.cross_check else ())

    def evaluate(self, rows: ParsedBatch, checked: RoutedBatch, valuer: Valuer) -> Iterator[Outcome]:
        results = price_batch(checked, valuer, rows.findings)
        if self.options.cross_check:
            cross_check(self.options.cross_check, checked.groups, results, valuer, rows.findings)
        yield Outcome(results, rows.findings, totals=[({}, {"value": results["value"]})])
