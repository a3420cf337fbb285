"""A first lattice and states for each trade, from its model's moments and the decay of its transform."""

from dataclasses import dataclass, replace
from functools import partial
from typing import cast

import numpy as np

from extcli.engines.fft.final_option import Summation, has_final_option, log_strikes, shortest_sum
from extcli.engines.fft.lattice import FADE_CELLS, Lattice
from extcli.engines.grids.reach import moves_by_trade
from extcli.engines.problem import Problem
from extcli.models.dynamics import FourierModel, JointLaw
from extcli.numerics.arrays import Array, stacked, take
from extcli.numerics.tails import WIDEST, chernoff_range

STATE_COUNTS = np.array([40, 64, 104, 168, 272, 440, 700])
"""There are few, so that a book falls into few stacks."""
_FIRST_SPACING = 0.42
_PROBES = 2.0 ** np.arange(0.5, 12, 0.25)[:, None]
"""Frequencies, over the standard deviation of the whole life, at which a transform's decay is looked at."""
_WIDEST_STEP = 0.125
_LEVELLED_OFF = 10.0
"""In x, beyond the strike."""
_ROUNDING = 1e-13
_RESOLVED_NODES = 128
_MOST_FIRST_NODES = 1000
"""For the gain under stochastic volatility. Where the variance sticks near zero, the law of x has a spike and a long
tail, and calls for many times as many. The vanilla would need them, since its kink lies in the spike; the gain seldom
does. So the first lattice falls further short the more that are called for, from `_RESOLVED_NODES` on."""
_MOST_SMOOTH_NODES = 4096
"""The same for Greeks."""
_STRIKE_BAND, _MOVE_BAND = 0.5, 1 / 16
"""A lattice is laid for a band of trades: of last strikes, in standard deviations, and of extensions' moves in x."""


@dataclass(frozen=True)
class Plans:
    """How finely to work on each trade. Equal plans give results that are smooth in the trade's terms."""

    law: Array
    """Trades with the same number have one model, dates, side and `_Demands`, and share their transforms."""
    lattice: Lattice
    resolving_step: Array
    """What the transform's decay calls for, which the first lattice may fall short of."""
    summation: Summation | None
    """For a final option."""
    states: Array
    """How many nodes the state has at the first date."""
    summed: Array
    """How many of those are summed, from the lowest."""
    tilt: Array
    """The power of Y that tilts the measure in which the first date's expectation is taken."""
    state_tail: Array
    floor: Array
    """The error of the cut tails, which refining does not reduce."""
    probability: bool
    """Find the chance of extension in place of the price."""
    with_states: bool

    def coarser(self, one_in: int = 5) -> "Plans":
        """Half the spots, and one state in so many fewer, so that nearly none of them is where it was."""
        states = self.states - self.states // one_in
        return replace(self, lattice=self.lattice.scaled(0.5), states=states, summed=states)

    def for_slopes(self) -> "Plans":
        """Derivatives magnify the ripples of a law that is not resolved, and need every state on one lattice."""
        lattice = self.lattice
        wanted = np.fmin(lattice.step / self.resolving_step, _MOST_SMOOTH_NODES / lattice.sizes)
        return replace(self, lattice=lattice.scaled(2 ** np.maximum(np.round(np.log2(wanted)), 0)), summed=self.states)

    def for_bumps(self, family: Problem[FourierModel]) -> "Plans":
        """One trade's plan for all its bumps."""
        plans = take(self.for_slopes(), np.zeros(len(family), int))
        # A bump may give noise to a state that had none, or take it all.
        own = _first_states(family, plans.tilt, plans.state_tail)
        states = np.where((own == 1) | (plans.states == 1), own, plans.states)
        return replace(plans, law=_laws(family)[1], states=states, summed=states)


def has_states(problem: Problem[FourierModel]) -> bool:
    """Whether a decision depends on a second factor. The lattice is then for the gain alone."""
    return problem.model.stochastic_vol and problem.contract.periods > 1


