"""Levenberg and Marquardt's method within bounds, from many starts side by side.

SciPy's `least_squares` takes one start at a time, and on a small problem the calls then cost more than the arithmetic.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from extcli.numerics.arrays import Array

Residuals = Callable[[Array], tuple[Array, Array]]
"""From points (starts, unknowns) to residuals (starts, n) and their Jacobians (starts, n, unknowns)."""

_LONGEST_STEP = 1.5


@dataclass
class Descents:
    """Each start's best point so far. The unknowns should be scaled so that a step of 1 is a large one."""

    points: Array
    costs: Array
    gradients: Array
    curvatures: Array
    dampings: Array

    @classmethod
    @np.errstate(invalid="ignore", over="ignore")
    def at(cls, residuals: Residuals, points: Array) -> "Descents":
        errors, jacobians = residuals(points)
        costs, transposed = np.sum(errors**2, axis=1), jacobians.swapaxes(1, 2)
        gradients, curvatures = (transposed @ errors[..., None])[..., 0], transposed @ jacobians
        failed = ~np.isfinite(costs + curvatures.sum(axis=(1, 2)))
        costs[failed], gradients[failed], curvatures[failed] = np.inf, 0, 0
        return cls(points.copy(), costs, gradients, curvatures, np.where(failed, 1, 0.1 * costs))

    def subset(self, rows: Array) -> "Descents":
        return Descents(*(array[rows] for array in vars(self).values()))

    def _steps(self, low: Array, high: Array) -> Array:
        """An unknown whose step would cross a bound stops on it, and the others are solved for again."""
        identity = np.eye(low.size)
        dampings = self.dampings + 1e-15 * np.trace(self.curvatures, axis1=1, axis2=2) + 1e-300
        matrices = self.curvatures + dampings[:, None, None] * identity
        down, up = low - self.points, high - self.points
        held = ((down >= 0) & (self.gradients > 0)) | ((up <= 0) & (self.gradients < 0))
        steps = np.zeros_like(self.points)
        for _ in range(low.size):
            sides = np.where(held, steps, -self.gradients)
            wanted = np.linalg.solve(np.where(held[..., None], identity, matrices), sides[..., None])[..., 0]
            steps = np.clip(np.where(held, steps, wanted), down, up)
            if not (crossing := ~held & (steps != wanted)).any():
                break
            held |= crossing
        return steps * (_LONGEST_STEP / np.maximum(np.abs(steps).max(axis=1, keepdims=True), _LONGEST_STEP))

    def descend(self, residuals: Residuals, low: Array, high: Array, most_steps: int, tolerance: float) -> None:
        """A start stops once a step both promises and gains less than `tolerance` times its cost."""
        rows, growth = np.flatnonzero(np.isfinite(self.costs)), np.full(self.costs.size, 4.0)
        for _ in range(most_steps):
            if not rows.size:
                return
            here = self.subset(rows)
            steps = here._steps(low, high)
            there = Descents.at(residuals, np.clip(here.points + steps, low, high))
            promised = -np.sum(steps * (2 * here.gradients + (here.curvatures @ steps[..., None])[..., 0]), axis=1)
            gained = here.costs - there.costs
            better = gained > 0
            for name in ("points", "costs", "gradients", "curvatures"):
                getattr(self, name)[rows[better]] = getattr(there, name)[better]
            # Nielsen's (1999) rule, with a faster fall.
            kept_promise = np.clip(gained, 0, np.abs(promised)) / (np.abs(promised) + 1e-300)
            self.dampings[rows] *= np.where(better, np.maximum(0.15, 1 - (2 * kept_promise - 1) ** 3), growth[rows])
            growth[rows] = np.where(better, 4, 2 * growth[rows])
            small = np.maximum(np.abs(promised), gained) <= tolerance * here.costs
            rows = rows[~small & (np.abs(steps).max(axis=1) > 1e-8)]
