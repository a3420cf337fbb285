"""Black and Scholes (1973) with term volatilities, and Merton's (1976) jumps on top of it.

    dS / S = (r - q - intensity E[J - 1]) dt + sigma(t) dW + (J - 1) dN

sigma(t) is the forward volatility of the term structure, N is a Poisson process, and ln J is normal.
"""

from dataclasses import dataclass
from functools import partial
from typing import Self

import numpy as np

from extcli.market.market import Market
from extcli.market.volatility import VolCurve
from extcli.models.dynamics import Coefficients, Span, Transition, vol_curve_slopes
from extcli.models.jumps import LOGNORMAL_JUMPS, LognormalJumps
from extcli.models.model import Model, Time
from extcli.numerics.arrays import Array, Terms
from extcli.numerics.tails import valued_range


@dataclass(frozen=True)
class JumpDiffusion(Model):
    vol: VolCurve
    jumps: LognormalJumps | None = None

    vol_curve = True

    def total_vol(self, time: Time) -> Array:
        variance = self.vol.accrued(time)
        return np.sqrt(variance if self.jumps is None else variance + time * self.jumps.variance_rate)

    def coefficient_changes(self) -> Array:
        return self.vol.tenors

    def _log_mgf(self, years: Time, variance: Array, z: Array) -> Array:
        diffusion = 0.5 * variance * z * (z - 1)
        return diffusion if self.jumps is None else diffusion + years * self.jumps.exponent(z)

    def log_mgf(self, start: Time, end: Time, z: Array, state: Array) -> Array:
        return self._log_mgf(end - start, self.vol.variance(start, end), z)

    def log_moments(self, end: Time, powers: Array) -> Array:
        return self._log_mgf(end, self.vol.accrued(end), powers)

    def log_mgf_slopes(self, end: Time, z: Array) -> tuple[Array, Terms]:
        return vol_curve_slopes(self.log_mgf(0.0, end, z, self.state), np.sqrt(self.vol.accrued(end) / end), end, z)

    def log_range(self, times: Array, forwards: Array, log_tail: float) -> Array:
        return valued_range(partial(self.log_moments, times[-1]), log_tail)

    def coefficients(self, start: float, end: float, states: Array) -> Coefficients:
        return Coefficients(np.full(1, self.vol.variance(start, end) / max(end - start, 1e-300)), jumps=self.jumps)

    def simulate(self, random: np.random.Generator, span: Span, spot: Array, state: Array) -> Transition:
        # Half the variance is drawn. Integrating all of it would be the closed form again, and no check on it.
        variance = self.vol.variance(span.start, span.end) / 2
        shocks = random.standard_normal(spot.size)
        log_mean = np.sqrt(variance) * shocks - variance / 2
        move = Transition.of_martingale(spot, span.log_growth, log_mean, variance, state, [shocks, shocks * shocks - 1])
        if self.jumps is None:
            return move
        return move.with_jumps(*self.jumps.sample(random.random(spot.size), span.years), span.log_growth)


class BlackScholes(JumpDiffusion):
    def term_vols(self, times: Array) -> Array:
        return self.vol.at(times)


class Merton(JumpDiffusion):
    parameters = LOGNORMAL_JUMPS

    @classmethod
    def of(cls, market: Market, times: Array) -> Self:
        return cls(market.term_vols, LognormalJumps.of(market))


class Black76(BlackScholes):
    """Black (1976): dF / F = sigma(t) dW, for a futures price, which costs nothing to carry."""

    on_futures = True


@dataclass(frozen=True)
class NoVolatility(Model):
    """For contracts that are linear in the spot. Their value follows from the forwards, whatever the dynamics."""

    def total_vol(self, time: Time) -> Array:
        return np.zeros(np.shape(time))

    term_vols = total_vol


class NoVolatilityOnFutures(NoVolatility):
    on_futures = True
