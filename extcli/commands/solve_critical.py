"""`solve-critical`: where each decision changes."""

import numpy as np
import polars as pl

from extcli.conventions.periods import booked_periods
from extcli.desk.trades.gathering import RoutedBatch
from extcli.execution.command import Command, Outcome
from extcli.execution.frames import spelled_regions
from extcli.execution.valuer import Results, Valuer
from extcli.files.parsed_batch import ParsedBatch
from extcli.schema import results as result_fields
from extcli.schema.fields import Field
from extcli.schema.reasons import Reason
from extcli.valuation import critical

_DECISION_TOLERANCE = 2e-3


def _listed(results: Results, prefix: str) -> pl.Series:
    """One number for each of a trade's decisions, joined by bars."""
    cells = [pl.Series([None] * results.count, dtype=pl.String)]
    while f"{critical.CHANCE}{(at := len(cells) - 1)}" in results:
        numbers = pl.Series(results[f"{prefix}{at}"].round(6) + 0.0, nan_to_null=True).cast(pl.String).fill_null("")
        cells.append(numbers.set(pl.Series(np.isnan(results[f"{critical.CHANCE}{at}"])), None))
    return pl.select(pl.concat_str(cells, separator="|", ignore_nulls=True).replace("", None)).to_series()


class SolveCritical(Command):
    def _dates(self) -> range:
        return range(max([1, *booked_periods(self.inputs)]))

    def fields(self) -> tuple[Field, ...]:
        later = (declared for date in self._dates()[1:] for declared in result_fields.later_decision(date))
        of_rates = result_fields.RATE_DECISIONS * self.has_coupons + (result_fields.FORWARD_RATE,) * (
            "rate_vol" in self.inputs
        )
        return (*result_fields.CRITICAL, *later, *of_rates)

    def evaluate(self, rows: ParsedBatch, checked: RoutedBatch, valuer: Valuer) -> Outcome:
        results = valuer.run(critical.solve_critical, checked.groups, len(rows))
        valuer.judge(checked.groups, results, ("extension_probability", "decision_error"), rows.findings)
        results["extension_probability"][checked.ended] = 0
        rough = np.flatnonzero(results["decision_error"] > _DECISION_TOLERANCE)
        reasons = [
            f"the critical values or the probability may be off by {error:.1%}"
            for error in results["decision_error"][rough]
        ]
        rows.findings.warn(Reason.TOLERANCE_MISSED, rough, None, reasons)
        two = np.flatnonzero(results[critical.TWO_BOUNDARIES] > 0)
        text = "at these negative rates it is exercised between two boundaries, which exercise_boundary does not show"
        rows.findings.warn(Reason.CRITICAL_VALUES_OMITTED, two, None, text)
        texts = {}
        for suffix in map(critical.date_suffix, self._dates()):
            texts["regions" + suffix] = spelled_regions(results["regions" + suffix])
            crowded = np.flatnonzero(results["critical_count" + suffix] > len(critical.CRITICAL_COLUMNS))
            rows.findings.warn(
                Reason.CRITICAL_VALUES_OMITTED,
                crowded,
                None,
                f"regions{suffix} has more critical values than the three shown",
            )
        if self.has_coupons:
            texts |= {
                "critical_rates": _listed(results, critical.CRITICAL_RATE),
                "extension_probabilities": _listed(results, critical.CHANCE),
            }
        return Outcome(results, rows.findings, texts)
