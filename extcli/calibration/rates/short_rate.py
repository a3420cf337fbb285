"""Hull and White's reversion and volatility from swaptions: flat where that is enough, and else by expiry.

An expiry's quotes show only the variance of the short rate by then, and how it fades along the swap. A piece of the
volatility is a difference of two such variances, so an exact bootstrap multiplies the quotes' noise. Here the log of
the volatility is a random walk in the log of the expiry, seen through noisy quotes. The walk's roughness and the noise
are those under which the quotes are likeliest: exact quotes are fitted exactly, and a zigzag is smoothed.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from extcli.calibration.chain import CannotFit
from extcli.calibration.rates.swaptions import Swaptions
from extcli.models.hull_white import RATE_REVERSION, RATE_VOL
from extcli.numerics.arrays import Array

BASIS_POINT = 1e-4
USUAL_REVERSION = 0.03
_ROUNDING, _UNSEEN = 0.1 * BASIS_POINT, 0.5 * BASIS_POINT
"""The last digit of a screen's quote, and about half its spread."""
_LEAST_NOISE, _USUAL_NOISE = 1e-4 * BASIS_POINT, BASIS_POINT
_ROUGHNESSES = np.geomspace(0.003, 1, 16)
_SIGNIFICANT = 4.0
"""What pieces must add to twice the log likelihood. Noise does that about once in forty."""
LEAST_SHARE = 0.3
"""Of the flat volatility that gives the same variance: the least that a piece may be."""
_OPEN = 0.02
"""A standard error above this leaves the reversion open."""
_STEP = 1e-6


@dataclass(frozen=True)
class RateFit:
    reversion: float
    tenors: Array
    rate_vols: Array
    """Each holds up to its tenor. A flat volatility has one."""
    floored: Array
    """The tenors at which the quotes ask for less variance than the earlier ones have left."""
    on_bound: list[str]
    reversion_error: float
    """Its standard error if the volatility may be anything at each expiry; 0 if it was fixed."""

    @property
    def is_flat(self) -> bool:
        return self.tenors.size == 1

    @property
    def is_reversion_open(self) -> bool:
        return self.reversion_error > _OPEN

    @property
    def parameters(self) -> dict[str, float]:
        """Those that have no tenor."""
        flat = {RATE_VOL.name: float(self.rate_vols[0])} if self.is_flat else {}
        return {RATE_REVERSION.name: self.reversion} | flat


