"""Black's formula solved for the volatility.

By parity and symmetry every option is an out-of-the-money call of unit size, with x = -|ln(F / K)| and the price

    b(s) = exp(x / 2) N(x / s + s / 2) - exp(-x / 2) N(x / s - s / 2)
    b'(s) = exp(-(x / s)^2 / 2 - s^2 / 8) / sqrt(2 pi)

in units of sqrt(F K). Halley's method runs on ln b while the price is under half its ceiling exp(x / 2), and on the
logarithm of what it lacks above. Both are b' times scaled error functions, so neither underflows.
"""

import numpy as np
from scipy.special import erfcx, ndtri

from extcli.numerics.arrays import Array
from extcli.numerics.roots import solve_increasing

_LOG_DEVIATIONS = (-40.0, 4.0)
_LAST_STEP = 2e-5
_NEAR = 1e-2
"""Below this s / 2, the two error functions cancel, and a series stands in for their difference."""


def _mills(score: Array) -> Array:
    """N(-score) / n(score)."""
    return np.sqrt(np.pi / 2) * erfcx(score / np.sqrt(2))


def _price_over_vega(depth: Array, half: Array) -> Array:
    """M(h - t) - M(h + t) for Mills's ratio M, whose derivatives follow from M' = h M - 1."""
    ratio = _mills(depth - half) - _mills(depth + half)
    if (near := np.flatnonzero((half < _NEAR) & (depth < 30))).size:
        h, t = depth[near], half[near]
        terms = [_mills(h)]
        terms.append(h * terms[0] - 1)
        for order in range(1, 7):
            terms.append(h * terms[-1] + order * terms[-2])
        ratio[near] = -2 * t * (terms[1] + t * t * (terms[3] / 6 + t * t * (terms[5] / 120 + t * t * terms[7] / 5040)))
    return ratio


def _equation(side: float, log_deviation: Array, distance: Array, log_target: Array) -> tuple[Array, Array, Array]:
    """ln b for `side` 1, or -ln(ceiling - b) for -1, less its target, with two derivatives by ln s."""
    deviation = np.exp(log_deviation)
    depth, half = distance / deviation, deviation / 2
    ratio = _price_over_vega(depth, half) if side > 0 else _mills(half - depth) + _mills(half + depth)
    value = side * (np.log(ratio / np.sqrt(2 * np.pi)) - (depth * depth + half * half) / 2 - log_target)
    slope = deviation / ratio
    return value, slope, slope * (1 + depth * depth - half * half - side * slope)


def _solve(side: float, distance: Array, log_target: Array, guess: Array) -> Array:
    low, high, tolerance = (np.full(distance.size, one) for one in (*_LOG_DEVIATIONS, _LAST_STEP))
    roots = solve_increasing(
        lambda *arguments: _equation(side, *arguments), low, high, np.log(guess), tolerance, (distance, log_target)
    )
    return np.exp(roots)


def implied_deviation(sign: Array | float, forward: Array, strike: Array, price: Array) -> Array:
    """sigma sqrt(t) at which `black` gives this price; discount all three amounts alike, or none.

    It is 0 at the intrinsic value, and NaN below that or from the ceiling up.
    """
    arrays = np.broadcast_arrays(sign, forward, strike, price)
    sign, forward, strike, price = (array.ravel() for array in arrays)
    with np.errstate(all="ignore"):
        time_value, ceiling = price - np.maximum(sign * (forward - strike), 0), np.minimum(forward, strike)
        distance, share = np.log1p(np.abs(forward - strike) / ceiling), time_value / ceiling
        deviations = np.where(time_value == 0, 0.0, np.nan)

        rows = np.flatnonzero((share > 0) & (share <= 0.5))
        far = distance[rows]
        log_price = np.log(share[rows]) - far / 2
        # Far from the money b is about exp(-h^2 / 2) |x| / h^3 / sqrt(2 pi), for h = |x| / s; at it, s / sqrt(2 pi).
        gap = np.maximum(2 * (np.log(far) - log_price), 1e-9)
        depth = np.sqrt(np.maximum(gap - 1.84 - 3 * np.log1p(gap / 2), gap / 6))
        guess = np.where(gap > 2, far / depth, np.sqrt(2 * np.pi) * (np.exp(log_price) + far / 3))
        deviations[rows] = _solve(1.0, far, log_price, guess)

        rows = np.flatnonzero((share > 0.5) & (share < 1))
        far, lacking = distance[rows], 1 - share[rows]
        guess = -2 * ndtri(lacking / (1 + np.exp(far)))
        deviations[rows] = _solve(-1.0, far, np.log(lacking) - far / 2, guess)
    return deviations.reshape(arrays[0].shape)
