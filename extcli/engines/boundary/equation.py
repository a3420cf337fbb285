"""The early-exercise boundary B of a put with strike 1, by collocation as in Andersen, Lake and Offengenden (2016).

While the spot is below B, the holder earns r - q S a year. So with d+-(s, z) = (ln z + (r - q) s) / v +- v / 2 and
v = sigma sqrt(s), the put is the European one plus (Kim, 1990)

    integral over s from 0 to tau of  r e^(-r s) N(-d-(s, S / B(tau - s))) - q S e^(-q s) N(-d+(s, S / B(tau - s))).

At S = B(tau) its delta is -1. That is B(tau) = cash / asset, with the first term of each at z = B(tau) and s = tau:

    cash  = e^(-r s) n(d-) / v             + r integral of e^(-r s) n(d-) / v
    asset = e^(-q s) (n(d+) / v + N(d+))   + q integral of e^(-q s) (n(d+) / v + N(d+))

They iterate on this as a fixed point, which can oscillate where the drift is strong. Newton's method does not, and it
can go on to rounding, which keeps differences of prices smooth. The unknown is the depth ln(B(0) / B), whose square is
smooth enough to interpolate.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from extcli.engines.boundary.collocation import Collocation, chebyshev_nodes, time_left, waits_and_weights
from extcli.numerics.arrays import Array, take
from extcli.numerics.black import black

_MOST_STEPS = 40
_LARGEST_STEP = 0.5
"""In the logarithm of the depth."""
_PEAK = 1 / np.sqrt(2 * np.pi)


@dataclass(frozen=True)
class Puts:
    """With one boundary: the rate is positive, or it is zero and the yield negative."""

    expiry: Array
    rate: Array
    dividend: Array
    vol: Array

    @property
    def log_limit(self) -> Array:
        """ln B at expiry: exercise needs both S < 1 and r > q S."""
        return np.log(np.where(self.dividend > self.rate, self.rate / np.maximum(self.dividend, 1e-300), 1.0))

    @property
    def log_limit_slopes(self) -> Array:
        """By the rate, the yield and the volatility."""
        below = self.dividend > self.rate
        return np.array(
            [1 / np.where(below, self.rate, np.inf), -1 / np.where(below, self.dividend, np.inf), 0 * below]
        )

    @property
    def settling(self) -> Array:
        """The time in which the boundary nears that of the perpetual put, or the expiry if that is shorter."""
        drift = self.rate - self.dividend - self.vol**2 / 2
        return 1 / (self.rate + drift**2 / (2 * self.vol**2) + 1 / self.expiry)

    def european(self, spot: Array) -> Array:
        asset, strike = spot * np.exp(-self.dividend * self.expiry), np.exp(-self.rate * self.expiry)
        return black(-1.0, asset, strike, np.maximum(self.vol * np.sqrt(self.expiry), 1e-150))

    def first_guess(self, nodes: int) -> Array:
        """A couple of deviations deep, levelling off at the perpetual put's boundary."""
        left = time_left(chebyshev_nodes(nodes), self.settling, self.expiry)
        slope = (self.rate - self.dividend) / self.vol**2 - 0.5
        power = slope + np.sqrt(slope**2 + 2 * self.rate / self.vol**2)
        deepest = np.maximum(self.log_limit + np.log1p(1 / np.maximum(power, 1e-12)), 1e-12)
        deviation = self.vol * np.sqrt(left)
        # Far below the strike it starts at 0.64 deviations (Evans, Kuske and Keller, 2002); near it, deeper.
        gain = np.abs(self.rate - self.dividend) * left + self.rate * left * deviation
        at_the_strike = np.sqrt(np.maximum(2 * np.log(deviation / (5 * gain)), 0) + 1) * deviation
        depth = np.maximum(at_the_strike + self.log_limit, 0.64 * deviation)
        return deepest * -np.expm1(-depth / deepest)


