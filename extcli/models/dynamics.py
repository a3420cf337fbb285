"""What each method asks of a model. The route table offers a model the methods whose protocol it implements.

Except where noted, these are called on a model of one trade.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from typing import Any, ClassVar, Protocol, runtime_checkable

import numpy as np

from extcli.market.curves import ForwardCurve
from extcli.market.shifts import TIME
from extcli.models.jumps import Jumps
from extcli.models.model import Model, Time
from extcli.numerics.arrays import Array, Terms


class Dynamics(Protocol):
    """The part of `Model` that engines use."""

    stochastic_vol: ClassVar[bool]

    @property
    def state(self) -> Array: ...

    @property
    def anchor(self) -> ForwardCurve | None: ...

    def total_vol(self, time: Time) -> Array: ...

    def coefficient_changes(self) -> Array: ...


class LognormalModel(Dynamics, Protocol):
    """For `closed_form` and `quadrature`."""

    def term_vols(self, times: Array) -> Array:
        """From today to each of many trades' dates, (periods, n)."""


class FourierModel(Dynamics, Protocol):
    """For `fft`. Both are also called on many trades, which then lie along the last axis of z."""

    def log_mgf(self, start: Time, end: Time, z: Array, state: Array) -> Array:
        """ln E[(Y_end / Y_start)^z] for complex z, from `state`. At z = iu it is the log of the characteristic
        function of the log return."""

    def log_moments(self, end: Time, powers: Array) -> Array:
        """The same from today for real powers, and infinity where the moment does not exist."""


BEND = "bend"


class SlopedTransform(Protocol):
    """What spares a vanilla's Greeks by `fft` from taking differences of the transform. No model needs it."""

    def log_mgf_slopes(self, end: Time, z: Array) -> tuple[Array, Terms]:
        """`log_mgf` from today to one of the trades' dates, and its derivatives: by `TIME`, by `vega_column` and any
        long-run `theta`, and as `BEND` twice by `vega_column`."""


def vol_curve_slopes(log_mgf: Array, vol: Array, end: Time, z: Array) -> tuple[Array, Terms]:
    """`log_mgf_slopes` for a diffusion with this term volatility, beside jumps that are the same at all times."""
    bend = z * (z - 1) * end
    return log_mgf, {"vol": vol * bend, TIME: log_mgf * (1 / end), BEND: bend}


class JointLaw(Protocol):
    """What `fft` also needs of a two-factor model, to condition on its state at a decision."""

    def state_breadth(self, time: Array, power: Array, tail: Array) -> Array:
        """For many trades: how far `state_nodes` reach, in the lengths over which the state's law changes. It is 0
        where the state is as good as known."""

    def state_nodes(self, time: Array, power: Array, tail: Array, count: int) -> tuple[Array, Array]:
        """Trapezoid nodes and weights, (count, trades), for the state at a time, under the measure tilted by Y^power.

        They reach `tail` standard deviations, and one alone is the mean. The first takes the mass that the others
        leave, so its weight and density are never asked for.
        """

    def joint_mgf_with_state(self, time: Array, z: Array, nodes: Array) -> Array:
        """E[Y^z] at a time, then the same jointly with the state's density at each node: (trades, 1 + nodes, z).

        Here, and in `log_mgf` from many states, the trades come first: the model's arrays and the time are
        (trades, 1, 1), z is (trades, 1, z) and starts with a real one, and the nodes are (trades, nodes, 1).
        """


Local = Callable[[Time, Array], Array]
"""A coefficient at each spot, at a time in years from today, or at (times, 1) for (times, spots)."""


@dataclass(frozen=True)
class Coefficients:
    """The pricing equation between two events. Arrays have one entry for each node of the state x:

    dS / S = (r - q + drift(t, S)) dt + leverage(t, S) sqrt(variance) dW + compensated jumps
    dx = state_drift dt + sqrt(state_variance) dZ, with d<ln S, x> = leverage(t, S) covariance dt
    """

    variance: Array
    state_drift: Array | float = 0.0
    state_variance: Array | float = 0.0
    covariance: Array | float = 0.0
    jumps: Jumps | None = None
    """The same at all times."""
    drift: Local | None = None
    leverage: Local | None = None
    pace: Callable[[float], float] | None = None
    """From today's spot, the time steps a year that those two call for on the coarsest mesh."""


