"""Rolling payoffs back through the schedule on a lattice.

With values U = V / exp(power x), E[V(x + X)] is the inverse transform of U's transform times E[exp((power + iu) X)].
"""

from collections.abc import Iterator

import numpy as np

from extcli.engines.fft.lattice import Lattice
from extcli.engines.fft.transforms import move_transform
from extcli.engines.grids.choice import Choice, net_of_fee
from extcli.engines.grids.exercise import Exercise, exercise_on_grid
from extcli.engines.grids.reach import WORTHLESS
from extcli.engines.problem import Problem
from extcli.engines.schedule import Dividend, Interval, schedule_of
from extcli.models.dynamics import FourierModel
from extcli.numerics.arrays import Array
from extcli.numerics.stencil import stencil_of

ORDER = 12

Legs = list[tuple[Interval, Array]]
"""A period's intervals, each with the transform of x's move over it: (trades, states, frequencies)."""


def period_legs(problem: Problem[FourierModel], lattice: Lattice, states: Array, first: int = 1) -> dict[int, Legs]:
    """By period, from `first` on, and from each of the `states`, (trades, states). Payments must be one trade's."""
    z = lattice.power[:, None] + 1j * lattice.frequencies
    starts = np.vstack([np.zeros(len(problem)), problem.times])

    def transform(period: int, interval: Interval) -> Array:
        start, end = (interval.start, interval.end) if problem.has_payments else starts[period : period + 2]
        return move_transform(problem.model, start, end, z, states)

    periods = list(enumerate(schedule_of(problem, coefficient_changes=False)))[first:]
    return {period: [(one, transform(period, one)) for one in intervals] for period, intervals in periods}


def exercise_at(problem: Problem[FourierModel], lattice: Lattice, date: int) -> Exercise:
    contract, forwards = problem.contract, problem.forwards[date]
    strike_index = lattice.index((contract.strikes[date] / forwards)[:, None])[:, 0]
    spots = forwards[:, None] * lattice.growth
    return exercise_on_grid(contract, date, spots, strike_index, stencil_of(ORDER), lattice.unit)


def _at_growth(values: Array, lattice: Lattice, growth: Array) -> Array:
    """`values` where the spot has moved from each node to `growth` times the forward, (trades, nodes)."""
    return stencil_of(ORDER).interpolate(values, lattice.index(growth)) * lattice.in_units(growth)[:, None]


def _before_payments(
    trade: Problem[FourierModel], lattice: Lattice, period: int, interval: Interval, values: Array, pays: bool
) -> Array:
    """In money of the period's end."""
    for event in reversed(interval.payments):
        time = np.array([[interval.end]])
        forward = trade.market.forward.at(time)
        spots = forward * lattice.growth
        if isinstance(event, Dividend):
            values = _at_growth(values, lattice, np.maximum(event.spot_after(spots) / forward, WORTHLESS))
        elif pays:
            interest = trade.market.rate.discount(time) / trade.discounts[period]
            values = values + interest * event.paid(spots) * lattice.unit
    return values


def through(
    problem: Problem[FourierModel], lattice: Lattice, period: int, legs: Legs, values: Array, pays: bool = True
) -> Array:
    """`values` at the period's end, as values at its start, still in money of its end. Unless it `pays`, nothing is
    earned on the way."""
    for interval, transform in reversed(legs):
        values = _before_payments(problem, lattice, period, interval, values, pays)
        spectrum = np.fft.rfft(values * lattice.window[:, None])
        values = lattice.inverse(spectrum * transform[..., : spectrum.shape[-1]])
    return values


def roll_back(
    problem: Problem[FourierModel], lattice: Lattice, legs: dict[int, Legs]
) -> Iterator[tuple[int, Exercise, Array]]:
    """Each decision date, latest first, with the worth of exercising and of extending, in money of that date."""
    contract, discounts = problem.contract, problem.discounts
    payoff = exercise_at(problem, lattice, contract.periods - 1).payoff()
    for date in reversed(range(contract.periods - 1)):
        continuation = through(problem, lattice, date + 1, legs[date + 1], payoff)
        continuation *= (discounts[date + 1] / discounts[date])[:, None, None]
        if contract.extension.moves_spot:
            forwards = problem.forwards[date]
            growth = contract.extension.spot_after(date, lattice.growth.T * forwards) / forwards
            continuation = _at_growth(continuation, lattice, growth.T)
        extended = net_of_fee(contract, date, continuation, lattice.unit)
        exercise = exercise_at(problem, lattice, date)
        yield date, exercise, extended
        if date:
            payoff = exercise.payoff() + Choice(contract, date, exercise, extended).gain(extended)
