"""Prices of European vanillas. Those on one surface and one forward curve are read from the same solves."""

from collections.abc import Iterator

import numpy as np

from extcli.engines.dupire.solution import REACH, SHORTEST_EXPIRY, ForwardProblem, ForwardSolution
from extcli.engines.method import Engine
from extcli.engines.outcomes import Accuracy, Estimate
from extcli.engines.problem import Problem
from extcli.market.curves import YieldCurve
from extcli.models.local_vol import LocalVolatility
from extcli.numerics.arrays import Array, equal_rows, identities, take

_LEVELS = (1, 2, 4, 8, 16)
_MOST_VALUES = 2e7
"""Nodes times steps of the finest solve that is tried."""
_ROUNDING = 1e-13
_SHORTER = 256.0
"""The ratio between the shortest expiries of two solves."""


def _without_idle_pillars(curve: YieldCurve) -> YieldCurve:
    """A flat curve may have its pillar on each trade's own expiry, which must not keep the trades apart."""
    flat = np.all(curve.values == curve.values[0], axis=0)
    return YieldCurve(np.where(flat, 1.0 + np.arange(len(curve.tenors))[:, None], curve.tenors), curve.values)


def _forward_problem(
    model: LocalVolatility, spot: float, rate: YieldCurve, dividend: YieldCurve, shortest: float
) -> ForwardProblem:
    def forward_at(times: Array) -> Array:
        return spot * np.exp(rate.accrued(times) - dividend.accrued(times)) * model.quoted_over_modelled(times)

    return ForwardProblem(model.vols, forward_at, model.ex_dates, shortest)


def _sharing_solves(problem: Problem[LocalVolatility]) -> Iterator[tuple[Array, ForwardProblem]]:
    model, market, vols = problem.model, problem.market, problem.model.vols
    rate, dividend = _without_idle_pillars(market.rate), _without_idle_pillars(market.dividend)
    times_shorter = np.ceil(np.log(np.maximum(SHORTEST_EXPIRY / problem.times[0], 1)) / np.log(_SHORTER))
    shortest = SHORTEST_EXPIRY / _SHORTER**times_shorter
    keys = [identities(vols.surfaces), vols.scale, vols.offset, vols.delay, market.spot, shortest]
    keys += [rate.tenors, rate.values, dividend.tenors, dividend.values, model.ex_dates, model.escrow_shares]
    for rows in equal_rows(np.vstack(keys)):
        row = int(rows[0])
        yield (
            rows,
            _forward_problem(take(model, row), market.spot[row], take(rate, row), take(dividend, row), shortest[row]),
        )


def _values_and_errors(
    coarse: ForwardSolution, fine: ForwardSolution, times: Array, log_moneyness: Array
) -> tuple[Array, Array]:
    """The two solves can agree by chance at one strike, so their gap at the strikes around it counts too."""
    values = fine.time_values(times, log_moneyness)
    gaps = np.abs(values - coarse.time_values(times, log_moneyness))
    return values, gaps + coarse.gaps_around(fine, times, log_moneyness)


def _refined(forward: ForwardProblem, times: Array, log_moneyness: Array, allowed: Array) -> tuple[Array, Array]:
    """Time values and their errors. Each trade stops at the first level that is good enough for it."""
    values, errors = np.empty((2, times.size))
    rows = np.arange(times.size)
    coarse = forward.solve(times.max(), _LEVELS[0])
    work = coarse.mesh.nodes.size * coarse.steps_until(times)
    for level in _LEVELS[1:]:
        fine = forward.solve(times[rows].max(), level)
        values[rows], errors[rows] = _values_and_errors(coarse, fine, times[rows], log_moneyness[rows])
        rows = rows[(errors[rows] > allowed[rows]) & (work[rows] * (2 * level) ** 2 < _MOST_VALUES)]
        if not rows.size:
            break
        coarse = fine
    return values, errors


def price(problem: Problem[LocalVolatility], accuracy: Accuracy) -> Estimate:
    assert accuracy.tolerance is not None
    contract = problem.contract
    if problem.has_payments or contract.periods > 1 or contract.american:
        raise ValueError("the forward equation prices European vanillas, without dividends that the spot drops by")
    times, forwards, strikes = problem.times[0], problem.forwards[0], contract.strikes[0]
    log_moneyness = np.log(np.maximum(strikes / forwards, np.exp(-2 * REACH)))
    unit = problem.discounts[0] * forwards
    allowed = accuracy.tolerance * problem.market.spot / unit / 2
    values, errors, rougher = np.zeros((3, len(problem)))
    for rows, forward in _sharing_solves(problem):
        own = times[rows], log_moneyness[rows]
        if accuracy.bumped:
            # Bumped copies must share their levels, so these are not chosen to meet anything.
            rougher[rows], values[rows] = (
                forward.solve(own[0].max(), level).time_values(*own) for level in _LEVELS[:2]
            )
            errors[rows] = np.inf
        else:
            values[rows], errors[rows] = _refined(forward, *own, allowed[rows])
    intrinsic = problem.discounts[0] * np.maximum(contract.exercise_value(0, forwards), 0)
    # Holding the time value at zero at the mesh's ends loses at most this.
    errors += np.minimum(np.exp(np.abs(log_moneyness) - REACH), 1) * np.minimum(np.exp(log_moneyness), 1)
    prices = intrinsic + unit * values
    alternatives = (intrinsic + unit * rougher)[None] if accuracy.bumped else None
    return Estimate(prices, prices, unit * errors + _ROUNDING * (prices + unit), alternatives)


ENGINE = Engine(price)
