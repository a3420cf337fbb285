"""What each engine asks of a model.

A model describes Y = S / forward, a positive process that starts at 1; rates and dividends belong to the market.
Its `state` is its second factor, a variance or a volatility, and is 0 where it has none.
Except where noted, the methods are called on a model of one trade.
"""

from dataclasses import dataclass
from typing import Protocol, Self

import numpy as np
from scipy.special import pdtr

from extcli.numerics.arrays import Array


class Lognormal(Protocol):
    @property
    def vols(self) -> Array:
        """Term volatilities from today to each date, (periods, n)."""


class Dynamics(Protocol):
    @property
    def state(self) -> Array:
        """Today's state."""

    def at_variance(self, variance: float) -> Self:
        """The model from the state with this instantaneous variance; itself where it has no state."""

    def deviation(self, date: int) -> Array:
        """Roughly the standard deviation of ln S at a date. Also called on many trades."""


class Transformable(Dynamics, Protocol):
    def log_transform(self, first: int, last: int, z: Array, state: Array) -> Array:
        """ln E[(Y_end / Y_start)^z] over the periods `first` to `last`, for complex z, from `state`.

        This and `log_moments` are also called on many trades, which then lie along the last axis of z.
        """

    def log_moments(self, last: int, powers: Array) -> Array:
        """The same from today for real powers, and infinity where the moment does not exist."""

    def state_nodes(self, power: float, tail: float, spacing: float, count: int | None) -> tuple[Array, Array]:
        """Trapezoid nodes and weights for the state at the first date, under the measure tilted by Y^power.

        They reach `tail` standard deviations and are about `spacing` of one apart; `count` fixes their number.
        """

    def first_transforms(self, z: Array, nodes: Array) -> Array:
        """E[Y^z] at the first date, then the same jointly with the state's density at each node: (1 + nodes, z).

        z[0] is real, and there may be no nodes.
        """


@dataclass(frozen=True)
class Jumps:
    """Poisson arrivals of lognormal jumps."""

    intensity: Array
    mean: Array
    vol: Array

    @property
    def compensator(self) -> Array:
        """The drift that the jumps add to Y, and that the model takes away again."""
        return self.intensity * np.expm1(self.mean + 0.5 * self.vol**2)

    @property
    def variance_rate(self) -> Array:
        return self.intensity * (self.mean**2 + self.vol**2)

    def exponent(self, z: Array) -> Array:
        """ln E[Y^z] a year from compensated jumps alone."""
        # Without arrivals the jumps' size must not overflow, since zero times infinity is no number.
        one_jump = z * (self.mean + 0.5 * z * self.vol**2) * (self.intensity > 0)
        with np.errstate(over="ignore"):
            return self.intensity * np.expm1(one_jump) - z * self.compensator

    def sample(self, uniforms: Array, duration: Array | float) -> tuple[Array, Array]:
        """ln E[Y] and the variance of ln Y, given the number of jumps that each uniform stands for."""
        expected = self.intensity * duration
        counts = np.searchsorted(pdtr(np.arange(int(expected + 9 * np.sqrt(expected)) + 12), expected), uniforms)
        return counts * (self.mean + 0.5 * self.vol**2) - self.compensator * duration, counts * self.vol**2


@dataclass(frozen=True)
class Coefficients:
    """One period's pricing equation at each state node."""

    variance: Array
    state_drift: Array
    state_variance: Array
    covariance: Array
    """Of ln S with the state."""
    jumps: Jumps | None = None
    reversion: tuple[float, float] | None = None
    """(speed, level): dS / S gains the drift speed * (level - S)."""


class Diffusing(Dynamics, Protocol):
    def log_range(self, forwards: Array, log_tail: float) -> Array:
        """The two bounds that ln Y leaves, over all periods, with a probability of about exp(-log_tail).

        The upper one holds under the asset's measure too, where a call with much variance has all its value.
        """

    def state_grid(self, intervals: int) -> Array:
        """Ascending states for finite differences; doubling `intervals` keeps the old nodes."""

    def coefficients(self, period: int, states: Array) -> Coefficients: ...


@dataclass(frozen=True)
class Transition:
    """Given the simulated shocks, the spot at the period's end is lognormal with this mean and log variance."""

    forward: Array
    variance: Array
    state: Array
    controls: list[Array]
    """Path statistics whose expectation is zero."""

    @classmethod
    def of_martingale(
        cls, spot: Array, log_growth: float, log_mean: Array, variance: Array, state: Array, controls: list[Array]
    ) -> "Transition":
        """For a model whose Y is a martingale; `log_mean` is ln E[Y] given the shocks."""
        mean = np.exp(np.maximum(log_mean, -500))
        return cls(spot * np.exp(log_growth) * mean, variance, state, [spot * (mean - 1), *controls])


class Simulable(Diffusing, Protocol):
    def steps(self, period: int, spot: float) -> float:
        """Time steps that keep the bias below the standard error of 100,000 paths."""

    def simulate(
        self, random: np.random.Generator, period: int, steps: int, spot: Array, state: Array, log_growth: float
    ) -> Transition: ...