@dataclass(frozen=True)
class _Search:
    """A point is the reversion, and then the log of each piece."""

    quotes: Swaptions
    tenors: Array
    fixed: Mapping[str, float]
    usual_reversion: float
    floors: Array | float = -30.0

    @cached_property
    def free(self) -> Array:
        return np.array([RATE_REVERSION.name not in self.fixed, *[RATE_VOL.name not in self.fixed] * self.tenors.size])

    @cached_property
    def bounds(self) -> Array:
        least = np.append(RATE_REVERSION.low, np.broadcast_to(self.floors, self.tenors.shape))
        return np.array([least, np.append(RATE_REVERSION.high, np.full(self.tenors.size, np.log(RATE_VOL.high)))])

    @cached_property
    def _weights(self) -> Array:
        return np.sqrt(self.quotes.weights / self.quotes.weights.mean())

    @cached_property
    def has_two_lengths(self) -> bool:
        """At some expiry."""
        expiries, lengths = self.quotes.expiries, self.quotes.lengths
        return np.unique(expiries + 1j * lengths).size > np.unique(expiries).size

    def errors(self, point: Array) -> Array:
        quotes = self.quotes
        return self._weights * (quotes.vols_under(point[0], self.tenors, np.exp(point[1:])) - quotes.vols)

    def slopes(self, point: Array) -> Array:
        """(quotes, unknowns). A piece moves a quote by its share of the variance."""
        of_reversion = np.arange(point.size) == 0
        by_reversion, by_level = (
            (self.errors(point + step) - self.errors(point - step)) / (2 * _STEP)
            for step in (_STEP * of_reversion, _STEP * ~of_reversion)
        )
        model = self.quotes.model(point[0], self.tenors, np.exp(point[1:]))
        parts = model.variance_weights(self.quotes.expiries) * model.vols.values**2
        slopes = np.vstack([by_reversion, by_level * parts / parts.sum(axis=0)]).T
        if not np.isfinite(slopes).all():
            raise CannotFit("no volatility gives the longest swaptions their quotes; check those, or leave them out")
        return np.asarray(slopes * self.free)

    def _deviations(self, roughness: float) -> Array:
        """Before the quotes are seen: of the reversion, the first piece, and each step to the next."""
        steps = roughness * np.sqrt(np.diff(np.log(self.tenors)))
        return np.array([0.5 if self.has_two_lengths else 0.05, 10, *steps])

    def _departures(self, point: Array) -> Array:
        """Of what `_deviations` lists, from its usual value."""
        return np.array([point[0] - self.usual_reversion, point[1] - np.log(0.01), *np.diff(point[1:])])

    @cached_property
    def _walk(self) -> Array:
        """From a change of the departures to that of the point."""
        walk = np.tri(self.tenors.size + 1)
        walk[1:, 0] = 0
        return walk

    def best(self, start: Array, noise: float, roughness: float = 0) -> Array:
        # Imported here, so that other fits do not wait for it.
        from scipy.optimize import least_squares

        free, pulls = self.free, noise / self._deviations(roughness)

        def point_at(unknowns: Array) -> Array:
            point = start.copy()
            point[free] = unknowns
            return point

        def residuals(unknowns: Array) -> Array:
            point = point_at(unknowns)
            return np.append(self.errors(point), pulls * self._departures(point)) / BASIS_POINT

        def jacobian(unknowns: Array) -> Array:
            of_pulls = pulls[:, None] * np.linalg.inv(self._walk)
            return np.vstack([self.slopes(point_at(unknowns)), of_pulls])[:, free] / BASIS_POINT

        if not free.any():
            return start
        bounds = self.bounds[:, free]
        return point_at(least_squares(residuals, np.clip(start[free], *bounds), jacobian, bounds, gtol=1e-13).x)

    def scatter(self, point: Array) -> float:
        """Of the quotes, about the best that any pieces can do; 0 if they have no freedom left."""
        slopes, errors = self.slopes(point), self.errors(point)
        step, _, rank, _ = np.linalg.lstsq(slopes, errors, rcond=1e-7)
        return float(np.linalg.norm(errors - slopes @ step) / np.sqrt(max(errors.size - int(rank), 1)))

    def likeliest(self, point: Array) -> tuple[float, float]:
        """The noise and the roughness, with the model taken as linear about a point. A flat volatility has none."""
        slopes = self.slopes(point) @ self._walk
        seen = slopes @ self._departures(point) - self.errors(point)
        most = max(_USUAL_NOISE, 1.2 * self.scatter(point))
        noises, costs = np.geomspace(_LEAST_NOISE, most, 80)[:, None], []
        for roughness in (roughnesses := [0, *_ROUGHNESSES]):
            axes, sizes, _ = np.linalg.svd(slopes * self._deviations(roughness), full_matrices=False)
            along, variances = seen @ axes, noises**2 + sizes**2
            across = np.sum((seen - axes @ along) ** 2) / noises**2 + (seen.size - sizes.size) * np.log(noises**2)
            # Where the quotes show nothing of their noise, the last term takes them at their word.
            cost = np.sum(along**2 / variances + np.log(variances), axis=1, keepdims=True) + across + noises / most
            costs.append(cost[:, 0] + _SIGNIFICANT * (roughness > 0))
        at_roughness, at_noise = np.unravel_index(np.argmin(costs), np.shape(costs))
        return float(noises[at_noise, 0]), float(roughnesses[at_roughness])

    def reversion_error(self, point: Array) -> float:
        if not self.free[0]:
            return 0
        slopes = self.slopes(point)
        own = slopes[:, 0] - slopes[:, 1:] @ np.linalg.lstsq(slopes[:, 1:], slopes[:, 0])[0]
        return max(self.scatter(point), _UNSEEN) / max(float(np.linalg.norm(own)), 1e-12)

    def above_floors(self, point: Array) -> "_Search":
        """With no piece far below the level that this point has by its tenor."""
        at_tenors = replace(self.quotes, expiries=self.tenors)
        pieces, unit = (at_tenors.model(point[0], self.tenors, vols) for vols in (np.exp(point[1:]), 1 + 0 * point[1:]))
        return replace(self, floors=np.log(LEAST_SHARE * pieces.total_vol(self.tenors) / unit.total_vol(self.tenors)))

    def fit(self, point: Array, reversion_error: float) -> RateFit:
        at_least, at_most = (np.abs(point - self.bounds) < 1e-4) & self.free
        ends = {RATE_REVERSION.name: at_least[0] or at_most[0], RATE_VOL.name: at_most[1:].any()}
        rate_vols = [self.fixed.get(RATE_VOL.name, float(f"{vol:.5g}")) for vol in np.exp(point[1:])]
        return RateFit(
            reversion=self.fixed.get(RATE_REVERSION.name, round(float(point[0]), 5) + 0.0),
            tenors=self.tenors,
            rate_vols=np.array(rate_vols),
            floored=self.tenors[at_least[1:]],
            on_bound=[name for name, is_there in ends.items() if is_there],
            reversion_error=reversion_error,
        )


