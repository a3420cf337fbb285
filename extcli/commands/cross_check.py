"""`price --cross-check`: a second method, and a warning where the two disagree."""

from dataclasses import replace

import numpy as np

from extcli.book.gathering import Group
from extcli.execution.valuer import Results, Valuer, report_failures
from extcli.files.findings import Findings
from extcli.numerics.arrays import Array
from extcli.schema.reasons import Reason
from extcli.valuation import pricing
from extcli.valuation.routes import METHODS, chosen_method, why_unavailable


def _allowed(results: Results) -> Array:
    """How far each price may be off without a fault."""
    multiples = np.array([method.error_multiple for method in METHODS.values()])
    return results["error_estimate"] * multiples[np.nan_to_num(results["priced_by"]).astype(int)]


def cross_check(asked: str, groups: list[Group], results: Results, valuer: Valuer, findings: Findings) -> None:
    again = []
    for group in groups:
        if (method := chosen_method(group.route, asked)) is None:
            findings.warn(
                Reason.NOT_CROSS_CHECKED,
                group.rows,
                None,
                f"not cross-checked by {asked}: {why_unavailable(group.route)[1]}",
            )
        else:
            again.append(replace(group, route=replace(group.route, method=method)))
    second = valuer.run(pricing.price, again, results.count)
    difference = second["price"] - results["price"]
    allowed = _allowed(results) + _allowed(second)
    for group in again:
        failures = Findings()
        report_failures(group, second, ("price", "error_estimate"), failures)
        for failure in failures.items:
            # The first price stands, so what would be an error of its own is a warning here.
            texts = [failure.text] * failure.rows.size if isinstance(failure.text, str) else failure.text
            findings.warn(failure.reason, failure.rows, None, [f"in the cross-check, {text}" for text in texts])
        apart = group.rows[(np.abs(difference) > allowed)[group.rows]]
        reasons = [
            f"the cross-check by {asked} differs by {gap:.3g}, beyond the error estimates" for gap in difference[apart]
        ]
        findings.warn(Reason.CROSS_CHECK_DISAGREES, apart, None, reasons)
    results.update(
        cross_check_price=second["price"],
        cross_check_difference=difference,
        cross_check_error_estimate=second["error_estimate"],
        cross_checked_by=second["priced_by"],
    )
