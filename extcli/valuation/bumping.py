"""Greeks as differences of prices, each with an error estimate.

A Greek comes from the parabola through three prices. Its error has two parts: what further points change, which shows
a bump that is too wide or that straddles a kink, and what the method's other numerical choices change.
"""

from dataclasses import dataclass, replace

import numpy as np

from extcli.engines.problem import Problem
from extcli.market.parameter import Parameter
from extcli.market.shifts import TIME, Shift
from extcli.models.dynamics import Dynamics
from extcli.numerics.arrays import Array, Terms, concatenated, scattered, take
from extcli.periods import columns_of
from extcli.valuation.bounds import BREACH
from extcli.valuation.market_columns import on_market
from extcli.valuation.own_inputs import OWN_INPUTS
from extcli.valuation.pricing import ALTERNATIVES, Settings, problem_of, value_problem
from extcli.valuation.routes import MODELS, PRODUCTS, Route

ERROR_SUFFIX = "_error"
_ROUNDING = 4e-16
_WIDE_VOL = "wide_volga"
_FAIR_VOLGA = 0.05
_NUMBERS_A_FAMILY = 100_000
"""Among the terms of the trades that are bumped together, of which some thirty copies are made."""
_CENTRAL = np.array([-1.0, 1, 2, -2])[:, None]
_ONE_SIDED = np.array([1.0, 2, 3, 4])[:, None]


@dataclass(frozen=True)
class _Bump:
    """Moves of one factor, (points, n): the first two give the derivatives, and the others check them."""

    factor: str
    step: Array
    offsets: Array
    of_root: bool = False

    @classmethod
    def within(
        cls, factor: str, step: Array, points: int, below: Array | float = np.inf, above: Array | float = np.inf
    ) -> "_Bump":
        """One-sided where the factor has too little room `below` or `above` it."""
        offsets = np.where(below < 2 * step, _ONE_SIDED, np.where(above < 2 * step, -_ONE_SIDED, _CENTRAL))
        return cls(factor, step, offsets[:points])

    @property
    def shifts(self) -> list[Shift]:
        return [Shift(self.factor, offset * self.step, of_root=self.of_root) for offset in self.offsets]

    def weights(self, order: int, points: int) -> Array:
        """(points, n), on the changes in price: a derivative of the polynomial through the first `points` of them."""
        powers = self.offsets[:points].T[:, :, None] ** np.arange(1, points + 1)
        return (order * np.linalg.inv(powers)[:, order - 1].T) / self.step**order

    def derivative(self, order: int, changes: Array, points: int = 2) -> Array:
        """`changes` is (..., points, n)."""
        return (self.weights(order, points) * changes[..., :points, :]).sum(axis=-2)


def _parameter_bump(parameter: Parameter, terms: Terms, size: float, spread: Array) -> _Bump:
    value = terms[parameter.name]
    scale = parameter.scale / terms[parameter.per] if parameter.per else parameter.scale
    step = size * np.maximum(np.abs(value), scale) * (spread if parameter.is_price else 0.5)
    return _Bump.within(parameter.name, step, 3, value - parameter.low, parameter.high - value)


def _lowest_vol(route: Route, terms: Terms, problem: Problem[Dynamics], ahead: Array) -> Array:
    """Of what vega moves."""
    model = MODELS[route.model]
    if model.local_surface:
        return problem.model.total_vol(np.maximum(ahead, 1e-4)) / np.sqrt(np.maximum(ahead, 1e-4)) / 2
    vols = columns_of("vol", len(problem.times)) if model.vol_curve else [model.vega_column]
    return np.min([terms[column] for column in vols], axis=0) ** (0.5 if model.vega_of_root else 1)


