"""Several extensions, by rolling back from one decision to the one before on a lattice of the two factors.

The step between decisions is exactly Gaussian. Each date's lattice is turned so that the step is a standard normal
along both axes, and so that the decision turns on the first. The mean over the step is then two convolutions.

A decision is a kink or a jump. In its place stands a smoothed step whose first five moments vanish, so that sums over
the nodes are of sixth order, and move smoothly with the trade's terms.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy import ndimage
from scipy.optimize import brentq
from scipy.special import ndtr

from extcli.contracts.contract import EXPIRE, EXTEND, Rule
from extcli.engines.method import Engine
from extcli.engines.outcomes import Accuracy, DecisionRegions, Estimate, Regions
from extcli.engines.regions import edge_gap, side_by_side, strike_regions
from extcli.engines.two_factor.legs import ROUNDING, Legs, Swaps
from extcli.numerics.arrays import Array, take
from extcli.numerics.normal import normal_pdf
from extcli.numerics.quadrature import gauss_hermite

LEVELS = ((4, 10), (8, 20), (16, 40), (32, 80))
"""The nodes in a step's deviation along the first axis, and those on either side of the centre across it."""
_REACH, _MOST_NODES = 7.0, 4000
_SMOOTHING, _SPLINE = 0.9, 5
"""In cells, and the order of interpolation."""
_SEARCHED = np.sinh(np.linspace(-1, 1, 81) * np.arcsinh(40)) / 10
"""Log moves of a price, among which a critical value is sought."""
OfFactors = Callable[[Array], Array]
"""Takes the two factors, (2, ...)."""


def _step(levels: Array) -> Array:
    """1 where `levels` are positive, smoothed over their distance in cells from where they are 0."""
    distances = np.clip(levels / np.maximum(_SMOOTHING * np.hypot(*np.gradient(levels)), 1e-300), -9, 9)
    return np.asarray(ndtr(distances) + normal_pdf(distances) * distances * (7 - distances**2) / 8)


def _kernel(deviation: float) -> Array:
    """The weights of a normal mean, for a deviation in cells. One too narrow to sample is that of the spline."""
    if deviation > 1.2:
        offsets = np.arange(-np.ceil(_REACH * deviation), np.ceil(_REACH * deviation) + 1)
        return np.asarray(normal_pdf(offsets / deviation) / deviation)
    (nodes, weights), offsets = gauss_hermite(32), np.arange(61)
    places = (offsets - deviation * nodes[:, None])[None]
    return np.asarray(weights @ ndimage.map_coordinates(1.0 * (offsets == 30), places, order=_SPLINE))


