"""Prices by simulation. A trade's random numbers come from the seed alone, so no other row can change its result."""

import numpy as np

from extcli.contracts.contract import Rule
from extcli.engines.mc.american import pricing as american
from extcli.engines.mc.controls import controlled_means
from extcli.engines.mc.effort import MOST_PATHS, enough_paths, step_count, unseen_error
from extcli.engines.mc.moments import Moments, alternatives_from, batch_sizes
from extcli.engines.mc.paths import simulate_batch
from extcli.engines.mc.policy import Policy, solved_for_policy
from extcli.engines.method import Engine
from extcli.engines.outcomes import Accuracy, Estimate
from extcli.engines.problem import Problem
from extcli.engines.schedule import same_intervals, schedule_of
from extcli.models.dynamics import SimulatedModel
from extcli.numerics.arrays import Array


def _run(
    trade: Problem[SimulatedModel], like: Problem[SimulatedModel], paths: int, accuracy: Accuracy, policy: Policy | None
) -> Array:
    schedule = schedule_of(trade)
    if not same_intervals(schedule, schedule_of(like)):
        like = trade
    steps = [[step_count(like, interval, paths) for interval in period] for period in schedule_of(like)]
    random = np.random.Generator(np.random.SFC64(accuracy.seed))
    moments, reach = Moments(), []
    for count in batch_sizes(paths):
        samples, reached = simulate_batch(trade, schedule, random, count, steps, policy, accuracy.bumped)
        moments.add(samples)
        reach.append(reached)
    results = controlled_means(paths, moments.means, moments.covariance, np.sum(reach, axis=0))
    results[2] = np.hypot(results[2], unseen_error(like, paths, stepped=max(map(max, steps)) > 1))
    return results


def price(problem: Problem[SimulatedModel], accuracy: Accuracy) -> Estimate:
    if problem.contract.american:
        return american.price(problem, accuracy)
    results = []
    chooses = problem.contract.rule is Rule.BEST and problem.contract.periods > 1
    solved = solved_for_policy(problem) if chooses else None
    for row in range(len(problem)):
        trade, leads = problem.single_trade(row), row == 0 or not accuracy.bumped
        if leads:
            leader, like, paths = row, trade, accuracy.paths
        policy = None if solved is None else Policy(solved.single_trade(row), solved.single_trade(leader))
        result = _run(trade, like, paths, accuracy, policy)
        spot = trade.market.spot[0]
        while leads and (more := enough_paths(paths, result[2] / spot, accuracy, MOST_PATHS)):
            paths = more
            result = _run(trade, like, paths, accuracy, policy)
        results.append(result)
    vanilla, whole, error = np.transpose([result[:3] for result in results])
    alternatives = alternatives_from(whole, np.transpose(results)[3:]) if accuracy.bumped else None
    return Estimate(whole, vanilla, error + 1e-12 * problem.market.spot, alternatives)


ENGINE = Engine(price)
