"""The law of Heston's variance jointly with the transform of the spot: the Broadie-Kaya (2006) transform."""

from dataclasses import dataclass, fields

import numpy as np
from scipy.special import expit, gammaln, xlogy

from extcli.models.stochastic_vol import NEGLIGIBLE_NOISE
from extcli.numerics.arrays import Array, equal_rows
from extcli.numerics.elementwise import complex_log1p, doubled_powers, faded_exp, quick_exp

_MOST_ARRIVALS = 400
"""With more, the series has too many terms."""
_MOST_SHAPE = 1000
"""With more, its terms lose too many digits."""
_TERMS = np.array([24, 48, 96, 192, 336])
_LOWEST_KNEE = 0.2
"""In `unit`s."""


@dataclass(frozen=True)
class SquareRootLaw:
    """E[Y^z exp(w v)] = mass * (1 - w scale)^-shape * exp(w remembered / (1 - w scale)), for each z.

    That is a Poisson mixture of gamma laws with complex parameters.
    """

    log_mass: Array
    shape: Array
    scale: Array
    start: Array
    log_memory: Array

    @property
    def remembered(self) -> Array:
        return self.start * np.exp(self.log_memory)

    @property
    def mean(self) -> Array:
        return self.shape * self.scale + self.remembered

    def _of(self, rows: Array | int) -> "SquareRootLaw":
        return SquareRootLaw(*(getattr(self, field.name)[rows] for field in fields(self)))

    def density(self, frequencies: Array, variances: Array) -> Array:
        """(trades, variances, z), with the axes of `JointLaw`. Neither form needs a complex Bessel function, which is
        slow and overflows."""
        arrivals = (self.start * np.exp(self.log_memory[..., :1]) / self.scale[..., :1]).real
        bell_shaped = ~((arrivals <= _MOST_ARRIVALS) & (self.shape <= _MOST_SHAPE)).ravel()
        if not bell_shaped.any():
            return self._by_series(arrivals, variances)
        density = np.empty((*variances.shape[:2], frequencies.shape[-1]), complex)
        if (rows := np.flatnonzero(~bell_shaped)).size:
            density[rows] = self._of(rows)._by_series(arrivals[rows], variances[rows])
        for row in np.flatnonzero(bell_shaped).tolist():
            density[row] = self._of(row)._by_inversion(frequencies[row, 0], variances[row])
        return density

    def _by_series(self, arrivals: Array, variances: Array) -> Array:
        """Each term is the real mixture's term times a power that depends on z alone, so the sum is a product."""
        scale = self.scale[..., :1].real
        reduced, narrowing = variances / scale, scale / self.scale
        log_narrowing = complex_log1p(narrowing - 1)
        log_ratio = self.log_memory - self.log_memory[..., :1] + 2 * log_narrowing
        first = np.floor(np.maximum(arrivals - 8 * np.sqrt(arrivals), 0))
        shift = self.log_mass + arrivals - self.start * quick_exp(self.log_memory) / self.scale
        shift += self.shape * log_narrowing + first * log_ratio
        ratio, density = quick_exp(log_ratio), np.empty((*variances.shape[:2], shift.shape[-1]), complex)

        lengths = _TERMS[np.searchsorted(_TERMS[:-1], (arrivals + 8 * np.sqrt(arrivals) + 12 - first).ravel())]
        for rows in equal_rows(lengths):
            counts = first[rows] + np.arange(lengths[rows[0]])
            shapes, mean, at = self.shape[rows] + counts, arrivals[rows], reduced[rows]
            weights = xlogy(counts, mean) - mean - gammaln(counts + 1) - gammaln(shapes)
            log_terms = weights + shapes * np.log(at) - at
            # Each variance's largest term goes into the exponent, which then shows where there is nothing to add.
            largest = np.maximum(log_terms.max(axis=-1, keepdims=True), -200)
            real_terms = np.exp(np.maximum(log_terms - largest, -200)) / variances[rows]
            by_variance = np.concatenate([np.ones_like(at), at, largest], axis=-1)
            by_z = np.concatenate([shift[rows], 1 - narrowing[rows], np.ones_like(shift[rows])], axis=1)
            some = faded_exp((by_variance @ by_z.view(float)).view(complex))
            ratios = doubled_powers(ratio[rows, 0], counts.shape[-1]).view(float)
            some *= (real_terms @ ratios.transpose(1, 0, 2)).view(complex)
            if rows.size == lengths.size:
                return some
            density[rows] = some
        return density

    def _by_inversion(self, frequencies: Array, variances: Array) -> Array:
        """For one trade: a Fourier sum in w, centred for each z where the correlation moves the transform's peak."""
        means, remembered = self.mean[0], self.remembered[0]
        mean = means[0].real
        spread = float(np.sqrt(self.scale[0, 0] * (mean + remembered[0])).real)
        peaks = -frequencies * (means[1].imag / frequencies[1] / spread**2)
        distances = variances - mean
        # The sum is periodic. Its images must miss the law's bulk, even if the variances all lie to one side.
        step = 2 * np.pi / (np.abs(distances).max() + 9 * spread)
        reach = int(9 / (spread * step)) + 1
        offsets = step * np.arange(-reach, reach + 1)
        w = 1j * (offsets[:, None] + peaks)
        exponent = -self.shape * complex_log1p(-w * self.scale) + w * (remembered / (1 - w * self.scale) - mean)
        total = np.exp(-1j * distances * offsets) @ quick_exp(exponent + self.log_mass)
        return total * quick_exp(-1j * distances * peaks) * (step / (2 * np.pi))


class VarianceAxis:
    """Nodes that are even in the volatility above a knee, and geometric below it, where the density follows a power
    law: the volatility is knee * ln(1 + exp(y)), for even y.

    The volatility is the length of a normal vector, so its tails are normal in `unit`. Far from the Feller condition
    the law's scale is many times its mean. The decisions change near the mean, so the knee then rises towards the
    scale, which brings the geometric nodes closer.
    """

    def __init__(self, mean: Array, unit: Array, tail: Array) -> None:
        self._mean = mean
        self._known = (unit**2 <= NEGLIGIBLE_NOISE**2 * mean) | (mean < 1e-14)
        mean, unit = np.where(self._known, 1.0, mean), np.where(self._known, 1.0, unit)
        self._unit, self._knee = unit, np.maximum(_LOWEST_KNEE * unit, unit - 2 * np.sqrt(mean))
        low_tail = np.sqrt(np.maximum(mean - unit**2, 0)) - tail * unit
        near_zero = np.exp(-5) * (_LOWEST_KNEE * unit) ** 2 / self._knee
        self._reaches_zero = low_tail < near_zero
        lowest = np.maximum(low_tail, near_zero) / self._knee
        self._ends = lowest + np.log(-np.expm1(-lowest)), (np.sqrt(mean) + tail * unit) / self._knee

    def breadth(self) -> Array:
        start, end = self._ends
        return np.where(self._known, 0.0, (end - start) * self._knee / (0.7 * self._unit))

    def nodes(self, count: int) -> tuple[Array, Array]:
        if count == 1:
            return self._mean[None], np.ones((1, self._mean.size))
        y, step = np.linspace(*self._ends, count, retstep=True)
        vols = self._knee * np.logaddexp(0, y)
        variances = vols**2
        # The first node stands for all the mass below the second, which may be nearly all, and is then at zero.
        variances[0, self._reaches_zero] = 0.0
        return variances, 2 * vols * self._knee * expit(y) * step
