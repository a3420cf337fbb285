"""Tail bounds from moments."""

from collections.abc import Callable

import numpy as np

from extcli.numerics.arrays import Array

_SLOPES = 2.0 ** np.concatenate([np.arange(-10, -5), np.arange(-5, -1, 0.25), np.arange(-1, 5, 0.4), np.arange(5, 21)])
_SIDES = np.array([[-1.0], [1.0]])
WIDEST = 1e4
"""Given in place of a bound that the moments leave further out."""


def chernoff_range(log_moments: Callable[[Array], Array], power: Array | float, log_tail: Array | float) -> Array:
    """Bounds on ln Y that hold with probability 1 - exp(-log_tail) on each side, under the measure tilted by Y^power.

    For any s > 0, P(ln Y > b) <= E[Y^s] exp(-s b), so b = (ln E[Y^s] + log_tail) / s will do, and the best of some
    slopes s is taken; likewise below.

    Y is a martingale, so by Doob's inequality they hold along the whole path. That takes no credit for a moment
    below 1, which is larger at earlier dates. The result is (2, n), for n laws side by side.
    """
    with np.errstate(all="ignore"):
        moments = log_moments(power + _SIDES[..., None] * _SLOPES[:, None])
        return _SIDES * np.fmin.reduce((np.maximum(moments, 0) + log_tail) / _SLOPES[:, None], axis=1, initial=WIDEST)


def valued_range(log_moments: Callable[[Array], Array], log_tail: float) -> Array:
    """The two bounds on one law outside which neither cash nor Y itself has any value to speak of."""
    lows, highs = chernoff_range(log_moments, np.array([0.0, 1.0]), log_tail)
    return np.array([lows[0], highs.max()])
