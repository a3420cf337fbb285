"""A swap's deliveries, as the terms of `contracts.deliveries`."""

from collections.abc import Iterator

import numpy as np

from extcli.contracts.deliveries import (
    FIXING_TIMES,
    FUTURES,
    KNOWN_CASH,
    LISTED,
    PAYMENT_TIMES,
    PRICE_UNITS,
    STRIKE_UNITS,
    after_periods,
    by_periods,
    unpaid,
)
from extcli.conventions.calendars import as_dates
from extcli.conventions.periods import column_of
from extcli.desk.trades.dated_batch import DatedBatch
from extcli.desk.trades.schedules.by_days import DatedDeliveries, DeliveryDays
from extcli.desk.trades.schedules.by_years import DeliveryTimes
from extcli.desk.trades.schedules.frequencies import frequencies_of
from extcli.desk.trades.schedules.listed_futures import TENOR, Listed
from extcli.numerics.arrays import Array, Terms
from extcli.schema.reasons import Reason
from extcli.valuation.routes import Route


def _sizes(dated: DatedBatch, rows: Array, period: int) -> Array | float:
    return dated.with_default("leverage")[rows] if period else 1.0


def _known_part(dated: DatedBatch, rows: Array, table: DeliveryDays, is_due: Array) -> tuple[Array, Array]:
    """For each delivery: the last day that is fixed, and the sum of the fixings so far. Today's may be there."""
    through, sums = table.opens.copy(), np.zeros(is_due.shape)
    places, among = wanted = np.nonzero(is_due & (table.opens < dated.today))
    if places.size:
        owners, days = table.fixing_days(wanted, dated.today)
        fixings = dated.fixed.at(rows[among[owners]], days)
        is_past = (days < dated.today) | ~np.isnan(fixings)
        owners, days, fixings = owners[is_past], days[is_past], fixings[is_past]
        if (missing := np.isnan(fixings)).any():
            # The row has an error, or is only being explained.
            fixings[missing] = dated.todays_prices()[rows[among[owners[missing]]]]
        np.maximum.at(through, (places[owners], among[owners]), days)
        sums[wanted] = np.bincount(owners, fixings, places.size)
        counts = np.bincount(owners, minlength=places.size)
        dated.fixed.note(
            *(part[counts > 0] for part in (rows[among], through[wanted], sums[wanted] / np.maximum(counts, 1)))
        )
    return through, sums


def _dated_fixings(dated: DatedBatch, deliveries: DatedDeliveries, period: int, listed: Listed | None) -> Terms:
    """What is not yet fixed of a delivery is split by day, or by the futures contract that its days read."""
    rows, table = deliveries.rows, deliveries.of_period(period, dated.today)
    is_due, calendar = table.exists & (table.paid > dated.today), table.calendar
    each = is_due * table.units * _sizes(dated, rows, period) / calendar.count(table.opens, table.closes)
    through, sums = _known_part(dated, rows, table, is_due)
    paid = dated.years_to(as_dates(table.paid), rows)

    def part(after: Array, last: Array, cash: Array | None, contracts: Array) -> Terms:
        units = each * calendar.count(after, last)
        times = dated.years_to(as_dates(last), rows)
        fixings = {
            FIXING_TIMES: times,
            PAYMENT_TIMES: np.where(units != 0, paid, -np.inf),
            PRICE_UNITS: units * (cash is None),
            STRIKE_UNITS: units,
            KNOWN_CASH: 0 * units if cash is None else cash,
        }
        if dated.context.lists_schedules:
            mean = np.nan * units if cash is None else cash / units
            fixings |= dict(
                zip(
                    LISTED,
                    (period + 0 * last, calendar.after(after, 1), calendar.after(last, 0), table.paid, units, mean),
                    strict=True,
                )
            )
        return fixings if listed is None else fixings | {FUTURES: contracts * (units != 0)}

    parts = [part(table.opens, through, each * sums, 0 * through)] if np.any(through > table.opens) else []
    while not parts or np.any(is_due & (through < table.closes)):
        last = contracts = calendar.after(through, 1)
        if listed is not None:
            contracts = listed.nearest(tenors := (last - dated.today) / 365)
            listed.note_reading(tenors, is_due & (through < table.closes))
            ends = np.floor(dated.today + 365 * listed.read(TENOR, contracts) + 1e-6)
            last = np.where(contracts < listed.counts, ends, table.closes).astype(int)
        last = np.where(last < table.closes, last, table.closes)
        parts.append(part(through, last, None, contracts))
        through = last
    return unpaid([{name: np.stack([one[name] for one in parts], axis=1).reshape(-1, rows.size) for name in parts[0]}])


