"""Extensions by Gauss-Legendre quadrature from one decision to the next, with no steps in time.

The state u is the short rate in standard deviations, signed so that the holder extends below a root. Values are in
today's money: a flow with present value w is worth w exp(-b u - b^2 / 2) at its decision, where b is its loading. With
the next date's bond as numeraire, the next state is normal about persistence * (u + that bond's loading). The value is
smooth below the root, so the panels start there.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from extcli.engines.method import Engine
from extcli.engines.outcomes import Accuracy, Estimate, Sensitivities
from extcli.engines.problem import Problem
from extcli.engines.short_rate.flows import Discounted, Slopes
from extcli.models.hull_white import HullWhite
from extcli.numerics.arrays import Array, Terms, row_sum
from extcli.numerics.compiled import compiled

_RULES = tuple(np.array(np.polynomial.legendre.leggauss(count)) for count in (9, 6))
"""The second gives the error estimates."""
_PANEL = 4.0
"""In the deviations over which the integrand changes."""
_MOST_PANELS, _MOST_HALVINGS = 400, 2
_ROOT_TWO_PI = float(np.sqrt(2 * np.pi))
_VARIANCE, _PERSISTENCE, _NEXT_BOND, _LAST_BOND, _NEXT_TILT = range(5)
"""A date's numbers. The persistence is of the step from it, and the bonds are loadings. The tilt is how far
the growth of the next date's values can move that step's mass."""
_WORTH, _LOADING, _TIME = range(3)


@compiled
def _extending(state: float, flows: Array, date: Array, nodes: Array, tail: float) -> tuple[float, float, float]:
    """What it is worth, and its slopes by the state and by a parallel shift of rates. `nodes` are the next date's
    states, each with its weight times its value and times that slope."""
    value = slope = by_rate = 0.0
    for flow in flows:
        worth = flow[_WORTH] * np.exp(-flow[_LOADING] * (state + flow[_LOADING] / 2))
        value, slope, by_rate = value + worth, slope - flow[_LOADING] * worth, by_rate - flow[_TIME] * worth
    persistence, bond = date[_PERSISTENCE], date[_NEXT_BOND]
    mean, deviation = persistence * (state + bond), np.sqrt(1 - persistence**2)
    reach, later, later_slope, later_by_rate = (tail + date[_NEXT_TILT] * deviation) * deviation, 0.0, 0.0, 0.0
    for at in range(np.searchsorted(nodes[0], mean - reach), np.searchsorted(nodes[0], mean + reach)):
        gap = (nodes[0, at] - mean) / deviation
        density = np.exp(-gap * gap / 2)
        later += density * nodes[1, at]
        later_slope += density * nodes[1, at] * gap
        later_by_rate += density * nodes[2, at]
    scale = np.exp(-bond * (state + bond / 2)) / (deviation * _ROOT_TWO_PI)
    later_slope = later_slope * persistence / deviation - bond * later
    return value + scale * later, slope + scale * later_slope, by_rate + scale * later_by_rate


@compiled
def _root(flows: Array, date: Array, nodes: Array, tail: float, low: float, high: float) -> float:
    """The nearest to the middle, since the values near the ends lack what lies beyond. An end, if there is none."""
    state = (low + high) / 2
    for _ in range(100):
        value, slope, _ = _extending(state, flows, date, nodes, tail)
        low, high = (state, high) if value > 0 else (low, state)
        step = min(max(-value / slope, -1.0), 1.0) if slope < 0 else (1.0 if value > 0 else -1.0)
        if abs(step) < 1e-11 or high - low < 1e-11:
            break
        state = state + step if low < state + step < high else (low + high) / 2
    return state


@compiled
def _arriving(state: float, date: Array, states: Array, masses: Array, tail: float) -> float:
    """The density at the next date, from the `masses` at this one's `states`, which have its discount in them."""
    persistence, bond = date[_PERSISTENCE], date[_NEXT_BOND]
    deviation, density = np.sqrt(1 - persistence**2), 0.0
    reach, centre = (tail + date[_NEXT_TILT] * deviation) * deviation, state - persistence * bond
    ends = np.array([centre - reach, centre + reach]) / max(persistence, 1e-300)
    for at in range(np.searchsorted(states, ends[0]), np.searchsorted(states, ends[1])):
        density += masses[at] * np.exp(-(((centre - persistence * states[at]) / deviation) ** 2) / 2)
    return density / (deviation * _ROOT_TWO_PI)


