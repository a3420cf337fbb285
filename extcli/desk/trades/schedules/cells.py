"""Reading the cells that shape a schedule, before the trades are routed.

A stored file may mean something else by these names, so a cell that cannot be followed is left out with a warning.
"""

from functools import partial

import numpy as np
import polars as pl

from extcli.contracts.coupons import COUPON_COLUMNS
from extcli.contracts.declaration import NOTICE_COLUMNS
from extcli.contracts.deliveries import DELIVERY_COLUMNS
from extcli.conventions.calendars import calendar_named
from extcli.conventions.last_trading_days import rule_of
from extcli.desk.market_data.tenors import days_to
from extcli.desk.trades.checks.rate_checks import flag_random_rates
from extcli.desk.trades.coupons.cells import read_coupon_cells
from extcli.desk.trades.dated_batch import DELIVERS, PERPETUAL, DatedBatch, product_codes
from extcli.files.spelling.contract_months import parse_contract_month
from extcli.files.spelling.readings import is_empty
from extcli.numerics.arrays import Array
from extcli.schema.reasons import Reason
from extcli.valuation.routes import ON_FUTURES

_ON_NOTICE = product_codes(lambda route: NOTICE_COLUMNS[0] in route.declared.schedule_columns)
_MARGINED = product_codes(lambda route: not route.discounts)
_COLUMNS = {*NOTICE_COLUMNS, *DELIVERY_COLUMNS, "contract_month"}


def _leave_out(dated: DatedBatch, field: str, wrong: Array, why: str) -> None:
    rows = np.flatnonzero(wrong & dated.has(field))
    if (source := dated.rows.source(field)) is not None:
        said = rows[~dated.rows.preset[field][rows]] if field in dated.rows.preset else rows
        hint = f"If it means something else, give --ignore '{source.header}'"
        dated.rows.findings.warn(Reason.UNUSED_CELL, said, field, f"{why}, so it was not read", hint=hint)
    if field in dated.texts:
        dated.texts[field][rows] = None
    elif rows.size:
        dated.values[field] = np.where(wrong, np.nan, dated.values[field])


def _read_texts(dated: DatedBatch) -> None:
    context, every = dated.context, np.arange(len(dated.rows))

    def dates(text: str) -> Array:
        days = (
            days_to(one, context.as_of, context.date_order, "dates joined by |") for one in text.strip("| ").split("|")
        )
        return np.sort(np.fromiter(days, int)) + int(dated.today)

    readers = {"calendar": calendar_named, "delivery_dates": dates}
    for field, read in (readers | {"contract_month": partial(parse_contract_month, as_of=context.as_of)}).items():
        if dated.rows.source(field) is not None:
            dated.texts[field] = dated.rows.read_optional(field, every, read)


def _date_futures(dated: DatedBatch) -> None:
    """A `future` that names its contract ends with it."""
    rows = np.flatnonzero(dated.is_product(_MARGINED) & np.isnan(dated.cells("t1")) & dated.has("contract_month"))
    tenors, months = np.full(rows.size, np.nan), dated.parsed("contract_month")[rows].astype(float)
    for underlying, among in dated.by_underlying(rows):
        # A settlement file leaves out the contracts that have ended.
        rule, wanted = rule_of(dated.rows.text("underlying")[int(rows[among[0]])]), np.unique(months[among])
        ago = {} if rule is None else dict(zip(wanted, dated.today - rule.last_days(wanted), strict=True))
        known = {month: -days / 365 for month, days in (ago | underlying.expired).items() if days > 0}
        known |= dict(zip(*underlying.futures[[3, 2]], strict=True))
        tenors[among] = pl.Series(months[among]).replace_strict(
            known | {-1.0: np.nan}, default=np.nan, return_dtype=pl.Float64
        )
    text = "the market lists no such future; keep its row there, with its last trading day, or give the trade an expiry"
    dated.rows.findings.error(Reason.MARKET_DATA, rows[np.isnan(tenors)], "contract_month", text)
    if rows.size:
        days = dated.today + np.round(365 * tenors)
        for column, cells in (("expiry", days), ("t1", tenors)):
            dated.values[column] = dated.cells(column).copy()
            dated.values[column][rows] = cells


