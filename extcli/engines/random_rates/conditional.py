"""The problems with known rates that a random rate comes to."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from extcli.conventions.periods import SAME_DAY
from extcli.engines.problem import Problem
from extcli.engines.random_rates.effects import RateEffects
from extcli.engines.random_rates.widened import widened
from extcli.market.curves import YieldCurve
from extcli.market.market import Market
from extcli.models.hull_white import HullWhite
from extcli.numerics.arrays import Array, row_sum

_LEAST_STRIKE = 1e-9
"""Of the strike as it is at the forward rates."""


def _with_effects(problem: Problem[Any], effects: RateEffects) -> Problem[Any]:
    times, model = problem.times, widened(problem.model, problem.times, effects.variances)
    yields = problem.yields - np.cumsum(effects.log_growths, axis=0) / np.maximum(times, 1e-300)
    curves = YieldCurve(times, problem.rates), YieldCurve(times, yields), getattr(model, "vol", None)
    return Problem(problem.contract, Market(problem.market.spot, *curves), model)


def at_forward_rates(problem: Problem[Any]) -> Problem[Any]:
    """With all that the rate adds to the asset's law, and with the curve at the first date where today's forward rates
    put it. That is exact for one period."""
    return _with_effects(problem, RateEffects.of(problem))


def bond_growth(loadings: Array, scores: Array) -> Array:
    """A bond at the first date over its forward price. `scores` are the rate in standard deviations."""
    return np.exp(-loadings * (scores + loadings / 2))


@dataclass(frozen=True)
class FirstDate:
    """How the rate at the first date moves what is decided then. A loading is the change in a logarithm for one
    standard deviation of the rate."""

    deviation: Array
    bond_loading: Array
    """Of the bond that matures at the last date, which falls."""
    dividends: Array
    dividend_loadings: Array
    """(dividends, n): of those that are still escrowed, each a bond that is worth so much at the forward rates."""

    @classmethod
    def of(cls, problem: Problem[Any]) -> Self:
        market, (first, last) = problem.market, problem.times[[0, -1]]
        rates = HullWhite.of(market, problem.times)
        deviation, lives, worths = rates.total_vol(first), *np.zeros((2, 0, len(problem)))
        if market.escrowed is not None and problem.contract.can_exercise(0):
            lives = np.maximum(market.escrowed.times - first, 0)
            worths = market.escrowed_worths * market.forward.growth(first) * (lives > SAME_DAY)
        return cls(deviation, deviation * rates.loading(last - first), worths, deviation * rates.loading(lives))

    def strikes(self, strikes: Array, sign: Array, scores: Array) -> tuple[Array, Array]:
        """The first strike net of the escrow, and cash. Where the escrow outgrows it, a call is exercised against
        nothing, and brings the rest as that cash."""
        net = strikes - row_sum(self.dividends * (bond_growth(self.dividend_loadings, scores) - 1))
        positive = np.maximum(net, _LEAST_STRIKE * strikes)
        return positive, (positive - net) * (sign > 0)


@dataclass(frozen=True)
class GivenTheRate:
    """Trades of two periods. Given the rate at the first date, their spot has moved and has less variance left, and the
    second period has another rate."""

    problem: Problem[Any]
    """With that variance."""
    first_date: FirstDate
    spot_loading: Array
    yield_share: Array
    """How much of a move in the second rate the yield follows: all, on futures."""
    mean_score: Array
    log_growth: Array
    """Of the rate and the spot, under the measure in which the mean is taken."""

    @classmethod
    def of(cls, problem: Problem[Any], risk_neutral: bool = False) -> Self:
        """Under the measure of the bond that matures at the first date, unless `risk_neutral`."""
        effects, first_date = RateEffects.of(problem), FirstDate.of(problem)
        deviation = np.where(first_date.deviation > 0, first_date.deviation, np.inf)
        loading = effects.covariance / deviation
        left = replace(effects, variances=effects.variances - [loading**2, 0 * loading])
        mean = HullWhite.of(problem.market, problem.times).risk_neutral_mean(problem.times[0]) / deviation
        shifts = risk_neutral * mean, risk_neutral * effects.risk_neutral_growth
        return cls(
            _with_effects(problem, left), first_date, loading, np.full(len(problem), problem.market.on_futures), *shifts
        )

    @property
    def tilt(self) -> Array:
        """How many standard deviations further out than the rate's own law a value may lie."""
        return np.maximum(np.abs(self.spot_loading), self.first_date.bond_loading)

    @property
    def sharpness(self) -> Array:
        """How far one standard deviation of the rate moves the spot, in those that the spot has left."""
        left = self.problem.model.total_vol(self.problem.times[0])
        return np.asarray(np.abs(self.spot_loading) / np.maximum(left, 1e-300))

    def at(self, scores: Array) -> tuple[Problem[Any], Array]:
        """For one standard normal score a trade: the problem, and the cash at the first date that it leaves out."""
        problem, contract, market, rate = self.problem, self.problem.contract, self.problem.market, self.first_date
        spot = market.spot * np.exp(self.log_growth + self.spot_loading * (scores - self.spot_loading / 2))
        scores = scores + self.mean_score
        rise = np.array([0 * scores, rate.bond_loading * (scores + rate.bond_loading / 2) / problem.times[1]])
        rates, yields = problem.rates + rise, problem.yields + self.yield_share * rise
        market = replace(
            market, spot=spot, rate=YieldCurve(problem.times, rates), dividend=YieldCurve(problem.times, yields)
        )
        strike, cash = rate.strikes(contract.strikes[0], contract.sign, scores)
        contract = replace(contract, strikes=np.array([strike, contract.strikes[1]]), fees=contract.fees + cash)
        return Problem(contract, market, problem.model), cash
