"""Black's (1976) formula: sign * (F N(sign d1) - K N(sign d2)), with d2 = ln(F / K) / s - s / 2 and d1 = d2 + s."""

import numpy as np
from scipy.special import ndtr

from extcli.numerics.arrays import Array
from extcli.numerics.elementwise import clipped
from extcli.numerics.normal import TAIL

LEAST_DEVIATION = 1e-30
"""Stands in for zero volatility, so that the limits need no formulas of their own."""


def total_vol(variance: Array) -> Array:
    """sigma sqrt(t): the standard deviation of the log spot, which the code calls its `deviation`."""
    return np.sqrt(np.maximum(variance, LEAST_DEVIATION**2))


def signed_d2(sign: Array | float, log_moneyness: Array, deviation: Array) -> Array:
    """Black's d2 for a call and -d2 for a put, whose N is the chance of ending in the money.

    `log_moneyness` is ln(forward / strike). Add sign * deviation for d1. Without volatility, exactly at the money
    counts as out of it.
    """
    score = (sign * log_moneyness - 1e5 * LEAST_DEVIATION) / deviation - 0.5 * sign * deviation
    furthest = TAIL + deviation
    return clipped(score, -furthest, furthest)


def black(
    sign: Array | float, forward: Array, strike: Array | float, deviation: Array, log_moneyness: Array | None = None
) -> Array:
    """A call (sign 1) or put (sign -1) on a lognormal `forward`; discount both amounts for a present value."""
    d2 = signed_d2(sign, np.log(forward / strike) if log_moneyness is None else log_moneyness, deviation)
    return np.maximum(sign * (forward * ndtr(d2 + sign * deviation) - strike * ndtr(d2)), 0)
