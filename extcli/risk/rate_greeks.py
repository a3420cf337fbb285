"""Greeks of notes and rate swaps: from their engine where it can differentiate, and otherwise by bumping."""

from functools import partial

import numpy as np

from extcli.contracts.coupons import ACCRUALS, DECISIONS, ENDS, PERIODS, STARTS
from extcli.conventions.periods import SAME_DAY
from extcli.market.shifts import TIME, Shift
from extcli.models.hull_white import RATE_REVERSION, HullWhite
from extcli.numerics.arrays import Array, Terms
from extcli.risk.differences import BLACK_VEGA, ERROR_SUFFIX, Bump, Family, by_family, difference
from extcli.risk.greeks import DOUBT_SUFFIX, LEAST_SIZE
from extcli.valuation.bounds import BREACH
from extcli.valuation.pricing import Settings, value_problem
from extcli.valuation.trades import Trades

_OF_AN_ASSET = ("delta", "gamma", "rho_dividend", BLACK_VEGA, "vanna")
_DIFFERENCES = {
    "rho_rate": ("rate", 1),
    "convexity": ("rate", 2),
    "vega": ("rate_vol", 1),
    "theta": (TIME, 1),
    "volga": ("rate_vol", 2),
    "d_rate_reversion": ("rate_reversion", 1),
}
_LEAST_VOL = 0.002


def rate_bumps(trades: Trades) -> dict[str, Bump]:
    """By factor. Those of the rate's volatility serve options too."""
    market, size, ones = trades.market, trades.route.solver.bump, np.ones(len(trades))
    if market.rate_vol is None:
        return {"rate": Bump.within("rate", 1e-5 * ones, 4)}
    lowest, model = market.rate_vol.values.min(axis=0), HullWhite.of(market, trades.dates)
    times = np.vstack(
        [trades.terms[name] for name in (DECISIONS, STARTS, ENDS) if name in trades.terms] or [trades.dates]
    )
    soonest = times.min(axis=0, where=times > SAME_DAY, initial=1.0)
    room = model.reversion - RATE_REVERSION.low, RATE_REVERSION.high - model.reversion
    return {
        "rate": Bump.within("rate", size * np.maximum(model.total_vol(np.minimum(_next_choice(trades), 1)), 1e-4), 4),
        "rate_vol": Bump.within("rate_vol", size * np.maximum(lowest, _LEAST_VOL), 4, lowest),
        # A coupon that has begun does not go back.
        TIME: Bump.within(TIME, size * soonest, 3, above=0 * ones),
        "rate_reversion": Bump.within("rate_reversion", size / np.maximum(trades.dates[-1], 1), 3, *room),
    }


def _next_choice(trades: Trades) -> Array:
    """The first decision after today; infinity without one."""
    decisions = trades.terms.get(DECISIONS, trades.dates)
    return np.asarray(decisions.min(axis=0, where=decisions > SAME_DAY, initial=np.inf))


def _bumped(names: list[str], trades: Trades, settings: Settings) -> Terms:
    every, factors = rate_bumps(trades), dict.fromkeys(_DIFFERENCES[name][0] for name in names)
    copies = {factor: every[factor].copies(trades) for factor in factors}
    family = Family.of([trades, *(copy for some in copies.values() for copy in some)], settings)
    changes = dict(
        zip(copies, np.split(family.changes, np.cumsum(list(map(len, copies.values()))), axis=1), strict=False)
    )
    greeks: Terms = {}
    for name in names:
        factor, order = _DIFFERENCES[name]
        greeks |= difference(name, every[factor], order, changes[factor], family.noise, simulated=False)
    return greeks | {"theta": -greeks["theta"]} if "theta" in names else greeks


