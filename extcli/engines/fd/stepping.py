"""One interval backwards in time by the Craig-Sneyd (1988) splitting, which is Crank-Nicolson in one dimension.

With the operator A = A0 + A1 + A2, for the explicit terms, the spot and the state, a step of length h changes U by

    D' = h (1 - h A2 / 2)^-1 (1 - h A1 / 2)^-1 A U,    then    D = the same with A U + A0 D' / 2 for A U.
"""

from collections.abc import Callable

import numpy as np
from scipy.linalg.lapack import dgttrf, dgttrs

from extcli.engines.fd.operators import apply_bands, derivative_bands, jump_matrix, state_operators
from extcli.models.dynamics import Coefficients
from extcli.numerics.arrays import Array

_DAMPED_STEPS = 2
"""Steps taken as two implicit halves, which damp a payoff's kinks (Rannacher, 1984)."""


class Stepper:
    """Values are (payoffs, states, spots). The mixed derivative and the jumps are explicit, the rest implicit."""

    def __init__(self, coefficients: Coefficients, nodes: Array, states: Array, step: float) -> None:
        self.coefficients, self.step = coefficients, step
        first, second = derivative_bands(nodes)
        self.by_log_spot = first * nodes
        self.diffusion = 0.5 * coefficients.variance[:, None] * (second * nodes**2)[:, None]
        self.leverage: Array | None = None
        self._set_spot_operator(self.diffusion)
        jumps = coefficients.jumps
        self.jumps = jump_matrix(nodes, jumps) if jumps is not None and jumps.intensity > 0 else None
        self.two_factor = states.size > 1
        if self.two_factor:
            self.state_operator, self.mixing = state_operators(coefficients, states)
            self.state_solver = np.linalg.inv(np.eye(states.size) - 0.5 * step * self.state_operator)

    def _localise(self, time: float, spots: Array) -> None:
        """Take the coefficients that vary with spot and time at a step's middle, which keeps the second order."""
        bands = self.diffusion
        if self.coefficients.leverage is not None:
            self.leverage = self.coefficients.leverage(time, spots)
            bands = bands * self.leverage**2
        if self.coefficients.drift is not None:
            bands = bands + (self.coefficients.drift(time, spots) * self.by_log_spot)[:, None]
        self._set_spot_operator(bands)

    def _set_spot_operator(self, bands: Array) -> None:
        self.spot_operator = bands
        lower, main, upper = (-0.5 * self.step * bands).reshape(3, -1)
        self.factors = dgttrf(lower[1:], 1 + main, upper[:-1])[:5]

    def _explicit(self, values: Array) -> Array | float:
        total: Array | float = 0.0
        if self.two_factor:
            total = self.mixing @ apply_bands(self.by_log_spot, values)
            if self.leverage is not None:
                total = total * self.leverage
        return total if self.jumps is None else total + values @ self.jumps

    def _solve(self, change: Array) -> Array:
        solved = dgttrs(*self.factors, change.reshape(len(change), -1).T)[0].T.reshape(change.shape)
        return self.state_solver @ solved if self.two_factor else solved

    def march(self, values: Array, end: float, steps: int, spots: Callable[[float], Array]) -> Array:
        """Back from the time `end`. The nodes' `spots` are a function of time."""
        time = end
        local = self.coefficients.drift is not None or self.coefficients.leverage is not None
        for fraction in [0.5] * (2 * _DAMPED_STEPS) + [1.0] * (steps - _DAMPED_STEPS):
            length = fraction * self.step
            if local:
                self._localise(time - length / 2, spots(time - length / 2))
            rate = apply_bands(self.spot_operator, values) + self._explicit(values)
            if self.two_factor:
                rate += self.state_operator @ values
            change = length * self._solve(rate)
            if fraction == 1 and (self.two_factor or self.jumps is not None):
                change = length * self._solve(rate + 0.5 * self._explicit(change))
            values = values + change
            time -= length
        return values
