"""Poisson jumps of the spot, and Merton's (1976) lognormal ones."""

from dataclasses import dataclass
from typing import Protocol, Self

import numpy as np
from scipy.special import pdtr

from extcli.market.market import Market
from extcli.market.parameter import Parameter
from extcli.numerics.arrays import Array
from extcli.numerics.black import black, total_vol
from extcli.numerics.elementwise import complex_expm1

JUMP_INTENSITY = Parameter("jump_intensity", "Jumps a year.", 0, 500, scale=0.5)
LOGNORMAL_JUMPS = (
    JUMP_INTENSITY,
    Parameter("jump_mean", "Mean of the log jump.", -3, 3, scale=0.1, percent=True),
    Parameter("jump_vol", "Standard deviation of the log jump.", 0, 3, scale=0.1, percent=True),
)


class Jumps(Protocol):
    """What finite differences need to know of jumps that multiply the spot by J."""

    @property
    def intensity(self) -> Array: ...

    @property
    def mean_jump(self) -> Array:
        """E[J] - 1."""

    def out_of_the_money(self, spots: Array, strikes: Array) -> Array:
        """E[(spot J - strike)+] where the strike is at or above the spot, and E[(strike - spot J)+] below it."""


def poisson_counts(uniforms: Array, expected: Array | float) -> Array:
    """By inversion, so that a small change of the intensity changes few of the counts."""
    return np.searchsorted(pdtr(np.arange(int(expected + 9 * np.sqrt(expected)) + 12), expected), uniforms)


@dataclass(frozen=True)
class LognormalJumps:
    """ln J is normal with this `mean` and `vol`."""

    intensity: Array
    mean: Array
    vol: Array

    @classmethod
    def of(cls, market: Market) -> Self:
        return cls(*(market.parameters[parameter.name] for parameter in LOGNORMAL_JUMPS))

    @property
    def mean_jump(self) -> Array:
        return np.expm1(self.mean + 0.5 * self.vol**2)

    @property
    def compensator(self) -> Array:
        """The drift that the jumps add to Y, and that the model takes away again."""
        return self.intensity * self.mean_jump

    @property
    def variance_rate(self) -> Array:
        return self.intensity * (self.mean**2 + self.vol**2)

    def exponent(self, z: Array) -> Array:
        """ln E[Y^z] a year from compensated jumps alone: intensity * (E[J^z] - 1 - z (E[J] - 1))."""
        # Without arrivals the jumps' size must not overflow, since zero times infinity is no number.
        one_jump = z * (self.mean + 0.5 * z * self.vol**2) * (self.intensity > 0)
        expm1 = complex_expm1 if np.iscomplexobj(one_jump) else np.expm1
        with np.errstate(over="ignore"):
            return self.intensity * expm1(one_jump) - z * self.compensator

    def out_of_the_money(self, spots: Array, strikes: Array) -> Array:
        forwards = np.exp(self.mean + 0.5 * self.vol**2) * spots
        return black(np.where(strikes >= spots, 1.0, -1.0), forwards, strikes, total_vol(self.vol**2))

    def sample(self, uniforms: Array, duration: float) -> tuple[Array, Array]:
        """ln E[Y] and the variance of ln Y, given the number of jumps that each uniform stands for."""
        counts = poisson_counts(uniforms, self.intensity * duration)
        return counts * (self.mean + 0.5 * self.vol**2) - self.compensator * duration, counts * self.vol**2
