"""A lender's best extension of defaulted debt: Longstaff (1990), (20) and (21)."""

import numpy as np
from scipy.special import erfcx, ndtr

from extcli.numerics.arrays import Array
from extcli.numerics.black import black, total_vol
from extcli.numerics.roots import solve_increasing

_LEAST_VOL = 1e-9
_LOG_PERIODS = (-60.0, 16.0)


def _mills(score: Array) -> Array:
    """N(score) / n(score)."""
    return np.sqrt(np.pi / 2) * erfcx(-score / np.sqrt(2))


def _past_the_peak(
    log_period: Array, shortfall: Array, recovery: Array, rate: Array, vol: Array
) -> tuple[Array, Array, Array]:
    """Positive where the gain H falls with the period: dH/dtau = 0 as a log ratio, which never underflows."""
    period = np.exp(log_period)
    deviation = vol * np.sqrt(period)
    score = (rate * period - shortfall) / deviation - deviation / 2
    mills = _mills(score)
    interest = 2 * rate * deviation * mills
    cost = (1 + recovery) * vol**2 / 2 - (1 - recovery) * rate + interest
    value = np.log(np.maximum(cost, 0) * period / ((1 - recovery) * shortfall))
    slope = 1 + interest * (0.5 + (1 / mills + score) * (score / 2 + shortfall / deviation)) / cost
    # Under a negative rate H can turn negative and then creep back up to zero; that is past the peak too.
    losing = (rate < 0) & (mills < recovery * _mills(score + deviation))
    return np.where(losing, np.inf, value), np.where(slope > 0, slope, np.nan), np.zeros_like(value)


def best_period(firm: Array, face: Array, recovery: Array, rate: Array, vol: Array) -> Array:
    """The extension that maximises the lender's gain; 0 without a default or without liquidation costs."""
    arrays = np.broadcast_arrays(np.log(face / firm), recovery, rate, np.maximum(vol, _LEAST_VOL))
    extends = (arrays[0] > 0) & (arrays[1] < 1)
    shortfall, recovery, rate, vol = parameters = [array[extends] for array in arrays]
    low, high = (np.full_like(shortfall, end) for end in _LOG_PERIODS)
    guess = np.log((1 - recovery) * shortfall / ((1 + recovery) * vol**2 / 2 + (1 - recovery) * np.abs(rate)))
    periods = np.zeros(extends.shape)
    periods[extends] = np.exp(solve_increasing(_past_the_peak, low, high, guess, 1e-6 * vol, parameters))
    return periods


def extension_gain(firm: Array, face: Array, recovery: Array, rate: Array, vol: Array, period: Array) -> Array:
    """H of (21): what the lender gains over liquidating now."""
    deviation = np.maximum(vol, _LEAST_VOL) * np.sqrt(np.maximum(period, 1e-100))
    score = (np.log(firm / face) + rate * period) / deviation + deviation / 2
    gain = _discounted(face, rate, period) * ndtr(score - deviation) - recovery * firm * ndtr(score)
    return np.where(period > 0, gain, 0.0)


def equity_after_default(firm: Array, face: Array, recovery: Array, rate: Array, vol: Array) -> Array:
    """The shareholders' call over the lender's best period; 0 where the firm is not in default."""
    period = best_period(firm, face, recovery, rate, vol)
    deviation = total_vol(vol**2 * period)
    return np.where(period > 0, black(1.0, firm, _discounted(face, rate, period), deviation), 0.0)


def _discounted(face: Array, rate: Array, period: Array) -> Array:
    return face * np.exp(np.clip(-rate * period, -500, 500))
