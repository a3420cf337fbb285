"""Gathering each route's terms from the trade, the market and the defaults, and refusing those that make no sense."""

from dataclasses import dataclass
from functools import cache
from itertools import pairwise

import numpy as np

from extcli.book.fields import TRADE_FIELDS, Kind
from extcli.book.findings import ERROR, WARNING, Findings
from extcli.book.market import CURVES
from extcli.book.ranges import check_range
from extcli.book.routing import Booking
from extcli.book.unused_cells import check_unused
from extcli.engines.terms import column_of, family_of
from extcli.numerics.arrays import Array, Terms, take
from extcli.valuation.routes import MODELS, PRODUCTS, Route


@dataclass(frozen=True)
class Group:
    """Trades on one route, with every term that it needs."""

    route: Route
    rows: Array
    terms: Terms

    def without(self, excluded: Array) -> "Group":
        """`excluded` is a mask over the whole batch."""
        kept = np.flatnonzero(~excluded[self.rows])
        return self if kept.size == self.rows.size else Group(self.route, self.rows[kept], take(self.terms, kept))


@cache
def columns_used(route: Route) -> tuple[str, ...]:
    """Times come first, since curves are read at them. Periods that are past need nothing."""
    product, model, ahead = PRODUCTS[route.product], MODELS[route.model], range(route.used, route.periods)
    strikes = [period for period in ahead if period in product.strikes] or product.strikes[-1:]
    curves = CURVES if model.vol_curve else ("rate", "dividend")
    return (
        *(column_of("t", period) for period in ahead),
        "spot",
        *(column_of("strike", period) for period in strikes),
        *(column_of("fee", period) for period in ahead[:-1] if product.has_fee),
        *(column_of(family, period) for family in curves for period in ahead),
        *(column for column in model.needs if column not in curves),
        *product.columns,
    )


def _chain(column: str) -> list[str]:
    """A column, the one that it follows when empty, and so on."""
    follows = TRADE_FIELDS[column].follows
    return [column] if follows is None else [column, *_chain(follows)]


def _first_filled(*sources: Array | None) -> Array | None:
    values = None
    for source in sources:
        if source is not None:
            values = source if values is None else np.where(np.isnan(values), source, values)
            if not np.isnan(values).any():
                break
    return values


def _gather(booking: Booking, route: Route, rows: Array) -> Terms:
    everyone, terms = rows.size == len(booking.rows), dict[str, Array]()

    def own(column: str) -> Array | None:
        """The trade's cell, or the nearest one that it follows."""
        filled = (booking.values[name] for name in _chain(column) if name in booking.values)
        return _first_filled(*(cells if everyone else cells[rows] for cells in filled))

    def quoted(column: str) -> Array | None:
        family, period = family_of(column)
        if family.startswith("asset2_"):
            second = booking.from_market(family.removeprefix("asset2_"), rows, terms["t2"], "underlying2")
            return _first_filled(second, booking.from_market(column, rows))
        if period is None or family not in CURVES or (family == "vol" and not MODELS[route.model].vol_curve):
            return booking.from_market(column, rows)
        by_date = (booking.from_market(column_of(family, earlier), rows) for earlier in range(period, 0, -1))
        return _first_filled(*by_date, booking.from_market(family, rows, terms[column_of("t", period)]))

    for column in columns_used(route):
        given, market = own(column), quoted(column)
        if column in booking.values and market is not None:
            booking.overrides += int(np.count_nonzero(~np.isnan(booking.values[column][rows]) & ~np.isnan(market)))
        declared = TRADE_FIELDS[_chain(column)[-1]]
        default = PRODUCTS[route.product].defaults.get(column, declared.default)
        fallback = np.broadcast_to(np.nan if default is None else declared.encode(default), rows.shape)
        values = _first_filled(given, market, fallback)
        assert values is not None
        terms[column] = values
    return terms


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


@dataclass(frozen=True)
class Checked:
    groups: list[Group]
    ended: Array
    quantities: Array

    def without_errors(self, findings: Findings) -> "Checked":
        failed = findings.severities(self.quantities.size) == ERROR
        sound = [kept for group in self.groups if (kept := group.without(failed)).rows.size]
        return Checked(sound, self.ended[~failed[self.ended]], self.quantities)


def gather_groups(booking: Booking) -> Checked:
    """Every route's terms, unchecked."""
    routed, ended = booking.routes()
    return Checked(
        [Group(route, rows, _gather(booking, route, rows)) for route, rows in routed],
        ended,
        booking.with_default("quantity"),
    )


def check(booking: Booking) -> Checked:
    """The trades that can be valued. The findings on the rest are in the batch."""
    rows, market, gathered = booking.rows, booking.context.market, gather_groups(booking)
    check_range(TRADE_FIELDS["quantity"], gathered.quantities, np.arange(len(rows)), rows.findings)
    groups = []
    for group in gathered.groups:
        if market is not None:
            for key in ("underlying", "underlying2") if "asset2_spot" in group.terms else ("underlying",):
                market.report(rows, key, booking.underlyings[key], group.rows)
        # Without its market data or its dates, everything else about a trade would be reported missing too.
        blocked = np.zeros(len(rows), bool)
        for finding in rows.findings.items:
            blocked[finding.rows] |= str(finding.column).startswith(("underlying", "expiry"))
        groups.append(group := group.without(blocked))
        _check_lifecycle(booking, group.route, group.rows, group.terms)
        late = np.zeros(len(rows), bool)
        late[group.rows] = group.terms[column_of("t", group.route.used)] < 0
        verify(group.without(late), rows.findings)
        check_unused(rows, group.route, group.rows, group.terms)
    return Checked(groups, gathered.ended, gathered.quantities).without_errors(rows.findings)
