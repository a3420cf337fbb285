"""Telling stale bids and asks by the dates of their last trades."""

import numpy as np

from extcli.calibration.chain import Chain, Remarks
from extcli.calibration.forwards.carry import given_carry, parity_of, twins
from extcli.numerics.arrays import Array, equal_rows, take

FRESH_DAYS = 7


def outdated(chain: Chain) -> Array:
    """Of quotes that are fit for use, the old ones that would move their expiry's forward.

    Many a live quote has not traded for months. So age counts only where the expiry's freshest pairs show another
    forward than all of them do, and then only against the pairs that miss it.
    """
    ages, is_old = np.nan_to_num(chain.ages), np.zeros(len(chain), bool)
    if ages.max() <= FRESH_DAYS:
        return is_old
    calls, puts = twins(chain, nearest_only=False)
    for pairs in equal_rows(chain.times[calls]):
        legs = np.array([calls[pairs], puts[pairs]])
        is_old[legs] = ages[legs] > ages[legs].max(axis=0).min() + FRESH_DAYS
    if not is_old.any():
        return is_old
    given = given_carry(chain, Remarks())
    of_all, of_fresh = (parity_of(one, given)[0] for one in (chain, take(chain, np.flatnonzero(~is_old))))
    is_moved = np.abs(of_all.forwards - of_fresh.forwards) > of_fresh.forward_doubts
    expiries = np.searchsorted(given.times, chain.times[calls])
    gaps = np.exp(-of_fresh.rates * given.times)[expiries] * (of_fresh.forwards[expiries] - chain.strikes[calls])
    widths = chain.half_spreads[calls] + chain.half_spreads[puts]
    missed = is_moved[expiries] & (np.abs(chain.prices[calls] - chain.prices[puts] - gaps) > widths / 2)
    return is_old & np.isin(np.arange(len(chain)), [calls[missed], puts[missed]])
