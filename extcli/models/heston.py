"""Heston (1993), and Bates (1996), which adds Merton's jumps to it.

dS / S = (r - q) dt + sqrt(v) dW + compensated jumps
dv = kappa (theta - v) dt + vol_of_vol sqrt(v) dZ,    dW dZ = rho dt
"""

from dataclasses import dataclass
from typing import ClassVar, NamedTuple, Self

import numpy as np
from scipy.special import ndtr

from extcli.market.market import Market
from extcli.market.parameter import Parameter
from extcli.market.shifts import TIME
from extcli.models.dynamics import BEND, Coefficients, Span, Transition
from extcli.models.jumps import LOGNORMAL_JUMPS, LognormalJumps
from extcli.models.model import Time
from extcli.models.square_root_law import SquareRootLaw, VarianceAxis
from extcli.models.stochastic_vol import REVERTING_STATE, StochasticVol, decay_integral
from extcli.numerics.arrays import Array, Terms
from extcli.numerics.elementwise import complex_expm1, complex_log1p, quick_exp


class _Riccati(NamedTuple):
    """A and B of ln E[Y^z] = A + B v, the integral of B over time, the jumps' part of A a year, and their parts."""

    level: Array
    slope: Array
    integral: Array
    jumps: Array | float
    q: Array
    beta: Array
    gamma: Array
    g: Array
    log_n: Array


