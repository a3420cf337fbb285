"""From a chain as it came to European volatilities, with a reason for each quote that is left out."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from extcli.calibration.arbitrage import Bands, contradicted
from extcli.calibration.chain import TAKEN_AS_EUROPEAN, CannotFit, Chain, LeftOut, Remarks
from extcli.calibration.early_exercise import american_vols
from extcli.calibration.forwards.carry import Carry
from extcli.calibration.forwards.finding import find_carry
from extcli.calibration.forwards.stale_pairs import outdated
from extcli.calibration.futures.prices import find_futures
from extcli.numerics.arrays import Array, equal_rows, take

HIGHEST_VOL = 5.0
_PREMIUM_ROOM, _VOL_ROOM = 0.02, 0.05
"""Of the volatility: the half spread that is assumed where there is none. Volatilities are someone's clean marks, and
only a gross fault among them counts."""
_WIDEST, _WIDEST_IN_THE_MONEY = 1.0, 0.25
"""Of the volatility, from the bid's to the ask's."""
_SUSPICIOUS_SHARE = 0.3
_TWO_SIDED = 0.5
"""An expiry with this share of its strikes quoted out of the money needs none of those that are in it."""


@dataclass(frozen=True)
class CleanChain:
    """One entry for each of the chain's quotes."""

    chain: Chain
    """With its prices as they were fitted."""
    carry: Carry
    forwards: Array
    vols: Array
    bid_vols: Array
    ask_vols: Array
    left_out: Array
    remarks: Remarks


def _leave(left_out: Array, which: Array, reason: LeftOut) -> None:
    """The first reason stands."""
    left_out[which & (left_out == LeftOut.USED)] = reason


def _all_but_the_best(keys: list[Array], faults: Array, among: Array) -> Array:
    """Of each set of quotes with equal keys, all but the one with the least fault."""
    order = among[np.lexsort((faults[among], *(key[among] for key in keys)))]
    worse = np.zeros(faults.size, bool)
    worse[order[1:]] = np.all([np.diff(key[order]) == 0 for key in keys], axis=0)
    return worse


def screened(chain: Chain) -> Array:
    """Each quote's `LeftOut`, as far as that needs no forward."""
    left_out = chain.left_out.copy()
    two_sided = np.isnan(chain.premiums) & np.isnan(chain.vols)
    _leave(left_out, two_sided & np.isnan(chain.bids) & np.isnan(chain.asks), LeftOut.NO_PRICE)
    _leave(left_out, two_sided & ~(chain.bids > 0), LeftOut.NO_BID)
    _leave(left_out, two_sided & ~(chain.asks > 0), LeftOut.NO_ASK)
    _leave(left_out, chain.bids > chain.asks, LeftOut.CROSSED)
    _leave(left_out, chain.premiums == 0, LeftOut.NO_PRICE)
    _leave(left_out, chain.weights == 0, LeftOut.NO_WEIGHT)
    # A morning and an evening settlement are hours apart, which dates cannot tell. The better quoted series stays.
    usable = np.flatnonzero(left_out == LeftOut.USED)
    overall = np.bincount(chain.series[usable])
    for rows in equal_rows(chain.times[usable]):
        series = chain.series[usable[rows]]
        best = np.argmax(np.bincount(series, minlength=overall.size) + overall / (usable.size + 1))
        left_out[usable[rows[series != best]]] = LeftOut.OTHER_SERIES
    usable = np.flatnonzero(left_out == LeftOut.USED)
    keys = [chain.signs, chain.strikes, chain.times]
    _leave(left_out, _all_but_the_best(keys, chain.asks - chain.bids, usable), LeftOut.DUPLICATE)
    return left_out


