"""Each trade's `lifecycle`: what its dates and its `fixing` have made of it, and whether it fits those dates."""

from collections.abc import Iterator

import numpy as np

from extcli.contracts.contract import ACTIONS, Rule
from extcli.contracts.products import PRODUCTS
from extcli.conventions.calendars import as_dates
from extcli.conventions.periods import booked_periods, column_of
from extcli.desk.trades.dated_batch import DELIVERS, DatedBatch, product_codes
from extcli.desk.trades.schedules.by_days import DatedDeliveries
from extcli.desk.trades.schedules.frequencies import frequencies_of, has_delivered
from extcli.numerics.arrays import Array, Terms, equal_rows
from extcli.schema.inputs import TRADE_FIELDS
from extcli.schema.reasons import Reason
from extcli.valuation.routes import Route

LIFECYCLES = TRADE_FIELDS["lifecycle"].choices
LIVE, EXTENDED, EXERCISED, EXPIRED, RUNNING_OFF = map(
    LIFECYCLES.index, ("live", "extended", "exercised", "expired", "running_off")
)
LIFECYCLE_AFTER = np.array([{"expire": EXPIRED, "extend": EXTENDED, "exercise": EXERCISED}[one] for one in ACTIONS])
_LINEAR = product_codes(lambda route: route.is_linear)


_MAY_RUN_OFF = product_codes(lambda route: bool(route.declared.schedule_columns))


def _next_dates(dated: DatedBatch, periods: Array) -> Array:
    """The years to each trade's decision in one of its periods, or to the last one's end."""
    values = np.full(periods.size, np.nan)
    for period in booked_periods(dated.values):
        np.copyto(values, dated.decision_times(period), where=periods == period)
    return values


def as_booked(dated: DatedBatch) -> Iterator[tuple[Route, Array]]:
    """The rows by product, each with all the periods that it has a date for, or has failed to look one up for."""
    booked, products = np.zeros(len(dated.rows)), dated.cells("product")
    for period in booked_periods(dated.values):
        for column in (column_of("t", period), column_of("expiry", period)):
            booked[dated.rows.failed_lookups.get(column, False) | ~np.isnan(dated.cells(column))] = period + 1
    known, in_variant = np.flatnonzero(np.isfinite(products)), dated.in_variant()
    for rows in (known[alike] for alike in equal_rows(np.array([products, booked, in_variant])[:, known])):
        allowed = PRODUCTS[name := TRADE_FIELDS["product"].decode(products[rows[0]])].periods
        periods = int(np.clip(booked[rows[0]], allowed[0], allowed[-1]))
        yield Route(name, "bs", periods, variant=bool(in_variant[rows[0]])), rows


@np.errstate(invalid="ignore")
def forced_lifecycle(dated: DatedBatch, periods: Array, spots: Array) -> Array:
    """What each trade becomes at these spots, at the end of a period that is not its last. NaN where someone chooses.

    Exactly at the money counts as out of it.
    """
    forced = np.full(len(dated.rows), np.nan)
    for route, rows in as_booked(dated):
        if route.specimen.rule is not Rule.BEST:
            contract = route.contract_of({name: dated.with_default(name)[rows] for name in route.term_sheet})
            at_its_date = periods[rows] == np.arange(contract.periods)[:, None]
            strikes = np.where(at_its_date, contract.strikes, 0).sum(axis=0)
            beyond, (outside, inside) = contract.sign * (spots[rows] - strikes), contract.actions_by_moneyness(0)
            known = at_its_date.any(axis=0) & np.isfinite(beyond)
            forced[rows] = np.where(known, LIFECYCLE_AFTER[np.where(beyond > 0, inside, outside)], np.nan)
    return forced


def _periods(dated: DatedBatch) -> Array:
    """How many each trade can have; NaN for one that never ends, or whose periods have no columns."""
    periods = np.full(len(dated.rows), np.nan)
    for route, rows in as_booked(dated):
        periods[rows] = np.nan if route.declared.perpetual or route.declared.on_rates else route.last_period + 1
    return periods


def _dates_passed(dated: DatedBatch, used: Array, periods: Array) -> Array:
    """Up to the first that is not past, is missing or is out of order. Those of extensions taken may be empty."""
    passed, before = np.zeros(used.size), np.full(used.size, -np.inf)
    for period in range(max(booked_periods(dated.values), default=-1) + 1):
        times = dated.decision_times(period)
        is_past = ((before < times) & (times < 0)) | (np.isnan(times) & (period < used))
        passed += (passed == period) & (period < periods) & is_past
        before = np.fmax(before, times)
    return passed


