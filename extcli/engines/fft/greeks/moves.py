"""The inputs of a model that Greeks are by.

A transform is a smooth formula, so a difference of it over a tiny step is its derivative to about seven digits. That
asks nothing more of a model than its prices do.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from extcli.engines.problem import Problem
from extcli.market.market import Market
from extcli.market.shifts import TIME, Shift
from extcli.models.dynamics import FourierModel
from extcli.numerics.arrays import Array, Terms

STEP = 1e-7
"""As a share of an input's size."""
PILLAR = "vol_pillar_"
"""Before its index."""
_LEAST_VOL = 0.01


@dataclass(frozen=True)
class Move:
    """The model once an input has moved by `step`, and how much later every date then is."""

    model: FourierModel
    delay: Array
    step: Array


def level_weights(problem: Problem[Any]) -> Terms:
    """How far each input moves for one unit of the level of volatility. Vega is by the first alone."""
    model, values = problem.model, problem.market.parameters
    names = (model.vega_column, "theta") if model.stochastic_vol else (model.vega_column,)
    return {name: 2 * np.sqrt(values[name]) if model.vega_of_root else np.ones(len(problem)) for name in names}


def inputs_of(problem: Problem[Any], with_parameters: bool) -> list[str]:
    parameters = (parameter.name for parameter in problem.model.parameters if with_parameters)
    return list(dict.fromkeys([*level_weights(problem), TIME, *parameters]))


def _moved_market(problem: Problem[Any], name: str, share: float) -> tuple[Market, Array]:
    market, times = problem.market, problem.times
    if name == TIME:
        # The first date limits the step, and the last one's rounding must not swamp it.
        step = share * np.sqrt(np.minimum(times[0], problem.next_payment) * times[-1])
        return market.later(-step, times, times + step), step
    if name in market.parameters:
        (parameter,) = (one for one in problem.model.parameters if one.name == name)
        value = market.parameters[name]
        step = share * np.maximum(np.abs(value), parameter.scale)
        step = np.where(value + step > parameter.high, -step, step)
        return market.shifted(Shift(name, step)), step
    vols = market.term_vols.values
    step = share * np.maximum(vols.min(axis=0), _LEAST_VOL)
    moving = np.arange(len(vols))[:, None] == int(name.removeprefix(PILLAR)) if name.startswith(PILLAR) else 1.0
    return market.with_pillars_moved("vol", moving * step), step


def move_of(problem: Problem[Any], name: str, share: float = STEP) -> Move:
    """`name` is `TIME`, a parameter's, `vol` for the whole curve, or that of one of its pillars."""
    market, step = _moved_market(problem, name, share)
    delay = step * (name == TIME)
    return Move(problem.model.of(market, problem.times + delay), delay, step)
