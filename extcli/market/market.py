"""The market of some trades. It is built once, and bumps, scenarios and `explain` move it."""

from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple, Self, cast

import numpy as np

from extcli.conventions.periods import CURVES, SAME_DAY
from extcli.market.curves import ForwardCurve, TermStructure, YieldCurve
from extcli.market.dividends import CashDividends
from extcli.market.futures import ContractVols, Futures
from extcli.market.local_vol import LocalVols
from extcli.market.rate_vols import RateVols
from extcli.market.shifts import Shift
from extcli.market.volatility import Smiles, VolCurve
from extcli.numerics.arrays import Array, Terms

SECOND_ASSET = ("asset2_spot", "asset2_vol", "asset2_dividend", "asset_corr")
LISTS = ("future", "contract_vol", "rate_vol")
"""The factors that have one value for each of the market's tenors, with nothing interpolated."""
_FIELDS = ("spot", *CURVES, "cash_dividend", "local_vol", *LISTS)
_GOES_WITH = {"vol": "smiles", "dividend": "on_forwards"}


class SecondAsset(NamedTuple):
    spot: Array
    vol: Array
    dividend: Array
    correlation: Array


@dataclass(frozen=True)
class Market:
    """For n trades, which lie along the last axis of every array. Each factor is named for its column.

    A trade's curves have a pillar on each of its dates. They have the market's own pillars as well, unless the price
    is exactly the same without them: `Route.reads_between_dates` says when.
    """

    spot: Array
    """1 for a note or a rate swap, which is priced for one unit of its currency."""
    rate: YieldCurve
    """The discount curve."""
    dividend: YieldCurve
    vol: VolCurve | None = None
    """None under a model that makes its own term structure."""
    cash_dividend: CashDividends | None = None
    parameters: Terms = field(default_factory=dict)
    """What has no term: the model's parameters, and the second asset."""
    local_vol: LocalVols | None = None
    smiles: Smiles | None = None
    asset2_smiles: Smiles | None = None
    """Where `vol` and `asset2_vol` were read from them, at the trades' strikes."""
    on_forwards: Array | None = None
    """Whether each trade's `dividend` is what a quoted forward curve implies."""
    on_futures: bool = False
    """The spot is a futures price. It has no drift, so `dividend` is `rate`, and moves with it."""
    future: Futures | None = None
    """Where the market lists the contracts. The spot is then one of them."""
    contract_vol: ContractVols | None = None
    """In the place of `vol`, under a model that gives each contract its own."""
    rate_vol: RateVols | None = None
    """Where the rate is random."""
    escrowed: CashDividends | None = None
    """Dividends whose worth has been taken out of `spot`. Each is discounted at the forward's growth, the rate less the
    yield, so that the forward is the same as if the spot dropped by it."""

    @property
    def forward(self) -> ForwardCurve:
        return ForwardCurve(self.spot, self.rate, self.dividend)

    @property
    def term_vols(self) -> VolCurve:
        assert self.vol is not None
        return self.vol

    @property
    def second_asset(self) -> SecondAsset:
        return SecondAsset(*(self.parameters[name] for name in SECOND_ASSET))

    @cached_property
    def price_scale(self) -> Array:
        """What errors and bumps are measured against: the spot, unless a futures price has fallen to 0 or below."""
        return self.spot if self.spot.min() > 0 else np.where(self.spot > 0, self.spot, np.maximum(-self.spot, 1))

    @cached_property
    def escrowed_worths(self) -> Array:
        """Today, (dividends, n)."""
        assert self.escrowed is not None
        return self.escrowed.amounts / self.forward.growth(np.maximum(self.escrowed.times, 0))

    def escrow(self, time: Array | float) -> Array | float:
        """What the quoted spot has above the model's at a time: the worth then of the escrowed dividends to come. One
        that goes ex on that day has gone, though rounding may have put it later."""
        if self.escrowed is None:
            return 0.0
        due = (
            worth * (ex_date > time + SAME_DAY)
            for worth, ex_date in zip(self.escrowed_worths, self.escrowed.times, strict=True)
        )
        return cast(Array, sum(due)) * self.forward.growth(time)

    def _is_field(self, factor: str) -> bool:
        return factor in _FIELDS and getattr(self, factor) is not None

    def holds(self, factor: str) -> bool:
        return self._is_field(factor) or factor in self.parameters

    def with_factor(self, factor: str, value: Any) -> Self:
        if factor in self.parameters:
            return replace(self, parameters=self.parameters | {factor: value})
        if factor == "spot" and self.future is not None:
            return replace(self, spot=value, future=self.future.shifted(Shift(factor, value - self.spot)))
        market = replace(self, **{factor: value} | ({"spot": value.at(value.own)} if factor == "future" else {}))
        return replace(market, dividend=market.rate) if self.on_futures else market

    def curve(self, name: str, dates: Array) -> TermStructure:
        """The second asset has one volatility and one yield, which hold up to the last of the trades' `dates`."""
        if name not in self.parameters:
            return cast(TermStructure, getattr(self, name))
        return (VolCurve if name.endswith("vol") else YieldCurve)(dates[-1:], self.parameters[name][None])

    def with_pillars_moved(self, name: str, moves: Array) -> Self:
        if name in self.parameters:
            return self.with_factor(name, self.parameters[name] + moves[0])
        curve = getattr(self, name)
        return self.with_factor(name, replace(curve, values=curve.values + moves))

    def shifted(self, shift: Shift) -> Self:
        """A factor that this market lacks moves nothing, since no price here depends on it."""
        factor = "future" if shift.factor == "spot" and self.future is not None else shift.factor
        if factor == "spot" or factor in self.parameters:
            return self.with_factor(factor, shift.applied(self.parameters.get(factor, self.spot)))
        market = self.with_factor(factor, getattr(self, factor).shifted(shift)) if self._is_field(factor) else self
        return market.with_smiles_shifted(shift)

    def with_smiles_shifted(self, shift: Shift, tenors: Array | None = None) -> Self:
        """They move as `vol` does, at every tenor or at one for each trade."""
        moves = shift.factor == "vol" and self.smiles
        return replace(self, smiles=moves.shifted(shift, tenors)) if moves else self

    def moved_to(self, later: "Market", factors: Iterable[str]) -> Self:
        """With some factors as they are in another market of the same trades.

        A factor that one of the two lacks stays as it is, but for cash dividends, which may come and go.
        """
        market = self
        for factor in factors:
            if (self._is_field(factor) and later._is_field(factor)) or factor == "cash_dividend":
                market = market.with_factor(factor, getattr(later, factor))
                if companion := _GOES_WITH.get(factor):
                    market = replace(market, **{companion: getattr(later, companion)})
            elif factor in self.parameters and factor in later.parameters:
                market = market.with_factor(factor, later.parameters[factor])
        return market

    def later(self, years: Array | float, dates: Array, new_dates: Array) -> Self:
        """Once `years` have passed, with the spot and the values at each pillar as they are. What lies on one of the
        trades' `dates` goes where that does. Dividends that have gone ex are dropped."""

        def moved(times: Array) -> Array:
            if np.array_equal(times, dates):
                return new_dates
            # What time overtakes stays at today, where a pillar weighs nothing.
            later = np.where(times > 0, np.maximum(times - years, 0), times)
            for date, new_date in zip(dates, new_dates, strict=True):
                later = np.where(times == date, new_date, later)
            return later

        changes: dict[str, Any] = {
            name: replace(curve, tenors=np.maximum.accumulate(moved(curve.tenors)))
            for name in CURVES
            if (curve := getattr(self, name)) is not None
        }
        if (dividends := self.cash_dividend) is not None:
            times = moved(dividends.times)
            gone = (np.minimum(times, dividends.times - years) <= SAME_DAY) & (years > 0)
            changes["cash_dividend"] = CashDividends(times * ~gone, dividends.amounts * ~gone)
        if self.local_vol is not None:
            changes["local_vol"] = replace(self.local_vol, delay=self.local_vol.delay - years)
        changes |= {name: getattr(self, name).later(years) for name in filter(self._is_field, LISTS)}
        return replace(self, **changes)

    def dividends_gone(self, later: "Market") -> Array:
        """The sum of the cash dividends that this market has and a `later` one has not."""
        if self.cash_dividend is None or later.cash_dividend is None:
            return np.zeros(self.spot.size)
        return np.asarray((self.cash_dividend.amounts - later.cash_dividend.amounts).sum(axis=0))

    def seen_from(self, start: Array, dates: Array) -> Self:
        """With forward rates, yields and volatilities, and the spot as it is."""
        curves: dict[str, Any] = {name: getattr(self, name).from_time(start) for name in filter(self._is_field, CURVES)}
        return replace(self.later(start, dates, dates - start), **curves)
