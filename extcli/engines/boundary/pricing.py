"""Prices and boundaries. A call is the put with its spot and strike, and its rate and yield, exchanged (McDonald and
Schroder, 1998)."""

from dataclasses import replace

import numpy as np

from extcli.engines.boundary import BOUNDARY
from extcli.engines.boundary.equation import Puts
from extcli.engines.boundary.levels import at_fixed_levels, refined
from extcli.engines.boundary.slopes import SLOPES, european_slopes, slopes_and_errors
from extcli.engines.fd import FD
from extcli.engines.method import Engine
from extcli.engines.outcomes import Accuracy, Estimate, Sensitivities
from extcli.engines.problem import Problem
from extcli.models.dynamics import LognormalModel
from extcli.numerics.arrays import Array, stacked, take

_ROUNDING = 1e-14
_FLAT = 1e-10
_CERTAIN = 1e-10
"""A total volatility below which the spot is taken to follow its forward."""
_BOUNDARY_TOLERANCE = 1e-5


def _as_puts(problem: Problem[LognormalModel]) -> tuple[Puts, Array, Array]:
    """With their spots over their strikes, and those strikes."""
    call, spot, strike = problem.contract.sign > 0, problem.market.spot, problem.contract.strikes[0]
    rate, dividend = np.where(call, [problem.yields[0], problem.rates[0]], [problem.rates[0], problem.yields[0]])
    puts = Puts(problem.times[0], rate, dividend, problem.model.term_vols(problem.times)[0])
    return puts, np.where(call, strike / spot, spot / strike), np.where(call, spot, strike)


def _is_never_exercised(puts: Puts) -> Array:
    return (puts.rate <= 0) & (puts.dividend >= puts.rate)


def _has_two_boundaries(puts: Puts) -> Array:
    return (puts.rate < 0) & (puts.dividend < puts.rate)


def _is_sloped(problem: Problem[LognormalModel]) -> Array:
    """Its curves' averages do not give its price. They do if every curve is flat, or if waiting pays at every time."""
    market = problem.market
    curves = market.rate, market.dividend, market.term_vols
    if all(len(curve.tenors) == 1 for curve in curves):
        return np.zeros(len(problem), bool)
    ranges = np.array([market.rate.forward_range(), market.dividend.forward_range()])
    (_, highest_rate), (lowest_yield, _) = np.where(problem.contract.sign > 0, ranges[::-1], ranges)
    never_exercised = (highest_rate <= 0) & (lowest_yield >= highest_rate)
    return np.any([np.ptp(curve.values, axis=0) > _FLAT for curve in curves], axis=0) & ~never_exercised


def declines(problem: Problem[LognormalModel]) -> dict[str, Array]:
    return {
        "an option on curves that are not flat": _is_sloped(problem),
        "an option with two exercise boundaries": _has_two_boundaries(_as_puts(problem)[0]),
    }


def bump_room(problem: Problem[LognormalModel]) -> dict[str, Array]:
    """The rate and the yield may move until there are two boundaries. The boundary starts from the strike times the
    ratio of the two, so a small one moves it far."""
    puts = _as_puts(problem)[0]
    spread, smaller = np.where(puts.rate < 0, puts.dividend - puts.rate, np.inf), np.minimum(puts.rate, puts.dividend)
    step = np.where(smaller > 0, 2 * BOUNDARY.bump * np.maximum(smaller, 1e-3), np.inf)
    of_rate = np.where(puts.dividend < puts.rate, puts.rate, np.inf), spread, step
    room = np.array([of_rate, (spread, np.full_like(spread, np.inf), step)])
    return dict(zip(("rate", "dividend"), np.where(problem.contract.sign > 0, room[::-1], room), strict=True))


def _without_risk(puts: Puts, spot: Array) -> Array:
    """Exercise comes now, at expiry, or when the interest on the strike has just overtaken the dividends."""
    turn = np.nan_to_num(np.log(puts.dividend * spot / puts.rate) / (puts.dividend - puts.rate))
    times = np.clip([0 * turn, turn, puts.expiry], 0, puts.expiry)
    return np.max(np.exp(-puts.rate * times) - spot * np.exp(-puts.dividend * times), axis=0, initial=0)


def _is_risky(puts: Puts) -> Array:
    return np.asarray(puts.vol * np.sqrt(puts.expiry) > _CERTAIN)


def _needs_boundary(puts: Puts) -> Array:
    """Those rows, with equal puts side by side."""
    rows = np.flatnonzero(_is_risky(puts) & ~_is_never_exercised(puts) & ~_has_two_boundaries(puts))
    return rows[np.lexsort(stacked(take(puts, rows)))]


def _solved(problem: Problem[LognormalModel], accuracy: Accuracy) -> tuple[Estimate, Array, list[Array]]:
    """With the rows that needed a boundary, and their first levels' depths."""
    assert accuracy.tolerance is not None
    if problem.has_payments:
        raise ValueError("the boundary method takes no cash dividends or cash flows")
    puts, spot, strike = _as_puts(problem)
    never = _is_never_exercised(puts)
    prices = np.where(never, puts.european(spot), _without_risk(puts, spot))
    errors = np.where(never, 0, _CERTAIN * np.minimum(spot, 1))
    prices[_has_two_boundaries(puts)] = np.nan
    coarser, depths = prices.copy(), list[Array]()
    if (rows := _needs_boundary(puts)).size and accuracy.bumped:
        prices[rows], coarser[rows] = at_fixed_levels(take(puts, rows), spot[rows])
        errors[rows] = np.inf  # the levels were not chosen to meet anything
    elif rows.size:
        allowed = 0.5 * accuracy.tolerance * (problem.market.spot / strike)[rows]
        prices[rows], errors[rows], depths = refined(take(puts, rows), spot[rows], allowed, accuracy.tolerance)
    if not accuracy.bumped:
        prices[_is_sloped(problem)] = np.nan
    errors += _ROUNDING * (np.abs(prices) + np.minimum(spot, 1))
    alternatives = (strike * coarser)[None] if accuracy.bumped else None
    return Estimate(strike * prices, strike * prices, strike * errors, alternatives), rows, depths


