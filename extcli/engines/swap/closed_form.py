"""A swap's extension under Black-Scholes: units N(d1) + cash N(d2), with both signed by the side."""

from functools import partial

import numpy as np
from scipy.special import ndtr

from extcli.engines.method import Engine
from extcli.engines.problem import Problem
from extcli.engines.swap.replication import Claim, decisions_by, linear_sensitivities, price_by
from extcli.models.dynamics import LognormalModel
from extcli.numerics.arrays import Array
from extcli.numerics.black import signed_d2, total_vol


def _expectation(problem: Problem[LognormalModel], claim: Claim, targets: Array) -> tuple[Array, float]:
    deviation = total_vol(problem.model.term_vols(problem.times)[0] ** 2 * problem.times[0])
    score = signed_d2(claim.side, -np.log(claim.level), deviation)
    return claim.units * ndtr(score + claim.side * deviation) + claim.cash * ndtr(score), 0.0


ENGINE = Engine(partial(price_by, _expectation), partial(decisions_by, _expectation), linear_sensitivities)