def interpolated(interpolation: Array, depths: Array) -> Array:
    """The depths at other points, from those at the nodes, (nodes, n)."""
    squares = interpolation.reshape(-1, len(depths)) @ (depths * depths)
    np.sqrt(np.maximum(squares, 1e-300, out=squares), out=squares)
    return squares.reshape(*interpolation.shape[:-1], -1)


@dataclass(frozen=True)
class _Terms:
    """What does not change with the boundary, (1 + points, ends, n). The first point is the European term."""

    waits: Array
    deviation: Array
    drift: Array
    log_discount: Array
    cash_weight: Array
    asset_weight: Array
    log_limit: Array
    negative_yield: Array
    by_tails: Array
    """The asset's weights add up to 1, but under a long negative yield they are large and cancel, so there the tails
    are summed."""

    @classmethod
    def of(cls, puts: Puts, rule: Collocation) -> "_Terms":
        settling = puts.settling
        waits, weights = waits_and_weights(rule, settling, puts.expiry)
        waits = np.concatenate([time_left(rule.ends, settling, puts.expiry)[None], waits])
        root, asset = np.sqrt(waits), np.exp(-puts.dividend * waits)
        deviation = puts.vol * root
        cash = _PEAK / deviation
        cash[1:] *= _not_zero(puts.rate) * weights
        asset[1:] *= _not_zero(puts.dividend) * weights
        drift = ((puts.rate - puts.dividend) / puts.vol + puts.vol / 2) * root
        by_tails = puts.dividend * puts.expiry < -3
        negative = puts.dividend < 0
        return cls(waits, deviation, drift, -puts.rate * waits, cash, asset, puts.log_limit, negative, by_tails)


def _not_zero(rate: Array) -> Array:
    """The integrals are kept times the rate or the yield, and their slopes divide by it again."""
    return np.where(rate == 0, 1e-100, rate)


class _Integrands(NamedTuple):
    """At each point. `density` and `chance` are the asset's two parts, and a tail is a negative chance."""

    along: Array
    d_plus: Array
    d_minus: Array
    cash: Array
    density: Array
    chance: Array


def _integrands(terms: _Terms, rule: Collocation, depths: Array) -> _Integrands:
    along, d_plus = interpolated(rule.interpolation, depths), np.empty_like(terms.drift)
    d_plus[0] = terms.log_limit - depths
    np.subtract(along, depths, out=d_plus[1:])
    d_plus /= terms.deviation
    d_plus += terms.drift
    d_minus = d_plus - terms.deviation
    cash = terms.cash_weight * np.exp(terms.log_discount - 0.5 * d_minus * d_minus)
    density = terms.asset_weight * np.exp(-0.5 * d_plus * d_plus) * (_PEAK / terms.deviation)
    side = np.where(terms.by_tails, -1.0, 1.0)
    return _Integrands(along, d_plus, d_minus, cash, density, side * terms.asset_weight * ndtr(side * d_plus))


def _linearised(terms: _Terms, rule: Collocation, depths: Array, at: _Integrands) -> tuple[Array, Array, Array]:
    """ln(cash / (B asset)), (ends, n); its slopes in the logarithms of the depths, (n, ends, nodes); and the cash.
    It uses up the integrands."""
    along, d_plus, d_minus, cash, density, chance = at
    # Negative terms go over to the cash side, so that both sides have a logarithm whatever the guess. A negative yield
    # makes the integrals so, and tails turn the sign of the chances.
    negative, tails, boundary = terms.negative_yield, terms.by_tails, np.exp(terms.log_limit - depths)
    densities, first_chance, chances = density[1:].sum(axis=0), chance[0], chance[1:].sum(axis=0)
    moved = -boundary * (densities * negative + first_chance * tails + chances * (negative & ~tails))
    left = cash.sum(axis=0) + moved
    right = tails + density[0] + densities * ~negative + first_chance * ~tails + chances * (~negative | tails)
    on_left, on_right = boundary / left, 1 / right

    slopes = density * d_plus
    slopes[0] *= on_right
    slopes[1:] *= np.where(negative, on_left, on_right)
    cash *= d_minus
    cash /= left
    slopes -= cash
    slopes /= terms.deviation
    density[0] *= np.where(tails, on_left, on_right)
    density[1:] *= np.where(negative & ~tails, on_left, on_right)
    slopes -= density
    own = (1 - moved / left - slopes.sum(axis=0)) * depths
    by_squares = slopes[1:] / along
    by_squares[along < 1e-100] = 0
    jacobian = rule.interpolation.transpose(1, 2, 0) @ by_squares.transpose(1, 0, 2)
    jacobian *= depths * depths
    nodes = np.arange(len(depths))
    jacobian[nodes, nodes] += own
    return np.log(left / (boundary * right)), jacobian.transpose(2, 0, 1), left


