"""A contract, its market and its model, for some trades."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Generic, TypeVar

import numpy as np

from extcli.contracts.contract import Contract, Rule
from extcli.market.market import Market
from extcli.numerics.arrays import Array, take

Law = TypeVar("Law", covariant=True)


@dataclass(frozen=True)
class Problem(Generic[Law]):
    """The properties read the market at the contract's dates, as flat arrays of (periods, n)."""

    contract: Contract
    market: Market
    model: Law

    @classmethod
    def escrowed(cls, contract: Contract, market: Market, model: Any) -> "Problem[Any]":
        """The model drives the spot less the worth of the cash dividends. The quoted spot at a time is the model's
        plus the worth of those still to come, which is known: it comes off each strike, and adds to each payment."""
        market, strikes = replace(market, cash_dividend=None, escrowed=market.cash_dividend), contract.strikes.copy()
        for date in range(contract.periods - 1):
            if contract.can_exercise(date) or contract.rule is not Rule.BEST:
                strikes[date] -= market.escrow(contract.times[date])
        if (payments := contract.payments) is not None:
            payments = replace(payments, cash=payments.amounts(np.asarray(market.escrow(payments.fixing_times))))
        market = replace(market, spot=market.spot - market.escrow(0.0))
        return cls(replace(contract, strikes=strikes, payments=payments), market, model.of(market, contract.times))

    def __len__(self) -> int:
        return self.market.spot.size

    @property
    def times(self) -> Array:
        return self.contract.times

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
        return self.market.cash_dividend is not None or self.contract.payments is not None

    @property
    def next_payment(self) -> Array:
        """The time of the first dividend or cash flow ahead; infinity without one."""
        market, first = self.market, np.full(len(self), np.inf)
        lists = [dividends.times for dividends in (market.cash_dividend, market.escrowed) if dividends is not None]
        for times in (*lists, *(self.contract.payments.fixing_times if self.contract.payments else ())):
            first = np.minimum(first, times.min(axis=0, where=times > 0, initial=np.inf))
        return first

    def early_exercise_value(self, period: int, time: float, spots: Array) -> Array:
        """At any time in a period. Its strike is already net of the escrow at its end."""
        escrow = self.market.escrow(time) - self.market.escrow(self.times[period])
        return self.contract.exercise_value(period, spots + escrow)

    def at_spot(self, spot: Array) -> "Problem[Law]":
        return replace(self, market=replace(self.market, spot=spot))

    def once_extended(self) -> "Problem[Law]":
        """What an extension leads to, for trades whose first date is today."""
        later = replace(self, contract=self.contract.later_periods())
        return later.at_spot(self.contract.extension.spot_after(0, self.market.spot))

    def single_trade(self, row: int) -> "Problem[Law]":
        """Its contract and market keep their trade axis, and its model's arrays lose it."""
        return self.with_scalar_model(np.array([row]))

    def with_scalar_model(self, rows: Array) -> "Problem[Law]":
        """Trades whose models are equal, with that model once."""
        return replace(self.subset(rows), model=take(self.model, int(rows[0])))

    def subset(self, rows: Array) -> "Problem[Law]":
        """Some of the trades of a problem that has its model once."""
        if rows.size == len(self) == 1:
            return self
        return Problem(take(self.contract, rows), take(self.market, rows), self.model)

    def for_regions(self, variance: float | None) -> "Problem[Law]":
        """One trade with its first forward at the strike, since regions do not depend on today's spot, and at
        `variance` if that is given."""
        model: Any = self.model
        centred = self.at_spot(self.market.spot * self.contract.strikes[0] / self.forwards[0])
        return centred if variance is None else replace(centred, model=model.at_variance(variance))
