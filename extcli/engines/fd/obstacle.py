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
from scipy.linalg.lapack import dgtsv, dpttrf, dtbtrs

from extcli.engines.fd.operators import apply_bands
from extcli.numerics.arrays import Array

_ROUNDING = 1e-13


def solve_bands(bands: Array, known: Array) -> Array:
    *_, solution, failed = dgtsv(bands[0, 1:], bands[1], bands[2, :-1], known)
    if failed:
        raise np.linalg.LinAlgError("a time step's matrix is singular")
    return np.asarray(solution)


class _Elimination:
    """From one end of the lines, as if every node before the current one were free."""

    def __init__(self, bands: Array, ascending: bool) -> None:
        self.order = slice(None, None, 1 if ascending else -1)
        self.lower, main, self.upper = bands[self.order, self.order]
        # The pivots depend only on the products of opposite entries, and the symmetric routine never swaps rows.
        self.pivots, _, failed = dpttrf(main, np.sqrt(self.lower[1:] * self.upper[:-1]))
        if failed:
            raise np.linalg.LinAlgError("a time step's matrix is not an M-matrix")
        self.factor = np.zeros((2, main.size), order="F")
        np.divide(self.lower[1:], self.pivots[:-1], out=self.factor[1, :-1])

    def exercised(self, known: Array) -> tuple[Array, Array]:
        """Nodes among which are all that are exercised, exact at the first boundary; and the source beside it."""
        known = known[self.order]
        reduced = dtbtrs(self.factor, known, uplo="L", diag="U")[0]
        margin = 2 * reduced - np.minimum(known, 0)
        stops = margin <= 0
        source = np.zeros(known.size)
        (edges,) = (stops[1:] > stops[:-1]).nonzero()
        # With one boundary, scalars are several times faster than arrays.
        at = edges[0] if edges.size == 1 else edges
        # pivot * w = reduced + p is a quadratic in s. Where waiting costs nothing there is no source.
        cost, excess = (abs(known[at]) - known[at]) / 2, margin[at]
        ratio = excess / (cost + 1e-12 * excess)
        stiffness = abs(2 * self.pivots[at] / (1e-12 - self.lower[at] - self.upper[at]) - 1)
        share = ratio / (1 + np.sqrt(1 + stiffness * ratio))
        source[at] = 0.5 * cost * (share < 1) * (1 - share) ** 2
        return stops[self.order], source[self.order]


class Obstacle:
    """`bands` are those of M, with all the lines end to end. A call is out of the money at the start of each."""

    def __init__(self, bands: Array, floor: Array, call: bool) -> None:
        self.bands, self.floor, self.call = bands, floor, call
        self._from_out_of_the_money = _Elimination(bands, ascending=call)
        self._of_floor = apply_bands(bands, floor)

    def _rounding(self, known: Array) -> Array:
        return np.asarray(_ROUNDING * (self.bands[1] * np.abs(self.floor) + np.abs(known)))

    def solve(self, known: Array) -> tuple[Array, Array]:
        """The values U, no less than the floor, and the p with M U = known + p."""
        bands = self.bands
        known = known - self._of_floor
        stops, source = self._from_out_of_the_money.exercised(known)
        for attempt in range(known.size + 2):
            free = ~stops
            system = bands * free
            system[1] = bands[1]
            time_value = solve_bands(system, (known + source) * free) * free
            pressure = apply_bands(bands, time_value) - known
            slack = np.where(stops, pressure, time_value)
            if slack.min() >= 0 or not (wrong := slack < -self._rounding(known)).any():
                return self.floor + np.maximum(time_value, 0), pressure
            if attempt == 0:
                # Policy iteration frees a node at a time, where elimination from the other end finds that boundary.
                also, other_source = _Elimination(bands, ascending=not self.call).exercised(known)
                stops, source = stops & also, source + other_source
            else:
                stops = stops ^ wrong
        raise np.linalg.LinAlgError("the exercise region did not settle")
