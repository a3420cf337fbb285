"""Analytic Greeks of the interval integral.

With x = ln(spot), D = d/dx and L = D^2 - D, the heat equation moves a price p by L p / 2 for each unit of first-period
variance, and by G / 2 for each unit of second-period variance, where G is the expected L V over the extension region.

p is an integral of the payoff against the density n of x at the first date. D falls on the payoff, and on each
boundary, where it leaves n times the payoff's jump. So D p = the asset legs + n jump, and L p = G + n kink + D n jump,
where the kink is the jump in the payoff's slope less the jump. Further D's fall on n and on G, a closed form.

A parallel move of the volatilities adds 2 `early` to the first period's variance and 2 `late` to the second's, so
vega = early L p + late G. Vanna is its D, and volga applies the same move to it again. An optimal boundary moves with
the volatility, which counts only there, in `g_edge`. Rates and yields act through the forwards and the legs' discounts.
"""

from dataclasses import dataclass, fields

import numpy as np
from scipy.special import ndtr

from extcli.engines.carry import DateSlopes, carry_by_pillar, carry_greeks
from extcli.engines.closed_form.boundaries import EXACT
from extcli.engines.closed_form.external import Clause, clause_greeks
from extcli.engines.closed_form.intervals import (
    FirstPeriod,
    HalfLines,
    SecondPeriod,
    half_lines,
    integrate,
    rounding_error,
    vanilla,
)
from extcli.engines.outcomes import Accuracy, Estimate, Sensitivities
from extcli.engines.problem import Problem
from extcli.models.dynamics import LognormalModel
from extcli.numerics.arrays import Array, take
from extcli.numerics.black import signed_d2
from extcli.numerics.normal import normal_pdf


@dataclass
class _Sums:
    """In the symbols above: `dlp` is D L p, and so on."""

    p: Array
    dp: Array
    lp: Array
    dlp: Array
    ddlp: Array
    g: Array
    dg: Array
    ddg: Array
    g_edge: Array
    """What the boundaries add to the change of G with the second period's variance, beyond L G."""
    asset2: Array
    cash2: Array
    """These two are the legs that are paid at the second date."""
    by_log_strike: Array
    """At the first date."""

    @classmethod
    def zeros(cls, count: int) -> "_Sums":
        return cls(*np.zeros((len(fields(cls)), count)))

    def add(self, rows: Array, by_boundary: "_Sums") -> None:
        for name, amounts in vars(by_boundary).items():
            getattr(self, name)[rows] += amounts.sum(axis=0)


def _half_line_sums(line: HalfLines, first: FirstPeriod, second: SecondPeriod | None) -> _Sums:
    """With a first axis, of boundaries, that is left to add up."""
    legs = integrate(line, first, second)
    sign, s1, z = first.sign, first.deviation, legs.score
    facing = line.side * sign
    density = facing * normal_pdf(z) / s1
    # D^k of the density at the boundary is the density times the k-th of these Hermite polynomials.
    h1 = -facing * z / s1
    h2 = h1 * h1 - 1 / s1**2
    h3 = h1 * (h2 - 2 / s1**2)

    # The payoff and its slope in x at the boundary. At an infinite boundary the density is zero.
    log_moneyness = np.clip(line.log_moneyness, -200, 200)
    moved = np.exp(-log_moneyness)
    zero = jump = g = dg = ddg = g_edge = np.zeros_like(z)
    slope = zero if line.exercise is None else line.exercise * sign * first.asset * moved

    if line.extend is not None and second is not None:
        s12, s2 = second.deviation, second.whole_deviation
        k = signed_d2(sign, second.log_moneyness, s2)
        edge_score = signed_d2(sign, second.log_moneyness - log_moneyness, s12)
        option_slope = line.extend * sign * second.asset * moved * ndtr(edge_score + sign * s12)
        slope = slope + option_slope
        if not line.optimal:
            jump = option_slope - line.extend * (sign * second.strike * ndtr(edge_score) + second.fee)
        convexity = line.extend * second.strike * normal_pdf(edge_score) / s12
        g_edge = -density * convexity * (h1 - 1 - sign * edge_score / s12)
        if line.optimal:
            g_edge += np.divide(density * convexity**2, slope, out=np.zeros_like(z), where=slope != 0)

        given_strike = (z * s2 - line.side * s1 * k) / s12
        rate = facing * s12 / (s1 * s2)
        tilt = -sign * k / s2
        weight = line.extend * second.strike * normal_pdf(k) / s2
        inside = weight * ndtr(given_strike)
        crossing = weight * normal_pdf(given_strike) * rate
        g = inside
        dg = tilt * inside + crossing
        ddg = (tilt * tilt - 1 / s2**2) * inside + (2 * tilt - given_strike * rate) * crossing

    kink = slope - jump
    return _Sums(
        p=legs.value,
        dp=legs.asset1 + legs.asset2 + density * jump,
        lp=g + density * (kink + jump * h1),
        dlp=dg + density * (kink * h1 + jump * h2),
        ddlp=ddg + density * (kink * h2 + jump * h3),
        g=g,
        dg=dg,
        ddg=ddg,
        g_edge=g_edge,
        asset2=zero + legs.asset2,
        cash2=zero + legs.cash2,
        by_log_strike=legs.cash1 - density * jump,
    )


