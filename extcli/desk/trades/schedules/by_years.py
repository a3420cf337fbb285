"""The times of a plain swap's deliveries, counted back from each period's end."""

from collections.abc import Iterator

import numpy as np

from extcli.conventions.calendars import as_dates
from extcli.conventions.periods import SAME_DAY, column_of
from extcli.desk.trades.dated_batch import DatedBatch
from extcli.desk.trades.schedules.frequencies import (
    MOST_DELIVERIES,
    MOST_NUMBERS,
    frequencies_of,
    is_on_calendar,
    refuse_too_many,
    starts_of,
    steps_back,
    warn_of_stubs,
)
from extcli.numerics.arrays import Array, equal_rows, take


class DeliveryTimes:
    """Of some trades' `periods`. A trade whose deliveries cannot be told gets an error, and none."""

    def __init__(self, dated: DatedBatch, rows: Array, periods: range) -> None:
        self._dated, self._rows, self._periods = dated, rows, periods
        self._ends = np.array([dated.cells(column_of("t", period))[rows] for period in periods])
        self._frequencies = frequencies_of(dated, rows, self._ends[-1])
        self._start_days: Array
        start, self._start_days = starts_of(dated, rows) if periods[0] == 0 else np.zeros((2, rows.size))
        if periods[0] == 0 and (by_date := np.flatnonzero(~np.isnan(self._start_days))).size:
            start[by_date] = dated.years_to(as_dates(dated.today + self._start_days[by_date]), rows[by_date])
        self._beginnings = np.maximum(np.vstack([start, np.nan_to_num(self._ends[:-1])]), 0)
        counts = np.fmax.reduce(self._ends - self._beginnings) / self._frequencies
        refuse_too_many(dated, rows, counts)
        # Calendar months and day counts differ a little from the frequency in years.
        self._most = np.where(counts <= MOST_DELIVERIES, np.ceil(1.03 * np.maximum(counts, 0)) + 1, 0).astype(int)

    def parts(self) -> Iterator[Array]:
        """The trades in parts, each of about one size, since an array is as long as the longest in it."""
        sizes = np.maximum(self._most, 2)
        for alike in equal_rows(np.ceil(np.log2(sizes))):
            numbers = alike.size * sizes[alike].max() * len(self._periods)
            yield from np.array_split(alike, min(1 + numbers // MOST_NUMBERS, alike.size))

    def times(self, among: Array) -> Array:
        """(periods, deliveries, n), latest first. Minus infinity pads."""
        dated = self._dated
        rows, frequencies, ends, beginnings = (
            take(part, among) for part in (self._rows, self._frequencies, self._ends, self._beginnings)
        )
        steps = np.arange(max(self._most[among].max(), 1))[:, None]
        times = ends[:, None] - steps * frequencies
        for ahead, period in enumerate(self._periods):
            if (expiries := dated.values.get(column_of("expiry", period))) is None or dated.context.as_of is None:
                continue
            if (some := np.flatnonzero(np.isfinite(expiries[rows]) & is_on_calendar(frequencies))).size:
                days = steps_back(expiries[rows[some]], steps, frequencies[some])
                times[ahead][:, some] = dated.years_to(as_dates(days), rows[some])
                began = (
                    dated.cells(column_of("expiry", period - 1))[rows]
                    if period
                    else dated.today + self._start_days[among]
                )
                warn_of_stubs(dated, rows[some], days, began[some], frequencies[some])
        delivered = times > (beginnings + SAME_DAY)[:, None]
        return np.where(delivered, times, -np.inf)[:, : max(delivered.sum(axis=1).max(), 1)]
