"""Samples of a vanilla's Fourier integrand along vertical contours, on panels that adapt to it.

With M(z) = E[Y^z] and k = ln(K / F), the out-of-the-money option is worth

    F exp(k (1 - a)) / pi * integral from 0 to infinity of Re[exp(-i k u) M(z) / (z (z - 1))] du,    z = a + i u

for a > 1 if it is a call, and a < 0 if it is a put (Lee, 2004). At a = 1/2 (Lewis, 2001), Black's M is taken off and
his price added. That removes the poles at 0 and 1, and one contour then serves all the strikes of an expiry.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from extcli.calibration.fitted_models import model_of, parameter_names
from extcli.models.jumps import LOGNORMAL_JUMPS, LognormalJumps
from extcli.numerics.arrays import Array, take
from extcli.numerics.filon import NODES, panel_errors

LEWIS = 0.5
_OCTAVES = 2.0 ** np.arange(1, 19)
_MOST_HALVINGS = 14
_BUMP = 1e-6
_FIRST_JUMP = len(parameter_names("heston"))


@dataclass(frozen=True)
class Panels:
    """In the order of their contours."""

    contours: Array
    centres: Array
    halves: Array
    samples: Array
    """(panels, 1 + slopes, nodes): the integrand over M(a), and then its slope by each parameter asked for."""
    errors: Array
    """Of each contour's integral."""


@dataclass(frozen=True)
class Contours:
    """Each has its own parameters, (parameters, contours), its expiry, and its real part a."""

    model: str
    values: Array
    times: Array
    powers: Array

    def log_mgf(self, z: Array) -> Array:
        law = model_of(self.model, self.values, self.times)
        return law.log_mgf(0.0, self.times, z, law.state)

    def log_mgf_slopes(self, z: Array, log_mgf: Array, columns: list[int]) -> Iterator[Array]:
        """By differences. Under `bates`, ln M is Heston's plus that of the jumps, and a parameter moves only one."""

        def whole(values: Array) -> Array:
            return Contours(self.model, values, self.times, self.powers).log_mgf(z)

        def of_variance(values: Array) -> Array:
            return Contours("heston", values[:_FIRST_JUMP], self.times, self.powers).log_mgf(z)

        def of_jumps(values: Array) -> Array:
            return self.times * LognormalJumps(*values[_FIRST_JUMP:]).exponent(z)

        terms = [(whole, log_mgf)] * len(self.values)
        if self.model == "bates" and columns:
            jumps = of_jumps(self.values)
            terms[:_FIRST_JUMP] = [(of_variance, log_mgf - jumps)] * _FIRST_JUMP
            terms[_FIRST_JUMP:] = [(of_jumps, jumps)] * len(LOGNORMAL_JUMPS)
        for column in columns:
            (term, before), bumped = terms[column], self.values.copy()
            # Downwards from 1, which is the most that a probability or a correlation can be.
            bump = _BUMP * np.where(bumped[column] > 0.5, -bumped[column], np.maximum(np.abs(bumped[column]), 0.01))
            bumped[column] += bump
            yield (term(bumped) - before) / bump

    @cached_property
    def log_peaks(self) -> Array:
        """ln M(a), which no |M| on the contour exceeds."""
        return self.log_mgf(self.powers).real

    @cached_property
    def variances(self) -> Array:
        """Of the lognormal law with the same M(a)."""
        return np.maximum(2 * self.log_peaks / (self.powers * (self.powers - 1)), 1e-16)

    def _integrand(self, rows: Array, u: Array) -> tuple[Array, Array, Array]:
        """Over M(a), for u of (nodes, rows). Then the model's part of it, and ln M."""
        powers = self.powers[rows]
        z = powers + 1j * u
        log_mgf, poles = take(self, rows).log_mgf(z), 1 / (z * (z - 1))
        own = np.exp(log_mgf - self.log_peaks[rows]) * poles
        control = np.exp(-0.5 * self.variances[rows] * u * u) * (powers == LEWIS)
        return own - control * poles, own, log_mgf

    def _octaves(self, tolerance: float) -> tuple[Array, Array, Array, Array, Array]:
        """The first panels' contours, centres and half-widths; each contour's allowed error, and its tail's size."""
        deviations = np.sqrt(self.variances)
        allowed = tolerance * deviations / (1 + self.variances * self.powers * (self.powers - 1)).clip(1)
        units = 2.0 ** np.round(-np.log2(deviations))
        ends = _OCTAVES[:, None] * units
        # The integrand falls at least as 1 / u^2, so what lies beyond u is under u times its size there.
        tails = np.abs(self._integrand(np.arange(units.size), ends)[1]) * ends
        needed = np.max((tails > allowed) * np.arange(2, _OCTAVES.size + 2)[:, None], axis=0)
        # Black's M needs three.
        counts = np.clip(needed, 3, _OCTAVES.size)
        rows, octaves = np.nonzero(np.arange(_OCTAVES.size) < counts[:, None])
        halves = ends[octaves, rows] / np.where(octaves == 0, 2, 4)
        return rows, ends[octaves, rows] - halves, halves, allowed, tails[counts - 1, np.arange(units.size)]

    def sampled(self, tolerance: float, most_panels: int, slopes: list[int]) -> Panels:
        """Panels are halved until each is within `tolerance` of the integral's natural size, or there are too many."""
        rows, centres, halves, allowed, errors = self._octaves(tolerance)
        finished = []
        for halvings in range(_MOST_HALVINGS + 1):
            integrand, own, log_mgf = self._integrand(rows, centres + halves * NODES[:, None])
            estimates = panel_errors(integrand, halves)
            rough = (estimates > allowed[rows]) & (halvings < _MOST_HALVINGS)
            rough &= 2 * np.bincount(rows, rough)[rows] <= most_panels
            finished.append([part[..., ~rough] for part in (rows, centres, halves, estimates, integrand, own, log_mgf)])
            if not rough.any():
                break
            rows, halves = np.repeat(rows[rough], 2), np.repeat(halves[rough] / 2, 2)
            centres = np.repeat(centres[rough], 2) + halves * np.tile([-1, 1], rough.sum())
        parts = [np.concatenate(part, axis=-1) for part in zip(*finished, strict=True)]
        order = np.argsort(parts[0], kind="stable")
        rows, centres, halves, estimates, integrand, own, log_mgf = (part[..., order] for part in parts)

        samples = np.empty((rows.size, 1 + len(slopes), NODES.size), complex)
        samples[:, 0] = integrand.T
        z, by_panel = self.powers[rows] + 1j * (centres + halves * NODES[:, None]), take(self, rows)
        for at, slope in enumerate(by_panel.log_mgf_slopes(z, log_mgf, slopes), 1):
            samples[:, at] = (own * slope).T
        rounding = 1e-15 * halves * np.abs(own).max(axis=0)
        return Panels(rows, centres, halves, samples, errors + np.bincount(rows, estimates + rounding))
