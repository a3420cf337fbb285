"""Cash flows on today's curve, and the Greeks that follow from the chance of each being paid.

A decision is the best one, so a small move of it changes the price only to second order. The slope of the price by a
flow's present value is therefore the chance that the flow is paid, with its own bond as numeraire.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from extcli.contracts.contract import CashFlows
from extcli.engines.method import Engine
from extcli.engines.outcomes import Accuracy, Estimate, Sensitivities
from extcli.engines.problem import Problem
from extcli.numerics.arrays import Array, Terms, row_sum

_ROUNDING = 1e-15


@dataclass(frozen=True)
class Discounted:
    problem: Problem[Any]

    @property
    def flows(self) -> CashFlows:
        assert self.problem.contract.cash_flows is not None
        return self.problem.contract.cash_flows

    @property
    def spread(self) -> Array | float:
        return self.problem.market.parameters.get("spread", 0.0)

    @cached_property
    def worths(self) -> Array:
        """(flows, n): today's."""
        times = self.flows.times
        return self.flows.amounts * np.exp(-self.problem.market.rate.accrued(times) - self.spread * times)

    @cached_property
    def dates(self) -> Array:
        """(1 + decisions, n): today, and then each decision. Today pads too."""
        decisions = self.flows.decisions
        return np.vstack([np.zeros(decisions.shape[1]), np.where(np.isfinite(decisions), decisions, 0.0)])

    @property
    def counts(self) -> Array:
        """Of each trade's `dates`."""
        return np.asarray(1 + np.isfinite(self.flows.decisions).sum(axis=0))

    @property
    def rounding(self) -> Array:
        return _ROUNDING * row_sum(np.abs(self.worths))

    def estimate(self, extensions: Array | float = 0.0, error: Array | float = 0.0) -> Estimate:
        """With what the extensions add."""
        certain = row_sum(self.worths * (self.flows.periods == 0))
        return Estimate(certain + extensions, certain, error + self.rounding)


@dataclass(frozen=True)
class Slopes:
    """Of the price, on one set of nodes."""

    by_worth: Array
    """(flows, n)."""
    by_variance: Array | None = None
    """(dates, n): by that of the short rate."""
    turning: Array | float = 0.0
    """What the decisions' own moves add to the second derivative by the rate."""

    def greeks(self, found: Discounted) -> Terms:
        """As time passes, the zero rate to each pillar stays, and the variance loses its first instant."""
        times, rate, model = found.flows.times, found.problem.market.rate, found.problem.model
        expected, (places, weights) = self.by_worth * found.worths, rate.pillars_around(times)
        carry = (weights * rate.values[places, np.arange(times.shape[1])]).sum(axis=0) + found.spread
        greeks = {
            "rho_rate": -row_sum(expected * times),
            "convexity": row_sum(expected * times**2) + self.turning,
            "theta": row_sum(expected * carry),
            "vega": np.zeros(times.shape[1]),
        }
        if self.by_variance is not None:
            decay = model.vols.at(0 * times[0]) ** 2 * np.exp(-2 * model.reversion * found.dates)
            greeks["theta"] -= row_sum(self.by_variance * decay)
            greeks["vega"] = row_sum(self._by_vols(found, self.by_variance))
        return greeks

    @staticmethod
    def _by_vols(found: Discounted, by_variance: Array) -> Array:
        model = found.problem.model
        weights = model.variance_weights(found.dates).swapaxes(0, 1)
        return np.asarray(2 * model.vols.values * row_sum(weights * by_variance[:, None]))

    def by_pillar(self, found: Discounted) -> Terms:
        by_vols = {} if self.by_variance is None else {"rate_vol": self._by_vols(found, self.by_variance)}
        return {"rate": found.problem.market.rate.slopes(found.flows.times, -self.by_worth * found.worths)} | by_vols


def _price(problem: Problem[Any], accuracy: Accuracy) -> Estimate:
    return Discounted(problem).estimate()


def _sensitivities(problem: Problem[Any], accuracy: Accuracy, *_: Any) -> Sensitivities:
    found = Discounted(problem)
    return Sensitivities(found.estimate(), Slopes(np.ones(found.worths.shape)).greeks(found))


def _pillar_slopes(problem: Problem[Any], accuracy: Accuracy) -> Sensitivities:
    found = Discounted(problem)
    return Sensitivities(found.estimate(), Slopes(np.ones(found.worths.shape)).by_pillar(found))


ENGINE = Engine(_price, sensitivities=_sensitivities, pillar_slopes=_pillar_slopes)
