"""A decision date on a grid of spots, with samples corrected as in `exercise`.

Arrays are (trades, states, spots), with spots ascending.

What extending adds to max(X, 0) is g(x) 1[extends], with g = extended - max(X, 0). The indicator is a sum of steps
H(x - c), up where extension begins and down where it ends. For a smooth f, the sum of f H over the nodes misses the
integral of f from c by -sum_j w_j f(x_j), over the stencil around c, with the w_j of `Stencil.step_corrections`.
Here f is g times whatever smooth weight the samples will meet, so adding w_j g(x_j) to the samples mends every such
sum at once. For that, g must be the smooth branch on c's side of the strike, continued across the whole stencil. The
kink that max(X, 0) gives g at the strike is corrected apart, if the contract is extended there.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from extcli.contracts.contract import EXERCISE, EXPIRE, EXTEND, Contract, Rule
from extcli.engines.grids.exercise import Exercise
from extcli.engines.outcomes import Regions
from extcli.numerics.arrays import Array

_FADED = 1e-10
"""Of the exercise value: a gain that stays under this on both sides of a crossing has faded away, and not crossed."""
_CELL_ENDS = np.arange(2)


class _Crossings(NamedTuple):
    """Where a holder's decision changes, one entry each."""

    starts: Array
    """The cell's index in the flattened grid."""
    fractions: Array
    direction: Array
    """1 where extension begins as the spot rises, and -1 where it ends."""
    extended: Array
    forgone: Array
    """These two are the stencil's samples of the two things that are compared."""


class _Brackets(NamedTuple):
    """The cells, or parts of cells, in which the decision changes."""

    starts: Array
    low: Array
    high: Array
    """These two are fractions of the cell."""
    begins: Array
    """Whether extension begins there as the spot rises."""
    in_the_money: Array


def _where_ties_end(gains: Array, rounding: Array, found: _Brackets, fractions: Array) -> Array:
    """An American option that would be exercised as soon as it was extended ties with exercise. Its gain leaves 0
    as a parabola, by smooth pasting, so there the crossing is the root of the gain's square root."""
    middle = gains.shape[1] // 2
    outwards = np.where(found.begins[:, None], gains, gains[:, ::-1])
    tied, near, far = outwards[:, middle - 1 : middle + 2].T
    rows = np.flatnonzero(found.in_the_money & (np.abs(tied) <= rounding) & (near > 0) & (far > near))
    back = 1 / (np.sqrt(far[rows] / near[rows]) - 1)
    fractions[rows] = np.clip(np.where(found.begins[rows], 1 - back, back), found.low[rows], found.high[rows])
    return fractions


