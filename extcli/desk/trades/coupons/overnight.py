"""The overnight rate, compounded from its fixings. Each holds from its own day to the next one's."""

from dataclasses import dataclass

import numpy as np
import polars as pl

from extcli.conventions.calendars import Calendar, calendar_named
from extcli.conventions.currencies import CODES, OVERNIGHT_CALENDARS, money_market_year
from extcli.desk.history.fixings import Fixings
from extcli.desk.history.history_file import as_date
from extcli.desk.trades.dated_batch import DatedBatch
from extcli.numerics.arrays import Array, equal_rows, identities
from extcli.schema.reasons import Reason

_LONG_AGO = -40_000.0
_MOST_BRIDGED = 2
"""Business days in a row, for which the fixing before them may stand."""


@dataclass(frozen=True)
class Compounded:
    """For some spans of days. The days that are named are each span's first of their kind, or NaN."""

    growth: Array
    bridged: Array
    """A business day without a fixing."""
    lacking: Array
    """The same, where no fixing is near enough to stand for it."""
    unusable: Array
    """A fixing that has a fault, or that is no rate."""


def _over_spans(days: Array, rates: Array, starts: Array, ends: Array, calendar: Calendar, today: int) -> list[Array]:
    """`rates` are for one day, or NaN. The latest fixing may not be out yet."""
    days, rates = np.append(_LONG_AGO, days[days < today]), np.append(0.0, rates[days < today])
    following, usable = np.append(days[1:], today), np.nan_to_num(rates)
    logs = np.append(0.0, np.cumsum(np.log1p(usable * (following - days))))
    first, last = places = np.array([days.searchsorted(starts, "right"), days.searchsorted(ends)]) - 1
    opening, closing = logs[places] + np.log1p(usable[places] * ([starts, ends] - days[places]))
    missed = calendar.count(days, following - 1) - (following == today)

    def first_day(flagged: Array, named: Array) -> Array:
        place = np.append(np.flatnonzero(flagged), days.size)[np.searchsorted(np.flatnonzero(flagged), first)]
        day = np.append(named, np.inf)[place]
        return np.where((place <= last) & (day < ends), day, np.nan)

    gaps = (first_day(missed > most, calendar.after(days, 1)) for most in (0, _MOST_BRIDGED))
    since = calendar.after(starts, 0)
    return [np.exp(closing - opening), *(np.maximum(day, since) for day in gaps), first_day(np.isnan(rates), days)]


class OvernightRates:
    """For a batch. A trade's rate is its underlying's, by the conventions of the currency that it names."""

    def __init__(self, dated: DatedBatch) -> None:
        history = dated.context.history
        self._dated, self._file = dated, history.fixings if history else Fixings([], 0)
        self._names = dated.rows.text("underlying").fill_null(dated.rows.text("currency"))
        self._codes = self._file.locate(self._names)
        named = self._names.str.to_uppercase().str.head(3)
        currencies = named.zip_with(named.is_in(list(CODES)), dated.rows.text("currency").str.to_uppercase())
        self._currencies: pl.Series = currencies.fill_null("")

    def first_days(self, rows: Array) -> Array:
        return self._file.first_days(self._codes[rows])

    def compounded(self, rows: Array, starts: Array, ends: Array) -> Compounded:
        found, calendars = np.empty((4, rows.size)), self._dated.parsed("calendar")[rows]
        kinds = self._codes[rows], self._currencies.rank("dense").to_numpy()[rows], identities(calendars)
        for among in equal_rows(np.array(kinds)):
            currency, own = self._currencies[int(row := rows[among[0]])], calendars[among[0]]
            named = OVERNIGHT_CALENDARS.get(currency)
            calendar = own if own and not named else calendar_named(named or "weekdays")
            days, fixings = self._file.series(self._codes[row])
            rates = np.where(np.abs(fixings) < 1, fixings, np.nan) / money_market_year(currency)
            found[:, among] = _over_spans(days, rates, starts[among], ends[among], calendar, int(self._dated.today))
        return Compounded(*found)

    def report(self, rows: Array, found: Compounded, is_needed: bool) -> None:
        """A fixing that `is_needed` is in the price. Any other is only in the cash."""
        findings, file = self._dated.rows.findings, self._file

        def firsts(days: Array) -> tuple[Array, Array]:
            (places,) = np.isfinite(days).nonzero()
            places = places[np.unique(rows[places], return_index=True)[1]]
            return rows[places], days[places]

        def ask(days: Array, what: str, is_error: bool) -> None:
            among, days = firsts(days)
            texts = [
                f"{what}; {file.lines_to_add(self._names[row], [day], what='RATE')}"
                for row, day in zip(among.tolist(), days.tolist(), strict=True)
            ]
            (findings.error if is_error else findings.warn)(Reason.MISSING_HISTORY, among, None, texts)

        begun = (
            "its floating coupon has begun, and needs each day's overnight rate (if it starts later, give its start)"
        )
        ask(found.lacking, begun if is_needed else "overnight fixings are missing, so its cash is not known", is_needed)
        bridged = np.where(np.isnan(found.lacking), found.bridged, np.nan)
        ask(bridged, "an overnight fixing is missing, and the one before stood in", False)
        among, days = firsts(found.unusable)
        fixings = file.checked_at(self._codes[among], days, among, findings)
        texts = [
            f"its overnight fixing of {as_date(day)} is {fixing:.0%}; write {fixing:g}%, or give --percent fixing"
            for day, fixing in zip(days, fixings, strict=True)
            if not np.isnan(fixing)
        ]
        findings.error(Reason.BAD_HISTORY, among[~np.isnan(fixings)], None, texts)