def _summed(problem: Problem[LognormalModel]) -> tuple[_Sums, FirstPeriod, SecondPeriod | None]:
    """Without the clause on a second asset."""
    contract, first = problem.contract, FirstPeriod.of(problem)
    same_asset = contract.periods == 2 and contract.extension.second_asset_sign is None
    second = SecondPeriod.of(problem, first) if same_asset else None
    sums = _Sums.zeros(len(problem))
    for line in half_lines(problem, first, second, EXACT):
        sums.add(line.rows, _half_line_sums(line, take(first, line.rows), take(second, line.rows)))
    return sums, first, second


def _by_dates(problem: Problem[LognormalModel], s: _Sums) -> DateSlopes:
    dates, later = problem.contract.periods, s.asset2 + s.cash2
    by_strike = s.by_log_strike / problem.contract.strikes[:1]
    return DateSlopes(np.array([s.dp - s.asset2, s.asset2])[:dates], np.array([s.p - later, later])[:dates], by_strike)


def _estimate(price: Array, first: FirstPeriod, later: SecondPeriod | Clause | None) -> Estimate:
    sign = later.sign if isinstance(later, Clause) else first.sign
    netted = None if later is None else (sign, later.asset, later.strike)
    return Estimate(price, vanilla(first), rounding_error(first, price, netted))


def pillar_slopes(problem: Problem[LognormalModel], accuracy: Accuracy) -> Sensitivities | None:
    """None with a second asset, whose clause is not among the sums."""
    if problem.contract.extension.second_asset_sign is not None:
        return None
    (s, first, second), vol = _summed(problem), problem.market.term_vols
    by_variances = vol.slopes(problem.times, np.array([s.lp - s.g, s.g])[: problem.contract.periods] / 2)
    slopes = carry_by_pillar(problem, _by_dates(problem, s)) | {"vol": 2 * vol.values * by_variances}
    return Sensitivities(_estimate(s.p, first, second), slopes)


def sensitivities(problem: Problem[LognormalModel], accuracy: Accuracy, second_order: bool) -> Sensitivities | None:
    """None where a second asset meets escrowed dividends."""
    contract, spot, is_escrowed = problem.contract, problem.market.spot, problem.market.escrowed is not None
    if is_escrowed and contract.extension.second_asset_sign is not None:
        return None
    s, first, second = _summed(problem)
    (t1, t2), (r1, r2), (q1, q2), (vol1, vol2) = (
        (array[0], array[-1])
        for array in (problem.times, problem.rates, problem.yields, problem.model.term_vols(problem.times))
    )
    early = vol1 * t1
    late = vol2 * t2 - early
    by_time = r1 * (s.dp - s.p) - q1 * s.dp - (r2 - r1) * s.cash2 - (q2 - q1) * s.asset2
    decay = -0.5 * (vol1**2 * s.lp + (vol2**2 - vol1**2) * s.g)
    result = {
        "price": s.p,
        "delta": s.dp / spot,
        "gamma": s.lp / spot**2,
        "vega": early * s.lp + late * s.g,
        "theta": decay - by_time,
        "rho_rate": t1 * (s.dp - s.p) - (t2 - t1) * s.cash2,
        "rho_dividend": -t1 * s.dp - (t2 - t1) * s.asset2,
        "vanna": (early * s.dlp + late * s.dg) / spot,
        "volga": t1 * s.lp
        + (t2 - t1) * s.g
        + early**2 * (s.ddlp - s.dlp)
        + late * (2 * early + late) * (s.ddg - s.dg)
        + late**2 * s.g_edge,
    }
    if is_escrowed:
        # The dividends' worth moves with the rates and with time too.
        result |= carry_greeks(problem, _by_dates(problem, s))
        result["theta"] = result["theta"] + decay
    clause = None if contract.extension.second_asset_sign is None else Clause.of(problem, first)
    if clause is not None:
        for name, amount in clause_greeks(problem, first, clause).items():
            result[name] = result.get(name, 0.0) + amount
    return Sensitivities(_estimate(result.pop("price"), first, clause or second), result)
