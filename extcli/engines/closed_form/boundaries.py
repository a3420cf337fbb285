"""Where a holder extends a Black-Scholes option once.

Spot is measured as y = sign * ln(forward / strike2), which rises into the money for calls and puts alike. Along y
the decisions can only run expire, extend, exercise, extend, each possibly absent: out of the money the gain from
extending is monotone, and in the money it is convex in spot. This covers every case of Shevchenko (2015).
The three roots between them are his I1, of (3.2), and I2 and I3, of (3.3); for a put, J2, J1 and J0.
Amounts are in units of the discounted second strike.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr, ndtri

from extcli.contracts.contract import TIE
from extcli.numerics.arrays import Array, take
from extcli.numerics.elementwise import clipped
from extcli.numerics.normal import TAIL, normal_pdf
from extcli.numerics.roots import solve_increasing

ROUGH = 8e-3
"""Last step, in standard deviations, that is enough for a price, which is flat in an optimal boundary."""
EXACT = 1e-6
_FURTHEST = 600.0
"""The largest y that is searched; exp overflows at 709."""
_NO_DEVIATION = 1e-7
"""What rounding can leave of two equal total variances."""
_LASTING_CURVATURE = 0.7
"""The share of the gain's curvature at the strike that a first guess uses, since it fades further in the money."""


def _option(y: Array, sign: Array, deviation: Array, side: Array | float) -> tuple[Array, Array, Array, Array]:
    """The extended option (side 1) or its opposite (side -1): value, two derivatives in y, and the forward."""
    forward = np.exp(sign * y)
    sign = side * sign
    spread = sign * deviation
    score = side * y / deviation - 0.5 * spread
    asset = forward * ndtr(score + spread)
    value = sign * (asset - ndtr(score))
    return value, side * asset, sign * asset + normal_pdf(score) / deviation, forward


def _log_cover(y: Array, sign: Array, deviation: Array, fee: Array) -> tuple[Array, Array, Array]:
    """ln(V / fee), which is concave and stays well scaled for a tiny fee."""
    value, slope, curvature, _ = _option(y, sign, deviation, 1.0)
    slope = slope / value
    return np.log(np.maximum(value, 0) / fee), slope, curvature / value - slope * slope


def _gain(
    y: Array, sign: Array, deviation: Array, growth: Array, strike: Array, fee: Array
) -> tuple[Array, Array, Array]:
    """V - fee - X, as a line plus whichever of V and its opposite is out of the money, so that nothing cancels."""
    side = np.copysign(1.0, -y)
    value, slope, curvature, forward = _option(y, sign, deviation, side)
    by_parity = 0.5 - 0.5 * side
    linear = (growth + sign * (by_parity - 1)) * forward
    value += linear + (sign * (strike - by_parity) - fee)
    return value, slope + sign * linear, curvature + linear


def _loss(y: Array, *parameters: Array) -> tuple[Array, Array, Array]:
    value, slope, curvature = _gain(y, *parameters)
    return -value, -slope, -curvature


def _bachelier_score(value: Array) -> Array:
    """A starting guess: the u with u N(u) + n(u) = value, to 0.01 for u above -6."""
    tail = np.log(1 + 0.336 / (value * (1 + 1.786 * value * value)))
    return value - tail * (0.873 + 0.083 * tail) / (1 + tail * (0.301 + 0.00445 * tail))


def _tolerance(deviation: Array, precision: float) -> Array:
    return precision * np.minimum(deviation, 1) + 1e-15


def break_even(sign: Array, deviation: Array, fee: Array, precision: float) -> Array:
    """I1, the y where the extended option is worth its fee: -inf without a fee, +inf where a put never is."""
    roots = np.where(fee > 0, np.inf, -np.inf)
    (rows,) = ((fee > 0) & (sign * fee > -1)).nonzero()
    sign, deviation, fee = sign[rows], deviation[rows], fee[rows]
    intrinsic = sign * np.log1p(sign * fee)
    guess = deviation * _bachelier_score(fee / deviation)
    guess = deviation * _bachelier_score(fee * np.exp(clipped(-0.5 * sign * guess, -1.0, 1.0)) / deviation)
    low = -deviation * (TAIL + deviation)
    tolerance = _tolerance(deviation, precision)
    roots[rows] = solve_increasing(_log_cover, low, intrinsic, guess, tolerance, (sign, deviation, fee))
    return roots


@dataclass(frozen=True)
class _Gain:
    """What extending gains over exercise, in the money: Shevchenko's f2."""

    sign: Array
    deviation: Array
    strike: Array
    fee: Array
    log_yield: Array
    at_strike: Array
    """The y of the first strike."""
    growth: Array
    level: Array
    """Far in the money the opposite option is worthless, and the gain is growth * exp(sign * y) + level."""

    def linear_root(self) -> Array:
        """Where that asymptote is zero; no number if nowhere."""
        with np.errstate(all="ignore"):
            return self.sign * np.log(-self.level / self.growth)

    def root(self, low: Array, high: Array, guess: Array, precision: float, rises: bool) -> Array:
        """Where the gain rises through zero, or else falls."""
        parameters = self.sign, self.deviation, self.growth, self.strike, self.fee
        tolerance = _tolerance(self.deviation, precision)
        return solve_increasing(_gain if rises else _loss, low, high, guess, tolerance, parameters)