def _by_inputs(puts: Puts, terms: _Terms, depths: Array, at: _Integrands) -> Array:
    """The slopes of cash - B asset by the rate, the yield and the volatility, at the same depths: (3, ends, n)."""
    boundary = np.exp(terms.log_limit - depths)
    density = boundary * at.density
    asset = density + boundary * at.chance
    by_log_spot = (density * at.d_plus - at.cash * at.d_minus) / terms.deviation - density
    by_rate = ((by_log_spot - at.cash) * terms.waits).sum(axis=0) + at.cash[1:].sum(axis=0) / _not_zero(puts.rate)
    by_yield = ((asset - by_log_spot) * terms.waits).sum(axis=0) - asset[1:].sum(axis=0) / _not_zero(puts.dividend)
    by_log_vol = (at.cash - density) * (at.d_plus * at.d_minus - 1) + density * terms.deviation * at.d_minus
    by_limit = by_log_spot[0] - asset.sum(axis=0) - boundary * terms.by_tails
    return np.array([by_rate, by_yield, by_log_vol.sum(axis=0) / puts.vol]) + puts.log_limit_slopes[:, None] * by_limit


def _newton_steps(residuals: Array, jacobian: Array) -> Array:
    """For each of several residuals, (k, ends, n). NaN for a put that has none."""
    try:
        return -np.linalg.solve(jacobian, residuals.T).T
    except np.linalg.LinAlgError:
        steps, usable = np.full_like(residuals, np.nan), np.abs(np.linalg.slogdet(jacobian).sign) == 1
        steps[..., usable] = -np.linalg.solve(jacobian[usable], residuals.T[usable]).T
        return steps


def with_tangents(puts: Puts, rule: Collocation, depths: Array) -> tuple[Array, Array]:
    """Depths that nearly solve the equation, after one more step; and from the same matrix the slopes of their
    logarithms by the rate, the yield and the volatility, (3, nodes, n)."""
    terms = _Terms.of(puts, rule)
    at = _integrands(terms, rule, depths)
    by_inputs = _by_inputs(puts, terms, depths, at)
    residual, jacobian, cash = _linearised(terms, rule, depths, at)
    steps = _newton_steps(np.concatenate([residual[None], by_inputs / cash]), jacobian)
    return depths * np.exp(steps[0]), steps[1:]


def solve(puts: Puts, rule: Collocation, guess: Array, last_step: float) -> Array:
    """The depths at the nodes, (nodes, n); NaN for a put whose iteration does not settle.

    A relative step leaves an error of about its square. It ends once that is, at every node, under the square of
    `last_step` as a share of today's depth.
    """
    terms, depths = _Terms.of(puts, rule), guess
    solved, active = np.full_like(depths, np.nan), np.arange(depths.shape[1])
    for _ in range(_MOST_STEPS):
        residual, jacobian, _ = _linearised(terms, rule, depths, _integrands(terms, rule, depths))
        (steps,) = _newton_steps(residual[None], jacobian)
        depths = depths * np.exp(np.clip(steps, -_LARGEST_STEP, _LARGEST_STEP))
        size = np.sqrt((steps * steps * depths).max(axis=0) / depths[-1])
        solved[:, active[size < last_step]] = depths[:, size < last_step]
        if (going := np.flatnonzero(size >= last_step)).size < active.size:
            if not going.size:
                break
            terms, depths, active = take(terms, going), take(depths, going), active[going]
    return solved
