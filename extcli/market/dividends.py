"""Dividends of a fixed amount. A dividend yield is a `YieldCurve`."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from extcli.market.curves import YieldCurve
from extcli.market.shifts import Shift
from extcli.numerics.arrays import Array


@dataclass(frozen=True)
class CashDividends:
    """On each ex-date the spot drops by the amount, to no less than zero. Both arrays are (dividends, n).

    A dividend whose time is not after today has gone ex. Amounts of zero pad the shorter schedules.
    """

    times: Array
    amounts: Array

    def total(self, until: Array) -> Array:
        """The sum of those that go ex after today and up to each trade's time."""
        return (self.amounts * ((self.times > 0) & (self.times <= until))).sum(axis=0)

    def present_value(self, rate: YieldCurve, after: Array | float, until: Array | float = np.inf) -> Array:
        """Today's worth of those that go ex after one time and up to another."""
        due = (self.times > np.maximum(after, 0)) & (self.times <= until)
        return (self.amounts * due * rate.discount(np.maximum(self.times, 0))).sum(axis=0)

    def shifted(self, shift: Shift) -> Self:
        return replace(self, amounts=shift.applied(self.amounts) * (self.amounts != 0))
