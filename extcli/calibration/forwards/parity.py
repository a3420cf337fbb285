"""Forwards and rates from put-call parity: call - put = exp(-r T) (F - K), plus what early exercise adds to each.

Linearised around a guess, an expiry's pairs lie on a line whose level corrects F and whose slope corrects r. A short
expiry's slope says little about r, so the rates are then smoothed as a random walk seen through those errors.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from extcli.numerics.arrays import Array, equal_rows

_CORE = 15
"""The pairs nearest the money, which are the least likely to be stale, start the line."""
_MAD_TO_DEVIATION = 1.4826
_RATE_WALK = 0.005
"""How far the zero rate may wander between tenors a year apart."""
_RATE_RANGE = 0.2
"""Around zero: what is assumed of the first rate before any quote is seen."""
_CAUTION = 3.0
"""Quotes' errors are not independent, so a slope is less sure than its scatter says."""
_ROUNDING = 0.1
"""In ticks, the error of pairs that show none."""
_MOST_ROUNDS = 8


@dataclass(frozen=True)
class Pairs:
    """Calls with the put of the same expiry and strike."""

    expiries: Array
    """Indices."""
    strikes: Array
    calls: Array
    puts: Array
    widths: Array
    """The sum of the two half spreads."""
    tick: float


@dataclass(frozen=True)
class Parity:
    rates: Array
    rate_errors: Array
    forwards: Array
    """NaN for an expiry without pairs."""
    forward_doubts: Array
    """About the half spread of a synthetic forward."""
    broken: Array
    """For each pair, whether it is off the line by more than its spreads."""


ExerciseGap = Callable[[Array, Array], tuple[Array, Array, Array]]
"""From each expiry's forward and rate: what early exercise adds to each pair's call less its put, and that amount's
derivatives by the forward and by the rate."""


@dataclass(frozen=True)
class _Line:
    centre: float
    level: float
    """At `centre`, where it does not depend on the slope."""
    slope: float
    slope_precision: float
    tolerance: float
    """Of a point's miss, in its widths."""


def repeated_median_slope(x: Array, y: Array) -> float:
    """Siegel (1982): it stands half the points being wrong."""
    others = ~np.eye(x.size, dtype=bool)
    rises, runs = ((values[:, None] - values)[others].reshape(x.size, -1) for values in (y, x))
    return float(np.median(np.median(rises / runs, axis=1)))


def _robust_line(x: Array, y: Array, widths: Array, straddles: Array, least_error: float) -> _Line:
    if x.size == 1:
        return _Line(x[0], y[0], 0.0, 0.0, np.inf)
    kept = np.argsort(straddles, kind="stable")[:_CORE]
    widths = np.maximum(widths, np.median(widths[kept]) / 2)  # a locked market is no surer than the others
    slope = repeated_median_slope(x[kept], y[kept])
    misses = y - slope * x - np.median((y - slope * x)[kept])
    for _ in range(4):
        scores = np.abs(misses) / widths
        tolerance = max(4 * _MAD_TO_DEVIATION * float(np.median(scores[kept])), 0.25 if x.size > 7 else 1.0)
        kept = np.flatnonzero(scores <= tolerance)
        weights = widths[kept] ** -2.0
        centre, level = np.average(x[kept], weights=weights), np.average(y[kept], weights=weights)
        spread = float(weights @ (x[kept] - centre) ** 2)
        slope = float(weights @ ((x[kept] - centre) * (y[kept] - level))) / spread if kept.size > 1 else 0.0
        misses = y - level - slope * (x - centre)
    scatter = np.sqrt(weights @ misses[kept] ** 2 / (kept.size - 2)) if kept.size > 3 else 0.5
    scatter = max(scatter, least_error * np.sqrt(weights.mean()))
    return _Line(centre, level, slope, spread / max(_CAUTION * scatter, 1e-6) ** 2, tolerance)


def _smoothed(times: Array, seen: Array, precisions: Array) -> tuple[Array, Array]:
    """The rates' means and deviations, given each expiry's own estimate."""
    steps = np.diff(np.eye(times.size), axis=0) / (_RATE_WALK * np.sqrt(np.maximum(np.diff(times), 1e-6)))[:, None]
    precision = steps.T @ steps + np.diag(precisions)
    precision[0, 0] += _RATE_RANGE**-2
    covariance = np.linalg.inv(precision)
    return covariance @ (precisions * seen), np.sqrt(np.abs(np.diag(covariance)))


def fit_parity(pairs: Pairs, times: Array, given_rates: Array, exercise_gap: ExerciseGap | None = None) -> Parity:
    """`times` are the ascending expiries, and `given_rates` NaN where they are to be found."""
    given, expiry = ~np.isnan(given_rates), pairs.expiries
    groups = [(int(expiry[rows[0]]), rows) for rows in equal_rows(expiry)]
    gaps, straddles = pairs.calls - pairs.puts, pairs.calls + pairs.puts
    # At a rate of zero an American put is European, and the iteration would see no reason to leave.
    rates = np.where(given, given_rates, 0.03)
    forwards, doubts = np.full((2, times.size), np.nan)
    for index, rows in groups:
        nearest = rows[np.argsort(straddles[rows], kind="stable")[:5]]
        forwards[index] = np.median(pairs.strikes[nearest] + gaps[nearest] * np.exp(rates[index] * times[index]))
        doubts[index] = np.median(pairs.widths[nearest])
    broken, errors = np.zeros(expiry.size, bool), np.zeros(times.size)
    # Rounded to their tick, a short expiry's pairs may lie exactly on the line of a rate of zero.
    for index, rows in groups:
        undiscounted = (gaps + pairs.strikes)[rows]
        if np.median(np.abs(undiscounted - np.median(undiscounted))) < 1e-6 * pairs.tick:
            errors[index] = _ROUNDING * pairs.tick
    for _ in range(_MOST_ROUNDS):
        discounts = np.exp(-rates * times)[expiry]
        european = discounts * (forwards[expiry] - pairs.strikes)
        extra, by_forward, by_rate = exercise_gap(forwards, rates) if exercise_gap else (0.0, 0.0, 0.0)
        by_forward = discounts + by_forward
        x, y = (by_rate - times[expiry] * european) / by_forward, (gaps - european - extra) / by_forward
        groups = [(index, kept) for index, rows in groups if (kept := rows[np.isfinite((x + y)[rows])]).size]
        lines = [_robust_line(x[rows], y[rows], pairs.widths[rows], straddles[rows], errors[at]) for at, rows in groups]
        seen, precisions = rates.copy(), np.where(given, 1e14, 0.0)
        for (index, _), line in zip(groups, lines, strict=True):
            if not given[index] and abs(rates[index] + line.slope) < 1:
                seen[index], precisions[index] = rates[index] + line.slope, min(line.slope_precision, 1e14)
        smoothed, rate_errors = _smoothed(times, seen, precisions)
        rate_steps, forward_steps = np.where(given, 0, smoothed - rates), np.full(times.size, np.nan)
        for (index, rows), line in zip(groups, lines, strict=True):
            forward_steps[index] = line.level - rate_steps[index] * line.centre
            misses = np.abs(y[rows] - line.level - line.slope * (x[rows] - line.centre))
            broken[rows] = misses > max(line.tolerance, 1.0) * pairs.widths[rows]
        rates, forwards = rates + rate_steps, forwards + forward_steps
        moved = np.fmax(np.abs(rate_steps * times), np.abs(forward_steps / forwards)).max()
        if moved < (1e-5 if exercise_gap else 1e-10):
            break
    return Parity(rates, rate_errors, np.where(forwards > 0, forwards, np.nan), doubts, broken)
