"""Schöbel and Zhu (1999): the volatility is an Ornstein-Uhlenbeck process.

dS / S = (r - q) dt + sigma dW
d sigma = kappa (theta - sigma) dt + vol_of_vol dZ,    dW dZ = rho dt
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import exprel

from extcli.market.parameter import Parameter
from extcli.market.shifts import TIME
from extcli.models.dynamics import BEND, Coefficients, Span, Transition
from extcli.models.model import Time
from extcli.models.stochastic_vol import NEGLIGIBLE_NOISE, REVERTING_STATE, StochasticVol, decay_integral
from extcli.numerics.arrays import Array, Terms
from extcli.numerics.elementwise import complex_expm1, faded_exp, quick_exp


class _Riccati(NamedTuple):
    """ln E[Y^z] is a quadratic in today's volatility and in the pull, kappa theta. `by_pulls` is its second derivative
    by the pull, and the last three are over psi."""

    constant: Array
    by_pulls: Array
    q: Array
    beta: Array
    decay: Array
    sinh: Array
    cosh_less_one: Array


@dataclass(frozen=True)
class SchobelZhu(StochasticVol):
    """The state is the volatility, which may turn negative."""

    parameters = (Parameter("vol", "Today's volatility.", 0, 5, scale=0.05, percent=True), *REVERTING_STATE)

    @property
    def instantaneous_variance(self) -> Array:
        return self.state**2

    def state_at(self, variance: float) -> Array:
        return np.sqrt(variance)

    def total_vol(self, time: Time) -> Array:
        years = time
        gap = self.state - self.theta
        slow, fast = decay_integral(self.kappa, years), decay_integral(2 * self.kappa, years)
        noise = self.vol_of_vol**2 * years * decay_integral(2 * self.kappa, years / 2)
        return np.sqrt(np.maximum(self.theta**2 * years + 2 * self.theta * gap * slow + gap**2 * fast + noise, 0))

    def _riccati(self, z: Array, years: Time) -> _Riccati:
        """With psi = cosh(gamma t) + beta sinh(gamma t) / gamma = n exp(gamma t), every part is a ratio to psi."""
        q, beta, gamma, root = self.riccati_coefficients(z)
        decay, g = np.exp(-gamma * years), -complex_expm1(-gamma * years) / gamma
        sinh, cosh_less_one = g * (1 + decay) / 2, g * g / 2
        n = 1 + self.noise**2 * root * sinh
        sinh, cosh_less_one = sinh / n, cosh_less_one / n
        constant = 0.5 * (self.noise**2 * root * years - np.log(n))
        by_pulls = q / gamma**2 * (years - sinh - 2 * beta * cosh_less_one)
        return _Riccati(constant, by_pulls, q, beta, decay / n, sinh, cosh_less_one)

    def _log_mass(self, solved: _Riccati, state: Array) -> Array:
        pull, q = self.kappa * self.theta, solved.q
        level = solved.constant + 0.5 * pull**2 * solved.by_pulls
        return level + state * (pull * q * solved.cosh_less_one + state * (0.5 * q * solved.sinh))

    def _normal_law(self, z: Array, years: Time, state: Array) -> tuple[Array, Array, Array]:
        """E[Y^z exp(w vol)] = exp(level + mean * w + variance * w^2 / 2)."""
        solved = self._riccati(z, years)
        mean = state * solved.decay + self.kappa * self.theta * (solved.sinh + solved.beta * solved.cosh_less_one)
        return self._log_mass(solved, state), mean, self.noise**2 * solved.sinh

    def log_mgf(self, start: Time, end: Time, z: Array, state: Array) -> Array:
        return self._log_mass(self._riccati(z, end - start), state)

    def log_mgf_slopes(self, end: Time, z: Array) -> tuple[Array, Terms]:
        """That by time is from the backward equation."""
        solved, state, pull = self._riccati(z, end), self.state, self.kappa * self.theta
        bend, crossed = solved.q * solved.sinh, solved.q * solved.cosh_less_one
        by_state, by_pull = pull * crossed + state * bend, pull * solved.by_pulls + state * crossed
        by_time = 0.5 * (state**2 * solved.q + self.noise**2 * (bend + by_state**2))
        by_time += (pull - solved.beta * state) * by_state
        return self._log_mass(solved, state), {
            "vol": by_state,
            "theta": self.kappa * by_pull,
            TIME: by_time,
            BEND: bend,
        }

    def log_moments(self, end: Time, powers: Array) -> Array:
        finite = self.log_mgf(0.0, end, powers, self.state).real
        return np.where(self.has_exploded(powers, end), np.inf, finite)

    def state_breadth(self, time: Array, power: Array, tail: Array) -> Array:
        _, mean, variance = (part.real for part in self._normal_law(power, time, self.state))
        return np.where(variance <= (NEGLIGIBLE_NOISE * np.maximum(np.abs(mean), 0.01)) ** 2, 0.0, 2 * tail)

    def state_nodes(self, time: Array, power: Array, tail: Array, count: int) -> tuple[Array, Array]:
        _, mean, variance = (part.real for part in self._normal_law(power, time, self.state))
        if count == 1:
            return mean[None], np.ones((1, mean.size))
        scores, step = np.linspace(-tail, tail, count, retstep=True)
        return mean + np.sqrt(variance) * scores, np.broadcast_to(np.sqrt(variance) * step, scores.shape)

    def joint_mgf_with_state(self, time: Array, z: Array, nodes: Array) -> Array:
        level, mean, variance = self._normal_law(z, time, self.state)
        joint = faded_exp(level - (nodes - mean) ** 2 * (0.5 / variance)) * (1 / np.sqrt(2 * np.pi * variance))
        return np.concatenate([quick_exp(level), joint], axis=1)

    def state_grid(self, horizon: float, intervals: int) -> Array:
        reach = 4.5 * self.noise * np.sqrt(decay_integral(2 * self.kappa, horizon)) + 0.02
        low, high = sorted((float(self.state), float(self.theta)))
        centre, focus = (low + high) / 2, (high - low) / 2 + reach / 3
        end = np.arcsinh((high + reach - centre) / focus)
        return centre + focus * np.sinh(np.linspace(-end, end, intervals + 1))

    def coefficients(self, start: float, end: float, states: Array) -> Coefficients:
        drift, noise = self.kappa * (self.theta - states), self.vol_of_vol
        return Coefficients(states**2, drift, np.full(states.size, noise**2), self.rho * noise * states)

    def steps(self, start: float, end: float, spot: float) -> float:
        return float(8 + (end - start) * (6 + 6 * self.kappa + 30 * self.noise))

    def simulate(self, random: np.random.Generator, span: Span, spot: Array, state: Array) -> Transition:
        """Exact steps of the volatility, with its integrals by Simpson's rule on the bridge between them.

        A step adds slope * Z + bend * Z^2 to ln E[Y], for its normal Z, and a drift that makes Y an exact martingale.
        Y is a control, and the regression would multiply any error in its mean.
        """
        steps = span.steps
        step = span.years / steps
        noise = float(self.vol_of_vol)
        decay = float(np.exp(-self.kappa * step))
        width = noise * float(np.sqrt(decay_integral(2 * self.kappa, step)))
        explained = self.step_regression(step)[1]
        average_decay = float(exprel(-self.kappa * step))
        bridge = np.sqrt(decay) / (1 + decay)
        loading = self.rho * np.sqrt(explained * step)
        spread = (4 * bridge**2 + 1) * width**2
        bend = loading * width / 2 - loading**2 * spread / 12
        vol = state
        shock, quadratic, log_mean, squares, mean_squares = np.zeros((5, spot.size))
        for _ in range(steps):
            normals = random.standard_normal(spot.size)
            mean, middle = (self.theta + (vol - self.theta) * kept for kept in (decay, average_decay))
            mean_halfway = self.theta + (vol + mean - 2 * self.theta) * bridge
            following, halfway = mean + width * normals, mean_halfway + bridge * width * normals
            slope = loading * middle - loading**2 * width / 6 * (4 * bridge * mean_halfway + mean)
            log_mean += (slope + bend * normals) * normals - slope * slope / (2 - 4 * bend)
            shock += middle * normals + 0.5 * width * (normals * normals - 1)
            quadratic += middle * middle
            squares += vol * vol + 4 * halfway * halfway + following * following
            mean_squares += vol * vol + 4 * mean_halfway * mean_halfway + mean * mean
            vol = following
        log_mean += 0.5 * steps * np.log1p(-2 * bend)
        quadratic += 0.5 * steps * width**2
        mean_squares += steps * spread
        integral, expected = (
            (sums + steps * noise**2 * step * explained) * step / 6 for sums in (squares, mean_squares)
        )
        # What the shocks' variance falls short of the integral's share stays undrawn, with the uncorrelated part.
        share = self.rho**2 * explained
        residual = (1 - share) * integral + share * np.maximum(expected - step * quadratic, 0)
        return Transition.of_martingale(
            spot, span.log_growth, log_mean, residual, vol, [shock, shock * shock - quadratic]
        )
