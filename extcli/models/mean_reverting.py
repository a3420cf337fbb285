"""Mean reversion with jumps, the setting of Dias and Rocha: dS / S gains the drift kappa (long_run_spot - S)."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import exprel

from extcli.models.declaration import JUMP_COLUMNS, ModelKind, jumps_of
from extcli.models.dynamics import Coefficients, Transition
from extcli.models.lognormal import JumpDiffusion
from extcli.numerics.arrays import Array, Terms
from extcli.periods import by_period


@dataclass(frozen=True, kw_only=True)
class MeanReverting(JumpDiffusion):
    """Merton's model but for the drift, which leaves it no transform."""

    kappa: Array
    long_run_spot: Array
    start: Array

    def _travel(self, spot: Array, years: Array) -> Array:
        """How far reversion alone moves the log spot."""
        pull = self.kappa * years
        return -np.log(np.exp(-pull * self.long_run_spot) + pull * spot * exprel(-pull * self.long_run_spot))

    def deviation(self, date: int) -> Array:
        years = self.times[date]
        settled = np.sqrt(exprel(-2 * self.kappa * self.long_run_spot * years))
        return np.hypot(super().deviation(date) * settled, self._travel(self.start, years))

    def log_range(self, forwards: Array, log_tail: float) -> Array:
        travels = [0.0, *self._travel(forwards, self.times), *self._travel(self.start, self.times)]
        return super().log_range(forwards, log_tail) + [min(travels), max(travels)]

    def coefficients(self, period: int, states: Array) -> Coefficients:
        reversion = (float(self.kappa), float(self.long_run_spot)) if self.kappa > 0 else None
        return replace(super().coefficients(period, states), reversion=reversion)

    def steps(self, period: int, spot: float) -> float:
        years = float(self._accrued(period, period)[0])
        return 8 + years * (8 + 12 * float(self.kappa) * max(float(self.long_run_spot), spot))

    def simulate(
        self, random: np.random.Generator, period: int, steps: int, spot: Array, state: Array, log_growth: float
    ) -> Transition:
        """Strang splitting between exact reversion and exact Merton steps; a last sliver of variance stays undrawn."""
        assert self.jumps is not None
        years, variance = self._accrued(period, period)
        step, step_variance = years / steps, variance / steps
        kept = float(np.exp(-self.kappa * self.long_run_spot * step))
        lasting = float(self.kappa * step * exprel(-self.kappa * self.long_run_spot * step))
        half_kept = np.sqrt(kept)
        half_lasting = lasting / (1 + half_kept)
        surprises, early_surprises = np.zeros((2, spot.size))
        for index in range(steps):
            spot = spot / (half_kept + half_lasting * spot)
            jump_mean, jump_variance = self.jumps.sample(random.random(spot.size), step)
            undrawn = step_variance / 2 if index == steps - 1 else 0.0
            drawn = step_variance - undrawn + jump_variance
            factor = np.exp(jump_mean + np.sqrt(drawn) * random.standard_normal(spot.size) - drawn / 2)
            surprises = kept * surprises + spot * (factor - 1)
            early_surprises += spot * (factor - 1)
            spot = spot * factor * np.exp(log_growth / steps)
            damping = half_kept / (half_kept + half_lasting * spot)
            spot = spot * damping / half_kept
        # The undrawn shock comes before the last half step of reversion, which damps it and bends its mean.
        forward = spot * np.exp(-undrawn * damping * (1 - damping))
        return Transition(forward, undrawn * damping**2, state, [surprises, early_surprises])


def _build(terms: Terms, times: Array) -> MeanReverting:
    return MeanReverting(
        times,
        by_period(terms, "vol", len(times)),
        jumps_of(terms),
        kappa=terms["kappa"],
        long_run_spot=terms["long_run_spot"],
        start=terms["spot"],
    )


MEAN_REVERTING = ModelKind(
    _build, ("vol", "kappa", "long_run_spot", *JUMP_COLUMNS), vol_curve=True, has_transform=False
)
