"""One trade at its next decision date, by spot and variance."""

from dataclasses import replace

import numpy as np

from extcli.contracts.lender import equity_after_default
from extcli.numerics.arrays import Array, take
from extcli.numerics.black import black, total_vol
from extcli.valuation.pricing import Settings, extension_worth
from extcli.valuation.trades import Trades


def over_spots(trade: Trades, spots: Array, factor: str = "spot") -> Trades:
    copies = take(trade, np.zeros(spots.size, int))
    return copies.on(copies.market.with_factor(factor, spots))


def least_spot(trade: Trades) -> float:
    """A little above the cash dividends to come, below which there is no price."""
    dividends, spot = trade.market.cash_dividend, float(trade.market.spot[0])
    if dividends is None or trade.route.declared.perpetual:
        return -np.inf if trade.route.is_linear else 0.0
    return min(1.1 * float(dividends.total(np.array(np.inf))[0]), spot)


def choices(trade: Trades, spots: Array, settings: Settings) -> dict[str, Array]:
    """What each decision is worth for one option in the trade, at today's variance."""
    copies = take(trade, np.zeros(spots.size, int))
    market, model = copies.market.with_factor("spot", spots), copies.problem.model
    if (futures := copies.market.future) is not None:
        growth = model.futures_growth(copies.next_date, futures.own, spots / copies.market.spot)
        market = market.with_factor("future", replace(futures, values=futures.values * growth))
    then = copies.on_next_date().on(market.seen_from(copies.next_date, copies.dates))
    problem = replace(then.problem, model=then.problem.model.fitted_as(model))
    if problem.model.anchor is not None:
        # The curve that the spot reverts to stays today's, wherever the spot has gone by then.
        on_curve = then.market.with_factor("spot", np.repeat(trade.problem.forwards[0], spots.size))
        problem = replace(problem, model=then.on(on_curve).problem.model)
    contract, extension, accuracy = problem.contract, problem.contract.extension, settings.accuracy(trade.route)
    if extension.recovery is not None:
        face, vol = contract.strikes[0], problem.model.term_vols(problem.times)[0]
        equity = equity_after_default(spots, face, extension.recovery, problem.rates[0], vol)
        extend = np.where(spots < face, equity, np.nan)
    elif extension.second_asset_sign is not None:
        other, years = problem.market.second_asset, problem.times[1]
        asset, strike = other.spot * np.exp(-other.dividend * years), contract.strikes[1] * problem.discounts[1]
        extend = black(extension.second_asset_sign, asset, strike, total_vol(other.vol**2 * years))
    else:
        extend = extension_worth(trade.route, problem, accuracy)[0].price
    exercise = {"exercise": contract.exercise_value(0, problem.market.spot)} if contract.can_exercise(0) else {}
    expire = np.zeros_like(spots)
    if contract.leaves_an_option(0):
        expire = trade.route.engine.price(replace(problem, contract=contract.option_of(0)), accuracy).price
    return {"expire": expire, "extend": extend} | exercise
