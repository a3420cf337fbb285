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
from extcli.market.volatility import VolCurve, VolSurface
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


Curves = tuple[YieldCurve, YieldCurve]
"""One underlying's rates and yields."""


def _on_tree(options: Vanillas, vols: Array, times: Array, curves: Curves | None = None) -> Array:
    """American less European on one binomial tree of the escrowed spot, whose last step is Black's formula.

    Each step between the `times`, (steps + 1, n), has the same variance. Without `curves`, the carry is flat.
    """

    def accrued(times: Array) -> tuple[Array, Array]:
        """The interest, and the log growth of the forward."""
        rates, yields = (
            (one.accrued(times) for one in curves) if curves else (options.rates * times, options.yields * times)
        )
        return rates, rates - yields

    steps, (interest, growths), ex_dates = len(times) - 1, accrued(times), options.dividends.times[:, None]
    move, half_discounts = vols * np.sqrt(options.times / steps), np.exp(-np.diff(interest, axis=0)) / 2
    # Up and down are equally likely, and centred so that the tree keeps the forward.
    drifts, last_growth = np.diff(growths, axis=0) - np.log(np.cosh(move)), np.exp(growths[-1] - growths[-2])
    spots = options.spots * np.exp(drifts[:-1].sum(axis=0) + move * np.arange(1 - steps, steps, 2)[:, None])
    worth = options.dividends.amounts[:, None] * np.exp(-accrued(ex_dates)[1]) * (ex_dates <= options.times)
    # A call is exercised just before a dividend of the last step, which takes that dividend off its strike.
    last_dividends = (worth * (ex_dates > times[-2])).sum(axis=0) * np.exp(growths[-1]) * (options.signs > 0)
    european, american = (
        2 * half_discounts[-1] * black(options.signs, spots * last_growth, strikes, move)
        for strikes in (options.strikes, np.maximum(options.strikes - last_dividends, 0))
    )
    for index in range(steps - 1, -1, -1):
        escrow = (worth * (ex_dates > times[index])).sum(axis=0) * np.exp(growths[index])
        american = np.maximum(american, options.signs * (spots + (escrow - options.strikes)))
        if index:
            american, european = ((one[1:] + one[:-1]) * half_discounts[index - 1] for one in (american, european))
            spots = spots[:-1] * np.exp(move - drifts[index - 1])
    return american[0] - european[0]


def _even_times(options: Vanillas) -> Array:
    return np.linspace(0, options.times, _TREE_STEPS + 1)


def variances_on(surface: VolSurface, options: Vanillas) -> tuple[Array, Array]:
    """Times up to each option's expiry, and the variance accrued by then at its strike: both (times, n)."""
    tenors = np.minimum(np.append(0, surface.tenors)[:, None], options.times)
    curve = VolCurve(tenors, surface.at(tenors, options.strikes + 0 * tenors)).rising(options.times[None])
    return tenors, curve.values**2 * tenors


def worth_of_slopes(options: Vanillas, vols: Array, tenors: Array, variances: Array, curves: Curves) -> Array:
    """What the whole curves add to each American option, over the flat ones that have the same averages."""
    times = _even_times(options)
    for row, (own, variance) in enumerate(zip(tenors.T, variances.T, strict=True)):
        times[1:-1, row] = np.interp(np.linspace(0, variance[-1], len(times))[1:-1], variance, own)
    return _on_tree(options, vols, times, curves) - _on_tree(options, vols, _even_times(options))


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
        premiums[rows] = _on_tree(some := take(options, rows), vols[rows], _even_times(some))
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
