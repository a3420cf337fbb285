"""How many paths and time steps a simulation takes, and the error that they leave unseen."""

import numpy as np

from extcli.engines.outcomes import Accuracy
from extcli.engines.problem import Problem
from extcli.engines.schedule import Interval
from extcli.models.dynamics import SimulatedModel, TimeStepped

USUAL_PATHS = 100_000
"""Those for which a model gives its `steps`."""
MOST_PATHS = 20_000_000
"""That a tolerance may call for."""
_MOST_STEPS = 5000
_STEP_BIAS = 3e-5
"""What a model's `steps` aim for, relative to spot times the deviation of its logarithm."""
UNSEEN = 0.25
"""On the same scale, the worth of an outcome that is as rare as one of the paths."""
_MISSED_PATHS = 10
"""An outcome that so many paths should reach is missed by all as seldom as a mean is four standard errors out."""
_JUMP_SIZES = np.geomspace(1e-4, 10, 400)


def _finer(paths: int) -> float:
    """The bias falls as the step squared, and has to keep pace with the standard error."""
    return max(float((paths / USUAL_PATHS) ** 0.25), 0.5)


def step_count(trade: Problem[SimulatedModel], interval: Interval, paths: int) -> int:
    model = trade.model
    steps = model.steps(interval.start, interval.end, trade.market.spot[0]) if isinstance(model, TimeStepped) else 1
    return int(min(np.ceil(steps * _finer(paths)), _MOST_STEPS))


def _rarest_jumps(trade: Problem[SimulatedModel], chance: float) -> float:
    """Relative to spot, the worth of the options that pay with this chance in the trade's life: one on each side that
    a single jump reaches, and one that takes two.

    The strike k with that chance beyond it is where chance * |k - 1| plus the option's worth is least.
    """
    life, model = trade.times[-1, 0], trade.model
    if (jumps := model.coefficients(0.0, life, np.atleast_1d(model.state)).jumps) is None:
        return 0.0
    strikes, expected = np.exp(np.outer([-1, 1], _JUMP_SIZES)), float(jumps.intensity * life)
    options = jumps.out_of_the_money(np.ones(1), strikes)
    rare = np.argmin(chance * np.abs(strikes - 1) + expected * options, axis=1)
    return float(expected * options[[0, 1], rare].sum() + min(chance, expected**2 / 2) * options[:, 0].sum())


def unseen_error(trade: Problem[SimulatedModel], paths: int, stepped: bool) -> float:
    """Controls can take out nearly all the noise, but not the steps' bias or what no path happened to reach.

    Rare jumps add little to the deviation and much to the paths that have one, so they are allowed for apart.
    """
    unseen = UNSEEN / paths + (_STEP_BIAS / _finer(paths) ** 2 if stepped else 0.0)
    unseen *= float(trade.model.total_vol(trade.times[-1, 0]))
    return float(trade.market.spot[0] * (unseen + _rarest_jumps(trade, _MISSED_PATHS / paths) / 4))


def enough_paths(paths: int, relative_error: float, accuracy: Accuracy, most: int) -> int | None:
    """The paths to try next for the tolerance; None if it is met, or would take more than `most`."""
    if accuracy.tolerance is None or not relative_error > accuracy.tolerance:
        return None
    needed = 1.2 * paths * (relative_error / accuracy.tolerance) ** 2
    return int(needed) if needed <= most else None
