"""Which bumps give a route's Greeks, and how wide they are."""

from dataclasses import replace
from itertools import chain

import numpy as np

from extcli.conventions.periods import CURVES
from extcli.market.parameter import Parameter
from extcli.market.shifts import TIME
from extcli.models.dynamics import reads_black_vols
from extcli.numerics.arrays import Array, Terms
from extcli.risk.differences import (
    BLACK_VEGA,
    ERROR_SUFFIX,
    LEVEL,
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
from extcli.valuation.trades import Trades

_WIDE_VOL = "wide_volga"
_FAIR_VOLGA = 0.05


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


def bumps_of(trades: Trades, with_own: bool) -> dict[str, Bump]:
    route, problem, values = trades.route, trades.problem, trades.market.parameters
    model, method, times = route.dynamics, route.solver, problem.times
    size = (route.exercise == "american" and method.american_bump) or method.bump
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
    for parameter in (*model.parameters, *route.declared.parameters) if with_own else ():
        from_vega = parameter.name == model.vega_column and np.all(values[parameter.name] > 0)
        if parameter.name not in CURVES and not from_vega:
            bumps[f"d_{parameter.name}"] = _parameter_bump(parameter, values, size, spread)
    if method.shares_solves:
        return {name: replace(bump, step=4.0 ** np.floor(np.log2(bump.step) / 2)) for name, bump in bumps.items()}
    return bumps


def _differences(
    bumps: dict[str, Bump], changes: Terms, crossed: Array, noise: Array, second_order: bool, simulated: bool
) -> Terms:
    """`changes` has each bump's, and `crossed` those of the spot and the volatility together."""
    wanted = [(name, name, 2 if name == _WIDE_VOL else 1) for name in bumps if name != BLACK_VEGA]
    wanted += [("gamma", "delta", 2)] + [("volga", "vega", 2)] * second_order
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
    if second_order:
        spot, vol = bumps["delta"], bumps["vega"]
        corners = crossed.reshape(len(crossed), 2, 2, -1) - changes["vega"][:, :2, None]
        in_delta = spot.derivative(1, corners) - spot.derivative(1, changes["delta"])[:, None]
        vanna = vol.derivative(1, in_delta)
        # It has no further points of its own, so its bumps are taken to cost it twice what they cost its neighbours.
        shares = (greeks[name + ERROR_SUFFIX] / np.maximum(np.abs(greeks[name]), 1e-300) for name in ("delta", "vega"))
        beside = np.abs(vanna[0]) * np.minimum(sum(shares), 1) + np.sqrt(
            greeks["gamma" + ERROR_SUFFIX] * greeks["volga" + ERROR_SUFFIX]
        )
        greeks |= with_error("vanna", vanna, 2 * beside + 4 * noise / (spot.step * vol.step))
    return greeks


def _of_family(trades: Trades, settings: Settings) -> Terms:
    route, second_order = trades.route, not settings.main_greeks_only
    bumps = bumps_of(trades, second_order)
    spot, vol = bumps["delta"], bumps["vega"]
    copies = {name: bump.copies(trades) for name, bump in bumps.items()}
    members = [trades, *chain(*copies.values())]
    if second_order:
        members += [corner for up in copies["vega"][:2] for corner in spot.copies(up)[:2]]
    family = Family.of(members, settings)
    *moves, crossed = np.split(family.changes, np.cumsum(list(map(len, copies.values()))), axis=1)
    changes = dict(zip(bumps, moves, strict=True))

    greeks = _differences(bumps, changes, crossed, family.noise, second_order, route.solver.simulates)
    if not reads_black_vols(route.dynamics):
        level = BLACK_VEGA if BLACK_VEGA in bumps else "vega"
        greeks |= black_vega([trades, *copies[level][:3]], changes[level][:, :3], family.noise)
    greeks["theta"] = -greeks["theta"]
    for suffix in ("", ERROR_SUFFIX) if second_order and vol.of_root else ():
        root = np.sqrt(np.maximum(trades.market.parameters[vol.factor], 1e-300))
        greeks.setdefault(f"d_{vol.factor}{suffix}", greeks["vega" + suffix] / (2 * root))
    values = family.values
    if route.solver.simulates or route.solver.bumps_together:
        # The smoothed price serves the differences; the reported one is the same as `price` gives.
        values = value_problem(route, trades.problem, settings.accuracy(route))
    reported = {name: values[name] for name in ("price", "error_estimate")}
    return greeks | reported | {BREACH: np.maximum(family.values[BREACH], values[BREACH])}


def bumped_greeks(trades: Trades, settings: Settings) -> Terms:
    return by_family(_of_family, trades, settings)
