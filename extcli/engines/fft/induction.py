"""Rolling payoffs back through the schedule on a lattice.

With values U = V / exp(power x), E[V(x + X)] is the inverse transform of U's transform times E[exp((power + iu) X)].
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from extcli.contracts.contract import Contract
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


@dataclass(frozen=True)
class Stage:
    """A decision date, with the worth of exercising and of extending, in money of that date."""

    contract: Contract
    date: int
    exercise: Exercise
    extended: Array
    later_spectra: Sequence[Array] = ()
    """Of the next period, from `spectra_through`, where `extended` was rolled back through it."""

    @cached_property
    def choice(self) -> Choice:
        return Choice(self.contract, self.date, self.exercise, self.extended)


def span_of(problem: Problem[FourierModel], period: int, interval: Interval) -> tuple[Array, Array]:
    """Each trade's start and end of an interval, which without payments is the whole period."""
    if problem.has_payments:
        return np.array([interval.start]), np.array([interval.end])
    return problem.times[period - 1] * (period > 0), problem.times[period]


def period_legs(problem: Problem[FourierModel], lattice: Lattice, states: Array, first: int = 1) -> dict[int, Legs]:
    """By period, from `first` on, and from each of the `states`, (trades, states). Payments must be one trade's."""
    z = lattice.power[:, None] + 1j * lattice.frequencies

    def transform(period: int, interval: Interval) -> Array:
        return move_transform(problem.model, *span_of(problem, period, interval), z, states)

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


def _from_growth(weights: Array, lattice: Lattice, growth: Array) -> Array:
    """The transpose of `_at_growth`: weights on what it gives, as weights on the values that it reads."""
    stencil, positions = stencil_of(ORDER), np.clip(lattice.index(growth), 0, lattice.size - 1)
    cells = np.clip(positions.astype(int), stencil.reach - 1, lattice.size - 1 - stencil.reach)
    shares = stencil.weights((positions - cells).ravel()).T.reshape(ORDER, len(cells), 1, -1)
    places = np.arange(0, weights.size, lattice.size).reshape(*weights.shape[:2], 1) + cells[:, None]
    weights, before = weights * lattice.in_units(growth)[:, None], np.zeros(weights.size)
    for offset, share in zip(stencil.offsets, shares, strict=True):
        before += np.bincount((places + offset).ravel(), (share * weights).ravel(), before.size)
    return before.reshape(weights.shape)


def _growth_once_paid(trade: Problem[FourierModel], lattice: Lattice, time: float, dividend: Dividend) -> Array:
    forward = trade.market.forward.at(np.array([[time]]))
    return np.maximum(dividend.spot_after(forward * lattice.growth) / forward, WORTHLESS)


def _growth_once_extended(problem: Problem[FourierModel], lattice: Lattice, date: int) -> Array:
    forwards = problem.forwards[date]
    return (problem.contract.extension.spot_after(date, lattice.growth.T * forwards) / forwards).T


def _before_payments(
    trade: Problem[FourierModel], lattice: Lattice, period: int, interval: Interval, values: Array, pays: bool
) -> Array:
    """In money of the period's end."""
    for event in reversed(interval.payments):
        if isinstance(event, Dividend):
            values = _at_growth(values, lattice, _growth_once_paid(trade, lattice, interval.end, event))
        elif pays:
            time = np.array([[interval.end]])
            interest = trade.market.rate.discount(time) / trade.discounts[period]
            values = values + interest * event.paid(trade.market.forward.at(time) * lattice.growth) * lattice.unit
    return values


def spectra_through(
    problem: Problem[FourierModel], lattice: Lattice, period: int, legs: Legs, values: Array, pays: bool = True
) -> list[Array]:
    """`values` at the period's end, as spectra at the start of each of its intervals, still in money of its end.
    Unless it `pays`, nothing is earned on the way."""
    spectra: list[Array] = []
    for interval, transform in reversed(legs):
        values = lattice.inverse(spectra[0]) if spectra else values
        spectrum = np.fft.rfft(
            _before_payments(problem, lattice, period, interval, values, pays) * lattice.window[:, None]
        )
        spectra.insert(0, spectrum * transform[..., : spectrum.shape[-1]])
    return spectra


def weights_once_paid(problem: Problem[FourierModel], lattice: Lattice, interval: Interval, weights: Array) -> Array:
    """Weights on the values before an interval's payments, as weights on those after them."""
    for event in interval.payments:
        if isinstance(event, Dividend):
            weights = _from_growth(weights, lattice, _growth_once_paid(problem, lattice, interval.end, event))
    return weights


def weights_once_extended(problem: Problem[FourierModel], lattice: Lattice, date: int, weights: Array) -> Array:
    """The same across any move of the spot that an extension makes."""
    if not problem.contract.extension.moves_spot:
        return weights
    return _from_growth(weights, lattice, _growth_once_extended(problem, lattice, date))


def roll_back(problem: Problem[FourierModel], lattice: Lattice, legs: dict[int, Legs]) -> Iterator[Stage]:
    """Each decision date, latest first."""
    contract, discounts = problem.contract, problem.discounts
    payoff = exercise_at(problem, lattice, contract.periods - 1).payoff()
    for date in reversed(range(contract.periods - 1)):
        spectra = spectra_through(problem, lattice, date + 1, legs[date + 1], payoff)
        continuation = lattice.inverse(spectra[0])
        continuation *= (discounts[date + 1] / discounts[date])[:, None, None]
        if contract.extension.moves_spot:
            continuation = _at_growth(continuation, lattice, _growth_once_extended(problem, lattice, date))
        extended = net_of_fee(contract, date, continuation, lattice.unit)
        yield (stage := Stage(contract, date, exercise_at(problem, lattice, date), extended, spectra))
        if date:
            payoff = stage.exercise.payoff() + stage.choice.gain(extended)
