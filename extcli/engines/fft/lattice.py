"""Periodic grids in x = ln(S / forward), one for each trade."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.special import ndtr

from extcli.numerics.arrays import Array
from extcli.numerics.elementwise import clipped

MOST_NODES = 2**18
FADE_CELLS = 16


@dataclass(frozen=True)
class Lattice:
    """For each trade, `sizes` nodes `step` apart, with x = 0 at node `origin`. Values are divided by exp(power * x).

    A power of 1 for calls and 0 for puts keeps payoffs bounded. Lattices of one size form a stack, and only a stack has
    nodes: its arrays are (trades, nodes).
    """

    step: Array
    sizes: Array
    origin: Array
    power: Array
    fade: Array
    """The width over which values fade to zero at each end, so that the wrap-around does not ring."""

    @classmethod
    def covering(
        cls, low: Array | float, high: Array | float, step: Array, power: Array | float, fade_cells: int = FADE_CELLS
    ) -> "Lattice":
        """There are two sizes to an octave, so that a book falls into few stacks."""
        spare = 2 * fade_cells + 4
        needed = np.fmin((high - low) / step + spare, MOST_NODES)
        octave = 2 ** np.maximum(np.log2(needed).astype(int), 6)
        sizes = np.maximum(np.ceil(2 * needed / octave).astype(int), 2) * octave // 2
        step = (high - low) / (sizes - spare)
        origin = 2 * np.ceil((fade_cells - low / step) / 2)
        return cls(step, sizes, origin, np.broadcast_to(power, step.shape), fade_cells * step)

    def scaled(self, factor: Array | float) -> "Lattice":
        """The same spans with `factor` times the nodes."""
        sizes = (self.sizes * factor).astype(int)
        return replace(self, step=self.step / factor, sizes=sizes, origin=self.origin * factor)

    def part(self, size: int) -> "Lattice":
        """The first nodes. It is not periodic."""
        return replace(self, sizes=np.full_like(self.sizes, size))

    @property
    def size(self) -> int:
        return int(self.sizes[0])

    @cached_property
    def nodes(self) -> Array:
        return (np.arange(self.size) - self.origin[:, None]) * self.step[:, None]

    @cached_property
    def growth(self) -> Array:
        """exp(x). Where that would overflow, every payoff is already at its limit."""
        return np.exp(clipped(self.nodes, -250, 250))

    @cached_property
    def unit(self) -> Array:
        return self.in_units(1.0)

    def in_units(self, growth: Array | float) -> Array:
        """(`growth` / exp(x))^power."""
        return np.where(self.power[:, None] > 0, growth / self.growth, 1.0)

    @cached_property
    def window(self) -> Array:
        from_edge = np.minimum(np.arange(self.size), np.arange(self.size, 0, -1))
        cells = self.fade / self.step
        return ndtr(11 * (np.arange(int(2 * cells.max()) + 1) / cells[:, None] - 0.5)).take(from_edge, 1, mode="clip")

    @cached_property
    def frequencies(self) -> Array:
        return np.arange(self.size // 2 + 1) * (2 * np.pi / self.size / self.step[:, None])

    @cached_property
    def parseval(self) -> Array:
        """Each frequency's weight in the sum of a product over the nodes. All but the two at the ends stand for two."""
        return np.append(np.append(1.0, np.full(self.size // 2 - 1, 2.0)), 1.0) / self.size

    def index(self, growth: Array) -> Array:
        """Of the points (trades, k)."""
        return np.log(growth) / self.step[:, None] + self.origin[:, None]

    def inverse(self, spectrum: Array, factors: Array | None = None) -> Array:
        """The inverse FFT, times `factors` and on as many nodes as those have. `spectrum` may be that of a finer
        lattice with the same span."""
        values = np.fft.irfft(spectrum[..., : self.size // 2 + 1], self.size)
        return values if factors is None else values[..., : factors.shape[-1]] * factors