@compiled
def _solve(
    flows: Array, firsts: Array, dates: Array, rule: Array, panel: float, tail: float, by_worth: Array, by_date: Array
) -> float:
    """What one trade's extensions add. `firsts` has each date's first flow. Unless `by_worth` is empty, it gets the
    slopes by the flows, and `by_date` those by the variances and each decision's part of the convexity."""
    count, nodes = len(dates), np.empty((3, 0))
    kept, roots = [np.empty((2, 0)) for _ in range(count)], np.zeros((count, 3))
    for now in range(count - 1, 0, -1):
        date, own = dates[now], flows[firsts[now] : firsts[now + 1]]
        if date[_VARIANCE] == 0:
            # One state, which the next step's density weighs as 1.
            grid = np.array([[0.0], [_ROOT_TWO_PI]]) if _extending(0.0, own, date, nodes, tail)[0] > 0 else kept[0]
        else:
            low, high = min(0.0, -date[_LAST_BOND]) - tail, max(0.0, -date[_LAST_BOND]) + tail
            root = _root(own, date, nodes, tail, low, high)
            before, after = dates[now - 1, _PERSISTENCE] ** 2, date[_PERSISTENCE] ** 2
            width = panel / np.sqrt(1 / (1 - before) + after / (1 - after))
            if not (high - low) / width < 2 * _MOST_PANELS:
                return np.nan
            panels, points = int(np.ceil((root - low) / width)), rule.shape[1]
            grid = np.empty((2, panels * points))
            for at in range(panels * points):
                grid[0, at] = root + width * (at // points - panels + (1 + rule[0, at % points]) / 2)
                grid[1, at] = width * rule[1, at % points] / 2
            roots[now, 0], (value, slope, roots[now, 2]) = root, _extending(root, own, date, nodes, tail)
            roots[now, 1] = -slope if abs(value) < -1e-6 * slope else 0.0
        earlier = np.empty((3, grid.shape[1]))
        for at in range(grid.shape[1]):
            value, _, by_rate = _extending(grid[0, at], own, date, nodes, tail)
            earlier[0, at], earlier[1, at], earlier[2, at] = grid[0, at], grid[1, at] * value, grid[1, at] * by_rate
        kept[now], nodes = grid, earlier

    by_worth[: firsts[1]], states, masses = 1.0, np.zeros(1), np.ones(1)
    for now in range(1, count if by_worth.size else 0):
        grid, (root, steepness, by_rate) = kept[now], roots[now]
        if steepness > 0:
            # More variance at one date alone adds what the kink there is worth.
            at_root = _arriving(root, dates[now - 1], states, masses, tail)
            by_date[0, now], by_date[1, now] = (
                at_root * steepness / 2 / dates[now, _VARIANCE],
                at_root * by_rate**2 / steepness,
            )
        arrived, bond = np.empty(grid.shape[1]), dates[now, _NEXT_BOND]
        for at in range(arrived.size):
            mass, state = grid[1, at] * _arriving(grid[0, at], dates[now - 1], states, masses, tail), grid[0, at]
            arrived[at] = mass * np.exp(-bond * (state + bond / 2))
            for flow in range(firsts[now], firsts[now + 1]):
                by_worth[flow] += mass * np.exp(-flows[flow, _LOADING] * (state + flows[flow, _LOADING] / 2))
        states, masses = grid[0], arrived
    return _extending(0.0, flows[:0], dates[0], nodes, tail)[0]


@compiled
def _solve_each(
    flows: Array,
    periods: Array,
    dates: Array,
    counts: Array,
    rules: tuple[Array, ...],
    tolerance: float,
    tail: float,
    by_worth: Array,
    by_date: Array,
) -> Array:
    """The trades come first here, after the rule in the results."""
    values = np.empty((2, len(flows)))
    for trade in range(len(flows)):
        own, firsts = dates[trade, : counts[trade]], np.searchsorted(periods[trade], np.arange(counts[trade] + 1))
        for halvings in range(_MOST_HALVINGS + 1):
            for place, rule in enumerate(rules):
                slopes = by_worth[place, trade], by_date[place, trade]
                slopes[0][:], slopes[1][:] = 0.0, 0.0
                values[place, trade] = _solve(flows[trade], firsts, own, rule, _PANEL / 2**halvings, tail, *slopes)
            if not abs(values[0, trade] - values[1, trade]) > tolerance / 2:
                break
    return values


def _solved(found: Discounted, accuracy: Accuracy, with_slopes: bool) -> tuple[Estimate, list[Slopes]]:
    model: HullWhite = found.problem.model
    flows, dates, counts, trades = found.flows, found.dates, found.counts, np.arange(len(found.problem))
    variances = model.variance(dates)
    deviations, periods = found.problem.contract.sign * np.sqrt(variances), flows.periods.astype(int)
    goes_on = np.arange(1, len(dates) + 1)[:, None] < counts
    years, following = (np.roll(part, -1, axis=0) for part in (dates, variances))
    years = np.where(goes_on, years - dates, 0.0)
    kept = np.divide(variances, following, out=np.zeros(dates.shape), where=goes_on & (following > 0))
    by_date = [variances, np.exp(-model.reversion * years) * np.sqrt(kept), model.loading(years) * deviations]
    last_bonds = model.loading(flows.times.max(axis=0) - dates) * deviations
    by_date += [last_bonds, np.abs(np.roll(last_bonds, -1, axis=0))]
    loadings = model.loading(flows.times - dates[periods, trades]) * deviations[periods, trades]

    tolerance = accuracy.tolerance or 1e-6
    tail = float(np.sqrt(-2 * np.log(min(tolerance, 1e-6) / 1000)))
    by_worth = np.zeros((2, trades.size, len(periods) * with_slopes))
    of_dates = np.zeros((2, trades.size, 2, len(dates)))
    by_flow, by_trade = (np.array(parts).T.copy() for parts in ([found.worths, loadings, flows.times], by_date))
    values = _solve_each(by_flow, periods.T.copy(), by_trade, counts, _RULES, tolerance, tail, by_worth, of_dates)
    # Each date leaves out its tails, in which no flow is worth more than this share of itself.
    beyond = row_sum(np.abs(found.worths) * (periods > 0)) * np.exp(-(tail**2) / 2) / tail * (variances.max(axis=0) > 0)
    slopes = [
        Slopes(one.T, other[:, 0].T, row_sum(other[:, 1].T)) for one, other in zip(by_worth, of_dates, strict=True)
    ]
    return found.estimate(values[0], np.abs(values[0] - values[1]) + beyond), slopes


def _price(problem: Problem[HullWhite], accuracy: Accuracy) -> Estimate:
    return _solved(Discounted(problem), accuracy, False)[0]


def _differentiated(
    problem: Problem[HullWhite], accuracy: Accuracy, by: Callable[[Slopes, Discounted], Terms]
) -> Sensitivities:
    estimate, slopes = _solved(found := Discounted(problem), accuracy, True)
    fine, coarse = (by(one, found) for one in slopes)
    # A slope is by a rate or a volatility, whose natural size is a hundredth.
    errors = {name: np.abs(fine[name] - coarse[name]) + 100 * estimate.error for name in fine}
    return Sensitivities(estimate, {name: greek + 0 * estimate.price for name, greek in fine.items()}, errors)


def _sensitivities(problem: Problem[HullWhite], accuracy: Accuracy, *_: Any) -> Sensitivities:
    return _differentiated(problem, accuracy, Slopes.greeks)


def _pillar_slopes(problem: Problem[HullWhite], accuracy: Accuracy) -> Sensitivities:
    return _differentiated(problem, accuracy, Slopes.by_pillar)


ENGINE = Engine(_price, sensitivities=_sensitivities, pillar_slopes=_pillar_slopes)
