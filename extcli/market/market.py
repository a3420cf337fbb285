"""The market that engines read."""

from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np

from extcli.market.curves import ForwardCurve, YieldCurve
from extcli.market.dividends import CashDividends
from extcli.market.local_vol import LocalVols
from extcli.market.shifts import TIME, Shift
from extcli.market.volatility import VolCurve, VolSurface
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
    vol: VolCurve | VolSurface | None = None
    """None under a model that makes its own term structure."""
    cash_dividend: CashDividends | None = None
    parameters: Terms = field(default_factory=dict)
    """What has no term: the model's parameters, and the second asset."""
    local_vol: LocalVols | None = None
    escrowed: CashDividends | None = None
    """Dividends whose present value has been taken out of `spot`. Only early exercise and local volatility, which
    depend on the quoted spot between a contract's dates, need to know of them."""

    @property
    def forward(self) -> ForwardCurve:
        return ForwardCurve(self.spot, self.rate, self.dividend)

    def vols_along(self, times: Array, strikes: Array) -> VolCurve:
        if self.vol is None:
            raise ValueError("the market has no volatilities")
        return self.vol.along(times, strikes)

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

        changes: dict[str, Any] = {}
        for name in filter(self._holds, _CURVES):
            changes[name] = replace(getattr(self, name), tenors=moved(getattr(self, name).tenors))
        if self.cash_dividend is not None:
            changes["cash_dividend"] = replace(self.cash_dividend, times=moved(self.cash_dividend.times))
        if self.local_vol is not None:
            changes["local_vol"] = replace(self.local_vol, delay=shift.applied(self.local_vol.delay))
        return replace(self, **changes)

    def moved_to(self, later: "Market", factors: Iterable[str]) -> Self:
        """With some factors as they are in another market of the same trades, where both markets have them.

        `TIME` puts each curve's values on the other's pillars, so the two must have a pillar for each date of the
        trades, as those built from a trade's columns do.
        """
        changes: dict[str, Any] = {}
        parameters = dict(self.parameters)
        for factor in factors:
            if factor == TIME:
                for name in filter(self._holds, _CURVES):
                    changes[name] = replace(getattr(self, name), tenors=later.rate.tenors)
            elif self._holds(factor) and later._holds(factor):
                changes[factor] = getattr(later, factor)
            elif factor in parameters and factor in later.parameters:
                parameters[factor] = later.parameters[factor]
        return replace(self, **changes, parameters=parameters)