class PdeModel(Dynamics, Protocol):
    """For `fd`."""

    def log_range(self, times: Array, forwards: Array, log_tail: float) -> Array:
        """The two bounds that ln Y leaves, up to the last of `times`, with a probability of about exp(-log_tail).

        The upper one holds under the asset's measure too, where a call with much variance has all its value.
        """

    def coefficients(self, start: float, end: float, states: Array) -> Coefficients:
        """No time of `coefficient_changes` lies between `start` and `end`."""


class StateGrid(Protocol):
    """What `fd` also needs of a two-factor model."""

    def state_grid(self, horizon: float, intervals: int) -> Array:
        """Ascending states; doubling `intervals` keeps the old nodes."""


@dataclass(frozen=True)
class Span:
    """An interval to simulate, in this many `steps`, over which the log forward rises by `log_growth`."""

    start: float
    end: float
    steps: int
    log_growth: float

    @property
    def years(self) -> float:
        return self.end - self.start


@dataclass(frozen=True)
class Transition:
    """Given the simulated shocks, the spot at an interval's end is lognormal with this mean and log variance."""

    forward: Array
    variance: Array
    state: Array
    controls: list[Array]
    """Path statistics whose expectation is zero."""

    @classmethod
    def of_martingale(
        cls, spot: Array, log_growth: float, log_mean: Array, variance: Array, state: Array, controls: list[Array]
    ) -> "Transition":
        """For a model whose Y is a martingale; `log_mean` is ln E[Y] given the shocks."""
        mean = np.exp(np.maximum(log_mean, -500))
        return cls(spot * np.exp(log_growth) * mean, variance, state, [spot * (mean - 1), *controls])

    def with_jumps(self, log_mean: Array, variance: Array, log_growth: float) -> "Transition":
        """Times a compensated jump factor, with this ln E[J] and variance given the count.

        The jumps get a control of their own. Where no path jumps, one that they shared with the diffusion would be off
        by the compensator, and a regression on nearly equal controls would multiply that.
        """
        forward = self.forward * np.exp(np.maximum(log_mean, -150))
        control = (forward - self.forward) * np.exp(-log_growth)
        return Transition(forward, self.variance + variance, self.state, [*self.controls, control])


class SimulatedModel(PdeModel, Protocol):
    """For `mc`, which reads a holder's decisions from a finite-difference solution."""

    def simulate(self, random: np.random.Generator, span: Span, spot: Array, state: Array) -> Transition:
        """Draw as many numbers whatever the parameters, so that bumped trades share them."""


@runtime_checkable
class TimeStepped(Protocol):
    """What `mc` also needs of a model that is not simulated exactly in one step."""

    def steps(self, start: float, end: float, spot: float) -> float:
        """Time steps that keep the bias below the standard error of 100,000 paths."""


@cache
def _members(protocol: Any) -> list[str]:
    return [name for base in protocol.__mro__ for name in vars(base) if not name.startswith("_")]


def implements(model: type, protocol: type) -> bool:
    """Whether a model's class has every method of a protocol. `issubclass` refuses one that has attributes."""
    return all(getattr(model, name, None) is not None for name in _members(protocol))


def is_lognormal(model: type[Model]) -> bool:
    """Its volatilities are Black's implied ones."""
    return implements(model, LognormalModel)


def reads_black_vols(model: type[Model]) -> bool:
    """Its vega is by Black's implied volatilities."""
    return is_lognormal(model) or model.by_contract


def has_transform(model: type[Model]) -> bool:
    return implements(model, FourierModel)


def has_equation(model: type[Model]) -> bool:
    return implements(model, PdeModel) and (not model.stochastic_vol or implements(model, StateGrid))
