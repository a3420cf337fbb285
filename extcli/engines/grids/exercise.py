"""The exercise value on a grid of spots, shared by the FFT and finite-difference engines.

A payoff has kinks or jumps where the decision changes. Sampling it plainly would leave an error that wanders with
their place in a cell, so the samples beside each one are corrected until sums over them integrate to high order.
"""

import numpy as np

from extcli.contracts.contract import TIE, Contract, Rule
from extcli.numerics.arrays import Array
from extcli.numerics.elementwise import clipped
from extcli.numerics.stencil import Stencil


class Exercise:
    """The exercise value X, (trades, 1, spots), and the fractional index where each trade's is zero."""

    def __init__(self, values: Array, strike_index: Array, sign: Array, stencil: Stencil, sizes: Array) -> None:
        self.values, self.sign, self.stencil = values, sign, stencil
        self.size = values.shape[-1]
        self.strike_index = clipped(strike_index, -1, self.size)
        cells = np.floor(self.strike_index).astype(int)
        self.in_the_money = ((np.arange(self.size) > cells[:, None]) == (sign > 0)[:, None])[:, None]
        self.positive_part = values * self.in_the_money
        self.rounding = TIE * sizes * self.in_the_money
        """Extension must beat exercise by more than this, since a tie goes to exercise."""
        (self.trades,) = self.has_stencil(cells).nonzero()
        """The trades whose strike is on the grid; the attributes below are for these."""
        self.cells = cells[self.trades]
        self.fractions = self.strike_index[self.trades] - self.cells
        self.step = sign[self.trades, None] * stencil.step_corrections(self.fractions)
        """Corrects the samples of the indicator of being in the money."""
        self._flat_cells = self.trades * self.size + self.cells
        self.kink = self.step * stencil.around(values, self._flat_cells)
        """Corrects those of max(X, 0)."""

    def has_stencil(self, cells: Array) -> Array:
        return (cells >= self.stencil.reach - 1) & (cells < self.size - self.stencil.reach)

    def payoff(self) -> Array:
        """Corrected samples of max(X, 0)."""
        samples = self.positive_part.copy()
        self.stencil.add_around(samples, self._flat_cells, self.kink)
        return samples


def exercise_on_grid(
    contract: Contract, date: int, spots: Array, strike_index: Array, stencil: Stencil, unit: Array | float = 1.0
) -> Exercise:
    """`spots` is (trades, nodes); values are multiplied by `unit`."""
    sign = contract.sign
    strikes = contract.strikes[date][:, None]
    values = sign[:, None] * (spots - strikes) * unit
    if not contract.can_exercise(date):
        # A trigger pays nothing, but keeps its place.
        values, strike_index = (values, sign * np.inf) if contract.rule is Rule.BEST else (0 * values, strike_index)
    return Exercise(values[:, None], strike_index, sign, stencil, ((spots + strikes) * unit)[:, None])
