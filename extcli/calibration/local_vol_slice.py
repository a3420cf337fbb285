"""One expiry's local volatilities: the likeliest given its quotes, the slices before it, and a prior of smoothness.

The unknowns are ln sigma at a few knots. They minimise  sum(weight * error^2) / noise^2 + roughness,  where the noise
is the fit's own root mean square error. So clean quotes are followed closely, while noisy ones, or ones that an
earlier expiry contradicts, get a smooth slice and no spike.
"""

from typing import NamedTuple

import numpy as np

from extcli.calibration.chain import VolQuotes
from extcli.engines.dupire.stepping import ForwardEquation
from extcli.numerics.arrays import Array
from extcli.numerics.black import black

HIGHEST_VOL = 10.0
_MOST_KNOTS = 18
_CLOSEST_KNOTS = 0.08
"""In the coordinate of `Expiry.spread`, as are the prior's standard deviations below."""
_BEND = 8.0
_TILT = 3.0
"""Of the change from the slice before, as is the next."""
_LEVEL = 1.0
_NOISE_RANGE = (0.004, 0.03)
"""As shares of the volatility at the money."""
_VOL_RANGE = (0.2, 5.0)
"""Multiples of the expiry's lowest and highest quote."""
_LINEAR_BELOW = 0.02
_LONGEST_MOVE = 1.0
_MOST_ITERATIONS = 30
_SETTLED = 0.1


class Slice(NamedTuple):
    log_strikes: Array
    log_vols: Array

    def at(self, log_strikes: Array) -> Array:
        return np.asarray(np.interp(log_strikes, self.log_strikes, self.log_vols))


class Expiry:
    """The quotes of one expiry, by ascending strike, and the steps that lead to it from the one before."""

    def __init__(self, quotes: VolQuotes, step_times: Array, log_forwards: Array) -> None:
        self.quotes = quotes
        self.step_times = step_times
        self.log_forwards = log_forwards
        self.log_forward = float(np.log(quotes.forwards[0]))
        self.log_moneyness = np.log(quotes.strikes / quotes.forwards)
        self.central_vol = float(np.interp(0, self.log_moneyness, quotes.vols))
        self.deviation = self.central_vol * np.sqrt(quotes.times[0])

    def spread(self, log_strikes: Array) -> Array:
        """Standard deviations from the forward near it, and their logarithm far away, where smiles straighten."""
        return np.arcsinh((log_strikes - self.log_forward) / self.deviation)

    def knots(self, earlier: Slice) -> Array:
        """Log strikes, evenly spread over the quotes. Beyond them the earlier slice's knots carry its wings on."""
        low, high = self.spread(np.log(self.quotes.strikes[[0, -1]]))
        count = min(_MOST_KNOTS, 2 * len(self.quotes) - 1, 1 + int((high - low) / _CLOSEST_KNOTS))
        places = list(np.linspace(low, high, count))
        gap = max((high - low) / count, 3 * _CLOSEST_KNOTS)
        inherited = self.spread(earlier.log_strikes) if earlier.log_strikes.size > 1 else np.empty(0)
        for place in inherited:
            if place > places[-1] + gap:
                places.append(place)
        for place in inherited[::-1]:
            if place < places[0] - gap:
                places.insert(0, place)
        return self.log_forward + self.deviation * np.sinh(places)

    def bounds(self) -> tuple[float, float]:
        vols = self.quotes.vols
        low, high = np.log(np.minimum(np.array([vols.min(), vols.max()]) * _VOL_RANGE, HIGHEST_VOL))
        return low, high


class _Roughness:
    """The prior's residuals are matrix @ log_vols - target."""

    def __init__(self, places: Array, earlier: Array) -> None:
        identity, gaps = np.eye(places.size), np.diff(places)[:, None]
        slopes = np.diff(identity, axis=0) / gaps
        bends = np.diff(slopes, axis=0) / np.sqrt((gaps[1:] + gaps[:-1]) / 2) / _BEND
        changes = np.vstack([slopes * np.sqrt(gaps) / _TILT, identity / np.sqrt(places.size) / _LEVEL])
        self.matrix = np.vstack([bends, changes])
        self.target = np.concatenate([np.zeros(len(bends)), changes @ earlier])

    def residuals(self, log_vols: Array) -> Array:
        return self.matrix @ log_vols - self.target


