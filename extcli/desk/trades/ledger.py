"""The cash that each position's contract has paid so far, at the day's fixings.

A result file records the total, so the cash of any span is a difference of two totals, and a fixing that comes late or
is corrected counts on the day that it is learnt.
"""

from collections import defaultdict
from collections.abc import Callable
from functools import cache

import numpy as np

from extcli.desk.history.history import History
from extcli.desk.history.history_file import as_date
from extcli.desk.trades.dated_batch import DatedBatch
from extcli.desk.trades.positions import Positions
from extcli.desk.trades.schedules.listed_futures import PRICE, Listed
from extcli.numerics.arrays import Array
from extcli.numerics.elementwise import first_filled
from extcli.schema.reasons import Reason

OWN_PRICE = "own_price"
"""In the place of an underlying's column: its price, or that of the trade's own futures contract."""
_FAR_FROM_SPOT = 30.0
"""Times, either way: further than a price moves, and nearer than cents are to dollars."""


class Ledger:
    """For a batch. `key` is `underlying`, `underlying2` or `OWN_PRICE`, and `rows` may repeat."""

    def __init__(self, dated: DatedBatch, history: History, positions: Positions) -> None:
        self._dated, self._history, self.positions, count = dated, history, positions, len(dated.rows)
        self.units = positions.held(np.arange(count), np.full(count, history.today))
        self.cash, self.delivered, self.owed = np.zeros((3, count))
        """`cash` includes `delivered`. `owed` is for a unit that ends today with no choice, and is in its value."""
        self.gap = np.full(count, np.nan)
        """The latest day that `cash` leaves out, because it has no fixing and is before the history begins."""
        self._missing = defaultdict[tuple[int, str], set[float]](set)
        self._names = cache(lambda key: dated.rows.text("underlying" if key == OWN_PRICE else key))
        self._codes: Callable[[str], Array] = cache(lambda key: history.fixings.locate(self._names(key)))
        self._spots: Callable[[str], Array] = cache(self._todays_spots)

    def _todays_spots(self, key: str) -> Array:
        dated = self._dated
        if key == "underlying":
            return dated.todays_prices()
        if key == OWN_PRICE:
            spots, listed = dated.todays_prices().copy(), Listed(dated, rows := np.flatnonzero(dated.flags["futures"]))
            own = listed.own()
            spots[rows] = np.where(own < listed.counts, listed.read(PRICE, own), spots[rows])
            return np.asarray(first_filled(dated.cells("spot"), spots))
        quoted = dated.from_market("spot", np.arange(len(dated.rows)), key=key)
        return first_filled(dated.cells("asset2_spot"), quoted, dated.with_default("asset2_spot"))

    def first_fixing_days(self, rows: Array) -> Array:
        return self._history.fixings.first_days(self._codes("underlying")[rows])

    def fixings(self, key: str, rows: Array, days: Array, signed: bool) -> Array:
        """NaN where there is none. One that cannot be used gives its trade an error."""
        file, findings = self._history.fixings, self._dated.rows.findings
        found = file.checked_at(self._codes(key)[rows], days, rows, findings)
        if key == OWN_PRICE:
            codes = file.locate(
                self._names(key).gather(rows), months := self._dated.parsed("contract_month")[rows].astype(float)
            )
            own = np.where(np.isnan(months), np.nan, file.checked_at(codes, days, rows, findings))
            found = np.where(np.isnan(own) & ~self._follows_another(rows, days), found, own)
        if not signed:
            ratios = found / self._spots(key)[rows]
            far = np.isfinite(found) & (found > 0) & (np.maximum(ratios, 1 / ratios) > _FAR_FROM_SPOT)
            for wrong, report, reason, text in (
                (found <= 0, findings.error, Reason.BAD_HISTORY, "expected a number above 0"),
                (far, findings.warn, Reason.UNUSUAL_VALUE, "that is far from the spot, and may be in another unit"),
            ):
                firsts = np.flatnonzero(wrong)[np.unique(rows[wrong], return_index=True)[1]]
                texts = [f"its fixing of {as_date(days[at])} is {found[at]:.10g}; {text}" for at in firsts]
                report(reason, rows[firsts], None, texts)
        return found

    def _follows_another(self, rows: Array, days: Array) -> Array:
        follows, among = np.zeros(rows.size, bool), np.flatnonzero(self._dated.flags["futures"][rows])
        follows[among] = Listed(self._dated, rows[among]).follows_another(days[among])
        return follows

    def lines_to_add(self, key: str, row: int, days: list[float]) -> str:
        file, name = self._history.fixings, self._names(key)[row]
        if key != OWN_PRICE or not self._follows_another(np.array([row]), np.array(days[:1]))[0]:
            return file.lines_to_add(name, days)
        if (month := self._dated.parsed("contract_month")[row]) is None:
            return "its futures contract was not the nearest then; give the trade its contract_month"
        return file.lines_to_add(name, days, month)

    def settlement_prices(self, key: str, rows: Array, days: Array, fixings: Array, since: Array | float) -> Array:
        """Today's spot stands in for a missing fixing, unless its day is before `since`: that is left out, as NaN."""
        missing, today = np.isnan(fixings), self._history.today
        for at in np.flatnonzero(missing & (days >= since) & (days < today)):
            self._missing[rows[at], key].add(days[at])
        prices = np.where(missing & (days >= np.minimum(since, today)), self._spots(key)[rows], fixings)
        np.fmax.at(self.gap, rows[np.isnan(prices)], days[np.isnan(prices)])
        return prices

    def final_prices(self, key: str, rows: Array, days: Array) -> Array:
        """For trades that ended on these days without a fixing. Each is asked for it, however long ago that was."""
        for row, day in zip(rows[days < self._history.today], days[days < self._history.today], strict=True):
            self._missing[row, key].add(day)
        return self.settlement_prices(key, rows, days, np.full(rows.size, np.nan), self._history.first_day)

    def receive(self, rows: Array, amounts: Array, delivered: bool = False) -> None:
        totals = np.bincount(rows, np.nan_to_num(amounts), self.cash.size)
        self.cash += totals
        self.delivered += totals * delivered

    def warn_of_missing_fixings(self) -> None:
        rows = self._dated.rows
        wanted = [(row, key, sorted(days)) for (row, key), days in self._missing.items() if np.isfinite(self.cash[row])]
        texts = [
            f"a fixing is missing, so its cash is not known; {self.lines_to_add(key, int(row), days)}"
            for row, key, days in wanted
        ]
        rows.findings.warn(Reason.MISSING_HISTORY, np.array([row for row, *_ in wanted], int), None, texts)
