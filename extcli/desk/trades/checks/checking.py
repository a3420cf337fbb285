"""Refusing the terms that make no sense."""

import re
from dataclasses import replace
from itertools import pairwise

import numpy as np

from extcli.conventions.periods import EXPIRIES, MOST_PERIODS, column_of, family_of
from extcli.desk.market_data.tenors import LONGEST_USUAL_YEARS
from extcli.desk.trades.advancing import advance_lifecycles
from extcli.desk.trades.checks.coupon_columns import doubt_coupon_columns
from extcli.desk.trades.checks.default_warnings import check_failed_lookups, check_left_out, check_unread_columns
from extcli.desk.trades.checks.futures_checks import verify_futures_and_deliveries, warn_of_one_factor
from extcli.desk.trades.checks.rate_checks import check_rate_cells, verify_rate
from extcli.desk.trades.checks.units import doubt_amounts, doubt_currencies
from extcli.desk.trades.checks.unused_cells import check_unused
from extcli.desk.trades.dated_batch import DatedBatch
from extcli.desk.trades.gathering import RoutedBatch, gather_groups
from extcli.desk.trades.lifecycle import check_lifecycle, set_aside_early
from extcli.desk.trades.origins import Origins, time_of
from extcli.desk.trades.positions import check_positions
from extcli.desk.trades.replay import replay
from extcli.desk.trades.schedules.cells import read_schedule_cells
from extcli.engines.method import Need
from extcli.files.findings import Findings
from extcli.files.headers import squash
from extcli.files.parsed_batch import ParsedBatch
from extcli.files.ranges import check_range, check_usual
from extcli.market.dividends import CashDividends
from extcli.market.volatility import VolCurve
from extcli.numerics.arrays import take
from extcli.schema.fields import Kind
from extcli.schema.inputs import SIGNED, TRADE_FIELDS
from extcli.schema.reasons import Reason
from extcli.valuation.trades import Trades, restricted

_LEAST_MENDED = 1e-3
"""A tenth of a point of volatility, at one tenor inside a trade's life, is worth less than a grid's tolerance."""


def _check_dividends(group: Trades, dividends: CashDividends, findings: Findings) -> None:
    route, rows = group.route, group.rows
    findings.error(
        Reason.OUT_OF_RANGE, rows[dividends.amounts.min(axis=0) < 0], "cash_dividend", "expected no dividend below 0"
    )
    if route.dividends != "escrowed":
        return
    # Few trades' dividends come near their spot or a strike, and only those need discounting.
    levels = (column for name, column in group.columns.items() if family_of(name)[0] in ("spot", "strike", "trigger"))
    near = np.flatnonzero(10 * dividends.amounts.sum(axis=0) > 2 * np.min(list(levels), axis=0))
    if not near.size:
        return
    problem = take(group, near).problem
    for wrong, what in (
        (problem.market.spot <= 0, "the spot, so none of it is left to follow the model"),
        ((problem.contract.strikes.min(axis=0) <= 0) & (not route.is_linear), "a strike that comes before them"),
    ):
        text = f"the escrowed cash dividends are worth more than {what}; check them, or give dividend_model=spot"
        findings.error(Reason.DIVIDENDS_TOO_LARGE, rows[near[wrong]], None, text)


def _check_inner_vols(group: Trades, curve: VolCurve, findings: Findings) -> None:
    lowest = curve.values.min(axis=0)
    findings.error(
        Reason.OUT_OF_RANGE, group.rows[lowest < 0], "vol", "expected no point of its curve below 0", lowest[lowest < 0]
    )
    gaps = np.abs(curve.rising(group.dates).values - curve.values)
    (falls,) = (gaps.max(axis=0) > _LEAST_MENDED).nonzero()
    texts = [
        f"the market's total variance falls near {curve.tenors[gaps[:, row].argmax(), row]:.3g} years, which no path "
        "can follow, so it was held level there; check the market's vol"
        for row in falls
    ]
    findings.warn(Reason.NEGATIVE_FORWARD_VARIANCE, group.rows[falls], None, texts)


