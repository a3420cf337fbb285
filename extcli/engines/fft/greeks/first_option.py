"""The slopes of the option over a contract's first period, from Lewis's integral.

In the symbols of `lewis`, a derivative by ln F puts the factor z on the integrand, and one by an input of the model the
derivative of ln M. Gamma's factor z (z - 1) leaves the density, so the nodes are chosen for that. The call at the
forward, which measures `black_vega`, is summed on the same nodes.

Each factor over z (z - 1) is about largest at the end of the sum, or at the real powers that bound the images. So the
density's error, times the largest of those, estimates each slope's.
"""

from dataclasses import dataclass
from functools import partial
from typing import Any, cast

import numpy as np
from scipy.special import erfcinv, expit

from extcli.engines.carry import DateSlopes
from extcli.engines.fft.greeks.gradient import Gradient
from extcli.engines.fft.greeks.moves import STEP, Move, level_weights, move_of
from extcli.engines.fft.lewis import SIDES, integrals, log_envelope, tail_moments
from extcli.engines.problem import Problem
from extcli.market.shifts import TIME
from extcli.models.dynamics import BEND, FourierModel, SlopedTransform, implements
from extcli.numerics.arrays import Array, Terms
from extcli.numerics.elementwise import quick_exp
from extcli.numerics.normal import normal_pdf

_SHARE = 0.25
"""Of the price's tolerance: the error allowed in the density, over its height at the forward."""
_LEAST_SHARE = 1e-13
_CERTAIN = 1e-4
"""Of that share. A density that is bounded by this is left out."""
_MOST_NODES = 2**14
_FIRST_NODES = 16
_OF_DIFFERENCES = 3 * STEP
"""The relative error of a slope of ln M that the model does not give."""


@dataclass(frozen=True)
class _Options:
    model: FourierModel
    times: Array
    log_moneyness: Array
    moves: dict[str, Move]
    """Of the inputs whose slopes the model does not give."""
    level: Terms

    def log_mgf_slopes(self, z: Array) -> tuple[Array, Terms]:
        model, slopes = self.model, dict[str, Array]()
        if _has_slopes(model):
            log_mgf, slopes = cast(SlopedTransform, model).log_mgf_slopes(self.times, z)
        else:
            log_mgf = model.log_mgf(0.0, self.times, z, model.state)
        for name, move in self.moves.items():
            moved = move.model.log_mgf(0.0, self.times + move.delay, z, move.model.state)
            slopes[name] = (moved - log_mgf) * (1 / move.step)
        return log_mgf, slopes

    def factors(self, inputs: list[str], second_order: bool, z: Array) -> tuple[Array, list[Array], Array]:
        """ln M; the factors for the inputs, and for the first with ln F and with itself; and that for the level."""
        log_mgf, slopes = self.log_mgf_slopes(z)
        factors = [slopes[name] for name in inputs]
        if second_order:
            factors += [factors[0] * z, factors[0] ** 2 + slopes[BEND]] if BEND in slopes else [factors[0] * z]
        return log_mgf, factors, sum((weight * slopes[name] for name, weight in self.level.items()), np.zeros(()))


def _has_slopes(model: FourierModel) -> bool:
    return implements(type(model), SlopedTransform)


