"""`price --cross-check`: a second method, and a warning where the two disagree."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from extcli.execution.valuer import Results, Valuer, report_failures
from extcli.files.findings import Findings
from extcli.numerics.arrays import Array
from extcli.schema.reasons import WARNING, Reason
from extcli.valuation import pricing
from extcli.valuation.routes import METHOD_CODES, METHODS, available_methods, chosen_method, fastest
from extcli.valuation.trades import Trades
from extcli.valuation.unavailable import why_unavailable


def _allowed(results: Results) -> Array:
    """How far each price may be off without a fault."""
    multiples = np.array([method.error_multiple for method in METHODS.values()])
    return results["error_estimate"] * multiples[np.nan_to_num(results["priced_by"]).astype(int)]


def _by_other_methods(group: Trades, used: str, count: int, findings: Findings) -> Iterator[Trades]:
    """Each row by the most accurate method but `used` that takes it, and simulation last. The route's own method, if
    it is not the one used, has fallen short on these rows, and comes after even that."""
    first = group.route.method
    others = (method for method in available_methods(group.route) if method != used)
    for method in sorted(others, key=lambda method: (method == first, METHODS[method].tolerance or np.inf)):
        route, passed = replace(group.route, method=method), np.zeros(count, bool)
        passed[group.rows] = pricing.declined(replace(group, route=route))
        if not passed[group.rows].all():
            yield replace(group.without(passed), route=route)
        if not passed.any():
            return
        group = group.without(~passed)
    text = f"not cross-checked: {used} priced this trade, and no other method can"
    findings.warn(Reason.NOT_CROSS_CHECKED, group.rows, None, text)


def _second_groups(asked: str, group: Trades, priced_by: Array, findings: Findings) -> Iterator[Trades]:
    """The group's rows by the method that checks them, which is never the one that priced them."""
    # A second method that fell back could end at the first.
    route = replace(group.route, automatic=False)
    if (wanted := chosen_method(route, asked)) is None:
        text = f"not cross-checked by {asked}: {why_unavailable(route)[1]}"
        findings.warn(Reason.NOT_CROSS_CHECKED, group.rows, None, text)
        return
    same = priced_by == METHOD_CODES[wanted]
    if not same[group.rows].all():
        yield replace(group.without(same), route=replace(route, method=wanted))
    if same[group.rows].any():
        yield from _by_other_methods(replace(group.without(~same), route=route), wanted, same.size, findings)


def cross_check(asked: str, groups: list[Trades], results: Results, valuer: Valuer, findings: Findings) -> None:
    again = [part for group in groups for part in _second_groups(asked, group, results["priced_by"], findings)]
    second = valuer.run(pricing.price, again, results.count)
    difference = second["price"] - results["price"]
    allowed = _allowed(results) + _allowed(second)
    for group in again:
        failures = Findings()
        report_failures(group, second, ("price", "error_estimate"), failures)
        for failure in failures.items:
            # The first price stands, so what would be an error of its own is a warning here.
            findings.add(
                replace(failure.among(np.arange(failure.rows.size), "in the cross-check, {}"), severity=WARNING)
            )
        apart = group.rows[(np.abs(difference) > allowed)[group.rows]]
        on_smile = group.market.smiles and fastest(group.route).solver.reads_smile and group.route.decision_ahead
        cause = "; only the closed form takes in the smile's slope" if on_smile else ""
        reasons = [
            f"the cross-check by {group.route.method} differs by {gap:.3g}, beyond the error estimates{cause}"
            for gap in difference[apart]
        ]
        findings.warn(Reason.CROSS_CHECK_DISAGREES, apart, None, reasons)
    results.update(
        cross_check_price=second["price"],
        cross_check_difference=difference,
        cross_check_error_estimate=second["error_estimate"],
        cross_checked_by=second["priced_by"],
    )
