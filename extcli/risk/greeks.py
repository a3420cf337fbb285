"""Greeks of the trades on one route: analytic in closed form, and otherwise by bumping the market."""

import numpy as np

from extcli.engines.closed_form import greeks as analytic
from extcli.engines.outcomes import Estimate
from extcli.market.shifts import TIME, Shift
from extcli.numerics.arrays import Array, Terms, scattered, take
from extcli.risk.bumping import bumped_greeks
from extcli.risk.differences import BLACK_VEGA, ERROR_SUFFIX
from extcli.risk.vol_level import is_black
from extcli.valuation.bounds import BREACH, unless_gross, within_bounds
from extcli.valuation.market_columns import shifted
from extcli.valuation.pricing import Settings, problem_of, remaining_terms, value_problem
from extcli.valuation.routes import MODELS, Route

MAIN_GREEKS = ("delta", "gamma", "vega", "theta_per_day", "rho_rate", "rho_dividend")
DOUBT_SUFFIX = "_doubt"
"""After a main Greek's name: its error as a share of its size."""
_DAY = 1 / 365
_LONGEST_DAY = 1 / 360 + 1e-12
_LEAST_SIZE = 0.02
"""A Greek near zero is judged against this share of an at-the-money option's, since no relative error suits it."""


def _analytic(route: Route, terms: Terms) -> Terms:
    problem = problem_of(route, terms)
    contract, spot = problem.contract, problem.market.spot
    greeks = analytic.greeks(problem)
    chain = Estimate(greeks["price"], greeks.pop("vanilla"), greeks.pop("error"))
    bounded = within_bounds(problem, chain, chain.error)
    greeks["price"] = unless_gross(bounded.price, bounded.breach, spot)
    greeks = {name: contract.scale * column for name, column in greeks.items()}
    cash = contract.cash * problem.discounts[0]
    greeks["price"] += contract.asset_units * spot + cash
    greeks["delta"] += contract.asset_units
    greeks["theta"] += problem.rates[0] * cash
    greeks["rho_rate"] -= problem.times[0] * cash
    if MODELS[route.model].on_futures:
        # The yield that cancels the drift moves with the rate.
        greeks["rho_rate"], greeks["rho_dividend"] = greeks["rho_rate"] + greeks["rho_dividend"], np.zeros(spot.size)
    error = np.abs(contract.scale) * np.maximum(chain.error, bounded.breach)
    return greeks | {"error_estimate": error, BREACH: bounded.breach}


def _direct(route: Route, terms: Terms, settings: Settings) -> Terms:
    """From an engine that differentiates its own solution. The trades that it leaves are bumped."""
    problem = problem_of(route, terms)
    values = value_problem(route, problem, settings.accuracy(route))
    prices = np.array([values["price"], values["error_estimate"]])
    found = route.engine.direct_greeks(problem, prices, not settings.main_greeks_only)
    if MODELS[route.model].on_futures:
        found |= {"rho_rate": found["rho_rate"] + found["rho_dividend"], "rho_dividend": 0 * found["delta"]}
    results = {name: values[name] for name in ("price", "error_estimate", BREACH)}
    for name, (greek, error) in found.items():
        results |= {name: greek, name + ERROR_SUFFIX: error}
    contract = problem.contract
    plain = (contract.scale == 1) & (contract.asset_units == 0) & (contract.cash == 0)
    if (rows := np.flatnonzero(~(plain & np.isfinite(sum(found.values())).all(axis=0)))).size:
        for name, column in bumped_greeks(route, take(terms, rows), settings).items():
            results.setdefault(name, np.full(len(problem), np.nan))[rows] = column
    return results


def _at_expiry(route: Route, terms: Terms, settings: Settings) -> Terms:
    """Of options on their last day: what is exercised is the asset against cash, and the rest is nothing."""
    problem = problem_of(route, terms)
    contract = problem.contract
    values = value_problem(route, problem, settings.accuracy(route))
    exercised = (contract.exercise_value(0, terms["spot"]) > 0) & contract.optional
    delta = contract.scale * contract.sign * exercised + contract.asset_units
    parameters = (f"d_{parameter.name}" for parameter in MODELS[route.model].parameters)
    zeros = {name: np.zeros(len(problem)) for name in (*MAIN_GREEKS, BLACK_VEGA, "vanna", "volga", *parameters)}
    return zeros | {"delta": delta + 0.0} | {name: values[name] for name in ("price", "error_estimate", BREACH)}


