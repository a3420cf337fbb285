"""The dates of a swap's deliveries, from `frequency`, `start` and its expiries."""

from collections.abc import Callable, Iterator

import numpy as np
import polars as pl

from extcli.conventions.day_counts import months_before
from extcli.conventions.periods import SAME_DAY, column_of
from extcli.desk.market_data.tenors import days_to, is_bare_number, parse_tenor
from extcli.desk.trades.routing import DatedBatch
from extcli.files.spelling.readings import EMPTY_WORDS
from extcli.numerics.arrays import Array, Terms, equal_rows, take
from extcli.schema.reasons import Reason
from extcli.valuation.routes import Route
from extcli.valuation.trades import dates_of

MOST_DELIVERIES = 4000
"""In one period."""
_MOST_NUMBERS = 500_000
"""Trades times their deliveries, in one group: a book of daily swaps must not fill the memory."""
_NO_VALUE = set(EMPTY_WORDS) - {"#n/a"}


def _each_cell(dated: DatedBatch, field: str, rows: Array, read: Callable[[str | None], tuple[float, float]]) -> Array:
    """(2, rows), reading each distinct cell once. A ValueError is that cell's error, and leaves NaN."""
    text = dated.rows.text(field).gather(rows)
    distinct = text.unique().to_list()
    codes = text.fill_null("").cast(pl.Enum([cell or "" for cell in distinct])).to_physical().to_numpy()
    table = np.full((2, len(distinct)), np.nan)
    for code, cell in enumerate(distinct):
        try:
            table[:, code] = read(None if cell is None or cell.lower() in _NO_VALUE else cell)
        except ValueError as error:
            reason = Reason.MISSING_VALUE if cell is None else Reason.UNREADABLE_CELL
            dated.rows.findings.error(reason, rows[codes == code], field, str(error))
    return table.take(codes, axis=1)


def _frequency(text: str | None) -> tuple[float, float]:
    """In years, and whether it is suspiciously near a whole number of months."""
    words = {"daily": "1D", "weekly": "1W", "monthly": "1M", "quarterly": "3M", "semiannual": "6M", "annual": "1Y"}
    try:
        years = parse_tenor(words.get((text or "").lower(), text), None, None)
    except ValueError:
        years = 0
    if years < 1 / 366:
        raise ValueError("expected years, or a period such as 1W, 1M or 3M, of at least a day")
    months = 12 * years
    return years, is_bare_number(text) and 1e-7 < abs(months - round(months)) < 0.005


def _is_whole(amounts: Array) -> Array:
    return np.abs(amounts - np.round(amounts)) < 1e-7


def _is_on_calendar(frequencies: Array) -> Array:
    return _is_whole(12 * frequencies) | _is_whole(365 * frequencies)


def _steps_back(last: Array, steps: Array, frequencies: Array) -> Array:
    """The dates so many deliveries before the days `last`, at whole months or else whole days."""
    dates, months = last.astype(int).astype("datetime64[D]"), 12 * frequencies
    return np.where(
        _is_whole(months),
        months_before(dates, np.round(steps * months).astype(int)),
        dates - np.round(steps * 365 * frequencies).astype("timedelta64[D]"),
    )


def _starts(dated: DatedBatch, rows: Array) -> Array:
    """(2, rows): years, or else days from today."""
    context = dated.context

    def read(text: str | None) -> tuple[float, float]:
        if text is None or is_bare_number(text.removeprefix("-")):
            if (years := float((text or "0").replace(",", "."))) > 100:
                raise ValueError("expected a date (not a spreadsheet's day number), or years up to 100")
            return years, np.nan
        return np.nan, days_to(text, context.as_of, context.date_order, "a date, or years")

    return _each_cell(dated, "start", rows, read)


def start_days(dated: DatedBatch, rows: Array) -> Array:
    """NaN where a swap does not say when it began."""
    years, days = _starts(dated, rows)
    return dated.today + np.where(years > 0, np.floor(365 * years), days)


