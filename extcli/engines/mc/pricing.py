"""Prices by simulation. A trade's random numbers come from the seed alone, so no other row can change its result."""

import numpy as np

from extcli.contracts.contract import Rule
from extcli.engines.mc.controls import controlled_means
from extcli.engines.mc.moments import Moments, alternatives_from, batch_sizes
from extcli.engines.mc.paths import simulate_batch
from extcli.engines.mc.policy import Policy
from extcli.engines.outcomes import Accuracy, Estimate
from extcli.engines.problem import Problem
from extcli.engines.schedule import Interval, schedule_of
from extcli.models.dynamics import SimulatedModel, TimeStepped
from extcli.numerics.arrays import Array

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
    moments, reach = Moments(), []
    for count in batch_sizes(paths):
        samples, reached = simulate_batch(trade, schedule, random, count, steps, policy, accuracy.bumped)
        moments.add(samples)
        reach.append(reached)
    results = controlled_means(paths, moments.means, moments.covariance, np.sum(reach, axis=0))
    # Controls can take out nearly all the noise, but not the steps' bias or what no path happened to reach.
    unseen = _UNSEEN / paths + (_STEP_BIAS / finer**2 if max(map(max, steps)) > 1 else 0.0)
    results[2] = np.hypot(results[2], unseen * like.market.spot[0] * float(like.model.total_vol(like.times[-1, 0])))
    return results


def price(problem: Problem[SimulatedModel], accuracy: Accuracy) -> Estimate:
    results = []
    chooses = problem.contract.rule is Rule.BEST and problem.contract.periods > 1
    for row in range(len(problem)):
        trade, leads = problem.single_trade(row), row == 0 or not accuracy.bumped
        if leads:
            like, paths = trade, accuracy.paths
        policy = Policy(trade, like) if chooses else None
        result = _run(trade, like, paths, accuracy, policy)
        while leads and accuracy.tolerance is not None:
            excess = result[2] / (accuracy.tolerance * trade.market.spot[0])
            needed = 1.2 * paths * excess**2
            if not excess > 1 or needed > _MOST_PATHS_FOR_TOLERANCE:
                break
            paths = int(needed)
            result = _run(trade, like, paths, accuracy, policy)
        results.append(result)
    vanilla, whole, error = np.transpose([result[:3] for result in results])
    alternatives = alternatives_from(whole, np.transpose(results)[3:]) if accuracy.bumped else None
    return Estimate(whole, vanilla, error + 1e-12 * problem.market.spot, alternatives)
