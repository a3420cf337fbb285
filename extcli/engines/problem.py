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

    @property
    def next_payment(self) -> Array:
        """The time of the first dividend or cash flow ahead; infinity without one."""
        market, first = self.market, np.full(len(self), np.inf)
        for payments in (market.cash_dividend, market.escrowed, self.contract.cash_flows):
            if payments is not None:
                first = np.minimum(first, payments.times.min(axis=0, where=payments.times > 0, initial=np.inf))
        return first

    def escrow(self, time: Array | float, cum_dividend: bool = False) -> Array | float:
        """What the quoted spot has above the model's at a time: the worth then of the escrowed dividends to come.
        One that goes ex at that very time counts only `cum_dividend`."""
        dividends, rate = self.market.escrowed, self.market.rate
        if dividends is None:
            return 0.0
        after = np.nextafter(time, -1) if cum_dividend else time
        return dividends.present_value(rate, after) / rate.discount(time + 0 * self.market.spot)

    def early_exercise_value(self, period: int, time: float, spots: Array, cum_dividend: bool = False) -> Array:
        """At any time in a period. Its strike is already net of the escrow at its end."""
        value = self.contract.exercise_value(period, spots)
        if self.market.escrowed is None:
            return value
        return value + self.contract.sign * (self.escrow(time, cum_dividend) - self.escrow(self.times[period]))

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
