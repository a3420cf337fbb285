"""The option over the last period, at every node and state of the date before, from its payoff's own transform.

With G the forward that a node sees, y = ln(G / K), z = a + iu for a damping a, and M(z) = E[Y^z], a sum over the
frequencies of a lattice of period L is, by Poisson's formula, a sum over images L apart:

    K / L * sum exp(z y) M(z) / (z (1 - z)) = E[min(G Y, K)] + G / (exp((1 - a) L) - 1) + K / (exp(a L) - 1)

That leaves out exp(-a L) of a put on G exp(L), and exp(a L) of a call on G exp(-L). The life's moments bound both
(Lee, 2004), and the damping is chosen to make L short: it leans away from the heavier tail.
"""

from dataclasses import dataclass

import numpy as np

from extcli.engines.fft.lattice import Lattice
from extcli.engines.problem import Problem
from extcli.models.dynamics import FourierModel
from extcli.numerics.arrays import Array
from extcli.numerics.elementwise import clipped, quick_exp

_SLOPES = np.append(0, 2.0 ** np.concatenate([np.arange(-5, -2), np.arange(-2, 5, 0.5), np.arange(5, 21)]))[:, None]
"""The moments are at -slope and 1 + slope."""
_LEANINGS = np.flatnonzero(np.isin(_SLOPES, (0.25, 0.5, 1, 2, 4, 8)))
"""Those that may be the damping too."""
_MOST_GROWTH = 3.0
"""A damping magnifies the sum's own errors, at one end of the lattice by up to exp of this."""
_MOST_LOG_MOMENT = 1.0
"""And on average by its moment."""


@dataclass(frozen=True)
class Summation:
    """For each trade."""

    damping: Array
    highest: Array
    """x at the first date stays below this. The nodes beyond only lengthen the period."""
    strike_span: Array
    """(2, trades). A strike beyond it has no time value to speak of, and neither has one at its end."""


def has_final_option(problem: Problem[FourierModel]) -> bool:
    return problem.contract.periods == 2 and problem.contract.extension.proceeds is None


def log_strikes(problem: Problem[FourierModel]) -> Array:
    """The last strikes on the scale of x, as the first date's spot sees them."""
    return np.log(
        problem.contract.strikes[1] / (problem.contract.extension.spot_fraction_after_payout * problem.forwards[1])
    )


def shortest_sum(
    problem: Problem[FourierModel], strikes: Array, first_span: Array, log_tails: Array
) -> tuple[Summation, Array]:
    """With its period, for log strikes within `strikes`, (2, trades). The images on each side are worth under
    exp(-log_tail) of the forward, and so is the time value that a strike gains by being moved into the span."""
    moments = problem.model.log_moments(problem.times[1], np.array([-_SLOPES, 1 + _SLOPES]))
    moments = np.where(moments > -1e-9, moments, np.inf)
    moments[:, 0] = 0.0
    # Over the forward, a put is worth under exp(below + (1 + slope) k), and a call under exp(above - slope k).
    below, above = moments - np.log1p(np.e * _SLOPES) + log_tails
    span = np.array([-np.min(below / (1 + _SLOPES), axis=0), np.min(above[1:] / _SLOPES[1:], axis=0)])
    least, most = clipped(strikes, *span)
    down, up = np.maximum([most - first_span[0], first_span[1] - least], 1e-9)

    power = 1.0 * (problem.contract.sign > 0)
    between = np.abs(power - np.minimum(0.5, _MOST_GROWTH / np.where(power, down, up)))
    beyond = np.hstack([-_SLOPES[_LEANINGS], 1 + _SLOPES[_LEANINGS]]).reshape(-1, 1)
    dampings = np.vstack([between, beyond + 0 * between])
    periods = np.maximum(
        _least_period(below + (1 + _SLOPES) * most, _SLOPES + dampings[:, None]),
        _least_period(above - _SLOPES * least, 1 + _SLOPES - dampings[:, None]),
    )
    periods = np.maximum(periods, np.maximum.reduce([down, up, first_span[1] - first_span[0]]))
    growth = np.maximum((beyond - power) * up, (power - beyond) * down)
    own_moments = moments[:, _LEANINGS].swapaxes(0, 1).reshape(len(beyond), -1)
    periods[1:][(growth > _MOST_GROWTH) | (own_moments > _MOST_LOG_MOMENT)] = np.inf
    # Of equals the first is taken, which leans least.
    best = np.argmin(periods, axis=0), np.arange(len(problem))
    return Summation(dampings[best], first_span[1], span), periods[best]


def _least_period(heights: Array, rates: Array) -> Array:
    """At which exp(height - rate L) is 1 for the best slope, and has fallen far enough for later images to vanish."""
    return np.min(np.maximum(heights, 3) / np.maximum(rates, 1e-100), axis=1)


class FinalOption:
    def __init__(self, problem: Problem[FourierModel], lattice: Lattice, how: Summation, transform: Array) -> None:
        """`transform` is the last period's at the damping, from each state. The values may then be had on the
        `lattice`, or on coarser ones with its span."""
        contract, damping = problem.contract, how.damping
        booked = log_strikes(problem)
        near = clipped(booked, *how.strike_span)
        discounts = problem.discounts[1] / problem.discounts[0]
        forwards = contract.extension.spot_fraction_after_payout * problem.forwards[1] * discounts
        strikes, call, period = forwards * np.exp(near), contract.sign > 0, lattice.step * lattice.size
        of_asset, of_cash = (1 / np.expm1(np.minimum(rate * period, 700)) for rate in (1 - damping, damping))
        # For a strike that was not moved this would be rounding, and a vast strike's is more than the option is worth.
        intrinsic = np.maximum(contract.sign * (strikes - contract.strikes[1] * discounts), 0) * (near != booked)
        self._assets, self._cash = forwards * (call + of_asset), strikes * (~call + of_cash) + intrinsic
        self._tilt, self._log_sizes = damping - lattice.power, np.log(strikes) - damping * near

        z = damping[:, None] + 1j * lattice.frequencies
        phases = 1j * lattice.frequencies * (lattice.nodes[:, :1] - near[:, None])
        self._spectrum = transform * (quick_exp(phases) / (z * (z - 1)))[:, None]

    def _undamping(self, part: Lattice) -> Array:
        return (np.exp(self._tilt[:, None] * part.nodes + self._log_sizes[:, None]) / part.step[:, None])[:, None]

    def values(self, lattice: Lattice, part: Lattice) -> Array:
        """On a part of the lattice, in money of the first date: (trades, states, nodes)."""
        values = lattice.inverse(self._spectrum, self._undamping(part))
        values += ((self._assets[:, None] * part.growth + self._cash[:, None]) * part.unit)[:, None]
        return values

    def weights(self, lattice: Lattice, part: Lattice, on_values: Array) -> tuple[Array, Array, Array]:
        """For a weighted sum of `values`: the conjugates of its slopes by the transform's logarithm, and its parts
        beside the transform, in the asset and in cash."""
        on_spectrum = np.fft.rfft(on_values * self._undamping(part), lattice.size) * lattice.parseval
        on_cash = on_values.sum(axis=1) * part.unit
        of_assets, of_cash = self._assets * np.vecdot(on_cash, part.growth), self._cash * on_cash.sum(axis=1)
        return on_spectrum * self._spectrum.conj(), of_assets, of_cash
