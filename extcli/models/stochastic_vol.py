"""What the stochastic-volatility models share."""

from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from extcli.numerics.arrays import Array
from extcli.numerics.tails import valued_range

NEGLIGIBLE_NOISE = 1e-7
"""A state whose standard deviation is under this share of its level is treated as known."""


@dataclass(frozen=True)
class StochasticVol:
    """A state that reverts to `theta` at speed `kappa`, with noise correlated by `rho` with the asset's."""

    times: Array
    state: Array
    kappa: Array
    theta: Array
    vol_of_vol: Array
    rho: Array

    @cached_property
    def noise(self) -> Array:
        """`vol_of_vol`, kept off zero so that the limit needs no formulas of its own."""
        return np.maximum(self.vol_of_vol, 1e-10)

    def years(self, first: int, last: int) -> Array:
        return self.times[last] - (self.times[first - 1] if first else 0)

    def rates(self, z: Array) -> tuple[Array, Array, Array, Array]:
        """q = z (z - 1), beta and gamma of the Riccati equation, and (beta - gamma) / noise^2 without cancellation."""
        z = z.astype(complex, copy=False)
        q, beta = z * (z - 1), self.kappa - self.rho * self.noise * z
        gamma = np.sqrt(beta * beta - self.noise**2 * q) + 1e-30
        stable = beta.real > 0
        return q, beta, gamma, np.where(stable, q, beta - gamma) / np.where(stable, beta + gamma, self.noise**2)

    def has_exploded(self, powers: Array, angle: Array) -> Array:
        """Whether cosh(gamma s) + beta sinh(gamma s) / gamma has reached zero for some s up to `angle`."""
        beta = self.kappa - self.rho * self.noise * powers
        square = beta * beta - self.noise**2 * powers * (powers - 1)
        size = np.sqrt(np.abs(square)) + 1e-30
        circular = size * angle >= 0.999 * (np.pi / 2 + np.arctan(beta / size))
        return np.where(square < 0, circular, beta * np.tanh(size * angle) / size <= -1)

    def log_moments(self, last: int, powers: Array) -> Array:
        raise NotImplementedError

    def log_range(self, forwards: Array, log_tail: float) -> Array:
        return valued_range(partial(self.log_moments, len(self.times) - 1), log_tail)

    def step_regression(self, step: float) -> tuple[float, float]:
        """Over one time step: the slope of the state's integral on its surprise at the step's end, and the share of
        the driving Brownian motion's variance that this surprise explains."""
        half = max(float(self.kappa) * step / 2, 1e-9)
        explained = float(np.tanh(half) / half)
        return explained * step / 2, explained


def decay_integral(speed: Array | float, years: Array | float) -> Array:
    """The integral of exp(-speed * t) from 0 to `years`."""
    speed = np.maximum(speed, 1e-100)
    return -np.expm1(-speed * years) / speed
