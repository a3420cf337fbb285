"""Derivatives of puts with strike 1, from one boundary each.

Those by the spot are integrals along it, and the pricing equation gives the one by time. The rates and the volatility
are moved a little each way, and those boundaries start from the first.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from extcli.engines.boundary.collocation import rule
from extcli.engines.boundary.equation import Puts, interpolated, solve
from extcli.engines.boundary.levels import EXACT, LEVELS, POINTS_AT_ONCE, guess_from
from extcli.engines.boundary.premium import Premium
from extcli.numerics.arrays import Array, take
from extcli.numerics.normal import normal_pdf

SLOPES = ("by_log_spot", "curvature", "by_time", "by_rate", "by_dividend", "by_vol", "vanna", "volga")
"""`curvature` is S^2 gamma, and `vanna` is of `by_log_spot`."""
_LAST_LEVEL = 3
_STEP = 1e-4
"""Relative."""
_AGREEMENT = 1e-3
"""Between two levels, as a share of each derivative."""
_NEGLIGIBLE = 1e-3
"""A derivative near zero is judged against this share of a put's at the money."""
_LEAST_DOUBT = 1e-5
_ROUNDING = 1e-15
_CLEAR = 4
"""The spot must be so many times as far from the boundary as that is in doubt."""


class _Level(NamedTuple):
    slopes: Array
    depths: Array
    log_boundary: Array
    swept: Array
    """How far the moves of the inputs took the log boundary."""


def _held(puts: Puts, spot: Array, depths: Array, level: int) -> Array:
    """The value, `by_log_spot` and `curvature` of puts that are not exercised today."""
    nodes, _, points = LEVELS[level]
    today = rule(nodes, 2 * points, False, 4)
    premium = Premium.of(puts, today, interpolated(today.interpolation, depths)[:, 0])
    log_spot, deviation = np.log(spot), puts.vol * np.sqrt(puts.expiry)
    d_plus = (log_spot + (puts.rate - puts.dividend) * puts.expiry) / deviation + deviation / 2
    asset = spot * np.exp(-puts.dividend * puts.expiry)
    european = puts.european(spot), -asset * ndtr(-d_plus), asset * normal_pdf(d_plus) / deviation
    return np.array(european) + premium.with_slopes(log_spot)


def _steps(puts: Puts) -> dict[str, Array]:
    carry = _STEP * np.maximum(puts.rate, 1e-3)
    return {"rate": carry, "dividend": np.maximum(carry, _STEP * np.abs(puts.dividend)), "vol": _STEP * puts.vol}


def _at_level(puts: Puts, spot: Array, level: int, coarser: Array | None, second_order: bool) -> _Level:
    nodes, points, _ = LEVELS[level]
    equation = rule(nodes, points, True)
    depths = solve(puts, equation, guess_from(puts, nodes, coarser), EXACT)
    value, slope, curvature = _held(puts, spot, depths, level)
    log_boundary, swept = puts.log_limit - depths[-1], np.zeros(spot.size)

    def moved(name: str, step: Array) -> Array:
        other = replace(puts, **{name: getattr(puts, name) + step})
        found = solve(other, equation, depths, EXACT)
        np.maximum(swept, np.abs(other.log_limit - found[-1] - log_boundary), out=swept)
        return _held(other, spot, found, level)

    slopes = [slope, curvature, puts.rate * value - (puts.rate - puts.dividend) * slope - puts.vol**2 * curvature / 2]
    for name, step in _steps(puts).items():
        up, down = moved(name, step), moved(name, -step)
        slopes.append((up[0] - down[0]) / (2 * step))
        if second_order and name == "vol":
            slopes += [(up[1] - down[1]) / (2 * step), (up[0] - 2 * value + down[0]) / step**2]
    exercised = np.zeros((len(slopes), spot.size))
    exercised[0] = -spot
    return _Level(np.where(np.log(spot) <= log_boundary, exercised, slopes), depths, log_boundary, swept)


def _usual_sizes(puts: Puts) -> Array:
    life = np.minimum(puts.expiry, 10)
    deviation = np.minimum(puts.vol * np.sqrt(life), 1)
    vega, one = 0.4 * deviation / puts.vol, np.ones(life.size)
    return np.array([one / 2, 0.4 / deviation, 0.2 * deviation / life, life / 2, life / 2, vega, one, vega / puts.vol])


def _of_block(puts: Puts, spot: Array, second_order: bool) -> Array:
    coarse, rows = _at_level(puts, spot, 0, None, second_order), np.arange(spot.size)
    found = np.full((2, *coarse.slopes.shape), np.nan)
    for level in range(1, _LAST_LEVEL + 1):
        fine = _at_level(puts, spot, level, coarse.depths, second_order)
        gaps = np.abs(fine.slopes - coarse.slopes)
        # The derivative by time is a sum of terms that may nearly cancel.
        gaps[2] += np.abs(puts.rate - puts.dividend) * gaps[0] + puts.vol**2 * gaps[1] / 2
        sizes = np.maximum(np.abs(fine.slopes), _NEGLIGIBLE * _usual_sizes(puts)[: len(gaps)])
        worst = (gaps / sizes).max(axis=0)
        doubt = np.abs(fine.log_boundary - coarse.log_boundary) + fine.swept
        settled = (worst <= _AGREEMENT) & (np.abs(np.log(spot) - fine.log_boundary) > _CLEAR * doubt)
        # Two levels can agree by chance on one derivative, so each takes the worst one's gap too.
        errors = gaps + (worst + _LEAST_DOUBT) * sizes
        truncation = 4 * fine.swept**2 / (puts.vol**2 * puts.expiry)
        errors[3:6] += truncation * sizes[3:6] + _ROUNDING / np.array(list(_steps(puts).values()))
        found[..., rows[settled]] = np.array([fine.slopes, errors])[..., settled]
        if not (left := np.flatnonzero(~settled)).size:
            break
        puts, spot, rows = take(puts, left), spot[left], rows[left]
        coarse = _Level(*(take(part, left) for part in fine))
    return found


def slopes_and_errors(puts: Puts, spot: Array, second_order: bool) -> Array:
    """(2, `SLOPES`, n), without the last two unless of `second_order`. NaN for a put on which no two levels agree."""
    size = POINTS_AT_ONCE // (LEVELS[1][0] * LEVELS[1][1])
    blocks = (slice(start, start + size) for start in range(0, spot.size, size))
    return np.concatenate([_of_block(take(puts, rows), spot[rows], second_order) for rows in blocks], axis=-1)
