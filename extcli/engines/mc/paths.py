"""One batch of paths through a schedule. Every stop is valued by Black's formula, given the simulated shocks."""

from typing import Any

import numpy as np
from scipy.special import ndtr, ndtri

from extcli.contracts.contract import Contract, Rule
from extcli.contracts.lender import equity_after_default
from extcli.engines.mc.policy import Policy, worth_at_rate
from extcli.engines.mc.short_rate import ShortRate
from extcli.engines.problem import Problem
from extcli.engines.random_rates.conditional import FirstDate, bond_growth
from extcli.engines.schedule import Dividend, Expiry, Interval, Schedule
from extcli.models.dynamics import SimulatedModel, Span, Transition
from extcli.numerics.arrays import Array
from extcli.numerics.black import black, signed_d2, total_vol

WORTHLESS = 1e-200
"""Stands for a spot of zero, which has no logarithm."""


def _shock_that_extends(contract: Contract, strike: Array, move: Transition, uniforms: Array) -> tuple[Array, Array]:
    """A writer's chance of extending, and a shock drawn given that he does. This smooths the payoff's jump."""
    side = 1.0 if contract.rule is Rule.IN_THE_MONEY else -1.0
    moneyness = np.log(move.forward / strike)
    chance = ndtr(side * signed_d2(contract.sign, moneyness, total_vol(move.variance)))
    return chance, -side * contract.sign * ndtri(np.clip(uniforms * chance, 1e-300, 1 - 1e-16))


def spots_after(move: Transition, shocks: Array) -> Array:
    deviation = total_vol(move.variance)
    return move.forward * np.exp(deviation * (shocks - deviation / 2))


def _lognormal_extension(trade: Problem[Any], spots: Array, random: np.random.Generator) -> Array:
    """Today's value of the extensions that exist under Black-Scholes only, given the spot at the first date."""
    if trade.has_payments:
        raise NotImplementedError("an extension on a second asset, or by a lender, takes no dividends or cash flows")
    contract = trade.contract
    vol = trade.model.term_vols(trade.times[:, 0])[0]
    if contract.extension.recovery is not None:
        equity = equity_after_default(spots, contract.strikes[0], contract.extension.recovery, trade.rates[0], vol)
        return trade.discounts[0] * equity
    other, sign = trade.market.second_asset, contract.extension.second_asset_sign
    assert sign is not None
    t1, t2 = trade.times
    deviation = float(vol * np.sqrt(t1[0]))
    # The first asset's shock, where its spot still tells it to working precision.
    if deviation > 1e-9:
        shocks = np.log(spots / trade.forwards[0]) / deviation + deviation / 2
    else:
        shocks = random.standard_normal(spots.size)
    known = other.correlation * other.vol * np.sqrt(t1)
    asset = other.spot * np.exp(known * (shocks - known / 2) - other.dividend * t2)
    return black(sign, asset, contract.strikes[1] * trade.discounts[1], total_vol(other.vol**2 * t2 - known**2))


