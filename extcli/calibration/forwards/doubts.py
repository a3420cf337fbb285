"""Warnings about a carry: a rate that the quotes hardly show, or a forward that they contradict."""

from dataclasses import replace

import numpy as np

from extcli.calibration.chain import Chain, Remarks
from extcli.calibration.forwards.carry import Carry, parity_of
from extcli.calibration.forwards.parity import Parity
from extcli.numerics.arrays import Array

_VAGUE_RATE = 0.01
_YIELD_ROOM, _LARGEST_SEASON = 0.005, 0.06
"""Of the spot: by how much a year's dividends may change, and the most that goes ex in one season."""


def remark_on_found_rates(chain: Chain, parity: Parity, remarks: Remarks) -> None:
    any_given = not np.isnan(chain.rates).all()
    remarks.notes.append("missing rates from the other expiries" if any_given else "rates from put-call parity")
    if (error := parity.rate_errors.min()) > _VAGUE_RATE:
        remarks.warnings.append(f"the quotes determine the rate only to {error:.1%}; give --set rate=... or --market")
    elif chain.american.any() and not (any_given or chain.dividends.times.size or chain.futures):
        remarks.warnings.append(
            "American quotes show the rate only if no cash dividend is due; give --set rate=..., or the dividends "
            "with --market"
        )


def compare_with_parity(chain: Chain, given: Carry, carry: Carry, parity: Parity, remarks: Remarks) -> None:
    """What the user gave wins, but not in silence."""
    times = given.times
    misses = np.abs(carry.forward_at(times) - parity.forwards) - 2 * parity.forward_doubts - 1e-4 * carry.spot
    if (wrong := np.flatnonzero((misses > 0) & np.isin(times, carry.times))).size:
        at = wrong[np.argmax(misses[wrong])]
        remarks.warnings.append(
            f"the given carry puts the forward at t1={times[at]:.4g} at {carry.forward_at(times)[at]:.6g}, but "
            f"put-call parity at {parity.forwards[at]:.6g}; leave out the dividend or forward to use parity's"
        )
    if not chain.american.any():
        compare_rates(chain, given, remarks)


def compare_rates(chain: Chain, given: Carry, remarks: Remarks) -> None:
    times = given.times
    if np.isnan(given.rates).all():
        return
    free = parity_of(chain, replace(given, rates=np.full(times.size, np.nan)))[0]
    # Early exercise takes away much of what discounting shows.
    room = 3 * free.rate_errors + _VAGUE_RATE * (2 if chain.american.any() else 1)
    misses = (np.abs(given.rates - free.rates) - room) * times
    if (wrong := np.flatnonzero((misses > 1e-3) & ~np.isnan(free.forwards))).size:
        at = wrong[np.argmax(misses[wrong])]
        remarks.warnings.append(
            f"the given rate at t1={times[at]:.4g} is {given.rates[at]:.2%}, but put-call parity shows "
            f"{free.rates[at]:.2%}; leave out the rate to use parity's"
            + ", or give --set premium_style=futures if the premiums are margined"
            * (chain.futures is not None)
        )


def doubt_turns(carry: Carry, doubts: Array, remarks: Remarks) -> None:
    """Of the forwards from parity, which have `doubts`. Dividends come in seasons, but none is paid back, and one
    year's are much like the last one's."""
    rows = np.flatnonzero(~np.isnan(doubts))
    if rows.size < 3:
        return
    times, forwards = carry.times[rows], carry.forward_at(carry.times[rows])
    paid, spans, errors = carry.yields[rows] * times, np.diff(times), doubts[rows] / forwards
    steps, room = np.diff(paid), errors[1:] + errors[:-1] + _YIELD_ROOM * (1 + spans)
    least = min(float(np.median(steps / spans)), 0) * spans
    so_far = np.maximum(paid[:-1] / times[:-1], 0) * np.maximum(spans, 1)
    most = np.where(times[:-1] > 0.9, so_far, so_far + _LARGEST_SEASON)
    if (excess := np.maximum(least - steps, steps - most) - room).max() > 0:
        at = int(np.argmax(excess))
        remarks.warnings.append(
            f"the forward turns against its neighbours, from {forwards[at]:.6g} at t1={times[at]:.4g} to "
            f"{forwards[at + 1]:.6g} at t1={times[at + 1]:.4g}; if quotes are stale, give a column last_trade_date or "
            "remove them, and give a large cash dividend with --market"
        )
