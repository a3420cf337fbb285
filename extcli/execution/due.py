"""The decisions that fall due in the next days."""

from dataclasses import replace
from typing import Any

import numpy as np

from extcli.book.gathering import Group
from extcli.book.routing import DatedBatch
from extcli.execution.frames import spelled_regions
from extcli.execution.valuer import Valuer
from extcli.numerics.arrays import take
from extcli.periods import column_of
from extcli.reports.summary import FIRST_DUE, Due, Summary
from extcli.valuation.critical import CRITICAL_COLUMNS, solve_critical


def note_due(summary: Summary, dated: DatedBatch, groups: list[Group], within_days: int) -> None:
    rows, as_of = dated.rows, dated.context.as_of
    for group in groups:
        if not group.route.decision_ahead:
            continue
        days = group.terms[column_of("t", group.route.used)] * 365
        if as_of is not None:
            expiries = dated.cells(column_of("expiry", group.route.used))[group.rows]
            by_date = expiries - np.datetime64(as_of).astype(int)
            days = np.where(np.isnan(by_date), days, by_date)
        near = np.flatnonzero(days <= within_days + 1e-9)
        summary.due_count += near.size
        names = rows.text("trade_id") if near.size else None
        for index in near[np.argsort(days[near], kind="stable")[:FIRST_DUE]]:
            row = int(group.rows[index])
            name = (None if names is None else names[row]) or f"{rows.place} {rows.lines[row]}"
            alone = Group(group.route, np.zeros(1, int), take(group.terms, np.array([index])))
            summary.due.append(Due(float(days[index]), name, alone))


def solve_due(due: list[Due], valuer: Valuer) -> list[dict[str, Any]]:
    groups = [replace(one.group, rows=np.array([index])) for index, one in enumerate(due)]
    results = valuer.run(solve_critical, groups, len(due))
    return [
        {
            "trade": one.trade,
            "days": round(one.days, 2),
            "spot": float(one.group.terms["spot"][0]),
            "critical_values": [
                float(value) for name in CRITICAL_COLUMNS if np.isfinite(value := results[name][index])
            ],
            "regions": regions,
        }
        for index, (one, regions) in enumerate(zip(due, spelled_regions(results["regions"]), strict=True))
    ]
