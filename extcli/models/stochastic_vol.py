"""What the stochastic-volatility models share."""

from abc import abstractmethod
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Self

import numpy as np

from extcli.market.parameter import Parameter
from extcli.models.model import Model, Time
from extcli.numerics.arrays import Array
from extcli.numerics.elementwise import complex_sqrt
from extcli.numerics.tails import valued_range

NEGLIGIBLE_NOISE = 1e-7
"""A state whose standard deviation is under this share of its level is treated as known."""

KAPPA = Parameter("kappa", "Speed of mean reversion.", 0, 1000, scale=0.5)
RHO = Parameter(
    "rho", "Correlation of the asset with its variance or volatility, or of two factors.", -1, 1, 0.5, percent=True
)
REVERTING_STATE = (
    KAPPA,
    Parameter("theta", "Long-run variance; long-run volatility under `schobel_zhu`.", 0, 9, scale=0.02),
    Parameter("vol_of_vol", "Volatility of the variance, or of the volatility.", 0, 50, scale=0.1, percent=True),
    RHO,
)


@dataclass(frozen=True)
class StochasticVol(Model):
    """A state that reverts to `theta` at speed `kappa`, with noise correlated by `rho` with the asset's."""

    initial: Array
    kappa: Array
    theta: Array
    vol_of_vol: Array
    rho: Array

    stochastic_vol = True

    @property
    def state(self) -> Array:
        return self.initial

    @property
    @abstractmethod
    def instantaneous_variance(self) -> Array:
        """Today's."""

    @abstractmethod
    def state_at(self, variance: float) -> Array:
        """The state with this instantaneous variance."""

    def at_variance(self, variance: float) -> Self:
        return replace(self, initial=self.state_at(variance))

    @cached_property
    def noise(self) -> Array:
        """`vol_of_vol`, kept off zero so that the limit needs no formulas of its own."""
        return np.maximum(self.vol_of_vol, 1e-10)

    def riccati_coefficients(self, z: Array) -> tuple[Array, Array, Array, Array]:
        """q, beta, gamma and the stable root of B' = q / 2 - beta B + noise^2 B^2 / 2.

        q = z (z - 1), beta = kappa - rho noise z, and gamma^2 = beta^2 - noise^2 q. The root is (beta - gamma) /
        noise^2, which is q / (beta + gamma) without the cancellation.
        """
        z = z.astype(complex, copy=False)
        q, beta = z * (z - 1), self.kappa - self.rho * self.noise * z
        gamma = complex_sqrt(beta * beta - self.noise**2 * q) + 1e-30
        if (stable := beta.real > 0).all():
            return q, beta, gamma, q / (beta + gamma)
        return q, beta, gamma, np.where(stable, q, beta - gamma) / np.where(stable, beta + gamma, self.noise**2)

    def has_exploded(self, powers: Array, angle: Time) -> Array:
        """Whether cosh(gamma s) + beta sinh(gamma s) / gamma has reached zero for some s up to `angle`."""
        beta = self.kappa - self.rho * self.noise * powers
        square = beta * beta - self.noise**2 * powers * (powers - 1)
        size = np.sqrt(np.abs(square)) + 1e-30
        circular = size * angle >= 0.999 * (np.pi / 2 + np.arctan(beta / size))
        return np.where(square < 0, circular, beta * np.tanh(size * angle) / size <= -1)

    @abstractmethod
    def log_moments(self, end: Time, powers: Array) -> Array:
        """As in `FourierModel`."""

    def log_range(self, times: Array, forwards: Array, log_tail: float) -> Array:
        return valued_range(partial(self.log_moments, times[-1]), log_tail)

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
