"""Which of the market's futures contracts each trade reads. A contract is its place among its underlying's."""

import numpy as np

from extcli.contracts.deliveries import FUTURES, FUTURES_AT_DATES
from extcli.conventions.periods import SAME_DAY
from extcli.desk.market_data.tenors import NO_TENOR
from extcli.desk.trades.dated_batch import DatedBatch
from extcli.engines.method import Need
from extcli.market.futures import Futures
from extcli.numerics.arrays import Array, Terms
from extcli.schema.reasons import Reason
from extcli.valuation.routes import Route
from extcli.valuation.unknowns import TO_NEAREST

MATURITY, PRICE, TENOR, MONTH = range(4)
"""The rows of `Underlying.futures`."""
OWN_CONTRACT = "own_contract"
"""Among an option's terms."""
_LONGEST_MONTH = 36
"""Days from one monthly contract's last trading day to the next."""


class Listed:
    """For some trades on futures, which lie along the last axis of every array. `tenors` are years of 365 days."""

    def __init__(self, dated: DatedBatch, rows: Array) -> None:
        self._dated, self._rows, self.underlyings = dated, rows, list(dated.by_underlying(rows))
        self.counts, self._first_read = np.ones(rows.size, int), np.full(rows.size, np.inf)
        for underlying, among in self.underlyings:
            self.counts[among] = underlying.futures.shape[1]

    def nearest(self, tenors: Array) -> Array:
        """It counts up to and including its last trading day. Beyond the last contract, the count of them."""
        contracts, tenors = np.zeros(tenors.shape, int), np.where(np.isfinite(tenors), tenors, 0)
        for underlying, among in self.underlyings:
            contracts[..., among] = underlying.futures[TENOR].searchsorted(tenors[..., among] - SAME_DAY)
        return contracts

    def note_reading(self, tenors: Array, is_read: Array) -> None:
        """Days on which the nearest contract is read. They may be too long before the first that is listed."""
        earliest = np.atleast_2d(np.where(is_read, tenors, np.inf)).min(axis=0, initial=np.inf)
        self._first_read = np.minimum(self._first_read, earliest)

    def read(self, part: int, contracts: Array) -> Array:
        found = np.empty(contracts.shape)
        for underlying, among in self.underlyings:
            found[..., among] = underlying.futures[part].take(contracts[..., among], mode="clip")
        return found

    def own(self) -> Array:
        """An option's or a hedge's: the one that it names, or else the nearest that lasts to its last date."""
        contracts = self.nearest(self._dated.last_tenors[self._rows])
        months = self._dated.parsed("contract_month")[self._rows].astype(float)
        for underlying, among in self.underlyings:
            among = among[~np.isnan(months[among])]
            matches = underlying.futures[MONTH][:, None] == months[among]
            contracts[among] = np.where(matches.any(axis=0), matches.argmax(axis=0), len(matches))
        return contracts

    def follows_another(self, days: Array) -> Array:
        """Whether the market shows that each trade's own contract was not the nearest on a day up to today."""
        dated, own, tenors = self._dated, self.own(), (days - self._dated.today) / 365
        is_named, last = dated.has("contract_month")[self._rows], dated.last_tenors[self._rows]
        earlier = (own > 0) | (self.read(TENOR, own) - tenors > _LONGEST_MONTH / 365)
        for underlying, among in self.underlyings:
            earlier[among] |= tenors[among] <= -min(underlying.expired.values(), default=np.inf) / 365
        return np.asarray(earlier & (own < self.counts) & (is_named | ((last >= 0) & (tenors < last - SAME_DAY))))

    def checked(self, contracts: Array) -> Array:
        """Those that are read by their dates. A trade for which the curve is too short gets an error."""
        findings, last = self._dated.rows.findings, np.atleast_2d(contracts).max(axis=0)
        text = "its futures end before the trade does; add the later contracts to the market file"
        findings.error(Reason.MARKET_DATA, self._rows[last >= self.counts], "underlying", text)
        return np.minimum(contracts, self.counts - 1)

    def warn_of_gaps(self, contracts: Array) -> None:
        """Where a list of monthly contracts lacks one, the next would pass for the nearest."""
        for underlying, among in self.underlyings:
            steps = np.diff(months := underlying.futures[MONTH], prepend=months[0] - 1)
            if months.min() >= 0 and np.mean(steps == 1) >= 0.75:
                skips = (steps > 1).take(np.atleast_2d(contracts)[:, among], mode="clip").any(axis=0)
                skips |= underlying.futures[TENOR, 0] - self._first_read[among] > _LONGEST_MONTH / 365
                text = "the market's futures skip a month that the trade reads, so the next contract stood in for it"
                self._dated.rows.findings.warn(Reason.MARKET_DATA, self._rows[among[skips]], "underlying", text)


