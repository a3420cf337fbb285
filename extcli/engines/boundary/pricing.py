"""Prices and boundaries. A call is the put with its spot and strike, and its rate and yield, exchanged (McDonald and
Schroder, 1998)."""

from dataclasses import dataclass

import numpy as np

from extcli.engines.boundary.collocation import chebyshev_nodes, interpolation, rule
from extcli.engines.boundary.equation import Puts, premium, solve
from extcli.engines.outcomes import Accuracy, Estimate
from extcli.engines.problem import Problem
from extcli.models.dynamics import LognormalModel
from extcli.numerics.arrays import Array, stacked, take
from extcli.numerics.black import black

_LEVELS = ((7, 10, 32), (11, 18, 64), (16, 32, 160), (24, 64, 400), (36, 128, 1000))
"""Nodes, the points of each node's integrals, and the points of the price's."""
_BUMPED_LEVELS = 3
_POINTS_AT_ONCE = 60_000
"""Few enough for the arrays to stay in the processor's cache."""
_ROUNDING = 1e-14
_CERTAIN = 1e-10
"""A total volatility below which the spot is taken to follow its forward."""
_BOUNDARY_TOLERANCE = 1e-5


@dataclass(frozen=True)
class _Solution:
    """For puts with strike 1."""

    price: Array
    log_boundary: Array
    mismatch: Array
    """How far the integral misses the exercise value on the boundary, which the equation solved does not ask for."""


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


def declines(problem: Problem[LognormalModel]) -> Array:
    """The trades that are exercised between two boundaries, which this method does not solve for."""
    return _has_two_boundaries(_as_puts(problem)[0])


def carry_room(problem: Problem[LognormalModel]) -> Array:
    """How far the rate, and then the yield, can fall and rise before there are two boundaries, (2, 2, n)."""
    puts = _as_puts(problem)[0]
    spread = np.where(puts.rate < 0, puts.dividend - puts.rate, np.inf)
    of_rate = np.where(puts.dividend < puts.rate, puts.rate, np.inf), spread
    room = np.array([of_rate, (spread, np.full_like(spread, np.inf))])
    return np.where(problem.contract.sign > 0, room[::-1], room)


def _european(puts: Puts, spot: Array) -> Array:
    asset, strike = spot * np.exp(-puts.dividend * puts.expiry), np.exp(-puts.rate * puts.expiry)
    return black(-1.0, asset, strike, np.maximum(puts.vol * np.sqrt(puts.expiry), 1e-150))


def _without_risk(puts: Puts, spot: Array) -> Array:
    """Exercise comes now, at expiry, or when the interest on the strike has just overtaken the dividends."""
    turn = np.nan_to_num(np.log(puts.dividend * spot / puts.rate) / (puts.dividend - puts.rate))
    times = np.clip([0 * turn, turn, puts.expiry], 0, puts.expiry)
    return np.max(np.exp(-puts.rate * times) - spot * np.exp(-puts.dividend * times), axis=0, initial=0)


