"""Where a holder extends a Black-Scholes option once.

Spot is measured as y = sign * ln(forward / strike2), which rises into the money for calls and puts alike. Along y
the decisions can only run expire, extend, exercise, extend, each possibly absent: out of the money the gain from
extending is monotone, and in the money it is convex in spot. This covers every case of Shevchenko (2015).
Amounts are in units of the discounted second strike.
"""

from functools import partial

import numpy as np
from scipy.special import ndtr, ndtri

from extcli.numerics.arrays import Array
from extcli.numerics.normal import TAIL, normal_pdf
from extcli.numerics.roots import solve_increasing

ROUGH = 8e-3
"""Last step, in standard deviations, that is enough for a price, which is flat in an optimal boundary."""
EXACT = 1e-6


def _option(y: Array, sign: Array, deviation: Array, side: Array | float) -> tuple[Array, Array, Array, Array]:
    """The extended option (side 1) or its opposite (side -1): value, two derivatives in y, and the forward."""
    forward = np.exp(sign * y)
    sign = side * sign
    score = side * y / deviation - 0.5 * sign * deviation
    asset = forward * ndtr(score + sign * deviation)
    value = sign * (asset - ndtr(score))
    return value, side * asset, sign * asset + normal_pdf(score) / deviation, forward


def _log_cover(y: Array, sign: Array, deviation: Array, fee: Array) -> tuple[Array, Array, Array]:
    """ln(V / fee), which is concave and stays well scaled for a tiny fee."""
    value, slope, curvature, _ = _option(y, sign, deviation, 1)
    slope = slope / value
    return np.log(np.maximum(value, 0) / fee), slope, curvature / value - slope * slope


def _gain(
    y: Array, sign: Array, deviation: Array, growth: Array, strike: Array, fee: Array, direction: float = 1.0
) -> tuple[Array, Array, Array]:
    """V - fee - X, as a line plus whichever of V and its opposite is out of the money, so that nothing cancels."""
    side = np.copysign(1.0, -y)
    value, slope, curvature, forward = _option(y, sign, deviation, side)
    by_parity = 0.5 - 0.5 * side
    linear = (growth + sign * (by_parity - 1)) * forward
    value += linear + (sign * (strike - by_parity) - fee)
    return direction * value, direction * (slope + sign * linear), direction * (curvature + linear)


def _bachelier_score(value: Array) -> Array:
    """A starting guess: the u with u N(u) + n(u) = value, to 0.01 for u above -6."""
    tail = np.log1p(0.336 / (value * (1 + 1.786 * value * value)))
    return value - tail * (0.873 + 0.083 * tail) / (1 + tail * (0.301 + 0.00445 * tail))


def _tolerance(deviation: Array, precision: float) -> Array:
    return precision * np.minimum(deviation, 1) + 1e-15


def break_even(sign: Array, deviation: Array, fee: Array, precision: float) -> Array:
    """The y where the extended option is worth its fee: -inf without a fee, +inf where a put never is."""
    roots = np.where(fee > 0, np.inf, -np.inf)
    rows = np.flatnonzero((fee > 0) & (sign * fee > -1))
    sign, deviation, fee = sign[rows], deviation[rows], fee[rows]
    intrinsic = sign * np.log1p(sign * fee)
    guess = deviation * _bachelier_score(fee / deviation)
    guess = deviation * _bachelier_score(fee * np.exp(np.clip(-0.5 * sign * guess, -1, 1)) / deviation)
    low = -deviation * (TAIL + deviation)
    tolerance = _tolerance(deviation, precision)
    roots[rows] = solve_increasing(_log_cover, low, intrinsic, guess, tolerance, (sign, deviation, fee))
    return roots


def holder_boundaries(
    sign: Array, deviation: Array, fee: Array, strike: Array, log_yield: Array, precision: float
) -> tuple[Array, Array, Array]:
    """y1 <= y2 <= y3: the holder extends on (y1, y2) and beyond y3, and exercises on (y2, y3).

    `log_yield` is the dividend yield integrated over the extension.
    """
    at_strike = sign * (np.log(strike) - log_yield)
    growth, level = -sign * np.expm1(log_yield), sign * (strike - 1) - fee
    gain, slope, curvature = _gain(at_strike, sign, deviation, growth, strike, fee)
    extends_at_strike = (gain > 0) | (fee == 0)

    with np.errstate(all="ignore"):
        # Far in the money the opposite option is worthless, and the gain is its linear part.
        far = deviation * (TAIL + deviation)
        linear_root = sign * np.log(-level / growth)
        far_gain = np.where((sign > 0) & (growth != 0), growth, level)
        # The curvature at the strike fades further in, so only part of it goes into the first guess.
        bend = np.maximum(slope * slope - 1.4 * gain * curvature, 0.1 * slope * slope)
        guess = at_strike + 2 * gain / (np.sqrt(bend) - slope)

    # A negative yield lets the extended option outgrow exercise: the gain has a minimum, and may rise through zero.
    lowest_at, lowest = np.full_like(sign, np.inf), far_gain.copy()
    rows = np.flatnonzero(log_yield < 0)
    side, spread = sign[rows], deviation[rows]
    quantile = ndtri(-np.expm1(log_yield[rows]))
    turn = spread * (-quantile - 0.5 * side * spread)
    lowest_at[rows] = np.maximum(turn, at_strike[rows])
    score = quantile + side * spread
    tail = ndtr(-np.abs(score))
    at_turn = side * np.where(score > 0, strike[rows] - tail, strike[rows] - 1 + tail) - fee[rows]
    lowest[rows] = np.where(turn > at_strike[rows], at_turn, gain[rows])
    exercises = (lowest < 0) | ~extends_at_strike

    first, second, third = at_strike.copy(), at_strike.copy(), np.full_like(sign, np.inf)
    rows = np.flatnonzero(extends_at_strike)
    first[rows] = np.minimum(break_even(sign[rows], deviation[rows], fee[rows], precision), at_strike[rows])
    second[~exercises] = np.inf

    def solve(rows: Array, low: Array, high: Array, start: Array, direction: float) -> Array:
        parameters = [array[rows] for array in (sign, deviation, growth, strike, fee)]
        tolerance = _tolerance(deviation[rows], precision)
        return solve_increasing(partial(_gain, direction=direction), low, high, start, tolerance, parameters)

    rows = np.flatnonzero(extends_at_strike & exercises)
    low, asymptote = at_strike[rows], linear_root[rows]
    high = np.maximum(np.minimum(np.fmax(far[rows], asymptote + 1), lowest_at[rows]), low)
    start = np.fmax(guess[rows], np.where(log_yield[rows] > 0, asymptote, np.nan))
    second[rows] = solve(rows, low, np.minimum(high, np.maximum(low, 600)), start, -1.0)

    rows = np.flatnonzero(exercises & (log_yield < 0) & (far_gain > 0))
    low = lowest_at[rows]
    high = np.fmax(linear_root[rows], low)
    third[rows] = solve(rows, low, high, high, 1.0)
    return first, second, third
