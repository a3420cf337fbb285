"""The derivative of a price by one point of a curve. Each trade comes with the direction in which its market moves."""

from dataclasses import replace
from functools import cache, partial

import numpy as np

from extcli.engines.method import Need
from extcli.engines.outcomes import LEVEL
from extcli.market.curves import TermStructure
from extcli.market.local_vol import LocalVolSurface
from extcli.market.shifts import Shift
from extcli.numerics.arrays import Array, Terms, in_two_parts
from extcli.risk.bumping import bumps_of
from extcli.risk.differences import BLACK_VEGA, ERROR_SUFFIX, Bump, Family, black_vega, by_family, difference
from extcli.risk.greeks import DOUBT_SUFFIX, doubts, greeks
from extcli.risk.rate_greeks import rate_bumps, rate_doubts
from extcli.valuation.bounds import BREACH
from extcli.valuation.pricing import Settings, declined
from extcli.valuation.routes import later_routes
from extcli.valuation.trades import Trades

SENSITIVITY = "sensitivity"
SLOPE = "slope_of_"
"""Among the terms, before a curve's name: the derivative of its pillars by the point."""
TENOR = "point_tenor"
"""Beside it: the point's tenor, or NaN for what the trade reads from no point."""
SLICE = "local_vol_slice"
"""Among the terms, in the place of a slope: the slice that moves. With neither, the level of volatility does."""
_GREEKS = {"vol": "vega", "rate": "rho_rate", "dividend": "rho_dividend", "future": "delta"}
_GREEKS |= {"contract_vol": "vega", "rate_vol": "vega"}
"""The one that each curve's points add up to."""
_EXACT_STEP = 0.05
"""Of the usual bump, where the prices have no noise but rounding."""


def _within_variances(usual: Bump, curve: TermStructure, slopes: Array) -> Bump:
    """Neither a volatility nor the variance between two pillars may turn negative."""
    vols, times = curve.values, curve.tenors
    variances, changes = np.diff(vols**2 * times, axis=0), np.diff(2 * vols * slopes * times, axis=0)
    with np.errstate(all="ignore"):
        between = np.where(changes != 0, np.maximum(variances, 1e-300) / changes, np.inf)
        rooms = np.vstack([np.where(slopes > 0, vols / slopes, np.inf), between])
    narrowest = np.min(np.abs(between) / np.maximum(vols[:-1], 0.05), axis=0, initial=1)
    below, above = (np.where(side * rooms >= 0, np.abs(rooms), np.inf).min(axis=0) for side in (1, -1))
    return Bump.within(usual.factor, usual.step * np.maximum(narrowest, 0.01), 3, below, above)


def _with_slices_moved(trades: Trades, sizes: Array) -> Trades:
    @cache
    def moved(surface: LocalVolSurface, index: int, size: float) -> LocalVolSurface:
        return surface.with_slice_shifted(index, Shift("local_vol", size))

    vols = trades.market.local_vol
    assert vols is not None
    surfaces = np.fromiter(map(moved, vols.surfaces, trades.terms[SLICE], sizes), object, sizes.size)
    return trades.on(trades.market.with_factor("local_vol", replace(vols, surfaces=surfaces)))


def _along(trades: Trades, curve: str, sizes: Array | float) -> Trades:
    market = trades.market.with_pillars_moved(curve, sizes * trades.terms[SLOPE + curve])
    return trades.on(market.with_smiles_shifted(Shift(curve, sizes), trades.terms[TENOR]))


def _curve_of(trades: Trades) -> str | None:
    return next((name.removeprefix(SLOPE) for name in trades.terms if name.startswith(SLOPE)), None)


def _doubts(trades: Trades, found: Terms) -> Terms:
    return (rate_doubts if trades.route.declared.on_rates else doubts)(trades, found)


def _of_family(trades: Trades, settings: Settings) -> Terms:
    route, market, curve = trades.route, trades.market, _curve_of(trades)
    greek = _GREEKS[(curve or "vol").removeprefix("asset2_")]
    is_of_rates = route.declared.on_rates or curve == "rate_vol"
    bumps = {greek: rate_bumps(trades)[str(curve)]} if is_of_rates else bumps_of(trades, with_own=False)
    bump = bumps[greek]
    if curve is not None:
        slopes = trades.terms[SLOPE + curve]
        bump = replace(bump, step=bump.step * _EXACT_STEP) if route.solver.exact else bump
        bump = (
            _within_variances(bump, market.curve(curve, trades.dates), slopes)
            if curve in ("vol", "asset2_vol")
            else bump
        )
        copies = [_along(trades, curve, offset * bump.step) for offset in bump.offsets]
    elif SLICE in trades.terms:
        copies = [_with_slices_moved(trades, offset * bump.step) for offset in bump.offsets]
    else:
        greek, copies = BLACK_VEGA, bumps.get(BLACK_VEGA, bump).copies(trades)
    family = Family.of([trades, *copies], settings)
    if greek == BLACK_VEGA:
        found = black_vega([trades, *copies], family.changes, family.noise)
    else:
        found = difference(greek, bump, 1, family.changes, family.noise, route.solver.simulates)
    found |= _doubts(trades, found)
    named = {SENSITIVITY + suffix: found[greek + suffix] for suffix in ("", ERROR_SUFFIX, DOUBT_SUFFIX)}
    return named | {BREACH: family.values[BREACH]}


