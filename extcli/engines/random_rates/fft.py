"""Under a model with a transform. A trade's nodes have one law, so they share its transforms."""

from typing import Any

from extcli.engines.fft import european, pricing
from extcli.engines.method import Engine
from extcli.engines.problem import Problem
from extcli.engines.random_rates.mixture import Mixture


def _engine_for(problem: Problem[Any]) -> Engine:
    return european.ENGINE if problem.contract.periods == 1 else pricing.ENGINE


ENGINE = Mixture(_engine_for, most_halvings=5, on_grids=True).engine
