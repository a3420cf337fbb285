"""The early-exercise boundary B of a put with strike 1, by collocation as in Andersen, Lake and Offengelden (2016).

While the spot is below B, the holder earns r - q S a year. So with d+-(s, z) = (ln z + (r - q) s) / v +- v / 2 and
v = sigma sqrt(s), the put is the European one plus (Kim, 1990)

    integral over s from 0 to tau of  r e^(-r s) N(-d-(s, S / B(tau - s))) - q S e^(-q s) N(-d+(s, S / B(tau - s))).

At S = B(tau) its delta is -1. That is B(tau) = cash / asset, with the first term of each at z = B(tau) and s = tau:

    cash  = e^(-r s) n(d-) / v             + r integral of e^(-r s) n(d-) / v
    asset = e^(-q s) (n(d+) / v + N(d+))   + q integral of e^(-q s) (n(d+) / v + N(d+))

They iterate on this as a fixed point, which can oscillate where the drift is strong. Newton's method does not, and it
converges to rounding, which keeps differences of prices smooth. The unknown is the depth ln(B(0) / B), whose square is
smooth enough to interpolate.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr

from extcli.engines.boundary.collocation import Rule, times
from extcli.numerics.arrays import Array, take
from extcli.numerics.normal import normal_pdf

_MOST_STEPS = 40
_SETTLED = 1e-7
"""A relative step after which, by quadratic convergence, only rounding is left."""
_LARGEST_STEP = 0.5
"""In the logarithm of the depth."""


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
    def settling(self) -> Array:
        """The time in which the boundary nears that of the perpetual put, or the expiry if that is shorter."""
        drift = self.rate - self.dividend - self.vol**2 / 2
        return 1 / (self.rate + drift**2 / (2 * self.vol**2) + 1 / self.expiry)

    def first_guess(self, rule: Rule) -> Array:
        """A couple of deviations deep, levelling off at the perpetual put's boundary."""
        left = times(rule, self.settling, self.expiry)[0]
        slope = (self.rate - self.dividend) / self.vol**2 - 0.5
        power = slope + np.sqrt(slope**2 + 2 * self.rate / self.vol**2)
        deepest = np.maximum(self.log_limit + np.log1p(1 / np.maximum(power, 1e-12)), 1e-12)[:, None]
        deviation = self.vol[:, None] * np.sqrt(left)
        # Far below the strike it starts at 0.64 deviations (Evans, Kuske and Keller, 2002); near it, deeper.
        gain = np.abs(self.rate - self.dividend)[:, None] * left + self.rate[:, None] * left * deviation
        at_the_strike = np.sqrt(np.maximum(2 * np.log(deviation / (5 * gain)), 0) + 1) * deviation
        depth = np.maximum(at_the_strike + self.log_limit[:, None], 0.64 * deviation)
        return deepest * -np.expm1(-depth / deepest)


def depths_at(rule: Rule, depths: Array) -> Array:
    """(n, ends, points)."""
    return np.sqrt(np.maximum(np.tensordot(depths**2, rule.interpolation, 1), 1e-300))


@dataclass(frozen=True)
class _Terms:
    """What does not change with the boundary, (ends, 1 + points, n). The first point is the European term."""

    deviation: Array
    drift: Array
    cash_weight: Array
    asset_weight: Array
    log_limit: Array
    by_tails: Array

    @classmethod
    def of(cls, puts: Puts, rule: Rule) -> "_Terms":
        left, waits, weights = (np.moveaxis(part, 0, -1) for part in times(rule, puts.settling, puts.expiry))
        waits, ones = np.concatenate([left[:, None], waits], axis=1), np.ones_like(left[:, None])
        deviation = puts.vol * np.sqrt(waits)
        cash, asset = (
            np.concatenate([ones, y * weights], axis=1) * np.exp(-y * waits) for y in (puts.rate, puts.dividend)
        )
        drift = (puts.rate - puts.dividend) * waits / deviation + deviation / 2
        return cls(deviation, drift, cash / deviation, asset, puts.log_limit, puts.dividend * puts.expiry < -3)


