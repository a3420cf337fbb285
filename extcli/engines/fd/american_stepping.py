"""One interval backwards in time with early exercise, by second-order backward differences (BDF2).

Crank-Nicolson would never damp the ripples that a moving boundary leaves, and gamma would show them. The boundary
leaves the strike like the square root of time, so the steps are even in that root. Values are in the money of their
own day: far from expiry they then stand still, and long steps cost nothing.

Each step solves U - c A U = H + p, for the history H and the pressure p of `obstacle`. With two factors, A is split
as in `stepping`, and the factorised equation is iterated a few times from the last values, with the spot's part last.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import lru_cache, partial
from itertools import chain, repeat

import numpy as np

from extcli.engines.fd.equation import Equation, Grid, OfTimes
from extcli.engines.fd.obstacle import factorise, step_with_exercise
from extcli.engines.fd.operators import solve_bands
from extcli.engines.fd.state_pass import add_residual, add_spot_part, solve_across_states
from extcli.engines.schedule import Interval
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
    pays: OfTimes
    call: bool
    still: bool
    """It pays the same at each node all through the interval."""


@lru_cache(maxsize=256)
def _time_steps(steps: int) -> tuple[Array, Array, Array]:
    """Over one year: the time elapsed after each step, its c, and its `shares` for `_Steps`, (steps, 2, 3)."""
    even = np.linspace(0, 1, steps + 1)
    elapsed = even**2 * (1 + _EASING * (1 - even))
    lengths = np.diff(elapsed)
    growths = np.append(np.zeros(_EULER_STEPS), lengths[_EULER_STEPS:] / lengths[_EULER_STEPS - 1 : -1])
    of_last_change = np.column_stack([growths**2 / (1 + 2 * growths), growths])
    shares, step = np.zeros((steps, 2, 3)), np.arange(steps)
    shares[step, :, step % 2], shares[step, :, 1 - step % 2] = 1 + of_last_change, -of_last_change
    return elapsed[1:], lengths * (1 + growths) / (1 + 2 * growths), shares


def _operators(equation: Equation, carry: Carry, leverages: Array, drifts: Array) -> tuple[Array, Array, Array]:
    """Central differences, and monotone ones: those have no negative weight on a neighbour, for which they add the
    least diffusion that will do."""
    drifts, curvature = drifts + carry.drift, equation.grid.curvature
    # What drifts in over an end is left to `_inflow`.
    drifts[:, 0], drifts[:, -1] = np.maximum(drifts[:, 0], 0), np.minimum(drifts[:, -1], 0)
    monotone = central = equation.spot_operators(leverages, drifts)
    central[:, 1] -= carry.rate
    if central[:, ::2].min() < 0:
        lacking = -central[:, ::2] / np.where(curvature[::2] > 0, curvature[::2], np.inf)
        monotone = central + np.maximum(lacking.max(axis=1, keepdims=True), 0) * curvature
        monotone[:, ::2] = np.maximum(monotone[:, ::2], 0)
    return central, monotone, leverages


def _inflow(values: Array, grid: Grid, drift: float) -> Array:
    """What a drift brings in over an end, a year. It comes from beyond the mesh, where the value is linear."""
    inflow = np.zeros(values.shape)
    end, inner, band = (-1, -2, 0) if drift > 0 else (0, 1, 2)
    inflow[..., end] = drift * grid.by_log_spot[band, 0, end] * (values[..., inner] - values[..., end])
    return inflow


class _Steps:
    """`_kept` has the values after the last two steps, which take turns in its first two rows, and the inflow."""

    def __init__(self, values: Array, equation: Equation, inflow: Array, dip: Array, call: bool, passes: int) -> None:
        self._equation, self._dip, self._call, self._passes = equation, dip, call, passes
        self._kept = np.array([values, values, inflow])
        self._rows = self._kept.reshape(3, -1)
        self.values, self._next = self._kept[:2]
        self._pressure, self._systems = np.zeros(values.shape), np.empty((values.shape[1], 4, values.shape[2]))

    def _combined(self, shares: Array) -> Array:
        return shares.dot(self._rows).reshape(self.values.shape)

    def _along_spots(self, bands: Array, weight: float, known: Array, pays: Array | None, dip: Array) -> None:
        if pays is not None:
            step_with_exercise(self._systems, weight, known, pays, dip, self._call, self._next, self._pressure)
            return
        system = -weight * bands
        system[1] += 1
        self._next[:] = solve_bands(system, known)

    def _through_states(self, values: Array, history: Array, weight: float, operators: tuple[Array, ...]) -> Array:
        """The state's diffusion smooths the lines that have none, so the residual takes central differences."""
        equation, (central, monotone, leverage) = self._equation, operators
        known = history.copy() if equation.grid.jumps is None else history + weight * equation.over_the_jumps(values)
        slopes = equation.grid.by_log_spot * leverage
        for total, last, pressure in zip(known, values, self._pressure, strict=True):
            add_residual(total, weight, last, pressure, central, slopes, equation.across_states)
            solve_across_states(equation.state_operator, weight, total)
            add_spot_part(total, weight, last, pressure, monotone)
        return known

    def take(self, weight: float, shares: Array, pays: Array | None, operators: tuple[Array, ...]) -> None:
        """`shares` are those of the kept rows in the history, and in the values extrapolated to the step's end."""
        history, monotone = self._combined(shares[0]), operators[1]
        if pays is not None:
            factorise(monotone, weight, self._call, self._systems)
        if self._equation.two_factor:
            for done in range(self._passes):
                last, dip = (
                    self._next if done else self.values,
                    self._dip if done == self._passes - 1 else self._dip.copy(),
                )
                self._along_spots(monotone, weight, self._through_states(last, history, weight, operators), pays, dip)
        else:
            if self._equation.grid.jumps is not None:
                history += weight * self._equation.over_the_jumps(self._combined(shares[1]))
            self._along_spots(monotone, weight, history, pays, self._dip)
        self.values, self._next = self._next, self.values


def march_with_exercise(
    values: Array,
    equation: Equation,
    interval: Interval,
    steps: int,
    carry: Carry,
    exercise: EarlyExercise | None,
    passes: int,
) -> Array:
    elapsed, weights, shares = _time_steps(steps)
    elapsed, weights, shares = interval.years * elapsed, interval.years * weights, shares.copy()
    shares[:, 0, 2] = weights * np.exp((carry.drift - carry.rate) * elapsed)
    inflow = _inflow(values, equation.grid, carry.drift if equation.coefficients.drift is None else 0.0)
    times, dip = interval.end - elapsed, np.zeros(values.shape)
    floors: Iterable[Array | None] = repeat(None)
    if exercise is not None:
        (at_end,) = exercise.pays(np.array([[interval.end]]))
        floors = repeat(at_end) if exercise.still else chain.from_iterable(map(exercise.pays, equation.blocks(times)))
        # Samples corrected for a kink or a jump dip under the floor, which must give way until they have diffused.
        np.maximum(at_end - values, 0, out=dip)
    stepper = _Steps(values, equation, inflow, dip, exercise is not None and exercise.call, passes)
    operators = equation.at_each(times, partial(_operators, equation, carry))
    for step in zip(weights.tolist(), shares, floors, operators, strict=False):
        stepper.take(*step)
    return stepper.values
