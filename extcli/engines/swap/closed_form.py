"""A swap's extension under Black-Scholes: units N(d1) + cash N(d2), with both signed by the side.

On a smile that is a vanilla at the level's own volatility, and a digital for the jump there. A digital is the slope of
the vanilla's price in its strike, so the smile's slope adds n(d2) sqrt(t) times d(vol) / d(ln strike).
"""

from functools import partial

import numpy as np
from scipy.special import ndtr

from extcli.engines.method import Engine
from extcli.engines.problem import Problem
from extcli.engines.swap.replication import Claim, decisions_by, linear_sensitivities, pillar_slopes_by, price_by
from extcli.models.dynamics import LognormalModel
from extcli.numerics.arrays import Array
from extcli.numerics.black import signed_d2, total_vol
from extcli.numerics.normal import normal_pdf


def _expectation(problem: Problem[LognormalModel], claim: Claim, targets: Array) -> tuple[Array, Array | float]:
    time, vols, slopes = problem.times[0], problem.model.term_vols(problem.times)[0], None
    if (smiles := problem.market.smiles) is not None:
        level = claim.level * problem.forwards[0]
        strikes = level + problem.market.escrow(time)
        read, slopes = smiles.at_first_date(strikes)
        vols, slopes = np.where(smiles.is_read[0], [read, slopes * level / strikes], [vols, 0 * vols])
    deviation = total_vol(vols**2 * time)
    score = signed_d2(claim.side, -np.log(claim.level), deviation)
    chance = ndtr(score)
    flat = claim.units * ndtr(score + claim.side * deviation) + claim.cash * chance
    if slopes is None:
        return flat, 0.0
    jump, by_slope = claim.units * claim.level + claim.cash, -claim.side * normal_pdf(score) * np.sqrt(time) * slopes
    # A smile so steep that the digital is worth less than 0 or more than 1 allows an arbitrage.
    impossible = np.maximum(np.abs(chance + by_slope - 0.5) - 0.5, 0)
    return flat + jump * by_slope, np.abs(jump) * impossible


ENGINE = Engine(
    partial(price_by, _expectation),
    partial(decisions_by, _expectation),
    partial(linear_sensitivities, _expectation),
    pillar_slopes=partial(pillar_slopes_by, _expectation),
)
