"""The option over a contract's first period, by Lewis's integral."""

from dataclasses import replace

import numpy as np

from extcli.engines.fft.lewis import MOST_NODES, linear_beyond
from extcli.engines.fft.refinement import converge
from extcli.engines.problem import Problem
from extcli.models.dynamics import FourierModel
from extcli.numerics.arrays import Array, take

_BUMPED_SHARES = (1e-4, 2e-3)
"""Of the tolerance, for a bumped price and for its alternative. Each row has nodes of its own, so its error is noise
to the differences."""
_BUMPED_NODES = (2**15, 2**13)
_LEAST_TOLERANCE = 1e-15


def _by_integral(problem: Problem[FourierModel], targets: Array, most_nodes: int = MOST_NODES) -> tuple[Array, Array]:
    sign, strikes = problem.contract.sign, problem.contract.strikes[0]
    targets = np.maximum(targets, _LEAST_TOLERANCE * problem.market.spot / problem.discounts[0])
    return linear_beyond(
        problem.model, problem.times[0], problem.forwards[0], sign, strikes, sign, -sign * strikes, targets, most_nodes
    )


def first_option(problem: Problem[FourierModel], targets: Array, share: float = 1.0) -> tuple[Array, Array]:
    """Its value and error, in money of its expiry. The integral aims at a `share` of the targets, and a row on which
    it misses the whole is tried on a lattice too."""
    values, errors = _by_integral(problem, share * targets)
    if (rows := np.flatnonzero(~(errors <= targets))).size:
        missed = take(replace(problem, contract=problem.contract.first_period()), rows)
        (others, _, their_errors), _ = converge(missed, targets[rows])
        better = ~(errors[rows] <= their_errors) & np.isfinite(others + their_errors)
        values[rows[better]], errors[rows[better]] = others[better], their_errors[better]
    return values, errors


def bumped_first_option(problem: Problem[FourierModel], targets: Array) -> Array:
    """The value, its error, and the value from fewer nodes: (3, trades)."""
    choices = zip(_BUMPED_SHARES, _BUMPED_NODES, strict=True)
    fine, (coarse, _) = (_by_integral(problem, share * targets, nodes) for share, nodes in choices)
    return np.array([*fine, coarse])
