"""Delta, the rhos and theta's carry, for a price that reads the yield curves only at some dates.

The curves reach such a price through the forward and the discount at each date. With escrowed dividends they also reach
it through the dividends' worth, which has come off the spot and the earlier strikes. The contract then has no
payments, and no notice.
"""

from typing import Any, NamedTuple

import numpy as np

from extcli.contracts.contract import Payoff, Rule
from extcli.conventions.periods import SAME_DAY
from extcli.engines.problem import Problem
from extcli.market.curves import TermStructure
from extcli.numerics.arrays import Array, Terms, row_sum


class DateSlopes(NamedTuple):
    """Of a price, each (dates, ..., n). Any axes between are carried along."""

    by_log_forward: Array
    by_log_discount: Array
    by_strike: Array
    """Read only with escrowed dividends, and never at the last date."""
    times: Array | None = None
    """In the place of the contract's dates, for a price that reads the curves between them too. It has no escrow."""


def _like(slopes: Array, by_time: Array) -> Array:
    """(times, n), with the axes that `slopes` has between."""
    return np.expand_dims(by_time, tuple(range(1, slopes.ndim - 1)))


def _by_growth(problem: Problem[Any], slopes: DateSlopes) -> tuple[Array, Array]:
    """Times, and the slopes by the forward's log growth up to each: the dates, and then the ex-dates."""
    contract, market = problem.contract, problem.market
    if market.escrowed is None:
        return problem.times if slopes.times is None else slopes.times, slopes.by_log_forward
    ex_dates, at_dates = market.escrowed.times, slopes.by_log_forward.copy()
    worths = _like(at_dates, market.escrowed_worths * (ex_dates > SAME_DAY))
    at_ex_dates = worths * (row_sum(at_dates) / market.spot)
    for date, time in enumerate(problem.times[:-1]):
        if contract.payoffs[date] is Payoff.OPTION or contract.rule is not Rule.BEST:
            off_strike = worths * _like(at_dates, (ex_dates > time + SAME_DAY) * market.forward.growth(time))
            moves = np.where(off_strike != 0, off_strike * slopes.by_strike[date], 0.0)
            at_ex_dates += moves
            at_dates[date] -= row_sum(moves)
    return np.vstack([problem.times, ex_dates]), np.concatenate([at_dates, at_ex_dates])


def _by_accrual(problem: Problem[Any], slopes: DateSlopes) -> tuple[Array, Terms]:
    """Times, and by curve the slopes by what it has accrued up to each."""
    times, by_growth = _by_growth(problem, slopes)
    by_rate = by_growth.copy()
    by_rate[: len(slopes.by_log_discount)] -= slopes.by_log_discount
    return times, {"rate": by_rate, "dividend": -by_growth}


def _gain_with_time(curve: TermStructure, times: Array) -> Array:
    """Of the accrual to each time, as that time and every pillar that is ahead move later together."""
    if np.array_equal(times, curve.tenors):
        return curve.values * (times > 0)
    (places, (share, _)), trades = curve.pillars_around(times), np.arange(times.shape[-1])
    earlier, later = curve.values[places, trades]
    return (later + (earlier - later) * share * (curve.tenors[places[0], trades] > 0)) * (times > 0)


def carry_greeks(problem: Problem[Any], slopes: DateSlopes) -> Terms:
    """This theta lacks what the model loses as its dates come nearer."""
    times, by_accrual = _by_accrual(problem, slopes)
    greeks = {"delta": row_sum(slopes.by_log_forward) / problem.market.spot, "theta": np.zeros(())}
    for name, by_time in by_accrual.items():
        greeks[f"rho_{name}"] = row_sum(by_time * _like(by_time, times))
        gains = _gain_with_time(getattr(problem.market, name), times)
        greeks["theta"] = greeks["theta"] - row_sum(by_time * _like(by_time, gains))
    return greeks


def carry_by_pillar(problem: Problem[Any], slopes: DateSlopes) -> Terms:
    """By the value of each pillar of `rate` and of `dividend`: (pillars, ..., n)."""
    times, by_accrual = _by_accrual(problem, slopes)
    found = {}
    for name, by_time in by_accrual.items():
        curve, between = getattr(problem.market, name), by_time.shape[1:-1]
        tables = [curve.slopes(times, by_time[:, *index]) for index in np.ndindex(between)]
        found[name] = np.stack(tables, axis=1).reshape(-1, *between, len(problem))
    return found
