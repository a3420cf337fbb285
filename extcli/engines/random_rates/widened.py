"""A model times an independent lognormal martingale, which is how a Gaussian rate enters it."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Self

import numpy as np

from extcli.market.volatility import VolCurve
from extcli.models.dynamics import Coefficients, is_lognormal
from extcli.models.lognormal import BlackScholes
from extcli.models.model import Model, Time
from extcli.numerics.arrays import Array
from extcli.numerics.tails import valued_range


@dataclass(frozen=True)
class Widened(Model):
    """The log spot gains the variance `early` a year up to a date, and `late` after it."""

    model: Any
    date: Array
    early: Array
    late: Array

    def _gain(self, start: Time, end: Time) -> Array:
        before = np.minimum(end, self.date) - np.minimum(start, self.date)
        return np.asarray(self.early * before + self.late * (end - start - before))

    def _exponent(self, start: Time, end: Time, z: Array) -> Array:
        return np.asarray(0.5 * self._gain(start, end) * z * (z - 1))

    @property
    def state(self) -> Array:
        return np.asarray(self.model.state)

    @property
    def jumps(self) -> Any:
        return getattr(self.model, "jumps", None)

    def at_variance(self, variance: float) -> Self:
        return replace(self, model=self.model.at_variance(variance))

    def total_vol(self, time: Time) -> Array:
        return np.asarray(np.sqrt(self.model.total_vol(time) ** 2 + self._gain(0.0, time)))

    def log_mgf(self, start: Time, end: Time, z: Array, state: Array) -> Array:
        return np.asarray(self.model.log_mgf(start, end, z, state) + self._exponent(start, end, z))

    def log_moments(self, end: Time, powers: Array) -> Array:
        return np.asarray(self.model.log_moments(end, powers) + self._exponent(0.0, end, powers))

    def coefficient_changes(self) -> Array:
        return np.append(self.model.coefficient_changes(), self.date)

    def log_range(self, times: Array, forwards: Array, log_tail: float) -> Array:
        return valued_range(partial(self.log_moments, times[-1]), log_tail)

    def coefficients(self, start: float, end: float, states: Array) -> Coefficients:
        own: Coefficients = self.model.coefficients(start, end, states)
        return replace(own, variance=own.variance + (self.early if start < self.date else self.late))


class WidenedTwoFactors(Widened):
    """The state does not notice."""

    stochastic_vol = True

    def state_breadth(self, time: Array, power: Array, tail: Array) -> Any:
        return self.model.state_breadth(time, power, tail)

    def state_nodes(self, time: Array, power: Array, tail: Array, count: int) -> Any:
        return self.model.state_nodes(time, power, tail, count)

    def joint_mgf_with_state(self, time: Array, z: Array, nodes: Array) -> Any:
        return self.model.joint_mgf_with_state(time, z, nodes) * np.exp(self._exponent(0.0, time, z))

    def state_grid(self, horizon: float, intervals: int) -> Any:
        return self.model.state_grid(horizon, intervals)


def widened(model: Any, times: Array, variances: Array) -> Model:
    """With more variance in each of one or two periods, (periods, n). Only a lognormal model may be given less."""
    if is_lognormal(type(model)):
        own = np.diff(model.term_vols(times) ** 2 * times, axis=0, prepend=0)
        whole = np.cumsum(np.maximum(own + variances, 0), axis=0)
        return BlackScholes(VolCurve(times, np.sqrt(whole / np.maximum(times, 1e-300))))
    paces = np.maximum(variances, 0) / np.maximum(np.diff(times, axis=0, prepend=0), 1e-300)
    return (WidenedTwoFactors if model.stochastic_vol else Widened)(model, times[0], paces[0], paces[-1])
