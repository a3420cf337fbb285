"""Greeks of the trades on one route: analytic in closed form, and otherwise by bumping the market."""

from dataclasses import dataclass, replace

import numpy as np

from extcli.engines.closed_form import greeks as analytic
from extcli.engines.outcomes import Estimate
from extcli.engines.problem import Problem
from extcli.market.parameter import Parameter
from extcli.market.shifts import TIME, Shift
from extcli.models.dynamics import Dynamics
from extcli.numerics.arrays import Array, Terms, take
from extcli.periods import CURVES, columns_of
from extcli.valuation.bounds import BREACH, unless_gross, within_bounds
from extcli.valuation.market_columns import on_market
from extcli.valuation.pricing import Settings, problem_of, remaining_terms, value_problem
from extcli.valuation.routes import METHODS, MODELS, PRODUCTS, Route

MAIN_GREEKS = ("delta", "gamma", "vega", "theta_per_day", "rho_rate", "rho_dividend")
_DAYS_A_YEAR = 365

_FIRST_RELEASE = (
    *("v0", "kappa", "theta", "vol_of_vol", "rho", "jump_intensity", "jump_mean", "jump_vol", "long_run_spot"),
    *("asset2_spot", "asset2_vol", "asset_corr"),
)
_DECLARED = [parameter.name for model in MODELS.values() for parameter in model.parameters]
_DECLARED += [parameter.name for product in PRODUCTS.values() for parameter in product.parameters]
OWN_INPUTS = tuple(name for name in dict.fromkeys((*_FIRST_RELEASE, *_DECLARED)) if name not in CURVES)
"""The inputs with a Greek of their own, in the order of their columns."""


@dataclass(frozen=True)
class _Bump:
    """Shifts of one factor by `offsets` times `step`; one-sided at the end of its range."""

    factor: str
    step: float
    offsets: tuple[int, int] = (-1, 1)
    of_root: bool = False

    @classmethod
    def within(cls, factor: str, step: float, room_below: float, room_above: float = np.inf) -> "_Bump":
        return cls(factor, step, (1, 2) if room_below < step else (-1, -2) if room_above < step else (-1, 1))

    @property
    def shifts(self) -> list[Shift]:
        return [Shift(self.factor, offset * self.step, of_root=self.of_root) for offset in self.offsets]

    def derivatives(self, base: float, moved: Array) -> tuple[float, float]:
        """The first and second, from the parabola through the three prices."""
        near, far = np.array(self.offsets) * self.step
        slope_near, slope_far = (moved[0] - base) / near, (moved[1] - base) / far
        half_curvature = (slope_far - slope_near) / (far - near)
        return slope_near - half_curvature * near, 2 * half_curvature


def _parameter_bump(parameter: Parameter, values: dict[str, float], size: float, spread: float) -> _Bump:
    value = values[parameter.name]
    scale = parameter.scale / values[parameter.per] if parameter.per else parameter.scale
    step = size * max(abs(value), scale) * (spread if parameter.is_price else 0.5)
    return _Bump.within(parameter.name, step, value - parameter.low, parameter.high - value)


def _bumps(route: Route, trade: Terms, problem: Problem[Dynamics], with_own: bool) -> dict[str, _Bump]:
    model, times = MODELS[route.model], problem.times[:, 0]
    values = {name: float(column[0]) for name, column in trade.items()}
    # An early-exercise boundary crosses the mesh node by node, so it takes wider steps to look smooth.
    size = METHODS[route.method].bump * (3 if route.exercise == "american" else 1)
    spread = float(np.clip(problem.model.total_vol(problem.times[0])[0], 0.005, 0.5))
    carry = size * spread / max(times[-1], 0.1)
    vols = columns_of("vol", times.size) if model.vol_curve else [model.vega_column]
    vol = min(values[column] for column in vols) ** (0.5 if model.vega_of_root else 1)
    ahead = times[times > 0]
    bumps = {
        "delta": _Bump("spot", size * spread * values["spot"]),
        "vega": replace(_Bump.within(model.vega_column, size * max(vol, 0.05) / 2, vol), of_root=model.vega_of_root),
        "theta": _Bump(TIME, size * ahead[0] / 2 if ahead.size else 1.0),
        "rho_rate": _Bump("rate", carry),
        "rho_dividend": _Bump("dividend", carry),
    }
    for parameter in (*model.parameters, *PRODUCTS[route.product].parameters) if with_own else ():
        from_vega = parameter.name == model.vega_column and values[parameter.name] > 0
        if parameter.name in OWN_INPUTS and not from_vega:
            bumps[f"d_{parameter.name}"] = _parameter_bump(parameter, values, size, spread)
    return bumps


def _by_bumping(route: Route, trade: Terms, settings: Settings) -> dict[str, float]:
    """One trade and its bumped copies are valued together, on one grid or with the same random numbers."""
    problem = problem_of(route, trade)
    bumps = _bumps(route, trade, problem, not settings.main_greeks_only)
    spot, vol = bumps["delta"], bumps["vega"]
    markets = [problem.market.shifted(shift) for bump in bumps.values() for shift in bump.shifts]
    if not settings.main_greeks_only:
        markets += [problem.market.shifted(up).shifted(along) for up in vol.shifts for along in spot.shifts]
    family = [trade, *(on_market(trade, market) for market in markets)]
    together = {name: np.concatenate([member[name] for member in family]) for name in trade}
    values = value_problem(route, problem_of(route, together), replace(settings.accuracy(route), bumped=True))
    base, pairs = values["price"][0], values["price"][1:].reshape(-1, 2)
    breach = values[BREACH].max()

    slopes = {name: bump.derivatives(base, pair) for (name, bump), pair in zip(bumps.items(), pairs, strict=False)}
    greeks = {name: first for name, (first, _) in slopes.items()} | {"gamma": slopes["delta"][1]}
    greeks["theta"] = -greeks["theta"]
    if not settings.main_greeks_only:
        deltas = [spot.derivatives(middle, pair)[0] for middle, pair in zip(pairs[1], pairs[-2:], strict=True)]
        greeks |= {"vanna": vol.derivatives(greeks["delta"], np.array(deltas))[0], "volga": slopes["vega"][1]}
        if vol.of_root:
            greeks.setdefault(f"d_{vol.factor}", greeks["vega"] / (2 * np.sqrt(max(trade[vol.factor][0], 1e-300))))
    if route.method == "mc":
        # The smoothed price serves the differences; the reported one is the same as `price` gives.
        values = value_problem(route, problem, settings.accuracy(route))
    reported = {name: values[name][0] for name in ("price", "error_estimate")}
    return greeks | reported | {BREACH: max(breach, values[BREACH][0])}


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
    error = np.abs(contract.scale) * np.maximum(chain.error, bounded.breach)
    return greeks | {"error_estimate": error, BREACH: bounded.breach}


def greeks(route: Route, terms: Terms, settings: Settings) -> Terms:
    terms = remaining_terms(route, terms)
    if route.method == "closed_form":
        results = _analytic(route, terms)
    else:
        rows = [_by_bumping(route, take(terms, np.array([row])), settings) for row in range(terms["spot"].size)]
        results = {name: np.array([row[name] for row in rows]) for name in rows[0]}
    results["theta_per_day"] = results.pop("theta") / _DAYS_A_YEAR
    return results
