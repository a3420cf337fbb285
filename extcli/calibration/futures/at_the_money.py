"""From each expiry's smile to its volatility at the money."""

import numpy as np

from extcli.calibration.chain import Futures, VolQuotes
from extcli.calibration.futures.prices import FuturesCarry
from extcli.calibration.futures.term_structure import MoneyVols, TermFit
from extcli.market.volatility import Smile
from extcli.models.two_factors import TwoFactors
from extcli.numerics.arrays import Array, equal_rows

_NEAR, _AROUND = 0.25, 1.0
"""In standard deviations: a lone quote stands for the money within the first, and two on either side within the
second."""
_MANY, _DENSE = 4, 0.4
"""So many quotes on either side, within so many standard deviations, are smoothed."""
_FULL_WEIGHT = 0.5
"""In years. A shorter option weighs less, as its squared vega does: the week's news moves its volatility."""
_PATH_POINTS = 41


def _through_the_many(scores: Array, vols: Array) -> float:
    """A parabola at 0, without the two quotes furthest off it: a dense chain has last trades from other hours."""
    kept = np.argsort(np.abs(np.polyval(np.polyfit(scores, vols, 2), scores) - vols))[:-2]
    return float(np.polyfit(scores[kept], vols[kept], 2)[-1])


def at_the_money(quotes: VolQuotes, carry: FuturesCarry) -> tuple[MoneyVols, Array]:
    """Of the expiries that are quoted near it; and for each quote, whether it was read."""
    found, is_read = [], np.zeros(len(quotes), bool)
    for rows in equal_rows(quotes.times):
        rows = rows[np.argsort(quotes.strikes[rows])]
        time, forward, vols = quotes.times[rows[0]], quotes.forwards[rows[:1]], quotes.vols[rows]
        scores = np.log(quotes.strikes[rows] / forward) / (vols * np.sqrt(time))
        below, above = (np.sort(side[side >= 0]) for side in (-scores, scores))
        if min(np.sum(below <= _DENSE), np.sum(above <= _DENSE)) >= _MANY:
            near = np.abs(scores) <= _DENSE
            vol = _through_the_many(scores[near], vols[near])
        elif np.abs(scores).min() <= _NEAR or (np.any(below <= _AROUND) and np.any(above <= _AROUND)):
            # The smile's cubic reads two quotes on either side.
            near = np.abs(np.arange(rows.size) + 0.5 - np.sum(scores < 0)) < 2
            vol = Smile(quotes.strikes[rows], vols).at(forward)[0]
        else:
            continue
        is_read[rows[near]] = True
        found.append((time, vol, quotes.weights[rows[near]].mean()))
    times, vols, weights = np.reshape(found, (-1, 3)).T
    weights = weights * np.minimum(times / _FULL_WEIGHT, 1)
    return MoneyVols(times, np.maximum(carry.futures.ends[carry.contract_at(times)], times), vols, weights), is_read


def last_of_each_contract(quotes: MoneyVols) -> Array:
    """A contract has one scale, so of the weekly options on it the market holds only the last."""
    return np.flatnonzero(np.diff(quotes.ends, append=np.inf) > 0)


def priced_vols(fit: TermFit, times: Array) -> Array:
    """What the written market gives the options of these expiries, at any strike. NaN for one that was not fitted."""
    quotes, kept = fit.quotes, last_of_each_contract(fit.quotes)
    vols = fit.vols_at(quotes.times, quotes.ends) * np.interp(quotes.ends, quotes.ends[kept], fit.scales[kept])
    return np.where(np.isin(times, quotes.times), np.interp(times, quotes.times, vols), np.nan)


def variances_under(parameters: dict[str, float], carry: FuturesCarry, times: Array) -> tuple[Array, Array]:
    """Times up to each expiry, and in proportion its future's variance by then: most of it comes late."""
    tenors, ends = np.linspace(0, times, _PATH_POINTS), np.maximum(carry.futures.ends[carry.contract_at(times)], times)
    return tenors, TwoFactors(*np.array(list(parameters.values()))).variance(tenors, ends)


def extension_months(futures: Futures) -> int:
    """Of each period of the swap that shows what the parameters are worth: a year, if the futures last two."""
    return min(int(6 * futures.ends[-1]), 12)
