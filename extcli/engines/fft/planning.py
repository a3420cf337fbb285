"""A first lattice and states for each model, from its moments and the decay of its transform.

The models are looked at side by side, since each needs only a few points.
"""

from dataclasses import dataclass, replace
from functools import partial
from typing import cast

import numpy as np

from extcli.engines.fft.final_option import log_strikes
from extcli.engines.fft.lattice import Lattice
from extcli.engines.grids.reach import extension_moves
from extcli.engines.problem import Problem
from extcli.models.dynamics import FourierModel, JointLaw
from extcli.numerics.arrays import Array, take
from extcli.numerics.tails import WIDEST, chernoff_range

_FIRST_SPACING = 0.32
_PROBES = 2.0 ** np.arange(0.5, 12, 0.25)[:, None]
"""Frequencies, over the standard deviation of the whole life, at which a transform's decay is looked at."""
_WIDEST_STEP = 0.125
_LEVELLED_OFF = 10.0
"""In x, beyond the strike."""
_ROUNDING = 1e-13
_MOST_FIRST_NODES = 4096
"""For the gain under stochastic volatility. Where the variance sticks at zero, the law of x has a spike and a long
tail, and calls for many times as many. The vanilla needs them, since its kink lies in the spike; the gain seldom does.
"""


@dataclass(frozen=True)
class States:
    """The nodes for the state at the first date, and the rule that placed them."""

    nodes: Array
    widths: Array
    power: float
    """Tilts the measure in which the first date's expectation is taken."""
    tail: float
    spacing: float

    @classmethod
    def of(
        cls, problem: Problem[FourierModel], power: float, tail: float, spacing: float, count: int | None = None
    ) -> "States":
        model = problem.model
        if problem.contract.periods == 1 or not model.stochastic_vol:
            return cls(np.atleast_1d(model.state), np.ones(1), power, tail, spacing)
        nodes, widths = cast(JointLaw, model).state_nodes(problem.times[0, 0], power, tail, spacing, count)
        return cls(nodes, widths, power, tail, spacing)


@dataclass(frozen=True)
class Plan:
    """How finely to work. Equal plans give results that are smooth in the trade's terms."""

    lattice: Lattice
    first_span: tuple[float, float]
    """Where x is at the first date."""
    states: States
    probability: bool
    """Find the chance of extension in place of the price."""
    vanilla_lattice: Lattice | None = None
    """A finer one for the first option alone, where `lattice` is coarser than the transform's decay calls for."""

    def with_closer_states(self, problem: Problem[FourierModel]) -> "Plan":
        states = self.states
        return replace(self, states=States.of(problem, states.power, states.tail, states.spacing / 1.7))

    def coarser(self, problem: Problem[FourierModel]) -> "Plan":
        """Half the spots, and a fifth fewer states, so that nearly none of them is where it was."""
        states, count = self.states, self.states.nodes.size
        if count > 1:
            states = States.of(problem, states.power, states.tail, states.spacing, count - count // 5)
        own = None if self.vanilla_lattice is None else self.vanilla_lattice.scaled(0.5)
        return replace(self, lattice=self.lattice.scaled(0.5), states=states, vanilla_lattice=own)

    def moved_to(self, problem: Problem[FourierModel]) -> "Plan":
        """For a slightly different model: the same lattice, and as many states, moved with their law."""
        states, count = self.states, self.states.nodes.size
        moved = States.of(problem, states.power, states.tail, states.spacing, count if count > 1 else None)
        return replace(self, states=moved)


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
    premium = contract.fees[:1].sum(axis=0) * ~contract.buys
    return amounts.max(axis=0) / discounts[0] + premium


def _room(alike: Problem[FourierModel]) -> tuple[float, float]:
    """What the lattice needs below and above the model's span, for the extensions' moves and the slid strikes."""
    contract = alike.contract
    down, up = extension_moves(alike)
    slide = float(np.ptp(log_strikes(alike))) if contract.periods == 2 and len(alike) > 1 else 0.0
    return down - slide, up + slide


def first_plans(
    problem: Problem[FourierModel], groups: list[Array], targets: Array, probability: bool
) -> list[tuple[Problem[FourierModel], Plan, Array]]:
    """For each group of rows that share their transforms: those trades, a plan, and the error of its cut tails."""
    bounds = np.ones(len(problem)) if probability else _largest_payoffs(problem)
    needed = np.clip(np.ceil(np.log(20 * bounds / targets)), 15, 60)
    log_tails = np.array([needed[rows].max() for rows in groups])
    leaders = take(problem, np.array([rows[0] for rows in groups]))
    last = problem.contract.periods - 1
    values = value_powers(leaders)
    # An indicator and a put on a call are bounded as they are, and unbounded once divided by exp(x).
    powers = values * (not probability) * leaders.contract.buys
    members = [problem.with_scalar_model(rows) for rows in groups]
    # The states' tails carry only the gain's excess over the lowest state's, a small part of the payoff.
    tails = np.sqrt(2 * (log_tails - 2.5))
    states = [States.of(*one, _FIRST_SPACING) for one in zip(members, powers.tolist(), tails.tolist(), strict=True)]

    # With no state to condition on, more accuracy than was asked for is nearly free.
    single = np.array([one.nodes.size == 1 for one in states])
    steps = resolving_steps(leaders) / np.where(single, 1.25, 1)
    wider_tails = log_tails + 5 * single
    lows, highs = spans(leaders, values, wider_tails, last)
    if np.any(powers != values):
        low, high = spans(leaders, powers, wider_tails, last)
        lows, highs = np.minimum(lows, low), np.maximum(highs, high)
    first_spans = spans(leaders, powers, wider_tails, 0).T.tolist()
    # A tail that is not bounded wraps around the lattice. That is harmless where the payoff has levelled off, so the
    # error is the share of the lattice where it has not.
    wrapped = (np.maximum(-lows, highs) >= WIDEST) * (np.minimum(-lows, highs) + _LEVELLED_OFF) / (highs - lows)
    tail_errors = 2 * np.exp(-log_tails) + wrapped + _ROUNDING

    plans = []
    for index, (rows, alike) in enumerate(zip(groups, members, strict=True)):
        below, above = _room(alike)
        low, high, step = lows[index] + below, highs[index] + above, steps[index]
        own = None
        if not single[index] and high - low > _MOST_FIRST_NODES * step:
            first_low, first_high = first_spans[index]
            own = Lattice.covering(first_low, first_high, step, values[index])
            step = max(step, min(1.01 * (high - low) / _MOST_FIRST_NODES, _WIDEST_STEP))
        lattice = Lattice.covering(low, high, step, values[index])
        plan = Plan(lattice, tuple(first_spans[index]), states[index], probability, own)
        plans.append((alike, plan, tail_errors[index] * bounds[rows]))
    return plans
