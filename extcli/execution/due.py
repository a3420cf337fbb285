"""The decisions that fall due in the next days."""

from dataclasses import replace
from itertools import pairwise
from typing import Any

import numpy as np

from extcli.conventions.periods import column_of
from extcli.desk.trades.routing import DatedBatch
from extcli.execution.frames import spelled_regions
from extcli.execution.valuer import Valuer
from extcli.numerics.arrays import take
from extcli.reports.summary import MOST_DUE, Due, Summary
from extcli.valuation.critical import CRITICAL_COLUMNS, solve_critical
from extcli.valuation.trades import Trades


def note_due(summary: Summary, dated: DatedBatch, groups: list[Trades], within_days: int) -> None:
    rows, as_of = dated.rows, dated.context.as_of
    for group in groups:
        if not group.route.decision_ahead:
            continue
        days = group.dates[0] * 365
        if as_of is not None:
            expiries = dated.cells(column_of("expiry", group.route.used))[group.rows]
            by_date = expiries - np.datetime64(as_of).astype(int)
            days = np.where(np.isnan(by_date), days, by_date)
        near = np.flatnonzero(days <= within_days + 1e-9)
        summary.due_count += near.size
        names = rows.text("trade_id") if near.size else None
        for index in near[np.argsort(days[near], kind="stable")[:MOST_DUE]]:
            row = int(group.rows[index])
            name = (None if names is None else names[row]) or f"{rows.place} {rows.lines[row]}"
            summary.due.append(Due(float(days[index]), name, take(group, np.array([index]))))


def decision_at(spot: float, regions: str, critical_values: list[float], strike: float) -> str | None:
    """Extension starts and stops at the critical values, and exercise meets expiry at the strike."""
    actions, criticals = regions.split("|"), iter(critical_values)
    for below, above in pairwise(actions):
        edge = next(criticals, np.nan) if "extend" in (below, above) else strike
        if np.isnan(edge):
            return None
        if spot <= edge:
            return below if spot < edge else f"{below} or {above}"
    return actions[-1]


def solve_due(due: list[Due], valuer: Valuer) -> list[dict[str, Any]]:
    groups = [replace(one.group, rows=np.array([index])) for index, one in enumerate(due)]
    results = valuer.run(solve_critical, groups, len(due))
    decisions = []
    for index, (one, regions) in enumerate(zip(due, spelled_regions(results["regions"]), strict=True)):
        spot, strike = float(one.group.market.spot[0]), float(one.group.contract.strikes[0, 0])
        criticals = [float(value) for name in CRITICAL_COLUMNS if np.isfinite(value := results[name][index])]
        decisions.append(
            {
                "trade": one.trade,
                "days": round(one.days, 2),
                "spot": spot,
                "critical_values": criticals,
                "regions": regions,
                "decision_at_spot": regions and decision_at(spot, regions, criticals, strike),
            }
        )
    return decisions
