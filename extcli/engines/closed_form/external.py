"""Wu's extension clause: out of the money at the first date, the holder gets an option on a second asset."""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr

from extcli.engines.closed_form.intervals import FirstPeriod
from extcli.engines.problem import Problem
from extcli.models.dynamics import LognormalModel
from extcli.numerics.arrays import Array, Terms
from extcli.numerics.black import signed_d2, total_vol
from extcli.numerics.normal import bivariate_cdf, normal_pdf


@dataclass(frozen=True)
class Clause:
    """sign * (asset * N2(extends + shift, ends + sign * deviation) - strike * N2(extends, ends)).

    One formula with two signs gives Wu's (7), (9) and the corrected (12).
    """

    sign: Array
    asset: Array
    strike: Array
    deviation: Array
    extends: Array
    ends: Array
    correlation: Array
    asset_leg: Array
    cash_leg: Array

    @classmethod
    def of(cls, problem: Problem[LognormalModel], first: FirstPeriod) -> "Clause":
        other, sign, times = problem.market.second_asset, problem.contract.extension.second_asset_sign, problem.times
        assert sign is not None
        asset = other.spot * np.exp(-other.dividend * times[1])
        strike = problem.contract.strikes[1] * problem.discounts[1]
        deviation = total_vol(other.vol**2 * times[1])
        extends = -signed_d2(first.sign, first.log_moneyness, first.deviation)
        ends = signed_d2(sign, np.log(asset / strike), deviation)
        correlation = -first.sign * sign * other.correlation * np.sqrt(times[0] / np.maximum(times[1], 1e-100))
        shift = sign * deviation
        both = bivariate_cdf(
            np.stack([extends + correlation * shift, extends]), np.stack([ends + shift, ends]), correlation
        )
        legs = sign * asset * both[0], -sign * strike * both[1]
        return cls(sign, asset, strike, deviation, extends, ends, correlation, *legs)

    @property
    def value(self) -> Array:
        return self.asset_leg + self.cash_leg


def clause_greeks(problem: Problem[LognormalModel], first: FirstPeriod, clause: Clause) -> Terms:
    """The clause's part of each Greek. The first asset acts only through the score h of being extended."""
    other, market = problem.market.second_asset, problem.market
    t1, t2 = problem.times
    spot = market.spot
    vol = problem.model.term_vols(problem.times)[0]
    h, k, r, s, sign = clause.extends, clause.ends, clause.correlation, clause.deviation, clause.sign
    residual = np.sqrt((1 - r) * (1 + r))

    # Each leg's density at the boundary, times its chance of ending in the money from there.
    inner = (k - r * h) / residual
    asset_edge = clause.asset * normal_pdf(h + sign * r * s) * ndtr(inner + sign * s * residual)
    by_h = sign * (asset_edge - clause.strike * normal_pdf(h) * ndtr(inner))
    by_hh = -h * by_h - r * s * asset_edge
    by_s = clause.strike * normal_pdf(k) * ndtr((h - r * k) / residual) + r * asset_edge
    by_r = s * asset_edge

    # h = -sign1 * (ln(forward / strike) / s1 - s1 / 2)
    s1, root_t1 = first.deviation, np.sqrt(t1)
    h_x = -first.sign / s1
    h_s = first.sign - h / s1
    h_ss = (h / s1 - h_s) / s1
    by_x = by_h * h_x
    per_year = 0.5 / np.maximum(t1, 1e-100)
    by_time = (
        by_x * (problem.rates[0] - problem.yields[0])
        + by_h * h_s * vol**2 / (2 * s1)
        + by_s * s / (2 * t2)
        + by_r * r * (per_year - 0.5 / t2)
        - other.dividend * clause.asset_leg
        - problem.rates[1] * clause.cash_leg
    )
    return {
        "price": clause.value,
        "delta": by_x / spot,
        "gamma": (by_hh * h_x**2 - by_x) / spot**2,
        "vega": by_h * h_s * root_t1,
        "theta": -by_time,
        "rho_rate": by_x * t1 - t2 * clause.cash_leg,
        "rho_dividend": -by_x * t1,
        "vanna": (by_hh * h_s * h_x - by_x / s1) * root_t1 / spot,
        "volga": (by_hh * h_s**2 + by_h * h_ss) * t1,
        "d_asset2_spot": clause.asset_leg / other.spot,
        "d_asset2_vol": by_s * np.sqrt(t2),
        "d_asset_corr": -first.sign * sign * by_r * np.sqrt(t1 / t2),
    }