def _undated_fixings(dated: DatedBatch, rows: Array, period: int, times: Array, listed: Listed | None) -> Terms:
    units = np.isfinite(times) * _sizes(dated, rows, period)
    fixings = {
        FIXING_TIMES: times,
        PAYMENT_TIMES: times,
        PRICE_UNITS: units,
        STRIKE_UNITS: units,
        KNOWN_CASH: 0 * units,
    }
    if dated.context.lists_schedules:
        fixings |= dict.fromkeys(LISTED, np.nan * units) | {"period": period + 0 * units, "delivered_units": units}
    if listed is not None:
        fixings[FUTURES] = listed.nearest(times)
        listed.note_reading(times, np.isfinite(times))
    return {name: part[::-1] for name, part in fixings.items()}


def _finished(dated: DatedBatch, route: Route, rows: Array, periods: list[Terms], listed: Listed | None) -> Terms:
    """With what the periods that are past still owe, and what cannot be priced reported."""
    terms, findings = by_periods(periods), dated.rows.findings
    has_deliveries = np.asarray((terms[PAYMENT_TIMES] > 0).any(axis=1))
    strikes = [dated.cells(column_of("strike", period))[rows] for period in range(route.used)]
    for period, strike in enumerate(strikes):
        unknown = rows[has_deliveries[period] & np.isnan(strike)]
        findings.error(Reason.MISSING_VALUE, unknown, column_of("strike", period), "that period has deliveries to pay")
    empty = ~has_deliveries[route.used + 1 :].all(axis=0) & dated.has("delivery_dates")[rows]
    findings.error(Reason.INCONSISTENT_TERMS, rows[empty], "delivery_dates", "an extension has none of these dates")
    if listed is not None:
        listed.warn_of_gaps(contracts := terms[FUTURES].reshape(-1, rows.size))
        terms[FUTURES] = listed.checked(contracts).reshape(terms[FUTURES].shape)
    return after_periods(terms, strikes)


def strips(dated: DatedBatch, route: Route, rows: Array) -> Iterator[tuple[Array, Terms]]:
    """The trades in parts, each as its places among the `rows`, and its terms."""
    periods = range(0 if route.scheduled else route.used, route.periods)
    by_days = dated.is_dated[rows] if route.scheduled else np.zeros(rows.size, bool)
    if (places := np.flatnonzero(~by_days)).size:
        deliveries = DeliveryTimes(dated, rows[places], periods)
        for among in deliveries.parts():
            some, times = rows[places[among]], deliveries.times(among)
            if not route.scheduled:
                yield places[among], {FIXING_TIMES: times}
                continue
            listed = Listed(dated, some) if route.futures else None
            fixings = [_undated_fixings(dated, some, period, times[period], listed) for period in periods]
            yield places[among], _finished(dated, route, some, fixings, listed)
    if (places := np.flatnonzero(by_days)).size:
        lives = dated.tenors(periods[-1])[rows[places]]
        frequencies = frequencies_of(
            dated, rows[places], dated.last_tenors[rows[places]] if not route.runs_off else None
        )
        for among, alike in DatedDeliveries.alike(dated, rows[places], frequencies, 365 * lives):
            listed = Listed(dated, alike.rows) if route.futures else None
            fixings = [_dated_fixings(dated, alike, period, listed) for period in periods]
            yield places[among], _finished(dated, route, alike.rows, fixings, listed)
