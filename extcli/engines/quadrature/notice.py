"""A holder who chooses on a notice date between two European options, the later one for a fee.

What extending gains is g = V2 - fee - V1 at that date. By the spot, g'' is a difference of two normal densities in its
logarithm, and has at most two zeros, which solve a quadratic. Those bracket the zeros of g', and those the zeros of g.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.optimize.elementwise import find_root
from scipy.special import ndtr

from extcli.contracts.contract import EXPIRE, EXTEND
from extcli.engines.closed_form import pricing as closed_form
from extcli.engines.closed_form.intervals import FirstPeriod
from extcli.engines.method import Engine
from extcli.engines.outcomes import Accuracy, DecisionRegions, Estimate, Regions
from extcli.engines.problem import Problem
from extcli.engines.quadrature.pricing import expected_gain, score_of
from extcli.numerics.arrays import Array, row_sum
from extcli.numerics.black import black, signed_d2, total_vol

_SEARCHED = 25.0
"""In log spot, on either side of the first strike."""
_BENDS = np.array([-7, -4, -2, 0, 2, 4, 7])[:, None]


class _Options:
    """The two, as seen on the notice date, in today's money. `x` is the log of the spot then."""

    def __init__(self, problem: Problem[Any]) -> None:
        contract, market, notice = problem.contract, problem.market, problem.times[0]
        assert contract.expiries is not None
        ends, self.sign, self.fee = contract.expiries, contract.sign, contract.fees[0] * problem.discounts[0]
        discounts = market.rate.discount(ends)
        self.carries = discounts * market.forward.at(ends) / problem.forwards[0]
        self.strikes = discounts * contract.strikes
        self.deviations = np.maximum(total_vol(problem.model.vol.variance(notice, ends)), 1e-12)
        self.centres = np.log(self.strikes / self.carries)

    def gain(self, x: Array, rows: Array | slice = slice(None)) -> Array:
        first, second = (
            black(self.sign[rows], carry[rows] * np.exp(x), strike[rows], deviation[rows])
            for carry, strike, deviation in zip(self.carries, self.strikes, self.deviations, strict=True)
        )
        return np.asarray(second - first - self.fee[rows])

    def slope(self, x: Array, rows: Array) -> Array:
        sign = self.sign[rows]
        first, second = (
            carry[rows] * ndtr(signed_d2(sign, x - centre[rows], deviation[rows]) + sign * deviation[rows])
            for carry, centre, deviation in zip(self.carries, self.centres, self.deviations, strict=True)
        )
        return np.asarray(second - first)

    def _inflections(self) -> Array:
        """Where carry * n(d1) / deviation is the same for both, with u the first one's d1."""
        (narrow, wide), means = self.deviations, self.centres - self.deviations**2 / 2
        ratio, gap = narrow / wide, (means[0] - means[1]) / wide
        a, half_b, c = 1 - ratio**2, -ratio * gap, 2 * np.log(self.carries[1] / self.carries[0] * ratio) - gap**2
        q = -half_b - np.copysign(np.sqrt(np.maximum(half_b**2 - a * c, 0)), half_b)
        return np.asarray(means[0] + narrow * np.nan_to_num([q / a, c / q]))

    def turns(self) -> Array:
        """Ascending, from one end of the search to the other, with every zero of the gain among them."""
        ends = self.centres[0] + _SEARCHED * np.array([[-1], [1]])
        points = np.sort(np.vstack([ends, np.clip(self._inflections(), *ends)]), axis=0)
        for function in (self.slope, self.gain):
            points = np.vstack([ends[0], _zeros(function, points), ends[1]])
        return points


def _zeros(function: Callable[[Array, Array], Array], points: Array) -> Array:
    """Of a function that is monotone between the points. A stretch without one gives its own start."""
    rows = np.broadcast_to(np.arange(points.shape[1]), points.shape)
    negative, zeros = function(points, rows) < 0, points[:-1].copy()
    if (crosses := negative[1:] != negative[:-1]).any():
        # A worth that has faded to exactly 0 is no zero of the kind sought.
        zeros[crosses] = find_root(
            lambda x, row: np.where((value := function(x, row.astype(int))) == 0, 1e-300, value),
            (points[:-1][crosses], points[1:][crosses]),
            args=(rows[1:][crosses],),
            tolerances={"xatol": 1e-12, "fatol": 0},
        ).x
    return zeros


def price(problem: Problem[Any], accuracy: Accuracy) -> Estimate:
    plain = closed_form.price(replace(problem, contract=problem.contract.option_of(0)), accuracy)
    if problem.contract.periods == 1:
        return plain
    options = _Options(problem)
    bends = (centre + _BENDS * deviation for centre, deviation in zip(options.centres, options.deviations, strict=True))
    breaks = np.exp(np.vstack([options.turns()[1:-1], *bends]))
    gain, error = expected_gain(
        FirstPeriod.of(problem), problem.forwards[0], breaks, lambda spots: np.maximum(options.gain(np.log(spots)), 0)
    )
    return Estimate(plain.price + gain, plain.price, plain.error + error)


def decisions(problem: Problem[Any], accuracy: Accuracy, variance: float | None = None) -> DecisionRegions:
    options = _Options(problem)
    turns = options.turns()
    extends = options.gain((turns[1:] + turns[:-1]) / 2) >= 0
    edges = np.where(turns[1:-1] > turns[0], np.exp(turns[1:-1]), 0.0)
    chances = np.diff(ndtr(score_of(FirstPeriod.of(problem), problem.forwards[0], edges)), axis=0, prepend=0, append=1)
    return DecisionRegions([Regions(edges, np.where(extends, EXTEND, EXPIRE))], row_sum(chances * extends))


ENGINE = Engine(price, decisions)
