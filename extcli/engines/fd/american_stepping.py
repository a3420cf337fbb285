"""One interval backwards in time with early exercise, by second-order backward differences (BDF2).

Crank-Nicolson would never damp the ripples that a moving boundary leaves, and gamma would show them. The boundary
leaves the strike like the square root of time, so the steps are even in that root. Values are in the money of their
own day: far from expiry they then stand still, and long steps cost nothing.

Each step solves U - c A U = H + p, for the history H and the pressure p of `Obstacle`. With two factors, A is split
as in `stepping`, and the factorised equation is iterated twice from the last values, with the spot's part last.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from math import exp

import numpy as np

from extcli.engines.fd.obstacle import Obstacle, solve_bands
from extcli.engines.fd.operators import apply_bands, derivative_bands, jump_matrix, state_operators
from extcli.models.dynamics import Coefficients
from extcli.numerics.arrays import Array

_EASING = 1.0
"""Shortens the last steps too, since gamma beside the boundary is only as good as they are. At 2 they would vanish."""
_EULER_STEPS = 2
"""These are short, and leave no kink in the history that BDF2 extrapolates."""


@dataclass(frozen=True)
class Carry:
    """Over one interval: the interest rate, and the drift of the spot that the mesh does not follow."""

    rate: float
    drift: float


@dataclass(frozen=True)
class EarlyExercise:
    pays: Callable[[float], Array]
    """At a time, for each node."""
    call: bool


def _time_steps(years: float, steps: int) -> Iterator[tuple[float, float, float]]:
    """The time elapsed after each step, its length over the last one's (0 for an Euler step), and its c."""
    even = np.linspace(0, 1, steps + 1)
    elapsed = years * even**2 * (1 + _EASING * (1 - even))
    lengths = np.diff(elapsed)
    growths = np.append(np.zeros(_EULER_STEPS), lengths[_EULER_STEPS:] / lengths[_EULER_STEPS - 1 : -1])
    weights = lengths * (1 + growths) / (1 + 2 * growths)
    return zip(elapsed[1:].tolist(), growths.tolist(), weights.tolist(), strict=True)


class AmericanStepper:
    """Values are (payoffs, states, spots)."""

    def __init__(self, coefficients: Coefficients, nodes: Array, states: Array, carry: Carry) -> None:
        self.coefficients, self.nodes, self.carry = coefficients, nodes, carry
        first, second = derivative_bands(nodes)
        self.by_log_spot, self.curvature = first * nodes, (second * nodes**2)[:, None]
        jumps = coefficients.jumps
        self.jumps = jump_matrix(nodes, jumps) if jumps is not None and jumps.intensity > 0 else None
        self.two_factor = states.size > 1
        if self.two_factor:
            self.state_operator, self.mixing = state_operators(coefficients, states)
        self.leverage: Array | float = 1.0
        self._set_spot_operator(np.full(nodes.size, carry.drift))

    def _localise(self, time: float, spots: Array) -> None:
        leverage, drift = self.coefficients.leverage, self.coefficients.drift
        self.leverage = 1.0 if leverage is None else leverage(time, spots)
        self._set_spot_operator(self.carry.drift + (np.zeros(spots.size) if drift is None else drift(time, spots)))

    def _set_spot_operator(self, drift: Array) -> None:
        """`monotone` has no negative weight on a neighbour, for which it adds the least diffusion that will do."""
        # What drifts in over an end comes from beyond the mesh, where the value is linear: see `march`.
        self.inflow = np.array([min(drift[0], 0), max(drift[-1], 0)])
        drift[[0, -1]] -= self.inflow
        diffusion = 0.5 * self.coefficients.variance[:, None] * self.leverage**2
        self.central = diffusion * self.curvature + (drift * self.by_log_spot)[:, None]
        lacking = -self.central[::2] / np.where(self.curvature[::2] > 0, self.curvature[::2], np.inf)
        self.monotone = self.central + np.maximum(lacking.max(axis=0), 0) * self.curvature
        self.monotone[::2] = np.maximum(self.monotone[::2], 0)
        self.central[1] -= self.carry.rate
        self.monotone[1] -= self.carry.rate

    def _whole_operator(self, values: Array) -> Array:
        """With two factors the state's diffusion smooths the lines that have none, so they need nothing added."""
        total = apply_bands(self.central, values) + self.state_operator @ values
        total += self.leverage * (self.mixing @ apply_bands(self.by_log_spot, values))
        return total if self.jumps is None else total + values @ self.jumps

    def march(
        self, values: Array, end: float, years: float, steps: int, spots: Callable[[float], Array],
        exercise: EarlyExercise | None,
    ) -> Array:  # fmt: skip
        """Back from the time `end`. The nodes' `spots` are a function of time."""
        shape, ends = values.shape, np.s_[..., :: self.nodes.size - 1]
        local = self.coefficients.drift is not None or self.coefficients.leverage is not None
        inflow = self.inflow * apply_bands(self.by_log_spot, values)[ends]
        # Samples corrected for a kink or a jump dip under the floor, which must give way until they have diffused.
        dip = np.zeros(shape) if exercise is None else np.maximum(exercise.pays(end) - values, 0)
        earlier, pressure = values, np.zeros(shape)
        for elapsed, growth, weight in _time_steps(years, steps):
            if local:
                self._localise(end - elapsed, spots(end - elapsed))
            change, earlier = values - earlier, values
            history = values + growth**2 / (1 + 2 * growth) * change
            if not local:
                history[ends] += weight * exp((self.carry.drift - self.carry.rate) * elapsed) * inflow
            bands = np.empty((3, *shape))
            np.multiply(self.monotone[:, None], -weight, out=bands)
            bands[1] += 1
            obstacle = None
            if exercise is not None:
                floor = exercise.pays(end - elapsed) - dip
                obstacle = Obstacle(bands.reshape(3, -1), floor.ravel(), exercise.call)
                dip /= np.maximum(bands[1], 2)
            if self.two_factor:
                values, pressure = self._split_step(values, pressure, history, weight, bands, obstacle)
                continue
            if self.jumps is not None:
                history += weight * ((values + growth * change) @ self.jumps)
            values = _along_spots(bands, history, obstacle)[0]
        return values

    def _split_step(
        self, values: Array, pressure: Array, history: Array, weight: float, bands: Array, obstacle: Obstacle | None
    ) -> tuple[Array, Array]:
        """`pressure` is a rate, and the state's part of each pass takes it from the pass before."""
        along_states = np.linalg.inv(np.eye(len(self.state_operator)) - weight * self.state_operator)
        for _ in range(2):
            residual = history + weight * (self._whole_operator(values) + pressure) - values
            known = apply_bands(bands, values) + along_states @ residual - weight * pressure
            values, pressure = _along_spots(bands, known, obstacle)
            pressure /= weight
        return values, pressure


def _along_spots(bands: Array, known: Array, obstacle: Obstacle | None) -> tuple[Array, Array]:
    if obstacle is None:
        return solve_bands(bands.reshape(3, -1), known.ravel()).reshape(known.shape), np.zeros(known.shape)
    values, pressure = obstacle.solve(known.ravel())
    return values.reshape(known.shape), pressure.reshape(known.shape)
