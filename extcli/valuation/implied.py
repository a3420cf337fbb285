"""The value of one input at which the trades on a route are worth their premium."""

import numpy as np

from extcli.engines.method import Need
from extcli.numerics.arrays import Array, Terms, in_two_parts, scattered, take
from extcli.numerics.black import signed_d2
from extcli.numerics.implied_vol import implied_deviation
from extcli.valuation import pricing
from extcli.valuation.bounds import BREACH
from extcli.valuation.pricing import Settings
from extcli.valuation.trades import Trades
from extcli.valuation.unknowns import scale_of, search_nodes, with_unknown

SOLUTION, SOLUTION_ERROR, OTHER_SOLUTION = "solution", "solution_error", "other_solution"
LEAST_PRICE, GREATEST_PRICE = "least_price", "greatest_price"
"""Among the results of a trade with no solution: what the unknown can make of its price."""
UNDETERMINED = "undetermined"
"""Among the results: the solution may be off by more than `_DETERMINED`."""
_DETERMINED = 0.005
"""Half a point of volatility, or that share of the spot."""
_ROUNDING = 4 * np.finfo(float).eps
_NOISE = 1e-13
_USELESS_ERROR = 0.01


def _vanilla_vols(trades: Trades) -> Terms:
    """Black's formula is inverted directly, with no limit on the volatility."""
    problem, premium = trades.problem, trades.terms["premium"]
    sign, root_time = problem.contract.sign, np.sqrt(problem.times[0])
    asset, strike = (amount * problem.discounts[0] for amount in (problem.forwards[0], problem.contract.strikes[0]))
    intrinsic = np.maximum(sign * (asset - strike), 0)
    rounding = _ROUNDING * (np.abs(premium) + (asset + strike) * (intrinsic > 0))
    deviation = implied_deviation(
        sign, asset, strike, np.where(np.abs(premium - intrinsic) <= rounding, intrinsic, premium)
    )
    vega = (
        strike * root_time * np.exp(-(signed_d2(sign, np.log(asset / strike), deviation) ** 2) / 2) / np.sqrt(2 * np.pi)
    )
    vols = deviation / root_time
    errors = np.where(vega > 0, rounding / vega, np.inf) + 32 * _ROUNDING * vols
    return {
        SOLUTION: vols,
        SOLUTION_ERROR: errors,
        UNDETERMINED: 1.0 * (errors > _DETERMINED),
        LEAST_PRICE: intrinsic,
        GREATEST_PRICE: np.where(sign > 0, asset, strike),
        "price": premium,
        "error_estimate": np.nan_to_num(rounding),
    }


def _priced(trades: Trades, settings: Settings, unknown: str, values: Array) -> Terms:
    """No price where a smile leaves a negative forward variance."""
    trial, sound = with_unknown(trades, unknown, values), np.isfinite(values)
    if trial.market.vol is not None:
        variances = trial.market.vol.at_pillars(trial.dates) ** 2 * trial.dates
        sound &= np.all(variances[1:] >= variances[:-1] * (1 - 1e-12), axis=0)
    if sound.all():
        return pricing.price(trial, settings)
    rows = np.flatnonzero(sound)
    parts = [(rows, pricing.price(take(trial, rows), settings))] if rows.size else []
    nothing = {name: np.full(sound.size, np.nan) for name in ("price", "error_estimate", BREACH)}
    return nothing | scattered(parts, sound.size)


def _by_search(unknown: str, trades: Trades, settings: Settings) -> Terms:
    from extcli.numerics.root_scan import lowest_roots

    route, spot = trades.route, trades.market.price_scale
    premium, scale = trades.terms["premium"], scale_of(trades, unknown)

    def gaps(scaled: Array, rows: Array) -> Array:
        """Over the spot. A method that fails far from the solution says nothing of where that is."""
        values = _priced(take(trades, rows), settings, unknown, scaled * scale[rows])
        gap, error = (values["price"] - premium[rows]) / spot[rows], values["error_estimate"] / spot[rows]
        return np.where(error <= np.maximum(np.abs(gap), _USELESS_ERROR), gap, np.nan)

    nodes, monotone = search_nodes(trades, unknown)
    noise = _NOISE * (1 + np.abs(premium) / spot)
    precision = 1e-15 if route.solver.exact else (settings.accuracy(route).tolerance or 1e-4) / 100
    roots = lowest_roots(gaps, nodes, noise, precision, monotone)
    at_root = _priced(trades, settings, unknown, roots.lowest * scale)
    missed = np.abs(at_root["price"] - premium) / spot
    allowed = route.solver.error_multiple * at_root["error_estimate"] / spot + 2 * np.maximum(noise, precision)

    # The flatter side decides how well the premium pins the input.
    every = np.arange(spot.size)
    lower = np.where(roots.lowest - _DETERMINED > nodes[0], roots.lowest - _DETERMINED, np.nan)
    moves = np.fmin(np.abs(gaps(lower, every)), np.abs(gaps(roots.lowest + _DETERMINED, every)))
    uncertain = at_root["error_estimate"] / spot + missed + noise
    errors = np.where(moves > 2 * uncertain, _DETERMINED * uncertain / (moves - uncertain), np.inf)
    found = np.isfinite(at_root["price"])
    return {
        # A price may jump across the premium.
        SOLUTION: np.where(missed <= allowed, roots.lowest * scale, np.nan),
        SOLUTION_ERROR: errors * scale,
        OTHER_SOLUTION: roots.second * scale,
        UNDETERMINED: 1.0 * (errors > _DETERMINED),
        LEAST_PRICE: premium + roots.least * spot,
        GREATEST_PRICE: premium + roots.greatest * spot,
        "price": np.where(found, at_root["price"], premium + 0 * roots.least),
        "error_estimate": np.where(found, at_root["error_estimate"], 0.0),
        BREACH: at_root[BREACH],
    }


def implied(unknown: str, trades: Trades, settings: Settings) -> Terms:
    """The trades' terms hold the `premium` too."""
    route = trades.route
    is_black = unknown == "vol" and route.solver.exact and route.needs == Need.OPTION and route.periods == 1
    if not is_black:
        return _by_search(unknown, trades, settings)
    return in_two_parts(trades, trades.dates[0] > 0, _vanilla_vols, lambda due: _by_search(unknown, due, settings))
