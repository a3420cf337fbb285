"""Schwartz and Smith's (2000) model of a futures curve, with each contract scaled to the market's volatilities."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from extcli.market.futures import ContractVols
from extcli.market.market import Market
from extcli.market.parameter import Parameter
from extcli.market.volatility import VolCurve
from extcli.models.lognormal import Black76
from extcli.models.model import Model, Time
from extcli.models.stochastic_vol import KAPPA, RHO
from extcli.models.two_factors import TwoFactors
from extcli.numerics.arrays import Array

_INSTANT = 1e-12
_STEPS = np.arange(1, 13)[:, None] / 12


def _own_vols(factors: TwoFactors, quotes: ContractVols) -> Array:
    expiries = np.maximum(quotes.expiries, _INSTANT)
    return np.sqrt(factors.variance(expiries, quotes.maturities) / expiries)


def _around(quotes: ContractVols, maturities: Array) -> list[tuple[Array, Array]]:
    """The quotes on either side of each contract, with their weights: linear in T, and flat beyond the quotes."""
    later = sum((one < maturities for one in quotes.maturities[:-1]), np.zeros(maturities.shape, int))
    earlier = np.maximum(later - 1, 0)
    start, end = (np.take_along_axis(quotes.maturities, places, axis=0) for places in (earlier, later))
    share = np.clip((maturities - start) / np.maximum(end - start, _INSTANT), 0, 1)
    return [(earlier, 1 - share), (later, share)]


def _scales(factors: TwoFactors, market: Market) -> Array:
    """a(T) for each contract."""
    quotes, futures = market.contract_vol, market.future
    assert quotes is not None and futures is not None
    own_vols = _own_vols(factors, quotes)
    quoted = quotes.of_model + np.divide(quotes.values, own_vols, out=0 * own_vols, where=quotes.values != 0)
    return np.asarray(
        sum(weight * np.take_along_axis(quoted, at, axis=0) for at, weight in _around(quotes, futures.maturities))
    )


@dataclass(frozen=True)
class SchwartzSmith(Model):
    """`maturities` and `scales` are (contracts, n)."""

    factors: TwoFactors
    maturities: Array
    scales: Array

    parameters = (
        Parameter("short_vol", "Of the factor that fades with a future's term.", 0, 5, 0.1, percent=True, since=3),
        Parameter("long_vol", "Of the factor that moves every future alike.", 0, 5, 0.1, percent=True, since=3),
        KAPPA,
        RHO,
    )
    on_futures = by_contract = True
    vega_column = "contract_vol"

    @classmethod
    def of(cls, market: Market, times: Array) -> Self:
        assert market.future is not None
        factors = TwoFactors(*(market.parameters[parameter.name] for parameter in cls.parameters))
        return cls(factors, market.future.maturities, _scales(factors, market))

    @classmethod
    def of_one_price(cls) -> type[Model]:
        return OneContract

    def total_vol(self, time: Time) -> Array:
        return np.sqrt(self.factors.variance(time, np.asarray(time))) * self.scales.max(axis=0)

    def loadings(self, time: Time) -> Array:
        """(2, contracts, n): of each log price at a time, on the two factors."""
        short = self.factors.short_loading(time, self.maturities)
        return np.array([self.scales * short, self.scales * self.factors.long_vol])

    def shocks(self, time: Time) -> Array:
        """The same on two independent standard normals. The second is never negative."""
        (short, long), root = self.loadings(time), self.factors.root(time)
        return np.array([short * root[0, 0] + long * root[1, 0], long * root[1, 1]])

    def regression(self, time: Array, contract: Array) -> tuple[Array, Array]:
        """Given that one contract has grown by exp(x), each is expected to have grown by exp(slope x + intercept)."""
        shocks = self.shocks(np.maximum(time, _INSTANT))
        own = np.take_along_axis(shocks, contract[None, None], axis=1)
        variance, covariances = np.sum(own**2, axis=0), np.sum(own * shocks, axis=0)
        slopes = np.divide(covariances, variance, out=np.ones(covariances.shape), where=variance > 0)
        return slopes, slopes * (1 - slopes) * variance / 2

    def futures_growth(self, time: Array, contract: Array, growth: Array) -> Array:
        slopes, intercepts = self.regression(time, contract)
        return np.asarray(growth**slopes * np.exp(intercepts))

    def by_quotes(self, quotes: ContractVols, by_log_scales: Array) -> Array:
        """A price's derivatives by the quotes, from those by each ln a(T)."""
        slopes, every = np.zeros(quotes.values.shape), np.arange(quotes.of_model.size)
        for places, weights in _around(quotes, self.maturities):
            np.add.at(slopes, (places, every), weights * by_log_scales / self.scales)
        return np.asarray(slopes / _own_vols(self.factors, quotes))

    def fitted_as(self, earlier: Self) -> Self:
        return replace(self, scales=earlier.scales)


@dataclass(frozen=True)
class _VolsOfOneContract(VolCurve):
    """Exact at every time. The pillars only tell grids where to stop, and `values` has a(T) alone."""

    factors: TwoFactors
    maturity: Array

    def accrued(self, times: Array | float) -> Array:
        return np.asarray(self.values[0] ** 2 * self.factors.variance(times, self.maturity))

    def at(self, times: Array) -> Array:
        return np.sqrt(self.accrued(times := np.maximum(times, _INSTANT)) / times)


class OneContract(Black76):
    """An option sees one lognormal price, whose volatility rises as its last trading day nears."""

    parameters, vega_column = SchwartzSmith.parameters, SchwartzSmith.vega_column
    vol_curve, by_contract = False, True

    @classmethod
    def of(cls, market: Market, times: Array) -> Self:
        curve, life = SchwartzSmith.of(market, times), times[-1]
        # Even steps, and steps that are even in the short factor's variance.
        pace = np.maximum(2 * curve.factors.kappa, 1e-3)
        crowded = life + np.log(_STEPS + (1 - _STEPS) * np.exp(-pace * life)) / pace
        pillars = np.sort(np.vstack([life * (_STEPS - _STEPS[0] / 2), crowded]), axis=0)
        return cls(_VolsOfOneContract(pillars, curve.scales, curve.factors, curve.maturities[0]))

    def fitted_as(self, earlier: Self) -> Self:
        return replace(self, vol=replace(self.vol, values=earlier.vol.values))
