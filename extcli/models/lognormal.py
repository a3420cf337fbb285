"""Black-Scholes with term volatilities, and Merton's (1976) jumps on top of it."""

from dataclasses import dataclass
from functools import partial
from typing import Self

import numpy as np

from extcli.market.market import per_period
from extcli.models.declaration import JUMP_COLUMNS, ModelKind, jumps_of
from extcli.models.dynamics import Coefficients, Jumps, Transition
from extcli.numerics.arrays import Array, Terms
from extcli.numerics.tails import valued_range
from extcli.periods import by_period


@dataclass(frozen=True)
class JumpDiffusion:
    times: Array
    vols: Array
    jumps: Jumps | None = None

    @property
    def state(self) -> Array:
        return np.zeros(())

    def at_variance(self, variance: float) -> Self:
        return self

    def _accrued(self, first: int, last: int) -> tuple[Array, Array]:
        """Years and diffusion variance over some periods."""
        years, variance = self.times[last], self.vols[last] ** 2 * self.times[last]
        if first == 0:
            return years, variance
        start = self.times[first - 1]
        return years - start, np.maximum(variance - self.vols[first - 1] ** 2 * start, 0)

    def deviation(self, date: int) -> Array:
        years, variance = self._accrued(0, date)
        return np.sqrt(variance if self.jumps is None else variance + years * self.jumps.variance_rate)

    def log_transform(self, first: int, last: int, z: Array, state: Array) -> Array:
        years, variance = self._accrued(first, last)
        diffusion = 0.5 * variance * z * (z - 1)
        return diffusion if self.jumps is None else diffusion + years * self.jumps.exponent(z)

    def log_moments(self, last: int, powers: Array) -> Array:
        return self.log_transform(0, last, powers, self.state)

    def state_nodes(self, power: float, tail: float, spacing: float, count: int | None) -> tuple[Array, Array]:
        return np.zeros(1), np.ones(1)

    def first_transforms(self, z: Array, nodes: Array) -> Array:
        return np.exp(self.log_transform(0, 0, z, self.state))[None]

    def log_range(self, forwards: Array, log_tail: float) -> Array:
        return valued_range(partial(self.log_moments, len(self.times) - 1), log_tail)

    def state_grid(self, intervals: int) -> Array:
        return np.zeros(1)

    def coefficients(self, period: int, states: Array) -> Coefficients:
        years, variance = self._accrued(period, period)
        none = np.zeros(1)
        return Coefficients(none + variance / np.maximum(years, 1e-300), none, none, none, self.jumps)

    def steps(self, period: int, spot: float) -> float:
        return 1

    def simulate(
        self, random: np.random.Generator, period: int, steps: int, spot: Array, state: Array, log_growth: float
    ) -> Transition:
        # Half the variance is drawn. Integrating all of it would be the closed form again, and no check on it.
        variance = self._accrued(period, period)[1] / 2
        shocks = random.standard_normal(spot.size)
        log_mean = np.sqrt(variance) * shocks - variance / 2
        controls = [shocks, shocks * shocks - 1]
        if self.jumps is not None:
            jump_mean, jump_variance = self.jumps.sample(random.random(spot.size), per_period(self.times)[period])
            log_mean, variance = log_mean + jump_mean, variance + jump_variance
        return Transition.of_martingale(spot, log_growth, log_mean, variance, state, controls)


def _black_scholes(terms: Terms, times: Array) -> JumpDiffusion:
    return JumpDiffusion(times, by_period(terms, "vol", len(times)))


def _merton(terms: Terms, times: Array) -> JumpDiffusion:
    return JumpDiffusion(times, by_period(terms, "vol", len(times)), jumps_of(terms))


BLACK_SCHOLES = ModelKind(_black_scholes, ("vol",), vol_curve=True)
MERTON = ModelKind(_merton, ("vol", *JUMP_COLUMNS), vol_curve=True)
