"""Saying where a missing input can come from, once for each row that lacks any."""

import shlex

import numpy as np

from extcli.conventions.periods import EXPIRIES
from extcli.desk.trades.dated_batch import DatedBatch
from extcli.desk.unread_columns import AS_A_MARKET, looks_like_a_market
from extcli.numerics.arrays import Array
from extcli.schema.inputs import TRADE_FIELDS
from extcli.schema.reasons import Reason


def name_remedies(dated: DatedBatch) -> None:
    """After the checks."""
    rows, context = dated.rows, dated.context
    missing = [one for one in rows.findings.items if one.reason is Reason.MISSING_VALUE and one.column in TRADE_FIELDS]
    if not missing:
        return
    lacks_date, lacks_quote, lacks_term = np.zeros((3, len(rows)), bool)
    for finding in missing:
        if finding.column in EXPIRIES and context.as_of is None:
            lacks_date[finding.rows] = True
        elif finding.column != "model":  # its own message names the curve that it needs
            (lacks_quote if TRADE_FIELDS[str(finding.column)].in_market else lacks_term)[finding.rows] = True

    def advise(among: Array, text: str) -> None:
        rows.findings.error(Reason.MISSING_VALUE, np.flatnonzero(among), None, text)

    advise(lacks_date, "Give --as-of today, or --as-of with a date such as 2026-12-21")
    if looks_like_a_market(rows.columns.values()):
        advise(lacks_term, AS_A_MARKET.capitalize())
    if (maturity := rows.source("maturity")) is not None:
        undated = lacks_term & np.isnan(dated.cells("t1"))
        text = f"If '{maturity.header}' is its last day, give --rename {shlex.quote(f'{maturity.header}=expiry')}"
        advise(undated & ~dated.on_rates & rows.text("maturity").is_not_null().to_numpy(), text)
    products, named = dated.cells("product"), rows.text("underlying").is_not_null().to_numpy()
    for code in np.unique(products[lacks_term & np.isfinite(products)]):
        product = TRADE_FIELDS["product"].decode(code)
        advise(lacks_term & (products == code), f"`extcli template {product}` shows the columns that it needs")
    if context.market is None:
        # Without its dates a row was not looked at further, and would lack its market on the next try.
        lacks_quote |= lacks_date & named & np.isnan(dated.cells("spot"))
        advise(lacks_quote & named, "No market file was given: give --market FILE, with rows for its underlying")
        advise(lacks_quote & ~named, "Give the value in its column or by --set, or give an underlying and --market")
    else:
        advise(lacks_quote & named, "Neither the trade nor its underlying's rows in --market give that")
        advise(lacks_quote & ~named, "The trade has no underlying, which is its key into --market")
