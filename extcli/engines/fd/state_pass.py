"""The state's part of one pass over an American step with two factors, compiled.

From the last values U and pressure p, and for the history H, the spots' part is left to solve M U' = known + c p' with

    known = (1 - c A2)^-1 (H + c (A U + p) - U) + M U - c p,    M = 1 - c A1
"""

import numpy as np

from extcli.numerics.arrays import Array
from extcli.numerics.compiled import compiled

_REACH = 2
"""Of the state's differences: they are one-sided at its ends."""


@compiled
def _add_bands(total: Array, factor: float, bands: Array, state: int, line: Array) -> None:
    lower, main, upper, last = bands[0, state], bands[1, state], bands[2, state], line.size - 1
    total[0] += factor * (main[0] * line[0] + upper[0] * line[1])
    for node in range(last - 1):
        beside = lower[node + 1] * line[node] + upper[node + 1] * line[node + 2]
        total[node + 1] += factor * (main[node + 1] * line[node + 1] + beside)
    total[last] += factor * (main[last] * line[last] + lower[last] * line[last - 1])


@compiled
def _add(total: Array, factor: float, line: Array) -> None:
    if factor != 0:
        for node in range(total.size):
            total[node] += factor * line[node]


@compiled
def solve_across_states(operator: Array, weight: float, values: Array) -> None:
    """Multiplies `values`, (states, spots), by the inverse of 1 - weight * `operator`: elimination within the band."""
    states, matrix = len(operator), np.empty(operator.shape)
    for state in range(states):
        for other in range(states):
            matrix[state, other] = (state == other) - weight * operator[state, other]
        for earlier in range(max(state - _REACH, 0), state):
            _add(values[state], -matrix[state, earlier], values[earlier])
            _add(matrix[state], -matrix[state, earlier], matrix[earlier])
        inverse = 1 / matrix[state, state]
        for line in (values[state], matrix[state]):
            for node in range(line.size):
                line[node] *= inverse
    for state in range(states - 2, -1, -1):
        for later in range(state + 1, min(state + _REACH + 1, states)):
            _add(values[state], -matrix[state, later], values[later])


@compiled
def add_residual(
    total: Array, weight: float, values: Array, pressure: Array, central: Array, slopes: Array, across: Array
) -> None:
    """Adds c (A U + p) - U, without the jumps. Arrays are (states, spots), but for the bands `central` and `slopes`,
    and for `across`, which has the two matrices of `state_operators`."""
    for state in range(len(values)):
        into = total[state]
        _add(into, -1.0, values[state])
        _add(into, weight, pressure[state])
        _add_bands(into, weight, central, state, values[state])
        for other in range(max(state - _REACH, 0), min(state + _REACH + 1, len(values))):
            _add(into, weight * across[0, state, other], values[other])
            if across[1, state, other] != 0:
                _add_bands(into, weight * across[1, state, other], slopes, 0, values[other])


@compiled
def add_spot_part(total: Array, weight: float, values: Array, pressure: Array, monotone: Array) -> None:
    """Adds M U - c p."""
    for state in range(len(values)):
        _add(total[state], 1.0, values[state])
        _add(total[state], -weight, pressure[state])
        _add_bands(total[state], -weight, monotone, state, values[state])