def _bumps(route: Route, terms: Terms, problem: Problem[Dynamics], with_own: bool) -> dict[str, _Bump]:
    model, times = MODELS[route.model], problem.times
    method = route.solver
    size = (route.exercise == "american" and method.american_bump) or method.bump
    ahead = np.where(times[0] > 0, times[0], times[min(1, len(times) - 1)])
    spread = np.clip(problem.model.total_vol(ahead), 1e-3, 0.5)
    carry = size * spread / np.maximum(times[-1], 0.1)
    vol = _lowest_vol(route, terms, problem, ahead)
    vega = _Bump.within(model.vega_column, size * np.maximum(vol, 0.05) / 2, 4 if with_own else 3, vol)
    rate_room = dividend_room = ()
    if hasattr(route.engine, "carry_room"):
        rate_room, dividend_room = route.engine.carry_room(problem)
        # The boundary starts from the strike times the ratio of the two, so a small one moves it far.
        smaller = np.minimum(problem.rates[0], problem.yields[0])
        carry = np.where(smaller > 0, np.minimum(carry, 2 * size * np.maximum(smaller, 1e-3)), carry)
    bumps = {
        "delta": _Bump.within("spot", size * spread * problem.market.spot * method.spot_bump_multiple, 4),
        "vega": replace(vega, of_root=model.vega_of_root),
        "theta": _Bump.within(
            TIME, np.minimum(size * np.where(ahead > 0, ahead / 2, 1.0), problem.next_payment / 4), 3
        ),
        "rho_rate": _Bump.within("rate", carry, 3, *rate_room),
        "rho_dividend": _Bump.within("dividend", carry, 3, *dividend_room),
    }
    if with_own and size != method.bump:
        wide = _Bump.within(model.vega_column, method.bump * np.maximum(vol, 0.05), 4, vol)
        bumps[_WIDE_VOL] = replace(wide, of_root=model.vega_of_root)
    for parameter in (*model.parameters, *PRODUCTS[route.product].parameters) if with_own else ():
        from_vega = parameter.name == model.vega_column and np.all(terms[parameter.name] > 0)
        if parameter.name in OWN_INPUTS and not from_vega:
            bumps[f"d_{parameter.name}"] = _parameter_bump(parameter, terms, size, spread)
    if method.shares_solves:
        return {name: replace(bump, step=4.0 ** np.floor(np.log2(bump.step) / 2)) for name, bump in bumps.items()}
    return bumps


def _with_error(name: str, by_choice: Array, of_differences: Array) -> Terms:
    """`by_choice` has the Greek, and then the same from each alternative."""
    greek = by_choice[0]
    of_method = np.sqrt(np.mean((by_choice[1:] - greek) ** 2, axis=0)) if len(by_choice) > 1 else 0.0
    return {name: greek, name + ERROR_SUFFIX: of_method + of_differences}


