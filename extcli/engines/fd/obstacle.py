"""One implicit step with early exercise, as a linear complementarity problem along each line of spots.

For the time value w, which is the value less what exercise pays, and a tridiagonal M-matrix M:

    M w = b + p,    w >= 0,    p >= 0,    and p = 0 wherever w > 0.

The elimination of Brennan and Schwartz (1977) finds where exercise begins, and policy iteration confirms or mends
that, so a line may have any number of boundaries.

That alone would put each boundary on a node, and the error would wander with its true place in the cell. By smooth
pasting w is a parabola beside it. If the first free node is the share s of a cell away, it has w = s^2 F / k, where
F = -b is what waiting costs and k is M's coupling to the two neighbours; and the parabola's second difference there
needs p = F (1 - s)^2 / 2. With that source, prices move smoothly as a boundary crosses the mesh.
"""

import numpy as np

from extcli.numerics.arrays import Array
from extcli.numerics.compiled import compiled

_ROUNDING = 1e-13
_HUGE = 1e100
_LOWER, _MAIN, _UPPER, _INVERSE_PIVOT = range(4)
"""The rows of a line's `system`."""


@compiled
def factorise(bands: Array, weight: float, call: bool, systems: Array) -> None:
    """Fills `systems`, (states, 4, spots), for M = 1 - weight * `bands`, which is (3, states, spots). Each line is
    turned to start out of the money. The pivots are ratios of determinants, which need not wait for a division."""
    size, before, after = bands.shape[2], _LOWER if call else _UPPER, _UPPER if call else _LOWER
    for state in range(len(systems)):
        determinant, earlier, upper = 1.0, 0.0, 0.0
        for node in range(size):
            spot = np.uint64(node if call else size - 1 - node)
            lower, main = -weight * bands[before, state, spot], 1 - weight * bands[_MAIN, state, spot]
            if not 1 / _HUGE < abs(determinant) < _HUGE:
                determinant, earlier = 1.0, earlier / determinant
            determinant, earlier = main * determinant - lower * upper * earlier, determinant
            upper = -weight * bands[after, state, spot]
            systems[state, _LOWER, node], systems[state, _MAIN, node] = lower, main
            systems[state, _UPPER, node], systems[state, _INVERSE_PIVOT, node] = upper, earlier / determinant


@compiled
def _find_exercise(system: Array, known: Array, backwards: bool, free: Array, source: Array) -> None:
    """Eliminates from one end as if every node so far were free, and marks those that then are. That is exact up to
    the first boundary, and marks too few beyond. Beside each boundary it adds the `source` of smooth pasting."""
    before, after = _UPPER if backwards else _LOWER, _LOWER if backwards else _UPPER
    reduced = inverse = margin = 0.0
    last = 0
    for count in range(known.size):
        node = known.size - 1 - count if backwards else count
        reduced = known[node] - system[before, node] * inverse * reduced
        excess, margin = margin, 2 * reduced - (known[node] if known[node] < 0 else 0.0)
        if margin > 0:
            free[node] = 1.0
        elif excess > 0 and known[last] < 0:
            # pivot * w = reduced + p is a quadratic in s.
            ratio = excess / (1e-12 * excess - known[last])
            stiffness = abs(2 / inverse / (1e-12 - system[_LOWER, last] - system[_UPPER, last]) - 1)
            rest = 1 - ratio / (1 + np.sqrt(1 + stiffness * ratio))
            source[last] -= 0.5 * known[last] * rest * rest * (rest > 0)
        if backwards:
            inverse = 1 / (system[_MAIN, node] - system[before, node] * system[after, last] * inverse)
        else:
            inverse = system[_INVERSE_PIVOT, node]
        last = node


@compiled
def step_with_exercise(
    systems: Array, weight: float, known: Array, pays: Array, dip: Array, call: bool, values: Array, pressure: Array
) -> None:
    """Fills `values` U >= `pays` - `dip` and `pressure` p / weight, with M U = known + p for the M of `systems`.
    Then the dip fades. `pays` is (spots,), and the rest (payoffs, states, spots)."""
    states, size, work = len(systems), pays.size, np.empty((2, 4, pays.size + 2))
    # The first two have a zero beyond each end.
    floor, time_value, excess, source = work[0, 0], work[0, 1], work[0, 2, :size], work[0, 3]
    free, ratios = work[1, 0], work[1, 1]
    floor[0] = floor[size + 1] = time_value[0] = time_value[size + 1] = 0.0
    per_year = 1 / weight
    first, direction = 0 if call else size - 1, 1 if call else -1
    for line in range(len(known) * states):
        payoff, state = line // states, line % states
        system = systems[state]
        lower, main, upper = system[_LOWER], system[_MAIN], system[_UPPER]
        for node in range(size):
            spot = np.uint64(first + direction * node)
            floor[node + 1] = pays[spot] - dip[payoff, state, spot]
            if dip[payoff, state, spot] > 0:
                dip[payoff, state, spot] /= main[node] if main[node] > 2 else 2.0
        for node in range(size):
            of_floor = lower[node] * floor[node] + main[node] * floor[node + 1] + upper[node] * floor[node + 2]
            excess[node] = known[payoff, state, np.uint64(first + direction * node)] - of_floor
            source[node] = free[node] = 0.0
        attempt, settled = 0, False
        while not settled:
            if attempt > size + 2:
                raise np.linalg.LinAlgError("the exercise region did not settle")
            if attempt < 2:
                # Policy iteration frees a node at a time, where elimination from the other end finds that boundary.
                _find_exercise(system, excess, attempt == 1, free, source)
            carried, ratio, all_free = 0.0, 0.0, True
            for node in range(size):
                if free[node] == 0:
                    inverse, all_free = 0.0, False
                else:
                    inverse = system[_INVERSE_PIVOT, node] if all_free else 1 / (main[node] - lower[node] * ratio)
                own = (excess[node] + source[node]) * inverse
                carried = time_value[node + 1] = own - lower[node] * inverse * carried
                ratio = ratios[node] = upper[node] * inverse
            for node in range(size - 2, -1, -1):
                carried = time_value[node + 1] = time_value[node + 1] - ratios[node] * carried
            settled = True
            for node in range(size):
                own, spot = time_value[node + 1], np.uint64(first + direction * node)
                push = lower[node] * time_value[node] + main[node] * own + upper[node] * time_value[node + 2]
                push -= excess[node]
                pressure[payoff, state, spot] = push * per_year
                values[payoff, state, spot] = floor[node + 1] + (0.0 if own < 0 else own)
                slack = push if free[node] == 0 else own
                if slack < 0 and slack < -_ROUNDING * (main[node] * abs(floor[node + 1]) + abs(excess[node])):
                    settled = False
                    if attempt > 0:
                        free[node] = 1 - free[node]
            attempt += 1