def price(problem: Problem[LognormalModel], accuracy: Accuracy) -> Estimate:
    return _solved(problem, accuracy)[0]


def sensitivities(problem: Problem[LognormalModel], accuracy: Accuracy, second_order: bool) -> Sensitivities:
    """Each Greek is worked out with its error, as (2, n)."""
    (puts, spot, strike), (estimate, rows, depths) = _as_puts(problem), _solved(problem, accuracy)
    found = np.full((2, len(SLOPES) - 2 * (not second_order), spot.size), np.nan)
    if rows.size:
        found[..., rows] = slopes_and_errors(take(puts, rows), spot[rows], depths, second_order)
    if (rows := np.flatnonzero(_is_never_exercised(puts) & _is_risky(puts))).size:
        found[..., rows] = european_slopes(take(puts, rows), spot[rows])[:, : found.shape[1]]
    of_put = dict(zip(SLOPES, strike * found.transpose(1, 0, 2), strict=False))
    call, quoted = problem.contract.sign > 0, problem.market.spot

    def by_spot(slope: Array, value: Array, error: Array | float) -> Array:
        """A call's spot is its put's strike, and a price is homogeneous in the two."""
        return np.where(call, [value - slope[0], error + slope[1]], slope) / quoted

    greeks = {
        "delta": by_spot(of_put["by_log_spot"], estimate.price, estimate.error),
        "gamma": of_put["curvature"] / quoted**2,
        "vega": of_put["by_vol"],
        "theta": of_put["by_time"],
        "rho_rate": np.where(call, of_put["by_dividend"], of_put["by_rate"]),
        "rho_dividend": np.where(call, of_put["by_rate"], of_put["by_dividend"]),
    }
    if second_order:
        greeks |= {"vanna": by_spot(of_put["vanna"], *of_put["by_vol"]), "volga": of_put["volga"]}
    return Sensitivities(estimate, *({name: both[part] for name, both in greeks.items()} for part in (0, 1)))


def pillar_slopes(problem: Problem[LognormalModel], accuracy: Accuracy) -> Sensitivities:
    """One moved pillar leaves a curve sloped, so a grid shares each Greek out. It needs none where the curve has no
    pillar but the expiry, or where the option is never exercised early."""
    found, market, on_a_grid = sensitivities(problem, accuracy, False), problem.market, None
    is_european, slopes = _is_never_exercised(_as_puts(problem)[0]), {}
    for name, greek in (("rate", "rho_rate"), ("dividend", "rho_dividend"), ("vol", "vega")):
        at_expiry = getattr(market, name).tenors >= problem.times[0]
        whole = np.array([found.greeks[greek], found.errors[greek]]) + 0 * found.estimate.price
        slopes[name] = whole[:, None] * (np.cumsum(at_expiry, axis=0) == at_expiry) * at_expiry
        if (is_shared := ~is_european & ~at_expiry[0]).any():
            from extcli.engines.fd.lognormal import pricing as grid  # Numba is slow to import

            on_a_grid = on_a_grid or grid.pillar_slopes(problem, replace(accuracy, tolerance=FD.tolerance))
            assert on_a_grid is not None
            shares = np.array([on_a_grid.greeks[name], on_a_grid.errors[name]])
            slopes[name] = np.where(is_shared, shares + 0 * found.estimate.price, slopes[name])
    return Sensitivities(found.estimate, *({name: both[part] for name, both in slopes.items()} for part in (0, 1)))


def exercise_boundary(problem: Problem[LognormalModel]) -> tuple[Array, Array, Array]:
    """On sloped curves it comes from a grid."""
    puts, spot, _ = _as_puts(problem)
    single = ~_is_never_exercised(puts) & ~_has_two_boundaries(puts)
    log_boundary, errors = np.where(puts.expiry == 0, 0, np.where(single, puts.log_limit, np.nan)), np.zeros(spot.size)
    if (rows := _needs_boundary(puts)).size:
        allowed = np.full(rows.size, _BOUNDARY_TOLERANCE)
        log_boundary[rows], errors[rows], _ = refined(take(puts, rows), spot[rows], allowed, None)
    boundaries = problem.contract.strikes[0] * np.exp(-problem.contract.sign * log_boundary)
    several = _has_two_boundaries(puts) & (puts.expiry > 0)
    for row in np.flatnonzero(_is_sloped(problem) & (puts.expiry > 0)):
        from extcli.engines.fd.exercise_boundary import boundary_today  # Numba is slow to import

        boundaries[row], errors[row], several[row] = boundary_today(problem.single_trade(row))  # type: ignore[arg-type]
    return boundaries, errors, several


ENGINE = Engine(price, None, sensitivities, declines, bump_room, exercise_boundary, pillar_slopes)