def _volatilities(chain: Chain, carry: Carry) -> tuple[Array, Array, Array, Array]:
    """Of each price, and of the least and the most that it may be; and the reason where it has none."""
    options, prices = carry.vanillas(chain.signs, chain.strikes, chain.times), chain.prices
    vols, exercise_values = (
        options.european_vols(prices),
        chain.signs * (carry.exercised_for(chain.times) - chain.strikes),
    )
    if (rows := np.flatnonzero(chain.american & (vols > 0))).size:
        vols[rows] = american_vols(take(options, rows), prices[rows])
        vols[chain.american & (prices <= exercise_values + chain.tick / 2)] = np.nan
        prices = np.where(chain.american, options.european(vols), prices)
    lows = np.nan_to_num(options.european_vols(prices - chain.half_spreads))
    highs = np.nan_to_num(options.european_vols(prices + chain.half_spreads), nan=np.inf)

    floors = options.discounts * chain.signs * (options.forwards - chain.strikes)
    floors = np.where(chain.american, np.maximum(floors, exercise_values), floors)
    ceilings = options.discounts * np.where(chain.signs > 0, options.forwards, chain.strikes)
    reasons = np.select(
        [chain.prices + chain.half_spreads < floors, chain.prices >= ceilings, ~(vols > 0)],
        [LeftOut.BELOW_INTRINSIC, LeftOut.ABOVE_CEILING, LeftOut.VAGUE],
    )
    given = ~np.isnan(chain.vols)
    vols = np.where(given, chain.vols, np.where(vols > 0, vols, np.nan))
    return vols, np.where(given, vols, lows), np.where(given, vols, highs), np.where(given, 0, reasons)


def _needless(chain: Chain, in_the_money: Array, left_out: Array) -> Array:
    """The quotes in the money that have a twin, or whose expiry has enough prices on the other side."""
    usable = np.flatnonzero(left_out == LeftOut.USED)
    needless = _all_but_the_best([chain.strikes, chain.times], in_the_money, usable)
    for rows in equal_rows(np.stack([chain.times, chain.signs])):
        inner = rows[in_the_money[rows] & np.isnan(chain.vols[rows])]
        twins = (chain.times == chain.times[rows[0]]) & (chain.signs != chain.signs[rows[0]]) & ~in_the_money
        if inner.size and np.isin(chain.strikes[inner], chain.strikes[twins]).mean() >= _TWO_SIDED:
            needless[inner] = True
    return needless


def _at_given_rates(chain: Chain, usable: Array) -> Chain:
    """A price in coins is a share of the forward, so times the spot it is discounted at the forward's growth.

    Exchanges show a rate of zero beside forwards that grow. At any rate but that growth, the cash prices differ.
    """
    differs = ~np.isnan(chain.rates) & np.isnan(chain.yields)
    if not chain.from_coins or not differs.any():
        return chain
    try:
        own = find_carry(take(replace(chain, rates=np.full(len(chain), np.nan)), usable), Remarks())[0]
    except CannotFit:  # nothing shows a forward, so it will grow at the given rate
        return chain
    return chain.scaled(
        np.where(differs, own.forward_at(chain.times) * np.exp(-chain.rates * chain.times) / own.spot, 1)
    )


def usable_rows(left_out: Array) -> Array:
    """Raises `CannotFit` if there are none."""
    if not (rows := np.flatnonzero(left_out == LeftOut.USED)).size:
        counts = np.bincount(left_out)
        commonest = LeftOut(int(np.argmax(counts))).label
        raise CannotFit(f"too few quotes: none of {left_out.size:,} can be used ({counts.max():,} {commonest})")
    return rows


def _doubts(left_out: Array) -> Iterator[str]:
    """So many faults of one kind are more likely a file that was misread."""
    if np.mean(left_out == LeftOut.DUPLICATE) > _SUSPICIOUS_SHARE:
        yield "many quotes repeat an option; if the file holds several days, give --rename THEIRS=as_of"
    impossible = np.isin(left_out, (LeftOut.BELOW_INTRINSIC, LeftOut.ABOVE_CEILING)) | (left_out >= LeftOut.OFF_SMILE)
    if impossible.mean() > _SUSPICIOUS_SHARE:
        yield f"{impossible.mean():.0%} of the quotes allow arbitrage; check the sides, the units and the date"


