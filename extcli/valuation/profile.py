"""One trade at its next decision date, by spot and variance."""

import numpy as np

from extcli.contracts.lender import equity_after_default
from extcli.numerics.arrays import Array, Terms, take
from extcli.numerics.black import black, total_vol
from extcli.valuation.market_columns import market_of, on_market
from extcli.valuation.pricing import Settings, extension_worth, problem_of
from extcli.valuation.routes import MODELS, Route


def over_spots(trade: Terms, spots: Array, column: str = "spot") -> Terms:
    return take(trade, np.zeros(spots.size, int)) | {column: spots}


def least_spot(route: Route, trade: Terms) -> float:
    """A little above the cash dividends to come, below which there is no price."""
    dividends = market_of(MODELS[route.model], trade).cash_dividend
    return 0.0 if dividends is None else min(1.1 * float(dividends.total(np.array(np.inf))[0]), trade["spot"][0])


def _seen_from_first_date(route: Route, terms: Terms) -> Terms:
    return on_market(terms, market_of(MODELS[route.model], terms).seen_from_first_date())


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
        extend = np.where(spots < contract.strikes[0], equity_after_default(*firm), np.nan)
    elif (other := contract.second_asset) is not None:
        asset, strike = (
            other.spot * np.exp(-other.dividend * problem.times[1]),
            contract.strikes[1] * problem.discounts[1],
        )
        extend = black(other.sign, asset, strike, total_vol(other.vol**2 * problem.times[1]))
    else:
        extend = extension_worth(route, problem, settings.accuracy(route))[0].price
    exercise = {"exercise": contract.exercise_value(0, problem.market.spot)} if contract.can_exercise(0) else {}
    return {"expire": np.zeros_like(spots), "extend": extend} | exercise