def _folded(terms: Array) -> Array:
    """The sum over the second axis, in an order that no other trade changes."""
    while (count := terms.shape[1]) > 1:
        terms[:, : count // 2] += terms[:, count - count // 2 :]
        terms = terms[:, : count - count // 2]
    return terms[:, 0]


def _block(inputs: list[str], second_order: bool, options: _Options, u: Array) -> tuple[Array, Array]:
    """The sums for `_Sums`, and an estimate of the density's beyond them, from the rate at which it decays."""
    z = 0.5 + 1j * u
    log_mgf, factors, by_level = options.factors(inputs, second_order, z)
    at_forward, at_strike = quick_exp(log_mgf), quick_exp(log_mgf + 1j * (u * options.log_moneyness))
    terms = np.empty((6 + len(factors), *u.shape))
    np.exp(log_mgf.real, out=terms[0])
    terms[1], terms[2], terms[3] = at_strike.real, at_forward.real, (at_forward * by_level).real
    terms[4], terms[5] = at_strike.real, 0.5 * at_strike.real - u * at_strike.imag
    for term, factor in zip(terms[6:], factors, strict=True):
        term[:] = (at_strike * factor).real
    terms[2:] *= 1 / (u * u + 0.25)
    before, last = log_envelope(options.model, options.times, z[-2:], log_mgf[-2:])
    return _folded(terms), 2 * np.exp(last) * (u[-1] - u[-2]) / np.maximum(before - last, 1e-300) / np.pi


@dataclass(frozen=True)
class _Sums:
    """Of E[min(S, K)] over sqrt(F K), without the images of the intrinsic value. Each has its error after it."""

    density: Array
    value: Array
    by_log_forward: Array
    by_factor: Array
    at_forward: Array
    at_forward_by_level: Array
    images: Array
    """Their share of F + K. It has no error, and nor has the last."""
    breadth: Array
    """The sum of |M|, which bounds the density."""


def _summed(
    options: _Options, inputs: list[str], second_order: bool, shares: Array, tails: tuple[Array, Array]
) -> _Sums:
    """`tails` are from `tail_moments`."""
    model, (moments, slopes) = options.model, tails
    variances = np.maximum(model.total_vol(options.times), 1e-9) ** 2
    # Near a power at which the moments explode, their slopes grow as their square.
    excess = np.maximum(2 * moments / (variances * slopes * (1 + slopes)), 1) ** 2
    reaches = (moments + np.log(excess / shares)) / (slopes + 0.5)
    best, bounded = reaches.argmin(axis=1), np.isfinite(reaches).any(axis=1)
    # The moments at 0 and 1 always exist.
    reach = np.maximum(np.fmin(reaches.min(axis=1), -2 * np.log(shares)), 1 / slopes[-1])
    periods = np.max(reach + np.maximum(SIDES[:, 0] * options.log_moneyness, 0), axis=0)
    steps, height = 2 * np.pi / periods, 0.4 / np.sqrt(variances)
    block, rows = partial(_block, inputs, second_order), np.arange(steps.size)
    sums, cut, ends = integrals(block, options, steps, rows, shares * height, range(_FIRST_NODES, _MOST_NODES))
    breadth, density, at_forward, by_level, value, by_log_forward, *by_factor = sums

    powers = 0.5 + SIDES[:, 0] * (np.take_along_axis(slopes, best, axis=0) + 0.5) * bounded
    # The factors are looked at where the errors arise. The first point only gives |M| its scale.
    z = np.vstack([np.full(steps.size, 0.5), powers, 0.5 + 1j * ends])
    log_mgf, factors, of_level = options.factors(inputs, second_order, z)
    aliased = 2 * shares * breadth / np.exp(log_mgf[0].real)
    error = np.where(cut <= shares * height, cut + aliased, np.nan)
    of_sides = aliased / np.where(bounded, np.take_along_axis(excess, best[:, None], axis=1)[:, 0], 1)
    weights = np.vstack([0 * error, of_sides, error]) / np.abs(z * (z - 1))

    def with_error(total: Array, factor: Array | float) -> Array:
        return np.array([total, (np.abs(factor) * weights).max(axis=0)])

    return _Sums(
        np.array([density, error]),
        with_error(value, 1.0),
        with_error(by_log_forward, z),
        np.array([with_error(*pair) for pair in zip(by_factor, factors, strict=True)]).reshape(-1, 2, steps.size),
        with_error(at_forward, 1.0),
        with_error(by_level, of_level),
        expit(-periods / 2),
        breadth,
    )


def _measure_slopes(sums: _Sums, times: Array) -> Array:
    """At the forward, Black's E[min(S, K)] is F erfc(s / sqrt 8)."""
    (value, of_value), (by_level, error) = sums.at_forward, sums.at_forward_by_level
    half = np.sqrt(2) * erfcinv(value + 2 * sums.images)
    density = normal_pdf(half)
    slopes = np.array([-by_level, error + np.abs(by_level) * (half * of_value / (2 * density) + _OF_DIFFERENCES)])
    return slopes / (density * np.sqrt(times))


def _options_of(problem: Problem[Any], log_moneyness: Array, inputs: list[str]) -> _Options:
    level = level_weights(problem)
    given = (*level, TIME) if _has_slopes(problem.model) else ()
    moves = {name: move_of(problem, name) for name in dict.fromkeys([*inputs, *level]) if name not in given}
    return _Options(problem.model, problem.times[0], log_moneyness, moves, level)


def measure_slopes(calls: Problem[FourierModel], share: float) -> Array:
    """The derivative by the level of the Black volatility at the forward, and its error: (2, n)."""
    options = _options_of(calls, np.zeros(len(calls)), [])
    sums = _summed(options, [], False, np.full(len(calls), share), tail_moments(calls.model, options.times))
    return _measure_slopes(sums, options.times)


def _by_source(slopes: Array, source: int) -> Array:
    """A slope and its error, with that among the three sources: the value, the slope by ln F, and the model's."""
    found = np.zeros((4, slopes.shape[-1]))
    found[[0, source]] = slopes
    return found


def _second_order(problem: Problem[Any], by_input: Array, with_forward: Array, *with_itself: Array) -> Terms:
    """From the slopes by the column that vega moves."""
    weight = level_weights(problem)[problem.model.vega_column]
    greeks = {"vanna": weight * with_forward / problem.market.spot}
    for twice in with_itself:
        greeks["volga"] = np.vstack([weight**2 * twice, 2 * by_input[1:] * problem.model.vega_of_root])
        greeks["volga"][0] += 2 * by_input[0] * problem.model.vega_of_root
    return greeks


def option_gradient(problem: Problem[Any], tolerance: float, inputs: list[str], second_order: bool = False) -> Gradient:
    """NaN where the transform decays too slowly. With the `second_order` Greeks, vega's input must be the first."""
    times, forwards = problem.times[0], problem.forwards[0]
    strikes, sign = problem.contract.strikes[0], problem.contract.sign
    log_moneyness, scale = np.log(forwards / strikes), np.sqrt(forwards) * np.sqrt(strikes)
    moments, slopes = tails = tail_moments(problem.model, times)
    own_side = np.where(log_moneyness > 0, moments[0], moments[1])
    shares = _SHARE * tolerance * np.minimum(forwards / scale, 1)
    certain = np.min(own_side - (slopes + 0.5) * np.abs(log_moneyness), axis=0) < np.log(_CERTAIN * shares)
    options = _options_of(problem, np.where(certain, 0.0, log_moneyness), inputs)
    sums = _summed(options, inputs, second_order, np.maximum(shares, _LEAST_SHARE), tails)

    discounts, in_the_money = problem.discounts[0], sign * log_moneyness > 0
    sizes = -discounts * scale * np.where(certain, [[0.0], [_CERTAIN]], 1.0)
    assets = discounts * forwards * np.where(certain, sign * in_the_money, (sign > 0) - sums.images)
    cash = discounts * strikes * np.where(certain, -sign * in_the_money, (sign < 0) - sums.images)
    value, by_log_forward = _by_source(sizes * sums.value, 1), _by_source(sizes * sums.by_log_forward, 2)
    value[0] += assets + cash
    by_log_forward[0] += assets
    for name, slope in zip(inputs, sums.by_factor, strict=False):
        if (move := options.moves.get(name)) is not None:
            usual = sums.breadth * problem.model.total_vol(times) ** 2 * STEP / move.step
            slope[1] += _OF_DIFFERENCES * (np.abs(slope[0]) + np.abs(usual))
    by_factor = [_by_source(sizes * slope, 3) for slope in sums.by_factor]
    others = _second_order(problem, by_factor[0], *by_factor[len(inputs) :]) if second_order else {}
    dates = DateSlopes(by_log_forward[None], value[None], (value - by_log_forward)[None] / strikes)
    by_input = dict(zip(inputs, by_factor, strict=False))
    return Gradient(dates, _by_source(-sizes * sums.density, 3), by_input, others, _measure_slopes(sums, times))
