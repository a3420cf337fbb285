"""Rolling payoffs back through the decision dates on a lattice."""

from collections.abc import Iterator

import numpy as np

from extcli.engines.fft.lattice import Lattice
from extcli.engines.grid_choice import Choice, net_of_fee
from extcli.engines.grid_exercise import Exercise, exercise_on_grid
from extcli.engines.problem import Problem
from extcli.models.dynamics import Transformable
from extcli.numerics.arrays import Array
from extcli.numerics.elementwise import pruned_exp
from extcli.numerics.stencil import stencil_of

ORDER = 12


def period_transforms(problem: Problem[Transformable], lattice: Lattice, states: Array) -> list[Array]:
    """For each period after the first, the transform of x's move from each state: (states, frequencies)."""
    z = lattice.power + 1j * lattice.frequencies
    logs = (problem.model.log_transform(i, i, z, states[:, None]) for i in range(1, problem.contract.periods))
    return [pruned_exp(np.atleast_2d(log)) for log in logs]


def exercise_at(problem: Problem[Transformable], lattice: Lattice, date: int) -> Exercise:
    contract, forwards = problem.contract, problem.market.forwards[date]
    strike_index = lattice.index(contract.strikes[date] / forwards)
    spots = forwards[:, None] * lattice.growth
    return exercise_on_grid(contract, date, spots, strike_index, stencil_of(ORDER), lattice.unit)


def roll_back(
    problem: Problem[Transformable], lattice: Lattice, transforms: list[Array]
) -> Iterator[tuple[int, Exercise, Array]]:
    """Each decision date, latest first, with the worth of exercising and of extending, in money of that date."""
    contract, discounts = problem.contract, problem.market.discounts
    payoff = exercise_at(problem, lattice, contract.periods - 1).payoff()
    for date in reversed(range(contract.periods - 1)):
        spectrum = np.fft.rfft(payoff * lattice.window) * (discounts[date + 1] / discounts[date])[:, None, None]
        extended = _extension_worth(problem, lattice, date, spectrum, transforms[date])
        exercise = exercise_at(problem, lattice, date)
        yield date, exercise, extended
        if date:
            payoff = exercise.payoff() + Choice(contract, date, exercise, extended).gain(extended)


def _extension_worth(
    problem: Problem[Transformable], lattice: Lattice, date: int, spectrum: Array, transform: Array
) -> Array:
    contract = problem.contract
    continuation = np.fft.irfft(spectrum * transform[:, : spectrum.shape[-1]], lattice.size)
    if contract.moves_spot:
        forwards = problem.market.forwards[date]
        growth = (contract.spot_after_extension(date, lattice.growth[:, None] * forwards) / forwards).T
        continuation = stencil_of(ORDER).interpolate(continuation, lattice.index(growth))
        continuation *= (growth**lattice.power * lattice.unit)[:, None]
    return net_of_fee(contract, date, continuation, lattice.unit)
