"""Kou's (2002) double exponential jumps.

    dS / S = (r - q - intensity E[J - 1]) dt + sigma(t) dW + (J - 1) dN

N is a Poisson process. With probability p, ln J is exponential with mean a; otherwise -ln J is, with mean b. So
E[J^z] = p / (1 - a z) + (1 - p) / (1 + b z), for -1 / b < Re z < 1 / a.
"""

from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy.special import gammaincinv

from extcli.market.parameter import Parameter
from extcli.market.volatility import VolCurve
from extcli.models.dynamics import Coefficients, Span, Transition, vol_curve_slopes
from extcli.models.jumps import JUMP_INTENSITY, poisson_counts
from extcli.models.model import Model, Time
from extcli.numerics.arrays import Array, Terms
from extcli.numerics.tails import valued_range


@dataclass(frozen=True)
class Kou(Model):
    vol: VolCurve
    intensity: Array
    up_probability: Array
    up_mean: Array
    down_mean: Array

    vol_curve = True
    parameters = (
        JUMP_INTENSITY,
        Parameter("jump_up_probability", "The chance that a jump is upwards.", 0, 1, scale=0.5, percent=True, since=2),
        # At 1 the spot would have no mean.
        Parameter("jump_up_mean", "Mean size of an upward log jump.", 0, 0.9, scale=0.1, percent=True, since=2),
        Parameter("jump_down_mean", "Mean size of a downward log jump.", 0, 3, scale=0.1, percent=True, since=2),
    )

    @property
    def _sides(self) -> tuple[tuple[Array, Array], ...]:
        """Up, then down: the jumps a year, and the signed mean of their logs, which is 0 if there are none."""
        up, down = self.intensity * self.up_probability, self.intensity * (1 - self.up_probability)
        return (up, self.up_mean * (up > 0)), (down, -self.down_mean * (down > 0))

    def total_vol(self, time: Time) -> Array:
        return np.sqrt(self.vol.accrued(time) + time * sum(2 * rate * mean**2 for rate, mean in self._sides))

    # These two give it `fft`.

    def log_mgf(self, start: Time, end: Time, z: Array, state: Array) -> Array:
        """A side with the signed mean m adds 1 / (1 - m z) - 1 - z m / (1 - m), which has the factor z (z - 1)."""
        jumps = sum(rate * mean**2 / ((1 - mean) * (1 - mean * z)) for rate, mean in self._sides)
        return z * (z - 1) * (0.5 * self.vol.variance(start, end) + (end - start) * jumps)

    def log_moments(self, end: Time, powers: Array) -> Array:
        (_, up), (_, down) = self._sides
        exists = (up * powers < 1) & (down * powers < 1)
        return np.where(exists, self.log_mgf(0.0, end, powers * exists, self.state), np.inf)

    # This only makes a vanilla's Greeks quicker.

    def log_mgf_slopes(self, end: Time, z: Array) -> tuple[Array, Terms]:
        return vol_curve_slopes(self.log_mgf(0.0, end, z, self.state), np.sqrt(self.vol.accrued(end) / end), end, z)

    # These give it `fd`, and with it American exercise.

    def log_range(self, times: Array, forwards: Array, log_tail: float) -> Array:
        return valued_range(partial(self.log_moments, times[-1]), log_tail)

    def coefficient_changes(self) -> Array:
        return self.vol.tenors

    def coefficients(self, start: float, end: float, states: Array) -> Coefficients:
        return Coefficients(np.full(1, self.vol.variance(start, end) / max(end - start, 1e-300)), jumps=self)

    @property
    def mean_jump(self) -> Array:
        up, down = self.up_mean / (1 - self.up_mean), self.down_mean / (1 + self.down_mean)
        return self.up_probability * up - (1 - self.up_probability) * down

    def out_of_the_money(self, spots: Array, strikes: Array) -> Array:
        """The exponential has no memory, so a jump that passes the strike goes on from there as a new one would."""
        call = strikes >= spots
        chance = np.where(call, self.up_probability, 1 - self.up_probability)
        size = np.where(call, self.up_mean, self.down_mean)
        passes = chance * np.exp(-np.abs(np.log(strikes / spots)) / np.maximum(size, 1e-100))
        return passes * strikes * size / np.where(call, 1 - size, 1 + size)

    # This gives it `mc`.

    def simulate(self, random: np.random.Generator, span: Span, spot: Array, state: Array) -> Transition:
        """Exact: each side's jumps add up to a gamma variable. The diffusion is left to Black's formula."""
        log_mean = np.full(spot.size, -self.intensity * self.mean_jump * span.years)
        for rate, mean in self._sides:
            counts, uniforms = poisson_counts(random.random(spot.size), rate * span.years), random.random(spot.size)
            sizes = np.zeros(spot.size)
            sizes[counts > 0] = gammaincinv(counts[counts > 0], uniforms[counts > 0])
            log_mean += mean * sizes
        return Transition.of_martingale(
            spot, span.log_growth, log_mean, self.vol.variance(span.start, span.end), state, []
        )
