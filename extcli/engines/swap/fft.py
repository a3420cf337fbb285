"""A swap's extension from the model's transform."""

from functools import partial

import numpy as np

from extcli.engines.fft.lewis import linear_beyond
from extcli.engines.method import Engine
from extcli.engines.problem import Problem
from extcli.engines.swap.replication import Claim, decisions_by, pillar_slopes_by, price_by
from extcli.models.dynamics import FourierModel
from extcli.numerics.arrays import Array


def _expectation(problem: Problem[FourierModel], claim: Claim, targets: Array) -> tuple[Array, Array]:
    forwards = np.ones(len(problem))
    return linear_beyond(
        problem.model, problem.times[0], forwards, claim.side, claim.level, claim.units, claim.cash, targets
    )


ENGINE = Engine(
    partial(price_by, _expectation),
    partial(decisions_by, _expectation),
    pillar_slopes=partial(pillar_slopes_by, _expectation),
)