def fit_short_rate(quotes: Swaptions, fixed: Mapping[str, float], usual_reversion: float = USUAL_REVERSION) -> RateFit:
    """The reversion leans to its usual value as far as the quotes leave it open."""
    if fixed.get(RATE_VOL.name) == 0:
        raise CannotFit("the fixed parameters leave the swaptions without any volatility")
    expiries, reversion = np.unique(quotes.expiries), fixed.get(RATE_REVERSION.name, quotes.rough_reversion())
    flat, by_expiry = (_Search(quotes, tenors, fixed, usual_reversion) for tenors in (expiries[-1:], expiries))
    level = np.log(fixed[RATE_VOL.name]) if RATE_VOL.name in fixed else np.median(quotes.log_flat_vols(reversion))
    if not np.isfinite(flat.errors(start := np.array([reversion, level]))).all():
        raise CannotFit(f"under a rate_reversion of {reversion:g} the longest swaptions have no finite volatility")
    flat_point = flat.best(start, _ROUNDING)
    if RATE_VOL.name in fixed or expiries.size == 1:
        flat_point = flat.best(flat_point, max(flat.scatter(flat_point), _LEAST_NOISE))
        return flat.fit(flat_point, flat.reversion_error(flat_point))

    point = by_expiry.best(np.repeat(flat_point, [1, expiries.size]), _ROUNDING, 0.3)
    by_expiry, reversion_error = by_expiry.above_floors(point), by_expiry.reversion_error(point)
    # As many parameters as quotes meet anything, and so show nothing.
    is_tested = len(quotes) > flat.free.sum()
    if is_tested and np.abs(flat.errors(flat_point)).max() <= _ROUNDING:
        return flat.fit(flat.best(flat_point, _LEAST_NOISE), reversion_error)
    for _ in range(2):
        noise, roughness = by_expiry.likeliest(point)
        if not roughness:
            return flat.fit(flat.best(flat_point, noise), reversion_error)
        # An open reversion lies along a bent valley, which a search crawls through if it is too narrow.
        point = by_expiry.best(point, max(noise, _ROUNDING / 2 * (reversion_error > _OPEN)), roughness)
    return by_expiry.fit(point, reversion_error)
