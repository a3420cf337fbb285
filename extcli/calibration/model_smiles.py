"""A model's Black volatilities at fixed quotes, with their slopes by its parameters, for many sets of parameters.

Lewis's contour prices every quote first. Far out of the money its error may swamp the price, and such a quote is
priced again on a contour near its saddle point, where the integrand is about as small as the price (Lord and Kahl,
2007). Where even that fails, the price is far too small to trade, and the volatility is the one that gives Black's
model the same Chernoff bound: the limit of the true one as the price goes to zero.
"""

from dataclasses import dataclass

import numpy as np

from extcli.calibration.fitted_models import model_of
from extcli.calibration.fourier_contours import LEWIS, Contours
from extcli.numerics.arrays import Array, take
from extcli.numerics.black import black
from extcli.numerics.filon import FilonRule
from extcli.numerics.implied_vol import implied_deviation

_RUNGS = np.arange(-16, 49)
_LADDER = 2.0 ** (_RUNGS / 4)
"""The distances of a shifted contour from its pole, in reciprocal standard deviations."""
_RUNG_COSTS = 1.5 * np.sum(_RUNGS[:, None] % [2, 4, 8] > 0, axis=1)
"""In the logarithm of the integrand's size. They draw neighbouring strikes to the same few contours."""
_USABLE_ERROR = 0.01
"""A price gives a better volatility than its bound does while its error moves that by less than this share."""


@dataclass(frozen=True)
class Accuracy:
    integral: float
    """A panel's error, as a share of the price at the money."""
    vol: float
    """A quote with a larger error in volatility is priced again on a contour of its own."""
    most_panels: int


ROUGH = Accuracy(1e-6, 3e-3, 8)
CLOSE = Accuracy(1e-7, 3e-4, 16)
FITTING = Accuracy(1e-9, 3e-5, 64)
FINAL = Accuracy(1e-12, 1e-7, 2048)


@dataclass(frozen=True)
class Smiles:
    vols: Array
    """(sets, quotes)"""
    slopes: Array
    """(sets, quotes, parameters asked for)"""
    errors: Array
    """Estimates for `vols`. Infinite where a volatility comes from the bound on its price."""


