"""A decision date on a grid of spots, shared by the FFT and finite-difference engines.

A payoff has kinks or jumps where the decision changes. Sampling it plainly would leave an error that wanders with
their place in a cell, so the samples beside each one are corrected until sums over them integrate to high order.
Arrays are (trades, states, spots), with spots ascending.
"""

from collections.abc import Callable

import numpy as np

from extcli.engines.contract import Contract, Rule
from extcli.engines.outcomes import EXERCISE, EXPIRE, EXTEND, Regions
from extcli.numerics.arrays import Array
from extcli.numerics.stencil import Stencil

_TIE = 1e-13


class Exercise:
    """The exercise value X, (trades, 1, spots), and the fractional index where each trade's is zero."""

    def __init__(self, values: Array, strike_index: Array, sign: Array, stencil: Stencil) -> None:
        self.values, self.sign, self.stencil = values, sign, stencil
        self.size = values.shape[-1]
        self.strike_index = np.clip(strike_index, -1, self.size)
        cells = np.floor(self.strike_index).astype(int)
        self.in_the_money = ((np.arange(self.size) > cells[:, None]) == (sign > 0)[:, None])[:, None]
        self.trades = np.flatnonzero(self.has_stencil(cells))
        """The trades whose strike is on the grid; `cells`, `fractions`, `around` and `step` are for these."""
        self.cells = cells[self.trades]
        self.fractions = self.strike_index[self.trades] - self.cells
        self.around = self.cells[:, None] + stencil.offsets
        self.step = sign[self.trades, None] * stencil.step_corrections(self.fractions)
        """Corrects the samples of the indicator of being in the money."""
        self.positive_part = values * self.in_the_money

    def has_stencil(self, cells: Array) -> Array:
        return (cells >= self.stencil.reach - 1) & (cells < self.size - self.stencil.reach)

    def payoff(self) -> Array:
        """Corrected samples of max(X, 0)."""
        samples, where = self.positive_part.copy(), (self.trades[:, None], 0, self.around)
        samples[where] += self.step * self.values[where]
        return samples


