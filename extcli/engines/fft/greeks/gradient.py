"""A price's slopes by what the transforms read, and the Greeks that follow from them."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from extcli.conventions.periods import CURVES
from extcli.engines.carry import DateSlopes, carry_by_pillar, carry_greeks
from extcli.engines.fft.greeks.moves import PILLAR, level_weights
from extcli.engines.outcomes import LEVEL, Estimate, Sensitivities
from extcli.engines.problem import Problem
from extcli.market.shifts import TIME
from extcli.numerics.arrays import Array, Terms, row_sum

_NEAR_AN_END = 1e-3


@dataclass(frozen=True)
class Gradient:
    """In today's money. The axis before the trades' has each slope, and then what each source of error may add to it,
    so that errors which cancel in a Greek are seen to."""

    dates: DateSlopes
    curvature: Array
    """Spot squared times gamma."""
    by_input: Terms
    """With the forwards and discounts held."""
    others: Terms = field(default_factory=dict)
    """Greeks that need nothing more."""
    measure_slopes: Array | None = None
    """Where it comes with them: the derivative by the level of what measures `black_vega`, and its error."""

    def plus_first_option(self, option: "Gradient") -> "Gradient":
        """Each keeps its own sources of error."""

        def added(own: Array, other: Array) -> Array:
            return np.concatenate([own[..., :1, :] + other[..., :1, :], own[..., 1:, :], other[..., 1:, :]], axis=-2)

        later = ((0, len(self.dates.by_strike) - 1), (0, 0), (0, 0))
        dates = (added(own, np.pad(other, later)) for own, other in zip(self.dates[:3], option.dates[:3], strict=True))
        by_input = {name: added(own, option.by_input[name]) for name, own in self.by_input.items()}
        return Gradient(DateSlopes(*dates), added(self.curvature, option.curvature), by_input)


def _with_errors(estimate: Estimate, slopes: Terms) -> Sensitivities:
    errors = {name: row_sum(np.abs(np.moveaxis(one, -2, 0)[1:])) for name, one in slopes.items()}
    return Sensitivities(estimate, {name: one[..., 0, :] + 0.0 for name, one in slopes.items()}, errors)


def as_greeks(problem: Problem[Any], estimate: Estimate, gradient: Gradient, with_parameters: bool) -> Sensitivities:
    greeks, by_input = carry_greeks(problem, gradient.dates), gradient.by_input
    levels = np.array([weight * by_input[name] for name, weight in level_weights(problem).items()])
    greeks |= {"gamma": gradient.curvature / problem.market.spot**2, "vega": levels[0], LEVEL: row_sum(levels)}
    greeks["theta"] = greeks["theta"] - by_input[TIME]
    for one in problem.model.parameters if with_parameters else ():
        # From the end of its range a parameter may bring what the nodes were not laid for, such as the first jumps.
        value = problem.market.parameters[one.name]
        is_inside = np.minimum(value - one.low, one.high - value) > _NEAR_AN_END * one.scale
        greeks |= {} if one.name in CURVES else {f"d_{one.name}": np.where(is_inside, by_input[one.name], np.nan)}
    return replace(_with_errors(estimate, greeks | gradient.others), measure_slopes=gradient.measure_slopes)


def vol_pillars(problem: Problem[Any]) -> list[str]:
    """As inputs."""
    return [] if problem.market.vol is None else [f"{PILLAR}{index}" for index in range(len(problem.market.vol.tenors))]


def by_pillar(problem: Problem[Any], estimate: Estimate, gradient: Gradient) -> Sensitivities:
    slopes = carry_by_pillar(problem, gradient.dates)
    if pillars := vol_pillars(problem):
        slopes["vol"] = np.array([gradient.by_input[name] for name in pillars])
    return _with_errors(estimate, slopes)
