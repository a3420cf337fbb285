"""Dividends of a fixed amount. A dividend yield is a `YieldCurve`."""

from dataclasses import dataclass, replace
from typing import Self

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

    def shifted(self, shift: Shift) -> Self:
        return replace(self, amounts=shift.applied(self.amounts) * (self.amounts != 0))
