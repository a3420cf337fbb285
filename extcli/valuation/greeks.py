"""Greeks of the trades on one route: analytic in closed form, and by small changes to the terms otherwise."""

from dataclasses import dataclass, replace

import numpy as np

from extcli.engines.closed_form import greeks as analytic
from extcli.numerics.arrays import Array, Terms, take
from extcli.periods import columns_of, count_periods
from extcli.valuation.pricing import Settings, problem_of, remaining_terms, value_problem
from extcli.valuation.routes import METHODS, MODELS, PRODUCTS, Route

MAIN_GREEKS = ("delta", "gamma", "vega", "theta_per_day", "rho_rate", "rho_dividend")
_DAYS_A_YEAR = 365

# For each input with a sensitivity of its own: the least scale of a change in it, and its range.
OWN_INPUTS = {
    "v0": (0.01, 0.0, np.inf),
    "kappa": (0.5, 0.0, np.inf),
    "theta": (0.02, 0.0, np.inf),
    "vol_of_vol": (0.1, 0.0, np.inf),
    "rho": (0.5, -1.0, 1.0),
    "jump_intensity": (0.5, 0.0, np.inf),
    "jump_mean": (0.1, -np.inf, np.inf),
    "jump_vol": (0.1, 0.0, np.inf),
    "long_run_spot": (0.0, 0.0, np.inf),
    "asset2_spot": (0.0, 0.0, np.inf),
    "asset2_vol": (0.05, 0.0, np.inf),
    "asset_corr": (0.5, -1.0, 1.0),
}


@dataclass(frozen=True)
class _Nudge:
    """A parallel move of some columns, by `offsets` times `step`; one-sided at the end of their range."""

    columns: tuple[str, ...]
    step: float
    offsets: tuple[int, int] = (-1, 1)
    of_root: bool = False

    @classmethod
    def within(cls, columns: tuple[str, ...], step: float, room_below: float, room_above: float = np.inf) -> "_Nudge":
        return cls(columns, step, (1, 2) if room_below < step else (-1, -2) if room_above < step else (-1, 1))

    def applied(self, terms: Terms, offset: int) -> Terms:
        move = offset * self.step
        return terms | {c: (np.sqrt(terms[c]) + move) ** 2 if self.of_root else terms[c] + move for c in self.columns}

    def derivatives(self, base: float, moved: Array) -> tuple[float, float]:
        """The first and second, from the parabola through the three prices."""
        near, far = np.array(self.offsets) * self.step
        slope_near, slope_far = (moved[0] - base) / near, (moved[1] - base) / far
        half_curvature = (slope_far - slope_near) / (far - near)
        return slope_near - half_curvature * near, 2 * half_curvature


def _nudges(route: Route, trade: Terms, with_own: bool) -> dict[str, _Nudge]:
    kind, periods = MODELS[route.model], count_periods(trade)
    value = {name: float(column[0]) for name, column in trade.items()}
    # An early-exercise boundary crosses the mesh node by node, so it takes wider steps to look smooth.
    size = METHODS[route.method].nudge * (3 if route.exercise == "american" else 1)
    spread = float(np.clip(problem_of(route, trade).model.deviation(0)[0], 0.005, 0.5))
    times = tuple(column for column in columns_of("t", periods) if value[column] > 0)
    carry = size * spread / max(value[f"t{periods}"], 0.1)
    vols = tuple(columns_of("vol", periods)) if kind.vol_curve else (kind.vega_column,)
    vol = min(value[column] for column in vols) ** (0.5 if kind.vega_of_root else 1)
    nudges = {
        "delta": _Nudge(("spot",), size * spread * value["spot"]),
        "vega": replace(_Nudge.within(vols, size * max(vol, 0.05) / 2, vol), of_root=kind.vega_of_root),
        "theta": _Nudge(times, size * value[times[0]] / 2 if times else 1.0),
        "rho_rate": _Nudge(tuple(columns_of("rate", periods)), carry),
        "rho_dividend": _Nudge(tuple(columns_of("dividend", periods)), carry),
    }
    for column in (*kind.needs, *PRODUCTS[route.product].columns) if with_own else ():
        if column in OWN_INPUTS and not (column == kind.vega_column and value[column] > 0):
            least, low, high = OWN_INPUTS[column]
            # Reversion in the spot is at a speed per unit of it.
            least /= value.get("long_run_spot", 1.0) if column == "kappa" else 1.0
            step = size * max(abs(value[column]), least) * (spread if column.endswith("spot") else 0.5)
            nudges[f"d_{column}"] = _Nudge.within((column,), step, value[column] - low, high - value[column])
    return nudges


def _by_nudging(route: Route, trade: Terms, settings: Settings) -> dict[str, float]:
    """One trade and its nudged copies are valued together, on one grid or with the same random numbers."""
    nudges = _nudges(route, trade, not settings.main_greeks_only)
    spot, vol = nudges["delta"], nudges["vega"]
    family = [trade, *(nudge.applied(trade, offset) for nudge in nudges.values() for offset in nudge.offsets)]
    if not settings.main_greeks_only:
        family += [spot.applied(vol.applied(trade, up), along) for up in vol.offsets for along in spot.offsets]
    together = {name: np.concatenate([member[name] for member in family]) for name in trade}
    values = value_problem(route, problem_of(route, together), replace(settings.accuracy(route), nudged=True))
    base, pairs = values["price"][0], values["price"][1:].reshape(-1, 2)

    slopes = {name: nudge.derivatives(base, pair) for (name, nudge), pair in zip(nudges.items(), pairs, strict=False)}
    greeks = {name: first for name, (first, _) in slopes.items()} | {"gamma": slopes["delta"][1]}
    greeks["theta"] = -greeks["theta"]
    if not settings.main_greeks_only:
        deltas = [spot.derivatives(middle, pair)[0] for middle, pair in zip(pairs[1], pairs[-2:], strict=True)]
        greeks |= {"vanna": vol.derivatives(greeks["delta"], np.array(deltas))[0], "volga": slopes["vega"][1]}
        if vol.of_root:
            (column,) = vol.columns
            greeks.setdefault(f"d_{column}", greeks["vega"] / (2 * np.sqrt(max(trade[column][0], 1e-300))))
    if route.method == "mc":
        # The smoothed price serves the differences; the reported one is the same as `price` gives.
        values = value_problem(route, problem_of(route, trade), settings.accuracy(route))
    return greeks | {name: values[name][0] for name in ("price", "error_estimate")}


def _analytic(route: Route, terms: Terms) -> Terms:
    problem = problem_of(route, terms)
    contract, market = problem.contract, problem.market
    greeks = {name: contract.scale * column for name, column in analytic.greeks(problem).items()}
    cash = contract.cash * market.discounts[0]
    greeks["price"] += contract.asset_units * market.spot + cash
    greeks["delta"] += contract.asset_units
    greeks["theta"] += market.rates[0] * cash
    greeks["rho_rate"] -= market.times[0] * cash
    return greeks | {"error_estimate": np.abs(greeks["error_estimate"])}


def greeks(route: Route, terms: Terms, settings: Settings) -> Terms:
    terms = remaining_terms(route, terms)
    if route.method == "closed_form":
        results = _analytic(route, terms)
    else:
        rows = [_by_nudging(route, take(terms, np.array([row])), settings) for row in range(terms["spot"].size)]
        results = {name: np.array([row[name] for row in rows]) for name in rows[0]}
    results["theta_per_day"] = results.pop("theta") / _DAYS_A_YEAR
    return results
