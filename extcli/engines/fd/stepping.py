"""One period backwards in time by the Craig-Sneyd (1988) splitting, which is Crank-Nicolson in one dimension."""

from collections.abc import Callable

import numpy as np
from scipy.linalg.lapack import dgttrf, dgttrs

from extcli.engines.fd.operators import apply_bands, derivative_bands, jump_matrix, local_weights
from extcli.models.dynamics import Coefficients
from extcli.numerics.arrays import Array

_DAMPED_STEPS = 2
"""Steps taken as two implicit halves, which damp a payoff's kinks (Rannacher, 1984)."""


class Stepper:
    """Values are (payoffs, states, spots). The mixed derivative and the jumps are explicit, the rest implicit."""

    def __init__(self, coefficients: Coefficients, nodes: Array, states: Array, step: float) -> None:
        self.nodes, self.step, self.reversion = nodes, step, coefficients.reversion
        first, second = derivative_bands(nodes)
        self.drift = first * nodes
        self.diffusion = 0.5 * coefficients.variance[:, None] * (second * nodes**2)[:, None]
        self._set_spot_operator(self.diffusion)
        jumps = coefficients.jumps
        self.jumps = jump_matrix(nodes, jumps) if jumps is not None and jumps.intensity > 0 else None
        self.two_factor = states.size > 1
        if self.two_factor:
            slope, bend = (local_weights(states, states, 3, derivative) for derivative in (1, 2))
            inner = np.pad(np.ones(states.size - 2), 1)
            self.state_operator = coefficients.state_drift[:, None] * slope
            self.state_operator += 0.5 * (inner * coefficients.state_variance)[:, None] * bend
            self.state_solver = np.linalg.inv(np.eye(states.size) - 0.5 * step * self.state_operator)
            self.mixing = (inner * coefficients.covariance)[:, None] * slope

    def _set_spot_operator(self, bands: Array) -> None:
        self.spot_operator = bands
        lower, main, upper = (-0.5 * self.step * bands).reshape(3, -1)
        self.factors = dgttrf(lower[1:], 1 + main, upper[:-1])[:5]

    def _explicit(self, values: Array) -> Array | float:
        total: Array | float = 0.0
        if self.two_factor:
            total = self.mixing @ apply_bands(self.drift, values)
        return total if self.jumps is None else total + values @ self.jumps

    def _solve(self, change: Array) -> Array:
        solved = dgttrs(*self.factors, change.reshape(len(change), -1).T)[0].T.reshape(change.shape)
        return self.state_solver @ solved if self.two_factor else solved

    def march(
        self, values: Array, steps: int, spot_scale: Callable[[float], float], floor: Callable[[float], Array] | None
    ) -> Array:
        """`spot_scale` (S / z) and the early-exercise `floor` are functions of the years back from the period's end.

        Early exercise is by the operator splitting of Ikonen and Toivanen (2004).
        """
        elapsed, pressure = 0.0, np.zeros_like(values)
        for fraction in [0.5] * (2 * _DAMPED_STEPS) + [1.0] * (steps - _DAMPED_STEPS):
            length = fraction * self.step
            if self.reversion is not None:
                speed, level = self.reversion
                pull = speed * (level - spot_scale(elapsed + length / 2) * self.nodes)
                self._set_spot_operator(self.diffusion + (pull * self.drift)[:, None])
            rate = apply_bands(self.spot_operator, values) + self._explicit(values)
            if self.two_factor:
                rate += self.state_operator @ values
            if floor is not None:
                rate += pressure
            change = length * self._solve(rate)
            if fraction == 1 and (self.two_factor or self.jumps is not None):
                change = length * self._solve(rate + 0.5 * self._explicit(change))
            values, elapsed = values + change, elapsed + length
            if floor is not None:
                held = values - length * pressure
                values = np.maximum(held, floor(elapsed))
                pressure = (values - held) / length
        return values
