"""Finding the quotes that their neighbours contradict. Only what could be traded at the bids and asks counts."""

from dataclasses import dataclass

import numpy as np

from extcli.calibration.chain import LeftOut
from extcli.numerics.arrays import Array, equal_rows, take
from extcli.numerics.black import black

_NEIGHBOURS, _TRIMMED = 8, 2
_OFF_SMILE = 8.0
"""In standard errors of the neighbours' curve."""
_LEAST_MISS = 0.03
"""Of the volatility, beyond the quote's own spread."""
_ROUNDING = 1e-12
_CALENDAR_ROOM = 0.01
"""Of the total volatility, for the interpolation between another expiry's strikes."""


@dataclass(frozen=True)
class Bands:
    """Quotes as volatilities, by ascending expiry and then strike."""

    times: Array
    moneyness: Array
    """Strike over forward."""
    vols: Array
    lows: Array
    highs: Array


def _smile_misses(smile: Bands) -> tuple[Array, Array]:
    """How far each quote is from a parabola through its neighbours, less the worst of them; and that curve's error."""
    count, x = smile.vols.size, np.log(smile.moneyness)
    size = min(_NEIGHBOURS, count - 1)
    window = np.clip(np.arange(count) - size // 2, 0, count - size - 1)[:, None] + np.arange(size + 1)
    others = window[window != np.arange(count)[:, None]].reshape(count, size)
    offsets = x[others] - x[:, None]
    design = (offsets / np.abs(offsets).max(axis=1, keepdims=True))[..., None] ** np.arange(3)
    kept, trimmed = np.ones((count, size)), _TRIMMED if size == _NEIGHBOURS else 0
    for turn in range(trimmed + 1):
        inverse = np.linalg.pinv(design * kept[..., None])
        coefficients = inverse @ smile.vols[others][..., None]
        residuals = (smile.vols[others] - (design @ coefficients)[..., 0]) * kept
        if turn < trimmed:
            leverage = np.einsum("nij,nji->ni", design, inverse)
            worst = np.argmax(kept * (1e-30 + residuals**2 / np.maximum(1 - leverage, 1e-9)), axis=1)
            kept[np.arange(count), worst] = 0
    scatter = np.sqrt((residuals**2).sum(axis=1) / max(size - trimmed - 3, 1))
    # A parabola says nothing beyond the strikes that it was fitted to.
    between = (offsets * kept < 0).any(axis=1) & (offsets * kept > 0).any(axis=1)
    error = np.where(between, scatter * np.sqrt(1 + (inverse[:, 0] ** 2).sum(axis=1)), np.inf)
    return smile.vols - coefficients[:, 0, 0], error


def _worst_off_smile(smile: Bands) -> int | None:
    if smile.vols.size <= _NEIGHBOURS:
        return None
    misses, errors = _smile_misses(smile)
    spreads = np.where(misses > 0, smile.vols - smile.lows, smile.highs - smile.vols)
    scores = np.abs(misses) / (2 * spreads + _LEAST_MISS * smile.vols + _OFF_SMILE * errors)
    return int(np.argmax(scores)) if scores.max() > 1 else None


def _lower_hull(x: Array, y: Array) -> Array:
    hull: list[int] = []
    xs, ys = x.tolist(), y.tolist()
    for new in range(len(xs)):
        while len(hull) > 1:
            first, last = hull[-2:]
            if (ys[last] - ys[first]) * (xs[new] - xs[first]) < (ys[new] - ys[first]) * (xs[last] - xs[first]):
                break
            hull.pop()
        hull.append(new)
    return np.array(hull)


def _free_money(strikes: Array, bids: Array, asks: Array) -> tuple[Array, Array]:
    """For calls on a unit forward: how far each bid is above the cheapest cover that can be bought, and the strikes
    that such covers are made of. The asset itself is the call struck at 0, which is index -1."""
    x, y = np.append(0, strikes), np.append(1, asks)
    hull = _lower_hull(x, y)
    hull = hull[: np.argmin(y[hull]) + 1]
    return np.maximum(bids - np.interp(strikes, x[hull], y[hull]) - _ROUNDING, 0), hull - 1


def _worst_arbitrage(smile: Bands) -> tuple[int, LeftOut] | None:
    """Of the legs of the best trade, the one without which the least arbitrage is left."""
    strikes = smile.moneyness
    bids, asks = (
        black(1.0, np.ones(strikes.size), strikes, vols * np.sqrt(smile.times)) for vols in (smile.lows, smile.highs)
    )
    profits, hull = _free_money(strikes, bids, asks)
    if not profits.any():
        return None
    sold = int(np.argmax(profits))
    place = int(np.searchsorted(hull, sold))
    legs = [sold, *(int(leg) for leg in hull[place - 1 : place + 1] if leg >= 0)]
    left = [_free_money(*(np.delete(one, leg) for one in (strikes, bids, asks)))[0].sum() for leg in legs]
    misses = np.abs(_smile_misses(smile)[0]) if strikes.size > 4 else np.abs(np.log(strikes))
    culprit = max(
        (leg for leg, rest in zip(legs, left, strict=True) if rest <= min(left) + 0.01 * profits.sum()),
        key=lambda leg: misses[leg],
    )
    lower, higher = strikes < strikes[sold], strikes > strikes[sold]
    is_vertical = np.any(asks[lower] < bids[sold]) or np.any((asks + strikes)[higher] < bids[sold] + strikes[sold])
    return culprit, LeftOut.NOT_MONOTONE if is_vertical else LeftOut.NOT_CONVEX


def _calendar_conflicts(bands: Bands, kept: Array) -> Array:
    """For each quote that is kept, the other expiries whose smile at its moneyness makes the total variance fall."""
    x, root = np.log(bands.moneyness), np.sqrt(bands.times)
    lows, highs, conflicts = bands.lows * root, bands.highs * root * (1 + _CALENDAR_ROOM), np.zeros(x.size)
    for rows in equal_rows(bands.times):
        time, above = bands.times[rows[0]], np.searchsorted(x[rows], x)
        # The kinder of the two strikes around it, since the smile between them is not known.
        around = rows[np.clip([above - 1, above], 0, rows.size - 1)]
        falls = np.where(bands.times > time, highs < lows[around].min(axis=0), lows > highs[around].max(axis=0))
        falls &= kept & kept[around].all(axis=0)
        conflicts += falls & (bands.times != time) & (x >= x[rows[0]]) & (x <= x[rows[-1]])
    return conflicts


def _oddities(bands: Bands, expiries: list[Array]) -> Array:
    """For each quote, how far its expiry's volatility at the money is from that of the expiries around it."""
    levels = np.log([np.interp(1, bands.moneyness[rows], bands.vols[rows]) for rows in expiries])
    oddities = np.empty(bands.times.size)
    for at, rows in enumerate(expiries):
        oddities[rows] = round(abs(levels[at] - np.median(levels[max(at - 2, 0) : at + 3])), 9)
    return oddities


def _calendar_culprits(bands: Bands) -> Array:
    """Of two quotes that contradict only each other, that of the odder expiry; failing that, of the later."""
    expiries, kept = equal_rows(bands.times), np.ones(bands.times.size, bool)
    oddities = _oddities(bands, expiries)
    while (conflicts := _calendar_conflicts(bands, kept)).any():
        worst = np.lexsort((bands.times, oddities, conflicts))[-1]
        kept[(conflicts == conflicts[worst]) & (bands.times == bands.times[worst])] = False
    # Where most of an expiry is wrong, so are the strikes that no other expiry reaches.
    for rows in expiries:
        kept[rows] &= kept[rows].mean() >= 0.5
    return ~kept


def contradicted(bands: Bands) -> Array:
    """Each quote's `LeftOut`. The worst go first, one at a time, since one bad quote makes its neighbours look bad."""
    reasons = np.zeros(bands.times.size, int)
    for rows in equal_rows(bands.times):
        while rows.size:
            smile = take(bands, rows)
            stale = _worst_off_smile(smile)
            arbitrage = _worst_arbitrage(smile)
            if stale is not None and (arbitrage is None or arbitrage[0] != stale):
                arbitrage = stale, LeftOut.OFF_SMILE
            if arbitrage is None:
                break
            reasons[rows[arbitrage[0]]], rows = arbitrage[1], np.delete(rows, arbitrage[0])
    if (rows := np.flatnonzero(reasons == 0)).size:
        reasons[rows[_calendar_culprits(take(bands, rows))]] = LeftOut.CALENDAR
    return reasons