@dataclass(frozen=True)
class Heston(StochasticVol):
    """The state is the variance."""

    jumps: LognormalJumps | None = None

    parameters: ClassVar[tuple[Parameter, ...]] = (
        Parameter("v0", "Today's variance.", 0, 9, scale=0.01),
        *REVERTING_STATE,
    )
    vega_column = "v0"
    vega_of_root = True

    @property
    def instantaneous_variance(self) -> Array:
        return self.state

    def state_at(self, variance: float) -> Array:
        return np.array(variance)

    def _mean_integral(self, start: Array, years: Time) -> Array:
        """The expected integral of the variance."""
        return self.theta * years + (start - self.theta) * decay_integral(self.kappa, years)

    def total_vol(self, time: Time) -> Array:
        jumps = 0.0 if self.jumps is None else self.jumps.variance_rate * time
        return np.sqrt(np.maximum(self._mean_integral(self.state, time), 0) + jumps)

    def _riccati(self, z: Array, years: Time) -> _Riccati:
        """With g = (1 - exp(-gamma t)) / gamma and N = 1 + noise^2 root g / 2, the Riccati equation from B(0) = 0 gives
        B = q g / (2 N), and its integral is root t - 2 ln N / noise^2. Only exp(-gamma t) appears, which keeps the
        logarithm on one branch.
        """
        q, beta, gamma, root = self.riccati_coefficients(z)
        g = complex_expm1(gamma * -years) / -gamma
        excess = 0.5 * self.noise**2 * root * g
        log_n = complex_log1p(excess)
        integral = root * years - log_n * (2 / self.noise**2)
        level = self.kappa * self.theta * integral
        jumps = 0.0 if self.jumps is None else self.jumps.exponent(z)
        if self.jumps is not None:
            level = level + years * jumps
        return _Riccati(level, q * g / (2 + 2 * excess), integral, jumps, q, beta, gamma, g, log_n)

    def log_mgf(self, start: Time, end: Time, z: Array, state: Array) -> Array:
        solved = self._riccati(z, end - start)
        # NumPy would convert a real state anew for each z.
        log_mgf = solved.slope * np.asarray(state, complex)
        log_mgf += solved.level
        return log_mgf

    def log_mgf_slopes(self, end: Time, z: Array) -> tuple[Array, Terms]:
        solved = self._riccati(z, end)
        slope, state = solved.slope, self.state
        by_time = slope * (self.kappa * self.theta + state * (0.5 * self.noise**2 * slope - solved.beta))
        by_time += 0.5 * state * solved.q + solved.jumps
        slopes = {"v0": slope, "theta": self.kappa * solved.integral, TIME: by_time, BEND: np.zeros(())}
        return solved.level + slope * state, slopes

    def log_moments(self, end: Time, powers: Array) -> Array:
        finite = self.log_mgf(0.0, end, powers, self.state).real
        return np.where(self.has_exploded(powers, end / 2), np.inf, finite)

    def _variance_law(self, years: Array, z: Array) -> SquareRootLaw:
        solved = self._riccati(z, years)
        return SquareRootLaw(
            log_mass=solved.level + solved.slope * self.state,
            shape=2 * self.kappa * self.theta / self.noise**2,
            scale=0.5 * self.noise**2 * solved.g * quick_exp(-solved.log_n),
            start=self.state,
            log_memory=-solved.gamma * years - 2 * solved.log_n,
        )

    def _state_axis(self, time: Array, power: Array, tail: Array) -> VarianceAxis:
        law = self._variance_law(time, power)
        return VarianceAxis(law.mean.real, np.sqrt(law.scale.real / 2), tail)

    def state_breadth(self, time: Array, power: Array, tail: Array) -> Array:
        return self._state_axis(time, power, tail).breadth()

    def state_nodes(self, time: Array, power: Array, tail: Array, count: int) -> tuple[Array, Array]:
        return self._state_axis(time, power, tail).nodes(count)

    def joint_mgf_with_state(self, time: Array, z: Array, nodes: Array) -> Array:
        law = self._variance_law(time, z)
        return np.concatenate([quick_exp(law.log_mass), law.density(z.imag, nodes)], axis=1)

    def state_grid(self, horizon: float, intervals: int) -> Array:
        level = max(float(self.state), float(self.theta), 1e-8)
        unit = self.noise * np.sqrt(decay_integral(self.kappa, horizon)) / 2
        highest = max((np.sqrt(level) + 4.5 * unit) ** 2, 2 * level)
        focus = max(float(self._mean_integral(self.state, horizon) / horizon), 0.1 * level) / 2
        return focus * np.sinh(np.linspace(0, np.arcsinh(highest / focus), intervals + 1))

    def coefficients(self, start: float, end: float, states: Array) -> Coefficients:
        drift, noise = self.kappa * (self.theta - states), self.vol_of_vol
        return Coefficients(states, drift, noise**2 * states, self.rho * noise * states, self.jumps)

    def steps(self, start: float, end: float, spot: float) -> float:
        years = end - start
        level = max(float(self._mean_integral(self.state, end) / max(end, 1e-12)), 1e-4)
        return 6 + years * (4 + 3 * float(self.kappa) + min(1.5 * float(self.noise) ** 2 / level, 100))

    def simulate(self, random: np.random.Generator, span: Span, spot: Array, state: Array) -> Transition:
        """Andersen's (2008) QE steps for the variance; given them, the spot is lognormal (Romano and Touzi, 1997)."""
        years, steps = span.years, span.steps
        noise = max(float(self.noise), 1e-8)
        step = years / steps
        decay = float(np.exp(-self.kappa * step))
        lasting = float(decay_integral(self.kappa, step))
        inflow = float(self.kappa * self.theta) * lasting
        variance = state
        starts, surprises = np.zeros((2, spot.size))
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
        move = Transition.of_martingale(spot, span.log_growth, log_mean, residual, variance, controls)
        if self.jumps is None:
            return move
        return move.with_jumps(*self.jumps.sample(random.random(spot.size), years), span.log_growth)


class Bates(Heston):
    parameters = (*Heston.parameters, *LOGNORMAL_JUMPS)

    @classmethod
    def of(cls, market: Market, times: Array) -> Self:
        v0, kappa, theta, vol_of_vol, rho = (market.parameters[name] for name in Heston.needs)
        return cls(v0, kappa, theta, vol_of_vol, rho, LognormalJumps.of(market))


def _quadratic_exponential(mean: Array, psi: Array, normals: Array) -> Array:
    """A draw with this mean and a variance of psi * mean^2.

    Up to psi = 1.5 it is (a + b Z)^2, with a^2 + b^2 = 1 and 4 a^2 b^2 + 2 b^4 = psi. Above, it is 0 or, with the
    chance 2 / (psi + 1), an exponential.
    """
    root = np.sqrt(1 - 0.5 * np.minimum(psi, 1.5))
    draw = (np.sqrt(root) + np.sqrt(psi / (2 + 2 * root)) * normals) ** 2
    wide = np.flatnonzero(psi > 1.5)
    positive = 2 / (psi[wide] + 1)
    draw[wide] = np.maximum(np.log(positive / ndtr(-normals[wide])), 0) / positive
    return mean * draw
