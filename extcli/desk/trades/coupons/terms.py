"""A note's or a rate swap's coupons and decisions, as the terms of `contracts.coupons`."""

from collections.abc import Iterator

import numpy as np

from extcli.contracts.coupons import (
    ACCRUALS,
    ACCRUED,
    DECISIONS,
    ENDS,
    GROWTH,
    PERIOD_END,
    PERIODS,
    STARTS,
    STEPS,
    receives_fixed,
)
from extcli.desk.trades.coupons.dates import CouponDates, CouponDays
from extcli.desk.trades.coupons.lives import Lives
from extcli.desk.trades.coupons.overnight import OvernightRates
from extcli.desk.trades.dated_batch import DatedBatch
from extcli.desk.trades.schedules.frequencies import parts_of_like_size
from extcli.numerics.arrays import Array, Terms, take
from extcli.schema.reasons import Reason

_FAR_FROM_CURVE = 0.1


def flag_choices(dated: DatedBatch) -> None:
    """A note or a rate swap depends on how rates move only while a decision is ahead."""
    if (dates := dated.coupons) is not None:
        flags = dated.flags.get("random_rates", False) & ~dated.on_rates
        flags[dates.rows] = Lives.of(dated, dates).decisions_ahead > 0
        dated.flags["random_rates"] = flags


def _growth(dated: DatedBatch, dates: CouponDates, coupons: CouponDays, rates: Array) -> Array:
    """Of the coupon that has begun. Results record its yearly rate so far."""
    findings, growth = dated.rows.findings, np.ones(coupons.starts.shape)
    begun = (coupons.starts < dates.today) & (coupons.ends > dates.today)
    why = "its floating coupon has begun, which needs the trade's dates and --fixings; or give a start of 0 or later"
    findings.error(Reason.MISSING_HISTORY, dates.rows[begun.any(axis=0) & dates.in_years], "start", why)
    places, trades = (begun & ~dates.in_years).nonzero()
    if not trades.size:
        return growth
    rows, starts, days = dates.rows[trades], coupons.starts[places, trades], np.full(trades.size, dates.today)
    years = -dates.years_to(starts)
    if dated.fixed.is_recorded:
        so_far = dated.fixed.at(rows, days)
    else:
        found = (overnight := OvernightRates(dated)).compounded(rows, starts, days)
        overnight.report(rows, found, is_needed=True)
        so_far = np.where(np.isnan(found.lacking) & np.isnan(found.unusable), np.log(found.growth) / years, np.nan)
    text = "its overnight fixings are far from the curve's rates; if they are in percent, give --percent fixing"
    findings.warn(Reason.UNUSUAL_VALUE, rows[np.abs(so_far - rates[trades]) > _FAR_FROM_CURVE], None, text)
    dated.fixed.note(*(part[np.isfinite(so_far)] for part in (rows, days.astype(int), so_far)))
    growth[places, trades] = np.exp(so_far * years)
    return growth


def _terms(dated: DatedBatch, lives: Lives, inputs: Terms) -> Terms:
    dates, ahead, today = lives.dates, lives.decisions_ahead, lives.dates.today
    coupons = dates.coupons(np.minimum(today, lives.period_end), dates.end_steps(lives.used + ahead))
    decisions = dates.decided_on(lives.used + np.arange(ahead.max())[:, None])
    growth = _growth(dated, dates, coupons, inputs["rate"]) if "fixed_leg" in inputs else np.ones(coupons.ends.shape)
    so_far = dates.accruals(coupons.starts[0], np.clip(today, coupons.starts[0], coupons.ends[0]))
    return {
        "coupon": dates.rates[0],
        STARTS: dates.years_to(coupons.starts),
        ENDS: dates.years_to(coupons.ends),
        ACCRUALS: coupons.accruals,
        STEPS: coupons.rates - dates.rates[0],
        PERIODS: np.maximum(coupons.periods - lives.used, 0),
        GROWTH: growth,
        DECISIONS: dates.years_to(decisions),
        PERIOD_END: dates.years_to(lives.period_end),
        ACCRUED: receives_fixed(inputs) * (so_far * coupons.rates[0] - (growth[0] - 1)) + 0.0,
    }


def coupon_terms(dated: DatedBatch, rows: Array, inputs: Terms) -> Iterator[tuple[Array, Terms]]:
    """The trades whose term sheets could be read, in parts: each as its places among the `rows`, and its terms."""
    assert dated.coupons is not None
    (read,) = np.isin(rows, dated.coupons.rows).nonzero()
    lives = Lives.of(dated, dates := take(dated.coupons, dated.coupons.rows.searchsorted(rows[read])))
    for among in parts_of_like_size(dates.years_to(dates.maturity) / dates.frequency):
        yield read[among], _terms(dated, take(lives, among), take(inputs, read[among]))