def _newton_step(terms: _Terms, rule: Rule, depths: Array) -> Array:
    """The change in the logarithm of the depths, (nodes, n), that zeroes ln(cash / (B asset))."""
    along = np.sqrt(np.maximum(np.tensordot(rule.interpolation, depths**2, (0, 0)), 1e-300))
    log_ratios = (
        np.concatenate([np.broadcast_to(terms.log_limit, depths.shape)[:, None], along], axis=1) - depths[:, None]
    )
    d_plus = log_ratios / terms.deviation + terms.drift
    d_minus = d_plus - terms.deviation
    cash = terms.cash_weight * normal_pdf(d_minus)
    density = terms.asset_weight * normal_pdf(d_plus) / terms.deviation
    # The weights add up to 1, but under a long negative yield they are large and cancel, so there the tails are summed.
    sign = np.where(terms.by_tails, -1.0, 1.0)
    chance = sign * terms.asset_weight * ndtr(sign * d_plus)
    # Negative terms go over to the cash side, so that both sides have a logarithm whatever the guess.
    dense, likely = terms.asset_weight > 0, sign * terms.asset_weight > 0
    boundary = np.exp(terms.log_limit - depths)
    moved = -boundary * (density * ~dense + chance * ~likely).sum(axis=1)
    left, right = cash.sum(axis=1) + moved, terms.by_tails + (density * dense + chance * likely).sum(axis=1)
    residual = np.log(left / (boundary * right))
    on_left, on_right = (boundary / left)[:, None], 1 / right[:, None]
    by_density, by_chance = np.where(dense, on_right, on_left), np.where(likely, on_right, on_left)
    by_log_ratio = (density * d_plus * by_density - cash * d_minus / left[:, None]) / terms.deviation
    by_log_ratio -= density * by_chance
    by_along = by_log_ratio[:, 1:] / along * (along > 1e-100)
    jacobian = (rule.interpolation.transpose(1, 0, 2) @ by_along).transpose(2, 0, 1) * (depths**2).T[:, None]
    nodes = np.arange(len(depths))
    jacobian[:, nodes, nodes] += ((1 - moved / left - by_log_ratio.sum(axis=1)) * depths).T
    usable = np.isfinite(jacobian).all(axis=(1, 2)) & np.isfinite(residual).all(axis=0)
    usable[usable] = np.linalg.slogdet(jacobian[usable]).sign != 0
    steps = np.full(depths.shape[::-1], np.nan)
    steps[usable] = np.linalg.solve(jacobian[usable], -residual.T[usable, :, None])[..., 0]
    return steps.T


def solve(puts: Puts, rule: Rule, guess: Array) -> Array:
    """The depths at the nodes, (n, nodes); NaN for a put whose iteration does not settle."""
    terms, depths = _Terms.of(puts, rule), guess.T.copy()
    solved, active = np.full_like(depths, np.nan), np.arange(len(guess))
    for _ in range(_MOST_STEPS):
        steps = _newton_step(terms, rule, depths)
        depths = depths * np.exp(np.clip(steps, -_LARGEST_STEP, _LARGEST_STEP))
        size = np.abs(steps).max(axis=0)
        solved[:, active[size < _SETTLED]] = depths[:, size < _SETTLED]
        if (going := np.flatnonzero(size >= _SETTLED)).size < active.size:
            if not going.size:
                break
            terms, depths, active = take(terms, going), take(depths, going), active[going]
    return solved.T


def premium(puts: Puts, rule: Rule, depths: Array, log_spot: Array) -> Array:
    """What early exercise adds to the European put. `rule` has the one end, today."""
    _, waits, weights = (part[:, 0] for part in times(rule, puts.settling, puts.expiry))
    rate, dividend, deviation = puts.rate[:, None], puts.dividend[:, None], puts.vol[:, None] * np.sqrt(waits)
    log_ratios = (log_spot - puts.log_limit)[:, None] + depths_at(rule, depths)[:, 0]
    d_plus = (log_ratios + (rate - dividend) * waits) / deviation + deviation / 2
    interest = rate * np.exp(-rate * waits) * ndtr(deviation - d_plus)
    dividends = dividend * np.exp(log_spot[:, None] - dividend * waits) * ndtr(-d_plus)
    return (weights * (interest - dividends)).sum(axis=1)
