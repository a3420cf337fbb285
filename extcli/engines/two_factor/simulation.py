"""Simulation of the two factors from decision to decision. Only a choice that has others after it reads a lattice,
and an error there costs only its square."""

import numpy as np

from extcli.engines.mc.controls import controlled_means
from extcli.engines.mc.effort import MOST_PATHS, UNSEEN, enough_paths
from extcli.engines.mc.moments import Moments, alternatives_from, batch_sizes
from extcli.engines.method import Engine
from extcli.engines.outcomes import Accuracy, Estimate
from extcli.engines.two_factor.lattice import LEVELS, Lattices
from extcli.engines.two_factor.legs import ROUNDING, Swaps
from extcli.numerics.arrays import Array, take


def _run(policy: Lattices, paths: int, seed: int) -> Array:
    """Each period's worth, less its mean, is a control."""
    random, moments, legs, law = (
        np.random.Generator(np.random.SFC64(seed)),
        Moments(),
        policy.legs,
        policy.model.factors,
    )
    for count in batch_sizes(paths):
        factors, alive, first = np.zeros((2, count)), np.ones(count, bool), np.full(count, legs.first)
        total, controls = first.copy(), []
        for date, years in enumerate(np.diff(policy.times[:-1], prepend=0)):
            factors[0] *= np.exp(-law.kappa * years)
            factors += law.root(years) @ random.standard_normal((2, count))
            worth = policy.next_period(date, factors)
            alive &= policy.margin(date, factors) > 0
            total += alive * worth
            controls.append(worth - legs.weights[date + 1].sum() - legs.cash[date + 1])
        moments.add(np.stack([first, total, *controls]))
    results = controlled_means(paths, moments.means, moments.covariance, np.full(len(policy.times) - 1, np.inf))
    unseen = UNSEEN / paths * np.abs(legs.weights[1:]).sum() * policy.model.total_vol(policy.times[-1])
    results[2] = np.hypot(results[2], unseen) + ROUNDING * legs.size
    return results


def price(swaps: Swaps, accuracy: Accuracy) -> Estimate:
    results = []
    for row in range(len(swaps)):
        policy, leads = Lattices(take(swaps, np.array([row])), LEVELS[1]), row == 0 or not accuracy.bumped
        if leads:
            paths = accuracy.paths
        result = _run(policy, paths, accuracy.seed)
        while leads and (more := enough_paths(paths, result[2] / swaps.market.spot[row], accuracy, MOST_PATHS)):
            result = _run(policy, paths := more, accuracy.seed)
        results.append(result)
    vanilla, whole, error, *parts = np.transpose(results)
    return Estimate(whole, vanilla, error, alternatives_from(whole, np.array(parts)) if accuracy.bumped else None)


ENGINE = Engine(price)