def _look_european(chain: Chain, carry: Carry) -> bool:
    """No American option is offered for less than its exercise pays. A few may be stale, and the spot a little off."""
    spots = carry.exercised_for(chain.times)
    payoffs, offers = chain.signs * (spots - chain.strikes), chain.prices + chain.half_spreads
    cheap = np.sum(offers < payoffs - 0.002 * spots)
    return bool(cheap >= max(3, 0.05 * np.sum(payoffs > 0)))


def cleaned(chain: Chain) -> CleanChain:
    left_out = screened(chain)
    usable = usable_rows(left_out)
    left_out[usable[outdated(take(chain, usable))]] = LeftOut.OLD_QUOTE
    usable = usable_rows(left_out)
    chain = _at_given_rates(chain, usable)
    remarks, off_parity = Remarks(), np.zeros(len(chain), bool)
    carry, off_parity[usable] = (find_futures if chain.futures else find_carry)(take(chain, usable), remarks)
    if chain.may_be_american and not _look_european(take(chain, usable), carry):
        remarks.warnings.append(TAKEN_AS_EUROPEAN)
    dated = np.isin(chain.times, carry.times)
    _leave(left_out, ~dated, LeftOut.NO_FUTURE if chain.futures else LeftOut.NO_FORWARD)
    forwards = np.where(dated, carry.forward_at(chain.times), np.nan)
    in_the_money = np.where(chain.signs > 0, chain.strikes < forwards, chain.strikes >= forwards)

    vols, lows, highs = np.full((3, len(chain)), np.nan)
    priced = dated & np.isin(left_out, (LeftOut.USED, LeftOut.OTHER_SERIES, LeftOut.DUPLICATE, LeftOut.NO_WEIGHT))
    faults = np.zeros(len(chain), int)
    vols[priced], lows[priced], highs[priced], faults[priced] = _volatilities(
        take(chain, np.flatnonzero(priced)), carry
    )
    for reason in (LeftOut.BELOW_INTRINSIC, LeftOut.ABOVE_CEILING):
        _leave(left_out, faults == reason, reason)
    _leave(left_out, off_parity & in_the_money, LeftOut.OFF_PARITY)
    vague = (faults == LeftOut.VAGUE) | (highs - lows > np.where(in_the_money, _WIDEST_IN_THE_MONEY, _WIDEST) * vols)
    _leave(left_out, vague & ~in_the_money, LeftOut.VAGUE)
    _leave(left_out, _needless(chain, in_the_money, left_out), LeftOut.IN_THE_MONEY)
    _leave(left_out, vague, LeftOut.VAGUE)
    _leave(left_out, vols > HIGHEST_VOL, LeftOut.TOO_HIGH)

    has_spread = ~np.isnan(chain.bids + chain.asks + vols)
    room = np.select([~np.isnan(chain.vols), ~(chain.asks > chain.bids)], [_VOL_ROOM, _PREMIUM_ROOM]) * vols
    bands = Bands(chain.times, chain.strikes / forwards, vols, lows, highs)
    bands = replace(bands, lows=np.minimum(lows, vols - room), highs=np.maximum(highs, vols + room))
    usable = np.flatnonzero(left_out == LeftOut.USED)
    # A calendar spread across two futures is no arbitrage: a winter's gas may move more than the next summer's.
    for rows in [usable] if chain.contracts is None else (usable[one] for one in equal_rows(chain.contracts[usable])):
        rows = rows[np.lexsort((chain.strikes[rows], chain.times[rows]))]
        left_out[rows] = contradicted(take(bands, rows))
    bid_vols, ask_vols = (np.where(has_spread & (ends > 0) & (ends < np.inf), ends, np.nan) for ends in (lows, highs))
    remarks.warnings += _doubts(left_out)
    return CleanChain(chain, carry, forwards, vols, bid_vols, ask_vols, left_out, remarks)
