"""Whether a trade's `lifecycle` fits its dates."""

import numpy as np

from extcli.conventions.periods import column_of
from extcli.desk.trades.lifecycle import BY_RULE
from extcli.desk.trades.routing import DatedBatch
from extcli.numerics.arrays import Array, Terms
from extcli.schema.reasons import Reason
from extcli.valuation.routes import Route


def check_lifecycle(dated: DatedBatch, route: Route, rows: Array, terms: Terms) -> None:
    findings = dated.rows.findings

    def report(period: int, wrong: Array, text: str, reason: Reason = Reason.LIFECYCLE_MISMATCH) -> None:
        if not wrong.any():
            return
        expiry = column_of("expiry", period)
        by_date = ~np.isnan(dated.cells(expiry)[rows[wrong]])
        findings.error(reason, rows[wrong][by_date], expiry, text)
        findings.error(reason, rows[wrong][~by_date], column_of("t", period), text)

    choices = "exercised or expired"
    if route.decision_ahead:
        choices = f"extended{f' with extensions_used {route.used + 1}' if route.used else ''}, {choices}"
    if route.product == "flexible" and route.decision_ahead:
        choices += " (when extended, with the new maturity in t2 or expiry2)"
    if route.decision_ahead and (route.triggered or route.product in BY_RULE):
        choices += ", or give that day's spot as fixing"
    report(route.used, terms[column_of("t", route.used)] < 0, f"that is past, so set lifecycle to {choices}")
    if route.used:
        early = dated.cells(column_of("t", route.used - 1))[rows] > 0
        report(route.used - 1, early, "that is still ahead, but lifecycle says that the trade was extended then")
    for period in range(route.used + 1, route.periods):
        earlier, later = column_of("t", period - 1), column_of("t", period)
        report(
            period, terms[later] <= terms[earlier], f"expected {later} to be after {earlier}", Reason.INCONSISTENT_TERMS
        )
