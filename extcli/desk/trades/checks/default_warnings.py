"""Findings on the rows where something stood in for an input that the files probably do hold, or failed to look up."""

import numpy as np

from extcli.desk.trades.dated_batch import DatedBatch
from extcli.desk.trades.origins import Origins, market_columns, time_of
from extcli.desk.unread_columns import Suspect, suspects
from extcli.files.findings import Findings
from extcli.files.parsed_batch import ParsedBatch
from extcli.numerics.arrays import Array
from extcli.schema.inputs import TRADE_FIELDS
from extcli.schema.reasons import Reason
from extcli.valuation.trades import Trades


def check_failed_lookups(dated: DatedBatch, origins: Origins) -> None:
    """#N/A never becomes a default. Where the market has the input, or the row may not need it, it is a warning."""
    findings, market = dated.rows.findings, dated.context.market
    for field, failed in dated.rows.failed_lookups.items():
        text = "a failed lookup; give the value, or empty the cell"
        findings.error(Reason.FAILED_LOOKUP, np.flatnonzero(failed & origins.unsupplied(field)), field, text)
        for doubtful, outcome in (
            (origins.quoted(field), "the market's value stood in"),
            (origins.would_add_a_period(field), "the trade was priced without this period"),
        ):
            findings.warn(
                Reason.FAILED_LOOKUP, np.flatnonzero(failed & doubtful), field, f"a failed lookup, so {outcome}"
            )
    if market is None or not market.failed_columns:
        return
    for field in TRADE_FIELDS:
        for column, key in market_columns(field):
            if column not in market.failed_columns or not (asked := origins.left_to_market(field)).any():
                continue
            quoted = origins.quoted(field)
            for underlying, among in market.by_underlying(dated.underlyings[key], np.flatnonzero(asked)):
                if (place := underlying.failed_lookups.get(column)) is not None:
                    text = f"{place}: {column} is '#N/A', a failed lookup"
                    findings.error(
                        Reason.FAILED_LOOKUP, among[~quoted[among]], key, f"its market data cannot be used: {text}"
                    )
                    findings.warn(Reason.FAILED_LOOKUP, among[quoted[among]], None, f"{text}, so other quotes stood in")


def check_left_out(batch: ParsedBatch, group: Trades) -> None:
    """A trade that format 1 could not price has no earlier price to keep, so no default stands in."""
    product = group.route.declared
    for field, unread in batch.left_out.items():
        is_read = field in (*product.columns, *product.schedule_columns, *group.route.market_columns * product.on_rates)
        as_new_as_the_product = is_read and product.since >= TRADE_FIELDS[field].since
        if as_new_as_the_product or (field == "dividend_model" and group.route.dividends):
            text = f"expected {TRADE_FIELDS[field].accepted}"
            batch.findings.error(Reason.UNREADABLE_CELL, group.rows[unread[group.rows]], field, text)


def _stood_in(field: str) -> str:
    declared = TRADE_FIELDS[field]
    if field == "side":
        return ", so the sign of quantity stood in for it"
    default = declared.follows or declared.default
    return "" if default is None else f", and {field} is {default} by default"


def _report(suspect: Suspect, field: str, among: Array, origins: Origins, findings: Findings, where: str = "") -> None:
    # A misspelt override of the market is as lost as any other misspelt column.
    affected = origins.unfilled(field) if suspect.misspelt and not where else origins.unsupplied(field)
    affected = affected | origins.would_add_a_period(field)
    text = f"the {where}column '{suspect.column.header}' was not read"
    for rows, outcome in (
        (affected & ~origins.quoted(field), _stood_in(field)),
        (affected & origins.quoted(field), ""),
    ):
        findings.warn(Reason.UNREAD_COLUMN, among[rows[among]], None, f"{text}{outcome}; {suspect.remedy()}")
    lacking = [
        one.rows for one in findings.items if one.reason is Reason.MISSING_VALUE and one.column == time_of(field)
    ]
    for rows in lacking:
        findings.error(Reason.UNREAD_COLUMN, np.intersect1d(rows, among), None, f"{text}; {suspect.remedy()}")


def check_unread_columns(dated: DatedBatch, origins: Origins) -> None:
    findings, market = dated.rows.findings, dated.context.market
    for suspect in suspects(dated.rows):
        if suspect.field is None:
            findings.warn(
                Reason.UNPRICED_FEATURE,
                np.flatnonzero(suspect.rows & origins.used("product")),
                None,
                suspect.feature_text(),
            )
        else:
            _report(suspect, suspect.field, np.flatnonzero(suspect.rows), origins, findings)
    for suspect, underlyings in market.suspects.values() if market else ():
        for key, field in (("underlying", suspect.field), ("underlying2", f"asset2_{suspect.field}")):
            if field in TRADE_FIELDS:
                among = np.flatnonzero(np.isin(dated.underlyings[key], list(underlyings)))
                _report(suspect, str(field), among, origins, findings, "market's ")