def _solve_level(
    puts: Puts, spot: Array, level: int, coarser: Array | None, for_greeks: bool = False
) -> tuple[_Solution, Array]:
    """And the depths, which start the next level. Puts that differ only in their spot share one boundary."""
    nodes, points, price_points = _LEVELS[level]
    equation = rule(nodes, points, True)
    today = rule(nodes, 2 * price_points, False, power=4) if for_greeks else rule(nodes, price_points, False)
    _, first, shared = np.unique(stacked(puts), axis=1, return_index=True, return_inverse=True)
    distinct = take(puts, first)
    guess = distinct.first_guess(equation)
    if coarser is not None:
        refined = np.sqrt(coarser[first] ** 2 @ interpolation(coarser.shape[1], chebyshev_nodes(nodes)))
        guess = np.where(refined > 0, refined, guess)
    parts = np.array_split(np.arange(first.size), -(-first.size * nodes * points // _POINTS_AT_ONCE))
    depths = np.concatenate([solve(take(distinct, part), equation, guess[part]) for part in parts if part.size])
    log_boundary = distinct.log_limit - depths[:, -1]
    on_boundary = _european(distinct, np.exp(log_boundary)) + premium(distinct, today, depths, log_boundary)
    depths, mismatch = depths[shared], np.abs(on_boundary + np.expm1(log_boundary))[shared]
    held = _european(puts, spot) + premium(puts, today, depths, np.log(spot))
    price = np.where(np.log(spot) <= log_boundary[shared], 1 - spot, held)
    return _Solution(price, log_boundary[shared], mismatch), depths


def _error(puts: Puts, spot: Array, fine: _Solution, coarse: _Solution) -> Array:
    """Two levels that both say "exercise" agree by construction, so the doubt in the boundary counts as well: a spot
    that is x above the true one is worth gamma x^2 / 2 more, with sigma^2 B^2 gamma / 2 = r - q B there."""
    gap = np.abs(fine.log_boundary - coarse.log_boundary)
    within = np.clip(np.log(spot) - fine.log_boundary + 2 * gap, 0, 2 * gap)
    misplaced = np.abs(puts.rate - puts.dividend * np.exp(fine.log_boundary)) * (within / puts.vol) ** 2
    # The two prices can agree by chance at one spot. The mismatches cannot, and reach any spot above the boundary.
    mismatch = fine.mismatch + 0.5 * coarse.mismatch
    exposed = np.where(within > 0, np.minimum(mismatch, np.maximum(fine.price, coarse.price)), 0)
    return np.abs(fine.price - coarse.price) + misplaced + exposed


def _refined(puts: Puts, spot: Array, allowed: Array, of_boundary: bool = False) -> tuple[Array, Array]:
    """Each put's price, or its log boundary, with the error. It takes the levels that it needs, and keeps the best."""
    values, errors = np.full(spot.size, np.nan), np.full(spot.size, np.inf)
    rows = np.arange(spot.size)
    coarse, depths = _solve_level(puts, spot, 0, None)
    for level in range(1, len(_LEVELS)):
        fine, depths = _solve_level(puts, spot, level, depths)
        value = fine.log_boundary if of_boundary else fine.price
        error = np.abs(value - coarse.log_boundary) if of_boundary else _error(puts, spot, fine, coarse)
        better = error < errors[rows]
        values[rows[better]], errors[rows[better]] = value[better], error[better]
        if not (left := np.flatnonzero(~(errors[rows] <= allowed[rows]))).size:
            break
        puts, spot, coarse, depths, rows = take(puts, left), spot[left], take(fine, left), depths[left], rows[left]
    return values, errors


def _at_fixed_levels(puts: Puts, spot: Array) -> tuple[Array, Array]:
    """The price, and the one from the level before."""
    prices, depths = [], None
    for level in range(_BUMPED_LEVELS):
        solution, depths = _solve_level(puts, spot, level, depths, for_greeks=True)
        prices.append(solution.price)
    return prices[-1], prices[-2]


def _needs_boundary(puts: Puts) -> Array:
    risky = puts.vol * np.sqrt(puts.expiry) > _CERTAIN
    return np.flatnonzero(risky & ~_is_never_exercised(puts) & ~_has_two_boundaries(puts))


def price(problem: Problem[LognormalModel], accuracy: Accuracy) -> Estimate:
    assert accuracy.tolerance is not None
    if problem.has_payments:
        raise ValueError("the boundary method takes no cash dividends or cash flows")
    puts, spot, strike = _as_puts(problem)
    never = _is_never_exercised(puts)
    prices = np.where(never, _european(puts, spot), _without_risk(puts, spot))
    errors = np.where(never, 0, _CERTAIN * np.minimum(spot, 1))
    prices[_has_two_boundaries(puts)] = np.nan
    coarser = prices.copy()
    if (rows := _needs_boundary(puts)).size and accuracy.bumped:
        prices[rows], coarser[rows] = _at_fixed_levels(take(puts, rows), spot[rows])
        errors[rows] = np.inf  # the levels were not chosen to meet anything
    elif rows.size:
        allowed = 0.5 * accuracy.tolerance * (problem.market.spot / strike)[rows]
        prices[rows], errors[rows] = _refined(take(puts, rows), spot[rows], allowed)
    errors += _ROUNDING * (np.abs(prices) + np.minimum(spot, 1))
    return Estimate(
        strike * prices, strike * prices, strike * errors, (strike * coarser)[None] if accuracy.bumped else None
    )


def exercise_boundary(problem: Problem[LognormalModel]) -> tuple[Array, Array]:
    """The spot at which exercise today begins to be best, and its relative error. NaN where there is no one such."""
    puts, spot, _ = _as_puts(problem)
    single = ~_is_never_exercised(puts) & ~_has_two_boundaries(puts)
    log_boundary, errors = np.where(puts.expiry == 0, 0, np.where(single, puts.log_limit, np.nan)), np.zeros(spot.size)
    if (rows := _needs_boundary(puts)).size:
        allowed = np.full(rows.size, _BOUNDARY_TOLERANCE)
        log_boundary[rows], errors[rows] = _refined(take(puts, rows), spot[rows], allowed, of_boundary=True)
    return problem.contract.strikes[0] * np.exp(-problem.contract.sign * log_boundary), errors
