"""How many units each trade holds, from `quantity`, `side` and `multiplier`, and from what was bought and sold."""

import numpy as np
import polars as pl

from extcli.desk.history.events import SELL, TradeEvents
from extcli.desk.history.history_file import day_keys
from extcli.desk.trades.dated_batch import DatedBatch
from extcli.files.ranges import check_range
from extcli.numerics.arrays import Array
from extcli.schema.inputs import TRADE_FIELDS
from extcli.schema.reasons import Reason

_ROUNDING = 1e-14
_BUY, _SELL = (TRADE_FIELDS["side"].encode(word) for word in ("buy", "sell"))


def _booked_contracts(dated: DatedBatch) -> Array:
    contracts = dated.with_default("quantity")
    return (
        np.where(dated.values["side"] == _SELL, -np.abs(contracts), contracts) if "side" in dated.values else contracts
    )


def units_booked(dated: DatedBatch) -> Array:
    """Today, without any events."""
    units = _booked_contracts(dated)
    if "trade_date" in dated.values:
        units = np.where(dated.values["trade_date"] > dated.today, 0.0, units)
    return units * dated.with_default("multiplier") if "multiplier" in dated.values else units


class Positions:
    """The units held at the end of each day. `deals` are the purchases and sales."""

    def __init__(self, dated: DatedBatch, deals: TradeEvents) -> None:
        self.deals, self._keys = deals, day_keys(deals.rows, deals.days)
        self._booked, self._multipliers = _booked_contracts(dated), dated.with_default("multiplier")
        self._trade_dates = dated.cells("trade_date")
        contracts = np.where(deals.kinds == SELL, -1, 1) * np.abs(deals.quantities)
        self.units_dealt: Array = contracts * self._multipliers[deals.rows]
        # Each trade's own running sum, so that no neighbour's size rounds it.
        sums = pl.DataFrame({"sum": contracts, "row": deals.rows}).select(pl.col("sum").cum_sum().over("row"))
        self._sums, self._owners = np.append(sums["sum"], 0.0), np.append(deals.rows, -1)
        self._sizes = np.abs(self._booked) + np.bincount(deals.rows, np.abs(contracts), self._booked.size)

    def held(self, rows: Array, days: Array) -> Array:
        latest = self._keys.searchsorted(day_keys(rows, days), "right") - 1
        contracts = np.where(self._trade_dates[rows] > days, 0.0, self._booked[rows])
        contracts += np.where(self._owners[latest] == rows, self._sums[latest], 0.0)
        return np.where(np.abs(contracts) < _ROUNDING * self._sizes[rows], 0.0, contracts) * self._multipliers[rows]


def check_positions(dated: DatedBatch, ended: Array) -> None:
    rows, live = dated.rows, np.ones(len(dated.rows), bool)
    live[ended] = False
    if rows.source("quantity") is None and "quantity" not in dated.values:
        return
    quantities = dated.cells("quantity")
    filled = ~np.isnan(quantities)
    check_range(TRADE_FIELDS["quantity"], quantities[filled], np.flatnonzero(filled), rows.findings)
    rows.findings.warn(Reason.EMPTY_QUANTITY, np.flatnonzero(live & ~filled), "quantity", "1 stood in for it")
    if "side" in dated.values:
        against = np.flatnonzero(live & (dated.values["side"] == _BUY) & (quantities < 0))
        text = "the side is a buy, but the position was left short, as this sign says"
        rows.findings.warn(Reason.INCONSISTENT_TERMS, against, "quantity", text, quantities[against])