class Choice:
    """Where a contract is extended, given `extended`, what extending is believed to be worth net of its fee."""

    def __init__(self, contract: Contract, date: int, exercise: Exercise, extended: Array) -> None:
        self.exercise, self._believed = exercise, extended
        self.shape = _, states, size = extended.shape
        stencil = exercise.stencil
        self._strike_cells = (exercise.trades[:, None] * states + np.arange(states)) * size + exercise.cells[:, None]
        self._crossings: _Crossings | None = None
        if contract.rule is Rule.BEST:
            # Without a fee, extending beats expiry however small the option's value, which rounding would hide.
            only_gains = contract.payments is None and not contract.leaves_an_option(date)
            free = (contract.fees[date] == 0) & contract.extension.buys & only_gains
            self.extends = extended > exercise.positive_part + exercise.rounding
            self._american = contract.american
            if free.any():
                self.extends |= free[:, None, None] & ~exercise.in_the_money
            at_strike = stencil.around(extended, self._strike_cells) @ stencil.weights(exercise.fractions)[..., None]
            self._at_strike = (at_strike[..., 0] > 0) | free[exercise.trades, None]
            self._crossings = self._find_crossings()
        else:
            self._inside = contract.rule is Rule.IN_THE_MONEY
            self.extends = np.broadcast_to(exercise.in_the_money == self._inside, self.shape)

    def _without_state(self, cells: Array) -> Array:
        """Indices into the flattened grid, as indices into the exercise values, which have no axis of states."""
        _, states, size = self.shape
        return cells // (states * size) * size + cells % size

    def _in_whole_cells(self) -> _Brackets:
        """Neighbouring nodes that decide differently, with no strike between them."""
        extends = self.extends.reshape(-1)
        changes = extends[1:] != extends[:-1]
        changes[self._strike_cells.ravel()] = False
        (starts,) = changes.nonzero()
        starts = starts[self.exercise.has_stencil(starts % self.shape[-1])]
        in_the_money = self.exercise.in_the_money.reshape(-1)[self._without_state(starts)]
        return _Brackets(starts, np.zeros(starts.size), np.ones(starts.size), extends[starts + 1], in_the_money)

    def _beside_the_strike(self) -> _Brackets | None:
        """The strike's cell has a kink, and may hold a crossing on each side of it: between the strike and a node
        that decides otherwise than the strike does."""
        cells, at_strike = self._strike_cells.ravel(), self._at_strike.ravel()
        which, above = (self.extends.reshape(-1)[cells[:, None] + _CELL_ENDS] != at_strike[:, None]).nonzero()
        if not which.size:
            return None
        starts = cells[which]
        strike = self.exercise.fractions[which // self.shape[1]]
        in_the_money = self.exercise.in_the_money.reshape(-1)[self._without_state(starts) + above]
        low, high = np.where(above, strike, 0.0), np.where(above, 1.0, strike)
        return _Brackets(starts, low, high, at_strike[which] != above, in_the_money)

    def _find_crossings(self) -> _Crossings:
        stencil = self.exercise.stencil
        found = self._in_whole_cells()
        if (beside := self._beside_the_strike()) is not None:
            found = _Brackets(*map(np.concatenate, zip(found, beside, strict=True)))
        forgone = stencil.around(self.exercise.values, self._without_state(found.starts)) * found.in_the_money[:, None]
        extended = stencil.around(self._believed, found.starts)
        fractions = stencil.roots(extended - forgone, found.low, found.high)
        if self._american:
            rounding = self.exercise.rounding.reshape(-1)[self._without_state(found.starts)]
            fractions = _where_ties_end(extended - forgone, rounding, found, fractions)
        return _Crossings(found.starts, fractions, 2.0 * found.begins - 1, extended, forgone)

    def _weigh(self, values: Array, forgoes: bool) -> Array:
        exercise, stencil, crossings = self.exercise, self.exercise.stencil, self._crossings
        samples = np.zeros(self.shape)
        np.subtract(values, exercise.positive_part if forgoes else 0.0, out=samples, where=self.extends)
        if crossings is None:
            jump = exercise.step[:, None] * stencil.around(values, self._strike_cells)
            across = jump - forgoes * exercise.kink[:, None] if self._inside else -jump
            stencil.add_around(samples, self._strike_cells, across)
            return samples
        if forgoes:
            stencil.add_around(samples, self._strike_cells, self._at_strike[..., None] * -exercise.kink[:, None])
        there = self._at_crossings(values) - crossings.forgone if forgoes else self._at_crossings(values)
        corrections = crossings.direction[:, None] * stencil.step_corrections(crossings.fractions) * there
        np.add.at(samples.reshape(-1), (crossings.starts[:, None] + stencil.offsets).ravel(), corrections.ravel())
        return samples

    def _at_crossings(self, values: Array) -> Array:
        assert self._crossings is not None
        if values is self._believed:
            return self._crossings.extended
        return self.exercise.stencil.around(values, self._crossings.starts)

    def gain(self, extended: Array) -> Array:
        """Corrected samples of what the decision adds to max(X, 0)."""
        return self._weigh(extended, forgoes=True)

    def indicator(self) -> Array:
        """Corrected samples of the extension region's indicator."""
        return self._weigh(np.ones(self.shape), forgoes=False)

    def unresolved(self, extended: Array, weights: Array) -> Array:
        """For each trade and state, how far a sum of the gain with `weights` may be off because `extended` bends too
        sharply for the grid just where the decision changes. The trades may share their weights."""
        if self._crossings is None:
            cells = self._strike_cells.ravel()
            samples = self.exercise.stencil.around(extended, cells)
        else:
            cells, samples = self._crossings.starts, self._at_crossings(extended)
        trades, states, size = self.shape
        errors = self.exercise.stencil.roughness(samples) * np.abs(weights.take(cells % weights.size))
        return np.bincount(cells // size, errors, trades * states).reshape(trades, states)

    def regions(self, spot_at: Callable[[Array], Array], trusted: tuple[int, int]) -> Regions:
        """A holder's regions for a single trade and state, from the changes between the nodes `trusted`."""
        assert self._crossings is not None
        cells, roots, direction, *_ = self._crossings
        strike = self.exercise.strike_index[0]
        # Far in the money, exercise and extension can tie to rounding error; the search ends where they first do.
        gain, exercise = self._believed[0, 0] - self.exercise.positive_part[0, 0], self.exercise.positive_part[0, 0]
        ties = cells[np.abs(gain[cells[:, None] + np.arange(-1, 3)]).max(axis=1) < _FADED * exercise[cells]]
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


def net_of_fee(contract: Contract, date: int, continuation: Array, unit: Array | float = 1.0) -> Array:
    """The worth of extending, in the place of `continuation`."""
    continuation -= (contract.fees[date][:, None] * unit)[:, None]
    if np.ndim(contract.extension.outer_sign):
        continuation *= np.reshape(contract.extension.outer_sign, (-1, 1, 1))
    return continuation
