"""The periodic grid in x = ln(S / forward)."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.special import ndtr

from extcli.numerics.arrays import Array
from extcli.numerics.elementwise import clipped

MOST_NODES = 2**18
_FADE_CELLS = 16


@dataclass(frozen=True)
class Lattice:
    """`size` nodes `step` apart, with x = 0 at node `origin`. Values on it are divided by exp(power * x).

    A power of 1 for calls and 0 for puts keeps payoffs bounded, so no damping is left to choose.
    """

    step: float
    size: int
    origin: int
    power: float
    fade: float
    """The width over which values fade to zero at each end, so that the wrap-around does not ring."""

    @classmethod
    def covering(cls, low: float, high: float, step: float, power: float) -> "Lattice":
        needed = min((high - low) / step + 2 * _FADE_CELLS + 4, MOST_NODES)
        octave = 2 ** max(int(np.log2(needed)) - 2, 4)
        size = next(octave * factor for factor in (4, 5, 6, 8) if octave * factor >= needed)
        step = (high - low) / (size - 2 * _FADE_CELLS - 4)
        return cls(step, size, 2 * int(np.ceil((_FADE_CELLS - low / step) / 2)), power, _FADE_CELLS * step)

    def scaled(self, factor: float) -> "Lattice":
        """The same span with `factor` times the nodes."""
        return replace(self, step=self.step / factor, size=int(self.size * factor), origin=int(self.origin * factor))

    def part(self, low: float, high: float) -> "Lattice":
        """The nodes from x = `low` to `high`, and enough beyond them for a stencil. It is not periodic."""
        start = max(self.origin + int(low / self.step) - _FADE_CELLS // 2, 0)
        end = min(self.origin + int(high / self.step) + _FADE_CELLS // 2, self.size)
        return replace(self, size=end - start, origin=self.origin - start)

    @cached_property
    def growth(self) -> Array:
        """exp(x). Where that would overflow, every payoff is already at its limit."""
        return np.exp(clipped(np.arange(-self.origin, self.size - self.origin) * self.step, -250, 250))

    @cached_property
    def unit(self) -> Array:
        return self.growth**-self.power

    @cached_property
    def window(self) -> Array:
        from_edge = np.minimum(np.arange(self.size), np.arange(self.size, 0, -1)) * self.step
        return ndtr(11 * (from_edge / self.fade - 0.5))

    @cached_property
    def frequencies(self) -> Array:
        return 2 * np.pi * np.fft.rfftfreq(self.size, self.step)

    def index(self, growth: Array) -> Array:
        return np.log(growth) / self.step + self.origin

    def probabilities(self, transform: Array) -> Array:
        """Weights on the nodes for the law of x with this transform."""
        count = self.size // 2 + 1
        shift = np.exp(-2j * np.pi * self.origin / self.size * np.arange(count))
        return np.fft.irfft(np.conj(transform[..., :count]) * shift, self.size)
