"""The periodic grid in x = ln(S / forward), sized from the model's moments and the decay of its transform."""

from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np
from scipy.special import ndtr

from extcli.engines.dynamics import Transformable
from extcli.engines.problem import Problem
from extcli.numerics.arrays import Array
from extcli.numerics.tails import chernoff_range

MOST_NODES = 2**18
_FADE_CELLS = 16
_PROBES = 2.0 ** np.arange(0.5, 12, 0.25)
"""Frequencies, over the standard deviation of the whole life, at which a transform's decay is looked at."""
_WIDEST_STEP = 0.125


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
        return np.exp(np.clip((np.arange(self.size) - self.origin) * self.step, -250, 250))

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


def value_power(problem: Problem[Transformable]) -> float:
    return float(problem.contract.sign[0] > 0)


def span(problem: Problem[Transformable], powers: set[float], log_tail: float, date: int) -> tuple[float, float]:
    """Where x stays up to a date, under the measure of each power."""
    moments = partial(problem.model.log_moments, date)
    lows, highs = zip(*(chernoff_range(moments, power, log_tail) for power in powers), strict=True)
    return min(lows), max(highs)


def resolving_step(problem: Problem[Transformable], first: int = 0) -> float:
    """A step of a fifth of the standard deviation for a normal law, and as fine for others, in every period."""
    model, periods = problem.model, problem.contract.periods
    frequencies = _PROBES / max(float(model.deviation(periods - 1)), 1e-6)
    z, highest = value_power(problem) + 1j * frequencies, frequencies[0]
    # Later laws only smooth a kink, whose own transform already falls as the frequency squared.
    kink = np.log1p((frequencies * float(model.deviation(first)) / 8) ** 2)
    for period in range(first, periods):
        size = model.log_transform(period, period, z, model.state).real - (kink if period else 0)
        highest = frequencies[size > np.log(1e-3)].max(initial=highest)
    return min(0.7 / float(highest), _WIDEST_STEP)