def has_contract_slopes(trades: Trades) -> Array:
    """Of trades on futures: whether `contract_slopes` takes them."""
    route = trades.route
    differentiates = route.engine.futures_slopes is not None and trades.next_date > 0
    return np.broadcast_to((Need.PAYMENTS in route.needs) & (differentiates | (not route.decision_ahead)), len(trades))


def contract_slopes(trades: Trades, settings: Settings) -> Terms:
    """A swap's, by each of `future` and `contract_vol`: under that name and its place. The current period is linear."""
    route, market, payments, count = trades.route, trades.market, trades.contract.payments, len(trades)
    assert market.future is not None and payments is not None and payments.futures is not None
    worths = payments.units[0] * market.rate.discount(payments.payment_times[0])
    places = payments.futures[0] * count + np.arange(count)
    slopes: Terms = {
        "future": np.bincount(places.ravel(), worths.ravel(), market.future.values.size).reshape(-1, count)
    }
    slopes |= {} if market.contract_vol is None else {"contract_vol": 0 * market.contract_vol.values}
    if route.decision_ahead and (differentiate := route.engine.futures_slopes) is not None:
        slopes = {
            name: slopes[name] + one for name, one in differentiate(trades.problem, settings.accuracy(route)).items()
        }
    scale = trades.contract.position.scale
    return {f"{name}{place}": scale * row + 0.0 for name, table in slopes.items() for place, row in enumerate(table)}


def pillar_slopes(trades: Trades, settings: Settings) -> Terms:
    """What the engine gives by each pillar of each curve, with errors: under the curve's name and the pillar's place.
    Under the name alone is the size below which an error counts as absolute."""
    route, problem, position = trades.route, trades.problem, trades.contract.position
    if (found := route.engine.pillar_slopes(problem, settings.accuracy(route))) is None:
        return {}
    slopes = {name: position.scale * one for name, one in found.greeks.items()}
    errors = {name: np.abs(position.scale) * found.errors.get(name, 0 * one) for name, one in slopes.items()}
    if "rate" in slopes and np.any(position.principal):
        slopes["rate"] += trades.market.rate.slopes(problem.times[:1], -position.principal * problem.discounts[:1])
    if trades.market.on_futures and "rate" in slopes:
        # The yield that cancels the drift moves with the rate.
        slopes["rate"], errors["rate"] = (part["rate"] + part["dividend"] for part in (slopes, errors))
    columns: Terms = {}
    for name, table in slopes.items():
        greek, ones = _GREEKS[name], np.ones(len(trades))
        columns[name] = 1 / _doubts(trades, {greek: 0 * ones, greek + ERROR_SUFFIX: ones})[greek + DOUBT_SUFFIX]
        for place, (slope, error) in enumerate(zip(table, errors[name], strict=True)):
            columns |= {f"{name}{place}": slope + 0.0, f"{name}{place}{ERROR_SUFFIX}": error}
    if route.dynamics.stochastic_vol:
        main = greeks(trades, replace(settings, main_greeks_only=True))
        columns |= {f"{LEVEL}0{suffix}": main[BLACK_VEGA + suffix] for suffix in ("", ERROR_SUFFIX)}
        columns[LEVEL] = main[BLACK_VEGA + ERROR_SUFFIX] / main[BLACK_VEGA + DOUBT_SUFFIX]
    return columns


def has_pillar_slopes(trades: Trades) -> Array:
    """Whether to ask the engine. It differentiates by its own inputs, and has nothing to solve on a decision's day."""
    route = trades.route
    return np.asarray(
        ((trades.next_date > 0) | route.declared.on_rates) & (not (route.scheduled or route.dynamics.by_contract))
    )


def sensitivity(trades: Trades, settings: Settings) -> Terms:
    """A method that takes only flat curves cannot say what one point is worth."""
    passed, curve = np.zeros(len(trades), bool), _curve_of(trades)
    if curve is not None and trades.route.engine.declines is not None:
        passed = declined(_along(trades, curve, 1e-6)) | declined(_along(trades, curve, -1e-6))

    def by_next_method(some: Trades) -> Terms:
        return by_family(_of_family, replace(some, route=next(later_routes(some.route))), settings)

    return in_two_parts(trades, passed, by_next_method, partial(by_family, _of_family, settings=settings))