def _differences(bumps: dict[str, _Bump], prices: Array, noise: Array, second_order: bool, simulated: bool) -> Terms:
    """`prices` is (1 + alternatives, markets, n), with the markets in the order of `_of_family`."""
    ends = np.cumsum([len(bump.offsets) for bump in bumps.values()])
    *moves, crossed = np.split(prices[:, 1:] - prices[:, :1], ends, axis=1)
    changes = dict(zip(bumps, moves, strict=True))
    wanted = [(name, name, 2 if name == _WIDE_VOL else 1) for name in bumps]
    wanted += [("gamma", "delta", 2)] + [("volga", "vega", 2)] * second_order
    greeks: Terms = {}
    for name, factor, order in wanted:
        bump = bumps[factor]
        parabola, all_points = (bump.derivative(order, changes[factor], points) for points in (2, len(bump.offsets)))
        gap = np.abs(all_points[0] - parabola[0])
        # A simulation's prices are smooth and its bumps wide, so it takes the higher order.
        by_choice, truncation = (all_points, gap / 4) if simulated else (parabola, 2 * gap)
        greeks |= _with_error(name, by_choice, truncation + 4 * noise / bump.step**order)
    if _WIDE_VOL in bumps:
        # A small bump's second difference shows the exercise boundary crossing the mesh, so the wide one's is
        # better unless it straddles that boundary.
        volga, error = greeks.pop(_WIDE_VOL), greeks.pop(_WIDE_VOL + ERROR_SUFFIX)
        better = error < np.maximum(_FAIR_VOLGA * np.abs(volga), greeks["volga" + ERROR_SUFFIX])
        for name, column in (("volga", volga), ("volga" + ERROR_SUFFIX, error)):
            greeks[name] = np.where(better, column, greeks[name])
    if second_order:
        spot, vol = bumps["delta"], bumps["vega"]
        corners = crossed.reshape(len(prices), 2, 2, -1) - changes["vega"][:, :2, None]
        in_delta = spot.derivative(1, corners) - spot.derivative(1, changes["delta"])[:, None]
        vanna = vol.derivative(1, in_delta)
        # It has no further points of its own, so its bumps are taken to cost it twice what they cost its neighbours.
        shares = (greeks[name + ERROR_SUFFIX] / np.maximum(np.abs(greeks[name]), 1e-300) for name in ("delta", "vega"))
        beside = np.abs(vanna[0]) * np.minimum(sum(shares), 1) + np.sqrt(
            greeks["gamma" + ERROR_SUFFIX] * greeks["volga" + ERROR_SUFFIX]
        )
        greeks |= _with_error("vanna", vanna, 2 * beside + 4 * noise / (spot.step * vol.step))
    return greeks


def _of_family(route: Route, terms: Terms, settings: Settings) -> Terms:
    """Trades and their bumped copies are valued together, on one grid or with the same random numbers."""
    problem, count, second_order = problem_of(route, terms), terms["spot"].size, not settings.main_greeks_only
    bumps = _bumps(route, terms, problem, second_order)
    spot, vol = bumps["delta"], bumps["vega"]
    markets = [problem.market.shifted(shift) for bump in bumps.values() for shift in bump.shifts]
    if second_order:
        markets += [problem.market.shifted(up).shifted(along) for up in vol.shifts[:2] for along in spot.shifts[:2]]
    family = [terms, *(on_market(terms, market) for market in markets)]
    together = concatenated(family)
    values = value_problem(route, problem_of(route, together), replace(settings.accuracy(route), bumped=True))
    prices = np.vstack([values["price"], *values.get(ALTERNATIVES, ())]).reshape(-1, len(family), count)
    breach = values[BREACH].reshape(len(family), count).max(axis=0)

    greeks = _differences(
        bumps, prices, _ROUNDING * (np.abs(prices[0, 0]) + terms["spot"]), second_order, route.solver.simulates
    )
    greeks["theta"] = -greeks["theta"]
    for suffix in ("", ERROR_SUFFIX) if second_order and vol.of_root else ():
        greeks.setdefault(
            f"d_{vol.factor}{suffix}", greeks["vega" + suffix] / (2 * np.sqrt(np.maximum(terms[vol.factor], 1e-300)))
        )
    if route.solver.simulates or route.solver.bumps_together:
        # The smoothed price serves the differences; the reported one is the same as `price` gives.
        values = value_problem(route, problem, settings.accuracy(route))
    reported = {name: values[name][:count] for name in ("price", "error_estimate")}
    return greeks | reported | {BREACH: np.maximum(breach, values[BREACH][:count])}


def bumped_greeks(route: Route, terms: Terms, settings: Settings) -> Terms:
    """The bumps of a trade that is decided today follow its decision, so it is valued alone."""
    count = terms["spot"].size
    alone = (terms["t1"] == 0) | (not route.solver.bumps_together)
    parts = list(np.flatnonzero(alone)[:, None])
    if (together := np.flatnonzero(~alone)).size:
        numbers = sum(column.size for column in terms.values()) * together.size // count
        parts += np.array_split(together, min(1 + numbers // _NUMBERS_A_FAMILY, together.size))
    return scattered(((rows, _of_family(route, take(terms, rows), settings)) for rows in parts), count)
