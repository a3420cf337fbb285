"""Prices by simulation. A trade's random numbers come from the seed alone, so no other row can change its result."""

import numpy as np

from extcli.contracts.contract import Rule
from extcli.engines.mc.controls import controlled_means
from extcli.engines.mc.paths import simulate_batch
from extcli.engines.mc.policy import Policy
from extcli.engines.outcomes import Accuracy, Estimate
from extcli.engines.problem import Problem
from extcli.engines.schedule import Interval, schedule_of
from extcli.models.dynamics import SimulatedModel, TimeStepped
from extcli.numerics.arrays import Array

_BATCH = 8192
_MOST_STEPS = 5000
_MOST_PATHS_FOR_TOLERANCE = 20_000_000
_STEP_BIAS = 3e-5
"""What a model's `steps` aim for, relative to spot times the deviation of its logarithm."""
_UNSEEN = 0.25
"""On the same scale, the worth of an outcome that is as rare as one of the paths."""


def _step_count(like: Problem[SimulatedModel], interval: Interval, finer: float) -> int:
    model = like.model
    steps = model.steps(interval.start, interval.end, like.market.spot[0]) if isinstance(model, TimeStepped) else 1
    return int(min(np.ceil(steps * finer), _MOST_STEPS))


def _run(
    trade: Problem[SimulatedModel], like: Problem[SimulatedModel], paths: int, accuracy: Accuracy, policy: Policy | None
) -> Array:
    # The bias falls as the step squared, and has to keep pace with the standard error.
    finer = max((paths / 100_000) ** 0.25, 0.5)
    steps = [[_step_count(like, interval, finer) for interval in period] for period in schedule_of(like)]
    schedule = schedule_of(trade)
    random = np.random.Generator(np.random.SFC64(accuracy.seed))
    for start in range(0, paths, _BATCH):
        count = min(_BATCH, paths - start)
        samples, reached = simulate_batch(trade, schedule, random, count, steps, policy, accuracy.bumped)
        if start == 0:
            centre = samples.mean(axis=1, keepdims=True)
            sums, products, reach = np.zeros(len(samples)), np.zeros((len(samples),) * 2), np.zeros(reached.size)
        reach += reached
        samples -= centre
        sums += samples.sum(axis=1)
        products += samples @ samples.T
    covariance = products / paths - np.outer(sums, sums) / paths**2
    results = controlled_means(paths, centre[:, 0] + sums / paths, covariance, reach)
    # Controls can take out nearly all the noise, but not the steps' bias or what no path happened to reach.
    unseen = _UNSEEN / paths + (_STEP_BIAS / finer**2 if max(map(max, steps)) > 1 else 0.0)
    results[2] = np.hypot(results[2], unseen * like.market.spot[0] * float(like.model.total_vol(like.times[-1, 0])))
    return results


def price(problem: Problem[SimulatedModel], accuracy: Accuracy) -> Estimate:
    results = np.empty((3, len(problem)))
    chooses = problem.contract.rule is Rule.BEST and problem.contract.periods > 1
    for row in range(len(problem)):
        trade, leads = problem.single_trade(row), row == 0 or not accuracy.bumped
        if leads:
            like, paths = trade, accuracy.paths
        policy = Policy(trade, like) if chooses else None
        results[:, row] = _run(trade, like, paths, accuracy, policy)
        while leads and accuracy.tolerance is not None:
            excess = results[2, row] / (accuracy.tolerance * trade.market.spot[0])
            needed = 1.2 * paths * excess**2
            if not excess > 1 or needed > _MOST_PATHS_FOR_TOLERANCE:
                break
            paths = int(needed)
            results[:, row] = _run(trade, like, paths, accuracy, policy)
    vanilla, whole, error = results
    return Estimate(whole, vanilla, error + 1e-12 * problem.market.spot)
