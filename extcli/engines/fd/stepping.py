"""One interval backwards in time by the Craig-Sneyd (1988) splitting, which is Crank-Nicolson in one dimension.

With the operator A = A0 + A1 + A2, for the explicit terms, the spot and the state, a step of length h changes U by

    D' = h (1 - h A2 / 2)^-1 (1 - h A1 / 2)^-1 A U,    then    D = the same with A U + A0 D' / 2 for A U.

The explicit terms are the mixed derivative and the jumps. In one dimension the jumps need no second pass: the last
step's change, extrapolated, stands for D' (Adams-Bashforth).
"""

from functools import partial

import numpy as np

from extcli.engines.fd.equation import Equation
from extcli.engines.fd.operators import solve_bands, solver_of
from extcli.engines.schedule import Interval
from extcli.numerics.arrays import Array

_DAMPED_STEPS = 2
"""Steps taken as two implicit halves, which damp a payoff's kinks (Rannacher, 1984)."""


def march(values: Array, equation: Equation, interval: Interval, steps: int) -> Array:
    """Coefficients that vary are taken at a step's middle, which keeps the second order.

    With M = 1 - h A1 / 2, M^-1 h (A1 U + R) = 2 (M^-1 (U + h R / 2) - U), so A1 is never applied.
    """
    half, halves = interval.years / steps / 2, np.full(steps + _DAMPED_STEPS, 2)
    halves[: 2 * _DAMPED_STEPS] = 1
    middles = interval.end - half * (np.cumsum(halves) - halves / 2)

    def systems(leverages: Array, drifts: Array) -> tuple[Array, Array]:
        bands = -half * equation.spot_operators(leverages, drifts)
        bands[:, 1] += 1
        return bands, leverages

    if equation.two_factor:
        along_states = np.linalg.inv(np.eye(values.shape[1]) - half * equation.state_operator)
    solve, trend = None, np.zeros(values.shape)
    for count, (bands, leverage) in zip(halves.tolist(), equation.at_each(middles, systems), strict=True):
        if equation.varies or solve is None:
            solve = partial(solve_bands, bands) if equation.varies else solver_of(bands)
        if equation.two_factor:
            known = values + half * (equation.explicit(values, leverage) + equation.state_operator @ values)
            trend = along_states @ (solve(known) - values)
            if count == 2:
                trend = along_states @ (solve(known + half * equation.explicit(trend, leverage)) - values)
        elif equation.grid.jumps is None:
            trend = solve(values) - values
        else:
            trend = solve(values + half * equation.over_the_jumps(values + trend)) - values
        values = values + count * trend
    return values