class _Errors:
    """Weighted errors in volatility, to first order, from the logarithm of the price: it needs no inversion, and is
    nearly linear in the unknowns. It is an arcsinh, which also takes a price that the mesh leaves at zero or below."""

    def __init__(self, equation: ForwardEquation, start: Array, expiry: Expiry, knots: Array) -> None:
        self.equation = equation
        self.start = start
        self.years = np.diff(expiry.step_times)[:, None]
        self.loadings = equation.mesh.sampled(knots, np.eye(knots.size), expiry.log_forwards)
        quotes, moneyness = expiry.quotes, expiry.log_moneyness
        root_time = np.sqrt(quotes.times)
        deviations = quotes.vols * root_time
        prices = black(np.where(moneyness < 0, -1, 1), np.ones(1), np.exp(moneyness), deviations)
        vegas = root_time * np.exp(-((deviations / 2 - moneyness / deviations) ** 2) / 2) / np.sqrt(2 * np.pi)
        self.scales = np.sqrt(quotes.weights / quotes.weights.mean()) * prices / vegas
        around, weights, constant = equation.mesh.reading(moneyness)
        self.reader = np.zeros((start.size, len(quotes)))
        np.put_along_axis(self.reader, around, weights / (_LINEAR_BELOW * prices), axis=0)
        self.constant = constant / (_LINEAR_BELOW * prices)

    def _variances(self, log_vols: Array) -> Array:
        return np.exp(2 * (log_vols @ self.loadings)) * self.years

    def _errors(self, ratios: Array) -> Array:
        return self.scales * (np.arcsinh(ratios) - np.arcsinh(1 / _LINEAR_BELOW))

    def end(self, log_vols: Array) -> Array:
        return np.asarray(self.equation.march(self.start, self._variances(log_vols))[-1])

    def at(self, log_vols: Array) -> Array:
        return self._errors(self.end(log_vols) @ self.reader + self.constant)

    def with_jacobian(self, log_vols: Array) -> tuple[Array, Array]:
        end, jacobian = self.equation.march_with_jacobian(self.start, self._variances(log_vols), self.loadings)
        ratios = end @ self.reader + self.constant
        return self._errors(ratios), (jacobian @ self.reader * (self.scales / np.hypot(1, ratios))).T


def _bounded_step(hessian: Array, gradient: Array, lowest: Array, highest: Array) -> Array:
    """Newton's, with each unknown that it would take past a limit held there."""
    held = ((lowest >= 0) & (gradient > 0)) | ((highest <= 0) & (gradient < 0))
    step = np.zeros(gradient.size)
    while (free := ~held).any():
        pull = gradient[free] + hessian[free][:, held] @ step[held]
        step[free] = -np.linalg.solve(hessian[free][:, free], pull)
        beyond = (step < lowest) | (step > highest)
        if not beyond.any():
            break
        step = np.clip(step, lowest, highest)
        held |= beyond
    return step


def _minimise(errors: _Errors, roughness: _Roughness, log_vols: Array, expiry: Expiry) -> Array:
    """Gauss-Newton with backtracking. The noise falls with the errors, so the first steps are the smoothest."""
    low, high = expiry.bounds()
    log_vols = np.clip(log_vols, low, high)
    for _ in range(_MOST_ITERATIONS):
        misses, jacobian = errors.with_jacobian(log_vols)
        noise = np.clip(np.sqrt(np.mean(misses**2)), *np.multiply(_NOISE_RANGE, expiry.central_vol))
        residuals = np.concatenate([misses / noise, roughness.residuals(log_vols)])
        matrix = np.vstack([jacobian / noise, roughness.matrix])
        step = _bounded_step(matrix.T @ matrix, residuals @ matrix, low - log_vols, high - log_vols)
        if np.sum((matrix @ step) ** 2) < _SETTLED and np.abs(step).max() < _SETTLED:
            return log_vols + step
        step /= max(1, np.abs(step).max() / _LONGEST_MOVE)
        for share in 0.5 ** np.arange(8):
            trial = log_vols + share * step
            cost = np.sum((errors.at(trial) / noise) ** 2) + np.sum(roughness.residuals(trial) ** 2)
            if cost < residuals @ residuals:
                break
        else:
            break
        log_vols = trial
    return log_vols


def fit_slice(equation: ForwardEquation, start: Array, expiry: Expiry, earlier: Slice | None) -> tuple[Slice, Array]:
    """From the equation's unknown at the expiry before; returns the slice, and the unknown at this one."""
    prior = earlier or Slice(np.zeros(1), np.log([expiry.central_vol]))
    knots = expiry.knots(prior)
    smile = Slice(np.log(expiry.quotes.strikes), np.log(expiry.quotes.vols))
    errors = _Errors(equation, start, expiry, knots)
    log_vols = _minimise(errors, _Roughness(expiry.spread(knots), prior.at(knots)), smile.at(knots), expiry)
    return Slice(knots, log_vols), errors.end(log_vols)