def delivery_days(dated: DatedBatch, rows: Array, ends: Array, after: Array) -> Iterator[tuple[Array, Array]]:
    """Of periods that end on these days: each delivery up to today, from the last one on or before the day `after`.
    They come in pieces, as their trades' places among `rows`, and their days."""
    frequencies = _each_cell(dated, "frequency", rows, _frequency)[0]
    # Months and day counts differ a little from the frequency in years.
    first = np.maximum(np.floor((ends - dated.today) / 366 / frequencies) - 1, 0)
    counts = np.nan_to_num(np.ceil((ends - after) / 360 / frequencies) + 2 - first).clip(0).astype(int)
    for piece in equal_rows(np.cumsum(counts) // _MOST_NUMBERS):
        owners = piece.repeat(counts[piece])
        steps = first[owners] + np.arange(owners.size) - owners.searchsorted(owners)
        days = _steps_back(ends[owners], steps, frequencies[owners]).astype(int)
        if (odd := np.flatnonzero(~_is_on_calendar(frequencies)[owners])).size:
            trades, last = rows[owners[odd]], ends[owners[odd]].astype(int).astype("datetime64[D]")
            days[odd] = dated.days_at(dated.years_to(last, trades) - steps[odd] * frequencies[owners[odd]], trades)
        old = days <= after[owners]
        repeats_old = old & np.roll(old, 1) & (owners.searchsorted(owners) < np.arange(owners.size))
        kept = ~repeats_old & (days <= dated.today)
        yield owners[kept], days[kept]


def has_delivered(dated: DatedBatch, rows: Array, beginnings: Array, ends: Array) -> Array:
    """Whether periods with these years to their ends have had a delivery, to within the days that months differ by."""
    frequencies = _each_cell(dated, "frequency", rows, _frequency)[0]
    slack = np.minimum(3 / 365, frequencies / 2)
    return np.asarray(ends - (np.ceil((ends - beginnings - slack) / frequencies) - 1) * frequencies <= slack)


class Deliveries:
    """Of the trades `rows` on one route. A trade whose deliveries cannot be told gets an error, and none."""

    def __init__(self, dated: DatedBatch, route: Route, rows: Array, terms: Terms) -> None:
        self._dated, self._rows, self._periods = dated, rows, route.ahead
        findings = dated.rows.findings
        self._frequencies, rounded = _each_cell(dated, "frequency", rows, _frequency)
        text = "that is nearly a number of months, and the rounding can add a delivery; write a period such as 1M"
        findings.warn(Reason.UNUSUAL_VALUE, rows[rounded > 0], "frequency", text)
        self._ends = dates_of(route, terms)
        start = self._starts() if self._periods[0] == 0 else np.zeros(rows.size)
        self._beginnings = np.maximum(np.vstack([start, self._ends[:-1]]), 0)

        counts = np.max(self._ends - self._beginnings, axis=0) / self._frequencies
        text = f"at most {MOST_DELIVERIES:,} deliveries a period are priced"
        findings.error(Reason.OUT_OF_RANGE, rows[np.isfinite(counts) & (counts > MOST_DELIVERIES)], "frequency", text)
        sparse = self._frequencies > np.maximum(self._ends[-1], 1) + SAME_DAY
        text = "that was read as years between deliveries, and is longer than the swap; write 1M for monthly"
        findings.warn(Reason.UNUSUAL_VALUE, rows[sparse], "frequency", text)
        # Calendar months and day counts differ a little from the frequency in years.
        self.most = np.where(counts <= MOST_DELIVERIES, np.ceil(1.03 * np.maximum(counts, 0)) + 1, 0).astype(int)
        """For each trade, no period has more deliveries than this."""

    def _starts(self) -> Array:
        dated, context = self._dated, self._dated.context
        years, days = _starts(dated, self._rows)
        if (by_date := np.flatnonzero(~np.isnan(days))).size:
            dates = np.datetime64(context.as_of) + days[by_date].astype("timedelta64[D]")
            years[by_date] = dated.years_to(dates, self._rows[by_date])
        return years

    def parts(self) -> Iterator[Array]:
        """The trades in parts, each of about one size, since an array is as long as the longest in it."""
        sizes = np.maximum(self.most, 2)
        for alike in equal_rows(np.ceil(np.log2(sizes))):
            numbers = alike.size * sizes[alike].max() * len(self._periods)
            yield from np.array_split(alike, min(1 + numbers // _MOST_NUMBERS, alike.size))

    def lags(self, among: Array) -> Array:
        """The terms' `DELIVERY_LAGS` for some of the trades."""
        rows, frequencies, ends, beginnings = (
            take(part, among) for part in (self._rows, self._frequencies, self._ends, self._beginnings)
        )
        steps = np.arange(max(self.most[among].max(), 1))[:, None]
        lags = np.tile(steps * frequencies, (len(ends), 1, 1))
        for ahead, period in enumerate(self._periods):
            if (expiries := self._dated.values.get(column_of("expiry", period))) is None:
                continue
            dated = np.isfinite(expiries[rows]) & (self._dated.context.as_of is not None)
            if (on_calendar := np.flatnonzero(dated & _is_on_calendar(frequencies))).size:
                dates = _steps_back(expiries[rows[on_calendar]], steps, frequencies[on_calendar])
                lags[ahead][:, on_calendar] = ends[ahead, on_calendar] - self._dated.years_to(dates, rows[on_calendar])
        delivered = lags < (ends - beginnings - SAME_DAY)[:, None]
        return np.where(delivered, lags, np.inf)[:, : max(delivered.sum(axis=1).max(), 1)]