def value_powers(problem: Problem[FourierModel]) -> Array:
    return 1.0 * (problem.contract.sign > 0)


def spans(problem: Problem[FourierModel], powers: Array, log_tails: Array | float, date: int) -> Array:
    """Where x stays up to a date, under the measure of each trade's power: (2, trades)."""
    return chernoff_range(partial(problem.model.log_moments, problem.times[date]), powers, log_tails)


def resolving_steps(problem: Problem[FourierModel], first: int = 0) -> Array:
    """A step of a fifth of the standard deviation for a normal law, and as fine for others, in every period."""
    model, times = problem.model, problem.times
    frequencies = _PROBES / np.maximum(model.total_vol(times[-1]), 1e-6)
    z = value_powers(problem) + 1j * frequencies
    highest = frequencies[0]
    # Later laws only smooth a kink, whose own transform already falls as the frequency squared.
    kink = np.log1p((frequencies * model.total_vol(times[first]) / 8) ** 2)
    for period in range(first, len(times)):
        start = times[period - 1] if period else 0.0
        size = model.log_mgf(start, times[period], z, model.state).real - (kink if period else 0)
        highest = np.maximum(highest, np.max(frequencies * (size > np.log(1e-3)), axis=0))
    return np.minimum(0.7 / highest, _WIDEST_STEP)


def _largest_payoffs(problem: Problem[FourierModel]) -> Array:
    """Bounds a payoff divided by exp(power * x), in money of the first date."""
    contract, discounts = problem.contract, problem.discounts
    amounts = np.where(contract.sign > 0, problem.forwards, contract.strikes) * discounts
    premium = contract.fees[:1].sum(axis=0) * ~contract.extension.buys
    return amounts.max(axis=0) / discounts[0] + premium


@dataclass(frozen=True)
class _Demands:
    """What a trade's own terms ask of its lattice, rounded so that many trades ask the same. Their plan is then no
    less each one's own."""

    log_tails: Array
    moves: Array
    """(2, trades): how far down and up the extensions move x."""
    strikes: Array
    """(2, trades): the band that has a final option's log strike."""
    final_log_tails: Array
    """What that option's tails need beyond the others."""

    @classmethod
    def of(cls, problem: Problem[FourierModel], log_tails: Array, final_option: bool) -> "_Demands":
        none = np.zeros((2, len(problem)))
        if not final_option:
            down, up = np.divide(moves_by_trade(problem), _MOVE_BAND)
            return cls(log_tails, _MOVE_BAND * np.array([np.floor(down), np.ceil(up)]), none, none[0])
        band = _STRIKE_BAND * np.maximum(problem.model.total_vol(problem.times[1]), 1e-9)
        strikes = band * (np.round(log_strikes(problem) / band) + [[-0.5], [0.5]])
        forwards = problem.contract.extension.spot_fraction_after_payout * problem.forwards[1]
        over_payoffs = np.log(forwards * problem.discounts[1] / problem.discounts[0] / _largest_payoffs(problem))
        return cls(log_tails, none, strikes, np.maximum(np.ceil(over_payoffs + 0.75), 1) + 0.25)


def _laws(problem: Problem[FourierModel], *others: Array) -> tuple[Array, Array]:
    """The first trade of each model, dates, side and `others`, and each trade's number among those."""
    contract = problem.contract
    keys = np.vstack(
        [problem.times, stacked(problem.model), contract.sign, contract.sign * contract.extension.outer_sign, *others]
    )
    as_bytes = np.ascontiguousarray(keys.T).view(f"V{keys.itemsize * len(keys)}")[:, 0]
    return np.unique(as_bytes, return_index=True, return_inverse=True)[1:]


def _first_states(problem: Problem[FourierModel], tilts: Array, tails: Array) -> Array:
    if not has_states(problem):
        return np.ones(len(problem), int)
    breadths = cast(JointLaw, problem.model).state_breadth(problem.times[0], tilts, tails)
    return np.where(breadths == 0, 1, STATE_COUNTS[np.searchsorted(STATE_COUNTS[:-1], breadths / _FIRST_SPACING)])