def _decay_in_a_day(route: Route, terms: Terms, price: Array, settings: Settings) -> tuple[Array, Array]:
    """For trades whose first date comes within that day: the change up to it, and its error. What an extension leads
    to goes on ageing."""
    passed = np.minimum(_DAY, 0.5 * (terms["t1"] + terms["t2"])) if "t2" in terms else _DAY
    aged = shifted(MODELS[route.model], terms, [Shift(TIME, -passed)]) | {"t1": np.zeros_like(price)}
    values = value_problem(route, problem_of(route, aged), settings.accuracy(route))
    return values["price"] - price, values["error_estimate"]


def _limit_theta(route: Route, terms: Terms, results: Terms, settings: Settings) -> None:
    """A rate of decay that grows without bound as an expiry nears says nothing of a day that outlasts the option."""
    rows = np.flatnonzero((terms["t1"] > 0) & (terms["t1"] <= _LONGEST_DAY))
    if rows.size and route.reads_whole_curves:
        # A payment on that day is no decay.
        rows = rows[problem_of(route, take(terms, rows)).next_payment > _LONGEST_DAY]
    if not rows.size:
        return
    decay, error = _decay_in_a_day(route, take(terms, rows), results["price"][rows], settings)
    theta, errors = results["theta_per_day"], results.get("theta_per_day" + ERROR_SUFFIX)
    error = error + results["error_estimate"][rows]
    excessive = np.abs(theta[rows]) > np.abs(decay)
    if errors is not None:
        may_exceed = np.abs(theta[rows]) + 3 * errors[rows] >= np.abs(decay)
        excessive = np.where(error < errors[rows], may_exceed, np.abs(theta[rows]) > np.abs(decay) + error)
        errors[rows[excessive]] = error[excessive]
    theta[rows[excessive]] = decay[excessive]


def doubts(route: Route, terms: Terms, results: Terms) -> Terms:
    """The main Greeks' errors over their sizes. Those of the at-the-money option follow from its price, 0.4 S s."""
    problem = problem_of(route, terms)
    spot, life = terms["spot"], problem.times[-1]
    deviation = np.clip(problem.model.total_vol(life), 1e-4, 1)
    at_the_money = {
        "delta": 0.5,
        "gamma": 0.4 / (spot * deviation),
        "vega": 0.4 * spot * np.minimum(np.sqrt(life), 3),
        "theta_per_day": 0.2 * spot * deviation * _DAY / np.maximum(life, _DAY),
        **dict.fromkeys(("rho_rate", "rho_dividend"), 0.5 * spot * np.minimum(life, 10)),
    }
    if not is_black(MODELS[route.model]):
        at_the_money[BLACK_VEGA] = at_the_money["vega"]
    # Two standard errors, for a simulation.
    size = _LEAST_SIZE * np.abs(problem.contract.scale) + 1e-300
    return {
        name + DOUBT_SUFFIX: np.sqrt(route.solver.error_multiple)
        * results[name + ERROR_SUFFIX]
        / np.maximum(np.abs(results[name]), size * usual)
        for name, usual in at_the_money.items()
        if name in results
    }


def _before_expiry(route: Route, terms: Terms, settings: Settings) -> Terms:
    exact = route.solver.analytic_greeks
    numerical = _direct if hasattr(route.engine, "direct_greeks") else bumped_greeks
    results = _analytic(route, terms) if exact else numerical(route, terms, settings)
    for suffix in ("",) if exact else ("", ERROR_SUFFIX):
        results["theta_per_day" + suffix] = results.pop("theta" + suffix) * _DAY
    _limit_theta(route, terms, results, settings)
    if is_black(MODELS[route.model]):
        results |= {
            BLACK_VEGA + suffix: results["vega" + suffix] for suffix in (("",) if exact else ("", ERROR_SUFFIX))
        }
    if not exact:
        # Without its Greeks the row has no result, and `auto` tries the next method.
        results["price"] = np.where(np.isfinite(sum(results[name] for name in MAIN_GREEKS)), results["price"], np.nan)
    return results if exact else results | doubts(route, terms, results)


def greeks(route: Route, terms: Terms, settings: Settings) -> Terms:
    terms = remaining_terms(route, terms)
    expiring = terms["t1"] == 0
    if route.decision_ahead or "t2" in terms or not expiring.any():
        return _before_expiry(route, terms, settings)
    works = (np.flatnonzero(expiring), _at_expiry), (np.flatnonzero(~expiring), _before_expiry)
    return scattered(
        ((rows, work(route, take(terms, rows), settings)) for rows, work in works if rows.size), expiring.size
    )
