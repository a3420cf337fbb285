"""Hull and White's short rate along the paths, with the bank account as numeraire.

The rate is a known curve plus x, where dx = -a x dt + s(t) dW from 0. The vector (x, its integral, W) follows a linear
equation, so each step is exactly Gaussian, with the moments of a matrix exponential (Van Loan, 1978). The known curve
is the one at which the paths' discounts have today's for their mean. The other methods' formulas are not used.
"""

from dataclasses import replace
from itertools import pairwise
from typing import Any

import numpy as np
from scipy.linalg import expm

from extcli.engines.problem import Problem
from extcli.market.shifts import Shift
from extcli.models.hull_white import RATE_CORR, HullWhite
from extcli.numerics.arrays import Array

_MOST_DECAY = 4.0
"""Of the reversion times the years in one exponential. That also holds the decay's inverse, which costs digits."""


def _moments(rates: HullWhite, start: float, end: float) -> tuple[Array, Array]:
    """The matrix that carries the vector from one time to another, and the covariance of what is added to it."""
    reversion, tenors, vols = rates.reversion[0], rates.vols.tenors[:-1, 0], rates.vols.values[:, 0]
    drift, carry, covariance = np.array([[-reversion, 0, 0], [1, 0, 0], [0, 0, 0]]), np.eye(3), np.zeros((3, 3))
    even = np.linspace(start, end, 2 + int(abs(reversion) * (end - start) / _MOST_DECAY))
    for earlier, later in pairwise(np.union1d(even, np.clip(tenors, start, end))):
        noise = np.array([vols[np.searchsorted(tenors, (earlier + later) / 2)], 0, 1])
        blocks = expm((later - earlier) * np.block([[-drift, np.outer(noise, noise)], [0 * drift, drift.T]]))
        step = blocks[3:, 3:].T
        carry, covariance = step @ carry, step @ (covariance @ step.T + blocks[:3, 3:])
    return carry, covariance


def _root(covariance: Array) -> Array:
    """Symmetric, and so continuous in the terms, even where the covariance is singular."""
    sizes, axes = np.linalg.eigh(covariance)
    return np.asarray(axes * np.sqrt(np.maximum(sizes, 0)) @ axes.T)


class ShortRate:
    """Of one trade."""

    def __init__(self, trade: Problem[Any], count: int) -> None:
        self._trade, self._rates, self._excess = trade, HullWhite.of(trade.market, trade.times), np.zeros(count)
        self._correlation = float(trade.market.parameters.get(RATE_CORR.name, np.zeros(1))[0])

    @property
    def independent_model(self) -> Any:
        """The asset's, with the noise that it does not share with the rate."""
        model, change = self._trade.model, Shift("vol", np.sqrt(1 - self._correlation**2) - 1, relative=True)
        return replace(model, vol=model.vol.shifted(change)) if self._correlation else model

    def advance(self, random: np.random.Generator, start: float, end: float) -> tuple[Array, Array, list[Array]]:
        """Over an interval in which the asset's volatility is constant: what the paths' discounts and spots are
        multiplied by, beyond today's curves and the `independent_model`; and controls with a mean of zero."""
        carry, covariance = _moments(self._rates, start, end)
        surprises = _root(covariance) @ random.standard_normal((3, self._excess.size))
        self._excess, integral, shock = surprises + np.outer(carry[:, 0], self._excess)
        before, after = (_moments(self._rates, 0.0, time)[1][1, 1] for time in (start, end))
        discounts, growth = np.exp(-integral - (after - before) / 2), np.ones(shock.size)
        if self._correlation:
            shared = self._correlation**2 * self._trade.model.vol.variance(start, end)
            growth = np.exp(np.sign(self._correlation) * np.sqrt(shared / (end - start)) * shock - shared / 2)
        controls = [surprises[0], np.expm1(-surprises[1] - covariance[1, 1] / 2), growth - 1]
        return discounts, growth if self._trade.market.on_futures else growth / discounts, controls

    def scores(self, time: Array) -> Array:
        """How far the rate then lies above today's forward rate, in standard deviations."""
        deviation = self._rates.total_vol(time)
        return np.asarray((self._excess + self._rates.risk_neutral_mean(time)) / np.where(deviation, deviation, np.inf))
