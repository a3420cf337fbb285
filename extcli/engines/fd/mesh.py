"""The spot mesh, in z = S / (forward * exp(-jump compensator * t)), where rates and dividends leave no drift."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self, cast

import numpy as np

from extcli.engines.grids.reach import extension_moves, lowest_with_dividends
from extcli.engines.problem import Problem
from extcli.models.dynamics import PdeModel, StateGrid
from extcli.models.jumps import Jumps
from extcli.numerics.arrays import Array

COARSEST_STEP = 0.22
STATE_INTERVALS = 10
_WIDEST_FOCUS = 1.0
TRUNCATION = 0.02
"""The share of the tolerance allowed for the mesh's ends, which refining does not move."""


@dataclass(frozen=True)
class Mesh:
    """ln z = focus * sinh(k * step) for k from -below to above: dense near today's spot, and sparse far from it."""

    focus: float
    step: float
    below: int
    above: int
    level: int = 1
    unseen: float = 0.0
    """The most that features too thin for any refinement can add to the price."""
    passes: int = 2
    """Over the factorised equation, in an American step with two factors."""

    @classmethod
    def covering(cls, problem: Problem[PdeModel], tolerance: float, date: int = 0, margin: float = 0.0) -> "Mesh":
        """The coarsest mesh that resolves the spot's law at `date`."""
        focus, reaches = log_reaches(problem, tolerance, date, margin)
        below, above = np.ceil(np.arcsinh(reaches / focus) / COARSEST_STEP).astype(int)
        return cls(focus, COARSEST_STEP, below, above)

    def refined(self, factor: int) -> Self:
        below, above = self.below * factor, self.above * factor
        return replace(self, step=self.step / factor, below=below, above=above, level=self.level * factor)

    def followed(self) -> Array | float:
        """The share of the drift that the nodes move with, in each interval of the schedule."""
        return 1.0

    def states(self, trade: Problem[PdeModel]) -> Array:
        return state_nodes(trade, STATE_INTERVALS * self.level)

    @cached_property
    def nodes(self) -> Array:
        return self.node_at(np.arange(self.below + self.above + 1))

    def node_at(self, index: Array) -> Array:
        return np.exp(self.focus * np.sinh((index - self.below) * self.step))

    def index(self, z: Array) -> Array:
        return np.arcsinh(np.log(z) / self.focus) / self.step + self.below


def log_reaches(problem: Problem[PdeModel], tolerance: float, date: int, margin: float) -> tuple[float, Array]:
    """The width of the spot's law at `date`, and how far a mesh must reach below and above the forward."""
    model, times = problem.model, problem.times[:, 0]
    log_tail = -np.log(TRUNCATION * np.clip(tolerance, 1e-12, 1e-4) / 2)
    low, high = model.log_range(times, problem.forwards[:, 0], log_tail)
    low = lowest_with_dividends(problem, low)
    down, up = extension_moves(problem)
    drift = jump_compensator(problem) * times[-1]
    whole = float(model.total_vol(times[-1]))
    focus = min(max(float(model.total_vol(times[date])), 0.01 * whole, 1e-6), _WIDEST_FOCUS)
    return focus, np.clip([margin - low - down - min(drift, 0), margin + high + up + max(drift, 0)], 3 * focus, 100)


def jumps_of(problem: Problem[PdeModel]) -> Jumps | None:
    return problem.model.coefficients(0.0, 0.0, np.atleast_1d(problem.model.state)).jumps


def jump_compensator(problem: Problem[PdeModel]) -> float:
    jumps = jumps_of(problem)
    return 0.0 if jumps is None else float(jumps.intensity * jumps.mean_jump)


def state_nodes(problem: Problem[PdeModel], intervals: int) -> Array:
    """Today's state alone, for a model of one factor."""
    if not problem.model.stochastic_vol:
        return np.zeros(1)
    return cast(StateGrid, problem.model).state_grid(problem.times[-1, 0], intervals)
