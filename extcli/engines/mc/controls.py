"""Regression on control variates, and knowing when not to trust one.

A control C has a mean of zero, so mean(P) - b mean(C) estimates E[P] for any b, and with the least variance at
b = cov(P, C) / var(C). Taking the controls out one at a time, each from the others too, is least squares on them all.
"""

import numpy as np

from extcli.numerics.arrays import Array

_PATHS_A_CONTROL = 500
"""With fewer, the regression fits noise and understates the error."""
_COLLINEAR = 1e-9
_DOUBTFUL_SCORE = 4.5


class _Residuals:
    """The means and covariance of the samples, less what the controls taken out so far explain.

    `means` has a column for all the paths, and then one for each part of them.
    """

    def __init__(self, count: int, means: Array, covariance: Array) -> None:
        self.count, self.means, self.covariance = count, means, covariance
        self.taken = 0
        self._least = np.maximum(_COLLINEAR * np.diag(covariance), 1e-24)

    def score(self, control: int) -> float:
        """How many standard errors its mean is from zero; NaN if it adds nothing to those taken out."""
        mean, variance = self.means[control, 0], self.covariance[control, control]
        return abs(mean) * np.sqrt(self.count / variance) if variance > self._least[control] else np.nan

    def take_out(self, control: int) -> float:
        """Returns how far that moves the price."""
        if np.isnan(self.score(control)):
            return 0.0
        slopes, mean = self.covariance[control] / self.covariance[control, control], self.means[control]
        self.means = self.means - np.outer(slopes, mean)
        self.covariance = self.covariance - np.outer(slopes, self.covariance[control])
        self.taken += 1
        return float(slopes[1] * mean[0])


def controlled_means(count: int, means: Array, covariance: Array, reach: Array) -> Array:
    """The vanilla, the price, its standard error, and then the price by each part of the paths. The first two lead
    the rows of `means`, and the controls follow.

    `reach` has the paths that get as far as each control, and infinity for the model's own in the first period. A
    control whose mean is far from zero has missed a rare outcome, and what it changes goes into the error. Only the
    first period's then stay in the price, since they make up for most of a heavy tail.
    """
    residuals = _Residuals(count, means, covariance)
    doubtful, changes = [], []
    for control in (2 + np.flatnonzero(reach >= _PATHS_A_CONTROL))[: count // _PATHS_A_CONTROL]:
        if not residuals.score(control) > _DOUBTFUL_SCORE:
            residuals.take_out(control)
        elif np.isinf(reach[control - 2]):
            changes.append(residuals.take_out(control))
        else:
            doubtful.append(control)
    vanilla, (price, *parts) = residuals.means[0, 0], residuals.means[1]
    variance = max(residuals.covariance[1, 1], 1e-14 * covariance[1, 1], 0) / (count - residuals.taken - 1)
    changes += [residuals.take_out(control) for control in doubtful]
    return np.array([vanilla, price, np.sqrt(variance + np.sum(np.square(changes))), *parts])
