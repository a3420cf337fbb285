"""`implied`: the input at which each trade is worth its premium."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from extcli.conventions.periods import columns_of
from extcli.desk.trades.gathering import RoutedBatch
from extcli.engines.method import Need
from extcli.execution.caveats import warn_of_what_is_left_out
from extcli.execution.command import Command, Outcome
from extcli.execution.valuer import Results, Valuer
from extcli.files.findings import Findings
from extcli.files.parsed_batch import ParsedBatch
from extcli.files.ranges import check_range
from extcli.market.volatility import VolCurve
from extcli.models.hull_white import RATE_CORR
from extcli.numerics.arrays import Array, equal_rows, take
from extcli.schema import results as result_fields
from extcli.schema.fields import Field
from extcli.schema.inputs import IN_UNDERLYING, TRADE_FIELDS
from extcli.schema.reasons import ERROR, Reason
from extcli.valuation import implied
from extcli.valuation.routes import Route, available_methods, fastest
from extcli.valuation.trades import Trades, restricted
from extcli.valuation.unknowns import TIED, UNKNOWNS, unknown_columns, with_unknown


def _rerouted(group: Trades, route: Route) -> Trades:
    """By the same method, if it was asked for and still applies."""
    return replace(
        group, route=route if route.method in available_methods(route) and not route.automatic else fastest(route)
    )


def _under_black_scholes(group: Trades) -> Trades:
    route, flat = (
        replace(group.route, model="bs", frozen_boundary=False),
        VolCurve(group.dates, np.ones(group.dates.shape)),
    )
    given = {RATE_CORR.name: np.zeros(len(group))} | group.market.parameters
    parameters = {name: column for name, column in given.items() if name in route.market_columns}
    return _rerouted(
        group.on(replace(group.market, vol=flat, local_vol=None, contract_vol=None, parameters=parameters)), route
    )


def _report_solutions(unknown: str, solved: Array, results: Results, findings: Findings) -> None:
    solution, least, greatest = (
        results[name] for name in (implied.SOLUTION, implied.LEAST_PRICE, implied.GREATEST_PRICE)
    )
    lacking = solved[np.isnan(solution[solved]) & np.isfinite(least[solved])]
    texts = [
        f"no {unknown} gives that price; "
        + (
            f"it is {low:.8g} whatever the {unknown}"
            if low == high
            else f"prices from {low:.8g} to {high:.8g} can be reached"
        )
        + (", but not all between them" if low < premium < high else "")
        + ". A note's is for 1 of its face, with accrued interest" * (unknown in ("spread", "coupon") and premium > 10)
        for low, high, premium in zip(
            least[lacking] + 0.0, greatest[lacking] + 0.0, results["premium"][lacking], strict=True
        )
    ]
    findings.error(Reason.NO_SOLUTION, lacking, "premium", texts, results["premium"][lacking])
    several = np.flatnonzero(np.isfinite(results[implied.OTHER_SOLUTION]))
    texts = [
        f"a {unknown} of {other:.10g} gives the same price; the lower is shown"
        for other in results[implied.OTHER_SOLUTION][several]
    ]
    findings.warn(Reason.SEVERAL_SOLUTIONS, several, None, texts)
    text = f"the price hardly moves with {unknown} here, so other values give the premium too"
    findings.warn(Reason.SEVERAL_SOLUTIONS, np.flatnonzero(results[implied.UNDETERMINED] > 0), None, text)


class Implied(Command):
    @property
    def unknown(self) -> str:
        return str(self.options.solve)

    def fields(self) -> tuple[Field, ...]:
        return result_fields.implied(self.unknown)

    def _solvable(self, group: Trades, findings: Findings) -> Iterator[Trades]:
        """On routes that hold for every value of the unknown."""
        route, unknown = group.route, self.unknown
        if unknown == "vol" and not (unknown_columns(route, unknown) or route.is_linear or route.declared.on_rates):
            text = f"{route.model} has no vol to solve for, so this is the volatility under bs"
            findings.warn(Reason.UNUSED_CELL, group.rows, None, text)
            yield _under_black_scholes(group)
        elif not unknown_columns(route, unknown):
            text = f"this {route.product} has no {unknown}{' ahead' if route.used else ''} to solve for"
            if route.declared.on_rates:
                text += f"; it has {', '.join(name for name in UNKNOWNS if unknown_columns(route, name))}"
            findings.error(Reason.NO_SOLUTION, group.rows, None, text)
        elif unknown == "fee" and (variant := route.declared.variant) is not None:
            charged = group.terms | dict.fromkeys(unknown_columns(route, unknown), np.ones(len(group)))
            applies = variant.applies(lambda name: charged.get(name, np.full(len(group), np.nan)))
            for rows in equal_rows(1.0 * applies):
                yield _rerouted(take(group, rows), replace(route, variant=bool(applies[rows[0]])))
        else:
            yield group

    def _with_search_terms(self, rows: ParsedBatch, group: Trades, premiums: Array) -> Trades:
        terms = group.terms | {"premium": premiums[group.rows]}
        if self.unknown == "strike" and Need.PAYMENTS in group.route.needs:
            for name in columns_of("strike", group.route.periods)[1:]:
                terms[TIED + name] = np.isnan(rows.numbers(name)[group.rows])
        return replace(group, terms=terms)

    def evaluate(self, rows: ParsedBatch, checked: RoutedBatch, valuer: Valuer) -> Outcome:
        findings, premiums = rows.findings, rows.numbers("premium").copy()
        premiums *= np.where(rows.values.get("premium_unit", 0) == IN_UNDERLYING, checked.term("spot"), 1)
        findings.error(Reason.NO_SOLUTION, checked.ended, None, "the trade has ended, so nothing is left to solve for")
        groups = [part for group in checked.groups for part in self._solvable(group, findings)]
        for group in groups:
            costs = Need.OPTION in group.route.needs or "spread" in group.route.market_columns
            if not costs and "premium" not in rows.failed_lookups:
                premiums[group.rows[np.isnan(premiums[group.rows])]] = 0
            check_range(TRADE_FIELDS["premium"], premiums[group.rows], group.rows, findings)
        failed = findings.severities(len(rows)) == ERROR
        groups = [self._with_search_terms(rows, group, premiums) for group in restricted(groups, ~failed)]

        results = valuer.run(partial(implied.implied, self.unknown), groups, len(rows))
        valuer.judge(groups, results, ("price", "error_estimate"), findings)
        solutions = results[implied.SOLUTION]
        solved = [
            with_unknown(one, self.unknown, solutions[one.rows])
            for one in restricted(groups, np.isfinite(solutions))
            if one.route.decision_ahead
        ]
        warn_of_what_is_left_out(solved, results, valuer, findings)
        results["premium"] = premiums
        _report_solutions(self.unknown, np.flatnonzero(~failed), results, findings)
        solution, error = self.fields()[:2]
        results[solution.name] = results[implied.SOLUTION]
        results[error.name] = np.where(results[implied.UNDETERMINED] > 0, np.nan, results[implied.SOLUTION_ERROR])
        return Outcome(results, findings)
