"""The law of Heston's variance jointly with the transform of the spot: the Broadie-Kaya (2006) transform."""

from dataclasses import dataclass

import numpy as np

from extcli.numerics.arrays import Array
from extcli.numerics.elementwise import powers, pruned_exp
from extcli.numerics.special import gammaln, log1p, xlogy

_BELL_SHAPED = 60


@dataclass(frozen=True)
class SquareRootLaw:
    """E[Y^z exp(w v)] = mass * (1 - w scale)^-shape * exp(w remembered / (1 - w scale)), for each z.

    That is a Poisson mixture of gamma laws with complex parameters. The first z is real.
    """

    log_mass: Array
    shape: float
    scale: Array
    start: float
    log_memory: Array

    @property
    def remembered(self) -> Array:
        return self.start * np.exp(self.log_memory)

    @property
    def mean(self) -> Array:
        return self.shape * self.scale + self.remembered

    def density(self, frequencies: Array, variances: Array) -> Array:
        """(variances, z). Neither form needs a complex Bessel function, which is slow and overflows."""
        arrivals = float((self.remembered[0] / self.scale[0]).real)
        if self.shape + arrivals > _BELL_SHAPED:
            return self._by_inversion(frequencies, variances)
        return self._by_series(arrivals, variances)

    def _by_series(self, arrivals: float, variances: Array) -> Array:
        """Each term is the real mixture's term times a power that depends on z alone, so the sum is a product."""
        counts, scale = np.arange(int(arrivals + 8 * np.sqrt(arrivals)) + 12), self.scale[0].real
        shapes, reduced = self.shape + counts, variances[:, None] / scale
        poisson = xlogy(counts, arrivals) - arrivals - gammaln(counts + 1)
        real_terms = np.exp(poisson + (shapes - 1) * np.log(reduced) - reduced - gammaln(shapes)) / scale
        narrowing = scale / self.scale
        ratios = powers(np.exp(self.log_memory - self.log_memory[0]) * narrowing**2, counts.size)
        shift = self.log_mass + arrivals - self.remembered / self.scale + self.shape * np.log(narrowing)
        return pruned_exp(shift - reduced * (narrowing - 1)) * (real_terms @ ratios.view(float)).view(complex)

    def _by_inversion(self, frequencies: Array, variances: Array) -> Array:
        """A Fourier sum in w, centred for each z where the correlation moves the transform's peak."""
        mean = self.mean[0].real
        spread = float(np.sqrt(self.scale[0] * (self.mean[0] + self.remembered[0])).real)
        peaks = -frequencies * (self.mean[1].imag / frequencies[1] / spread**2)
        step = 2 * np.pi / (variances[-1] - variances[0] + 2 * spread)
        reach = int(9 / (spread * step)) + 1
        offsets = step * np.arange(-reach, reach + 1)
        w = 1j * (offsets[:, None] + peaks)
        exponent = -self.shape * log1p(-w * self.scale) + w * (self.remembered / (1 - w * self.scale) - mean)
        distances = variances[:, None] - mean
        total = np.exp(-1j * distances * offsets) @ np.exp(exponent + self.log_mass)
        return total * np.exp(-1j * distances * peaks) * (step / (2 * np.pi))
