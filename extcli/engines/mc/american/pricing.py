"""American prices by simulation, with an error that covers the exercise dates and the policy as well as the noise.

Let c be the carry that putting off exercise costs, and dt the time between dates. Waiting for the next date loses at
most about c dt / 2, as after a jump across the boundary, and nothing where the spot only drifts. A diffusion loses
c dt times the variance of a standard random walk's overshoot, which is 1 / 4. So the mean of c dt / 4
is added to the price, and four standard errors reach past both extremes.

The chain's own value is off to first order in its errors, and the worth of its policy only to second order. So the
gap between that value and the simulated one stands for what the policy loses. The two also agree where the chain's
nodes are too far apart to see that waiting pays, so what a cell could hide is allowed for as well.
"""

from dataclasses import dataclass, replace

import numpy as np

from extcli.engines.mc.american.chain import Nodes
from extcli.engines.mc.american.dates import Block, first_blocks, on_schedule_of, refined
from extcli.engines.mc.american.paths import StoppedPaths
from extcli.engines.mc.american.policy import StoppingPolicy
from extcli.engines.mc.controls import controlled_means
from extcli.engines.mc.effort import USUAL_PATHS, enough_paths, step_count, unseen_error
from extcli.engines.mc.moments import Moments, alternatives_from, batch_sizes
from extcli.engines.outcomes import Accuracy, Estimate
from extcli.engines.problem import Problem
from extcli.engines.schedule import same_intervals, schedule_of
from extcli.models.dynamics import SimulatedModel, TimeStepped
from extcli.numerics.arrays import Array

_PILOT_PATHS = 4096
_WAITING_COST = 2e-4
"""The mean of c dt that the dates aim for at the usual paths, relative to spot."""
_MOST_DATES = 250
_MOST_PATHS_FOR_TOLERANCE = 1_000_000
_ERROR_IN_WAITING = 1 / 12
_ERROR_IN_GAP = 1 / 2
_ERROR_IN_CELLS = 1 / 4


@dataclass(frozen=True)
class _Layout:
    """All that a trade's bumps share with it."""

    paths: int
    blocks: list[Block]
    substeps: list[int]
    nodes: Nodes


@dataclass(frozen=True)
class _Holding:
    """The worth of not exercising today."""

    value: float
    noise: float
    parts: Array
    biases: Array
    """The signed allowances for the dates, the policy and its cells."""

    @property
    def error(self) -> float:
        return float(np.linalg.norm([self.noise, *self.biases]))

    @property
    def alternatives(self) -> Array:
        """Each allowance goes in with signs that are orthogonal to the others', so that their squares add."""
        signs = (-1.0) ** (np.arange(self.parts.size)[:, None] // [1, 2, 4])
        return alternatives_from(np.array(self.value), self.parts) + signs @ self.biases


def _substeps(trade: Problem[SimulatedModel], blocks: list[Block], paths: int) -> list[int]:
    shares = ((block.interval, (block.high - block.low) / block.steps) for block in blocks)
    return [int(np.ceil(share * step_count(trade, interval, paths))) for interval, share in shares]


def _layout(trade: Problem[SimulatedModel], paths: int, seed: int) -> _Layout:
    """A pilot on few dates, with numbers of its own, shows when the paths are exercised."""
    finer = float(np.clip((paths / USUAL_PATHS) ** 0.5, 0.25, 4))
    blocks, random = first_blocks(trade), np.random.Generator(np.random.SFC64([seed, 1]))
    pilot = StoppedPaths(trade, StoppingPolicy(trade, blocks, Nodes(trade, 0.5)), random, _PILOT_PATHS)
    pilot.run(_substeps(trade, blocks, _PILOT_PATHS), in_step=False)
    costs = np.array(pilot.waiting_costs) / _PILOT_PATHS
    blocks = refined(blocks, costs, _WAITING_COST * trade.market.spot[0] / finer, _MOST_DATES * finer)
    return _Layout(paths, blocks, _substeps(trade, blocks, paths), Nodes(trade, max(finer**0.5, 0.75)))


def _holding(trade: Problem[SimulatedModel], layout: _Layout, accuracy: Accuracy) -> _Holding:
    policy = StoppingPolicy(trade, on_schedule_of(trade, layout.blocks), layout.nodes)
    random = np.random.Generator(np.random.SFC64(accuracy.seed))
    moments = Moments()
    waiting = unresolved = 0.0
    for count in batch_sizes(layout.paths):
        paths = StoppedPaths(trade, policy, random, count)
        paths.run(layout.substeps, in_step=accuracy.bumped)
        moments.add(np.vstack([paths.earned, paths.earned, paths.controls]))
        waiting += sum(paths.waiting_costs) / layout.paths
        unresolved += paths.unresolved_cost / layout.paths
    reach = np.full(len(paths.controls), np.inf)
    _, value, noise, *parts = controlled_means(layout.paths, moments.means, moments.covariance, reach)
    noise = np.hypot(noise, unseen_error(trade, layout.paths, isinstance(trade.model, TimeStepped)))
    biases = np.array(
        [_ERROR_IN_WAITING * waiting, _ERROR_IN_GAP * (policy.value - value), _ERROR_IN_CELLS * unresolved]
    )
    return _Holding(value + waiting / 4, noise, np.array(parts) + waiting / 4, biases)


def _converged(trade: Problem[SimulatedModel], accuracy: Accuracy) -> tuple[_Holding, _Layout]:
    paths: int | None = accuracy.paths
    while paths is not None:
        layout = _layout(trade, paths, accuracy.seed)
        holding = _holding(trade, layout, accuracy)
        paths = enough_paths(paths, holding.error / trade.market.spot[0], accuracy, _MOST_PATHS_FOR_TOLERANCE)
    return holding, layout


def _bumped(
    trade: Problem[SimulatedModel], base: Problem[SimulatedModel], layout: _Layout, accuracy: Accuracy
) -> _Holding:
    if not same_intervals(schedule_of(trade), schedule_of(base)):
        layout = _layout(trade, layout.paths, accuracy.seed)
    return _holding(trade, layout, accuracy)


def _unextended(trade: Problem[SimulatedModel]) -> Problem[SimulatedModel]:
    return replace(trade, contract=trade.contract.first_period())


def price(problem: Problem[SimulatedModel], accuracy: Accuracy) -> Estimate:
    trades = [problem.single_trade(row) for row in range(len(problem))]
    if accuracy.bumped:
        first, layout = _converged(trades[0], accuracy)
        wholes = [first, *(_bumped(trade, trades[0], layout, accuracy) for trade in trades[1:])]
    else:
        wholes = [_converged(trade, accuracy)[0] for trade in trades]
    today = np.concatenate([trade.early_exercise_value(0, 0.0, trade.market.spot) for trade in trades])
    prices = np.maximum([whole.value for whole in wholes], today)
    errors = np.array([whole.error for whole in wholes]) + 1e-12 * problem.market.spot
    if accuracy.bumped:
        # Greeks are those of the whole contract, so the vanilla is not simulated for them.
        return Estimate(prices, prices, errors, np.maximum(np.transpose([w.alternatives for w in wholes]), today))
    if problem.contract.periods == 1:
        return Estimate(prices, prices, errors)
    # The vanilla has a policy and paths of its own. The error covers it, and its difference from the price.
    vanillas = [_converged(_unextended(trade), accuracy)[0] for trade in trades]
    errors = np.hypot(errors, [vanilla.error for vanilla in vanillas])
    return Estimate(prices, np.maximum([vanilla.value for vanilla in vanillas], today), errors)
