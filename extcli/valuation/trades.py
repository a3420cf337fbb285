"""Trades on one route, with their market: what every command values, bumps and ages."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from extcli.contracts.contract import Contract
from extcli.contracts.coupons import DECISIONS, PERIOD_END, coupons_later
from extcli.contracts.declaration import NOTICE
from extcli.contracts.deliveries import TIMES_OF_DELIVERIES
from extcli.conventions.periods import column_of, columns_of
from extcli.engines.problem import Problem
from extcli.market.market import Market
from extcli.market.shifts import TIME, Shift
from extcli.numerics.arrays import Array, Terms, take
from extcli.valuation.routes import Route


def dates_of(route: Route, terms: Terms) -> Array:
    """(periods ahead, n)."""
    return np.array([terms[column_of("t", period)] for period in route.ahead])


@dataclass(frozen=True)
class Trades:
    route: Route
    rows: Array
    """Their places in the batch, or among the results."""
    terms: Terms
    """The term sheet's columns as booked, and anything that a command adds for each trade."""
    market: Market

    def __len__(self) -> int:
        return self.rows.size

    @cached_property
    def dates(self) -> Array:
        return dates_of(self.route, self.terms)

    @cached_property
    def contract(self) -> Contract:
        return self.route.contract_of(self.terms)

    @cached_property
    def problem(self) -> Problem[Any]:
        contract, market = self.contract, self.market
        if market.vol is not None and len(market.vol.tenors) > len(self.dates):
            market = replace(market, vol=market.vol.rising(self.dates))
        # What is held outright earns the dividends, so it keeps the quoted spot.
        if self.route.dividends == "escrowed" and market.cash_dividend and not np.any(contract.position.asset_units):
            problem = Problem.escrowed(contract, market, self.route.dynamics)
        else:
            problem = Problem(contract, market, self.route.dynamics.of(market, contract.times))
        return problem.on_one_spot().fixed_within_periods() if self.route.scheduled else problem

    @property
    def next_date(self) -> Array:
        """Of its next decision, or of its end."""
        if self.route.declared.on_rates:
            return np.maximum(np.vstack([self.terms[DECISIONS], self.terms[PERIOD_END]]).min(axis=0), 0)
        return self.contract.times[0] if self.route.notice else self.dates[0]

    @property
    def fixing_prices(self) -> Array:
        """Today's, of what each of its payments reads."""
        payments, futures = self.contract.payments, self.market.future
        return (
            futures.at(payments.futures) if futures and payments and payments.futures is not None else self.market.spot
        )

    @cached_property
    def columns(self) -> Terms:
        """Every input under its column's name, as it is checked and recorded."""
        route, market = self.route, self.market
        found = self.terms | market.parameters | {"spot": market.spot}
        if market.rate_vol is not None:
            found["rate_vol"] = market.rate_vol.at(self.dates[-1])
        for family in route.curves:
            names = columns_of(family, route.periods)[route.used :]
            found |= zip(names, getattr(market, family).at_pillars(self.dates), strict=True)
        return {name: found[name] for name in route.columns}

    def without(self, excluded: Array) -> Self:
        """`excluded` is a mask over the whole batch."""
        (kept,) = (~excluded[self.rows]).nonzero()
        return self if kept.size == len(self) else take(self, kept)

    def by(self, method: str) -> Self:
        return replace(self, route=replace(self.route, method=method))

    def on(self, market: Market) -> Self:
        return replace(self, market=market)

    def with_terms(self, terms: Terms) -> Self:
        return replace(self, terms=self.terms | terms)

    def with_dates(self, dates: Array) -> Self:
        return self.with_terms(dict(zip((column_of("t", period) for period in self.route.ahead), dates, strict=True)))

    def later(self, years: Array | float, dates: Array) -> Self:
        """Once `years` have passed, and have left these times to their dates."""
        moved = coupons_later(self.terms, years, self.market.rate)
        for name in self.terms.keys() & TIMES_OF_DELIVERIES:
            times = self.terms[name]
            moved[name] = np.where(times == self.dates[:, None], dates[:, None], times - years * (times > 0))
        return self.with_dates(dates).with_terms(moved).on(self.market.later(years, self.dates, dates))

    def on_next_date(self) -> Self:
        return self.later(self.next_date, self.dates - self.next_date)

    def shifted(self, shift: Shift) -> Self:
        if shift.factor != TIME:
            return self.on(self.market.shifted(shift))
        later = self.later(-shift.size, np.where(self.dates > 0, shift.applied(self.dates), self.dates))
        if not self.route.notice:
            return later
        return later.with_terms({NOTICE: np.where(self.contract.times == 0, later.dates, self.terms[NOTICE])})


def restricted(groups: list[Trades], wanted: Array) -> list[Trades]:
    """`wanted` is a mask over the batch."""
    return [kept for group in groups if len(kept := group.without(~wanted))]
