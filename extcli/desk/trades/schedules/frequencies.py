"""A swap's `frequency` and `start`, and counting back from a period's end by that frequency."""

from collections.abc import Callable, Iterator

import numpy as np

from extcli.conventions.calendars import as_dates
from extcli.conventions.day_counts import month_end, months_before
from extcli.conventions.periods import SAME_DAY
from extcli.desk.market_data.tenors import days_to, is_bare_number, parse_tenor
from extcli.desk.trades.dated_batch import DatedBatch
from extcli.numerics.arrays import Array, equal_rows
from extcli.schema.reasons import Reason

MOST_DELIVERIES = 4000
"""In one period."""
MOST_NUMBERS = 500_000
"""Trades times their deliveries, in one group: a book of daily swaps must not fill the memory."""
_WEEK = 7


def each_cell(dated: DatedBatch, field: str, rows: Array, read: Callable[[str | None], tuple[float, float]]) -> Array:
    """(2, rows). A ValueError is that cell's error, and leaves NaN."""
    found, codes = dated.rows.read_each(field, rows, read)
    for code in (code for code, one in enumerate(found) if isinstance(one, ValueError)):
        wrong = rows[codes == code]
        reason = Reason.MISSING_VALUE if dated.rows.text(field)[int(wrong[0])] is None else Reason.UNREADABLE_CELL
        dated.rows.findings.error(reason, wrong, field, str(found[code]))
        found[code] = np.nan, np.nan
    return np.reshape(found, (-1, 2)).T.take(codes, axis=1).astype(float)


def parse_frequency(text: str | None) -> tuple[float, float]:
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


def frequencies_of(dated: DatedBatch, rows: Array, lives: Array | None = None) -> Array:
    """In years; NaN for a swap that lists its dates. Given the swaps' `lives`, it warns of those that look unmeant."""
    frequencies, rounded = np.full((2, rows.size), np.nan)
    counted = np.flatnonzero(~dated.has("delivery_dates")[rows])
    frequencies[counted], rounded[counted] = each_cell(dated, "frequency", rows[counted], parse_frequency)
    if lives is not None:
        text = "that is nearly a number of months, and the rounding can add a delivery; write a period such as 1M"
        dated.rows.findings.warn(Reason.UNUSUAL_VALUE, rows[rounded > 0], "frequency", text)
        text = "that was read as years between deliveries, and is longer than the swap; write 1M for monthly"
        sparse = frequencies > np.maximum(lives, 1) + SAME_DAY
        dated.rows.findings.warn(Reason.UNUSUAL_VALUE, rows[sparse], "frequency", text)
    return frequencies


def parts_of_like_size(sizes: Array, *kinds: Array) -> Iterator[Array]:
    """The places of trades that share their `kinds` and have about as many dates, in parts that fit in memory."""
    sizes = np.nan_to_num(sizes).clip(2, 12 * MOST_DELIVERIES)
    for alike in equal_rows(np.array([*kinds, np.ceil(np.log2(sizes)).astype(int)])):
        yield from np.array_split(alike, min(1 + 4 * alike.size * sizes[alike].max() // MOST_NUMBERS, alike.size))


def refuse_too_many(dated: DatedBatch, rows: Array, counts: Array) -> None:
    text = f"at most {MOST_DELIVERIES:,} deliveries a period are priced"
    too_many = np.isfinite(counts) & (counts > MOST_DELIVERIES)
    dated.rows.findings.error(Reason.OUT_OF_RANGE, rows[too_many], "frequency", text)


def _is_whole(amounts: Array) -> Array:
    return np.abs(amounts - np.round(amounts)) < 1e-7


def in_months(frequencies: Array) -> Array:
    return _is_whole(12 * frequencies)


def is_on_calendar(frequencies: Array) -> Array:
    return in_months(frequencies) | _is_whole(365 * frequencies)


def steps_back(ends: Array, steps: Array, frequencies: Array) -> Array:
    """The days so many deliveries before `ends`, at whole months or else whole days. A month's end leads to others."""
    dates, months = as_dates(ends), np.round(steps * 12 * frequencies).astype(int)
    # No month has more days than this one, whose last then stands for every month's.
    january = dates.astype("datetime64[Y]").astype("datetime64[M]")
    at_end = dates == month_end(dates)
    months = months - at_end * (dates.astype("datetime64[M]") - january).astype(int)
    by_months = months_before(np.where(at_end, month_end(january), dates), months).view(np.int64)
    return np.where(in_months(frequencies), by_months, ends - np.round(steps * 365 * frequencies)).astype(np.int64)


def warn_of_stubs(dated: DatedBatch, rows: Array, days: Array, beginnings: Array, frequencies: Array) -> None:
    """`days` are those of a period's deliveries, (deliveries, n)."""
    is_stub = (days > np.maximum(beginnings, dated.today)) & (days <= beginnings + _WEEK) & in_months(frequencies)
    places, among = is_stub.nonzero()
    texts = [
        f"counting back from its expiry gives a delivery on {day}, within a week after its period begins; if that is "
        "not meant, give a calendar, or delivery_dates"
        for day in as_dates(days[places, among])
    ]
    dated.rows.findings.warn(Reason.UNUSUAL_VALUE, rows[among], "frequency", texts)


def starts_of(dated: DatedBatch, rows: Array) -> Array:
    """(2, rows): years, or else days from today."""
    context = dated.context

    def read(text: str | None) -> tuple[float, float]:
        if text is None or is_bare_number(text.removeprefix("-")):
            if (years := float((text or "0").replace(",", "."))) > 100:
                raise ValueError("expected a date (not a spreadsheet's day number), or years up to 100")
            return years, np.nan
        return np.nan, days_to(text, context.as_of, context.date_order, "a date, or years")

    return each_cell(dated, "start", rows, read)


def start_days(dated: DatedBatch, rows: Array) -> Array:
    """NaN where a swap does not say when it began."""
    years, days = starts_of(dated, rows)
    return dated.today + np.where(years > 0, np.floor(365 * years), days)


def has_delivered(dated: DatedBatch, rows: Array, beginnings: Array, ends: Array) -> Array:
    """Whether periods with these years to their ends have had a delivery, to within the days that months differ by."""
    frequencies = frequencies_of(dated, rows)
    slack = np.minimum(3 / 365, frequencies / 2)
    return np.asarray(ends - (np.ceil((ends - beginnings - slack) / frequencies) - 1) * frequencies <= slack)
