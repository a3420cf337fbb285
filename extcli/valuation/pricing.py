"""Prices of the trades on one route."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from extcli.contracts.contract import TIE, Rule
from extcli.engines.outcomes import EXERCISE, EXPIRE, EXTEND, Accuracy, Estimate
from extcli.engines.problem import Problem
from extcli.engines.regions import strike_regions
from extcli.numerics.arrays import Array, Terms, scattered, take
from extcli.valuation.bounds import BREACH, Bounded, unless_gross, within_bounds
from extcli.valuation.escrow import with_escrow
from extcli.valuation.market_columns import market_of
from extcli.valuation.routes import MODELS, PRODUCTS, Route

ALTERNATIVES = "alternatives"
"""Among the values of bumped trades; see `Estimate`."""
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
        return Accuracy(self.tolerance or route.solver.tolerance, self.paths, self.seed)


def remaining_terms(route: Route, terms: Terms) -> Terms:
    if not route.used:
        return terms
    later = PRODUCTS[route.product].after_extension(terms, route.used)
    return later | {"extensions_used": np.full_like(terms["spot"], route.used)}


def problem_of(route: Route, terms: Terms) -> Problem[Any]:
    """`terms` are the remaining ones."""
    contract = PRODUCTS[route.product].define(terms)
    contract = replace(contract, american=route.exercise == "american", frozen_boundary=route.frozen_boundary)
    model = MODELS[route.model]
    market = market_of(model, terms)
    if route.dividends == "escrowed" and market.cash_dividend is not None:
        contract, market = with_escrow(contract, market)
    return Problem(contract, market, model.of(market, contract.expiries))


def too_wild_to_simulate(route: Route, terms: Terms, prices: Array, errors: Array, paths: int) -> Array:
    """The trades whose value lies in paths too rare to draw, by their model or by what the paths showed."""
    problem = problem_of(route, remaining_terms(route, terms))
    flows = problem.contract.cash_flows
    units = 1.0 if flows is None else np.maximum(np.abs(flows.units).sum(axis=0), 1)
    a_path = errors * np.sqrt(paths) / np.maximum(units * terms["spot"], np.abs(prices))
    return np.maximum(problem.model.total_vol(problem.times[-1]), a_path) > _WIDEST_SIMULATED


def _allowed(route: Route, estimate: Estimate) -> Array:
    return route.solver.error_multiple * estimate.error


def extension_worth(route: Route, problem: Problem[Any], accuracy: Accuracy) -> tuple[Estimate, Array]:
    """What extending today is worth after its fee, and any breach of its bounds."""
    contract, later = problem.contract, problem.once_extended()
    engine = replace(route, method="closed_form").engine if route.method == "quadrature" else route.engine
    remainder = engine.price(later, accuracy)
    breach = within_bounds(later, remainder, _allowed(route, remainder)).breach
    worth = np.maximum(remainder.price, 0) if contract.cash_flows is None else remainder.price
    worth = contract.outer_sign * (unless_gross(worth, breach, problem.market.spot) - contract.fees[0])
    others = (
        None
        if remainder.alternatives is None
        else worth + contract.outer_sign * (remainder.alternatives - remainder.price)
    )
    return replace(remainder, price=worth, alternatives=others), breach


def _with_decision(estimate: Estimate, decision: Array | None = None, breach: Array | None = None) -> Terms:
    count = estimate.price.size
    return {
        "price": estimate.price,
        "vanilla": estimate.vanilla,
        "error": estimate.error,
        **({} if estimate.alternatives is None else {ALTERNATIVES: estimate.alternatives}),
        "decision": np.full(count, np.nan) if decision is None else decision.astype(float),
        BREACH: np.zeros(count) if breach is None else breach,
    }


def _decide_today(route: Route, problem: Problem[Any], accuracy: Accuracy) -> Terms:
    """With the first date today there is nothing to integrate: value what remains, and apply the rule.

    Bumped trades take the first one's decision, so that their Greeks are those of what it leads to.
    """
    contract, spot = problem.contract, problem.market.spot
    deciding = np.zeros(spot.size, int) if accuracy.bumped else slice(None)
    exercise = contract.exercisable * contract.exercise_value(0, spot)
    in_the_money = (exercise > 0)[deciding]
    exercised = in_the_money & contract.optional
    vanilla, stops = np.where(exercised, exercise, 0.0), np.where(exercised, EXERCISE, EXPIRE)
    if contract.second_asset is not None or contract.rule is Rule.LENDERS_PERIOD:
        extends = ~in_the_money & np.any(strike_regions(contract, 0).actions == EXTEND, axis=0)
        estimate, decision = route.engine.price(problem, accuracy), np.where(extends, EXTEND, stops)
        if route.used:
            # What remains is the option on the second asset, and a date of its own is its last.
            decision = np.where(estimate.price > _allowed(route, estimate), EXERCISE, EXPIRE)
        return _with_decision(estimate, decision)
    if contract.periods == 1:
        return _with_decision(Estimate(vanilla, vanilla, np.zeros_like(spot)), stops)

    extended, breach = extension_worth(route, problem, accuracy)
    if contract.rule is Rule.BEST:
        # A tie goes to exercise, and an American option that would be exercised at once ties to within rounding.
        # A worth that is no number must reach the price, and not lose the comparison in silence.
        extends = ~(extended.price <= vanilla + TIE * (spot + vanilla) * (vanilla > 0))[deciding]
    else:
        extends = in_the_money == (contract.rule is Rule.IN_THE_MONEY)
    others = None if extended.alternatives is None else np.where(extends, extended.alternatives, vanilla)
    estimate = Estimate(np.where(extends, extended.price, vanilla), vanilla, extended.error, others)
    return _with_decision(estimate, np.where(extends, EXTEND, stops), breach)


def _chain_values(route: Route, problem: Problem[Any], accuracy: Accuracy) -> Terms:
    today = problem.times[0] == 0
    if not today.any():
        return _with_decision(route.engine.price(problem, accuracy))
    if today.all():
        return _decide_today(route, problem, accuracy)
    due, others = np.flatnonzero(today), np.flatnonzero(~today)
    parts = [(due, _decide_today(route, take(problem, due), accuracy))]
    parts.append((others, _with_decision(route.engine.price(take(problem, others), accuracy))))
    return scattered(parts, len(problem))


def value_problem(route: Route, problem: Problem[Any], accuracy: Accuracy) -> Terms:
    """The position's price, its price without the extension, their error, today's decision if one is due, and how
    far the method broke a bound."""
    contract, spot = problem.contract, problem.market.spot
    values = _chain_values(route, problem, accuracy)
    chain = Estimate(values["price"], values["vanilla"], values["error"])
    bounded = within_bounds(problem, chain, _allowed(route, chain))
    if accuracy.bumped and problem.times[0, 0] == 0:
        # A bump may carry the trade past the point where today's decision was the best, and so below its bounds.
        bounded = Bounded(chain.price, chain.vanilla, bounded.breach[:1])
    breach = np.maximum(bounded.breach, values[BREACH])
    price, vanilla = unless_gross(bounded.price, breach, spot), bounded.vanilla
    if route.used and not route.decision_ahead:
        vanilla = price
        values["decision"][problem.times[-1] > 0] = np.nan
    rest = contract.asset_units * spot + (
        contract.cash * problem.discounts[0] if np.count_nonzero(contract.cash) else 0.0
    )
    others = {ALTERNATIVES: contract.scale * values[ALTERNATIVES] + rest} if ALTERNATIVES in values else {}
    return others | {
        "price": contract.scale * price + rest,
        "vanilla_price": contract.scale * vanilla + rest,
        "error_estimate": np.abs(contract.scale) * np.maximum(chain.error, breach),
        "decision": values["decision"],
        BREACH: breach,
    }


def declined(route: Route, terms: Terms) -> Array:
    """The trades that the route's method is not meant for."""
    if not hasattr(route.engine, "declines"):
        return np.zeros(terms["spot"].size, bool)
    problem = problem_of(route, remaining_terms(route, terms))
    declines: Array = route.engine.declines(problem) & (problem.times[0] > 0)
    return declines


def price(route: Route, terms: Terms, settings: Settings) -> Terms:
    terms = remaining_terms(route, terms)
    results = value_problem(route, problem_of(route, terms), settings.accuracy(route))
    return results | PRODUCTS[route.product].price_details(terms, results["price"])
