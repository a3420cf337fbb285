"""Reading the term sheets of notes and rate swaps, before the trades are routed."""

from collections.abc import Callable
from functools import partial

import numpy as np
import polars as pl

from extcli.contracts.coupons import COUPON_COLUMNS
from extcli.contracts.swap import EXTENDED_BY
from extcli.conventions.calendars import CALENDARS, as_dates
from extcli.conventions.day_counts import month_end
from extcli.conventions.periods import MOST_DECISIONS
from extcli.desk.history.history_file import as_date
from extcli.desk.market_data.tenors import NO_TENOR, days_to, is_bare_number, parse_tenor
from extcli.desk.trades.coupons.dates import CouponDates
from extcli.desk.trades.dated_batch import DatedBatch
from extcli.desk.trades.schedules.frequencies import (
    MOST_DELIVERIES,
    each_cell,
    in_months,
    is_on_calendar,
    parse_frequency,
)
from extcli.files.spelling.numbers import number_readings
from extcli.files.spelling.readings import is_empty, is_failed_lookup
from extcli.numerics.arrays import Array, equal_rows, identities, take
from extcli.schema.inputs import TRADE_FIELDS
from extcli.schema.reasons import Reason

_LONGEST = 100
"""Years, before today or after."""
_USUAL_COUPON = 0.25
_READ = (None, "expiry", "t1", "start", "frequency", "day_count", "notice_days", "notice_date", *COUPON_COLUMNS)
_HULL_WHITE = TRADE_FIELDS["model"].encode("hull_white")


def _time(dated: DatedBatch, text: str | None) -> tuple[float, float]:
    """Years, or else days from today."""
    expected = "a date, or years such as 10 or 10Y"
    if text is None:
        return np.nan, np.nan
    try:
        years = parse_tenor(text.removeprefix("-"), None, None)
    except ValueError:
        return np.nan, days_to(text, dated.context.as_of, dated.context.date_order, expected)
    if years == NO_TENOR:
        raise ValueError(f"expected {expected}")
    if years > _LONGEST:
        raise ValueError(f"expected a date (not a spreadsheet's day number), or years up to {_LONGEST}")
    return -years if text.startswith("-") else years, np.nan


def _interval(is_needed: bool, text: str | None) -> tuple[float, float]:
    if text is None and not is_needed:
        return np.nan, np.nan
    years, is_rounded = parse_frequency(text)
    if is_rounded or (is_needed and is_bare_number(text) and years > 1):
        raise ValueError("expected a period such as 3M, 6M or 1Y; a bare number is years, and not payments a year")
    return years, np.nan


def _listed(text: str | None) -> list[str]:
    """A typed file may hold a list."""
    text = text or ""
    return text.strip("[]").split(",") if text.startswith("[") else text.strip("| ").split("|")


def _rates(dated: DatedBatch, rows: Array) -> Array:
    """(periods, rows), with NaN after each trade's last."""
    findings, source = dated.rows.findings, dated.rows.source("coupon")
    lists, codes = dated.rows.read_each("coupon", rows, _listed)
    parts = pl.Series([part.strip() for one in lists for part in one], dtype=pl.String)
    readings = number_readings(parts, TRADE_FIELDS["rate"], bool(source and source.percent))
    numbers = readings.settled(None).fill_null(np.inf).to_numpy()
    sizes = np.array(list(map(len, lists)))
    table = np.full((sizes.max(), sizes.size), np.nan)
    table.T[np.arange(sizes.max()) < sizes[:, None]] = numbers
    rates, is_empty = table[:, codes], np.array([one == [""] for one in lists])[codes]
    if dated.context.unknown == "coupon":
        rates[0, is_empty], is_empty = 0.0, np.zeros(rows.size, bool)
    largest, expected = (
        np.fmax.reduce(np.abs(rates)),
        "expected a yearly rate such as 0.035 or 3.5%, or several joined by |",
    )
    hint = "Was percent meant? Write 5% or 0.05 for five percent, or give --percent coupon"
    findings.error(Reason.MISSING_VALUE, rows[is_empty], "coupon", expected)
    findings.error(Reason.UNREADABLE_CELL, rows[np.isinf(largest) & ~is_empty], "coupon", expected)
    findings.error(
        Reason.OUT_OF_RANGE, rows[np.isfinite(largest) & (largest >= 1)], "coupon", "that is 100% or more", hint=hint
    )
    unusual = rows[(largest >= _USUAL_COUPON) & (largest < 1)]
    findings.warn(Reason.UNUSUAL_VALUE, unusual, "coupon", f"that is {_USUAL_COUPON:.0%} or more", hint=hint)
    return rates


