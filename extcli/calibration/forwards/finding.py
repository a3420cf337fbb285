"""A chain's carry: as given, or else from put-call parity."""

from dataclasses import replace

import numpy as np

from extcli.calibration.chain import CannotFit, Chain, Remarks
from extcli.calibration.forwards.carry import (
    UNSEEN_RATE,
    Carry,
    by_expiry,
    counted_expiries,
    given_carry,
    parity_of,
    spot_from,
)
from extcli.calibration.forwards.doubts import compare_with_parity, doubt_turns, remark_on_found_rates
from extcli.calibration.forwards.parity import Parity, repeated_median_slope
from extcli.market.curves import YieldCurve
from extcli.numerics.arrays import Array, equal_rows

LARGEST_YIELD = 0.5
"""Beyond it, `price` takes a rate or a yield for a slip of the unit."""
_ESCROW_ROUNDS = 12
_LARGEST_LATE_MOVE = 0.25
"""In the log of the spot, between its close and the quotes."""


def _with_spot_and_rates(given: Carry, parity: Parity, forwards: Array, remarks: Remarks) -> tuple[Carry, Array]:
    """And the expiries whose rate is their forward's growth."""
    times, known = given.times, ~np.isnan(forwards)
    has_rate, has_yield = ~np.isnan(given.rates), ~np.isnan(given.yields)
    carry = replace(given, rates=np.where(has_rate, given.rates, parity.rates))
    if np.isnan(given.spot):
        if not known.any():
            raise CannotFit("there is no spot, nor prices of a call and its put to find it from; give --set spot=...")
        carry = replace(carry, spot=spot_from(carry, forwards, given.yields))
        remarks.notes.append(f"no spot was given, so it is the nearest forward, discounted: {carry.spot:.8g}")
    if np.any(carry.escrow(times) >= carry.spot):
        raise CannotFit("the cash dividends are worth more than the spot")

    if rate_is_seen := has_rate.any() or parity.rate_errors.min() < UNSEEN_RATE:
        from_forward = known & ~has_rate & has_yield & ~np.isnan(given.spot)
    elif (from_forward := known).any():
        if not has_yield.any():
            text = "no rate was given and parity shows none, so it is the forwards' growth, with no dividend"
            (remarks.notes if np.isnan(parity.forwards).all() else remarks.warnings).append(text)
    else:
        raise CannotFit(
            "there is no rate, nor prices of calls and puts to find it from; give --set rate=... and --set dividend=..."
        )
    for _ in range(4 if from_forward.any() else 0):  # the escrow depends a little on the rate
        implied = np.log(forwards / (carry.spot - carry.escrow(times))) / times + np.nan_to_num(given.yields)
        filler = carry.rates if rate_is_seen else np.interp(times, times[known], implied[known])
        carry = replace(carry, rates=np.where(from_forward, implied, filler))
    return carry, from_forward


def _filled(yields: Array, times: Array, sound: Array, has_prices: bool, remarks: Remarks) -> Array:
    if (unknown := np.isnan(yields)).all():
        text = "no dividend was given and parity shows none, so the yield is 0"
        # A price's volatility hangs on the forward.
        (remarks.warnings if has_prices else remarks.notes).append(text)
        return np.zeros(times.size)
    if not unknown.any():
        return yields
    remarks.notes.append(f"{counted_expiries(int(unknown.sum()))} without a call and its put took the others' yield")
    return np.where(unknown, YieldCurve(times[sound & ~unknown], yields[sound & ~unknown]).at(times), yields)


def _spot_of_the_quotes(carry: Carry, forwards: Array) -> float:
    """Where the nearest forwards lead back to, if the given spot would cost expiries that this one keeps; or NaN."""
    rows = np.flatnonzero(~np.isnan(forwards))[:5]
    if not rows.size:
        return np.nan
    times, rates, escrows = carry.times[rows], carry.rates[rows], carry.escrow(carry.times[rows])
    logs = np.log(forwards[rows] + escrows) - rates * times
    slope = repeated_median_slope(times, logs) if rows.size > 1 else 0.0
    spot = float(np.exp(np.median(logs - slope * times)))
    lost, still_lost = (np.sum(np.abs(logs - np.log(one)) > LARGEST_YIELD * times) for one in (carry.spot, spot))
    return spot if lost > still_lost and abs(np.log(spot / carry.spot)) < _LARGEST_LATE_MOVE else np.nan


