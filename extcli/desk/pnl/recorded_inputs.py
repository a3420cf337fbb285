"""The inputs that results record beside the trade's own cells, so that `explain` can price a row again."""

from collections.abc import Iterable
from functools import partial
from typing import Any

import numpy as np
import polars as pl

from extcli.contracts.coupons import COUPON_COLUMNS
from extcli.contracts.declaration import NOTICE_COLUMNS
from extcli.conventions.periods import CURVES, booked_periods, column_of, family_of
from extcli.desk.history.history_file import spell_dated_amounts
from extcli.desk.market_data.tenors import dates_meant, is_bare_number
from extcli.desk.trades.coupons.dates import CouponDates
from extcli.desk.trades.dated_batch import PERPETUAL, Context, DatedBatch
from extcli.desk.trades.gathering import RoutedBatch
from extcli.desk.trades.ledger import Ledger
from extcli.desk.trades.origins import time_of
from extcli.files.constant_columns import repeated
from extcli.files.headers import Column
from extcli.files.reading import Reading
from extcli.numerics.arrays import Array
from extcli.schema.fields import CALL_PUT, Field, Kind
from extcli.schema.history import (
    DELIVERED,
    FIXED,
    GAP,
    OF_DEALS,
    OF_SETTLEMENTS,
    PREMIUMS,
    SETTLED,
    SHARE_DEALS,
    TRADED,
)
from extcli.schema.inputs import TRADE_FIELDS
from extcli.schema.results import AS_OF, REASON_CODE, UNITS, USED, used_input

_AS_BOOKED = ("extensions_used", "premium", "fixing", "trade_date", "payment_days", *NOTICE_COLUMNS)
_POSITION = ("quantity", "side", "multiplier")
_NEWER_TEXTS = ("calendar", "delivery_dates", "contract_month")
SCHEDULE = ("frequency", "start", *_NEWER_TEXTS, *COUPON_COLUMNS)


def _with_later_dates(columns: Iterable[str], periods: list[int]) -> set[str]:
    """A curve is priced at each of the trade's dates."""
    families = ((column, family_of(column)[0]) for column in columns)
    return {
        name
        for column, family in families
        for name in ([column_of(family, period) for period in periods] if family in CURVES else [column])
    }


def _from_elsewhere(fields: list[str], quoted: list[str]) -> set[str]:
    """From dates and from the market file."""
    periods = booked_periods(fields)
    supplied = {column_of("t", period) for period in periods if column_of("expiry", period) in fields}
    second = {f"asset2_{column}" for column in quoted if "underlying2" in fields}
    return supplied | second | _with_later_dates(quoted, periods)


def _not_echoed(columns: list[Column], fields: list[str]) -> set[str]:
    """The fields with a column in the results that does not say, by our name and in plain spelling, what was priced."""
    named = (
        time_of(column.field)
        for column in columns
        if column.field and (column.in_place or not column.is_read or TRADE_FIELDS[column.field].since > 1)
    )
    return _with_later_dates(
        (name for name in named if TRADE_FIELDS[name].kind is not Kind.TEXT), booked_periods(fields)
    )


def _plain_date(text: str, date_order: str | None) -> str:
    if is_bare_number(text.removeprefix("-")):
        return text.replace(",", ".")
    dates = dates_meant(text, date_order)
    return str(dates.pop()) if len(dates) == 1 else text


def _plain_rates(dates: CouponDates, cells: pl.Series) -> pl.Series:
    """Without the repeats of each trade's last."""
    changes = np.diff(dates.rates, axis=0, prepend=np.inf) != 0
    rates = np.where(np.logical_or.accumulate(changes[::-1])[::-1], dates.rates, np.nan)
    listed = pl.DataFrame(rates.T, orient="row", nan_to_null=True).select(
        pl.concat_str(pl.all(), separator="|", ignore_nulls=True)
    )
    return cells.clone().scatter(dates.rows, listed.to_series()) if dates.rows.size else cells


