"""Futures contracts, and the volatilities that are quoted on them."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from extcli.market.shifts import Shift
from extcli.numerics.arrays import Array


@dataclass(frozen=True)
class Futures:
    """The contracts that n trades read, nearest first: (contracts, n). The last one pads the shorter lists.

    A price is not interpolated, and moves neither with rates nor as time passes.
    """

    values: Array
    maturities: Array
    """Years to the last trading day."""
    tenors: Array
    """Those as the market file has them; negative where a trade gives its own price."""
    months: Array
    """Negative where the market file names none."""
    own: Array
    """(n,): the contract that is a trade's spot. That is an option's own, and the one that a swap's next date reads."""

    def at(self, contracts: Array) -> Array:
        return self.values[contracts, np.arange(self.own.size)]

    def shifted(self, shift: Shift) -> Self:
        return replace(self, values=shift.applied(self.values))

    def later(self, years: Array | float) -> Self:
        return replace(self, maturities=self.maturities - years)


@dataclass(frozen=True)
class ContractVols:
    """Of options at the money, each with its own contract: (quotes, n). The last one pads the shorter lists."""

    values: Array
    expiries: Array
    maturities: Array
    tenors: Array
    """As the market file has them; negative where it has no such point."""
    of_model: Array
    """(n,): the share of the model's own volatility that is added to `values`. It is 1 where nothing is quoted, and
    `values` are then only what a shift adds."""

    def shifted(self, shift: Shift) -> Self:
        of_model = np.where(shift.relative, shift.applied(self.of_model), self.of_model)
        return replace(self, values=shift.applied(self.values), of_model=of_model)

    def later(self, years: Array | float) -> Self:
        return replace(self, expiries=self.expiries - years, maturities=self.maturities - years)
