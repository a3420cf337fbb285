"""Dupire's (1994) local volatility.

    dS / S = (r - q) dt + sigma(t, S) dW

sigma is a function of the quoted spot, so a move of the spot leaves the surface where it is. With escrowed dividends
it is read at S times (quoted spot - worth of the dividends so far) / (quoted spot - worth of them all): the quoted
forward times the martingale. That martingale then has one law, however many dividends a trade's life takes in.
"""

from dataclasses import dataclass
from functools import partial
from typing import Self

import numpy as np

from extcli.market.local_vol import LocalVols
from extcli.market.market import Market
from extcli.models.dynamics import Coefficients, Span, Transition
from extcli.models.local_vol_steps import step_table
from extcli.models.model import Model, Time
from extcli.numerics.arrays import Array

_REACHES = np.geomspace(1e-7, 100, 500)
"""In log spot."""
_SCORES = np.linspace(-4, 4, 161)
_CHANCES = np.exp(-((_SCORES[1:] + _SCORES[:-1]) ** 2) / 8)
_CHANCES /= _CHANCES.sum()
_GRID_STEPS = 1.0
_PATH_STEPS = 40.0
"""For each unit of `_unrest` times years."""
_LEAST_PATH_STEPS = 20.0
"""For each unit of its root: a gentle slope still needs steps, since one step's error is linear in it."""
_FASTEST_PACE = 2000.0


@dataclass(frozen=True)
class LocalVolatility(Model):
    vols: LocalVols
    spot: Array
    carry: Array
    """The forward's mean rate of growth. Like `spot`, it only sizes grids and steps."""
    ex_dates: Array
    escrow_shares: Array
    """Today's worth of each escrowed dividend over `spot`, (dividends, n) like `ex_dates`."""

    local_surface = True
    vega_column = "local_vol"

    @classmethod
    def of(cls, market: Market, times: Array) -> Self:
        assert market.local_vol is not None
        carry = market.rate.at(times)[-1] - market.dividend.at(times)[-1]
        dates = shares = np.empty((0, market.spot.size))
        if (dividends := market.escrowed) is not None:
            dates = np.maximum(dividends.times, 0) * (dividends.amounts != 0)
            shares = (dates > 0) * market.escrowed_worths / market.spot
        return cls(market.local_vol, market.spot, carry, dates, shares)

    def quoted_over_modelled(self, times: Time) -> Array:
        """For one trade: the surface is read at the model's spot times this."""
        return np.asarray(1 + ((np.asarray(times)[..., None] < self.ex_dates) * self.escrow_shares).sum(axis=-1))

    def total_vol(self, time: Time) -> Array:
        return np.sqrt(self.vols.variance_at_spot(time, self.spot * (1 + self.escrow_shares.sum(axis=0))))

    def coefficient_changes(self) -> Array:
        return np.concatenate([self.vols.changes(), self.ex_dates])

    def _reach(self, side: float, log_centres: Array, horizon: float, log_tail: float) -> float:
        """Until ln Y has gone a distance, it gathers at most the variance w of the highest volatilities on the way.
        So it does not get further than sqrt(2 w log_tail) + w / 2."""
        surface, (first, last) = self.vols.surface, np.sort(side * log_centres)[[0, -1]]
        variances = np.zeros(_REACHES.size)
        for index, years in surface.years_in_slices(horizon, self.vols.delay):
            passed = np.sort(np.maximum(np.append(side * surface.log_strikes[index], first), first))
            highest = np.maximum.accumulate(self.vols.at_log(index, side * passed))
            on_the_way = highest[np.searchsorted(passed, last + _REACHES, "right") - 1]
            variances += years * np.maximum(on_the_way, self.vols.at_log(index, side * (last + _REACHES))) ** 2
        reaches = np.sqrt(2 * log_tail * variances) + variances / 2
        return float(reaches[np.argmax((reaches <= _REACHES) | (_REACHES[-1] == _REACHES))])

    def log_range(self, times: Array, forwards: Array, log_tail: float) -> Array:
        centres = np.append(forwards, forwards[0] * np.exp(-self.carry * times[0]))
        log_centres = np.log(np.append(centres, centres * self.quoted_over_modelled(0.0)))
        return np.array([side * self._reach(side, log_centres, times[-1], log_tail) for side in (-1.0, 1.0)])

    def _unrest(self, start: float, end: float, spot: float) -> float:
        """How fast ln sigma changes along a typical path, a year: its variance, and its drift with the spot's."""
        middle = (start + end) / 2
        index, deviation = self.vols.slice_at(middle), max(float(self.total_vol(middle)), 1e-9)
        centre = np.log(spot * self.quoted_over_modelled(middle)) + self.carry * middle
        vols = self.vols.at_log(index, centre + deviation * _SCORES)
        slopes = np.abs(np.diff(np.log(vols))) / (deviation * np.diff(_SCORES))
        variances = vols[1:] * vols[:-1]
        return float(_CHANCES @ (slopes * (slopes * variances + variances + abs(self.carry))))

    def coefficients(self, start: float, end: float, states: Array) -> Coefficients:
        index = self.vols.slice_at((start + end) / 2)
        log_ratio = np.log(self.quoted_over_modelled((start + end) / 2))
        central = self.vols.at_log(index, np.log(self.spot) + log_ratio)
        if not self.vols.surface.steepest(index):
            return Coefficients(np.full(1, central**2))

        def leverage(time: Time, spots: Array) -> Array:
            return self.vols.at_log(index, np.log(spots) + log_ratio) / central

        return Coefficients(np.full(1, central**2), leverage=leverage, pace=partial(self._pace, start, end))

    def _pace(self, start: float, end: float, spot: float) -> float:
        return min(_GRID_STEPS * self._unrest(start, end, spot), _FASTEST_PACE)

    def steps(self, start: float, end: float, spot: float) -> float:
        unrest = self._unrest(start, end, spot)
        return max((end - start) * (_PATH_STEPS * unrest + _LEAST_PATH_STEPS * np.sqrt(unrest / max(end, 1e-12))), 1.0)

    def simulate(self, random: np.random.Generator, span: Span, spot: Array, state: Array) -> Transition:
        middle = (span.start + span.end) / 2
        index, years = self.vols.slice_at(middle), span.years / span.steps
        log_spots = np.log(spot * self.quoted_over_modelled(middle))
        log_mean = np.zeros(spot.size)
        if not (years and self.vols.surface.steepest(index)):
            variance = self.vols.at_log(index, log_spots) ** 2 * span.years
            return Transition.of_martingale(spot, span.log_growth, log_mean, variance, state, [])
        table, growth = step_table(self.vols, index, years), span.log_growth / span.steps
        log_spots += growth / 2
        for _ in range(span.steps - 1):
            log_mean += table.moves(log_spots + log_mean, years, random.standard_normal(spot.size))
            log_spots += growth
        moves, variance = table.last_moves(log_spots + log_mean, years, random.standard_normal(spot.size))
        return Transition.of_martingale(spot, span.log_growth, log_mean + moves, variance, state, [])
