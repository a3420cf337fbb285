"""What early exercise adds to a vanilla under Black-Scholes, and the volatility of an American price."""

from dataclasses import dataclass

import numpy as np

from extcli.calibration.chain import Dividends
from extcli.contracts.contract import Contract
from extcli.engines.boundary import pricing as boundary
from extcli.engines.outcomes import Accuracy
from extcli.engines.problem import Problem
from extcli.market.curves import YieldCurve
from extcli.market.market import Market
from extcli.market.volatility import VolCurve
from extcli.models.lognormal import BlackScholes
from extcli.numerics.arrays import Array, take
from extcli.numerics.black import black
from extcli.numerics.implied_vol import implied_deviation

_TREE_STEPS = 200
_MOST_STEPS = 12
_SETTLED = 1e-6
_REACH = 5.0
"""In standard deviations."""


@dataclass(frozen=True)
class Vanillas:
    """`spots` are net of the cash dividends up to each expiry, and grow to `forwards`."""

    signs: Array
    strikes: Array
    times: Array
    spots: Array
    rates: Array
    forwards: Array
    dividends: Dividends

    @property
    def yields(self) -> Array:
        return self.rates - np.log(self.forwards / self.spots) / self.times

    @property
    def discounts(self) -> Array:
        return np.exp(-self.rates * self.times)

    def european(self, vols: Array) -> Array:
        return self.discounts * black(self.signs, self.forwards, self.strikes, vols * np.sqrt(self.times))

    def european_vols(self, prices: Array) -> Array:
        return implied_deviation(self.signs, self.forwards, self.strikes, prices / self.discounts) / np.sqrt(self.times)


def _on_tree(options: Vanillas, vols: Array, steps: int) -> Array:
    """American less European on one binomial tree of the escrowed spot, whose last step is Black's formula."""
    step = options.times / steps
    move, discount = vols * np.sqrt(step), options.rates * step
    growth = np.log(options.forwards / options.spots) / steps
    # Up and down are equally likely, and centred so that the tree keeps the forward.
    drift, half_discount = growth - np.log(np.cosh(move)), np.exp(-discount) / 2
    spots = options.spots * np.exp((steps - 1) * drift + move * np.arange(1 - steps, steps, 2)[:, None])
    european = 2 * half_discount * black(options.signs, spots * np.exp(growth), options.strikes, move)
    american, back = european, np.exp(move - drift)
    ex_dates = options.dividends.times[:, None]
    worth = options.dividends.amounts[:, None] * np.exp(-growth / step * ex_dates) * (ex_dates <= options.times)
    for index in range(steps - 1, -1, -1):
        escrow = (worth * (ex_dates > index * step)).sum(axis=0) * np.exp(growth * index)
        american = np.maximum(american, options.signs * (spots + (escrow - options.strikes)))
        if index:
            american, european = ((values[1:] + values[:-1]) * half_discount for values in (american, european))
            spots = spots[:-1] * back
    return american[0] - european[0]


def _as_problem(options: Vanillas, vols: Array) -> Problem[BlackScholes]:
    times, strikes = options.times[None], options.strikes[None]
    curves = YieldCurve(times, options.rates[None]), YieldCurve(times, options.yields[None])
    market = Market(options.spots, *curves, VolCurve(times, vols[None]))
    contract = Contract.european(options.signs, times[0], strikes[0])
    return Problem(contract, market, BlackScholes.of(market, times))


def _is_out_of_reach(options: Vanillas, vols: Array) -> Array:
    """A call is never exercised below K r / q, nor a put above it. A yield of next to nothing puts that far away."""
    rates, yields = options.rates, options.yields
    distances = options.signs * np.log(options.strikes * rates / (yields * options.spots))
    reach = _REACH * vols * np.sqrt(options.times) + (np.abs(rates - yields) + vols**2) * options.times
    return (rates > 0) & (yields > 0) & (distances > reach)


def exercise_premium(options: Vanillas, vols: Array) -> Array:
    """From the exercise boundary; on a tree where there are cash dividends, or two boundaries."""
    premiums = np.full(vols.size, np.nan)
    known = vols > 0
    smooth = known & (options.times < options.dividends.times.min(initial=np.inf))
    premiums[smooth & _is_out_of_reach(options, vols)] = 0
    if (rows := np.flatnonzero(smooth & np.isnan(premiums))).size:
        some = take(options, rows)
        american = boundary.price(_as_problem(some, vols[rows]), Accuracy(1e-5, 0, 0)).price
        premiums[rows] = american - some.european(vols[rows])
    if (rows := np.flatnonzero(known & np.isnan(premiums))).size:
        premiums[rows] = _on_tree(take(options, rows), vols[rows], _TREE_STEPS)
    return np.maximum(premiums, 0)


def american_vols(options: Vanillas, prices: Array) -> Array:
    """NaN where there is none. The secant method, on how far the European part's volatility is from the guess."""
    vols, found = options.european_vols(prices), np.full(prices.size, np.nan)
    rows = np.flatnonzero(vols > 0)
    guess = vols[rows]
    earlier = earlier_miss = np.full(rows.size, np.nan)
    for _ in range(_MOST_STEPS):
        some = take(options, rows)
        # Too large a guess may leave no time value for the European part.
        miss = np.nan_to_num(some.european_vols(prices[rows] - exercise_premium(some, guess))) - guess
        slope = (miss - earlier_miss) / (guess - earlier)
        following = np.maximum(guess - miss / np.where(slope < 0, slope, -1), guess / 2)
        done = np.abs(following - guess) < _SETTLED * guess
        found[rows[done]] = following[done]
        rows, earlier, earlier_miss, guess = rows[~done], guess[~done], miss[~done], following[~done]
        if not rows.size:
            break
    return found