def _as_priced(name: str, dated: DatedBatch, checked: RoutedBatch) -> Array | pl.Series:
    declared = TRADE_FIELDS[name]
    if name == "coupon" and dated.coupons is not None:
        return _plain_rates(dated.coupons, dated.rows.text(name))
    if name == "t1" and dated.coupons is not None:
        # As it is booked: the years to its first expiry.
        return np.where(dated.on_rates, dated.rows.values.get(name, np.nan), checked.term(name))
    if declared.kind is Kind.TEXT:
        text = dated.rows.text(name)
        distinct = (text if name in ("start", "delivery_dates", "maturity") else text.clear()).drop_nulls().unique()
        plain = partial(_plain_date, date_order=dated.context.date_order)
        return text.replace({cell: "|".join(map(plain, cell.split("|"))) for cell in distinct})
    if name == "lifecycle":
        # Whether such a trade was exercised is not known.
        return np.where(dated.lapsed, np.nan, dated.with_default(name))
    if not declared.choices:
        return dated.cells(name) if name in _AS_BOOKED else checked.term(name)
    codes = dated.with_default(name)
    return (1 - codes) / 2 if declared.choices == CALL_PUT else codes


def _of_ledger(ledger: Ledger, dated: DatedBatch) -> dict[str, Any]:
    deals, units, count = ledger.positions.deals, ledger.positions.units_dealt, len(dated.rows)
    of_shares = dated.is_product(PERPETUAL)[deals.rows]
    shares = (part[of_shares] for part in (deals.rows, deals.days, units))
    return {
        SETTLED.name: ledger.cash + 0.0,
        DELIVERED.name: ledger.delivered + 0.0,
        GAP.name: ledger.gap,
        TRADED.name: np.bincount(deals.rows, units, count) + 0.0,
        PREMIUMS.name: np.bincount(deals.rows, -units * np.nan_to_num(deals.premiums), count) + 0.0,
        SHARE_DEALS.name: spell_dated_amounts(SHARE_DEALS.name, count, *shares),
    }


class RecordedInputs:
    def __init__(self, trades: Reading, context: Context) -> None:
        market, self._as_of = context.market, context.as_of
        elsewhere, unechoed = (
            _from_elsewhere(trades.fields, market.columns if market else []),
            _not_echoed(trades.columns, trades.fields),
        )
        self.supplied = [name for name in TRADE_FIELDS if name in elsewhere]
        # What format 1 did not record goes after all that it did.
        first = _from_elsewhere(trades.fields, market.format_1_columns if market else [])
        self._first = [name for name in self.supplied if name in first]
        later = elsewhere | unechoed
        history = context.history
        if "fixing" in trades.fields or history:
            later |= {"lifecycle", "extensions_used", *["fixing"] * bool(history)}
        self._of_history: tuple[Field, ...] = (
            () if history is None else OF_SETTLEMENTS + OF_DEALS * history.events.is_given
        )
        has_deliveries = not {"frequency", "delivery_dates"}.isdisjoint(trades.fields)
        later |= {*(SCHEDULE if has_deliveries else _NEWER_TEXTS)} & {*trades.fields}
        if history and {"averaging", "payment_days", "fixed_leg"} & {*trades.fields}:
            self._of_history += (FIXED,)
        self._later = [name for name in TRADE_FIELDS if name in later and name not in (*self._first, *_POSITION)]
        self._has_units = bool(unechoed & set(_POSITION) or history)

    def fields(self) -> tuple[Field, ...]:
        """These end the results, with `reason_code` after those of format 1."""
        return (
            *([AS_OF] if self._as_of else []),
            *map(used_input, self._first),
            REASON_CODE,
            *([UNITS] if self._has_units else []),
            *map(used_input, self._later),
            *self._of_history,
        )

    def of(self, dated: DatedBatch, checked: RoutedBatch) -> dict[str, Any]:
        recorded: dict[str, Any] = {
            USED + name: _as_priced(name, dated, checked) for name in (*self._first, *self._later)
        }
        if self._has_units:
            recorded[UNITS.name] = checked.units + 0.0
        if checked.ledger is not None:
            recorded |= _of_ledger(checked.ledger, dated)
        if FIXED in self._of_history:
            recorded[FIXED.name] = dated.fixed.record()
        if self._as_of:
            recorded[AS_OF.name] = repeated(AS_OF.name, self._as_of, len(dated.rows), pl.Date)
        return recorded