class _Paths:
    """Where each path is, how much of the contract it still holds (`weights`), and what it has earned. Under a random
    rate the weights also hold each path's discount over today's."""

    def __init__(self, trade: Problem[SimulatedModel], random: np.random.Generator, count: int) -> None:
        self.trade, self.random = trade, random
        self.spots = np.full(count, trade.market.spot[0])
        self.states = np.full(count, trade.model.state)
        self.weights = np.ones(count)
        self.total = np.zeros(count)
        self.left: dict[int, Array] = {}
        """By date: the weights that stopped then."""
        self.controls: list[Array] = []
        self.reach: list[float] = []
        self.rate = None if trade.market.rate_vol is None else ShortRate(trade, count)
        self.model: SimulatedModel = trade.model if self.rate is None else self.rate.independent_model

    def _control(self, controls: list[Array], by_every_path: bool = False) -> None:
        self.controls += [self.weights * control for control in controls]
        self.reach += [np.inf if by_every_path else np.abs(self.weights).sum()] * len(controls)

    def advance(self, date: int, interval: Interval, steps: int, log_growth: float) -> Transition:
        """To the interval's end and through its payments. Returns the law of the spot then; a part of its variance
        is left undrawn only where nothing but a decision follows."""
        span = Span(interval.start, interval.end, steps, log_growth)
        if self.rate is not None:
            discounts, growth, controls = self.rate.advance(self.random, interval.start, interval.end)
            self._control([self.spots * control for control in controls], by_every_path=date == 0)
            self.weights, self.spots = self.weights * discounts, self.spots * growth
        move = self.model.simulate(self.random, span, self.spots, self.states)
        self.states = move.state
        self._control(move.controls, by_every_path=date == 0)
        if interval.decides and not interval.payments:
            return move
        self.spots = spots_after(move, self.random.standard_normal(self.spots.size))
        self._control([self.spots - move.forward], by_every_path=date == 0)
        for event in interval.payments:
            if isinstance(event, Dividend):
                self.spots = np.maximum(event.spot_after(self.spots), WORTHLESS)
            else:
                discount = self.trade.market.rate.discount(np.array([interval.end]))
                self.total += self.weights * discount * event.paid(self.spots)
        return Transition(self.spots, np.zeros_like(self.spots), self.states, [])

    def strike(self, date: int) -> tuple[Array, Array | float]:
        """On each path, with any cash that exercise brings beside it. Escrowed dividends move with a random rate."""
        trade, contract = self.trade, self.trade.contract
        if self.rate is None or date == contract.periods - 1:
            return contract.strikes[date], 0.0
        return FirstDate.of(trade).strikes(contract.strikes[0], contract.sign, self.rate.scores(trade.times[0]))

    def _extension_worth(self, date: int, policy: Policy) -> Array | tuple[Array, Array]:
        if self.rate is None:
            return policy.worth(date, self.spots, self.states)
        bonds = bond_growth(FirstDate.of(self.trade).bond_loading, self.rate.scores(self.trade.times[0]))
        return worth_at_rate(policy, self.trade, self.spots, self.states, bonds)

    def writer_extends(self, date: int, move: Transition) -> None:
        chance, shocks = _shock_that_extends(
            self.trade.contract, self.strike(date)[0], move, self.random.random(self.spots.size)
        )
        self.weights = self.weights * chance
        self.spots = spots_after(move, shocks)

    def holder_extends(self, date: int, move: Transition, stop: Array, policy: Policy, smooth: bool) -> None:
        """Every path has been paid `stop`, so those that extend give back what they would have got."""
        contract, discount = self.trade.contract, self.trade.discounts[date]
        self.spots = spots_after(move, self.random.standard_normal(self.spots.size))
        strike, cash = self.strike(date)
        forgone = contract.can_exercise(date) * discount * (np.maximum(contract.sign * (self.spots - strike), 0) + cash)
        worth, believed = self._extension_worth(date, policy)
        self._control([self.spots - move.forward, forgone - stop])
        self.left[date], self.weights = (
            self.weights * (smooth | ~(believed > forgone)),
            self.weights * (believed > forgone),
        )
        if smooth:
            self.total += self.weights * (worth - forgone)
            self.weights = 0 * self.weights
            return
        self.total -= self.weights * forgone
        self.weights = self.weights * contract.extension.outer_sign
        self.total -= self.weights * discount * contract.fees[date]


def simulate_batch(
    trade: Problem[SimulatedModel],
    schedule: Schedule,
    random: np.random.Generator,
    count: int,
    steps: list[list[int]],
    policy: Policy | None,
    smooth: bool,
) -> tuple[Array, Array]:
    """Rows of samples: the vanilla, the price, then controls with a mean of zero; and each control's `reach`.

    `smooth` reads a holder's first extension from the policy, which makes each path continuous in the trade's terms.
    """
    contract, paths, options = trade.contract, _Paths(trade, random, count), dict[int, Array]()
    ends = np.array([[interval.end] for period in schedule for interval in period])
    log_growths = iter(np.diff(trade.market.forward.log_growth(ends)[:, 0], prepend=0.0))
    for date, period in enumerate(schedule):
        for interval, interval_steps in zip(period, steps[date], strict=True):
            move = paths.advance(date, interval, interval_steps, next(log_growths))
            for expiry in (event.date for event in interval.events if isinstance(event, Expiry)):
                option = black(contract.sign, move.forward, contract.strikes[expiry], total_vol(move.variance))
                options[expiry] = trade.market.rate.discount(np.array([interval.end])) * option
        strike, cash = paths.strike(date)
        option = black(contract.sign, move.forward, strike, total_vol(move.variance)) + cash
        stop = contract.can_exercise(date) * trade.discounts[date] * option
        if date == 0:
            vanilla = paths.total + paths.weights * stop
        last = date == contract.periods - 1 and contract.rule is not Rule.LENDERS_PERIOD
        if last or contract.rule is not Rule.IN_THE_MONEY:
            paths.total += paths.weights * stop
        if last:
            break

        if policy is None:
            paths.writer_extends(date, move)
        else:
            paths.holder_extends(date, move, stop, policy, smooth)
            if smooth and contract.expiries is None:
                break
        if contract.extension.second_asset_sign is not None or contract.extension.recovery is not None:
            paths.total += paths.weights * _lognormal_extension(trade, paths.spots, random)
            break
        paths.spots = contract.extension.spot_after(date, paths.spots)
    for date, option in options.items():
        paths.total += paths.left[date] * option
    return np.stack([vanilla + options.get(0, 0.0), paths.total, *paths.controls]), np.array(paths.reach)
