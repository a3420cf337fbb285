"""Analytic Greeks of the interval integral.

With x = ln(spot), D = d/dx and L = D^2 - D, a price p moves by L p / 2 for each unit of first-period variance, and
by G / 2 for each unit of second-period variance, where G is the expected L V over the extension region. Every Greek
follows from the four legs, G, and terms at each boundary. An optimal boundary moves only in volga.
"""

import numpy as np
from scipy.special import ndtr

from extcli.engines.closed_form.boundaries import EXACT
from extcli.engines.closed_form.external import Clause, clause_greeks
from extcli.engines.closed_form.intervals import First, HalfLines, Second, half_lines, integrate
from extcli.engines.closed_form.pricing import rounding_error
from extcli.engines.problem import Problem
from extcli.models.dynamics import Lognormal
from extcli.numerics.arrays import Terms, take
from extcli.numerics.black import moneyness_score
from extcli.numerics.normal import normal_pdf

_SUMS = ("p", "Dp", "asset2", "cash2", "Lp", "DLp", "DDLp", "G", "DG", "DDG", "G_edge")


def _half_line_sums(line: HalfLines, first: First, second: Second | None) -> Terms:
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
    zero = jump = np.zeros_like(z)
    slope = zero if line.exercise is None else line.exercise * sign * first.asset * moved
    sums = dict.fromkeys(_SUMS, zero) | {"p": legs.value, "asset2": zero + legs.asset2, "cash2": zero + legs.cash2}

    if line.extend is not None and second is not None:
        s12, s2 = second.deviation, second.whole_deviation
        k = moneyness_score(sign, second.log_moneyness, s2)
        edge_score = moneyness_score(sign, second.log_moneyness - log_moneyness, s12)
        option_slope = line.extend * sign * second.asset * moved * ndtr(edge_score + sign * s12)
        slope = slope + option_slope
        if not line.optimal:
            jump = option_slope - line.extend * (sign * second.strike * ndtr(edge_score) + second.fee)
        convexity = line.extend * second.strike * normal_pdf(edge_score) / s12
        sums["G_edge"] = -density * convexity * (h1 - 1 - sign * edge_score / s12)
        if line.optimal:
            sums["G_edge"] += np.divide(density * convexity**2, slope, out=np.zeros_like(z), where=slope != 0)

        given_strike = (z * s2 - line.side * s1 * k) / s12
        rate, tilt = facing * s12 / (s1 * s2), -sign * k / s2
        weight = line.extend * second.strike * normal_pdf(k) / s2
        inside, crossing = weight * ndtr(given_strike), weight * normal_pdf(given_strike) * rate
        sums["G"] = inside
        sums["DG"] = tilt * inside + crossing
        sums["DDG"] = (tilt * tilt - 1 / s2**2) * inside + (2 * tilt - given_strike * rate) * crossing

    kink = slope - jump
    sums["Dp"] = legs.asset1 + legs.asset2 + density * jump
    sums["Lp"] = sums["G"] + density * (kink + jump * h1)
    sums["DLp"] = sums["DG"] + density * (kink * h1 + jump * h2)
    sums["DDLp"] = sums["DDG"] + density * (kink * h2 + jump * h3)
    return sums


def greeks(problem: Problem[Lognormal]) -> Terms:
    """Greeks of one chain of options; `theta` is a year's."""
    contract, market, vols = problem.contract, problem.market, problem.model.vols
    first = First.of(problem)
    same_asset = contract.periods == 2 and contract.second_asset is None
    second = Second.of(problem, first) if same_asset else None

    total = {name: np.zeros(len(problem)) for name in _SUMS}
    for line in half_lines(problem, first, second, EXACT):
        rows = line.rows
        for name, amount in _half_line_sums(line, take(first, rows), take(second, rows)).items():
            total[name][rows] += amount.sum(axis=0)
    p, dp, asset2, cash2, lp, dlp, ddlp, g, dg, ddg, g_edge = total.values()

    (t1, t2), (r1, r2), (q1, q2), (vol1, vol2) = (
        (array[0], array[-1]) for array in (market.times, market.rates, market.dividends, vols)
    )
    early, late = vol1 * t1, vol2 * t2 - vol1 * t1
    by_time = r1 * (dp - p) - q1 * dp - (r2 - r1) * cash2 - (q2 - q1) * asset2
    result = {
        "price": np.maximum(p, 0),
        "delta": dp / market.spot,
        "gamma": lp / market.spot**2,
        "vega": early * lp + late * g,
        "theta": -by_time - 0.5 * (vol1**2 * lp + (vol2**2 - vol1**2) * g),
        "rho_rate": t1 * (dp - p) - (t2 - t1) * cash2,
        "rho_dividend": -t1 * dp - (t2 - t1) * asset2,
        "vanna": (early * dlp + late * dg) / market.spot,
        "volga": t1 * lp
        + (t2 - t1) * g
        + early**2 * (ddlp - dlp)
        + late * (2 * early + late) * (ddg - dg)
        + late**2 * g_edge,
    }
    later = None if second is None else (first.sign, second.asset, second.strike)
    if contract.second_asset is not None:
        clause = Clause.of(problem, first)
        later = clause.sign, clause.asset, clause.strike
        for name, amount in clause_greeks(problem, first, clause).items():
            result[name] = result.get(name, 0.0) + amount
    return result | {"error_estimate": rounding_error(first, result["price"], later)}