def _wrapped(lows: Array, highs: Array) -> Array:
    """A tail that is not bounded wraps around the lattice. That is harmless where the payoff has levelled off, so the
    error is the share of the lattice where it has not."""
    return (np.maximum(-lows, highs) >= WIDEST) * (np.minimum(-lows, highs) + _LEVELLED_OFF) / (highs - lows)


def _for_final_option(
    leaders: Problem[FourierModel], demands: _Demands, tilts: Array, log_tails: Array
) -> tuple[Array, Array, Array, Summation]:
    """For each law: the lattice's ends, its errors over the largest payoff, and how the option is summed."""
    lows, highs = first_span = spans(leaders, tilts, log_tails, 0)
    summation, periods = shortest_sum(leaders, demands.strikes, first_span, log_tails + demands.final_log_tails)
    errors = 3.2 * np.exp(-log_tails) + _wrapped(lows, highs) + _ROUNDING * (1 + 0.02 / periods)
    return lows, lows + periods, errors, summation


def _for_induction(
    leaders: Problem[FourierModel], demands: _Demands, tilts: Array, log_tails: Array
) -> tuple[Array, Array, Array, None]:
    """The same for a lattice that holds the whole life, and the moves that extensions make."""
    powers = value_powers(leaders)
    lows, highs = spans(leaders, powers, log_tails, -1)
    if np.any(tilts != powers):
        low, high = spans(leaders, tilts, log_tails, -1)
        lows, highs = np.minimum(lows, low), np.maximum(highs, high)
    errors = 2 * np.exp(-log_tails) + _wrapped(lows, highs) + _ROUNDING
    return lows + demands.moves[0], highs + demands.moves[1], errors, None


def first_plans(problem: Problem[FourierModel], targets: Array, probability: bool) -> Plans:
    bounds = np.ones(len(problem)) if probability else _largest_payoffs(problem)
    # A tie moves no price, but it moves the chance, and only an induction keeps it to rounding.
    final_option = has_final_option(problem) and not probability
    demands = _Demands.of(problem, np.clip(np.ceil(np.log(20 * bounds / targets)), 15, 60), final_option)
    first_rows, law = _laws(problem, stacked(demands))
    leaders, demands = take(problem, first_rows), take(demands, first_rows)
    log_tails, powers = demands.log_tails, value_powers(leaders)
    # An indicator and a put on a call are bounded as they are, and unbounded once divided by exp(x).
    tilts = powers * (not probability) * leaders.contract.extension.buys
    # The states' tails carry only the gain's excess over the lowest state's, a small part of the payoff.
    state_tails = np.sqrt(2 * (log_tails - 2.5))
    states = _first_states(leaders, tilts, state_tails)

    # With no state to condition on, more accuracy than was asked for is nearly free.
    single = states == 1
    resolving = resolving_steps(leaders) / np.where(single, 1.25, 1)
    extent = _for_final_option if final_option else _for_induction
    lows, highs, errors, summation = extent(leaders, demands, tilts, log_tails + 5 * single)
    called_for = (highs - lows) / resolving
    for_gain = np.minimum(called_for * np.minimum(_RESOLVED_NODES / called_for, 1) ** 0.35, _MOST_FIRST_NODES)
    steps = np.where(single, resolving, np.minimum((highs - lows) / for_gain, _WIDEST_STEP))
    lattice = Lattice.covering(lows, highs, steps, powers, FADE_CELLS * (summation is None))
    errors = errors + single * 2 * np.exp(-log_tails)
    plans = Plans(
        np.arange(len(leaders)),
        lattice,
        resolving,
        summation,
        states,
        states,
        tilts,
        state_tails,
        errors,
        probability,
        has_states(problem),
    )
    return replace(take(plans, law), floor=errors[law] * bounds)
