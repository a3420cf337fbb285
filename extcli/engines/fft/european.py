"""European vanillas under any model with a transform, many trades at a time."""

from dataclasses import replace

import numpy as np

from extcli.engines.fft import pricing as on_lattice
from extcli.engines.fft.lewis import MOST_NODES, linear_beyond
from extcli.engines.outcomes import Accuracy, Estimate
from extcli.engines.problem import Problem
from extcli.models.dynamics import FourierModel
from extcli.numerics.arrays import Array, take

decisions = on_lattice.decisions

_BUMPED_SHARES = (1e-4, 2e-3)
"""Of the tolerance, for a bumped price and for its alternative. Each row has nodes of its own, so its error is noise
to the differences."""
_BUMPED_NODES = (2**15, 2**13)
_LEAST_TOLERANCE = 1e-15


def _by_integral(problem: Problem[FourierModel], tolerance: float, most_nodes: int = MOST_NODES) -> Estimate:
    sign, strikes, discounts = problem.contract.sign, problem.contract.strikes[0], problem.discounts[0]
    targets = max(tolerance, _LEAST_TOLERANCE) * problem.market.spot / discounts
    values, errors = linear_beyond(
        problem.model, problem.times[0], problem.forwards[0], sign, strikes, sign, -sign * strikes, targets, most_nodes
    )
    return Estimate(values * discounts, values * discounts, errors * discounts)


def _bumped(problem: Problem[FourierModel], accuracy: Accuracy) -> Estimate:
    assert accuracy.tolerance is not None
    tolerances = [share * accuracy.tolerance for share in _BUMPED_SHARES]
    if problem.has_payments:
        fine, coarse = (on_lattice.price(problem, replace(accuracy, tolerance=one, bumped=False)) for one in tolerances)
    else:
        fine, coarse = (_by_integral(problem, *pair) for pair in zip(tolerances, _BUMPED_NODES, strict=True))
    return replace(fine, alternatives=coarse.price[None])


def _with_better(first: Estimate, rows: Array, second: Estimate) -> Estimate:
    better = ~(first.error[rows] <= second.error) & np.isfinite(second.price + second.error)
    prices, errors = first.price.copy(), first.error.copy()
    prices[rows[better]], errors[rows[better]] = second.price[better], second.error[better]
    return Estimate(prices, prices, errors)


def price(problem: Problem[FourierModel], accuracy: Accuracy) -> Estimate:
    """A row on which the integral misses its tolerance is tried on a lattice too."""
    assert accuracy.tolerance is not None
    if accuracy.bumped:
        return _bumped(problem, accuracy)
    if problem.has_payments:
        return on_lattice.price(problem, accuracy)
    found = _by_integral(problem, accuracy.tolerance)
    missed = np.flatnonzero(~(found.error <= accuracy.tolerance * problem.market.spot))
    return _with_better(found, missed, on_lattice.price(take(problem, missed), accuracy)) if missed.size else found
