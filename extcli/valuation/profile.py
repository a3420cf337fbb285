"""One trade at its next decision date, by spot and variance."""

import numpy as np

from extcli.contracts.lender import equity_after_default
from extcli.numerics.arrays import Array, Terms
from extcli.numerics.black import black, total_vol
from extcli.periods import column_of, count_periods
from extcli.valuation.pricing import Settings, extension_worth, problem_of
from extcli.valuation.routes import MODELS, Route


def over_spots(trade: Terms, spots: Array) -> Terms:
    return {name: np.repeat(column, spots.size) for name, column in trade.items()} | {"spot": spots}


def _seen_from_first_date(route: Route, terms: Terms) -> Terms:
    """Times from the first date, and forward rates, yields and volatilities."""
    start, later = terms["t1"], dict(terms, t1=0 * terms["t1"])
    powers = {"rate": 1, "dividend": 1} | ({"vol": 2} if MODELS[route.model].vol_curve else {})
    for period in range(1, count_periods(terms)):
        end = terms[column_of("t", period)]
        later[column_of("t", period)] = end - start
        for family, power in powers.items():
            column = column_of(family, period)
            forward = (terms[column] ** power * end - terms[family] ** power * start) / (end - start)
            later[column] = forward if power == 1 else np.sqrt(np.maximum(forward, 0))
    return later


def choices(route: Route, trade: Terms, spots: Array, settings: Settings) -> dict[str, Array]:
    """What each decision is worth for one option in the trade, at today's variance. `trade` has the remaining terms."""
    problem = problem_of(route, _seen_from_first_date(route, over_spots(trade, spots)))
    contract = problem.contract
    if contract.recovery is not None:
        firm = (
            spots,
            contract.strikes[0],
            contract.recovery,
            problem.rates[0],
            problem.model.term_vols(problem.times)[0],
        )
        extend = equity_after_default(*firm)
    elif (other := contract.second_asset) is not None:
        asset, strike = (
            other.spot * np.exp(-other.dividend * problem.times[1]),
            contract.strikes[1] * problem.discounts[1],
        )
        extend = black(other.sign, asset, strike, total_vol(other.vol**2 * problem.times[1]))
    else:
        extend = extension_worth(route, problem, settings.accuracy(route))[0].price
    exercise = {"exercise": contract.exercise_value(0, spots)} if contract.exercisable else {}
    return {"expire": np.zeros_like(spots), "extend": extend} | exercise
