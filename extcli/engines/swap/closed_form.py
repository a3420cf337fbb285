"""A swap's extension under Black-Scholes: units N(d1) + cash N(d2), with both signed by the side."""

import numpy as np
from scipy.special import ndtr

from extcli.engines.outcomes import Accuracy, Decisions, Estimate
from extcli.engines.problem import Problem
from extcli.engines.swap.replication import Claim, decisions_by, price_by
from extcli.models.dynamics import LognormalModel
from extcli.numerics.arrays import Array
from extcli.numerics.black import signed_d2, total_vol


def _expectation(problem: Problem[LognormalModel], claim: Claim, targets: Array) -> tuple[Array, float]:
    deviation = total_vol(problem.model.term_vols(problem.times)[0] ** 2 * problem.times[0])
    score = signed_d2(claim.side, -np.log(claim.level), deviation)
    return claim.units * ndtr(score + claim.side * deviation) + claim.cash * ndtr(score), 0.0


def price(problem: Problem[LognormalModel], accuracy: Accuracy) -> Estimate:
    """With no decision ahead, it takes any model without drift of its own."""
    return price_by(_expectation, problem, accuracy)


def decisions(problem: Problem[LognormalModel], accuracy: Accuracy, variance: float | None = None) -> Decisions:
    return decisions_by(_expectation, problem)
