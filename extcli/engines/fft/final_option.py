"""The option over the last period, transformed once for all the trades that share a model and dates."""

import numpy as np

from extcli.engines.fft.induction import ORDER, exercise_at
from extcli.engines.fft.lattice import Lattice
from extcli.engines.problem import Problem
from extcli.models.dynamics import FourierModel
from extcli.numerics.arrays import Array
from extcli.numerics.stencil import stencil_of

_ROWS_AHEAD = 16
_POINTS_AHEAD = 2**21


def log_strikes(problem: Problem[FourierModel]) -> Array:
    """The last strikes on the scale of x, as the first date's spot sees them."""
    return np.log(problem.contract.strikes[-1] / (problem.contract.kept * problem.forwards[-1]))


class FinalOption:
    """An option's value scales with its spot and strike, so another strike is the same table, slid and scaled."""

    def __init__(self, leader: Problem[FourierModel], lattice: Lattice, part: Lattice, transform: Array) -> None:
        """`leader` is one trade, and `transform` the last period's from each state."""
        self._lattice, self._part = lattice, part
        strike = leader.contract.strikes[1, 0]
        self._log_strike = np.log(strike / leader.forwards[1, 0])
        self._shifts, self._copies = range(0), np.empty((0, 0))
        spectrum = np.fft.rfft(exercise_at(leader, lattice, 1).payoff()[0] * lattice.window) / strike
        self._table = np.fft.irfft(spectrum * transform[:, : spectrum.shape[-1]], lattice.size)

    def _shifted(self, first: int, end: int) -> Array:
        """The table's part from each of these nodes on, a row each. Trades come by falling start, and neighbours
        need nearly the same rows, so some lower ones are made ahead."""
        if first not in self._shifts or end - 1 not in self._shifts:
            ahead = min(_ROWS_AHEAD, _POINTS_AHEAD // self._table.size) if self._shifts else 0
            self._shifts, size = range(first - ahead, end), self._part.size
            stretch = self._table.take(np.arange(first - ahead, end + size - 1), axis=1, mode="clip")
            copies = np.lib.stride_tricks.sliding_window_view(stretch, size, axis=1).transpose(1, 0, 2)
            self._copies = copies.reshape(len(self._shifts), -1)
        return self._copies[first - self._shifts.start : end - self._shifts.start]

    def values(self, problem: Problem[FourierModel]) -> Array:
        """At the first date, on the part of the lattice: (trades, states, nodes)."""
        lattice, part, discounts = self._lattice, self._part, problem.discounts
        stencil = stencil_of(ORDER)
        slides = log_strikes(problem) - self._log_strike
        starts = lattice.origin - part.origin - slides / lattice.step
        scales = problem.contract.strikes[1] * discounts[1] / discounts[0] * np.exp(-lattice.power * slides)
        if not slides.any():
            return scales[:, None, None] * self._table[:, lattice.origin - part.origin :][:, : part.size]
        cells = np.floor(starts).astype(int)
        # Sliding is a short filter, and for many trades at once a matrix product with the table's shifted copies.
        first = int(cells.min() + stencil.offsets[0])
        copies = self._shifted(first, int(cells.max() + stencil.offsets[-1] + 1))
        filters = np.zeros((len(problem), len(copies)))
        places = np.arange(len(problem)) * len(copies) + cells - first
        stencil.add_around(filters, places, stencil.weights(starts - cells) * scales[:, None])
        return (filters @ copies).reshape(len(problem), -1, part.size)