def _report_doubts(dated: DatedBatch, lifecycles: Array, used: Array, passed: Array) -> None:
    """Where the fixing is not followed, though it says something else."""
    findings, fixings = dated.rows.findings, dated.cells("fixing")
    # On a later decision date, the fixing may be that day's already.
    settled = (lifecycles == EXTENDED) & (passed == used) & (_next_dates(dated, used) > 0)
    ended = np.flatnonzero(settled & (forced_lifecycle(dated, used - 1, fixings) > EXTENDED))
    text = "by its own rule the trade ended at that spot, but it was priced as extended, as lifecycle says"
    findings.warn(Reason.LIFECYCLE_MISMATCH, ended, "fixing", text)
    if (due := (lifecycles == LIVE) & (dated.decision_times(0) == 0) & np.isfinite(fixings)).any():
        by_fixing, by_spot = (forced_lifecycle(dated, used, spots) for spots in (fixings, dated.with_default("spot")))
        text = "it decides otherwise than the spot, which today's price follows; the fixing counts from tomorrow"
        findings.warn(
            Reason.LIFECYCLE_MISMATCH, np.flatnonzero(due & (np.abs(by_fixing - by_spot) > 0)), "fixing", text
        )


def _warn_of_newer_fixings(dated: DatedBatch, ended: Array, passed: Array) -> None:
    """`ended` by their fixing. Once the next period has had a delivery or its end, the cell may be that day's."""
    has_come = _next_dates(dated, passed) == 0
    if (swaps := np.flatnonzero(ended & dated.is_product(DELIVERS))).size:
        has_come[swaps] |= has_delivered(
            dated, swaps, *(_next_dates(dated, one)[swaps] for one in (passed - 1, passed))
        )
    text = (
        "it ends the trade on its decision date, but may be a later day's; if so, set lifecycle to extended, and if "
        "not, to what happened. With --fixings, each day has its own"
    )
    dated.rows.findings.warn(Reason.LIFECYCLE_MISMATCH, np.flatnonzero(ended & has_come), "fixing", text)


def extensions_said(dated: DatedBatch) -> Array:
    said = dated.cells("extensions_used")
    return np.where(np.isnan(said), dated.cells("lifecycle") == EXTENDED, said)


def set_aside_early(dated: DatedBatch) -> None:
    """A past day's market need not have the underlying of a trade that was struck later."""
    if "trade_date" not in dated.values or not dated.underlyings:
        return
    unquoted = (dated.underlyings["underlying"] == -2) | (dated.underlyings["underlying2"] == -2)
    if (early := unquoted & (dated.values["trade_date"] > dated.today)).any():
        text = "the trade is not yet held, and the market lacks its underlying, so it was not priced"
        dated.rows.findings.warn(Reason.UNKNOWN_UNDERLYING, np.flatnonzero(early), "trade_date", text)
        dated.values["lifecycle"], dated.lapsed = (
            np.where(early, EXPIRED, dated.cells("lifecycle")),
            dated.lapsed | early,
        )


def _last_dues(dated: DatedBatch, rows: Array, period: int) -> Array:
    """The years to a period's end, or to its last payment if that is later."""
    years = dated.cells(column_of("t", period))[rows]
    swaps = np.flatnonzero((dated.is_dated & dated.flags.get("scheduled", False))[rows] & (years > -2))
    for among, alike in DatedDeliveries.alike(dated, rows[swaps], frequencies_of(dated, rows[swaps]), 0 * swaps):
        paid = dated.years_to(as_dates(alike.last_payment(period)), alike.rows)
        years[swaps[among]] = np.maximum(years[swaps[among]], paid)
    return years


