"""The two factors of Schwartz and Smith (2000), for the futures price that ends at T:

    dF(t, T) / F = a(T) (short_vol exp(-kappa (T - t)) dW1 + long_vol dW2),    d<W1, W2> = rho dt

With X1(t) the integral of exp(-kappa (t - s)) dW1 and X2 = W2, each ln F(t, T) is linear in X1(t) and X2(t).
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import exprel

from extcli.numerics.arrays import Array


@dataclass(frozen=True)
class TwoFactors:
    """Without a(T)."""

    short_vol: Array
    long_vol: Array
    kappa: Array
    rho: Array

    def covariances(self, years: Array | float) -> tuple[Array, Array, Array | float]:
        """Of X1 with itself and with X2, and of X2, that many years after they were known."""
        return years * exprel(-2 * self.kappa * years), self.rho * years * exprel(-self.kappa * years), years

    def root(self, years: Array | float) -> Array:
        """(2, 2, ...): Cholesky's, of those covariances. It can be inverted, unless no time has passed."""
        short, both, long = self.covariances(years)
        shared = both / np.sqrt(np.maximum(short, 1e-300))
        return np.array([[np.sqrt(short), 0 * short], [shared, np.sqrt(np.maximum(long - shared**2, 1e-14 * long))]])

    def short_loading(self, time: Array | float, maturity: Array) -> Array:
        """Of ln F(time, maturity) on X1. That on X2 is `long_vol`."""
        return self.short_vol * np.exp(-self.kappa * np.maximum(maturity - time, 0))

    def variance(self, time: Array | float, maturity: Array) -> Array:
        """Of ln F(time, maturity), from today."""
        (short, both, long), loading = self.covariances(time), self.short_loading(time, maturity)
        return np.maximum(loading**2 * short + 2 * loading * self.long_vol * both + self.long_vol**2 * long, 0)
