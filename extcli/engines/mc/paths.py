"""One batch of paths through a contract. Every stop is valued by Black's formula, given the simulated shocks."""

from typing import Any

import numpy as np
from scipy.special import ndtr, ndtri

from extcli.contracts.contract import Contract, Rule
from extcli.contracts.lender import equity_after_default
from extcli.engines.mc.policy import Policy
from extcli.engines.problem import Problem
from extcli.market.market import per_period
from extcli.models.dynamics import Simulable, Transition
from extcli.numerics.arrays import Array
from extcli.numerics.black import black, deviation_of, moneyness_score


def _shock_that_extends(contract: Contract, date: int, move: Transition, uniforms: Array) -> tuple[Array, Array]:
    """A writer's chance of extending, and a shock drawn given that he does. This smooths the payoff's jump."""
    side = 1.0 if contract.rule is Rule.IN_THE_MONEY else -1.0
    moneyness = np.log(move.forward / contract.strikes[date])
    chance = ndtr(side * moneyness_score(contract.sign, moneyness, deviation_of(move.variance)))
    return chance, -side * contract.sign * ndtri(np.clip(uniforms * chance, 1e-300, 1 - 1e-16))


def _lognormal_extension(trade: Problem[Any], spots: Array, random: np.random.Generator) -> Array:
    """Today's value of the extensions that exist under Black-Scholes only, given the spot at the first date."""
    contract, market, vol = trade.contract, trade.market, trade.model.vols[0]
    if contract.recovery is not None:
        equity = equity_after_default(spots, contract.strikes[0], contract.recovery, market.rates[0], vol)
        return market.discounts[0] * equity
    other, (t1, t2) = contract.second_asset, market.times
    assert other is not None
    deviation = float(vol * np.sqrt(t1[0]))
    # The first asset's shock, where its spot still tells it to working precision.
    if deviation > 1e-9:
        shocks = np.log(spots / market.forwards[0]) / deviation + deviation / 2
    else:
        shocks = random.standard_normal(spots.size)
    known = other.correlation * other.vol * np.sqrt(t1)
    asset = other.spot * np.exp(known * (shocks - known / 2) - other.dividend * t2)
    return black(
        other.sign, asset, contract.strikes[1] * market.discounts[1], deviation_of(other.vol**2 * t2 - known**2)
    )


def simulate_batch(
    trade: Problem[Simulable],
    random: np.random.Generator,
    count: int,
    steps: list[int],
    policy: Policy | None,
    smooth: bool,
) -> tuple[Array, Array]:
    """Rows of samples: the vanilla, the price, then controls with a mean of zero; and each control's `reach`.

    `smooth` reads a holder's first extension from the policy, which makes each path continuous in the trade's terms.
    """
    contract, market, model = trade.contract, trade.market, trade.model
    spots, states = np.full(count, market.spot[0]), np.full(count, model.state)
    weights, total, controls, reach = np.ones(count), np.zeros(count), [], []
    for date, log_growth in enumerate(per_period(market.log_growths)[:, 0]):
        move = model.simulate(random, date, steps[date], spots, states, log_growth)
        discount, deviation = market.discounts[date], deviation_of(move.variance)
        controls += [weights * control for control in move.controls]
        reach += [np.abs(weights).sum() if date else np.inf] * len(move.controls)
        pays = contract.exercisable or date > 0
        stop = pays * discount * black(contract.sign, move.forward, contract.strikes[date], deviation)
        if date == 0:
            vanilla = stop
        last = date == contract.periods - 1 and contract.rule is not Rule.LENDERS_PERIOD
        if last or contract.rule is not Rule.IN_THE_MONEY:
            total += weights * stop
        if last:
            break

        if policy is None:
            chance, shocks = _shock_that_extends(contract, date, move, random.random(count))
            weights = weights * chance
        else:
            shocks = random.standard_normal(count)
        spots, states = move.forward * np.exp(deviation * (shocks - deviation / 2)), move.state
        if contract.second_asset is not None or contract.recovery is not None:
            total += weights * _lognormal_extension(trade, spots, random)
            break
        if policy is not None:
            forgone = pays * discount * np.maximum(contract.exercise_value(date, spots), 0)
            worth, believed = policy.worth(date, spots, states)
            controls += [weights * (spots - move.forward), weights * (forgone - stop)]
            reach += [np.abs(weights).sum()] * 2
            weights = weights * (believed > forgone)
            if smooth:
                total += weights * (worth - forgone)
                break
            total -= weights * forgone
            weights = weights * contract.outer_sign
            total -= weights * discount * contract.fees[date]
        spots = contract.spot_after_extension(date, spots)
    return np.stack([vanilla, total, *controls]), np.array(reach)
