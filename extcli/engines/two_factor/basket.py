"""One extension: an option on a sum of lognormal futures prices, each exp(b . Z - |b|^2 / 2) for two normals Z.

Along the direction in which the sum moves, a choice is a sum of Black's terms about one root. Across it little
changes, so a few Gauss-Hermite nodes do. A trigger is a closed form.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from extcli.contracts.contract import EXPIRE, EXTEND, Rule
from extcli.engines.method import Engine
from extcli.engines.outcomes import Accuracy, DecisionRegions, Estimate, Regions
from extcli.engines.regions import strike_regions
from extcli.engines.two_factor.legs import ROUNDING, Legs, Swaps
from extcli.numerics.arrays import Array, Terms, row_sum
from extcli.numerics.black import signed_d2, total_vol
from extcli.numerics.normal import normal_pdf
from extcli.numerics.quadrature import gauss_hermite

_ORDERS = (3, 5, 10, 20, 40, 80, 160)
_FAR, _MOST_STEPS = 40.0, 60
_WIDEST_ANGLE = 1.2
"""Between the direction of the root and any contract's, so that every price rises along it."""


class _Extension(NamedTuple):
    gain: Array
    error: Array
    chance: Array
    slopes: Array
    """(2, contracts, n), if asked for: of the gain, by the log of each price, and of each scale a(T)."""


def _root(amounts: Array, slopes: Array, level: Array, guess: Array) -> Array:
    """Where the sum over the first axis of amounts * exp(slopes x) is `level`. Its logarithm is convex, so Newton's
    steps close in from one side. Each root stops by itself, so that none depends on another."""
    x, going = guess + 0 * amounts[0], np.ones(amounts.shape[1:], bool)
    for _ in range(_MOST_STEPS):
        terms = amounts * np.exp(slopes * x)
        total = row_sum(terms)
        steps = np.nan_to_num(np.log(total / level) * total / row_sum(slopes * terms))
        x, before = np.where(going, np.clip(x - steps, -_FAR, _FAR), x), x
        if not (going := np.abs(x - before) > 1e-6).any():
            break
    return np.asarray(x)


def _basket(legs: Legs) -> tuple[Array, Array, Array, Array]:
    """The contracts that the extension delivers, with their sizes, and its side and its strike, which is above 0."""
    weights = legs.weights[1]
    firsts, lasts = (weights != 0).argmax(axis=0), len(weights) - 1 - (weights[::-1] != 0).argmax(axis=0)
    contracts = firsts + np.arange((lasts - firsts).max() + 1)[:, None]
    sizes = np.abs(np.take_along_axis(weights, np.minimum(contracts, lasts), axis=0)) * (contracts <= lasts)
    side = np.where(row_sum(weights) < 0, -1.0, 1.0)
    return np.minimum(contracts, lasts), sizes, side, np.maximum(-side * legs.cash[1], 1e-300)


def _by_choice(swaps: Swaps, legs: Legs, targets: Array, with_slopes: bool) -> _Extension:
    contracts, sizes, side, strike = _basket(legs)
    first, second = np.take_along_axis(swaps.model.shocks(swaps.times[0]), contracts[None], axis=1)
    angles = np.arctan2(second, first)
    low, high = angles.min(axis=0), angles.max(axis=0)
    bounds = np.minimum(high - _WIDEST_ANGLE, (low + high) / 2), np.maximum(low + _WIDEST_ANGLE, (low + high) / 2)
    angle = np.clip(np.arctan2(row_sum(sizes * second), row_sum(sizes * first)), *bounds)
    along, across = first * np.cos(angle) + second * np.sin(angle), second * np.cos(angle) - first * np.sin(angle)
    centre = _root(sizes * np.exp(-(along**2) / 2), along, strike, np.zeros(len(swaps)))

    (gain, error, chance), shares, rows = (
        np.full((3, len(swaps)), np.inf),
        np.zeros((2, *sizes.shape)),
        np.arange(len(swaps)),
    )
    for order in _ORDERS:
        nodes, weights = (part[:, None] for part in gauss_hermite(order))
        a, b, sign = along[:, None, rows], across[:, None, rows], side[rows]
        means = sizes[:, None, rows] * np.exp(b * (nodes - b / 2))
        roots = _root(means * np.exp(-(a**2) / 2), a, strike[rows], centre[rows])
        delivered = sign * weights * means * ndtr(sign * (a - roots))
        shares[0][:, rows] = row_sum(delivered.swapaxes(0, 1))
        if with_slopes:
            by_scale = delivered * b * (nodes - b) + weights * means * a * normal_pdf(a - roots)
            shares[1][:, rows] = row_sum(by_scale.swapaxes(0, 1))
        chance[rows], before = row_sum(weights * ndtr(-sign * roots)), gain[rows]
        gain[rows] = row_sum(shares[0][:, rows]) + legs.cash[1, rows] * chance[rows]
        error[rows] = np.abs(gain[rows] - before)
        if not (rows := rows[error[rows] > targets[rows]]).size:
            break
    slopes = np.zeros((2, *legs.weights[1].shape))
    for place, contract in enumerate(contracts if with_slopes else ()):
        slopes[:, contract, np.arange(len(swaps))] += shares[:, place]
    return _Extension(gain, error, chance, slopes)


