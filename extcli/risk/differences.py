"""Derivatives as differences of prices, each with an error estimate.

A derivative comes from the parabola through three prices. Its error has two parts: what further points change, which
shows a bump that is too wide or that straddles a kink, and what the method's other numerical choices change.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from extcli.engines.outcomes import LEVEL
from extcli.market.shifts import Shift
from extcli.numerics.arrays import Array, Terms, arrays_in, concatenated, scattered, take
from extcli.risk.vol_level import implied_levels, with_level_moved
from extcli.valuation.bounds import BREACH
from extcli.valuation.pricing import ALTERNATIVES, Settings, value_problem
from extcli.valuation.trades import Trades

ERROR_SUFFIX = "_error"
BLACK_VEGA = "black_vega"
_ROUNDING = 4e-16
_LEAST_GAIN = 1e-9
_NUMBERS_A_FAMILY = 150_000
"""In the trades that are bumped together, of which some thirty copies are made."""
_CENTRAL = np.array([-1.0, 1, 2, -2])[:, None]
_ONE_SIDED = np.array([1.0, 2, 3, 4])[:, None]


@dataclass(frozen=True)
class Bump:
    """Moves of one factor, (points, n): the first two give the derivatives, and the others check them."""

    factor: str
    step: Array
    offsets: Array
    of_root: bool = False

    @classmethod
    def within(
        cls, factor: str, step: Array, points: int, below: Array | float = np.inf, above: Array | float = np.inf
    ) -> "Bump":
        """One-sided where the factor has too little room `below` or `above` it."""
        offsets = np.where(below < 2 * step, _ONE_SIDED, np.where(above < 2 * step, -_ONE_SIDED, _CENTRAL))
        return cls(factor, step, offsets[:points])

    def copies(self, trades: Trades) -> list[Trades]:
        if self.factor == LEVEL:
            return [with_level_moved(trades, offset * self.step) for offset in self.offsets]
        return [trades.shifted(Shift(self.factor, offset * self.step, of_root=self.of_root)) for offset in self.offsets]

    def weights(self, order: int, points: int) -> Array:
        """(points, n), on the changes in price: a derivative of the polynomial through the first `points` of them."""
        powers = self.offsets[:points].T[:, :, None] ** np.arange(1, points + 1)
        return (order * np.linalg.inv(powers)[:, order - 1].T) / self.step**order

    def derivative(self, order: int, changes: Array, points: int = 2) -> Array:
        """`changes` is (..., points, n)."""
        return (self.weights(order, points) * changes[..., :points, :]).sum(axis=-2)


@dataclass(frozen=True)
class Family:
    """Trades and their bumped copies, valued together on one grid or with the same random numbers."""

    values: Terms
    """Of the trades themselves, with the worst breach among their copies."""
    changes: Array
    """(1 + alternatives, copies, n)."""
    noise: Array

    @classmethod
    def of(cls, members: list[Trades], settings: Settings) -> "Family":
        """`members` are the trades, and then each copy."""
        route, spot = members[0].route, members[0].market.price_scale
        values = value_problem(route, concatenated(members).problem, replace(settings.accuracy(route), bumped=True))
        prices = np.vstack([values["price"], *values.get(ALTERNATIVES, ())]).reshape(-1, len(members), spot.size)
        own = {name: values[name][: spot.size] for name in ("price", "error_estimate")}
        own[BREACH] = values[BREACH].reshape(len(members), spot.size).max(axis=0)
        return cls(own, prices[:, 1:] - prices[:, :1], _ROUNDING * (np.abs(own["price"]) + spot))


def with_error(name: str, by_choice: Array, of_differences: Array) -> Terms:
    """`by_choice` has the Greek, and then the same from each alternative."""
    greek = by_choice[0]
    of_method = np.sqrt(np.mean((by_choice[1:] - greek) ** 2, axis=0)) if len(by_choice) > 1 else 0.0
    return {name: greek, name + ERROR_SUFFIX: of_method + of_differences}


def difference(name: str, bump: Bump, order: int, changes: Array, noise: Array, simulated: bool) -> Terms:
    """One derivative and its error. `changes` is (1 + alternatives, points, n)."""
    parabola, all_points = (bump.derivative(order, changes, points) for points in (2, len(bump.offsets)))
    gap = np.abs(all_points[0] - parabola[0])
    # A simulation's prices are smooth and its bumps wide, so it takes the higher order.
    by_choice, truncation = (all_points, gap / 4) if simulated else (parabola, 2 * gap)
    return with_error(name, by_choice, truncation + 4 * noise / bump.step**order)


def black_vega(members: list[Trades], changes: Array, noise: Array) -> Terms:
    """The price against the Black volatility that each bump of the level came to. `members` start with the trades."""
    levels = implied_levels(members)
    gains = levels[1:] - levels[0]
    distinct = np.all(np.diff(np.sort(levels, axis=0), axis=0) > _LEAST_GAIN, axis=0)
    step = np.where(distinct, np.abs(gains[0]), np.nan)
    bump = Bump(LEVEL, step, np.where(distinct, gains / step, _CENTRAL[: len(gains)]))
    found = difference(BLACK_VEGA, bump, 1, changes, noise, members[0].route.solver.simulates)
    # What no level of volatility moves has no vega, however that is measured.
    unmoved = np.all(np.abs(changes[0]) <= 4 * noise, axis=0)
    return {name: np.where(unmoved, 0.0, column) for name, column in found.items()}


def by_family(work: Callable[[Trades, Settings], Terms], trades: Trades, settings: Settings) -> Terms:
    """`work` on as many trades at a time as can be bumped together. The bumps of a trade that is decided today follow
    its decision, so it is valued alone."""
    count, route = len(trades), trades.route
    alone = ((trades.next_date == 0) & (not route.is_linear)) | (not route.solver.bumps_together)
    parts = list(np.flatnonzero(alone)[:, None])
    if (together := np.flatnonzero(~alone)).size:
        numbers = sum(array.size for array in arrays_in(trades)) * together.size // count
        parts += np.array_split(together, min(1 + numbers // _NUMBERS_A_FAMILY, together.size))
    return scattered(((rows, work(take(trades, rows), settings)) for rows in parts), count)
