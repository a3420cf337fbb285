"""Dupire's (1994) forward equation, for the time value v of every strike at once, in units of the forward.

With k = ln(K / F) and u = v exp(-k / 2) it is  u_t = sigma^2 (u_kk - u / 4 + delta(k)) / 2,  from u = 0.
In a mesh's index i, with g = dk / di, Liouville's substitution u = sqrt(g) w leaves no first derivative:

    m w_t = w_ii - Q w + sqrt(g) delta(i),   m = 2 g^2 / sigma^2,   Q = g^2 / 4 - (Schwarzian of k) / 2

Numerov's weights (1, 10, 1) / 12 make this fourth order on three nodes. A time step is the (1, 2) Pade approximant of
the exponential, which is third order, damps what the mesh cannot resolve, and takes one complex tridiagonal solve.
"""

from collections.abc import Iterator

import numpy as np
from scipy.linalg.lapack import zgtsv

from extcli.engines.dupire.mesh import StrikeMesh
from extcli.numerics.arrays import Array

_POLE = 2 + np.sqrt(2) * 1j
_RESIDUE = (6 + 2 * _POLE) * 1j / np.sqrt(2)
"""exp(z) is about the real part of residue / (pole - z)."""


def _numerov(values: Array) -> Array:
    """Twelve times the weighted mean of each node and its neighbours."""
    total = 10 * values
    total[..., 1:] += values[..., :-1]
    total[..., :-1] += values[..., 1:]
    return total


class ForwardEquation:
    def __init__(self, mesh: StrikeMesh) -> None:
        self.mesh = mesh
        schwarzian = mesh.step**2 * (1 - 1.5 * (mesh.step * mesh.nodes / mesh.spacings) ** 2)
        self.potential = mesh.spacings**2 / 4 - schwarzian / 2
        # The twelfths here and in `today` are what the kink at the forward adds to a sum over nodes (Euler-Maclaurin).
        self.source = np.sqrt(mesh.spacings[mesh.side]) * (12 + self.potential[mesh.side]) / _POLE

    def today(self) -> Array:
        unknown = np.zeros(self.mesh.nodes.size)
        unknown[self.mesh.side] = np.sqrt(self.mesh.spacings[self.mesh.side]) / 12
        return unknown

    def _systems(self, variances: Array) -> Iterator[tuple[Array, Array, Array]]:
        masses = 2 * self.mesh.spacings**2 / variances
        columns = _POLE * masses + self.potential
        return zip(masses, columns - 12, 10 * columns + 24, strict=True)

    def _transform(self, unknown: Array, mass: Array, beside: Array, diagonal: Array) -> Array:
        """The Laplace transform of the unknown over one step, at the pole."""
        known = _numerov(mass * unknown).astype(complex)
        known[self.mesh.side] += self.source
        return np.asarray(zgtsv(beside[:-1], diagonal, beside[1:], known)[3])

    def march(self, unknown: Array, variances: Array) -> Array:
        """The unknown after each step. `variances` is sigma^2 dt, (steps, nodes)."""
        history = np.empty(variances.shape)
        for step, system in enumerate(self._systems(variances)):
            unknown = history[step] = (_RESIDUE * self._transform(unknown, *system)).real
        return history

    def march_with_jacobian(self, unknown: Array, variances: Array, loadings: Array) -> tuple[Array, Array]:
        """The unknown after the last step, and its derivatives by some parameters: (parameters, nodes).

        `loadings` are those of ln sigma, (steps, parameters, nodes).
        """
        jacobian = np.zeros(loadings.shape[1:])
        for (mass, beside, diagonal), loading in zip(self._systems(variances), loadings, strict=True):
            transform = self._transform(unknown, mass, beside, diagonal)
            known = _numerov(mass * jacobian + loading * (2 * mass * (_POLE * transform - unknown)))
            solved = zgtsv(beside[:-1], diagonal, beside[1:], known.T, overwrite_b=True)[3]
            jacobian = (_RESIDUE * solved.T).real
            unknown = (_RESIDUE * transform).real
        return unknown, jacobian
