"""Prices of the trades on one route."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from extcli.contracts.contract import EXERCISE, EXPIRE, EXTEND, TIE, Rule
from extcli.engines.outcomes import Accuracy, Estimate
from extcli.engines.problem import Problem
from extcli.engines.random_rates.effects import discount_deviation
from extcli.numerics.arrays import Array, Terms, in_two_parts, take
from extcli.valuation.bounds import BREACH, Bounded, unless_gross, within_bounds
from extcli.valuation.routes import Route, later_routes
from extcli.valuation.trades import Trades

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


def too_wild_to_simulate(trades: Trades, prices: Array, errors: Array, paths: int) -> Array:
    """The trades whose value lies in paths too rare to draw, by their model or by what the paths showed."""
    problem, payments = trades.problem, trades.contract.payments
    units = 1.0 if payments is None else np.maximum(np.abs(payments.units).sum(axis=(0, 1)), 1)
    a_path = errors * np.sqrt(paths) / np.maximum(units * trades.market.spot, np.abs(prices))
    deviation = problem.model.total_vol(problem.times[-1])
    if problem.market.rate_vol is not None:
        deviation = np.hypot(deviation, discount_deviation(problem))
    return np.maximum(deviation, a_path) > _WIDEST_SIMULATED


def _allowed(route: Route, estimate: Estimate) -> Array:
    return route.solver.error_multiple * estimate.error


def extension_worth(route: Route, problem: Problem[Any], accuracy: Accuracy) -> tuple[Estimate, Array]:
    """What extending today is worth after its fee, and any breach of its bounds."""
    contract, later, sign = problem.contract, problem.once_extended(), problem.contract.extension.outer_sign
    remainder = route.engine.price(later, accuracy)
    breach = within_bounds(later, remainder, _allowed(route, remainder)).breach
    worth = np.maximum(remainder.price, 0) if contract.payments is None else remainder.price
    worth = sign * (unless_gross(worth, breach, problem.market.spot) - contract.fees[0])
    others = None if remainder.alternatives is None else worth + sign * (remainder.alternatives - remainder.price)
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
    exercise = contract.exercise_value(0, spot)
    in_the_money = (exercise > 0)[deciding]
    exercised = in_the_money & contract.can_exercise(0)
    vanilla, stops = np.where(exercised, exercise, 0.0), np.where(exercised, EXERCISE, EXPIRE)
    left: Terms = {"error": np.zeros_like(spot)}
    if contract.leaves_an_option(0):
        left = _chain_values(route, replace(problem, contract=contract.option_of(0)), accuracy)
        vanilla = left["price"]

    if contract.extension.second_asset_sign is not None or contract.rule is Rule.LENDERS_PERIOD:
        outside, inside = contract.actions_by_moneyness(0)
        estimate, decision = route.engine.price(problem, accuracy), np.where(in_the_money, inside, outside)
        if route.on_second_asset:
            # A date of that option's own is its last.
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
    estimate = Estimate(
        np.where(extends, extended.price, vanilla), vanilla, np.maximum(extended.error, left["error"]), others
    )
    return _with_decision(estimate, np.where(extends, EXTEND, stops), breach)


def _chain_values(route: Route, problem: Problem[Any], accuracy: Accuracy) -> Terms:
    if (flows := problem.contract.cash_flows) is not None:
        estimate, is_due = route.engine.price(problem, accuracy), (flows.decisions[:1] == 0).any(axis=0)
        extends = estimate.price > estimate.vanilla + estimate.error
        return _with_decision(estimate, np.where(is_due, np.where(extends, EXTEND, EXPIRE), np.nan))
    return in_two_parts(
        problem,
        (problem.times[0] == 0) & (not route.is_linear),
        lambda due: _decide_today(route, due, accuracy),
        lambda later: _with_decision(route.engine.price(later, accuracy)),
    )


def value_problem(route: Route, problem: Problem[Any], accuracy: Accuracy, found: Estimate | None = None) -> Terms:
    """The position's price, its price without the extension, their error, today's decision if one is due, and how
    far the method broke a bound. `found` is the engine's estimate, if it has been asked already."""
    position, market = problem.contract.position, problem.market
    values = _chain_values(route, problem, accuracy) if found is None else _with_decision(found)
    chain = Estimate(values["price"], values["vanilla"], values["error"])
    bounded = within_bounds(problem, chain, _allowed(route, chain))
    if accuracy.bumped and problem.times[0, 0] == 0:
        # A bump may carry the trade past the point where today's decision was the best, and so below its bounds.
        bounded = Bounded(chain.price, chain.vanilla, bounded.breach[:1])
    breach = np.maximum(bounded.breach, values[BREACH])
    price, vanilla = unless_gross(bounded.price, breach, market.spot), bounded.vanilla
    if route.used and not route.decision_ahead:
        vanilla = price
        values["decision"][problem.times[-1] > 0] = np.nan
    principal = position.principal * problem.discounts[0] if np.count_nonzero(position.principal) else 0.0
    rest = position.asset_units * market.spot + principal
    others = {ALTERNATIVES: position.scale * values[ALTERNATIVES] + rest} if ALTERNATIVES in values else {}
    return others | {
        "price": position.scale * price + rest,
        "vanilla_price": position.scale * vanilla + rest,
        "error_estimate": np.abs(position.scale) * np.maximum(chain.error, breach),
        "decision": values["decision"],
        BREACH: breach,
    }


def refusals(trades: Trades) -> dict[str, Array]:
    """What the route's method does not price, each with the trades that have it."""
    if (declines := trades.route.engine.declines) is None:
        return {}
    return {what: wrong & (trades.dates[0] > 0) for what, wrong in declines(trades.problem).items()}


def declined(trades: Trades) -> Array:
    return np.any([np.zeros(len(trades), bool), *refusals(trades).values()], axis=0)


def by_able_method(trades: Trades) -> list[Trades]:
    """Those that the route's method declines go to the next that can take over."""
    if not (passed := declined(trades)).any():
        return [trades]
    others = replace(trades, route=next(later_routes(trades.route)))
    return [
        take(group, rows)
        for group, rows in ((trades, np.flatnonzero(~passed)), (others, np.flatnonzero(passed)))
        if rows.size
    ]


def price(trades: Trades, settings: Settings) -> Terms:
    route = trades.route
    results = value_problem(route, trades.problem, settings.accuracy(route))
    details = route.declared.price_details
    return (
        results
        if details is None
        else results | details(trades.terms | route.remaining(trades.columns), results["price"])
    )
