"""A model's whole level of volatility, and the Black volatility that measures it.

The measure is the implied volatility of the vanilla struck at the forward of a trade's last date. It gives a move of
volatility one meaning under every model.
"""

from dataclasses import replace

import numpy as np
from scipy.special import erfinv

from extcli.contracts.contract import Contract
from extcli.engines.outcomes import Accuracy
from extcli.engines.problem import Problem
from extcli.engines.random_rates.conditional import at_forward_rates
from extcli.market.shifts import Shift
from extcli.models.dynamics import has_transform
from extcli.models.model import Model
from extcli.numerics.arrays import Array, Terms, concatenated, take
from extcli.numerics.implied_vol import implied_deviation
from extcli.valuation.pricing import Settings
from extcli.valuation.routes import Route, vanilla_route
from extcli.valuation.trades import Trades

VOL_GAIN, IS_RELATIVE, LEVEL_MOVE = "vol_gain", "gain_is_relative", "level_move"
"""The terms that `solve_level` reads beside a trade's own, and its result."""
_TRANSFORM_TOLERANCE, _MOST_NODES = 1e-10, 2**15
_STEP, _SLOPE_TOLERANCE = 5e-4, 1e-8
_REACHED, _REACHED_ON_A_GRID, _MOST_TRIALS = 1e-8, 1e-5, 30


def level_factors(model: type[Model]) -> tuple[str, ...]:
    return (model.vega_column, "theta") if model.stochastic_vol else (model.vega_column,)


def with_level_moved(trades: Trades, size: Array, relative: Array | bool = False) -> Trades:
    """Today's and the long-run volatility move alike, and each stops at 0. Jumps and `vol_of_vol` stay."""
    model, market = trades.route.dynamics, trades.market
    for factor in level_factors(model):
        shift = Shift(factor, size, relative, model.vega_of_root)
        if model.stochastic_vol:
            market = market.with_factor(factor, np.maximum(shift.applied(market.parameters[factor]), 0))
        else:
            market = market.shifted(shift)
    return trades.on(market)


def _calls(trades: Trades) -> Problem[Model]:
    """At the forward of each trade's last date. Any cash dividends are escrowed, which makes them no volatility. A
    random rate is part of the measure, as it is of a quote."""
    contract = Contract.european(np.ones(len(trades)), trades.dates[-1], trades.market.spot)
    calls = Problem.escrowed(contract, trades.market, trades.route.dynamics)
    calls = calls if trades.market.rate_vol is None else at_forward_rates(calls)
    return replace(calls, contract=replace(contract, strikes=calls.forwards))


def _by_transform(calls: Problem[Model]) -> Array:
    from extcli.engines.fft.lewis import linear_beyond

    one = np.ones(len(calls))
    values, _ = linear_beyond(calls.model, calls.times[0], one, 1.0, one, 1.0, -1.0, _TRANSFORM_TOLERANCE, _MOST_NODES)  # type: ignore[arg-type]
    # At the forward, Black's price is F erf(s / sqrt 8).
    return np.sqrt(8) * erfinv(values)


def _on_one_grid(route: Route, options: Problem[Model]) -> Array:
    """Undiscounted."""
    vanilla = vanilla_route(route.model)
    accuracy = Accuracy(vanilla.solver.tolerance, 0, 0, bumped=True)
    prices: Array = vanilla.engine.price(options, accuracy).price
    return prices / options.discounts[0]


def _with_drift(route: Route, calls: Problem[Model]) -> Array:
    """For one trade's markets, under a model whose own forward is known only from put-call parity."""

    def calls_and_forwards(some: Problem[Model], strike: float) -> tuple[Array, Array]:
        both = take(some, np.tile(np.arange(len(some)), 2))
        signs, strikes = np.repeat([1.0, -1.0], len(some)), np.full((1, len(both)), strike)
        values = _on_one_grid(route, replace(both, contract=replace(both.contract, sign=signs, strikes=strikes)))
        return values[: len(some)], strike + values[: len(some)] - values[len(some) :]

    (strike,) = calls_and_forwards(take(calls, np.arange(1)), calls.forwards[0, 0])[1]
    values, forwards = calls_and_forwards(calls, strike)
    return implied_deviation(1.0, forwards, strike, values)


