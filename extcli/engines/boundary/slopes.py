"""Derivatives of puts with strike 1, from one boundary each.

Those by the spot are integrals along it, and the one by time follows from the others. The matrix of Newton's method
gives the boundary's own slopes by the rates and the volatility. Only for vanna and volga is the volatility moved.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from extcli.engines.boundary.collocation import rule
from extcli.engines.boundary.equation import Puts, solve, with_tangents
from extcli.engines.boundary.levels import LEVELS, POINTS_AT_ONCE, ROUGH, guess_from
from extcli.engines.boundary.premium import premium_slopes
from extcli.numerics.arrays import Array, take
from extcli.numerics.normal import normal_pdf

SLOPES = ("by_log_spot", "curvature", "by_time", "by_rate", "by_dividend", "by_vol", "vanna", "volga")
"""`curvature` is S^2 gamma, and `vanna` is of `by_log_spot`."""
_LAST_LEVEL = 3
_STEP = 1e-4
"""Relative."""
_AGREEMENT = 1e-3
"""Between two levels, as a share of each derivative."""
_FAIR = 5e-3
"""The error of the derivative by time, which takes those of its terms too."""
_NEGLIGIBLE = 1e-3
"""A derivative near zero is judged against this share of a put's at the money."""
_LEAST_DOUBT = 3e-5
_ROUNDING = 1e-14
_CLEAR = 4
"""The spot must be so many times as far from the boundary as that is in doubt."""


class _Level(NamedTuple):
    slopes: Array
    depths: Array
    log_boundary: Array
    swept: Array
    """How far the moves of the volatility took the log boundary."""


def _european(puts: Puts, spot: Array) -> Array:
    """In the order of `premium_slopes`."""
    deviation = puts.vol * np.sqrt(puts.expiry)
    d_plus = (np.log(spot) + (puts.rate - puts.dividend) * puts.expiry) / deviation + deviation / 2
    asset, cash = spot * np.exp(-puts.dividend * puts.expiry), np.exp(-puts.rate * puts.expiry)
    given, taken = asset * ndtr(-d_plus), cash * ndtr(deviation - d_plus)
    curvature = asset * normal_pdf(d_plus) / deviation
    return np.array([taken - given, -given, curvature, *(puts.expiry * [-taken, given, puts.vol * curvature])])


def _first_order(puts: Puts, held: Array) -> list[Array]:
    value, slope, curvature, *by_inputs = held
    by_time = puts.rate * value - (puts.rate - puts.dividend) * slope - puts.vol**2 * curvature / 2
    return [slope, curvature, by_time, *by_inputs]


def european_slopes(puts: Puts, spot: Array) -> Array:
    """(2, `SLOPES`, n), with their errors, of puts that are never exercised early."""
    slopes, deviation = _first_order(puts, _european(puts, spot)), puts.vol * np.sqrt(puts.expiry)
    d_minus = (np.log(spot) + (puts.rate - puts.dividend) * puts.expiry) / deviation - deviation / 2
    slopes += [-slopes[5] * d_minus / deviation, slopes[5] * d_minus * (d_minus + deviation) / puts.vol]
    return np.array([slopes, _ROUNDING / np.minimum(deviation, 1) * (np.abs(slopes) + _usual_sizes(puts))])


def _held(puts: Puts, spot: Array, near: Array, level: int) -> tuple[Array, Array]:
    """The depths, from some that are `near` them, and the value and slopes of puts that are not exercised today."""
    nodes, points, price_points = LEVELS[level]
    depths, tangents = with_tangents(puts, rule(nodes, points, True), near)
    premium = premium_slopes(puts, rule(nodes, 2 * price_points, False, 4), depths, tangents, np.log(spot))
    return depths, _european(puts, spot) + premium


def _at_level(puts: Puts, spot: Array, level: int, near: Array, second_order: bool) -> _Level:
    depths, held = _held(puts, spot, near, level)
    slopes, log_boundary, swept = _first_order(puts, held), puts.log_limit - depths[-1], np.zeros(spot.size)
    if second_order:
        step, equation = _STEP * puts.vol, rule(*LEVELS[level][:2], True)
        (deeper, up), (_, down) = (
            _held(other, spot, solve(other, equation, depths, ROUGH), level)
            for other in (replace(puts, vol=puts.vol + step), replace(puts, vol=puts.vol - step))
        )
        slopes += list((up - down)[[1, 5]] / (2 * step))
        swept = np.abs(deeper[-1] - depths[-1])
    exercised = np.zeros((len(slopes), spot.size))
    exercised[0] = -spot
    return _Level(np.where(np.log(spot) <= log_boundary, exercised, slopes), depths, log_boundary, swept)