def _normal_vol_slope(trades: Trades) -> Array:
    """By `rate_vol`, of the swaption from the next decision after today to the maturity; 1 without one."""
    terms, expiry = trades.terms, _next_choice(trades)
    follows = (terms[PERIODS] > (terms[DECISIONS] < expiry).sum(axis=0)) & (terms[ENDS] > terms[STARTS])
    start = terms[STARTS].min(axis=0, where=follows, initial=np.inf)
    times = np.vstack([start, np.maximum(terms[ENDS], start)])
    return _swaption_slope(trades, expiry, times, np.vstack([0 * start, terms[ACCRUALS] * follows]))


def _swaption_slope(trades: Trades, expiry: Array, times: Array, accruals: Array) -> Array:
    swap = times, trades.market.rate.discount(times), accruals
    low, high = (
        HullWhite.of(trades.market.shifted(Shift("rate_vol", size)), trades.dates).normal_vol(expiry, *swap)
        for size in (1e-7, 2e-7)
    )
    return np.where(np.isfinite(expiry), (high - low) / 1e-7, 1.0)


def with_normal_vega(trades: Trades, settings: Settings, greeks: Terms) -> Terms:
    """For options under a random rate. The swaption that measures it pays yearly, from the decision to the last date,
    or without a decision ahead from halfway there."""
    first, last = trades.dates[[0, -1]]
    if settings.main_greeks_only:
        found = by_family(partial(_bumped, ["vega"]), trades, settings)
        greeks = greeks | {"d_rate_vol" + suffix: found["vega" + suffix] for suffix in ("", ERROR_SUFFIX)}
    expiry = np.where((first > 0) & (first < last), first, np.where(last > 0, last / 2, np.inf))
    times = np.minimum(expiry + np.arange(np.ceil(last.max()) + 2)[:, None], last)
    slope = _swaption_slope(trades, expiry, times, np.diff(times, axis=0, prepend=times[:1]))
    errors = np.nan_to_num(greeks.get("d_rate_vol" + ERROR_SUFFIX, 0.0))
    return greeks | {"normal_vega": greeks["d_rate_vol"] / slope, "normal_vega" + ERROR_SUFFIX: errors / slope}


def rate_doubts(trades: Trades, results: Terms) -> Terms:
    """The errors over the sizes. The usual ones are those of a year's coupons."""
    usual = {"rho_rate": 1.0, "convexity": 1.0, "vega": 1.0, "theta_per_day": 0.01 / 365}
    return {
        name + DOUBT_SUFFIX: results[name + ERROR_SUFFIX] / np.maximum(np.abs(results[name]), LEAST_SIZE * size)
        for name, size in usual.items()
        if name in results
    }


def rate_greeks(trades: Trades, settings: Settings) -> Terms:
    route, accuracy, scale = trades.route, settings.accuracy(trades.route), trades.contract.position.scale
    found = route.engine.sensitivities(trades.problem, accuracy, False)
    values = value_problem(route, trades.problem, accuracy, found.estimate if found else None)
    results = {
        name + suffix: np.zeros(len(trades)) for name in (*_OF_AN_ASSET, *_DIFFERENCES) for suffix in ("", ERROR_SUFFIX)
    }
    wanted = [] if not route.random_rates else list(_DIFFERENCES)[: 4 if settings.main_greeks_only else None]
    if found is not None:
        results |= {name: scale * greek + 0.0 for name, greek in found.greeks.items()}
        results |= {name + ERROR_SUFFIX: error for name, error in found.errors.items()}
        wanted = [name for name in wanted if name not in found.greeks]
    if wanted:
        results |= by_family(partial(_bumped, wanted), trades, settings)
    slope = _normal_vol_slope(trades) if route.random_rates else 1.0
    for suffix in ("", ERROR_SUFFIX):
        results["theta_per_day" + suffix] = results.pop("theta" + suffix) / 365
        results["normal_vega" + suffix] = results["vega" + suffix] / slope
        results["d_rate_vol" + suffix] = results["vega" + suffix]
        if "spread" in trades.market.parameters:
            results["d_spread" + suffix] = results["rho_rate" + suffix]
    return results | rate_doubts(trades, results) | {name: values[name] for name in ("price", "error_estimate", BREACH)}