class Choice:
    """Where a contract is extended, given `extended`, what extending is believed to be worth net of its fee."""

    def __init__(self, contract: Contract, date: int, exercise: Exercise, extended: Array) -> None:
        self.exercise, self.shape, self._extended = exercise, extended.shape, extended
        self._near_strike = exercise.trades[:, None, None], np.arange(self.shape[1])[:, None], exercise.around[:, None]
        at_strike_shape = (len(exercise.trades), self.shape[1])
        self._crossings: tuple[Array, ...] = (np.empty(0, int),) * 5
        if contract.rule is Rule.BEST:
            # Without a fee, extending beats expiry however small the option's value, which rounding would hide.
            free = (contract.fees[date] == 0) & (np.asarray(contract.outer_sign) > 0)
            self.extends = extended > exercise.positive_part
            if free.any():
                self.extends |= free[:, None, None] & ~exercise.in_the_money
            weights = exercise.stencil.weights(exercise.fractions)
            at_strike = np.einsum("tso,to->ts", extended[self._near_strike], weights) > 0
            self._inside = self._outside = at_strike | free[exercise.trades, None]
            self._find_crossings(extended)
        else:
            inside = contract.rule is Rule.IN_THE_MONEY
            self.extends = np.broadcast_to(exercise.in_the_money == inside, self.shape)
            self._inside, self._outside = np.full(at_strike_shape, inside), np.full(at_strike_shape, not inside)

    def _find_crossings(self, extended: Array) -> None:
        """Locate each change of decision. The strike's cell has a kink, so its two parts are searched apart."""
        exercise, (_, states, size) = self.exercise, self.shape
        flat = self.extends.reshape(-1)
        changes = flat[1:] != flat[:-1]
        strike_cells = (
            (exercise.trades[:, None] * states + np.arange(states)) * size + exercise.cells[:, None]
        ).ravel()
        changes[strike_cells] = False
        whole = np.flatnonzero(changes)
        whole = whole[exercise.has_stencil(whole % size)]
        at_strike, fractions = self._inside.ravel(), np.repeat(exercise.fractions, states)
        left = np.flatnonzero(flat[strike_cells] != at_strike)
        right = np.flatnonzero(flat[strike_cells + 1] != at_strike)

        starts = np.concatenate([whole, strike_cells[left], strike_cells[right]])
        low = np.concatenate([np.zeros(whole.size + left.size), fractions[right]])
        high = np.concatenate([np.ones(whole.size), fractions[left], np.ones(right.size)])
        begins = np.concatenate([flat[whole + 1], at_strike[left], ~at_strike[right]])
        trades, cells = starts // (states * size), starts % size
        in_the_money = exercise.in_the_money[trades, 0, cells]
        in_the_money[whole.size + left.size :] = exercise.sign[trades[whole.size + left.size :]] > 0
        forgone = exercise.values[trades[:, None], 0, cells[:, None] + exercise.stencil.offsets] * in_the_money[:, None]
        around = starts[:, None] + exercise.stencil.offsets
        roots = exercise.stencil.roots(extended.reshape(-1)[around] - forgone, low, high)
        self._crossings = around, forgone, roots, np.where(begins, 1.0, -1.0), cells

    def _weigh(self, values: Array, forgoes: float) -> Array:
        exercise = self.exercise
        samples = np.zeros(self.shape)
        np.subtract(values, forgoes * exercise.positive_part, out=samples, where=self.extends)
        near = values[self._near_strike]
        forgone = forgoes * exercise.values[exercise.trades[:, None], 0, exercise.around][:, None]
        across = self._inside[..., None] * (near - forgone) - self._outside[..., None] * near
        samples[self._near_strike] += exercise.step[:, None] * across
        around, forgone, roots, direction, _ = self._crossings
        if roots.size:
            steps = direction[:, None] * exercise.stencil.step_corrections(roots)
            corrections = steps * (values.reshape(-1)[around] - forgoes * forgone)
            np.add.at(samples.reshape(-1), around.ravel(), corrections.ravel())
        return samples

    def gain(self, extended: Array) -> Array:
        """Corrected samples of what the decision adds to max(X, 0)."""
        return self._weigh(extended, 1.0)

    def indicator(self) -> Array:
        """Corrected samples of the extension region's indicator."""
        return self._weigh(np.ones(self.shape), 0.0)

    def unresolved(self, extended: Array, weights: Array) -> Array:
        """For each trade, how far a sum of the gain with `weights`, (states, spots), may be off because `extended`
        bends too sharply for the grid just where the decision changes."""
        exercise, (trades, states, size) = self.exercise, self.shape
        around, stencil = self._crossings[0].reshape(-1, len(exercise.stencil.offsets)), exercise.stencil
        starts = around[:, stencil.reach - 1]
        errors = stencil.roughness(extended.reshape(-1)[around]) * weights.reshape(-1)[starts % (states * size)]
        total = np.bincount(starts // (states * size), errors, trades).astype(float)
        jumps = (self._inside != self._outside) * weights[:, exercise.cells].T
        total[exercise.trades] += np.sum(stencil.roughness(extended[self._near_strike]) * jumps, axis=1)
        return total

    def regions(self, spot_at: Callable[[Array], Array], trusted: tuple[int, int]) -> Regions:
        """A holder's regions for a single trade and state, from the changes between the nodes `trusted`."""
        _, _, roots, direction, cells = self._crossings
        strike = self.exercise.strike_index[0]
        # Far in the money, exercise and extension can tie to rounding error; the search ends where they first do.
        gain, exercise = self._extended[0, 0] - self.exercise.positive_part[0, 0], self.exercise.positive_part[0, 0]
        ties = cells[np.abs(gain[cells + 1] - gain[cells]) < _TIE * exercise[cells]]
        first, last = ties[ties < strike].max(initial=trusted[0]), ties[ties > strike].min(initial=trusted[1])
        kept = (cells > first) & (cells < last)
        if not self.exercise.trades.size:
            strike = -np.inf if 2 * strike < self.shape[-1] else np.inf
        indices = np.append((cells + roots)[kept], strike)
        order = np.argsort(indices)
        turns = np.append(direction[kept], 0)[order]
        extends = self.extends[0, 0, first + 1] + np.cumsum(np.append(0, turns)) > 0
        above_strike = np.cumsum(np.append(0, turns == 0)) > 0
        stops = np.where(above_strike == (self.exercise.sign[0] > 0), EXERCISE, EXPIRE)
        return Regions(spot_at(indices[order])[:, None], np.where(extends, EXTEND, stops)[:, None])


def exercise_on_grid(
    contract: Contract, date: int, spots: Array, strike_index: Array, stencil: Stencil, unit: Array | float = 1.0
) -> Exercise:
    """`spots` is (trades, nodes); values are multiplied by `unit`."""
    sign = contract.sign
    if date == 0 and not contract.exercisable:
        strike_index = sign * np.inf
    values = sign[:, None] * (spots - contract.strikes[date][:, None]) * unit
    return Exercise(values[:, None], strike_index, sign, stencil)


def net_of_fee(contract: Contract, date: int, continuation: Array, unit: Array | float = 1.0) -> Array:
    """The worth of extending, in the place of `continuation`."""
    continuation -= (contract.fees[date][:, None] * unit)[:, None]
    if np.ndim(contract.outer_sign):
        continuation *= np.reshape(contract.outer_sign, (-1, 1, 1))
    return continuation


def spot_moves(contract: Contract, forwards: Array) -> tuple[float, float]:
    """How far down and up in log spot the extensions themselves can move the asset."""
    down = float(np.log(np.min(contract.kept)))
    if contract.proceeds is None:
        return down, 0.0
    return down, float(np.max(np.log1p(contract.proceeds.sum(axis=0) / forwards.min(axis=0))))