def implied_levels(family: list[Trades]) -> Array:
    """(markets, n): the measure, for the same trades at several levels of volatility. NaN on a trade's last day."""
    route, calls = family[0].route, _calls(concatenated(family))
    model = route.dynamics
    years = calls.times[0].reshape(len(family), -1)
    deviations, places = np.full(years.shape, np.nan), np.arange(years.size).reshape(years.shape)
    ahead = np.flatnonzero((years[0] > 0) & (calls.market.spot[places[0]] > 0))
    if not model.martingale:
        for row in ahead:
            deviations[:, row] = _with_drift(route, take(calls, places[:, row]))
    elif ahead.size:
        calls = take(calls, places[:, ahead].ravel())
        if has_transform(model):
            found = _by_transform(calls)
        else:
            found = np.sqrt(8) * erfinv(_on_one_grid(route, calls) / calls.forwards[0])
        deviations[:, ahead] = found.reshape(len(family), -1)
    return deviations / np.sqrt(years)


def _slope_by_bumps(trades: Trades) -> Array:
    moves = np.arange(4)[:, None] * np.full(len(trades), _STEP)
    levels = implied_levels([with_level_moved(trades, move) for move in moves])
    first, second, third = (np.diff(levels, order, axis=0)[0] / _STEP for order in (1, 2, 3))
    return np.array([first - second / 2, np.abs(third) + _TRANSFORM_TOLERANCE / _STEP])


def measure_slopes(trades: Trades) -> Array:
    """The measure's derivative by the level, and the error of that: (2, n)."""
    if has_transform(trades.route.dynamics):
        from extcli.engines.fft.greeks.first_option import measure_slopes as by_transform

        return by_transform(_calls(trades), _SLOPE_TOLERANCE)  # type: ignore[arg-type]
    # Each trade needs a grid of its own.
    return np.hstack([_slope_by_bumps(take(trades, row)) for row in np.arange(len(trades))[:, None]])


def solve_level(trades: Trades, settings: Settings) -> Terms:
    """The move of the level that adds `VOL_GAIN` to the measure, by secants within a bracket; NaN where none does."""
    model, terms = trades.route.dynamics, trades.terms
    gains, relative = terms[VOL_GAIN], terms[IS_RELATIVE]
    allowed = _REACHED if has_transform(model) else _REACHED_ON_A_GRID
    solved = np.where((gains == 0) | (trades.dates[-1] == 0), 0.0, np.nan)
    rows = np.flatnonzero(np.isnan(solved))
    move, last, last_miss = gains[rows], np.zeros(rows.size), -gains[rows]
    low, high = np.where(move > 0, 0.0, -np.inf), np.where(move > 0, np.inf, 0.0)
    base = None
    for _ in range(_MOST_TRIALS):
        if not rows.size:
            break
        part = take(trades, rows)
        moved = with_level_moved(part, move, relative[rows])
        if base is None or not model.martingale:
            base, level = implied_levels([part, moved])
        else:
            (level,) = implied_levels([moved])
        miss = np.where(relative[rows], level / base - 1, level - base) - gains[rows]
        # Below a volatility of 0 the curve's square rises again, so such a trial counts as too low.
        negative = np.zeros(rows.size, bool) if moved.market.vol is None else moved.market.vol.values.min(axis=0) < 0
        solved[rows] = np.where((np.abs(miss) <= allowed) & ~negative, move, np.nan)
        too_low = (miss < 0) | negative
        low, high = np.where(too_low, move, low), np.where(too_low, high, move)
        secant = move - miss * (move - last) / (miss - last_miss)
        # A flat stretch must not throw the next trial far away.
        secant = np.clip(secant, -4 * np.abs(move), 4 * np.abs(move))
        fallback = np.where(np.isfinite(low + high), (low + high) / 2, 2 * move)
        last, last_miss, move = move, miss, np.where((secant > low) & (secant < high), secant, fallback)
        going = np.isnan(solved[rows]) & np.isfinite(miss) & (high - low > allowed / 100) & (np.abs(move) < 100)
        rows, move, last, last_miss, low, high, base = (
            one[going] for one in (rows, move, last, last_miss, low, high, base)
        )
    return {LEVEL_MOVE: solved}