class ModelSmiles:
    def __init__(self, model: str, times: Array, forwards: Array, strikes: Array) -> None:
        self._model = model
        self._log_strikes = np.log(strikes / forwards)
        self._expiries, self._expiry_of = np.unique(times, return_inverse=True)
        self._root_times = np.sqrt(times)
        self._rules, self._place = [], np.empty(times.size, int)
        for expiry in range(self._expiries.size):
            members = np.flatnonzero(self._expiry_of == expiry)
            self._rules.append(FilonRule(self._log_strikes[members]))
            self._place[members] = np.arange(members.size)
        self._widest = int(self._place.max()) + 1

    def _priced(
        self, contours: Contours, rows: Array, quotes: Array, accuracy: Accuracy, slopes: list[int]
    ) -> tuple[Array, Array]:
        """Each quote on the contour in `rows`: sigma sqrt(t) with its slopes, and its error. Contours go by expiry."""
        panels = contours.sampled(accuracy.integral, accuracy.most_panels, slopes)
        sums = np.empty((contours.times.size, self._widest, 1 + len(slopes)))
        first_panels = np.searchsorted(panels.contours, np.arange(contours.times.size + 1))
        ends = np.searchsorted(contours.times, self._expiries, side="right").tolist()
        for rule, first, end in zip(self._rules, [0, *ends], ends, strict=False):
            if first < end:
                own = slice(first_panels[first], first_panels[end])
                parts = rule.integrals(panels.centres[own], panels.halves[own], panels.samples[own])
                sums[first:end, : parts.shape[1]] = np.add.reduceat(parts, first_panels[first:end] - own.start)

        k, powers = self._log_strikes[quotes], contours.powers[rows]
        signs, strikes, ones = np.where(k >= 0, 1.0, -1.0), np.exp(k), np.ones(k.size)
        sizes = np.exp(contours.log_peaks[rows] + k * (1 - powers)) / np.pi
        results = sums[rows, self._place[quotes]] * sizes[:, None]
        control = black(signs, ones, strikes, np.sqrt(contours.variances)[rows], -k) * (powers == LEWIS)
        prices = results[:, 0] + control
        deviations = implied_deviation(signs, ones, strikes, np.where(prices > 1e-280, prices, np.nan))
        vegas = np.exp(-0.5 * (k / deviations - deviations / 2) ** 2) / np.sqrt(2 * np.pi)
        results /= vegas[:, None]
        results[:, 0] = deviations
        errors = panels.errors[rows] * sizes
        # A price within its error of zero has the vega of a volatility that may be far too high.
        return results, np.where((errors < prices / 2) & (vegas > 0), errors / vegas, np.inf)

    def _log_bounds(self, lewis: Contours, rows: Array, quotes: Array) -> tuple[Array, Array, Array]:
        """A ladder of powers a for each quote, ln(M(a) exp(k (1 - a))) on it, and a number that names the ladder."""
        k = self._log_strikes[quotes]
        ladders, ladder_of = np.unique(2 * rows + (k >= 0), return_inverse=True)
        owners = take(lewis, ladders // 2)
        distances = _LADDER[:, None] * 2.0 ** np.round(-np.log2(lewis.variances[ladders // 2]) / 2)
        powers = np.where(ladders % 2, 1 + distances, -distances)
        moments = model_of(self._model, owners.values, owners.times).log_moments(owners.times, powers)
        powers, moments = powers[:, ladder_of], np.where(np.isfinite(moments), moments, np.inf)[:, ladder_of]
        return powers, moments + k * (1 - powers), ladders[ladder_of]

    def _from_bound(self, saddles: Contours, quotes: Array, slopes: list[int]) -> Array:
        """The s at which Black's ln M(a) + k (1 - a) has the same least value, which is -(k / s - s / 2)^2 / 2."""
        k = self._log_strikes[quotes]
        depth = np.maximum(np.minimum(k, 0) - saddles.log_peaks - k * (1 - saddles.powers), 1e-12)
        near = np.sqrt(2 * depth)
        far = np.sqrt(2 * (depth + np.abs(k)))
        deviations = 2 * np.abs(k) / (near + far)
        by_moment = deviations / (near * far)
        by_column = saddles.log_mgf_slopes(saddles.powers, saddles.log_peaks, slopes)
        return np.column_stack([deviations, *(by_moment * slope.real for slope in by_column)])

    def _in_the_wings(
        self, lewis: Contours, rows: Array, quotes: Array, accuracy: Accuracy, slopes: list[int]
    ) -> tuple[Array, Array, Contours]:
        """As `_priced`, on shifted contours; and each quote's saddle point."""
        powers, bounds, ladders = self._log_bounds(lewis, rows, quotes)
        each, exists = np.arange(rows.size), np.isfinite(bounds[0])
        rungs = np.argmin(bounds - np.log(powers * (powers - 1)) + _RUNG_COSTS[:, None], axis=0)
        _, first, shared = np.unique(ladders * _RUNGS.size + rungs, return_index=True, return_inverse=True)
        chosen, least = (np.where(exists, powers[at, each], LEWIS) for at in (rungs, np.argmin(bounds, axis=0)))
        values, times = lewis.values[:, rows], lewis.times[rows]
        shifted = take(Contours(self._model, values, times, chosen), first)
        return *self._priced(shifted, shared, quotes, accuracy, slopes), Contours(self._model, values, times, least)

    @np.errstate(all="ignore")
    def at(self, values: Array, accuracy: Accuracy, slopes: list[int]) -> Smiles:
        """For parameters (sets, parameters), with the slopes by those in the columns `slopes`."""
        sets, count = len(values), self._place.size
        times = np.repeat(self._expiries, sets)
        lewis = Contours(self._model, np.tile(values.T, self._expiries.size), times, np.full(times.size, LEWIS))
        rows, quotes = (self._expiry_of * sets + np.arange(sets)[:, None]).ravel(), np.tile(np.arange(count), sets)
        root_times = self._root_times[quotes]
        results, errors = self._priced(lewis, rows, quotes, accuracy, slopes)
        if (wings := np.flatnonzero(errors > accuracy.vol * root_times)).size:
            again, new_errors, saddles = self._in_the_wings(lewis, rows[wings], quotes[wings], accuracy, slopes)
            better = new_errors < errors[wings]
            results[wings[better]], errors[wings[better]] = again[better], new_errors[better]
            tiny = saddles.log_peaks + self._log_strikes[quotes[wings]] * (1 - saddles.powers) < -10
            unusable = ~(errors[wings] < _USABLE_ERROR * results[wings, 0])
            if (lost := np.flatnonzero(np.isinf(errors[wings]) | (unusable & tiny))).size:
                results[wings[lost]] = self._from_bound(take(saddles, lost), quotes[wings[lost]], slopes)
                errors[wings[lost]] = np.inf
        results = (results / root_times[:, None]).reshape(sets, count, -1)
        return Smiles(results[..., 0], results[..., 1:], (errors / root_times).reshape(sets, count))
