"""Which bumps give a route's Greeks, and how wide they are."""

from collections.abc import Collection
from dataclasses import replace
from functools import partial
from itertools import chain

import numpy as np

from extcli.conventions.periods import CURVES
from extcli.engines.outcomes import LEVEL
from extcli.market.parameter import Parameter
from extcli.market.shifts import TIME
from extcli.numerics.arrays import Array, Terms
from extcli.risk.differences import (
    BLACK_VEGA,
    ERROR_SUFFIX,
    Bump,
    Family,
    black_vega,
    by_family,
    difference,
    with_error,
)
from extcli.risk.vol_level import level_factors
from extcli.valuation.bounds import BREACH
from extcli.valuation.pricing import Settings, value_problem
from extcli.valuation.routes import Route
from extcli.valuation.trades import Trades

_WIDE_VOL = "wide_volga"
_FAIR_VOLGA = 0.05
_SHARED_BUMPS = {"gamma": ("delta",), "volga": ("vega", _WIDE_VOL), "vanna": ("delta", "vega", _WIDE_VOL)}


def _own_parameters(route: Route) -> list[Parameter]:
    return [one for one in (*route.parameters, *route.declared.parameters) if one.name not in CURVES]


def greeks_of(route: Route, main_only: bool) -> list[str]:
    """Those that a route's trades have, as `Sensitivities` names them."""
    names = ["delta", "gamma", "vega", "theta", "rho_rate", "rho_dividend"]
    names += [] if route.reads_black_vols else [BLACK_VEGA]
    return names if main_only else [*names, "vanna", "volga", *(f"d_{one.name}" for one in _own_parameters(route))]


def _parameter_bump(parameter: Parameter, values: Terms, size: float, spread: Array) -> Bump:
    value = values[parameter.name]
    scale = parameter.scale / values[parameter.per] if parameter.per else parameter.scale
    step = size * np.maximum(np.abs(value), scale) * (spread if parameter.is_price else 0.5)
    return Bump.within(parameter.name, step, 3, value - parameter.low, parameter.high - value)


def _lowest_vol(trades: Trades, ahead: Array) -> Array:
    """Of what vega moves."""
    model, market = trades.route.dynamics, trades.market
    if market.vol is not None:
        return np.asarray(market.vol.values.min(axis=0))
    if model.vega_column in market.parameters:
        return market.parameters[model.vega_column] ** (0.5 if model.vega_of_root else 1)
    return trades.problem.model.total_vol(np.maximum(ahead, 1e-4)) / np.sqrt(np.maximum(ahead, 1e-4)) / 2


def _bump_size(route: Route) -> float:
    return (route.exercise == "american" and route.solver.american_bump) or route.solver.bump


def bumps_of(trades: Trades, with_own: bool) -> dict[str, Bump]:
    route, problem, values = trades.route, trades.problem, trades.market.parameters
    model, method, times = route.dynamics, route.solver, problem.times
    size = _bump_size(route)
    ahead = np.where(times[0] > 0, times[0], times[min(1, len(times) - 1)])
    spread = np.clip(problem.model.total_vol(ahead), 0.05 if route.is_linear else 1e-3, 0.5)
    carry = size * spread / np.maximum(times[-1], 0.1)
    vol = _lowest_vol(trades, ahead)
    vega = Bump.within(model.vega_column, size * np.maximum(vol, 0.05) / 2, 4 if with_own else 3, vol)
    room = route.engine.bump_room(problem)

    def of_curve(factor: str) -> Bump:
        below, above, widest = room.get(factor, (np.inf,) * 3)
        return Bump.within(factor, np.minimum(carry, widest), 3, below, above)

    next_payment = problem.next_payment
    if route.scheduled and (payments := trades.contract.payments) is not None:
        due = np.array([payments.fixing_times, payments.payment_times])
        next_payment = np.minimum(next_payment, due.min(axis=(0, 1, 2), where=due > 0, initial=np.inf))
    bumps = {
        # Gamma divides a simulation's noise by the square of this.
        "delta": Bump.within("spot", size * spread * problem.market.price_scale * (5 if method.simulates else 1), 4),
        "vega": replace(vega, of_root=model.vega_of_root),
        "theta": Bump.within(TIME, np.minimum(size * np.where(ahead > 0, ahead / 2, 1.0), next_payment / 4), 3),
        "rho_rate": of_curve("rate"),
        "rho_dividend": of_curve("dividend"),
    }
    if model.stochastic_vol:
        levels = [values[factor] ** (0.5 if model.vega_of_root else 1) for factor in level_factors(model)]
        bumps[BLACK_VEGA] = Bump.within(LEVEL, vega.step, 3, np.min(levels, axis=0))
    if with_own and size != method.bump:
        wide = Bump.within(model.vega_column, method.bump * np.maximum(vol, 0.05), 4, vol)
        bumps[_WIDE_VOL] = replace(wide, of_root=model.vega_of_root)
    if (rate_vols := trades.market.rate_vol) is not None:
        values = values | {"rate_vol": rate_vols.values.min(axis=0)}
    for parameter in _own_parameters(route) if with_own else ():
        if parameter.name != model.vega_column or not np.all(values[parameter.name] > 0):
            bumps[f"d_{parameter.name}"] = _parameter_bump(parameter, values, size, spread)
    if method.shares_solves:
        return {name: replace(bump, step=4.0 ** np.floor(np.log2(bump.step) / 2)) for name, bump in bumps.items()}
    return bumps


