"""How many units each trade holds, from `quantity`, `side` and `multiplier`."""

import numpy as np

from extcli.desk.trades.routing import DatedBatch
from extcli.files.ranges import check_range
from extcli.numerics.arrays import Array
from extcli.schema.inputs import TRADE_FIELDS
from extcli.schema.reasons import Reason

_BUY, _SELL = (TRADE_FIELDS["side"].encode(word) for word in ("buy", "sell"))


def units_held(dated: DatedBatch) -> Array:
    units = dated.with_default("quantity")
    if "side" in dated.values:
        units = np.where(dated.values["side"] == _SELL, -np.abs(units), units)
    return units * dated.with_default("multiplier") if "multiplier" in dated.values else units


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