def find_carry(chain: Chain, remarks: Remarks, trusts_spot: bool = False) -> tuple[Carry, Array]:
    """Of quotes that are fit for use, with no two alike; and for each, whether it breaks parity.

    An expiry whose rate or yield is out of reach is left out.
    """
    given, groups = given_carry(chain, remarks), equal_rows(chain.times)
    parity, off_parity = parity_of(chain, given)
    is_free = np.isnan(chain.forwards).all() and np.isnan(given.yields + given.rates).all() and not chain.from_coins
    if (
        is_free
        and not trusts_spot
        and (spot := _spot_of_the_quotes(replace(given, rates=parity.rates), parity.forwards)) > 0
    ):
        remarks.cautions.append(
            f"the spot is given as {given.spot:.8g}, but the quotes were made at {spot:.6g}, which the market has; "
            "check the spot, unless it moved after the close, or give a cash dividend that is about to go ex"
        )
        return find_carry(replace(chain, spots=np.full(len(chain), float(f"{spot:.6g}"))), remarks, True)
    spots, stated, listed = (by_expiry(one, groups) for one in (chain.spots, chain.forwards, chain.listed_forwards))
    times, paired, has_rate = given.times, ~np.isnan(parity.forwards), ~np.isnan(given.rates)
    forwards = np.where(np.isnan(stated), np.where(paired, parity.forwards, listed), stated)
    carry, from_forward = _with_spot_and_rates(given, parity, forwards, remarks)
    if not has_rate.all() and not from_forward.any():
        remark_on_found_rates(chain, parity, remarks)

    # A yield gives the forward only beside a spot and a rate.
    by_yield = ~np.isnan(given.yields + given.rates + given.spot) & np.isnan(stated)
    net_spots = carry.spot - carry.escrow(times)
    own_moves = np.nan_to_num(spots - carry.spot)
    yields = np.select(
        [by_yield | np.isnan(forwards), from_forward],
        [given.yields - np.log1p(own_moves / net_spots) / times, np.nan_to_num(given.yields)],
        carry.rates - np.log(forwards / net_spots) / times,
    )
    sound = (by_yield | ~(np.abs(yields) > LARGEST_YIELD)) & (has_rate | (np.abs(carry.rates) <= LARGEST_YIELD))
    if (from_parity := int(np.sum(paired & np.isnan(stated) & ~by_yield & sound))) > 0:
        remarks.notes.append(f"forwards from put-call parity for {counted_expiries(from_parity)}")
    if not sound.all():
        last = int(np.flatnonzero(~sound)[-1])
        text = f"the forward at t1={times[last]:.4g} is {forwards[last]:.6g}, too far from the spot of {carry.spot:.6g}"
        if not np.any(sound & ~np.isnan(yields)):
            raise CannotFit(f"{text}; check the spot, and the prices' unit")
        count = counted_expiries(int(np.sum(~sound)))
        remarks.warnings.append(f"{count} left out: {text}; check the spot, or give cash dividends")
    yields = _filled(yields, times, sound, not np.isnan(chain.prices).all(), remarks)
    carry = replace(carry, times=times[sound], rates=carry.rates[sound], yields=yields[sound])
    # The escrow depends a little on the yields that were found.
    found = ~(by_yield | from_forward | np.isnan(forwards))[sound]
    for _ in range(_ESCROW_ROUNDS if carry.dividends.times.size else 0):
        misses = np.log(carry.forward_at(carry.times) / forwards[sound]) / carry.times
        carry = replace(carry, yields=carry.yields + np.where(found & np.isfinite(misses), misses, 0))
    compare_with_parity(chain, given, carry, parity, remarks)
    if not chain.from_coins:
        doubt_turns(carry, np.where(np.isnan(stated) & ~by_yield, parity.forward_doubts, np.nan)[sound], remarks)
    return replace(carry, is_of_forwards=bool(np.isnan(given.spot) and not np.isnan(stated).all())), off_parity
