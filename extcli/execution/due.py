"""What falls due in the next days: decisions, expiries, and Americans that are worth exercising."""

from dataclasses import replace
from itertools import pairwise
from typing import Any

import numpy as np

from extcli.conventions.periods import column_of
from extcli.desk.trades.dated_batch import DatedBatch
from extcli.desk.trades.gathering import RoutedBatch
from extcli.execution.frames import spelled_regions
from extcli.execution.valuer import Valuer
from extcli.numerics.arrays import Array, take
from extcli.reports.summary import MOST_DUE, Due, Summary
from extcli.risk.ageing import ex_dividend
from extcli.valuation import pricing
from extcli.valuation.critical import CRITICAL_COLUMNS, solve_critical
from extcli.valuation.trades import Trades

_EXERCISED = 1e-9
"""Of the spot: no more time value than this is none."""


def _days_ahead(dated: DatedBatch, group: Trades) -> Array:
    if group.route.declared.on_rates:
        return np.round(group.next_date * 365, 6)
    by_date = dated.cells(column_of("expiry", group.route.used))[group.rows] - dated.today
    notice = dated.notice(group.route.used)[group.rows] * group.route.notice
    return np.where(np.isnan(by_date), group.next_date * 365, by_date - notice)


def _days_to_exercise(dated: DatedBatch, group: Trades, prices: Array, within_days: int, valuer: Valuer) -> Array:
    """At today's spot: 0 without any time value, or the eve of a dividend that is worth more than what it leaves."""
    contract, market = group.contract, group.market
    pays = contract.position.scale * contract.exercise_value(0, market.spot)
    time_values = np.where((pays > 0) & (group.dates[0] > 0), prices[group.rows] - pays, np.nan)
    days = np.where(time_values <= _EXERCISED * market.spot, 0.0, np.inf)
    if (dividends := market.cash_dividend) is None:
        return days
    ex_times = np.where((dividends.amounts > 0) & (dividends.times > 0), dividends.times, np.inf).min(axis=0)
    tempted = (contract.sign > 0) & (time_values < dividends.total(ex_times)) & (ex_times <= group.dates[0])
    if (near := np.flatnonzero(tempted & (days > 0) & (365 * ex_times <= within_days + 1.5))).size:
        some, years = take(group, near), ex_times[near]
        after = ex_dividend(some, some.later(years, some.dates - years))
        held = valuer.run(pricing.price, [after], prices.size)["price"][some.rows]
        ex_days = np.ceil(365 * years) if np.isnan(dated.today) else dated.days_at(years, some.rows) - dated.today
        days[near] = np.where(pays[near] >= held, ex_days - 1, np.inf)
    return days


def note_due(
    summary: Summary, dated: DatedBatch, checked: RoutedBatch, prices: Array, within_days: int, valuer: Valuer
) -> None:
    """`prices` are NaN where the command has none, and then no early exercise is found."""
    rows = dated.rows
    for group in (group for group in checked.groups if not group.route.declared.perpetual):
        dates = _days_ahead(dated, group)
        early = np.full(len(group), np.inf)
        if group.route.exercise == "american":
            early = _days_to_exercise(dated, group, prices, within_days, valuer)
        days, is_early = np.minimum(dates, early), early < dates
        near = np.flatnonzero((days >= 0) & (days <= within_days + 1e-9) & (checked.units[group.rows] != 0))
        summary.due_count += near.size
        names = rows.text("trade_id") if near.size else None
        for index in near[np.lexsort((days[near], ~is_early[near]))[:MOST_DUE]]:
            row = int(group.rows[index])
            name = (None if names is None else names[row]) or f"{rows.place} {rows.lines[row]}"
            event = "early exercise" if is_early[index] else "decision" if group.route.has_choice else "expiry"
            summary.due.append(Due(float(days[index]), name, take(group, np.array([index])), event))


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


def _without_choice(due: Due) -> str:
    route, contract = due.group.route, due.group.contract
    if not contract.has_exercise_payoff:
        return "settle"
    return "exercise" if route.exercise_value(contract, due.group.columns[route.spot_column])[0] > 0 else "expire"


def solve_due(due: list[Due], valuer: Valuer) -> list[dict[str, Any]]:
    groups = [replace(one.group, rows=np.array([index])) for index, one in enumerate(due) if one.event == "decision"]
    results = valuer.run(solve_critical, groups, len(due))
    decisions = []
    for index, (one, regions) in enumerate(zip(due, spelled_regions(results["regions"]), strict=True)):
        on_rates = one.group.route.declared.on_rates
        spot = float(results["swap_rate"][index] if on_rates else one.group.columns[one.group.route.spot_column][0])
        strike = float(one.group.contract.strikes[0, 0])
        criticals = [float(value) for name in CRITICAL_COLUMNS if np.isfinite(value := results[name][index])]
        at_spot = regions and decision_at(spot, regions, criticals, strike)
        decisions.append(
            {
                "trade": one.trade,
                "days": round(one.days, 2),
                "spot": None if on_rates else spot,
                **({"swap_rate": None if np.isnan(spot) else spot} if on_rates else {}),
                "critical_values": criticals,
                "regions": regions,
                "decision_at_spot": at_spot if one.event == "decision" else _without_choice(one),
                "event": one.event,
            }
        )
    return decisions
