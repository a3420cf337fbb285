"""Black's formula."""

import numpy as np
from scipy.special import ndtr

from extcli.numerics.arrays import Array
from extcli.numerics.normal import TAIL

LEAST_DEVIATION = 1e-30
"""Stands in for zero volatility, so that the limits need no formulas of their own."""


def deviation_of(variance: Array) -> Array:
    return np.sqrt(np.maximum(variance, LEAST_DEVIATION**2))


def moneyness_score(sign: Array | float, log_moneyness: Array, deviation: Array) -> Array:
    """z such that N(z) is the chance of ending in the money; `log_moneyness` is ln(forward / strike).

    Without volatility, exactly at the money counts as out of it.
    """
    score = (sign * log_moneyness - 1e5 * LEAST_DEVIATION) / deviation - 0.5 * sign * deviation
    return np.clip(score, -TAIL - deviation, TAIL + deviation)


def black(
    sign: Array | float, forward: Array, strike: Array | float, deviation: Array, log_moneyness: Array | None = None
) -> Array:
    """A call (sign 1) or put (sign -1) on a lognormal `forward`; discount both amounts for a present value."""
    score = moneyness_score(sign, np.log(forward / strike) if log_moneyness is None else log_moneyness, deviation)
    return np.maximum(sign * (forward * ndtr(score + sign * deviation) - strike * ndtr(score)), 0)
