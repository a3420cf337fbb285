"""What `price`, `greeks`, `solve-critical` and `validate` each do with a checked batch."""

from collections.abc import Collection, Iterator
from dataclasses import dataclass, field

import numpy as np
import polars as pl

from extcli.book import result_fields
from extcli.book.fields import Field
from extcli.book.findings import WARNING, Findings
from extcli.book.gathering import Gathered
from extcli.book.spelling.interpreter import Rows
from extcli.engines.terms import booked_periods
from extcli.numerics.arrays import Array
from extcli.pipeline.cross_check import cross_check
from extcli.pipeline.options import Options
from extcli.pipeline.valuer import Results, Valuer
from extcli.valuation import critical, greeks, pricing

_DECISION_TOLERANCE = 2e-3


@dataclass
class Outcome:
    """One result row for each row of a batch."""

    results: Results
    findings: Findings
    texts: dict[str, pl.Series] = field(default_factory=dict)
    totals: list[tuple[dict[str, pl.Series], dict[str, Array]]] = field(default_factory=list)
    """Amounts to add up in the summary, with the columns that they are grouped by beside the currency."""


class Command:
    outcomes_a_row = 1
    values_trades = True

    def __init__(self, options: Options, inputs: Collection[str]) -> None:
        """`inputs` are the columns that the trades or the market have."""
        self.options, self.inputs = options, inputs

    def fields(self) -> tuple[Field, ...]:
        raise NotImplementedError

    def evaluate(self, rows: Rows, checked: Gathered, valuer: Valuer) -> Iterator[Outcome]:
        raise NotImplementedError

    def closing_notices(self) -> list[str]:
        return []


class Validate(Command):
    values_trades = False

    def fields(self) -> tuple[Field, ...]:
        return ()

    def evaluate(self, rows: Rows, checked: Gathered, valuer: Valuer) -> Iterator[Outcome]:
        yield Outcome(Results(len(rows)), rows.findings)


def price_batch(checked: Gathered, valuer: Valuer, findings: Findings) -> Results:
    results = valuer.run(pricing.price, checked.groups, checked.quantities.size)
    valuer.judge(checked.groups, results, ("price", "vanilla_price", "error_estimate"), findings)
    for name in ("price", "vanilla_price", "error_estimate"):
        results[name][checked.ended] = 0
    with np.errstate(invalid="ignore"):
        results["value"] = results["price"] * checked.quantities + 0.0
    results["extension_value"] = results["price"] - results["vanilla_price"]
    return results


class Price(Command):
    def fields(self) -> tuple[Field, ...]:
        return result_fields.PRICE + (result_fields.CROSS_CHECK if self.options.cross_check else ())

    def evaluate(self, rows: Rows, checked: Gathered, valuer: Valuer) -> Iterator[Outcome]:
        results = price_batch(checked, valuer, rows.findings)
        if self.options.cross_check:
            cross_check(self.options.cross_check, checked.groups, results, valuer, rows.findings)
        yield Outcome(results, rows.findings, totals=[({}, {"value": results["value"]})])


class Greeks(Command):
    def fields(self) -> tuple[Field, ...]:
        own = (declared for column, declared in result_fields.OWN_GREEKS.items() if column in self.inputs)
        beyond_main = () if self.options.main_only else (*result_fields.SECOND_ORDER, *own)
        return result_fields.GREEKS + beyond_main + result_fields.ACCURACY

    def evaluate(self, rows: Rows, checked: Gathered, valuer: Valuer) -> Iterator[Outcome]:
        results = valuer.run(greeks.greeks, checked.groups, len(rows))
        needed = ("price", *greeks.MAIN_GREEKS, "error_estimate")
        valuer.judge(checked.groups, results, needed, rows.findings)
        for name in (*needed, "vanna", "volga"):
            results[name][checked.ended] = 0
        held = np.where(np.isfinite(checked.quantities), checked.quantities, np.nan)
        spot = checked.term("spot")
        positions = {
            "delta": held * results["delta"],
            "cash_delta": held * results["delta"] * spot,
            "gamma_per_percent": held * results["gamma"] * spot / 100,
            "vega_per_point": held * results["vega"] / 100,
            "theta_per_day": held * results["theta_per_day"],
            "rho_per_basis_point": held * results["rho_rate"] / 10_000,
            "dividend_rho_per_basis_point": held * results["rho_dividend"] / 10_000,
        }
        totals = [({"underlying": rows.text("underlying")}, positions)]
        if "d_asset2_spot" in results:
            delta = held * results["d_asset2_spot"]
            second = {
                "delta": delta,
                "cash_delta": delta * checked.term("asset2_spot"),
                "vega_per_point": held * results["d_asset2_vol"] / 100,
            }
            totals.append(({"underlying": rows.text("underlying2").fill_null("(second assets)")}, second))
        yield Outcome(results, rows.findings, totals=totals)


class SolveCritical(Command):
    def _dates(self) -> range:
        return range(max([1, *booked_periods(self.inputs)]))

    def fields(self) -> tuple[Field, ...]:
        later = (declared for date in self._dates()[1:] for declared in result_fields.later_decision(date))
        return (*result_fields.CRITICAL, *later)

    def evaluate(self, rows: Rows, checked: Gathered, valuer: Valuer) -> Iterator[Outcome]:
        results = valuer.run(critical.solve_critical, checked.groups, len(rows))
        valuer.judge(checked.groups, results, ("extension_probability",), rows.findings)
        results["extension_probability"][checked.ended] = 0
        rough = np.flatnonzero(results["decision_error"] > _DECISION_TOLERANCE)
        reasons = [
            f"the critical values or the probability may be off by {error:.1%}"
            for error in results["decision_error"][rough]
        ]
        rows.findings.add(rough, None, reasons, WARNING)
        texts = {}
        for suffix in map(critical.date_suffix, self._dates()):
            texts["regions" + suffix] = spelled_regions(results["regions" + suffix])
            crowded = np.flatnonzero(results["critical_count" + suffix] > len(critical.CRITICAL_COLUMNS))
            rows.findings.add(crowded, None, f"regions{suffix} has more critical values than the three shown", WARNING)
        yield Outcome(results, rows.findings, texts)


def spelled_regions(codes: Array) -> pl.Series:
    distinct, positions = np.unique(np.nan_to_num(codes), return_inverse=True)
    return pl.Series(
        [critical.spell_regions(int(code)) if code else None for code in distinct], dtype=pl.String
    ).gather(positions)
