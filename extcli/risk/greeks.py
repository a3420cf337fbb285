"""Greeks of the trades on one route: from their engine where it can differentiate, and otherwise by bumping."""

from functools import partial
from itertools import compress

import numpy as np

from extcli.engines.method import Need
from extcli.engines.outcomes import LEVEL, Sensitivities
from extcli.numerics.arrays import Array, Terms, equal_rows, in_two_parts, take
from extcli.risk.ageing import ex_dividend, paid_within
from extcli.risk.bumping import bumped_greeks, greeks_of
from extcli.risk.differences import BLACK_VEGA, ERROR_SUFFIX
from extcli.risk.vol_level import measure_slopes
from extcli.valuation.bounds import BREACH
from extcli.valuation.pricing import Settings, value_problem
from extcli.valuation.trades import Trades

MAIN_GREEKS = ("delta", "gamma", "vega", "theta_per_day", "rho_rate", "rho_dividend")
DOUBT_SUFFIX = "_doubt"
"""After a main Greek's name: its error as a share of its size."""
MOST_DOUBT = 0.01
"""That passes without a warning."""
_DAY = 1 / 365
_LONGEST_DAY = 1 / 360 + 1e-12
LEAST_SIZE = 0.02
"""A Greek near zero is judged against this share of its usual size, since no relative error suits it."""


def _of_position(trades: Trades, found: Sensitivities, settings: Settings) -> Terms:
    """The engine's are for the decisions and payments alone, and take a futures price for a spot."""
    problem, position = trades.problem, trades.contract.position
    values = value_problem(trades.route, problem, settings.accuracy(trades.route), found.estimate)
    greeks = {name: position.scale * greek for name, greek in found.greeks.items()}
    errors = {name: np.abs(position.scale) * error for name, error in found.errors.items()}
    principal = position.principal * problem.discounts[0]
    outright = {
        "delta": position.asset_units,
        "theta": problem.rates[0] * principal,
        "rho_rate": -problem.times[0] * principal,
    }
    greeks |= {name: greeks[name] + part for name, part in outright.items() if name in greeks}
    for columns in (greeks, errors):
        if trades.market.on_futures and "rho_rate" in columns:
            # The yield that cancels the drift moves with the rate.
            columns |= {"rho_rate": columns["rho_rate"] + columns["rho_dividend"], "rho_dividend": 0 * columns["delta"]}
    reported = {name: values[name] for name in ("price", "error_estimate", BREACH)}
    return reported | greeks | {name + ERROR_SUFFIX: error for name, error in errors.items()}


def _without_curvature(trades: Trades) -> Terms:
    """Bumps would leave their rounding in a gamma of 0."""
    is_straight = not trades.route.needs & (Need.OPTION | Need.DECISION) and trades.route.dynamics.martingale
    return {name: np.zeros(len(trades)) for name in ("gamma", "gamma" + ERROR_SUFFIX) if is_straight}


def _black_vega(trades: Trades, results: Terms, known: Array | None) -> Terms:
    """From the slope by the level of volatility, which under one factor is vega."""
    level = LEVEL if trades.route.dynamics.stochastic_vol else "vega"
    if trades.route.reads_black_vols or level not in results:
        return {}
    measure, of_measure = measure_slopes(trades) if known is None else known
    greek = results[level] / measure
    return {
        BLACK_VEGA: greek,
        BLACK_VEGA + ERROR_SUFFIX: (results[level + ERROR_SUFFIX] + np.abs(greek) * of_measure) / np.abs(measure),
    }


def _by_bumps(trades: Trades, settings: Settings) -> Terms:
    return bumped_greeks(trades, settings, ["price", *greeks_of(trades.route, settings.main_greeks_only)])


def _doubtful(trades: Trades, results: Terms, names: list[str]) -> Array:
    """(names, n)."""
    a_day = {"theta_per_day" + suffix: results["theta" + suffix] * _DAY for suffix in ("", ERROR_SUFFIX)}
    found, sure = doubts(trades, results | a_day), np.zeros(len(trades))
    return np.array(
        [found.get(name.replace("theta", "theta_per_day") + DOUBT_SUFFIX, sure) > MOST_DOUBT for name in names]
    )


