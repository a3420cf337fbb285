"""A contract, its market and its model, for some trades."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Generic, TypeVar

import numpy as np

from extcli.contracts.contract import Contract
from extcli.market.market import Market
from extcli.numerics.arrays import Array, take

Model = TypeVar("Model", covariant=True)


@dataclass(frozen=True)
class Problem(Generic[Model]):
    """The properties read the market at the contract's dates, as flat arrays of (periods, n)."""

    contract: Contract
    market: Market
    model: Model

    def __len__(self) -> int:
        return self.market.spot.size

    @property
    def times(self) -> Array:
        return self.contract.expiries

    @cached_property
    def rates(self) -> Array:
        return self.market.rate.at(self.times)

    @cached_property
    def yields(self) -> Array:
        return self.market.dividend.at(self.times)

    @cached_property
    def discounts(self) -> Array:
        return np.exp(-self.rates * self.times)

    @cached_property
    def forwards(self) -> Array:
        return self.market.forward.at(self.times)

    @property
    def has_payments(self) -> bool:
        """Whether cash dividends or cash flows may fall due."""
        return self.market.cash_dividend is not None or self.contract.cash_flows is not None

    def at_spot(self, spot: Array) -> "Problem[Model]":
        return replace(self, market=replace(self.market, spot=spot))

    def once_extended(self) -> "Problem[Model]":
        """What an extension leads to, for trades whose first date is today."""
        later = replace(self, contract=self.contract.later_periods())
        return later.at_spot(self.contract.spot_after_extension(0, self.market.spot))

    def single_trade(self, row: int) -> "Problem[Model]":
        """Its contract and market keep their trade axis, and its model's arrays lose it."""
        return self.with_scalar_model(np.array([row]))

    def with_scalar_model(self, rows: Array) -> "Problem[Model]":
        """Trades whose models are equal, with that model once."""
        return replace(self.subset(rows), model=take(self.model, int(rows[0])))

    def subset(self, rows: Array) -> "Problem[Model]":
        """Some of the trades of a problem that has its model once."""
        if rows.size == len(self) == 1:
            return self
        return Problem(take(self.contract, rows), take(self.market, rows), self.model)

    def for_regions(self, variance: float | None) -> "Problem[Model]":
        """One trade with its first forward at the strike, since regions do not depend on today's spot, and at
        `variance` if that is given."""
        model: Any = self.model
        centred = self.at_spot(self.market.spot * self.contract.strikes[0] / self.forwards[0])
        return centred if variance is None else replace(centred, model=model.at_variance(variance))