def run_off(dated: DatedBatch) -> None:
    """A trade that is not extended goes on to its period's end. A swap's date is then its last payment."""
    lifecycles, is_swap = dated.cells("lifecycle"), dated.is_product(DELIVERS)
    said, shaped = (
        (lifecycles == RUNNING_OFF) & ~dated.on_rates,
        dated.flags.get("scheduled", False) | dated.flags.get("notice", False),
    )
    if not (said | shaped).any():
        return
    used, lifecycles = np.nan_to_num(dated.cells("extensions_used")), lifecycles.copy()
    decided = (_next_dates(dated, used) <= 0) & dated.is_product(_MAY_RUN_OFF)
    text = "that is for a holder or a swap whose decision is past; expected live, extended, exercised or expired"
    dated.rows.findings.error(Reason.LIFECYCLE_MISMATCH, np.flatnonzero(said & ~decided), "lifecycle", text)
    stopped = said | (shaped & ((lifecycles == EXPIRED) | (is_swap & (lifecycles == EXERCISED))))
    for period in booked_periods(dated.values):
        if (rows := np.flatnonzero(stopped & decided & (used == period))).size:
            years, time = _last_dues(dated, rows, period), column_of("t", period)
            goes_on = (years > 0) | (said & ~is_swap)[rows] & (years == 0)
            lifecycles[rows] = np.where(goes_on, RUNNING_OFF, np.where(said[rows], EXPIRED, lifecycles[rows]))
            dated.lapsed[rows] = ~goes_on & (dated.lapsed | (said & ~is_swap))[rows]
            dated.values[time] = dated.values[time].copy()
            dated.values[time][rows[goes_on]] = years[goes_on]
    dated.values["lifecycle"] = lifecycles


def follow_dates(dated: DatedBatch) -> None:
    times = (dated.decision_times(period) for period in booked_periods(dated.values))
    if "fixing" not in dated.values and not any(np.fmin.reduce(one) < 0 for one in times):
        return
    if (signed := np.flatnonzero((dated.cells("fixing") <= 0) & ~dated.is_product(_LINEAR))).size:
        dated.rows.findings.warn(Reason.OUT_OF_RANGE, signed, "fixing", "expected a number above 0, so it was not read")
        dated.values["fixing"] = dated.values["fixing"].copy()
        dated.values["fixing"][signed] = np.nan
    findings, lifecycles, said = dated.rows.findings, dated.with_default("lifecycle"), dated.cells("extensions_used")
    used, periods = extensions_said(dated), _periods(dated)
    # A lifecycle that contradicts itself is left for the routing to refuse.
    running = np.where(lifecycles == EXTENDED, (used > 0) & (used < periods), (lifecycles == LIVE) & (used == 0))
    passed = _dates_passed(dated, used, periods)

    lapsed = running & (passed == periods)
    dated.lapsed |= lapsed
    forced = forced_lifecycle(dated, passed - 1, dated.cells("fixing"))
    decided = running & ~lapsed & (passed > used) & ~np.isnan(forced)
    text = "it was taken as the spot on the latest date that is past, and the trade as extended on those before"
    findings.warn(Reason.LIFECYCLE_MISMATCH, np.flatnonzero(decided & (passed > used + 1)), "fixing", text)
    _report_doubts(dated, lifecycles, used, passed)
    _warn_of_newer_fixings(dated, decided & (forced != EXTENDED), passed)

    if (lapsed | decided).any():
        dated.values["lifecycle"] = np.select([lapsed, decided], [EXPIRED, forced], lifecycles)
        taken = [used, passed - (forced != EXTENDED)]
        dated.values["extensions_used"] = np.select([lapsed & (used > 0), decided], taken, said)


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
    if route.last_period == route.periods:
        choices += " (when extended, with the new maturity in t2 or expiry2)"
    if route.decision_ahead and route.specimen.rule is not Rule.BEST:
        choices += ", or give that day's spot as fixing"
    if dated.context.history is None:
        choices += "; or leave the book as it is, and give --fixings and --events"
    is_past = dated.decision_times(route.used)[rows] < 0 if route.notice else terms[column_of("t", route.used)] < 0
    report(
        route.used, is_past, f"{'its notice date' if route.notice else 'that'} is past, so set lifecycle to {choices}"
    )
    if route.used:
        early = dated.decision_times(route.used - 1)[rows] > 0
        report(route.used - 1, early, "that is still ahead, but lifecycle says that the trade was extended then")
    if route.notice and len(route.ahead) > 2 and not route.used:
        overlaps = rows[dated.decision_times(1)[rows] <= dated.decision_times(0)[rows]]
        findings.error(
            Reason.INCONSISTENT_TERMS, overlaps, "notice_days", "the second decision would not follow the first"
        )
    for period in range(route.used + 1, route.periods):
        earlier, later = column_of("t", period - 1), column_of("t", period)
        report(
            period, terms[later] <= terms[earlier], f"expected {later} to be after {earlier}", Reason.INCONSISTENT_TERMS
        )
