"""Richardson extrapolation over meshes that halve every step, and when to stop halving."""

import numpy as np

from extcli.engines.fd.induction import Induction
from extcli.engines.fd.mesh import Mesh, state_nodes
from extcli.engines.problem import Problem
from extcli.models.dynamics import PdeModel
from extcli.numerics.arrays import Array

_MOST_WORK = 3e8
"""Nodes times steps on the finest mesh that is tried."""
_MOST_SPOTS = 4000
_FAIR_ERROR = 1e-4


def default_mesh(trade: Problem[PdeModel], coarsest: Mesh) -> Mesh:
    """One dimension is cheap, so it starts finer."""
    return coarsest.refined(4 if state_nodes(trade, 2).size > 1 else 8)


def richardson(coarse: Array, fine: Array) -> Array:
    """Takes out the error's term in the step squared."""
    return fine + (fine - coarse) / 3


def extrapolation_error(values: list[Array]) -> Array:
    """Of the last extrapolation of three or more meshes' values."""
    extrapolations = richardson(np.array(values[:-1]), np.array(values[1:]))
    moves = np.abs(np.diff(extrapolations, axis=0))
    # Two extrapolations can agree by chance, so part of the move before them counts too: that of an earlier
    # extrapolation if there is one, else the last correction.
    before = moves[-2] if len(moves) > 1 else np.abs(extrapolations[-1] - values[-1])
    return np.asarray(moves[-1] + 0.25 * before)


def _levels_left(induction: Induction) -> int:
    spots, states = induction.mesh.nodes.size, induction.states.size
    by_work = np.log2(_MOST_WORK / (spots * states * sum(map(sum, induction.steps)))) / (3 if states > 1 else 2)
    return int(min(by_work, np.log2(_MOST_SPOTS / spots)))


def is_final(induction: Induction, error: float, tolerance: float, spot: float) -> bool:
    """A target that even fourth order could not meet on the finest mesh allowed is not chased far."""
    left, target = _levels_left(induction), tolerance * spot
    return bool(left <= 0 or not error > target or target * 16.0**left < error < _FAIR_ERROR * spot)
