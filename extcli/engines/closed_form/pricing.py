"""Prices and decisions from the interval integral."""

import numpy as np
from scipy.special import ndtr

from extcli.contracts.contract import EXTEND, Rule
from extcli.engines.closed_form import external
from extcli.engines.closed_form.boundaries import EXACT, ROUGH
from extcli.engines.closed_form.greeks import pillar_slopes, sensitivities
from extcli.engines.closed_form.intervals import (
    FirstPeriod,
    SecondPeriod,
    choice_boundaries,
    choice_regions,
    half_lines,
    integrate,
    rounding_error,
    vanilla,
)
from extcli.engines.method import Engine
from extcli.engines.outcomes import Accuracy, DecisionRegions, Estimate
from extcli.engines.problem import Problem
from extcli.engines.regions import strike_regions
from extcli.models.dynamics import LognormalModel
from extcli.numerics.arrays import Array, take
from extcli.numerics.black import signed_d2


def price(problem: Problem[LognormalModel], accuracy: Accuracy) -> Estimate:
    first = FirstPeriod.of(problem)
    plain = vanilla(first)
    if problem.contract.periods == 1:
        return Estimate(plain, plain, rounding_error(first, plain))
    if problem.contract.extension.second_asset_sign is not None:
        clause = external.Clause.of(problem, first)
        total = plain + clause.value
        return Estimate(total, plain, rounding_error(first, total, (clause.sign, clause.asset, clause.strike)))

    second = SecondPeriod.of(problem, first)
    total = np.zeros_like(plain)
    for lines in half_lines(problem, first, second, ROUGH):
        rows = lines.rows
        if lines.extend is None:
            total[rows] += plain[rows]
        elif rows.size == total.size:
            total += integrate(lines, first, second).value.sum(axis=0)
        else:
            total[rows] += integrate(lines, take(first, rows), take(second, rows)).value.sum(axis=0)
    return Estimate(total, plain, rounding_error(first, total, (first.sign, second.asset, second.strike)))


def decisions(problem: Problem[LognormalModel], accuracy: Accuracy, variance: float | None = None) -> DecisionRegions:
    contract, first = problem.contract, FirstPeriod.of(problem)

    def chance_beyond(log_moneyness: Array) -> Array:
        return ndtr(signed_d2(first.sign, log_moneyness, first.deviation))

    if contract.rule is not Rule.BEST:
        in_the_money = chance_beyond(first.log_moneyness)
        chance = in_the_money if contract.rule is Rule.IN_THE_MONEY else 1 - in_the_money
        regions = strike_regions(contract, 0)
        return DecisionRegions([regions], chance * np.any(regions.actions == EXTEND, axis=0))
    bounds = choice_boundaries(problem, first, SecondPeriod.of(problem, first), EXACT)
    beyond = chance_beyond(bounds)
    chance = beyond[0] - beyond[1] + beyond[2]
    return DecisionRegions([choice_regions(problem, bounds)], np.where(contract.extension.buys, chance, 1 - chance))


ENGINE = Engine(price, decisions, sensitivities, pillar_slopes=pillar_slopes)
