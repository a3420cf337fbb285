"""What has happened to a trade without anyone saying so: its last date has passed, or its `fixing` has decided."""

import numpy as np

from extcli.contracts.swap import EXTENDED_BY
from extcli.conventions.periods import booked_periods, column_of
from extcli.desk.trades.routing import DatedBatch
from extcli.numerics.arrays import Array
from extcli.schema.inputs import TRADE_FIELDS
from extcli.schema.reasons import Reason
from extcli.valuation.routes import PRODUCTS

LIFECYCLES = TRADE_FIELDS["lifecycle"].choices
LIVE, EXTENDED, EXERCISED, EXPIRED = map(LIFECYCLES.index, ("live", "extended", "exercised", "expired"))
_EXTENDED_OUT_OF_THE_MONEY = ("writer", "external", "flexible")
BY_RULE = (*_EXTENDED_OUT_OF_THE_MONEY, "writer_itm")
"""The products that leave nobody a choice. Nor does a swap with a trigger."""
_ABOVE, _BELOW = map(EXTENDED_BY.index, ("above", "below"))


def _is(dated: DatedBatch, *products: str) -> Array:
    return np.isin(dated.cells("product"), [TRADE_FIELDS["product"].encode(name) for name in products])


def _in_period(dated: DatedBatch, family: str, periods: Array) -> Array:
    values = np.full(periods.size, np.nan)
    for period in booked_periods(dated.values):
        np.copyto(values, dated.cells(column_of(family, period)), where=periods == period)
    return values


@np.errstate(invalid="ignore")
def forced_lifecycle(dated: DatedBatch, periods: Array, spots: Array) -> Array:
    """What each trade becomes at these spots, at the end of a period that is not its last. NaN where someone chooses.

    Exactly at the money counts as out of it.
    """
    flexible, side = _is(dated, "flexible"), dated.cells("extended_by")
    triggered = _is(dated, "extendible_swap") & ((side == _ABOVE) | (side == _BELOW))
    signs = np.select([triggered, flexible], [np.where(side == _ABOVE, 1.0, -1.0), 1.0], dated.cells("option_type"))
    beyond = signs * (spots - np.where(triggered, dated.cells("trigger"), _in_period(dated, "strike", periods)))
    # A lender who loses nothing in a liquidation has no reason to wait.
    outside = np.where(flexible & (dated.cells("recovery") == 1), EXPIRED, EXTENDED)
    forced = np.select(
        [_is(dated, *_EXTENDED_OUT_OF_THE_MONEY), _is(dated, "writer_itm") | triggered],
        [np.where(beyond > 0, EXERCISED, outside), np.where(beyond > 0, EXTENDED, EXPIRED)],
        np.nan,
    )
    return np.where(np.isfinite(beyond), forced, np.nan)


def _periods(dated: DatedBatch) -> Array:
    """How many each trade can have. Flexible debt has a second, whose end may not be known yet."""
    booked = np.zeros(len(dated.rows))
    for period in booked_periods(dated.values):
        failed = [dated.rows.failed_lookups.get(column_of(family, period), False) for family in ("t", "expiry")]
        filled = [~np.isnan(dated.cells(column_of(family, period))) for family in ("t", "expiry")]
        booked[failed[0] | failed[1] | filled[0] | filled[1]] = period + 1
    periods = np.full(booked.size, np.nan)
    for name, product in PRODUCTS.items():
        fewest, most = (2, 2) if name == "flexible" else (product.periods[0], product.periods[-1])
        np.copyto(periods, np.clip(booked, fewest, most), where=_is(dated, name))
    return periods


def _dates_passed(dated: DatedBatch, used: Array, periods: Array) -> Array:
    """Up to the first that is not past, is missing or is out of order. Those of extensions taken may be empty."""
    passed, before = np.zeros(used.size), np.full(used.size, -np.inf)
    for period in range(max(booked_periods(dated.values), default=-1) + 1):
        times = dated.cells(column_of("t", period))
        is_past = ((before < times) & (times < 0)) | (np.isnan(times) & (period < used))
        passed += (passed == period) & (period < periods) & is_past
        before = np.fmax(before, times)
    return passed


def _report_doubts(dated: DatedBatch, lifecycles: Array, used: Array, passed: Array) -> None:
    """Where the fixing is not followed, though it says something else."""
    findings, fixings = dated.rows.findings, dated.cells("fixing")
    # On a later decision date, the fixing may be that day's already.
    settled = (lifecycles == EXTENDED) & (passed == used) & (_in_period(dated, "t", used) > 0)
    ended = np.flatnonzero(settled & (forced_lifecycle(dated, used - 1, fixings) > EXTENDED))
    text = "by its own rule the trade ended at that spot, but it was priced as extended, as lifecycle says"
    findings.warn(Reason.LIFECYCLE_MISMATCH, ended, "fixing", text)
    if (due := (lifecycles == LIVE) & (dated.cells("t1") == 0) & np.isfinite(fixings)).any():
        by_fixing, by_spot = (forced_lifecycle(dated, used, spots) for spots in (fixings, dated.with_default("spot")))
        text = "it decides otherwise than the spot, which today's price follows; the fixing counts from tomorrow"
        findings.warn(
            Reason.LIFECYCLE_MISMATCH, np.flatnonzero(due & (np.abs(by_fixing - by_spot) > 0)), "fixing", text
        )


def advance_lifecycles(dated: DatedBatch) -> None:
    """Bring `lifecycle` and `extensions_used` up to date, before the trades are routed."""
    times = (dated.values.get(column_of("t", period)) for period in booked_periods(dated.values))
    if "fixing" not in dated.values and not any(one is not None and np.fmin.reduce(one) < 0 for one in times):
        return
    findings, lifecycles, said = dated.rows.findings, dated.with_default("lifecycle"), dated.cells("extensions_used")
    used = np.where(np.isnan(said), lifecycles == EXTENDED, said)
    periods = _periods(dated)
    # A lifecycle that contradicts itself is left for the routing to refuse.
    running = np.where(lifecycles == EXTENDED, (used > 0) & (used < periods), (lifecycles == LIVE) & (used == 0))
    passed = _dates_passed(dated, used, periods)

    dated.lapsed = running & (passed == periods)
    text = "its last date is past, so it is worth 0; set lifecycle to exercised or expired, or drop the row"
    findings.warn(Reason.PAST_LAST_DATE, np.flatnonzero(dated.lapsed), None, text)
    forced = forced_lifecycle(dated, passed - 1, dated.cells("fixing"))
    decided = running & ~dated.lapsed & (passed > used) & ~np.isnan(forced)
    text = "it was taken as the spot on the latest date that is past, and the trade as extended on those before"
    findings.warn(Reason.LIFECYCLE_MISMATCH, np.flatnonzero(decided & (passed > used + 1)), "fixing", text)
    _report_doubts(dated, lifecycles, used, passed)

    if (dated.lapsed | decided).any():
        dated.values["lifecycle"] = np.select([dated.lapsed, decided], [EXPIRED, forced], lifecycles)
        taken = [used, passed - (forced != EXTENDED)]
        dated.values["extensions_used"] = np.select([dated.lapsed & (used > 0), decided], taken, said)
