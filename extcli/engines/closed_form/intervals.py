"""The interval integral: a two-period payoff as a sum of half-lines in the spot at the first date."""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr

from extcli.engines.closed_form.boundaries import break_even, holder_boundaries
from extcli.engines.contract import Rule
from extcli.engines.dynamics import Lognormal
from extcli.engines.outcomes import EXERCISE, EXPIRE, EXTEND, Regions
from extcli.engines.problem import Problem
from extcli.numerics.arrays import Array
from extcli.numerics.black import deviation_of, moneyness_score
from extcli.numerics.normal import bivariate_cdf


@dataclass(frozen=True)
class First:
    """The first period. `asset` and `strike` are present values of what changes hands at its end."""

    sign: Array
    asset: Array
    strike: Array
    deviation: Array
    log_moneyness: Array

    @classmethod
    def of(cls, problem: Problem[Lognormal]) -> "First":
        market, time = problem.market, problem.market.times[0]
        asset = market.spot * np.exp(-market.dividends[0] * time)
        strike = problem.contract.strikes[0] * np.exp(-market.rates[0] * time)
        log_moneyness = (
            np.log(market.spot / problem.contract.strikes[0]) + (market.rates[0] - market.dividends[0]) * time
        )
        return cls(problem.contract.sign, asset, strike, deviation_of(problem.model.vols[0] ** 2 * time), log_moneyness)


@dataclass(frozen=True)
class Second:
    """The extension, in present values. `deviation` is over it alone, `whole_deviation` from today to its end."""

    asset: Array
    strike: Array
    fee: Array
    deviation: Array
    whole_deviation: Array
    log_moneyness: Array

    @classmethod
    def of(cls, problem: Problem[Lognormal], first: First) -> "Second":
        contract, market, time = problem.contract, problem.market, problem.market.times[1]
        asset = contract.kept * market.spot * np.exp(-market.dividends[1] * time)
        strike = contract.strikes[1] * np.exp(-market.rates[1] * time)
        fee = contract.fees[0] * (first.strike / contract.strikes[0])
        variances = problem.model.vols**2 * market.times
        deviation = deviation_of(variances[1] - variances[0])
        whole = np.sqrt(first.deviation**2 + deviation**2)
        return cls(asset, strike, fee, deviation, whole, np.log(asset / strike))


@dataclass(frozen=True)
class HalfLine:
    """For the trades `rows`, the spots at the first date beyond a boundary b pay extend * (V - fee) + exercise * X."""

    rows: Array
    log_moneyness: Array
    """ln(forward / b)."""
    side: float = 1.0
    """1 for the side that lies further in the money, -1 for the other."""
    extend: float = 0.0
    exercise: float = 0.0
    optimal: bool = False
    """The boundary is the holder's choice, so the payoff is continuous across it."""


@dataclass(frozen=True)
class Legs:
    """Present values of the asset and cash paid on a half-line at each date."""

    score: Array
    probability: Array
    asset1: Array | float = 0.0
    cash1: Array | float = 0.0
    asset2: Array | float = 0.0
    cash2: Array | float = 0.0

    @property
    def value(self) -> Array:
        return np.asarray((self.asset1 + self.cash1) + (self.asset2 + self.cash2))


def integrate(line: HalfLine, first: First, second: Second | None, final: Array | None = None) -> Legs:
    """Value one half-line. `first`, `second` and `final` are for the line's rows."""
    sign = first.sign
    score = line.side * moneyness_score(sign, line.log_moneyness, first.deviation)
    scores = np.stack([score + line.side * sign * first.deviation, score])
    chances = ndtr(scores)
    asset1 = line.exercise * sign * first.asset * chances[0] if line.exercise else 0.0
    cash1 = -line.exercise * sign * first.strike * chances[1] if line.exercise else 0.0
    if not line.extend or second is None or final is None:
        return Legs(score, chances[1], asset1, cash1)
    correlation = line.side * first.deviation / second.whole_deviation
    both = bivariate_cdf(scores, final[:2], correlation, (chances, final[2:]))
    cash1 = cash1 - line.extend * second.fee * chances[1]
    weight = line.extend * sign
    return Legs(score, chances[1], asset1, cash1, weight * second.asset * both[0], -weight * second.strike * both[1])


def final_scores(sign: Array, second: Second) -> Array:
    """Scores of ending in the money at the second date, under the asset and cash measures, and their chances."""
    score = moneyness_score(sign, second.log_moneyness, second.whole_deviation)
    scores = np.stack([score + sign * second.whole_deviation, score])
    return np.concatenate([scores, ndtr(scores)])


def choice_boundaries(problem: Problem[Lognormal], first: First, second: Second, precision: float) -> Array:
    """ln(forward / b), (3, n), for the three boundaries b of a holder's choice, from out of the money inwards."""
    contract, market, sign = problem.contract, problem.market, first.sign
    fee = second.fee / second.strike
    if contract.exercisable:
        yields = market.dividends * market.times
        log_yield = yields[1] - yields[0] - np.log(contract.kept)
        strike = first.strike / second.strike
        roots = holder_boundaries(sign, second.deviation, fee, strike, log_yield, precision)
    else:
        never = np.full_like(sign, np.inf)
        roots = break_even(sign, second.deviation, fee, precision), never, never
    return second.log_moneyness - sign * np.stack(roots)


def half_lines(problem: Problem[Lognormal], first: First, second: Second | None, precision: float) -> list[HalfLine]:
    """The contract's payoff at the first date."""
    contract, every = problem.contract, np.arange(len(problem))
    if second is None:
        return [HalfLine(every, first.log_moneyness, exercise=1)]
    if contract.rule is Rule.IN_THE_MONEY:
        return [HalfLine(every, first.log_moneyness, extend=1)]
    if contract.rule is Rule.OUT_OF_THE_MONEY:
        at_strike = first.log_moneyness
        return [HalfLine(every, at_strike, exercise=1), HalfLine(every, at_strike, side=-1, extend=1)]

    bounds = choice_boundaries(problem, first, second, precision)

    def line(bound: int, where: Array, side: float, extend: float, exercise: float) -> HalfLine:
        rows = np.flatnonzero(where)
        return HalfLine(rows, bounds[bound].take(rows), side, extend, exercise, optimal=True)

    if not contract.exercisable:
        buys = np.broadcast_to(np.asarray(contract.outer_sign) > 0, every.shape)
        return [line(0, buys, 1, 1, 0), line(0, ~buys, -1, -1, 0)]
    around_strike = bounds[0] != bounds[1]
    plain = np.flatnonzero(~around_strike)
    return [
        HalfLine(plain, first.log_moneyness[plain], exercise=1),
        line(0, around_strike, 1, 1, 0),
        line(1, around_strike & np.isfinite(bounds[1]), 1, -1, 1),
        line(2, np.isfinite(bounds[2]), 1, 1, -1),
    ]


def choice_regions(problem: Problem[Lognormal], bounds: Array) -> Regions:
    """`choice_boundaries` as spots and actions."""
    contract = problem.contract
    with np.errstate(over="ignore"):
        edges = problem.market.forwards[0] * np.exp(-bounds)
    buying, selling = np.array([[EXPIRE, EXTEND, EXERCISE, EXTEND], [EXTEND, EXPIRE, EXPIRE, EXPIRE]])[:, :, None]
    actions = np.where(np.asarray(contract.outer_sign) > 0, buying, selling)
    call = contract.sign > 0
    return Regions(np.where(call, edges, edges[::-1]), np.where(call, actions, actions[::-1]))
