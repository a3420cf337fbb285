"""The market that engines read."""

from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np

from extcli.market.curves import ForwardCurve, TermStructure, YieldCurve
from extcli.market.dividends import CashDividends
from extcli.market.local_vol import LocalVols
from extcli.market.shifts import TIME, Shift
from extcli.market.volatility import VolCurve
from extcli.numerics.arrays import Array, Terms

_CURVES = ("rate", "dividend", "vol")
_OBJECTS = (*_CURVES, "cash_dividend", "local_vol")


@dataclass(frozen=True)
class Market:
    """For n trades, which lie along the last axis of every array. Each field is named for its column."""

    spot: Array
    rate: YieldCurve
    """The discount curve."""
    dividend: YieldCurve
    vol: VolCurve | None = None
    """None under a model that makes its own term structure."""
    cash_dividend: CashDividends | None = None
    parameters: Terms = field(default_factory=dict)
    """What has no term: the model's parameters, and the second asset."""
    local_vol: LocalVols | None = None
    dates: Array | None = None
    """The trades' own, (periods, n), where this market came from their columns. They move as time passes."""
    escrowed: CashDividends | None = None
    """Dividends whose present value has been taken out of `spot`. Only early exercise and local volatility, which
    depend on the quoted spot between a contract's dates, need to know of them."""

    @property
    def forward(self) -> ForwardCurve:
        return ForwardCurve(self.spot, self.rate, self.dividend)

    @property
    def term_vols(self) -> VolCurve:
        if self.vol is None:
            raise ValueError("the market has no volatilities")
        return self.vol

    def _holds(self, factor: str) -> bool:
        """As a field of its own, and not among the parameters."""
        return factor == "spot" or (factor in _OBJECTS and getattr(self, factor) is not None)

    def shifted(self, shift: Shift) -> Self:
        """A factor that this market lacks moves nothing, since no price here depends on it."""
        factor = shift.factor
        if factor == TIME:
            return self._with_dates_shifted(shift)
        if factor == "spot":
            return replace(self, spot=shift.applied(self.spot))
        if self._holds(factor):
            return replace(self, **{factor: getattr(self, factor).shifted(shift)})
        if factor in self.parameters:
            return replace(self, parameters=self.parameters | {factor: shift.applied(self.parameters[factor])})
        return self

    def _with_dates_shifted(self, shift: Shift) -> Self:
        def moved(times: Array) -> Array:
            return np.where(times > 0, shift.applied(times), times)

        changes: dict[str, Any] = {} if self.dates is None else {"dates": moved(self.dates)}
        for name in filter(self._holds, _CURVES):
            curve = getattr(self, name)
            tenors = moved(curve.tenors)
            # A pillar that time overtakes stays at today, where it weighs nothing.
            changes[name] = replace(curve, tenors=tenors if self.is_at_dates(curve) else np.maximum(tenors, 0))
        if self.cash_dividend is not None:
            changes["cash_dividend"] = replace(self.cash_dividend, times=moved(self.cash_dividend.times))
        if self.local_vol is not None:
            changes["local_vol"] = replace(self.local_vol, delay=shift.applied(self.local_vol.delay))
        return replace(self, **changes)

    def is_at_dates(self, curve: TermStructure) -> bool:
        """Whether a curve has no pillars but the trades' dates."""
        return self.dates is None or len(curve.tenors) == len(self.dates)

    def _on_dates(self, dates: Array) -> Self:
        """Each of the trades' dates goes to its new place, and everything between them moves as the last does."""
        last = (self.rate.tenors if self.dates is None else self.dates)[-1]
        market = self._with_dates_shifted(Shift(TIME, dates[-1] - last))
        curves = {name: getattr(self, name) for name in filter(self._holds, _CURVES)}
        changes: dict[str, Any] = {
            name: replace(curve, tenors=dates) for name, curve in curves.items() if self.is_at_dates(curve)
        }
        return replace(market, dates=dates, **changes)

    def seen_from_first_date(self) -> Self:
        """With forward rates, yields and volatilities, and the spot as it is."""
        assert self.dates is not None
        start = self.dates[0]
        curves: dict[str, Any] = {name: getattr(self, name).from_time(start) for name in filter(self._holds, _CURVES)}
        return replace(self._with_dates_shifted(Shift(TIME, -start)), **curves)

    def moved_to(self, later: "Market", factors: Iterable[str]) -> Self:
        """With some factors as they are in another market of the same trades.

        A factor that one of the two lacks stays as it is, but for cash dividends, which may come and go.
        """
        market = self
        for factor in factors:
            if factor == TIME:
                market = market._on_dates(later.rate.tenors if later.dates is None else later.dates)
            elif (self._holds(factor) and later._holds(factor)) or factor == "cash_dividend":
                market = replace(market, **{factor: getattr(later, factor)})
            elif factor in self.parameters and factor in later.parameters:
                market = replace(market, parameters=market.parameters | {factor: later.parameters[factor]})
        return market
