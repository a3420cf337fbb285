"""Critical values and decision regions of the trades on one route."""

from dataclasses import replace
from typing import Any

import numpy as np

from extcli.engines.outcomes import ACTIONS, EXTEND, Decisions, Regions
from extcli.engines.problem import Problem
from extcli.engines.regions import is_critical, stretches, strike_regions
from extcli.numerics.arrays import Terms, take
from extcli.valuation.bounds import BREACH, breach_of, unless_gross
from extcli.valuation.pricing import Settings, problem_of, remaining_terms, value_problem
from extcli.valuation.routes import PRODUCTS, Route, available_methods, without_simulation

CRITICAL_COLUMNS = ("critical_1", "critical_2", "critical_3")
_ROUNDING = 1e-12
"""Of a probability. The gap between two grids, which is its error estimate, leaves that out."""
TWO_BOUNDARIES = "two_boundaries"
_BASE = len(ACTIONS) + 1


def date_suffix(date: int) -> str:
    """Of the columns for a decision date, counted from the next one."""
    return f"_t{date + 1}" if date else ""


def spell_regions(code: int) -> str:
    """Regions travel as one number, a digit an action."""
    return "|".join(ACTIONS[int(digit) - 1] for digit in np.base_repr(code, _BASE))


def _summarise(regions: Regions) -> Terms:
    count = regions.edges.shape[1]
    criticals = np.full((len(CRITICAL_COLUMNS) + 1, count), np.nan)
    code, found = np.zeros(count), np.zeros(count, int)
    for rows, start, before, action in stretches(regions):
        code[rows] = code[rows] * _BASE + action + 1
        critical = is_critical(before, action)
        rows = rows[critical]
        criticals[np.minimum(found[rows], len(CRITICAL_COLUMNS)), rows] = start[critical]
        found[rows] += 1
    return dict(zip(CRITICAL_COLUMNS, criticals, strict=False)) | {"regions": code, "critical_count": found}


def decisions_of(route: Route, problem: Problem[Any], settings: Settings) -> Decisions:
    """With the regions' edges in the quoted spot."""
    decisions = route.engine.decisions(problem, settings.accuracy(route), settings.variance)
    dates = [
        replace(regions, edges=np.where(regions.edges > 0, regions.edges + problem.escrow(time), regions.edges))
        for regions, time in zip(decisions.dates, problem.times, strict=False)
    ]
    return replace(decisions, dates=dates)


def solve_critical(route: Route, terms: Terms, settings: Settings) -> Terms:
    route = without_simulation(route)
    terms = remaining_terms(route, terms)
    problem, accuracy = problem_of(route, terms), settings.accuracy(route)
    if not route.decision_ahead:
        last = problem.contract if problem.contract.second_asset is None and problem.contract.optional else None
        regions = {} if last is None else _summarise(strike_regions(last, 0))
        results = regions | {name: np.zeros(len(problem)) for name in ("extension_probability", "decision_error")}
        if "boundary" in available_methods(route):
            engine = replace(route, method="boundary").engine
            results["exercise_boundary"], results["decision_error"] = engine.exercise_boundary(problem)
            results[TWO_BOUNDARIES] = engine.declines(problem) & (problem.times[0] > 0)
        return results

    decisions = decisions_of(route, problem, settings)
    chances = np.clip(decisions.extension_probability, 0, 1)
    breach = breach_of(np.abs(chances - decisions.extension_probability), decisions.error + _ROUNDING, 1.0)
    chances = unless_gross(chances, breach, 1.0)
    today = np.flatnonzero(problem.times[0] == 0)
    if today.size:
        due = value_problem(route, take(problem, today), accuracy)
        chances[today] = np.where(np.isfinite(due["price"]), due["decision"] == EXTEND, np.nan)
        breach[today] = due[BREACH]
    results = {"extension_probability": chances, "decision_error": decisions.error + 0 * chances, BREACH: breach}
    results |= PRODUCTS[route.product].decision_details(terms)
    for date, regions_then in enumerate(decisions.dates):
        results |= {name + date_suffix(date): column for name, column in _summarise(regions_then).items()}
    return results
