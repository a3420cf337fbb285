"""Refusing the terms that make no sense."""

from dataclasses import replace
from itertools import pairwise

import numpy as np

from extcli.book.fields import TRADE_FIELDS, Kind
from extcli.book.findings import ERROR, WARNING, Findings
from extcli.book.gathering import Gathered, Group, gather_groups
from extcli.book.ranges import check_range
from extcli.book.routing import Booking
from extcli.book.unused_cells import check_unused
from extcli.engines.terms import EXPIRIES, column_of
from extcli.numerics.arrays import Array, Terms
from extcli.valuation.routes import MODELS, PRODUCTS, Route


def _check_lifecycle(booking: Booking, route: Route, rows: Array, terms: Terms) -> None:
    findings = booking.rows.findings

    def report(period: int, wrong: Array, reason: str) -> None:
        expiry = column_of("expiry", period)
        dated = ~np.isnan(booking.cells(expiry)[rows[wrong]]) if wrong.any() else wrong[wrong]
        findings.add(rows[wrong][dated], expiry, reason)
        findings.add(rows[wrong][~dated], column_of("t", period), reason)

    choices = "exercised or expired"
    if route.decision_ahead:
        choices = f"extended{f' with extensions_used {route.used + 1}' if route.used else ''}, {choices}"
    if route.product == "flexible" and route.decision_ahead:
        choices += " (when extended, with the new maturity in t2 or expiry2)"
    report(route.used, terms[column_of("t", route.used)] < 0, f"that is past, so set lifecycle to {choices}")
    if route.used:
        early = booking.cells(column_of("t", route.used - 1))[rows] > 0
        report(route.used - 1, early, "that is still ahead, but lifecycle says that the trade was extended then")
    for period in range(route.used + 1, route.periods):
        earlier, later = column_of("t", period - 1), column_of("t", period)
        report(period, terms[later] <= terms[earlier], f"expected {later} to be after {earlier}")


def verify(group: Group, findings: Findings) -> None:
    """The checks that hold for any terms, shifted ones included."""
    route, rows, terms = group.route, group.rows, group.terms
    for column, values in terms.items():
        copied = terms.get(TRADE_FIELDS[column].follows or "")
        if copied is None:
            check_range(TRADE_FIELDS[column], values, rows, findings)
        elif values is not copied:
            # A cell that only copies another is not reported beside it.
            own = (values != copied) & ~(np.isnan(values) & np.isnan(copied))
            check_range(TRADE_FIELDS[column], values[own], rows[own], findings)
    with np.errstate(all="ignore"):
        for earlier, later in pairwise(range(route.used, route.periods) if MODELS[route.model].vol_curve else ()):
            before, after = (terms[column_of("vol", i)] ** 2 * terms[column_of("t", i)] for i in (earlier, later))
            column = column_of("vol", later)
            falls = (after < before * (1 - 1e-12)) & (terms[column] < terms[column_of("vol", earlier)])
            reason = (
                f"the forward variance is negative; {column}^2 * t{later + 1} must not be below that of the date before"
            )
            findings.add(rows[falls], column, reason, values=terms[column][falls])
    for condition in PRODUCTS[route.product].conditions:
        if condition.column in terms and (condition.refuses or route.exercise == "european"):
            applies = condition.applies(terms)
            shown = terms[condition.column][applies] if TRADE_FIELDS[condition.column].kind is Kind.NUMBER else None
            findings.add(
                rows[applies], condition.column, condition.reason, ERROR if condition.refuses else WARNING, shown
            )


def check(booking: Booking) -> Gathered:
    """The trades that can be valued. The findings on the rest are in the batch."""
    rows, market, gathered = booking.rows, booking.context.market, gather_groups(booking)
    check_range(TRADE_FIELDS["quantity"], gathered.quantities, np.arange(len(rows)), rows.findings)
    if market is not None:
        for group in gathered.groups:
            for key in ("underlying", "underlying2") if "asset2_spot" in group.terms else ("underlying",):
                market.report(rows, key, booking.underlyings[key], group.rows)
    # Without its market data or its dates, everything else about a trade would be reported missing too.
    blocked = rows.findings.errors_in(("underlying", "underlying2", *EXPIRIES), len(rows))
    groups = [group.without(blocked) for group in gathered.groups]
    for group in groups:
        _check_lifecycle(booking, group.route, group.rows, group.terms)
        late = np.zeros(len(rows), bool)
        late[group.rows] = group.terms[column_of("t", group.route.used)] < 0
        verify(group.without(late), rows.findings)
        check_unused(rows, group.route, group.rows, group.terms)
    return replace(gathered, groups=groups).without_errors(rows.findings)
