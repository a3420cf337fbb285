"""`price --against`: each trade again on other markets, and the range of its prices."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from extcli.desk.trades.checks.checking import check
from extcli.desk.trades.dated_batch import Context, DatedBatch
from extcli.desk.trades.gathering import RoutedBatch
from extcli.execution.valuer import Results
from extcli.files.findings import Findings
from extcli.files.parsed_batch import ParsedBatch
from extcli.numerics.arrays import Array, Terms
from extcli.schema.reasons import ERROR, WARNING, Reason
from extcli.valuation.routes import MODELS

_OF_THE_MODEL = ("model", "vol", *sorted({name for model in MODELS.values() for name in model.needs} - {"vol"}))


def _report_overrides(name: str, dated: DatedBatch, findings: Findings) -> None:
    """A trade that keeps its own model on every market would show no model risk."""
    market, every = dated.context.market, np.arange(len(dated.rows))
    assert market is not None
    pending = np.ones(every.size, bool)
    for column in (column for column in _OF_THE_MODEL if column in dated.values):
        own, quoted = dated.values[column], dated.from_market(column, every, np.ones(every.size))
        wins = pending & np.isfinite(own) & market.gives(column, dated.underlyings["underlying"]) & (own != quoted)
        text = f"the trade's own cell wins over {name}, so the range may be too narrow; empty the cell"
        findings.warn(Reason.NOT_COMPARED, np.flatnonzero(wins), column, text)
        pending &= ~wins


def _report_news(name: str, again: ParsedBatch, base: Findings, findings: Findings) -> None:
    """What only the other market gave rise to. The first price stands, so an error there is a warning here."""
    worst = again.findings.severities(len(again))
    for item in again.findings.items:
        known = [one.rows for one in base.items if (one.reason, one.column) == (item.reason, item.column)]
        fresh = ~np.isin(item.rows, np.concatenate([item.rows[:0], *known])) & (worst[item.rows] == item.severity)
        where = f" (on {name}{', which the range leaves out' if item.severity == ERROR else ''})"
        findings.add(replace(item.among(np.flatnonzero(fresh), "{}" + where), severity=WARNING, hint=""))


def model_range(
    rows: ParsedBatch,
    prices: Array,
    others: list[tuple[str, Context]],
    price: Callable[[RoutedBatch, Findings], Results],
) -> Terms:
    """`rows` have the findings of the first market, and `others` are the other markets with their names."""
    base, low, high = rows.findings.copy(), prices, prices
    for name, context in others:
        again = replace(rows, findings=base.copy())
        dated = DatedBatch(again, context)
        found = price(check(dated), again.findings)["price"]
        found = np.where(again.findings.severities(len(rows)) == ERROR, np.nan, found)
        low, high = np.fmin(low, found), np.fmax(high, found)
        _report_overrides(name, dated, rows.findings)
        _report_news(name, again, base, rows.findings)
    return {"model_low": low, "model_high": high}