def _keep_better(results: Terms, bumped: Terms, name: str, rows: Array) -> None:
    """Where the two disagree by more than their errors, the smaller error was too small."""
    own, own_error = results[name][rows], results[name + ERROR_SUFFIX][rows]
    other, error = bumped[name], bumped[name + ERROR_SUFFIX]
    stays = np.isfinite(own + own_error) & ~(error < own_error)
    least = np.abs(own - other) - np.maximum(own_error, error)
    results[name][rows] = np.where(stays, own, other)
    results[name + ERROR_SUFFIX][rows] = np.fmax(np.where(stays, own_error, error), least)


def _completed(trades: Trades, results: Terms, settings: Settings) -> Terms:
    """Each trade is bumped for the Greeks that it lacks or that would get a warning, and for nothing else."""
    names, count = greeks_of(trades.route, settings.main_greeks_only), len(trades)
    for name in names:
        results.setdefault(name, np.full(count, np.nan))
        results.setdefault(name + ERROR_SUFFIX, np.zeros(count))
        results[name] = np.where(np.isfinite(results["price"]), results[name], np.nan)
    lacking = ~np.isfinite([results["price"], *(results[name] + results[name + ERROR_SUFFIX] for name in names)])
    lacking[1:] |= _doubtful(trades, results, names)
    incomplete = np.flatnonzero(lacking.any(axis=0))
    for alike in equal_rows(lacking[:, incomplete].astype(int)):
        rows = incomplete[alike]
        wanted = list(compress(["price", *names], lacking[:, rows[0]]))
        bumped = bumped_greeks(take(trades, rows), settings, wanted)
        results[BREACH][rows] = np.fmax(results[BREACH][rows], bumped[BREACH])
        for name in wanted:
            if name == "price":
                results[name][rows], results["error_estimate"][rows] = bumped[name], bumped["error_estimate"]
            else:
                _keep_better(results, bumped, name, rows)
    return results


def _by_engine(trades: Trades, settings: Settings) -> Terms:
    route = trades.route
    found = route.engine.sensitivities(trades.problem, settings.accuracy(route), not settings.main_greeks_only)
    if found is None:
        return _by_bumps(trades, settings)
    results = _of_position(trades, found, settings)
    if not found.errors and found.greeks.keys() >= set(greeks_of(route, settings.main_greeks_only)):
        return results
    results |= _black_vega(trades, results, found.measure_slopes)
    kept = {name: column for name, column in results.items() if name.removesuffix(ERROR_SUFFIX) != LEVEL}
    return _completed(trades, kept, settings)


def _sensitivities(trades: Trades, settings: Settings) -> Terms:
    route = trades.route
    # An engine differentiates by its own inputs, and for these trades those are not the market's.
    if route.scheduled or route.dynamics.by_contract:
        return _by_bumps(trades, settings) | _without_curvature(trades)
    # A numerical method is not asked to make today's decision, so it has nothing to differentiate then.
    decided = (trades.contract.times[0] == 0) & (not route.solver.exact)
    return in_two_parts(trades, decided, partial(_by_bumps, settings=settings), partial(_by_engine, settings=settings))


def _at_expiry(trades: Trades, settings: Settings) -> Terms:
    """On the last day: what is settled is the asset against cash, and the rest is nothing."""
    route, contract = trades.route, trades.contract
    values = value_problem(route, trades.problem, settings.accuracy(route))
    settled = contract.is_obligation | (contract.can_exercise(0) & (contract.exercise_value(0, trades.market.spot) > 0))
    delta = contract.position.scale * contract.sign * settled + contract.position.asset_units
    parameters = (f"d_{parameter.name}" for parameter in route.parameters)
    zeros = {name: np.zeros(len(trades)) for name in (*MAIN_GREEKS, BLACK_VEGA, "vanna", "volga", *parameters)}
    return zeros | {"delta": delta + 0.0} | {name: values[name] for name in ("price", "error_estimate", BREACH)}