def _by_trigger(swaps: Swaps, legs: Legs) -> _Extension:
    """Each contract's own measure shifts the trigger's normal by their covariance."""
    contract, shocks, every = swaps.contract, swaps.model.shocks(swaps.times[0]), np.arange(len(swaps))
    assert contract.futures is not None
    own = shocks[:, contract.futures[0], every]
    deviation = total_vol(np.sum(own**2, axis=0))
    score = signed_d2(contract.sign, np.log(swaps.market.spot / contract.strikes[0]), deviation)
    scores = score + contract.sign * np.sum(own[:, None] * shocks, axis=0) / deviation
    slopes = legs.weights[1] * np.array([ndtr(scores), normal_pdf(scores) * (scores - score)])
    gain = row_sum(slopes[0]) + legs.cash[1] * ndtr(score)
    jump = row_sum(legs.weights[1] * normal_pdf(scores)) + legs.cash[1] * normal_pdf(score)
    of_score = np.array([contract.sign / deviation, -score - contract.sign * deviation])
    slopes[:, contract.futures[0], every] += np.where(deviation > 1e-20, jump * of_score, 0.0)
    return _Extension(gain, 0 * gain, ndtr(score), slopes)


def _extension(swaps: Swaps, legs: Legs, accuracy: Accuracy, with_slopes: bool = False) -> _Extension:
    if swaps.contract.rule is not Rule.BEST:
        return _by_trigger(swaps, legs)
    assert accuracy.tolerance is not None
    # Differences of bumped prices need more digits than a price does.
    targets = accuracy.tolerance * swaps.market.spot * (1e-5 if accuracy.bumped else 1e-2)
    return _by_choice(swaps, legs, np.maximum(targets, ROUNDING * legs.size), with_slopes)


def price(swaps: Swaps, accuracy: Accuracy) -> Estimate:
    legs = Legs.of(swaps)
    first, rounding = legs.first, ROUNDING * legs.size
    if swaps.contract.periods == 1:
        return Estimate(first, first, rounding)
    extension = _extension(swaps, legs, accuracy)
    return Estimate(first + extension.gain, first, extension.error + rounding)


def decisions(swaps: Swaps, accuracy: Accuracy, variance: float | None = None) -> DecisionRegions:
    """A choice turns on the whole curve. Its critical value is the nearest contract's price at which the extension is
    expected to be worth nothing."""
    contract, legs = swaps.contract, Legs.of(swaps)
    extension = _extension(swaps, legs, accuracy)
    if contract.rule is not Rule.BEST:
        return DecisionRegions([strike_regions(contract, 0)], extension.chance)
    assert contract.futures is not None
    contracts, sizes, side, strike = _basket(legs)
    regression = swaps.model.regression(swaps.times[0], contract.futures[0])
    slopes, intercepts = (np.take_along_axis(part, contracts, axis=0) for part in regression)
    root = _root(sizes * np.exp(intercepts), slopes, strike, np.zeros(len(swaps)))
    edges = np.where(np.abs(root) < _FAR, swaps.market.spot * np.exp(root), np.where(root < 0, 0.0, np.inf))
    actions = np.where(side > 0, [[EXPIRE], [EXTEND]], [[EXTEND], [EXPIRE]])
    # Where a far contract falls as the nearest rises, there may be no such price, or two.
    error = np.where(slopes.min(axis=0) < 0, 1.0, extension.error / swaps.market.spot)
    return DecisionRegions([Regions(edges[None], actions)], extension.chance, error)


def futures_slopes(swaps: Swaps, accuracy: Accuracy) -> Terms:
    futures, quotes = swaps.market.future, swaps.market.contract_vol
    assert futures is not None and quotes is not None
    by_prices, by_scales = _extension(swaps, Legs.of(swaps), accuracy, with_slopes=True).slopes
    return {"future": by_prices / futures.values, "contract_vol": swaps.model.by_quotes(quotes, by_scales)}


ENGINE = Engine(price, decisions, futures_slopes=futures_slopes)