def _differences(bumps: dict[str, Bump], changes: Terms, crossed: Array, noise: Array, route: Route) -> Terms:
    """`changes` has each bump's, and `crossed` any of the spot and the volatility together."""
    size, simulated = _bump_size(route), route.solver.simulates
    wanted = [(name, name, 2 if name == _WIDE_VOL else 1) for name in bumps if name != BLACK_VEGA]
    wanted += [(name, factor, 2) for name, factor in (("gamma", "delta"), ("volga", "vega")) if factor in bumps]
    greeks: Terms = {}
    for name, factor, order in wanted:
        greeks |= difference(name, bumps[factor], order, changes[factor], noise, simulated)
    if _WIDE_VOL in bumps:
        # A small bump's second difference shows the exercise boundary crossing the mesh, so the wide one's is
        # better unless it straddles that boundary.
        volga, error = greeks.pop(_WIDE_VOL), greeks.pop(_WIDE_VOL + ERROR_SUFFIX)
        better = error < np.maximum(_FAIR_VOLGA * np.abs(volga), greeks["volga" + ERROR_SUFFIX])
        for name, column in (("volga", volga), ("volga" + ERROR_SUFFIX, error)):
            greeks[name] = np.where(better, column, greeks[name])
    if crossed.size:
        spot, vol = bumps["delta"], bumps["vega"]
        corners = crossed.reshape(len(crossed), 2, 2, -1) - changes["vega"][:, :2, None]
        in_delta = spot.derivative(1, corners) - spot.derivative(1, changes["delta"])[:, None]
        vanna = vol.derivative(1, in_delta)
        # It has no further points of its own, so its bumps are taken to cost it twice what they cost its neighbours.
        shares = (greeks[name + ERROR_SUFFIX] / np.maximum(np.abs(greeks[name]), 1e-300) for name in ("delta", "vega"))
        # Where it is near 0 that is too little: their errors change over the same scale as they do themselves.
        across = size * (greeks["vega" + ERROR_SUFFIX] / spot.step + greeks["delta" + ERROR_SUFFIX] / (2 * vol.step))
        beside = np.abs(vanna[0]) * np.minimum(sum(shares), 1) + np.sqrt(
            greeks["gamma" + ERROR_SUFFIX] * greeks["volga" + ERROR_SUFFIX]
        )
        greeks |= with_error("vanna", vanna, 2 * (beside + across) + 4 * noise / (spot.step * vol.step))
    return greeks


def _bumps_for(trades: Trades, settings: Settings, wanted: Collection[str]) -> dict[str, Bump]:
    bumps, model = bumps_of(trades, not settings.main_greeks_only), trades.route.dynamics
    shared = _SHARED_BUMPS | {f"d_{model.vega_column}": ("vega", f"d_{model.vega_column}")}
    shared |= {} if BLACK_VEGA in bumps else {BLACK_VEGA: ("vega",)}
    needed = {bump for name in wanted for bump in shared.get(name, (name,))}
    return {name: bump for name, bump in bumps.items() if name in needed}


def _by_variance(trades: Trades, greeks: Terms) -> Terms:
    """Where vega is by the root of a column, it gives the Greek by that column too, unless the root is 0."""
    column = trades.route.dynamics.vega_column
    root, name = np.sqrt(trades.market.parameters[column]), f"d_{column}"
    return {
        name + suffix: np.where(root > 0, greeks["vega" + suffix] / (2 * root), greeks.get(name + suffix, np.nan))
        for suffix in ("", ERROR_SUFFIX)
    }


def _of_family(trades: Trades, settings: Settings, wanted: Collection[str]) -> Terms:
    route, bumps = trades.route, _bumps_for(trades, settings, wanted)
    copies = {name: bump.copies(trades) for name, bump in bumps.items()}
    members = [trades, *chain(*copies.values())]
    if "vanna" in wanted:
        members += [corner for up in copies["vega"][:2] for corner in bumps["delta"].copies(up)[:2]]
    family = Family.of(members, settings)
    *moves, crossed = np.split(family.changes, np.cumsum(list(map(len, copies.values()))), axis=1)
    changes = dict(zip(bumps, moves, strict=True))

    greeks = _differences(bumps, changes, crossed, family.noise, route)
    if BLACK_VEGA in wanted:
        level = BLACK_VEGA if BLACK_VEGA in bumps else "vega"
        greeks |= black_vega([trades, *copies[level][:3]], changes[level][:, :3], family.noise)
    if "theta" in wanted:
        greeks["theta"] = -greeks["theta"]
    if route.dynamics.vega_of_root and "vega" in bumps:
        greeks |= _by_variance(trades, greeks)
    results = {name: column for name, column in greeks.items() if name.removesuffix(ERROR_SUFFIX) in wanted}
    values = family.values
    if "price" in wanted:
        if route.solver.simulates or route.solver.bumps_together:
            # The smoothed price serves the differences; the reported one is the same as `price` gives.
            values = value_problem(route, trades.problem, settings.accuracy(route))
        results |= {name: values[name] for name in ("price", "error_estimate")}
    return results | {BREACH: np.maximum(family.values[BREACH], values[BREACH])}


def bumped_greeks(trades: Trades, settings: Settings, wanted: Collection[str]) -> Terms:
    """Some of `greeks_of` with their errors, and the price if that is `wanted` too. No other bump is made."""
    return by_family(partial(_of_family, wanted=wanted), trades, settings)
