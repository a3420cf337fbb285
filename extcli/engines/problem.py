"""A contract, its market and its model, for some trades."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Generic, TypeVar

import numpy as np

from extcli.contracts.contract import Contract, Payoff, Rule
from extcli.conventions.periods import SAME_DAY
from extcli.market.market import Market
from extcli.numerics.arrays import Array, row_sum, take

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
            if contract.payoffs[date] is Payoff.OPTION or contract.rule is not Rule.BEST:
                strikes[date] -= market.escrow(contract.option_of(date).times[0])
        if (payments := contract.payments) is not None:
            payments = replace(payments, cash=payments.amounts(np.asarray(market.escrow(payments.fixing_times))))
        market = replace(market, spot=market.spot - market.escrow(0.0))
        return cls(replace(contract, strikes=strikes, payments=payments), market, model.of(market, contract.times))

    def on_one_spot(self) -> "Problem[Law]":
        """Each futures contract as a multiple of the one that the first date reads, which becomes the spot."""
        contract, futures = self.contract, self.market.future
        if futures is None or (payments := contract.payments) is None:
            return self
        assert contract.futures is not None and payments.futures is not None
        prices = futures.at(contract.futures)
        spot = np.where(prices[0] > 0, prices[0], 1.0)
        payments = replace(payments, units=payments.units * futures.at(payments.futures) / spot)
        strikes = contract.strikes * spot / np.where(prices > 0, prices, spot)
        return replace(self, contract=replace(contract, strikes=strikes, payments=payments)).at_spot(spot)

    def fixed_within_periods(self) -> "Problem[Law]":
        """Engines take the payments that are fixed after today and up to their period's decision.

        One that is fixed later cannot be stopped by that decision, so its forward then takes its place; that needs a
        model without drift. One that is fixed by today becomes cash that is held outright.
        """
        contract, market = self.contract, self.market
        if (payments := contract.payments) is None:
            return self
        fixed, cash, units, times = payments.fixing_times, payments.cash, payments.units.copy(), contract.times.copy()
        times[-1] = np.maximum(times[-1], fixed[-1].max(axis=0, initial=0))
        earlier = np.minimum(fixed, times[:, None])
        if not market.on_futures and np.any(earlier < fixed):
            growth = market.forward.growth(fixed)
            if (dividends := market.cash_dividend) is not None:
                for ex_date, amount in zip(dividends.times, dividends.amounts, strict=True):
                    between = (ex_date > earlier + SAME_DAY) & (ex_date <= fixed + SAME_DAY)
                    cash = cash - between * units * amount * growth / market.forward.growth(ex_date)
            units *= growth / market.forward.growth(earlier)
        is_known, cash = earlier[0] == 0, cash.copy()
        (rows,) = (is_known & (payments.payment_times[0] > 0)).any(axis=1).nonzero()
        amounts = is_known[rows] * (cash[0, rows] + units[0, rows] * market.spot)
        worth = row_sum(amounts * market.rate.discount(payments.payment_times[0, rows]))
        cash[0][is_known] = units[0][is_known] = 0
        position = replace(
            contract.position, principal=contract.position.scale * worth / market.rate.discount(times[0])
        )
        payments = replace(payments, fixing_times=earlier, cash=cash, units=units)
        return replace(self, contract=replace(contract, times=times, payments=payments, position=position))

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
