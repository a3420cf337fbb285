"""Puts with strike 1 on finer and finer sets of nodes, each started from the one before, and their errors."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from extcli.engines.boundary.collocation import Collocation, refinement, rule
from extcli.engines.boundary.equation import Puts, interpolated, solve
from extcli.engines.boundary.premium import Premium
from extcli.numerics.arrays import Array, concatenated, stacked, take

LEVELS = ((6, 7, 16), (9, 12, 32), (12, 20, 64), (16, 32, 160), (24, 64, 400), (36, 128, 1000))
"""Nodes, the points of each node's integrals, and the points of the price's."""
_BUMPED_LEVELS = (2, 3)
ROUGH = 3e-3
EXACT = 1e-7
"""Last steps of Newton's method: one leaves less than the first level's own error, and the other only rounding."""
_SHIFT_LEFT = 0.2
"""The share of the boundary's shift from the level before that is taken to remain, at the second level. Finer
boundaries weave about the true one, so that more of their shift cancels."""
POINTS_AT_ONCE = 100_000
"""Few enough for the arrays to stay in the processor's cache."""


@dataclass(frozen=True)
class _Solution:
    depths: Array
    price: Array
    log_boundary: Array
    mismatch: Array
    """How far the integral misses the exercise value on the boundary, which the equation solved does not ask for."""
    shift: Array
    """What the boundary's move from the level before is worth to the price, with no part cancelling another."""


def guess_from(puts: Puts, nodes: int, coarser: Array | None) -> Array:
    if coarser is None:
        return puts.first_guess(nodes)
    guess = interpolated(refinement(len(coarser), nodes), coarser)
    usable = guess > 1e-100
    return guess if usable.all() else np.where(usable, guess, puts.first_guess(nodes))


def _solve_block(
    puts: Puts,
    spot: Array,
    coarser: Array | None,
    equation: Collocation,
    today: Collocation,
    last_step: float,
    with_doubts: bool,
) -> _Solution:
    """Neighbours that differ only in their spot share one boundary."""
    new = np.append(True, np.diff(stacked(puts)).any(axis=0))
    first, shared = np.flatnonzero(new), np.cumsum(new) - 1
    distinct = take(puts, first)
    guess = guess_from(distinct, equation.ends.size, take(coarser, first))
    depths = solve(distinct, equation, guess, last_step)
    log_boundary, along = distinct.log_limit - depths[-1], interpolated(today.interpolation, depths)[:, 0]
    premium = Premium.of(distinct, today, along)

    log_spot, price, (mismatch, shift) = np.log(spot), 1 - spot, np.zeros((2, spot.size))
    held = np.flatnonzero(~(log_spot <= log_boundary[shared]))
    of_held = take(premium, shared[held])
    price[held] = take(puts, held).european(spot[held]) + of_held.at(log_spot[held])
    if with_doubts:
        on_boundary = distinct.european(np.exp(log_boundary)) + premium.at(log_boundary)
        mismatch = np.abs(on_boundary + np.expm1(log_boundary))[shared]
    if with_doubts and coarser is not None:
        moves = np.abs(along - interpolated(today.interpolation, guess)[:, 0])
        shift[held] = of_held.worth_of(take(moves, shared[held]), log_spot[held])
    return _Solution(take(depths, shared), price, log_boundary[shared], mismatch, shift)


def _solve_level(
    puts: Puts, spot: Array, level: int, coarser: Array | None, last_step: float, for_greeks: bool = False
) -> _Solution:
    """`coarser` are the depths of an earlier level."""
    nodes, points, price_points = LEVELS[level]
    equation = rule(nodes, points, True)
    today = rule(nodes, 2 * price_points, False, 4) if for_greeks else rule(nodes, price_points, False, 3)
    size = POINTS_AT_ONCE // (nodes * points)
    blocks = [
        _solve_block(take(puts, rows), spot[rows], take(coarser, rows), equation, today, last_step, not for_greeks)
        for rows in (slice(start, start + size) for start in range(0, spot.size, size))
    ]
    return _Solution(**concatenated([vars(block) for block in blocks]))


def _error(puts: Puts, spot: Array, fine: _Solution, coarse: _Solution, level: int) -> Array:
    """Two levels that both say "exercise" agree by construction, so the doubt in the boundary counts as well: a spot
    that is x above the true one is worth gamma x^2 / 2 more, with sigma^2 B^2 gamma / 2 = r - q B there."""
    gap = np.abs(fine.log_boundary - coarse.log_boundary)
    within = np.clip(np.log(spot) - fine.log_boundary + 2 * gap, 0, 2 * gap)
    misplaced = np.abs(puts.rate - puts.dividend * np.exp(fine.log_boundary)) * (within / puts.vol) ** 2
    # The two prices can agree by chance at one spot. The mismatches cannot, and reach any spot above the boundary;
    # but they are today's only, so the shift speaks for the rest of the option's life.
    mismatch = fine.mismatch + 0.5 * coarse.mismatch
    exposed = np.where(within > 0, np.minimum(mismatch, np.maximum(fine.price, coarse.price)), 0)
    return np.abs(fine.price - coarse.price) + misplaced + exposed + _SHIFT_LEFT / 4 ** (level - 1) * fine.shift


class Refined(NamedTuple):
    values: Array
    errors: Array
    depths: list[Array]
    """At the first two levels, which every put takes."""


def refined(puts: Puts, spot: Array, allowed: Array, tolerance: float | None) -> Refined:
    """Each put's price, with the error. It takes the levels that it needs to be within `allowed`, and keeps the best.

    The `tolerance` is the book's, and says how far to iterate. Without one, the result is the log boundary instead.
    """
    values, errors = np.full(spot.size, np.nan), np.full(spot.size, np.inf)
    rows = np.arange(spot.size)
    last_step = EXACT if tolerance is None else min(ROUGH, 3 * tolerance**0.5)
    coarse = _solve_level(puts, spot, 0, None, ROUGH)
    depths = [coarse.depths]
    for level in range(1, len(LEVELS)):
        fine = _solve_level(puts, spot, level, coarse.depths, max(last_step / 4 ** (level - 1), EXACT))
        depths.append(fine.depths)
        if tolerance is None:
            value, error = fine.log_boundary, np.abs(fine.log_boundary - coarse.log_boundary)
        else:
            value, error = fine.price, _error(puts, spot, fine, coarse, level)
        better = error < errors[rows]
        values[rows[better]], errors[rows[better]] = value[better], error[better]
        if not (left := np.flatnonzero(~(errors[rows] <= allowed[rows]))).size:
            break
        puts, spot, coarse, rows = take(puts, left), spot[left], take(fine, left), rows[left]
    return Refined(values, errors, depths[:2])


def at_fixed_levels(puts: Puts, spot: Array) -> tuple[Array, Array]:
    """The price, and the one from the level before. Both are smooth in every input, down to rounding."""
    solutions = [_solve_level(puts, spot, 0, None, ROUGH)]
    for level in _BUMPED_LEVELS:
        solutions.append(_solve_level(puts, spot, level, solutions[-1].depths, EXACT, for_greeks=True))
    return solutions[-1].price, solutions[-2].price
