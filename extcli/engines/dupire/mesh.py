"""The forward equation's nodes in k = ln(strike / forward), and what passes between them and other strikes."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from extcli.numerics.arrays import Array

_STENCIL = np.arange(-2, 4)


def lagrange_weights(nodes: Array, points: Array) -> Array:
    """The polynomial through the `nodes`, at some points: (nodes, points)."""
    weights = np.ones((len(nodes), points.size))
    distances = points - nodes[:, None]
    for own, weight in enumerate(weights):
        for other in range(len(nodes)):
            if other != own:
                weight *= distances[other] / (nodes[own] - nodes[other])
    return weights


@dataclass(frozen=True)
class StrikeMesh:
    """k = focus * sinh(i * step) for i from -side to side. Beyond the focus the spacing grows with the distance, so
    one mesh resolves a day and a decade alike."""

    focus: float
    step: float
    side: int

    @classmethod
    def reaching(cls, reach: float, focus: float, step: float) -> Self:
        return cls(focus, step, int(np.ceil(np.arcsinh(reach / focus) / step)))

    def refined(self, factor: int) -> Self:
        return replace(self, step=self.step / factor, side=self.side * factor)

    @cached_property
    def nodes(self) -> Array:
        return self.focus * np.sinh(self.step * np.arange(-self.side, self.side + 1))

    @cached_property
    def spacings(self) -> Array:
        """dk / di."""
        return self.step * np.hypot(self.focus, self.nodes)

    @cached_property
    def units(self) -> Array:
        """The time value, over the forward, of a unit of the equation's unknown at each node."""
        return np.sqrt(self.spacings) * np.exp(self.nodes / 2)

    def position(self, log_moneyness: Array) -> Array:
        return np.arcsinh(log_moneyness / self.focus) / self.step + self.side

    def reading(self, log_moneyness: Array) -> tuple[Array, Array, Array]:
        """Nodes and weights, (6, points), and a constant: with them the unknown gives each point's time value.

        Time value has a kink at the forward, so the option that is out of the money at the point is interpolated.
        """
        position = np.clip(self.position(log_moneyness), 0, 2 * self.side)
        cell = np.clip(position.astype(int), -_STENCIL[0], 2 * self.side - _STENCIL[-1])
        around = cell + _STENCIL[:, None]
        weights = lagrange_weights(_STENCIL, position - cell)
        intrinsic = np.maximum(np.where(log_moneyness < 0, 1, -1) * np.expm1(self.nodes)[around], 0)
        return around, weights * self.units[around], (weights * intrinsic).sum(axis=0)

    def sampled(self, log_strikes: Array, log_vols: Array, log_forwards: Array) -> Array:
        """Slices' log volatilities, (slices, strikes), on the nodes at each forward: (forwards, slices, nodes).

        A kink between two nodes would cost the scheme its order, and make prices ripple as the spot moves it over
        them. So each kink is smoothed by the hat function and then (1 - second difference / 12), after Kreiss, Thomee
        and Widlund (1970).
        """
        values = np.stack([np.interp(self.nodes + log_forwards[:, None], log_strikes, one) for one in log_vols], axis=1)
        if log_strikes.size == 1:
            return values
        kinks = log_strikes - log_forwards[:, None]
        position = self.position(kinks)
        cell = np.clip(position.astype(int), 1, 2 * self.side - 2)
        after = position - cell
        before = 1 - after
        left, right = before**3 / 6, after**3 / 6
        shares = np.stack([-left, 14 * left - right - before, 14 * right - left - after, -right]) / 12
        shares *= self.step * np.hypot(self.focus, kinks) * (before * after >= 0)
        bends = np.diff(np.diff(log_vols) / np.diff(log_strikes), prepend=0, append=0)
        starts = np.arange(0, values.size, self.nodes.size).reshape(len(values), -1, 1)
        places = starts + (cell + np.arange(-1, 3)[:, None, None])[:, :, None]
        corrections = np.bincount(places.ravel(), (shares[:, :, None] * bends).ravel(), values.size)
        return values + corrections.reshape(values.shape)
