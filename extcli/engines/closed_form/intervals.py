"""The interval integral: a two-period payoff as a sum of half-lines in the spot at the first date.

Beyond a boundary b, exercise is worth Black's formula with d1 and d2 taken at b. The extended option is worth the same
with each N(d) replaced by N2(d at b, d at the second strike; s1 / s2), for the total volatilities s1 and s2 to the two
dates. Sums of these over the boundaries give Shevchenko's (2015) (3.5) and (3.6), and his other cases.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr

from extcli.contracts.contract import EXERCISE, EXPIRE, EXTEND, Rule
from extcli.engines.closed_form.boundaries import break_even, holder_boundaries
from extcli.engines.outcomes import Regions
from extcli.engines.problem import Problem
from extcli.models.dynamics import LognormalModel
from extcli.numerics.arrays import Array
from extcli.numerics.black import black, signed_d2, total_vol
from extcli.numerics.normal import bivariate_cdf

_ROUNDING = 1e-12
_ONCE = np.ones((1, 1))
_BETWEEN = np.array([[1.0], [-1.0]])
_BEYOND_THE_SECOND = np.array([[0.0], [1.0]])


@dataclass(frozen=True)
class FirstPeriod:
    """The first period. `asset` and `strike` are present values of what changes hands at its end."""

    sign: Array
    asset: Array
    strike: Array
    deviation: Array
    log_moneyness: Array

    @classmethod
    def of(cls, problem: Problem[LognormalModel]) -> "FirstPeriod":
        if problem.has_payments:
            raise NotImplementedError("the closed forms take no cash dividends or cash flows")
        spot, strike = problem.market.spot, problem.contract.strikes[0]
        time, rate, dividend = problem.times[0], problem.rates[0], problem.yields[0]
        return cls(
            sign=problem.contract.sign,
            asset=spot * np.exp(-dividend * time),
            strike=strike * np.exp(-rate * time),
            deviation=total_vol(problem.model.term_vols(problem.times)[0] ** 2 * time),
            log_moneyness=np.log(spot / strike) + (rate - dividend) * time,
        )


@dataclass(frozen=True)
class SecondPeriod:
    """The extension, in present values. `deviation` is over it alone, `whole_deviation` from today to its end."""

    asset: Array
    strike: Array
    fee: Array
    deviation: Array
    whole_deviation: Array
    log_moneyness: Array

    @classmethod
    def of(cls, problem: Problem[LognormalModel], first: FirstPeriod) -> "SecondPeriod":
        contract, market, time = problem.contract, problem.market, problem.times[1]
        asset = contract.extension.spot_fraction_after_payout * market.spot * np.exp(-problem.yields[1] * time)
        strike = contract.strikes[1] * np.exp(-problem.rates[1] * time)
        fee = contract.fees[0] * (first.strike / contract.strikes[0])
        variances = problem.model.term_vols(problem.times) ** 2 * problem.times
        deviation = total_vol(variances[1] - variances[0])
        whole = np.sqrt(first.deviation**2 + deviation**2)
        return cls(asset, strike, fee, deviation, whole, np.log(asset / strike))


@dataclass(frozen=True)
class HalfLines:
    """For the trades `rows`, the spots at the first date beyond each boundary b pay extend * (V - fee) + exercise * X.

    One trade's boundaries share a correlation and a final score, so they are valued together.
    """

    rows: Array
    log_moneyness: Array
    """ln(forward / b): (boundaries, rows)."""
    side: float = 1.0
    """1 for the side that lies further in the money, -1 for the other."""
    extend: Array | None = None
    exercise: Array | None = None
    """These two are (boundaries, 1)."""
    optimal: bool = False
    """The boundaries are the holder's choice, so the payoff is continuous across them."""


@dataclass(frozen=True)
class Legs:
    """Present values of the asset and cash paid on each half-line at each date."""

    score: Array
    asset1: Array | float = 0.0
    cash1: Array | float = 0.0
    asset2: Array | float = 0.0
    cash2: Array | float = 0.0
    fee: Array | float = 0.0

    @property
    def value(self) -> Array:
        return np.asarray((self.asset1 + (self.cash1 + self.fee)) + (self.asset2 + self.cash2))


def _scores(sign: Array, log_moneyness: Array, deviation: Array) -> Array:
    """Black's d1 and d2, times the sign: of ending in the money, under the asset's measure and the cash measure."""
    score = signed_d2(sign, log_moneyness, deviation)
    return np.array([score + sign * deviation, score])


