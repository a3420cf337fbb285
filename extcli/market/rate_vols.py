"""The volatility of the short rate, by tenor."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from extcli.market.shifts import Shift
from extcli.numerics.arrays import Array, row_sum


@dataclass(frozen=True)
class RateVols:
    """(points, n). Each value holds up to its tenor, and the last for ever. The last pads the shorter lists."""

    tenors: Array
    """Negative where the volatility has no term."""
    values: Array

    @classmethod
    def flat(cls, values: Array) -> Self:
        return cls(np.full((1, values.size), -1.0), values[None])

    def spans(self, times: Array) -> tuple[Array, Array]:
        """(points, ..., n): where each value starts and stops to hold, from today up to each time."""
        ends = np.where(self.tenors == self.tenors[-1], np.inf, np.maximum(self.tenors, 0))
        edges = np.minimum(
            np.expand_dims(np.vstack([np.zeros(ends.shape[1]), ends]), tuple(range(1, times.ndim))), times
        )
        return edges[:-1], edges[1:]

    def integral(self, weights: Array) -> Array:
        """Of the squared volatility, from the integrals of some weight over the `spans`."""
        return row_sum(np.expand_dims(self.values**2, tuple(range(1, weights.ndim - 1))) * weights)

    def at(self, times: Array) -> Array:
        """The root mean square from today to each time."""
        if len(self.values) == 1:
            return np.broadcast_to(self.values[0], times.shape)
        starts, ends = self.spans(times := np.maximum(times, 1e-12))
        return np.where(
            self.tenors[0] == self.tenors[-1], self.values[0], np.sqrt(self.integral(ends - starts) / times)
        )

    def shifted(self, shift: Shift) -> Self:
        return replace(self, values=shift.applied(self.values))

    def later(self, years: Array | float) -> Self:
        return replace(self, tenors=self.tenors - years * (self.tenors > 0))
