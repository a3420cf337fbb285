"""Critical values and decision regions of the trades on one route."""

from dataclasses import replace

import numpy as np

from extcli.contracts.contract import ACTIONS, EXTEND, REGIONS_BASE
from extcli.engines.outcomes import DecisionRegions, Regions
from extcli.engines.regions import is_critical, stretches, strike_regions
from extcli.numerics.arrays import Terms, take
from extcli.valuation.bounds import BREACH, breach_of, unless_gross
from extcli.valuation.pricing import Settings, value_problem
from extcli.valuation.routes import fastest, without_simulation
from extcli.valuation.trades import Trades

CRITICAL_COLUMNS = ("critical_1", "critical_2", "critical_3")
_ROUNDING = 1e-12
"""Of a probability. The gap between two grids, which is its error estimate, leaves that out."""
CRITICAL_RATE, CHANCE = "critical_rate_", "extension_chance_"
"""Among the results of a note or a rate swap, before a decision's place."""
TWO_BOUNDARIES = "two_boundaries"


def date_suffix(date: int) -> str:
    """Of the columns for a decision date, counted from the next one."""
    return f"_t{date + 1}" if date else ""


def spell_regions(code: int) -> str:
    return "|".join(ACTIONS[int(digit) - 1] for digit in np.base_repr(code, REGIONS_BASE))


def _summarise(regions: Regions) -> Terms:
    count = regions.edges.shape[1]
    criticals = np.full((len(CRITICAL_COLUMNS) + 1, count), np.nan)
    code, found = np.zeros(count), np.zeros(count, int)
    for rows, start, before, action in stretches(regions):
        code[rows] = code[rows] * REGIONS_BASE + action + 1
        critical = is_critical(before, action)
        rows = rows[critical]
        criticals[np.minimum(found[rows], len(CRITICAL_COLUMNS)), rows] = start[critical]
        found[rows] += 1
    return dict(zip(CRITICAL_COLUMNS, criticals, strict=False)) | {"regions": code, "critical_count": found}


def decisions_of(trades: Trades, settings: Settings) -> DecisionRegions:
    """With the regions' edges in the quoted spot, or in the price of the futures contract that each date reads."""
    problem, solve = trades.problem, trades.route.engine.decisions
    assert solve is not None
    decisions = solve(problem, settings.accuracy(trades.route), settings.variance)
    futures, read = trades.market.future, problem.contract.futures
    scales = np.ones(problem.times.shape) if futures is None or read is None else futures.at(read) / problem.market.spot
    dates = [
        replace(one, edges=np.where(one.edges > 0, scale * one.edges + problem.market.escrow(time), one.edges))
        for one, time, scale in zip(decisions.dates, problem.times, scales, strict=False)
    ]
    return replace(decisions, dates=dates)


def _with_no_decision(trades: Trades) -> Terms:
    route, contract = trades.route, trades.problem.contract
    results = {name: np.zeros(len(trades)) for name in ("extension_probability", "decision_error")}
    if contract.has_exercise_payoff and not route.on_second_asset:
        results |= _summarise(strike_regions(contract, 0))
    if contract.american and (solve := fastest(route).engine.exercise_boundary):
        results["exercise_boundary"], results["decision_error"], results[TWO_BOUNDARIES] = solve(trades.problem)
    return results


def solve_critical(trades: Trades, settings: Settings) -> Terms:
    if trades.route.declared.on_rates:
        # Imported here, so that other books do not wait for SciPy's splines.
        from extcli.valuation.rate_decisions import solve_rate_decisions

        return solve_rate_decisions(trades)
    trades = replace(trades, route=(route := without_simulation(trades.route)))
    if not route.decision_ahead:
        return _with_no_decision(trades)
    problem, accuracy, decisions = trades.problem, settings.accuracy(route), decisions_of(trades, settings)
    chances = np.clip(decisions.extension_probability, 0, 1)
    breach = breach_of(np.abs(chances - decisions.extension_probability), decisions.error + _ROUNDING, 1.0)
    chances = unless_gross(chances, breach, 1.0)
    today = np.flatnonzero(problem.times[0] == 0)
    if today.size:
        due = value_problem(route, take(problem, today), accuracy)
        chances[today] = np.where(np.isfinite(due["price"]), due["decision"] == EXTEND, np.nan)
        breach[today] = due[BREACH]
    results = {"extension_probability": chances, "decision_error": decisions.error + 0 * chances, BREACH: breach}
    if route.random_rates:
        results["forward_rate"] = np.diff(problem.rates * problem.times, axis=0)[0] / np.diff(problem.times, axis=0)[0]
    if (details := route.declared.decision_details) is not None:
        results |= details(route.remaining(trades.columns))
    for date, regions_then in enumerate(decisions.dates):
        results |= {name + date_suffix(date): column for name, column in _summarise(regions_then).items()}
    return results
