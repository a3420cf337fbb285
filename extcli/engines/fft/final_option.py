"""The option over the last period, transformed once for all the trades that share a model and dates."""

import numpy as np

from extcli.engines.dynamics import Transformable
from extcli.engines.fft.induction import ORDER, exercise_at
from extcli.engines.fft.lattice import Lattice
from extcli.engines.problem import Problem
from extcli.numerics.arrays import Array
from extcli.numerics.stencil import stencil_of


def log_strikes(problem: Problem[Transformable]) -> Array:
    """The last strikes on the scale of x, as the first date's spot sees them."""
    return np.log(problem.contract.strikes[-1] / (problem.contract.kept * problem.market.forwards[-1]))


class FinalOption:
    """An option's value scales with its spot and strike, so another strike is the same table, slid and scaled."""

    def __init__(self, leader: Problem[Transformable], lattice: Lattice, transform: Array) -> None:
        """`leader` is one trade, and `transform` the last period's from each state."""
        self._lattice = lattice
        self._log_strike = np.log(leader.contract.strikes[1, 0] / leader.market.forwards[1, 0])
        spectrum = (
            np.fft.rfft(exercise_at(leader, lattice, 1).payoff()[0] * lattice.window) / leader.contract.strikes[1, 0]
        )
        self._table = np.fft.irfft(spectrum * transform[:, : spectrum.shape[-1]], lattice.size)

    def values(self, problem: Problem[Transformable], part: Lattice) -> Array:
        """At the first date, on a part of the lattice: (trades, states, nodes)."""
        lattice, stencil, discounts = self._lattice, stencil_of(ORDER), problem.market.discounts
        slides = log_strikes(problem) - self._log_strike
        starts = lattice.origin - part.origin - slides / lattice.step
        scales = problem.contract.strikes[1] * discounts[1] / discounts[0] * np.exp(-lattice.power * slides)
        if not slides.any():
            return scales[:, None, None] * self._table[:, lattice.origin - part.origin :][:, : part.size]
        cells = np.floor(starts).astype(int)
        # Sliding is a short filter, and for many trades at once a matrix product with the table's shifted copies.
        shifts = np.arange(cells.min() + stencil.offsets[0], cells.max() + stencil.offsets[-1] + 1)
        filters = np.zeros((len(problem), shifts.size))
        np.put_along_axis(
            filters, cells[:, None] + stencil.offsets - shifts[0], stencil.weights(starts - cells) * scales[:, None], 1
        )
        stretch = self._table.take(np.arange(shifts[0], shifts[-1] + part.size), axis=1, mode="clip")
        copies = np.lib.stride_tricks.sliding_window_view(stretch, part.size, axis=1).transpose(1, 0, 2)
        return (filters @ copies.reshape(shifts.size, -1)).reshape(len(problem), -1, part.size)