def integrate(lines: HalfLines, first: FirstPeriod, second: SecondPeriod | None) -> Legs:
    """`first` and `second` are for the lines' rows."""
    sign, scores = first.sign, _scores(first.sign, lines.log_moneyness, first.deviation)
    if lines.side < 0:
        scores = -scores
    chances, legs = ndtr(scores), Legs(scores[1])
    if lines.exercise is not None:
        weight = lines.exercise * sign
        legs = Legs(scores[1], weight * first.asset * chances[0], -weight * first.strike * chances[1])
    if lines.extend is None or second is None:
        return legs
    final = _scores(sign, second.log_moneyness, second.whole_deviation)[:, None]
    both = bivariate_cdf(scores, final, lines.side * first.deviation / second.whole_deviation, (chances, ndtr(final)))
    weight, fee = lines.extend * sign, -lines.extend * second.fee * chances[1]
    later = weight * second.asset * both[0], -weight * second.strike * both[1]
    return Legs(scores[1], legs.asset1, legs.cash1, *later, fee)


def choice_boundaries(
    problem: Problem[LognormalModel], first: FirstPeriod, second: SecondPeriod, precision: float
) -> Array:
    """ln(forward / b), (3, n), for the three boundaries b of a holder's choice, from out of the money inwards."""
    contract, sign = problem.contract, first.sign
    fee = second.fee / second.strike
    if contract.can_exercise(0):
        yields = problem.yields * problem.times
        log_yield = yields[1] - yields[0] - np.log(contract.extension.spot_fraction_after_payout)
        strike = first.strike / second.strike
        roots = holder_boundaries(sign, second.deviation, fee, strike, log_yield, precision)
    else:
        never = np.full_like(sign, np.inf)
        roots = break_even(sign, second.deviation, fee, precision), never, never
    return second.log_moneyness - sign * np.array(roots)


def half_lines(
    problem: Problem[LognormalModel], first: FirstPeriod, second: SecondPeriod | None, precision: float
) -> list[HalfLines]:
    """The contract's payoff at the first date."""
    contract, every, at_strike = problem.contract, np.arange(len(problem)), first.log_moneyness[None]
    if second is None:
        return [HalfLines(every, at_strike, exercise=_ONCE)]
    if contract.rule is Rule.IN_THE_MONEY:
        return [HalfLines(every, at_strike, extend=_ONCE)]
    if contract.rule is Rule.OUT_OF_THE_MONEY:
        return [HalfLines(every, at_strike, exercise=_ONCE), HalfLines(every, at_strike, side=-1, extend=_ONCE)]

    bounds = choice_boundaries(problem, first, second, precision)

    def chosen(which: Array, where: Array, side: float, extend: Array, exercise: Array | None = None) -> HalfLines:
        (rows,) = where.nonzero()
        return HalfLines(rows, which.take(rows, axis=1), side, extend, exercise, optimal=True)

    if not contract.can_exercise(0):
        buys = np.broadcast_to(contract.extension.buys, every.shape)
        lines = [chosen(bounds[:1], buys, 1, _ONCE), chosen(bounds[:1], ~buys, -1, -_ONCE)]
    else:
        around_strike, ends = bounds[0] != bounds[1], np.isfinite(bounds[1])
        (plain,) = (~around_strike).nonzero()
        lines = [
            HalfLines(plain, at_strike.take(plain, axis=1), exercise=_ONCE),
            chosen(bounds[:1], around_strike & ~ends, 1, _ONCE),
            chosen(bounds[:2], around_strike & ends, 1, _BETWEEN, _BEYOND_THE_SECOND),
            chosen(bounds[2:], np.isfinite(bounds[2]), 1, _ONCE, -_ONCE),
        ]
    return [some for some in lines if some.rows.size]


def choice_regions(problem: Problem[LognormalModel], bounds: Array) -> Regions:
    """`choice_boundaries` as spots and actions."""
    contract = problem.contract
    with np.errstate(over="ignore"):
        edges = problem.forwards[0] * np.exp(-bounds)
    buying, selling = np.array([[EXPIRE, EXTEND, EXERCISE, EXTEND], [EXTEND, EXPIRE, EXPIRE, EXPIRE]])[:, :, None]
    actions = np.where(contract.extension.buys, buying, selling)
    call = contract.sign > 0
    return Regions(np.where(call, edges, edges[::-1]), np.where(call, actions, actions[::-1]))


def rounding_error(first: FirstPeriod, price: Array, later: tuple[Array, Array, Array] | None = None) -> Array:
    """A bound from the amounts that are netted, which also covers the boundaries' last digits.

    `later` is the second option's sign, asset and strike. A call's strike is paid only where the asset is worth more.
    """
    netted = first.asset + np.abs(price)
    if later is not None:
        sign, asset, strike = later
        netted += asset + np.where(sign > 0, np.minimum(strike, asset), strike)
    return _ROUNDING * netted


def vanilla(first: FirstPeriod) -> Array:
    return black(first.sign, first.asset, first.strike, first.deviation, first.log_moneyness)