def futures_spots(dated: DatedBatch, route: Route, rows: Array, terms: Terms) -> Array:
    """The price of the contract that is each trade's spot. The terms gain the contracts that its dates read."""
    listed, findings = Listed(dated, rows), dated.rows.findings
    is_own = np.isfinite(dated.own_cells.get("spot", np.full(len(dated.rows), np.nan))[rows])
    tenors = np.array([dated.tenors(period)[rows] for period in route.ahead])
    if Need.PAYMENTS in route.needs:
        text = "each delivery reads its own contract from the market's futures; empty this cell"
        findings.error(Reason.UNUSED_CELL, rows[is_own], "spot", text)
        tenors -= np.array([dated.notice(period)[rows] for period in route.ahead]) / 365
        tenors[-1] = tenors[-2] if len(tenors) > 1 else 0
        terms[FUTURES_AT_DATES] = listed.checked(listed.nearest(tenors))
        return listed.read(PRICE, terms[FUTURES_AT_DATES][0])
    own, is_named = listed.own(), dated.has("contract_month")[rows]
    text = "the market lists no such future for its underlying"
    findings.error(Reason.MARKET_DATA, rows[is_named & (own == listed.counts)], "contract_month", text)
    terms[OWN_CONTRACT] = own = listed.checked(np.where(is_named | is_own, np.minimum(own, listed.counts - 1), own))
    listed.note_reading(tenors[-1], ~(is_named | is_own))
    listed.warn_of_gaps(np.where(is_named | is_own, 0, own))
    text = "that contract's last trading day is before the trade's last date"
    ends_early = is_named & (listed.read(TENOR, own) < tenors[-1] - SAME_DAY)
    findings.error(Reason.INCONSISTENT_TERMS, rows[ends_early], "contract_month", text)
    prices = listed.read(PRICE, own)
    if route.dynamics.vol_curve:
        terms[TO_NEAREST] = listed.read(PRICE, listed.nearest(tenors)) / prices
    return prices


def futures_of(dated: DatedBatch, rows: Array, inputs: Terms) -> Futures:
    listed = Listed(dated, rows)
    if OWN_CONTRACT in inputs:
        maturities, _, tenors, months = (listed.read(part, inputs[OWN_CONTRACT][None]) for part in range(4))
        is_own = np.isfinite(dated.own_cells.get("spot", np.full(len(dated.rows), np.nan))[rows])
        tenors, months = np.where(is_own, NO_TENOR, [tenors, months])
        return Futures(inputs["spot"][None], maturities, tenors, months, np.zeros(rows.size, int))
    last = np.maximum(inputs[FUTURES].max(axis=(0, 1)), inputs[FUTURES_AT_DATES].max(axis=0))
    contracts = np.minimum(np.arange(last.max() + 1)[:, None], last)
    prices, maturities, tenors, months = (listed.read(part, contracts) for part in (PRICE, MATURITY, TENOR, MONTH))
    return Futures(prices, maturities, tenors, months, inputs[FUTURES_AT_DATES][0])