class Lattices:
    """For one trade. `worth` is that of extending, in today's money, and `margin` is positive where it is extended."""

    def __init__(self, swap: Swaps, level: tuple[int, int], reach: float = _REACH) -> None:
        self.swap, self.legs, self._level, self._reach = swap, take(Legs.of(swap), 0), level, reach
        self.model, self.times = take(swap.model, 0), swap.times[:, 0]
        self._later: dict[int, OfFactors] = {}
        for date in reversed(range(1, swap.contract.periods - 1)):
            self._later[date - 1] = self.mean_before(date)

    def _growths(self, date: int, contracts: Array, factors: Array) -> Array:
        """(contracts, ...), as logarithms."""
        loadings, shocks = self.model.loadings(self.times[date]), self.model.shocks(self.times[date])
        drifts = np.sum(shocks[:, contracts] ** 2, axis=0) / 2
        return np.asarray(np.tensordot(factors, loadings[:, contracts], (0, 0)) - drifts)

    def next_period(self, date: int, factors: Array) -> Array:
        weights = self.legs.weights[date + 1]
        contracts = np.flatnonzero(weights)
        return np.asarray(
            np.exp(self._growths(date, contracts, factors)) @ weights[contracts] + self.legs.cash[date + 1]
        )

    def worth(self, date: int, factors: Array) -> Array:
        return self.next_period(date, factors) + (self._later[date](factors) if date in self._later else 0.0)

    def margin(self, date: int, factors: Array, worth: Array | None = None) -> Array:
        contract = self.swap.contract
        if contract.rule is Rule.BEST:
            return self.worth(date, factors) if worth is None else worth
        assert contract.futures is not None
        moneyness = np.log(self.swap.market.spot / contract.strikes[date])
        return np.asarray(contract.sign * (self._growths(date, contract.futures[date], factors)[..., 0] + moneyness))

    def _axes(self, date: int, years: float) -> Array:
        """The factors' moves for one deviation of the step along each axis, as columns."""
        contract, loadings = self.swap.contract, self.model.loadings(self.times[date])
        if contract.rule is Rule.BEST or contract.futures is None:
            gradient = loadings @ np.abs(self.legs.weights[date + 1 :]).sum(axis=0)
        else:
            gradient = loadings[:, contract.futures[date, 0]]
        root = self.model.factors.root(years)
        angle = np.arctan2(*(gradient @ root)[::-1])
        return np.asarray(root @ [[np.cos(angle), -np.sin(angle)], [np.sin(angle), np.cos(angle)]])

    def mean_before(self, date: int, pays: bool = True) -> OfFactors:
        """Of what a decision adds, or else of its being to extend, as seen from the date before."""
        time, years = self.times[date], np.diff(self.times, prepend=0)[date]
        axes, (in_a_deviation, across) = self._axes(date, years), self._level
        inverse = np.linalg.inv(axes)
        spreads = np.linalg.norm(inverse @ self.model.factors.root(time), axis=1)
        widths = (self._reach + np.linalg.norm(self.model.shocks(time), axis=0).max()) * spreads
        halves = np.array([min(np.ceil(widths[0] * in_a_deviation), _MOST_NODES * in_a_deviation // 4), across])
        cells = widths / halves
        nodes = np.meshgrid(
            *(cell * np.arange(-half, half + 1) for cell, half in zip(cells, halves, strict=True)), indexing="ij"
        )
        factors = np.tensordot(axes, nodes, 1)
        worth = self.worth(date, factors)
        values = _step(self.margin(date, factors, worth)) * (worth if pays else 1.0)
        for axis, cell in enumerate(cells):
            values = ndimage.correlate1d(values, _kernel(1 / cell), axis, mode="nearest")
        spline = ndimage.spline_filter(values, _SPLINE, mode="mirror")
        to_cells = inverse * [np.exp(-self.model.factors.kappa * years), 1] / cells[:, None]

        def mean(earlier: Array) -> Array:
            places = (np.clip(np.tensordot(earlier, to_cells, (0, 1)), -halves, halves) + halves).reshape(-1, 2).T
            found = ndimage.map_coordinates(spline, places, order=_SPLINE, mode="mirror", prefilter=False)
            return np.asarray(found.reshape(earlier.shape[1:]))

        return mean

    def today(self, pays: bool = True) -> float:
        return float(self.mean_before(0, pays)(np.zeros((2, 1)))[0]) if self.times[0] > 0 else 0.0

    def regions(self, date: int) -> Regions:
        """By the price of the date's own contract, with the worth of extending averaged over what that leaves open."""
        contracts, time = self.swap.contract.futures, max(self.times[date], 1e-12)
        assert contracts is not None
        own, (nodes, weights) = self.model.shocks(time)[:, contracts[date, 0]], gauss_hermite(8)
        variance, root = own @ own, self.model.factors.root(time)
        along, across = root @ own / variance, root @ [-own[1], own[0]] / np.sqrt(variance)

        def expected(moves: Array | float) -> Array:
            factors = np.multiply.outer(along, np.add.outer(moves, 0 * nodes) + variance / 2)
            return np.asarray(
                self.worth(date, factors + np.multiply.outer(across, np.add.outer(0 * moves, nodes))) @ weights
            )

        extends = expected(_SEARCHED) > 0
        (cells,) = np.diff(extends).nonzero()
        edges = self.swap.market.spot * np.exp([brentq(expected, *_SEARCHED[cell : cell + 2]) for cell in cells])
        return Regions(edges.reshape(-1, 1), np.where(extends[np.append(0, cells + 1), None], EXTEND, EXPIRE))


def price(swaps: Swaps, accuracy: Accuracy) -> Estimate:
    """The error is the change from the level before, which is many times the finer level's own."""
    assert accuracy.tolerance is not None
    legs, (gains, rougher), levels = Legs.of(swaps), np.zeros((2, len(swaps))), list(LEVELS)
    for row in range(len(swaps) if swaps.contract.periods > 1 else 0):
        swap, follows = take(swaps, np.array([row])), accuracy.bumped and row > 0
        for number, level in enumerate(levels):
            rougher[row], gains[row] = gains[row], Lattices(swap, level).today()
            if number and not follows and abs(gains[row] - rougher[row]) <= accuracy.tolerance * swap.market.spot[0]:
                break
        if accuracy.bumped and not follows:
            levels = levels[number - 1 : number + 1]
    first, errors = legs.first, np.abs(gains - rougher) + ROUNDING * legs.size
    estimate = Estimate(first + gains, first, errors)
    return replace(estimate, alternatives=(first + rougher)[None]) if accuracy.bumped else estimate


def decisions(swaps: Swaps, accuracy: Accuracy, variance: float | None = None) -> DecisionRegions:
    """The second lattice reaches further too, so the gap between them shows a critical value that lies far out."""
    contract, dates = swaps.contract, range(swaps.contract.periods - 1)
    trades = [take(swaps, np.array([row])) for row in range(len(swaps))]
    pairs = [(Lattices(swap, LEVELS[0], 1.5 * _REACH), Lattices(swap, LEVELS[2], 2 * _REACH)) for swap in trades]
    rough, chances = np.transpose([[one.today(pays=False) for one in pair] for pair in pairs])
    if contract.rule is not Rule.BEST:
        return DecisionRegions([strike_regions(contract, date) for date in dates], chances, np.abs(chances - rough))
    regions = [[[one.regions(date) for date in dates] for one in pair] for pair in pairs]
    gaps = np.maximum(np.abs(chances - rough), [max(map(edge_gap, *pair)) for pair in regions])
    return DecisionRegions(side_by_side([fine for _, fine in regions]), chances, gaps)


ENGINE = Engine(price, decisions)