def _decay_in_a_day(trades: Trades, price: Array, settings: Settings) -> tuple[Array, Array]:
    """For trades whose next date comes within that day: the change up to it, and its error. What an extension leads
    to goes on ageing. A payment on that day is no decay, and nor is a dividend."""
    dates = trades.dates
    passed = np.minimum(_DAY, dates[:2].mean(axis=0)) if len(dates) > 1 else _DAY
    later = trades.later(passed, np.vstack([0 * dates[0], dates[1:] - passed]))
    later = ex_dividend(trades, trades.on_next_date() if trades.route.notice else later)
    values = value_problem(later.route, later.problem, settings.accuracy(later.route))
    prices = later.market.spot if later.market.future is None else trades.fixing_prices
    paid = paid_within(trades, _LONGEST_DAY, prices)[0]
    return values["price"] + paid - price, values["error_estimate"]


def _limit_theta(trades: Trades, results: Terms, settings: Settings) -> None:
    """A rate of decay that grows without bound as an expiry nears says nothing of a day that outlasts the option."""
    first = trades.contract.times[0]
    rows = np.flatnonzero((first > 0) & (first <= _LONGEST_DAY))
    if not rows.size:
        return
    decay, error = _decay_in_a_day(take(trades, rows), results["price"][rows], settings)
    theta, errors = results["theta_per_day"], results.get("theta_per_day" + ERROR_SUFFIX)
    error = error + results["error_estimate"][rows]
    excessive = np.abs(theta[rows]) > np.abs(decay)
    if errors is not None:
        may_exceed = np.abs(theta[rows]) + 3 * errors[rows] >= np.abs(decay)
        excessive = np.where(error < errors[rows], may_exceed, np.abs(theta[rows]) > np.abs(decay) + error)
        errors[rows[excessive]] = error[excessive]
    theta[rows[excessive]] = decay[excessive]


def doubts(trades: Trades, results: Terms) -> Terms:
    """The main Greeks' errors over their sizes. Those of the at-the-money option follow from its price, 0.4 S s."""
    route, problem = trades.route, trades.problem
    spot, life = trades.market.price_scale, problem.times[-1]
    deviation = np.clip(problem.model.total_vol(life), 1e-4, 1)
    at_the_money = {
        "delta": 0.5,
        "gamma": 0.4 / (spot * deviation),
        "vega": 0.4 * spot * np.minimum(np.sqrt(life), 3),
        "theta_per_day": 0.2 * spot * deviation * _DAY / np.maximum(life, _DAY),
        **dict.fromkeys(("rho_rate", "rho_dividend"), 0.5 * spot * np.minimum(life, 10)),
    }
    if not route.reads_black_vols:
        at_the_money[BLACK_VEGA] = at_the_money["vega"]
    # Two standard errors, for a simulation.
    size = LEAST_SIZE * np.abs(problem.contract.position.scale) + 1e-300
    return {
        name + DOUBT_SUFFIX: np.sqrt(route.solver.error_multiple)
        * results[name + ERROR_SUFFIX]
        / np.maximum(np.abs(results[name]), size * usual)
        for name, usual in at_the_money.items()
        if name in results
    }


def _before_expiry(trades: Trades, settings: Settings) -> Terms:
    results = _sensitivities(trades, settings)
    exact = "theta" + ERROR_SUFFIX not in results
    for suffix in ("",) if exact else ("", ERROR_SUFFIX):
        results["theta_per_day" + suffix] = results.pop("theta" + suffix) * _DAY
        if trades.route.reads_black_vols:
            results[BLACK_VEGA + suffix] = results["vega" + suffix]
    _limit_theta(trades, results, settings)
    if exact:
        return results
    # Without its Greeks the row has no result, and `auto` tries the next method.
    results["price"] = np.where(np.isfinite(sum(results[name] for name in MAIN_GREEKS)), results["price"], np.nan)
    return results | doubts(trades, results)


def greeks(trades: Trades, settings: Settings) -> Terms:
    route = trades.route
    expiring = (trades.dates[0] == 0) & (not (route.decision_ahead or route.on_second_asset or route.scheduled))
    return in_two_parts(
        trades, expiring, partial(_at_expiry, settings=settings), partial(_before_expiry, settings=settings)
    )