def _usual_sizes(puts: Puts) -> Array:
    life = np.minimum(puts.expiry, 10)
    deviation = np.minimum(puts.vol * np.sqrt(life), 1)
    vega, one = 0.4 * deviation / puts.vol, np.ones(life.size)
    return np.array([one / 2, 0.4 / deviation, 0.2 * deviation / life, life / 2, life / 2, vega, one, vega / puts.vol])


def _in_time(puts: Puts, fine: Array) -> tuple[Array, Array]:
    """The derivative by time is a sum of others in two ways: by the pricing equation, whose terms cancel beside the
    boundary; and since only r T, q T and sigma^2 T count, whose terms cancel in a long life. Gives where the second
    cancels less, and the weights of `SLOPES` in the better sum, but for the value's."""
    weights = np.zeros((2, *fine.shape))
    weights[0, :2] = puts.dividend - puts.rate, -(puts.vol**2) / 2
    weights[1, 3:6] = -np.array([puts.rate, puts.dividend, puts.vol / 2]) / puts.expiry
    by_equation, by_scale = np.abs(weights * fine).sum(axis=1)
    return by_scale < by_equation, np.where(by_scale < by_equation, weights[1], weights[0])


def _of_block(puts: Puts, spot: Array, solved: list[Array], second_order: bool) -> Array:
    coarse, rows = _at_level(puts, spot, 0, solved[0], second_order), np.arange(spot.size)
    found = np.full((2, *coarse.slopes.shape), np.nan)
    for level in range(1, _LAST_LEVEL + 1):
        nodes, points, _ = LEVELS[level]
        if level < len(solved):
            near = take(solved[level], rows)
        else:
            near = solve(puts, rule(nodes, points, True), guess_from(puts, nodes, coarse.depths), ROUGH)
        fine = _at_level(puts, spot, level, near, second_order)
        slopes, gaps = fine.slopes.copy(), np.abs(fine.slopes - coarse.slopes)
        by_scale, weights = _in_time(puts, slopes)
        slopes[2] = np.where(by_scale, (weights * slopes).sum(axis=0), slopes[2])
        gaps[2] = np.where(by_scale, 0, gaps[2]) + np.abs(weights * gaps).sum(axis=0)
        sizes = np.maximum(np.abs(slopes), _NEGLIGIBLE * _usual_sizes(puts)[: len(gaps)])
        worst = (gaps / sizes).max(axis=0)
        doubt = np.abs(fine.log_boundary - coarse.log_boundary) + fine.swept
        settled = (worst <= _AGREEMENT) & (np.abs(np.log(spot) - fine.log_boundary) > _CLEAR * doubt)
        # Two levels can agree by chance on one derivative, so each takes the worst one's gap too.
        errors = (2 * worst + _LEAST_DOUBT) * sizes
        errors[2] += np.abs(weights * errors).sum(axis=0)
        errors += gaps
        settled &= errors[2] <= _FAIR * np.maximum(sizes[2], 10 * _NEGLIGIBLE * _usual_sizes(puts)[2])
        errors[6:] += 4 * fine.swept**2 / (puts.vol**2 * puts.expiry) * sizes[6:]
        found[..., rows[settled]] = np.array([slopes, errors])[..., settled]
        if not (left := np.flatnonzero(~settled)).size:
            break
        puts, spot, rows = take(puts, left), spot[left], rows[left]
        coarse = _Level(*(take(part, left) for part in fine))
    return found


def slopes_and_errors(puts: Puts, spot: Array, solved: list[Array], second_order: bool) -> Array:
    """(2, `SLOPES`, n), without the last two unless of `second_order`. NaN for a put on which no two levels agree.
    `solved` has the depths that its price found at the first levels."""
    size = POINTS_AT_ONCE // (LEVELS[1][0] * LEVELS[1][1])
    blocks = [
        _of_block(take(puts, rows), spot[rows], [take(depths, rows) for depths in solved], second_order)
        for rows in (slice(start, start + size) for start in range(0, spot.size, size))
    ]
    return np.concatenate(blocks, axis=-1)