class _Reader:
    """Of a batch's rows that have coupons. Days count from today, or from 1970 in a run that has no date."""

    def __init__(self, dated: DatedBatch, rows: Array) -> None:
        self._dated, self._rows, self._today = dated, rows, float(np.nan_to_num(dated.today))
        self._by_date = np.isfinite(dated.cells("expiry")[rows])
        self._by_years = np.isfinite(dated.cells("t1")[rows]) & ~self._by_date

    def _refuse(
        self, wrong: Array, column: str, why: str | list[str], reason: Reason = Reason.INCONSISTENT_TERMS
    ) -> None:
        self._dated.rows.findings.error(reason, self._rows[wrong], column, why)

    def _each(self, field: str, read: Callable[[str | None], tuple[float, float]]) -> Array:
        return each_cell(self._dated, field, self._rows, read)

    def _is_filled(self, field: str) -> Array:
        text = self._dated.rows.text(field)
        return np.asarray((~is_empty(text) | is_failed_lookup(text)).to_numpy()[self._rows])

    def _lives(self) -> tuple[Array, Array, Array, Array]:
        """Whether each trade is booked in years, and its start, expiry and maturity."""
        dated, rows, today = self._dated, self._rows, self._today
        expiry = np.where(
            self._by_date, dated.cells("expiry")[rows], np.round(today + 365 * dated.cells("t1")[rows], 6)
        )
        years, days = self._each("maturity", partial(_time, dated))
        has_maturity, has_expiry = (
            self._is_filled("maturity"),
            ~np.isnan(expiry) | ~np.isnan(dated.cells("expiry")[rows]),
        )
        for column in dated.rows.failed_lookups.keys() & ("expiry", "t1"):
            why = "a failed lookup; give the value, or empty the cell"
            self._refuse(dated.rows.failed_lookups[column][rows], column, why, Reason.FAILED_LOOKUP)
        self._refuse(~has_maturity & ~has_expiry, "maturity", "expected a date, or years", Reason.MISSING_VALUE)
        mixed = (self._by_date & np.isfinite(years)) | (self._by_years & np.isfinite(days))
        self._refuse(mixed, "maturity", "expected a date beside expiry, or years beside t1")
        in_years, maturity = (
            self._by_years | np.isfinite(years),
            today + np.where(np.isnan(days), np.round(365 * years, 6), days),
        )
        maturity, expiry = np.where(np.isnan(maturity), expiry, maturity), np.where(np.isnan(expiry), maturity, expiry)
        years, days = self._each("start", partial(_time, dated))
        start = today + np.where(
            np.isnan(days), np.where(in_years, np.round(365 * years, 6), np.round(365 * years)), days
        )
        self._refuse(expiry > maturity, "maturity", "expected it on or after the first expiry")
        self._refuse(start >= expiry, "start", "expected it before the first expiry, and before maturity")
        far = np.fmax(maturity - today, today - np.fmin(start, expiry)) > 366 * _LONGEST
        self._refuse(
            far, "maturity", f"expected the trade's dates within {_LONGEST} years of today", Reason.OUT_OF_RANGE
        )
        return in_years, np.nan_to_num(start, nan=-np.inf), expiry, maturity

    def _at_month_ends(self, calendars: Array, start: Array, expiry: Array, maturity: Array) -> Array:
        """The maturity is its month's last day or last business day, and no earlier date says otherwise."""
        dates = as_dates(np.nan_to_num([maturity, expiry, start], neginf=0))
        last = month_end(dates).view(np.int64)
        is_last, numbers = dates.view(np.int64) == last, dates - dates.astype("datetime64[M]")
        for among in equal_rows(identities(calendars)):
            if (calendar := calendars[among[0]]) is not None:
                is_last[:, among] |= dates[:, among].view(np.int64) == calendar.after(last[:, among], 0)
        return np.asarray(is_last[0] & ~np.any((numbers[1:] == numbers[0]) & ~is_last[1:], axis=0))

    def _notices(self, first_ends: Array) -> Array:
        days, dates = (
            np.nan_to_num(self._dated.cells("notice_days")[self._rows]),
            self._dated.cells("notice_date")[self._rows],
        )
        self._refuse(
            np.isfinite(dates) & np.isnan(self._dated.today),
            "notice_date",
            "a date needs --as-of",
            Reason.MISSING_VALUE,
        )
        self._refuse(
            dates - self._dated.today > first_ends - self._today,
            "notice_date",
            "expected it on or before the first expiry",
        )
        return np.array([np.where(np.isfinite(dates), first_ends - dates, days), days])

    def _check_expiries(self, dates: CouponDates, expiry: Array, is_read: Array) -> None:
        steps = dates.coupons_after_expiry
        is_off = is_read & (np.minimum(np.abs(dates.due(steps) - expiry), np.abs(dates.paid(steps) - expiry)) > 1e-3)
        nearest = dates.due(steps)
        for column, wrong, spell in (
            ("expiry", is_off & ~dates.in_years, as_date),
            ("t1", is_off & dates.in_years, lambda day: f"{dates.years_to(day):.8g}"),
        ):
            why = "expected a coupon date, counted back from maturity by frequency; the nearest is "
            self._refuse(wrong, column, [why + spell(day) for day in nearest[wrong]])

    def _check_choices(self, dates: CouponDates, extensions: Array, listed: Array, is_read: Array) -> None:
        dated, rows, decisions = self._dated, self._rows, dates.decisions
        has_choice, chooser = is_read & (decisions > 0), dated.cells("extended_by")[rows]
        who = "expected holder, or counterparty (also issuer)"
        self._refuse(has_choice & np.isnan(chooser), "extended_by", who, Reason.MISSING_VALUE)
        self._refuse(is_read & (chooser > EXTENDED_BY.index("counterparty")), "extended_by", who)
        why = "the trade has no choice; give its first expiry before its maturity, or empty this cell"
        self._refuse(is_read & ~has_choice & np.isfinite(extensions), "extension", why)
        # With neither cell, nothing else would show that a first expiry is missing.
        one_date = ~self._is_filled("maturity") | ~(self._by_date | self._by_years)
        is_said = ~dated.rows.preset.get("extended_by", np.zeros(len(dated.rows), bool))[rows] & np.isfinite(chooser)
        text = "with only one of expiry and maturity nobody has a choice, so it was priced as a plain trade"
        dated.rows.findings.warn(
            Reason.UNUSED_CELL, rows[is_read & one_date & is_said & np.isnan(extensions)], "extended_by", text
        )
        steps = extensions / dates.frequency
        self._refuse(
            has_choice & (np.abs(steps - np.round(steps)) > 1e-6), "extension", "expected a whole number of coupons"
        )
        self._refuse(
            has_choice & (decisions > MOST_DECISIONS),
            "extension",
            f"at most {MOST_DECISIONS:,} decisions are priced",
            Reason.OUT_OF_RANGE,
        )
        spare = is_read & (listed > decisions + 1)
        texts = [
            f"expected one rate up to expiry, and one for each extension: at most {one + 1}" for one in decisions[spare]
        ]
        self._refuse(spare, "coupon", texts)
        first, second = dates.decided_on(np.arange(2)[:, None] + 0 * decisions)
        self._refuse(has_choice & (second <= first), "notice_days", "the second decision would not follow the first")
        lone = is_read & (decisions > 1) & (dates.notices[0] > 0) & np.isnan(dated.cells("notice_days")[rows])
        text = "it is for the first decision, and the later ones have no notice; give notice_days, or 0 there"
        dated.rows.findings.warn(Reason.UNUSED_CELL, rows[lone], "notice_date", text)

    def _sound(self) -> Array:
        return ~self._dated.rows.findings.errors_in(_READ, len(self._dated.rows))[self._rows]

    def read(self) -> CouponDates:
        """Of the trades whose cells make sense."""
        dated, rows = self._dated, self._rows
        (in_years, start, expiry, maturity), rates = self._lives(), _rates(dated, rows)
        frequency, extensions = (
            self._each(name, partial(_interval, name == "frequency"))[0] for name in ("frequency", "extension")
        )
        self._refuse(
            ~in_years & ~is_on_calendar(frequency) & np.isfinite(frequency),
            "frequency",
            "expected whole months or days",
        )
        coupons = (
            (maturity - np.maximum(start, self._today))
            / np.where(in_months(frequency) & ~in_years, 365.25, 365)
            / frequency
        )
        self._refuse(
            np.round(coupons, 6) > MOST_DELIVERIES,
            "frequency",
            f"at most {MOST_DELIVERIES:,} coupons are priced",
            Reason.OUT_OF_RANGE,
        )
        is_unread = self._is_filled("calendar") & ~dated.has("calendar")[rows]
        self._refuse(is_unread, "calendar", f"expected {CALENDARS}", Reason.UNREADABLE_CELL)
        self._refuse(in_years & dated.has("calendar")[rows], "calendar", "that needs the trade's dates, and not years")
        # A row that has an error gets made-up terms, so that the others can be worked on with it.
        is_read = self._sound() & np.isfinite(maturity + frequency)
        start, expiry, maturity, frequency = np.where(
            is_read, [start, expiry, maturity, frequency], [[0], [1], [1], [1]]
        )
        calendars, by_months, listed = (
            dated.parsed("calendar")[rows],
            in_months(frequency) & ~in_years,
            (~np.isnan(rates)).sum(axis=0),
        )
        after_expiry = np.round((maturity - expiry) / np.where(by_months, 365.25, 365) / frequency)
        dates = CouponDates(
            rows,
            self._today,
            in_years,
            start,
            maturity,
            frequency,
            by_months,
            self._at_month_ends(calendars, start, expiry, maturity),
            calendars,
            dated.with_default("day_count")[rows],
            after_expiry,
            np.maximum(np.where(np.isnan(extensions), after_expiry, np.round(extensions / frequency)), 1),
            np.zeros((2, rows.size)),
            rates[np.minimum(np.arange(len(rates))[:, None], listed - 1), np.arange(rows.size)],
        )
        dates.notices[:] = self._notices(np.where(is_read, dates.paid(after_expiry), np.inf))
        self._check_expiries(dates, expiry, is_read)
        self._check_choices(dates, extensions, listed, is_read & self._sound())
        return take(dates, np.flatnonzero(is_read & self._sound()))


def read_coupon_cells(dated: DatedBatch) -> None:
    """From here on, such a trade's one period ends at its maturity."""
    if not (rows := np.flatnonzero(dated.on_rates)).size:
        return
    dated.coupons = dates = _Reader(dated, rows).read()
    last = dates.paid(np.zeros(dates.rows.size))
    cells = {name: dated.cells(name).copy() for name in ("t1", "expiry", "model")}
    cells["t1"][rows] = cells["expiry"][rows] = np.nan
    cells["t1"][dates.rows], cells["expiry"][dates.rows] = dates.years_to(last), np.where(dates.in_years, np.nan, last)
    cells["model"][dated.on_rates & (np.isnan(cells["model"]) | dated.rows.preset.get("model", False))] = _HULL_WHITE
    dated.values |= cells