def verify(group: Trades, findings: Findings) -> None:
    """The checks that hold for any terms, shifted ones included."""
    route, rows, terms, market = group.route, group.rows, group.columns, group.market
    for column, values in terms.items():
        declared = SIGNED[column] if route.is_linear and column in SIGNED else TRADE_FIELDS[column]
        if market.on_forwards is not None and family_of(column)[0] == "dividend":
            # A steep futures curve implies yields far beyond those that anyone would type.
            values = np.where(market.on_forwards & np.isfinite(values), 0.0, values)
        copied = terms.get(declared.follows or "")
        if copied is None:
            check_range(declared, values, rows, findings)
        elif (own := values != copied).any():
            # A cell that only copies another is not reported beside it.
            own &= ~(np.isnan(values) & np.isnan(copied))
            check_range(declared, values[own], rows[own], findings)
    with np.errstate(all="ignore"):
        for earlier, later in pairwise(route.ahead if route.dynamics.vol_curve else ()):
            before, after = (terms[column_of("vol", i)] ** 2 * terms[column_of("t", i)] for i in (earlier, later))
            column = column_of("vol", later)
            falls = (after < before * (1 - 1e-12)) & (terms[column] < terms[column_of("vol", earlier)])
            reason = (
                f"the forward variance is negative; {column}^2 * t{later + 1} must not be below that of the date "
                "before. Where a smile is the cause, model=local_vol can price the trade"
            )
            findings.error(Reason.NEGATIVE_FORWARD_VARIANCE, rows[falls], column, reason, values=terms[column][falls])
        if market.vol is not None and len(market.vol.tenors) > len(group.dates):
            _check_inner_vols(group, market.vol, findings)
        if market.cash_dividend is not None:
            _check_dividends(group, market.cash_dividend, findings)
        if market.rate_vol is not None and len(market.rate_vol.values) > 1:
            lowest = market.rate_vol.values.min(axis=0)
            findings.error(
                Reason.OUT_OF_RANGE, rows[lowest < 0], "rate_vol", "expected no point below 0", lowest[lowest < 0]
            )
        if route.random_rates and not route.declared.on_rates:
            verify_rate(group, findings)
        if route.futures or route.scheduled:
            verify_futures_and_deliveries(group, findings)
    for condition in route.declared.conditions:
        if condition.column in terms and (condition.refuses or route.exercise == "european"):
            applies = condition.applies(terms)
            shown = terms[condition.column][applies] if TRADE_FIELDS[condition.column].kind is Kind.NUMBER else None
            if condition.refuses:
                findings.error(Reason.INCONSISTENT_TERMS, rows[applies], condition.column, condition.reason, shown)
            else:
                findings.warn(Reason.UNPRICED_FEATURE, rows[applies], condition.column, condition.reason, shown)


def _refuse_extra_periods(rows: ParsedBatch) -> None:
    for column in rows.unread():
        if re.fullmatch(r"(t|strike|expiry)1[3-9]|fee1[2-9]", squash(column.name)):
            filled = np.flatnonzero(rows.text_in(column).is_not_null())
            rows.findings.error(Reason.OUT_OF_RANGE, filled, column.name, f"at most {MOST_PERIODS} periods are priced")


def _check_units(dated: DatedBatch, origins: Origins) -> None:
    """Warn of the cells that a row uses and that are probably percentages or days."""
    rows = dated.rows
    for name, values in rows.values.items():
        declared = TRADE_FIELDS[name]
        if declared.usual < np.inf and np.fmax.reduce(np.abs(values)) > declared.usual:
            used = np.flatnonzero(origins.used(name))
            check_usual(declared, values[used], used, rows.findings)
        elif family_of(name)[0] == "t" and np.fmax.reduce(values) > LONGEST_USUAL_YEARS:
            days = np.flatnonzero(origins.used(name) & (values > LONGEST_USUAL_YEARS) & (values == np.floor(values)))
            rows.findings.warn(Reason.UNUSUAL_VALUE, days, name, "that was read as years, but looks like days")
    for name, timed in rows.timed.items():
        today = (
            np.flatnonzero(timed & (dated.cells(time_of(name)) == 0) & origins.used(name)) if timed.any() else timed[:0]
        )
        text = f"its time of day was dropped, so no time is left; give {time_of(name)} in years to count the hours"
        rows.findings.warn(Reason.TIME_DROPPED, today, name, text)


def check(dated: DatedBatch) -> RoutedBatch:
    """The trades that can be valued. The findings on the rest are in the batch."""
    _refuse_extra_periods(dated.rows)
    read_schedule_cells(dated)
    ledger = replay(dated)
    set_aside_early(dated)
    advance_lifecycles(dated)
    rows, market, gathered = dated.rows, dated.context.market, gather_groups(dated, ledger)
    origins = Origins(dated, gathered.groups)
    check_failed_lookups(dated, origins)
    check_positions(dated, gathered.ended)
    if market is not None:
        for group in gathered.groups:
            for key in ("underlying", "underlying2") if Need.SECOND_ASSET in group.route.needs else ("underlying",):
                market.report(rows, key, dated.underlyings[key], group.rows, group.route.is_linear)
    # Without its market data or its dates, everything else about a trade would be reported missing too.
    blocked = rows.findings.errors_in(("underlying", "underlying2", "contract_month", *EXPIRIES), len(rows))
    groups = restricted(gathered.groups, ~blocked)
    for group in groups:
        check_lifecycle(dated, group.route, group.rows, group.terms)
        late = np.zeros(len(rows), bool)
        late[group.rows] = group.dates[0] < 0
        verify(group.without(late), rows.findings)
        check_left_out(rows, group)
        if not group.route.runs_off:
            check_unused(rows, group.route, group.rows, group.columns, has_history=ledger is not None)
        if group.route.futures and group.route.dynamics.vol_curve:
            warn_of_one_factor(dated, group)
    check_rate_cells(dated, groups)
    _check_units(dated, origins)
    check_unread_columns(dated, origins)
    if dated.coupons is not None:
        doubt_coupon_columns(dated)
    doubt_currencies(rows)
    sound = replace(gathered, groups=groups).without_errors(rows.findings)
    with np.errstate(all="ignore"):
        for group in sound.groups:
            doubt_amounts(group, rows.findings, dated.context.unknown)
    return sound