def _minimum(gain: _Gain, gain_at_strike: Array) -> tuple[Array, Array]:
    """Where the gain is least in the money, and its value there, for a negative yield.

    That is Shevchenko's x_c*, where the extended option's delta is 1 in size, or else the strike.
    """
    sign, deviation = gain.sign, gain.deviation
    quantile = ndtri(-np.expm1(gain.log_yield))
    unit_delta = deviation * (-quantile - 0.5 * sign * deviation)
    score = quantile + sign * deviation
    tail = ndtr(-np.abs(score))
    least = sign * np.where(score > 0, gain.strike - tail, gain.strike - 1 + tail) - gain.fee
    return np.maximum(unit_delta, gain.at_strike), np.where(unit_delta > gain.at_strike, least, gain_at_strike)


def _parabola_root(at_strike: Array, value: Array, slope: Array, curvature: Array) -> Array:
    """A guess at I2 from the gain and its derivatives at the strike. A floor keeps the discriminant positive."""
    with np.errstate(all="ignore"):
        discriminant = np.maximum(slope * slope - 2 * _LASTING_CURVATURE * value * curvature, 0.1 * slope * slope)
        return at_strike + 2 * value / (np.sqrt(discriminant) - slope)


def _exercise_starts(gain: _Gain, least_at: Array, guess: Array, precision: float) -> Array:
    """I2, where the gain falls through zero: after the strike, and before its minimum or its asymptote's root."""
    low, asymptote = gain.at_strike, gain.linear_root()
    opposite_worthless = gain.deviation * (TAIL + gain.deviation)
    high = np.minimum(np.minimum(np.fmax(opposite_worthless, asymptote + 1), least_at), _FURTHEST)
    guess = np.fmax(guess, np.where(gain.log_yield > 0, asymptote, np.nan))
    return gain.root(low, np.maximum(high, low), guess, precision, rises=False)


def _extension_resumes(gain: _Gain, least_at: Array, precision: float) -> Array:
    """I3, where the gain rises through zero: after its minimum, and before the root of the asymptote below it."""
    high = np.fmax(gain.linear_root(), least_at)
    return gain.root(least_at, high, high, precision, rises=True)


def holder_boundaries(
    sign: Array, deviation: Array, fee: Array, strike: Array, log_yield: Array, precision: float
) -> tuple[Array, Array, Array]:
    """I1 <= I2 <= I3 in y: the holder extends on (I1, I2) and beyond I3, and exercises on (I2, I3).

    `log_yield` is the dividend yield integrated over the extension.
    """
    at_strike = sign * (np.log(strike) - log_yield)
    growth = -sign * np.expm1(log_yield)
    level = sign * (strike - 1) - fee
    gain = _Gain(sign, deviation, strike, fee, log_yield, at_strike, growth, level)
    value, slope, curvature = _gain(at_strike, sign, deviation, growth, strike, fee)
    # With no variance, and an asymptote of 0, extension ties with exercise everywhere. A tie goes to exercise.
    tied = deviation < _NO_DEVIATION
    if tied.any():
        tied &= (np.abs(growth) <= TIE) & (np.abs(level) <= TIE * (1 + strike))
    extends_at_strike = ((value > 0) & ~tied) | (fee == 0)

    # The gain falls all the way to a limit of this sign, unless a negative yield lets the option outgrow exercise.
    limit = np.where((sign > 0) & (growth != 0), growth, level)
    least_at, i3 = np.full((2, sign.size), np.inf)
    least = limit.copy()
    (outgrowing,) = (log_yield < 0).nonzero()
    if outgrowing.size:
        least_at[outgrowing], least[outgrowing] = _minimum(take(gain, outgrowing), value[outgrowing])
    exercises = (least < 0) | ~extends_at_strike | tied

    i1, i2 = at_strike.copy(), np.where(exercises, at_strike, np.inf)
    if (rows := extends_at_strike.nonzero()[0]).size:
        i1[rows] = np.minimum(break_even(sign[rows], deviation[rows], fee[rows], precision), at_strike[rows])
    if (rows := (extends_at_strike & exercises & ~tied).nonzero()[0]).size:
        guess = _parabola_root(at_strike, value, slope, curvature)
        i2[rows] = _exercise_starts(take(gain, rows), least_at[rows], guess[rows], precision)
    if outgrowing.size and (rows := outgrowing[(exercises & (limit > 0) & ~tied)[outgrowing]]).size:
        i3[rows] = _extension_resumes(take(gain, rows), least_at[rows], precision)
    return i1, i2, i3
