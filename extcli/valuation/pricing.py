"""Prices of the trades on one route."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from extcli.contracts.contract import Rule
from extcli.engines.outcomes import EXERCISE, EXPIRE, EXTEND, Accuracy, Estimate
from extcli.engines.problem import Problem
from extcli.engines.regions import strike_regions
from extcli.market.market import Market
from extcli.numerics.arrays import Array, Terms, take
from extcli.periods import by_period, count_periods
from extcli.valuation.routes import METHODS, MODELS, PRODUCTS, Route

DEFAULT_PATHS = 100_000
_WIDEST_SIMULATED = 2.5
"""A standard deviation: of the log spot, or of one path's value over the spot."""


@dataclass(frozen=True)
class Settings:
    """The options that can change a number."""

    tolerance: float | None = None
    paths: int = DEFAULT_PATHS
    seed: int = 0
    variance: float | None = None
    main_greeks_only: bool = False

    def accuracy(self, route: Route) -> Accuracy:
        return Accuracy(self.tolerance or METHODS[route.method].tolerance, self.paths, self.seed)


def remaining_terms(route: Route, terms: Terms) -> Terms:
    if not route.used:
        return terms
    later = PRODUCTS[route.product].after_extension(terms, route.used)
    return later | {"extensions_used": np.full_like(terms["spot"], route.used)}


def problem_of(route: Route, terms: Terms) -> Problem[Any]:
    """`terms` are the remaining ones."""
    contract = PRODUCTS[route.product].define(terms)
    contract = replace(contract, american=route.exercise == "american", frozen_boundary=route.frozen_boundary)
    times, rates, dividends = (by_period(terms, family, count_periods(terms)) for family in ("t", "rate", "dividend"))
    return Problem(contract, Market(terms["spot"], times, rates, dividends), MODELS[route.model].build(terms, times))


def too_wild_to_simulate(route: Route, terms: Terms, prices: Array, errors: Array, paths: int) -> Array:
    """The trades whose value lies in paths too rare to draw, by their model or by what the paths showed."""
    problem = problem_of(route, remaining_terms(route, terms))
    a_path = errors * np.sqrt(paths) / np.maximum(terms["spot"], np.abs(prices))
    return np.maximum(problem.model.deviation(problem.contract.periods - 1), a_path) > _WIDEST_SIMULATED


def extension_worth(route: Route, problem: Problem[Any], accuracy: Accuracy) -> tuple[Array, Array]:
    """What extending today is worth after its fee, and the error in that."""
    contract, spot = problem.contract, problem.market.spot
    later = problem.once_extended()
    later = replace(later, market=replace(later.market, spot=contract.spot_after_extension(0, spot)))
    engine = replace(route, method="closed_form").engine if route.method == "quadrature" else route.engine
    remainder = engine.price(later, accuracy)
    return contract.outer_sign * (np.maximum(remainder.price, 0) - contract.fees[0]), remainder.error


def _decide_today(route: Route, problem: Problem[Any], accuracy: Accuracy) -> tuple[Estimate, Array]:
    """With the first date today there is nothing to integrate: value what remains, and apply the rule."""
    contract, spot = problem.contract, problem.market.spot
    vanilla = contract.exercisable * np.maximum(contract.exercise_value(0, spot), 0)
    stops = np.where(vanilla > 0, EXERCISE, EXPIRE)
    if contract.second_asset is not None or contract.rule is Rule.LENDERS_PERIOD:
        extends = (vanilla == 0) & np.any(strike_regions(contract, 0).actions == EXTEND, axis=0)
        return route.engine.price(problem, accuracy), np.where(extends, EXTEND, stops)
    if contract.periods == 1:
        return Estimate(vanilla, vanilla, np.zeros_like(spot)), stops

    extended, error = extension_worth(route, problem, accuracy)
    extends = (
        extended > vanilla if contract.rule is Rule.BEST else (vanilla > 0) == (contract.rule is Rule.IN_THE_MONEY)
    )
    return Estimate(np.where(extends, extended, vanilla), vanilla, error), np.where(extends, EXTEND, stops)


def _chain_values(route: Route, problem: Problem[Any], accuracy: Accuracy) -> Terms:
    today = problem.market.times[0] == 0
    decision = np.full(len(problem), np.nan)
    if not today.any():
        return vars(route.engine.price(problem, accuracy)) | {"decision": decision}
    values = {name: np.empty(len(problem)) for name in ("price", "vanilla", "error")}
    rows, others = np.flatnonzero(today), np.flatnonzero(~today)
    estimate, decision[rows] = _decide_today(route, take(problem, rows), accuracy)
    parts = [(rows, estimate)] + (
        [(others, route.engine.price(take(problem, others), accuracy))] if others.size else []
    )
    for where, part in parts:
        for name, column in values.items():
            column[where] = getattr(part, name)
    return values | {"decision": decision}


def value_problem(route: Route, problem: Problem[Any], accuracy: Accuracy) -> Terms:
    """The position's price, its price without the extension, their error, and today's decision if one is due."""
    contract, market = problem.contract, problem.market
    chain = _chain_values(route, problem, accuracy)
    price, vanilla = chain["price"], contract.exercisable * np.maximum(chain["vanilla"], 0)
    # Bounds that hold exactly. Moving an estimate onto one can only bring it nearer the truth.
    if contract.rule is Rule.IN_THE_MONEY or contract.frozen_boundary:
        price = np.maximum(price, 0)
    else:
        price = np.maximum(price, vanilla)
    if route.used and not route.decision_ahead:
        vanilla = price
        chain["decision"][market.times[-1] > 0] = np.nan
    rest = contract.asset_units * market.spot + (contract.cash * market.discounts[0] if np.any(contract.cash) else 0.0)
    return {
        "price": contract.scale * price + rest,
        "vanilla_price": contract.scale * vanilla + rest,
        "error_estimate": np.abs(contract.scale) * chain["error"],
        "decision": chain["decision"],
    }


def price(route: Route, terms: Terms, settings: Settings) -> Terms:
    terms = remaining_terms(route, terms)
    results = value_problem(route, problem_of(route, terms), settings.accuracy(route))
    return results | PRODUCTS[route.product].price_details(terms, results["price"])
