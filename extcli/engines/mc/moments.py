"""The means and covariance of samples that arrive in batches, so that memory does not grow with the paths."""

import numpy as np

from extcli.numerics.arrays import Array

BATCH = 8192
_PARTS = 16
"""The paths are dealt into this many independent parts, whose scatter gives the error of a Greek."""


def batch_sizes(paths: int) -> list[int]:
    return [min(BATCH, paths - start) for start in range(0, paths, BATCH)]


class Moments:
    def __init__(self) -> None:
        self.count = 0

    def add(self, samples: Array) -> None:
        """`samples` has a column for each path."""
        if not self.count:
            # Sums about the first batch's mean lose no digits to cancellation.
            self._centre = samples.mean(axis=1, keepdims=True)
            self._counts = np.zeros(min(_PARTS, samples.shape[1]))
            self._sums = np.zeros((len(samples), self._counts.size))
            self._products = np.zeros((len(samples),) * 2)
        samples = samples - self._centre
        edges = np.linspace(0, samples.shape[1], self._counts.size + 1).astype(int)
        self._sums += np.transpose([part.sum(axis=1) for part in np.split(samples, edges[1:-1], axis=1)])
        self._counts += np.diff(edges)
        self._products += samples @ samples.T
        self.count += samples.shape[1]

    @property
    def means(self) -> Array:
        """A column for all the paths, and then one for each part."""
        return self._centre + np.column_stack([self._sums.sum(axis=1) / self.count, self._sums / self._counts])

    @property
    def covariance(self) -> Array:
        mean = self._sums.sum(axis=1) / self.count
        return self._products / self.count - np.outer(mean, mean)


def alternatives_from(prices: Array, parts: Array) -> Array:
    """The parts' prices, (parts, n), drawn in so that their root mean square about `prices` is the standard error."""
    return prices + (parts - prices) / np.sqrt(len(parts) - 1)
