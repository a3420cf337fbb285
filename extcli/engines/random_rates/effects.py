"""What a random short rate does to an asset's law over each period, under the measure of the bond that ends it.

The rate has the volatility s(u) and the reversion a, and the asset its own volatility v(u). With B(u) the loading at u
of that bond, three integrals over a period say everything:

    I = int s^2 B^2 du,    C = rate_corr int v s B du,    E = rate_corr int v s exp(-a (end - u)) du

An asset that grows at the short rate gains the variance I + 2 C, and keeps its forward (Merton, 1973). A futures price
has no such drift. It keeps its variance, and its forward is lower by the factor exp(-C).
"""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from scipy.special import hyp1f1

from extcli.engines.problem import Problem
from extcli.models.hull_white import RATE_CORR, HullWhite
from extcli.numerics.arrays import Array, row_sum

WIDEST_DEVIATION = 6.0
"""Of the log discount. Beyond it a bond's worth lies in outcomes so rare that no decision there can be valued."""


def _loading_integral(reversion: Array, years: Array) -> Array:
    """Of B, over a bond's last years. Kummer's function is exp less its first terms, without their cancellation."""
    return np.asarray(years**2 * hyp1f1(1, 3, -reversion * years) / 2)


def _squared_loading_integral(reversion: Array, years: Array) -> Array:
    decay = -reversion * years
    return np.asarray(years**3 * (2 * hyp1f1(1, 4, 2 * decay) - hyp1f1(1, 4, decay)) / 3)


def _lives(rates: HullWhite, start: Array, stop: Array, maturity: Array) -> Array:
    """(2, points, n): a bond's life where each of the rate's volatilities starts and stops to hold, in a stretch."""
    return maturity - np.maximum(rates.vols.spans(stop), start)


def _bond_variance(rates: HullWhite, start: Array, end: Array) -> Array:
    """I."""
    longer, shorter = _squared_loading_integral(rates.reversion, _lives(rates, start, end, end))
    return rates.vols.integral(longer - shorter)


def discount_deviation(problem: Problem[Any]) -> Array:
    """The standard deviation of the log of the discount to the last date, along the paths."""
    last = problem.times[-1]
    return np.sqrt(_bond_variance(HullWhite.of(problem.market, problem.times), 0 * last, last))


def _covariances(problem: Problem[Any], rates: HullWhite, start: Array, end: Array) -> Array:
    """C and E."""
    correlation, sums = problem.market.parameters.get(RATE_CORR.name, 0.0), np.zeros((2, len(problem)))
    if not np.any(correlation):
        return sums
    curve = problem.market.term_vols
    edges = np.clip(np.vstack([start, curve.tenors, end]), start, end)
    for earlier, later in zip(edges[:-1], edges[1:], strict=True):
        vol = np.sqrt(curve.variance(earlier, later) / np.maximum(later - earlier, 1e-300))
        lives = _lives(rates, earlier, later, end)
        for total, (longer, shorter) in zip(
            sums, (_loading_integral(rates.reversion, lives), rates.loading(lives)), strict=True
        ):
            total += vol * row_sum(rates.vols.values * (longer - shorter))
    return np.asarray(correlation * sums)


@dataclass(frozen=True)
class RateEffects:
    """For n trades."""

    variances: Array
    log_growths: Array
    """(periods, n): what each period adds to the variance of the log spot, and to the log forward."""
    covariance: Array
    """Of the log spot and the short rate, at the first date."""
    risk_neutral_growth: Array
    """What the log spot then gains where the bank account is the numeraire."""

    @classmethod
    def of(cls, problem: Problem[Any]) -> Self:
        rates, ends = HullWhite.of(problem.market, problem.times), problem.times
        periods = list(zip(np.vstack([0 * ends[0], ends[:-1]]), ends, strict=True))
        with_bond, with_rate = np.stack([_covariances(problem, rates, *period) for period in periods], axis=1)
        if problem.market.on_futures:
            return cls(0 * with_bond, -with_bond, with_rate[0], with_bond[0])
        own = np.array([_bond_variance(rates, *period) for period in periods])
        covariance = rates.risk_neutral_mean(ends[0]) + with_rate[0]
        return cls(own + 2 * with_bond, 0 * own, covariance, own[0] + with_bond[0])