def _read_contracts(dated: DatedBatch) -> None:
    market, on_futures = dated.context.market, np.zeros(len(dated.rows), bool)
    if market is not None and "future" in market.dated:
        on_futures = (
            market.gives("future", dated.underlyings["underlying"]) & ~dated.is_product(PERPETUAL) & ~dated.on_rates
        )
        dated.flags["futures"] = on_futures
    if "contract_month" in dated.texts:
        _leave_out(
            dated, "contract_month", dated.is_product([*DELIVERS, *PERPETUAL]), "this product is on no one contract"
        )
        # A trade's own futures price is that of whichever contract it means.
        priced = np.isfinite(dated.own_cells.get("spot", np.nan)) & np.isin(dated.with_default("model"), ON_FUTURES)
        if priced.any():
            dated.texts["contract_month"][priced & ~on_futures] = None
        _leave_out(dated, "contract_month", ~on_futures, "its underlying has no future rows in the market file")
        _date_futures(dated)


def _read_notice(dated: DatedBatch) -> None:
    if dated.values.keys().isdisjoint(NOTICE_COLUMNS):
        return
    applies, first_end = dated.is_product(_ON_NOTICE) & ~dated.on_rates, dated.today + 365 * dated.tenors(0)
    _leave_out(dated, "notice_date", applies & np.isnan(dated.today), "a date needs --as-of")
    _leave_out(
        dated, "notice_date", applies & (dated.cells("notice_date") > first_end + 0.5), "that is after the expiry"
    )
    days = np.nan_to_num(dated.cells("notice_days")) * applies
    by_date = np.maximum(np.round(first_end - dated.cells("notice_date"), 6), 0)
    dated.notices = np.array([np.where(applies & np.isfinite(by_date), by_date, days), days])
    dated.flags["notice"] = dated.notices.max(axis=0) > 0
    several = np.isfinite(dated.cells("t3"))
    text = "it is for the first decision, and the later ones have no notice; give notice_days, or 0 there"
    lone = several & (dated.notices[0] > 0) & np.isnan(dated.cells("notice_days"))
    dated.rows.findings.warn(Reason.UNUSED_CELL, np.flatnonzero(lone), "notice_date", text)


def _read_deliveries(dated: DatedBatch) -> None:
    delivers, last = dated.is_product(DELIVERS), dated.today + 365 * dated.last_tenors
    _leave_out(dated, "calendar", ~delivers & ~dated.on_rates, "only a swap has deliveries")
    _leave_out(dated, "delivery_dates", ~delivers, "only a swap has deliveries")
    has = {field: delivers & dated.has(field) for field in DELIVERY_COLUMNS}
    for field, filled in has.items():
        _leave_out(dated, field, filled & ~dated.is_dated, "that needs every period's end as a date in expiry")
    listed = np.flatnonzero(dated.has("delivery_dates"))
    latest = np.array([days[-1] for days in dated.parsed("delivery_dates")[listed]], int)
    text = "a date is after the swap's last expiry"
    dated.rows.findings.error(Reason.INCONSISTENT_TERMS, listed[latest > last[listed] + 0.5], "delivery_dates", text)
    shaped = [dated.is_dated & filled for filled in has.values()]
    dated.flags["scheduled"] = delivers & (
        np.any([*shaped, *dated.flags.values()], axis=0) | dated.context.lists_schedules
    )


def _warn_of_unread_coupons(dated: DatedBatch) -> None:
    for field, source in ((field, source) for field in COUPON_COLUMNS if (source := dated.rows.source(field))):
        filled = ~is_empty(dated.rows.text(field)).to_numpy() & ~dated.rows.preset.get(
            field, np.zeros(len(dated.rows), bool)
        )
        renamed = f"If it means expiry, give --rename '{source.header}=expiry'. " * (field == "maturity")
        hint = f"{renamed}If it means something else, give --ignore '{source.header}'"
        text = "only a note or a rate swap has that, so it was not read"
        dated.rows.findings.warn(Reason.UNUSED_CELL, np.flatnonzero(filled & ~dated.on_rates), field, text, hint=hint)


def read_schedule_cells(dated: DatedBatch) -> None:
    context = dated.context
    on_futures = context.market is not None and "future" in context.market.dated
    if (
        on_futures
        or context.lists_schedules
        or any(one.field in _COLUMNS for one in dated.rows.columns.values())
        or _COLUMNS & dated.values.keys()
    ):
        with np.errstate(invalid="ignore"):
            _read_texts(dated)
            _read_contracts(dated)
            _read_notice(dated)
            _read_deliveries(dated)
    flag_random_rates(dated)
    _warn_of_unread_coupons(dated)
    with np.errstate(invalid="ignore"):
        read_coupon_cells(dated)
