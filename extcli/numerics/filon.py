"""Fourier integrals at many frequencies from one set of samples, by Filon's method (Bakhvalov and Vasil'eva, 1968).

On a panel with centre c and half-width h, f(c + h x) is a Legendre series, and each term has an exact integral:

    integral of P_n(x) exp(-i k (c + h x)) h dx = 2 h exp(-i k c) (-i)^n j_n(k h)

for the spherical Bessel function j_n. So the panels need only follow f, however fast exp(-i k u) turns.
"""

import numpy as np
from numpy.polynomial.legendre import leggauss, legvander

from extcli.numerics.arrays import Array

ORDER = 16
NODES, _WEIGHTS = leggauss(ORDER)
_DEGREES = np.arange(ORDER)
_TO_SERIES = (_DEGREES[:, None] + 0.5) * (legvander(NODES, ORDER - 1).T * _WEIGHTS)
_PHASES = (-1j) ** _DEGREES
_FINE_NODES, _FINE_WEIGHTS = (part[ORDER:] for part in leggauss(2 * ORDER))
_FINE_TERMS = legvander(_FINE_NODES, ORDER - 1) * _FINE_WEIGHTS[:, None] * (-1.0) ** (_DEGREES // 2)


def _spherical_bessels(x: Array) -> Array:
    """j_n(x), with n along a new last axis. Many times faster than SciPy's, which takes each n apart."""
    bessels = np.empty((*x.shape, ORDER))
    # The upward recurrence is stable only for n < |x|. Elsewhere the integral above is smooth enough for Gauss's rule.
    near = np.abs(x) < ORDER
    angles = x[near][:, None] * _FINE_NODES
    bessels[near, 0::2] = np.cos(angles) @ _FINE_TERMS[:, 0::2]
    bessels[near, 1::2] = np.sin(angles) @ _FINE_TERMS[:, 1::2]
    if (far := x[~near]).size:
        terms = [np.sin(far) / far]
        terms.append((terms[0] - np.cos(far)) / far)
        for n in range(1, ORDER - 1):
            terms.append((2 * n + 1) / far * terms[-1] - terms[-2])
        bessels[~near] = np.stack(terms, axis=-1)
    return bessels


def panel_errors(samples: Array, halves: Array) -> Array:
    """An estimate for each panel, at any frequency, from the last terms of its series. `samples` is (ORDER, panels)."""
    return halves * np.abs(_TO_SERIES[-2:] @ samples).sum(axis=0)


class FilonRule:
    """For fixed frequencies. It keeps each panel's weights, since a fit asks for the same panels again and again.

    Panels must be dyadic, [m 2^j, (m + 1) 2^j], so that a centre names its panel.
    """

    def __init__(self, frequencies: Array) -> None:
        self._frequencies = frequencies
        self._known: dict[float, Array] = {}

    def _learn(self, centres: Array, halves: Array) -> None:
        centres, first = np.unique(centres, return_index=True)
        halves, k = halves[first, None], self._frequencies
        factors = 2 * halves * np.exp(-1j * k * centres[:, None])
        weights = factors[..., None] * (_spherical_bessels(k * halves) @ (_PHASES[:, None] * _TO_SERIES))
        # Re(w f) is the real dot product of conj(w) and f, each seen as pairs of floats.
        self._known.update(zip(centres.tolist(), weights.conj().view(float), strict=True))

    def integrals(self, centres: Array, halves: Array, samples: Array) -> Array:
        """Re of the integral of f(u) exp(-i k u) over each panel, as (panels, frequencies, functions).

        `samples` is complex and contiguous, (panels, functions, ORDER), at the `NODES` of each panel.
        """
        names = centres.tolist()
        if new := [at for at, name in enumerate(names) if name not in self._known]:
            self._learn(centres[new], halves[new])
        return np.array([self._known[name] for name in names]) @ samples.view(float).swapaxes(1, 2)
