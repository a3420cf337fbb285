"""Prices and their slopes. The general grid takes the trades that these meshes do not suit or do not settle."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from extcli.engines.fd import pricing as general
from extcli.engines.fd.lognormal.grids import Grids, curves_of, grids_of, takes
from extcli.engines.fd.lognormal.slopes import by_vol_again, settled
from extcli.engines.fd.lognormal.solutions import Solutions, refined
from extcli.engines.method import Engine
from extcli.engines.outcomes import Accuracy, Estimate, Sensitivities
from extcli.engines.problem import Problem
from extcli.numerics.arrays import Array, Record, Terms, concatenated, take

_CELLS_A_BLOCK = 10**7
"""Trades times the square of their pillars, since each is sought among all of a curve's."""


def _in_blocks(problem: Problem[Any], work: Callable[[Problem[Any]], Record]) -> Record:
    pillars = sum(len(curve.tenors) for curve in curves_of(problem).values())
    size = max(_CELLS_A_BLOCK // pillars**2, 1)
    return concatenated([work(take(problem, slice(start, start + size))) for start in range(0, len(problem), size)])


def _solved(problem: Problem[Any], accuracy: Accuracy, with_slopes: bool) -> tuple[Estimate, Array, Grids, Solutions]:
    """The estimate, which is NaN for the trades left over; and the rows, grids and solutions of those that suit."""
    assert accuracy.tolerance is not None
    grids = grids_of(problem, accuracy.tolerance)
    grids = take(grids, rows := np.flatnonzero(grids.suits))
    targets = accuracy.tolerance * grids.spot
    found, results = refined(grids, targets, with_slopes), np.full((3, len(problem)), np.nan)
    pays, errors = problem.early_exercise_value(0, 0.0, problem.market.spot)[rows], found.errors(targets)
    results[:, rows] = np.where(errors <= targets, [*found.prices(pays), errors], np.nan)
    vanilla, whole, error = results
    return Estimate(whole, vanilla, error), rows, grids, found


def price(problem: Problem[Any], accuracy: Accuracy) -> Estimate:
    if accuracy.bumped or not takes(problem):
        return general.price(problem, accuracy)
    estimate = _in_blocks(problem, lambda some: _solved(some, accuracy, with_slopes=False)[0])
    if (rows := np.flatnonzero(np.isnan(estimate.price))).size:
        rest = general.price(take(problem, rows), accuracy)
        estimate.price[rows], estimate.vanilla[rows], estimate.error[rows] = rest.price, rest.vanilla, rest.error
    return estimate


def _slopes(problem: Problem[Any], accuracy: Accuracy, second_order: bool, of_pillars: bool) -> Sensitivities:
    """NaN for the trades left over."""
    estimate, rows, grids, found = _solved(problem, accuracy, with_slopes=True)
    suited = take(problem, rows)
    first, grids = settled(suited, grids, found)
    slopes = first.of | (by_vol_again(suited, grids, first) if second_order else {})
    whole: Terms = {}
    for name, column in slopes.items():
        if (name in curves_of(problem)) == of_pillars:
            whole[name] = np.full((*column.shape[:-1], len(problem)), np.nan)
            whole[name][..., rows] = column + 0 * estimate.price[rows]
    return Sensitivities(estimate, *({name: both[part] for name, both in whole.items()} for part in (0, 1)))


def sensitivities(problem: Problem[Any], accuracy: Accuracy, second_order: bool) -> Sensitivities | None:
    work = partial(_slopes, accuracy=accuracy, second_order=second_order, of_pillars=False)
    return _in_blocks(problem, work) if takes(problem) else None


def pillar_slopes(problem: Problem[Any], accuracy: Accuracy) -> Sensitivities | None:
    work = partial(_slopes, accuracy=accuracy, second_order=False, of_pillars=True)
    return _in_blocks(problem, work) if takes(problem) else None


ENGINE = Engine(price, general.decisions, sensitivities, pillar_slopes=pillar_slopes)
