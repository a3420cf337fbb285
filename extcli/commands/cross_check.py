"""`price --cross-check`: a second method, and a warning where the two disagree."""

from dataclasses import replace

import numpy as np

from extcli.book.gathering import Group
from extcli.execution.valuer import Results, Valuer
from extcli.files.findings import Findings
from extcli.schema.reasons import Reason
from extcli.valuation import pricing
from extcli.valuation.routes import METHOD_CODES, chosen_method, why_unavailable

_STANDARD_ERRORS = 4
"""How many of them a simulation may be off before a cross-check counts as a disagreement."""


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
    simulated = METHOD_CODES["mc"]
    allowed = sum(
        one["error_estimate"] * np.where(one["priced_by"] == simulated, _STANDARD_ERRORS, 1)
        for one in (results, second)
    )
    for group in again:
        apart = group.rows[~(np.abs(difference) <= allowed)[group.rows]]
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
