"""Trades with cash dividends or cash flows, under one factor: each is rolled back to today on a lattice of its own.

The law at the first date, which other trades share, is then not the model's alone.
"""

import numpy as np

from extcli.engines.fft.induction import exercise_at, period_legs, roll_back, spectra_through
from extcli.engines.fft.lattice import MOST_NODES, Lattice
from extcli.engines.fft.planning import resolving_steps, spans
from extcli.engines.grids.reach import extension_moves, lowest_with_dividends
from extcli.engines.problem import Problem
from extcli.models.dynamics import FourierModel
from extcli.numerics.arrays import Array
from extcli.numerics.tails import WIDEST

_LOG_TAIL = 30.0
TAILS_AND_ROUNDING = 1e-11
"""Relative to the forward."""


def refuse_two_factors(problem: Problem[FourierModel]) -> None:
    if problem.has_payments and problem.model.stochastic_vol:
        raise NotImplementedError("fft takes cash dividends and cash flows under one factor only")


def _first_lattice(trade: Problem[FourierModel], probability: bool) -> Lattice:
    """A cash flow has both cash and the asset in it, so the lattice holds the tails under both measures."""
    lows, highs = spans(trade, np.array([0.0, 1.0]), _LOG_TAIL, trade.contract.periods - 1)
    if max(-lows.min(), highs.max()) >= WIDEST:
        raise OverflowError("the model's moments do not bound its tails")
    down, up = extension_moves(trade)
    power = float(trade.contract.sign[0] > 0 and not probability)
    low = lowest_with_dividends(trade, lows.min() + down)
    return Lattice.covering(low, highs.max() + up, resolving_steps(trade), power)


def _rolled_back(trade: Problem[FourierModel], lattice: Lattice, probability: bool) -> Array:
    """The vanilla and the gain from extending, or the chance of it, in money of the first date."""
    legs = period_legs(trade, lattice, np.atleast_2d(trade.model.state), first=0)
    payoff = exercise_at(trade, lattice, 0).payoff()
    gain = np.zeros_like(payoff)
    if trade.contract.periods > 1:
        *_, first = roll_back(trade, lattice, legs)
        gain = first.choice.indicator() if probability else first.choice.gain(first.extended)
    # The first period's cash flows are part of the vanilla.

    def today(values: Array, pays: bool) -> float:
        spectrum = spectra_through(trade, lattice, 0, legs[0], values, pays)[0]
        return float(lattice.inverse(spectrum)[0, 0, int(lattice.origin[0])])

    return np.array([0.0 if probability else today(payoff, pays=True), today(gain, pays=False)])


def converge_trade(trade: Problem[FourierModel], target: float, probability: bool) -> tuple[Array, Lattice]:
    """A dividend moves the kinks off their corrected samples, and two lattices may then agree by chance. So the
    error is the sum of the last two changes."""
    lattice = _first_lattice(trade, probability)
    floor = TAILS_AND_ROUNDING * (1 if probability else trade.forwards[0, 0])
    values = [_rolled_back(trade, lattice.scaled(0.5), probability), _rolled_back(trade, lattice, probability)]
    while True:
        lattice = lattice.scaled(2)
        values.append(_rolled_back(trade, lattice, probability))
        error = np.abs(np.diff(values[-3:], axis=0)).sum() + floor
        if not error > target or lattice.size >= MOST_NODES:
            return np.append(values[-1], error), lattice


def with_payments(problem: Problem[FourierModel], targets: Array, probability: bool = False) -> Array:
    """The vanilla, the gain and their error, (3, trades)."""
    rows = range(len(problem))
    return np.transpose([converge_trade(problem.single_trade(row), targets[row], probability)[0] for row in rows])


def bumps_with_payments(problem: Problem[FourierModel], targets: Array) -> Array:
    """The same on the first trade's lattice, and then the whole price on one half as fine: (4, trades)."""
    (*_, error), lattice = converge_trade(problem.single_trade(0), targets[0], probability=False)
    results = np.full((4, len(problem)), error)
    for row in range(len(problem)):
        trade = problem.single_trade(row)
        results[:2, row] = _rolled_back(trade, lattice, probability=False)
        results[3, row] = _rolled_back(trade, lattice.scaled(0.5), probability=False).sum()
    return results
