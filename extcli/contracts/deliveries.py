"""A swap's deliveries among its terms. Each is (periods ahead, fixings, n), with times in years from today.

A fixing is a delivery, or a part of an averaged one: a day, the days that read one futures contract, or those that are
past. A plain swap has only `FIXING_TIMES`, and delivers one unit on each. Times of minus infinity pad.
"""

from collections.abc import Sequence

import numpy as np

from extcli.numerics.arrays import Array, Terms

DELIVERY_COLUMNS = ("calendar", "delivery_dates", "averaging", "quantity_per", "payment_days")
FIXING_TIMES, PAYMENT_TIMES = TIMES_OF_DELIVERIES = "fixing_times", "payment_times"
PRICE_UNITS, STRIKE_UNITS = "units_at_price", "units_at_strike"
"""The buyer gets so many times a price that is not yet fixed, and pays so many times the period's strike."""
KNOWN_CASH = "known_cash"
"""The buyer gets this too: what is fixed, less the strikes of periods that are past."""
FUTURES = "futures_read"
LISTED = ("period", "fixing_start", "fixing_end", "payment_date", "delivered_units", "fixed_price")
"""Only for printing a schedule: what the result columns of these names hold."""
BY_FIXING = (*TIMES_OF_DELIVERIES, PRICE_UNITS, STRIKE_UNITS, KNOWN_CASH, FUTURES, *LISTED)
FUTURES_AT_DATES = "futures_at_dates"
"""(periods ahead, n)."""


def by_periods(periods: Sequence[Terms]) -> Terms:
    """From each period's (fixings, n)."""
    most = max(max(len(one[FIXING_TIMES]) for one in periods), 1)

    def padded(name: str, fixings: Array) -> Array:
        padding = -np.inf if name in TIMES_OF_DELIVERIES else 0
        return np.pad(fixings, ((0, most - len(fixings)), (0, 0)), constant_values=padding)

    return {name: np.stack([padded(name, one[name]) for one in periods]) for name in periods[0]}


def unpaid(parts: Sequence[Terms]) -> Terms:
    """Several lists of (fixings, n) as one, in their order, without what has been paid."""
    whole = {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
    is_due = whole[PAYMENT_TIMES] > 0
    order = np.argsort(~is_due, axis=0, kind="stable")[: is_due.sum(axis=0).max()]
    return {name: np.take_along_axis(fixings, order, axis=0) for name, fixings in whole.items()}


def after_periods(terms: Terms, strikes: Sequence[Array]) -> Terms:
    """Once the first periods, which had these strikes, are decided. What they still owe goes to the next."""
    count, names = len(strikes), [name for name in BY_FIXING if name in terms]
    if PAYMENT_TIMES not in terms or not count:
        return {name: terms[name][count:] for name in names}
    periods = [{name: terms[name][period] for name in names} for period in range(len(terms[FIXING_TIMES]))]
    for past, strike in zip(periods, strikes, strict=False):
        owed = np.where(past[PAYMENT_TIMES] > 0, past[STRIKE_UNITS] * strike, 0.0)
        past |= {KNOWN_CASH: past[KNOWN_CASH] - owed, STRIKE_UNITS: 0 * past[STRIKE_UNITS]}
    return by_periods([unpaid(periods[: count + 1]), *periods[count + 1 :]])
