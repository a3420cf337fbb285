"""Heston (1993), and Bates (1996), which adds lognormal jumps to it."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy.special import expit, log1p, ndtr

from extcli.models.declaration import JUMP_COLUMNS, ModelKind, jumps_of
from extcli.models.dynamics import Coefficients, Jumps, Transition
from extcli.models.square_root_law import SquareRootLaw
from extcli.models.stochastic_vol import NEGLIGIBLE_NOISE, StochasticVol, decay_integral
from extcli.numerics.arrays import Array, Terms

_COLUMNS = ("v0", "kappa", "theta", "vol_of_vol", "rho")


@dataclass(frozen=True)
class Heston(StochasticVol):
    """The state is the variance."""

    jumps: Jumps | None = None

    def at_variance(self, variance: float) -> Self:
        return replace(self, state=np.array(variance))

    def _mean_integral(self, start: Array, years: Array | float) -> Array:
        return self.theta * years + (start - self.theta) * decay_integral(self.kappa, years)

    def deviation(self, date: int) -> Array:
        jumps = 0.0 if self.jumps is None else self.jumps.variance_rate * self.times[date]
        return np.sqrt(np.maximum(self._mean_integral(self.state, self.times[date]), 0) + jumps)

    def _riccati(self, z: Array, years: Array) -> tuple[Array, Array, Array, Array, Array]:
        """A and B of ln E[Y^z] = A + B v, in the form that stays on one branch; and g, ln N and gamma behind them."""
        q, _, gamma, ratio = self.rates(z)
        g = -np.expm1(-gamma * years) / gamma
        excess = 0.5 * self.noise**2 * ratio * g
        log_n = log1p(excess)
        level = self.kappa * self.theta * (ratio * years - 2 * log_n / self.noise**2)
        if self.jumps is not None:
            level = level + years * self.jumps.exponent(z)
        return level, q * g / (2 + 2 * excess), g, log_n, gamma

    def log_transform(self, first: int, last: int, z: Array, state: Array) -> Array:
        level, slope, *_ = self._riccati(z, self.years(first, last))
        return level + slope * state

    def log_moments(self, last: int, powers: Array) -> Array:
        finite = self.log_transform(0, last, powers, self.state).real
        return np.where(self.has_exploded(powers, self.years(0, last) / 2), np.inf, finite)

    def _variance_law(self, z: Array) -> SquareRootLaw:
        years = self.years(0, 0)
        level, slope, g, log_n, gamma = self._riccati(z, years)
        return SquareRootLaw(
            log_mass=level + slope * self.state,
            shape=float(2 * self.kappa * self.theta / self.noise**2),
            scale=0.5 * self.noise**2 * g * np.exp(-log_n),
            start=float(self.state),
            log_memory=-gamma * years - 2 * log_n,
        )

    def state_nodes(self, power: float, tail: float, spacing: float, count: int | None) -> tuple[Array, Array]:
        """Even in the volatility, and geometric towards zero, where the density follows a power law."""
        law = self._variance_law(np.array([power]))
        mean, unit = float(law.mean[0].real), float(np.sqrt(law.scale[0].real / 2))
        if unit**2 <= NEGLIGIBLE_NOISE**2 * mean or mean < 1e-14:
            return np.array([mean]), np.ones(1)
        # The volatility is the length of a normal vector, so its tails are normal in `unit`.
        gap = 0.7 * spacing * unit
        lowest = max((np.sqrt(max(mean - unit**2, 0)) - tail * unit) / gap, np.exp(-5))
        start, end = lowest + np.log(-np.expm1(-lowest)), (np.sqrt(mean) + tail * unit) / gap
        y, step = np.linspace(start, end, count or int(end - start) + 2, retstep=True)
        vols = gap * np.logaddexp(0, y)
        return vols**2, 2 * vols * gap * expit(y) * step

    def first_transforms(self, z: Array, nodes: Array) -> Array:
        law = self._variance_law(z)
        whole = np.exp(law.log_mass)[None]
        return np.concatenate([whole, law.density(z.imag, nodes)]) if nodes.size else whole

    def state_grid(self, intervals: int) -> Array:
        level = max(float(self.state), float(self.theta), 1e-8)
        unit = self.noise * np.sqrt(decay_integral(self.kappa, self.times[-1])) / 2
        highest = max((np.sqrt(level) + 4.5 * unit) ** 2, 2 * level)
        focus = max(float(self._mean_integral(self.state, self.times[-1]) / self.times[-1]), 0.1 * level) / 2
        return focus * np.sinh(np.linspace(0, np.arcsinh(highest / focus), intervals + 1))

    def coefficients(self, period: int, states: Array) -> Coefficients:
        drift, noise = self.kappa * (self.theta - states), self.vol_of_vol
        return Coefficients(states, drift, noise**2 * states, self.rho * noise * states, self.jumps)

    def steps(self, period: int, spot: float) -> float:
        years = float(self.years(period, period))
        level = max(float(self._mean_integral(self.state, self.times[period]) / max(self.times[period], 1e-12)), 1e-4)
        return 6 + years * (4 + 3 * float(self.kappa) + min(1.5 * float(self.noise) ** 2 / level, 100))

    def simulate(
        self, random: np.random.Generator, period: int, steps: int, spot: Array, state: Array, log_growth: float
    ) -> Transition:
        """Andersen's (2008) QE steps for the variance; given them, the spot is lognormal (Romano and Touzi, 1997)."""
        years, noise = float(self.years(period, period)), max(float(self.noise), 1e-8)
        step = years / steps
        decay, lasting = float(np.exp(-self.kappa * step)), float(decay_integral(self.kappa, step))
        inflow = float(self.kappa * self.theta) * lasting
        variance, (starts, surprises) = state, np.zeros((2, spot.size))
        for _ in range(steps):
            mean = decay * variance + (inflow + 1e-150)
            spread = (decay * variance + inflow / 2) * (noise**2 * lasting)
            starts += variance
            variance = _quadratic_exponential(mean, spread / (mean * mean), random.standard_normal(spot.size))
            surprises += variance - mean
        slope, explained = self.step_regression(step)
        integral = lasting * starts + steps * self.theta * (step - lasting) + slope * surprises
        shock = surprises * ((1 + self.kappa * slope) / noise)
        expected_square = (1 + self.kappa * slope) ** 2 * lasting * (decay * starts + steps * inflow / 2)
        controls = [shock, integral - self._mean_integral(state, years), shock * shock - expected_square]
        drawn = self.rho**2 * (expected_square + explained * slope * surprises)
        log_mean, residual = self.rho * shock - 0.5 * drawn, np.maximum(integral - drawn, 0)
        if self.jumps is not None:
            jump_mean, jump_variance = self.jumps.sample(random.random(spot.size), years)
            log_mean, residual = log_mean + jump_mean, residual + jump_variance
        return Transition.of_martingale(spot, log_growth, log_mean, residual, variance, controls)


def _quadratic_exponential(mean: Array, psi: Array, normals: Array) -> Array:
    """A draw with this mean and a variance of psi * mean^2."""
    root = np.sqrt(1 - 0.5 * np.minimum(psi, 1.5))
    draw = (np.sqrt(root) + np.sqrt(psi / (2 + 2 * root)) * normals) ** 2
    wide = np.flatnonzero(psi > 1.5)
    positive = 2 / (psi[wide] + 1)
    draw[wide] = np.maximum(np.log(positive / ndtr(-normals[wide])), 0) / positive
    return mean * draw


def _heston(terms: Terms, times: Array) -> Heston:
    return Heston(times, *(terms[column] for column in _COLUMNS))  # type: ignore[arg-type]


def _bates(terms: Terms, times: Array) -> Heston:
    return replace(_heston(terms, times), jumps=jumps_of(terms))


HESTON = ModelKind(_heston, _COLUMNS, stochastic_vol=True, vega_column="v0", vega_of_root=True)
BATES = replace(HESTON, build=_bates, needs=_COLUMNS + JUMP_COLUMNS)
