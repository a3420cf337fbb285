"""A model's whole level of volatility, and the Black volatility that measures it.

The measure is the implied volatility of the vanilla struck at the forward of a trade's last date. It gives a move of
volatility one meaning under every model.
"""

from dataclasses import replace

import numpy as np
from scipy.special import erfinv

from extcli.contracts.contract import Contract
from extcli.conventions.periods import family_of
from extcli.engines.outcomes import Accuracy
from extcli.engines.problem import Problem
from extcli.market.market import Market
from extcli.market.shifts import Shift
from extcli.models.dynamics import FourierModel, LognormalModel, implements
from extcli.models.model import Model
from extcli.numerics.arrays import Array, Terms, concatenated, take
from extcli.numerics.implied_vol import implied_deviation
from extcli.valuation.escrow import with_escrow
from extcli.valuation.market_columns import market_of, on_market
from extcli.valuation.pricing import Settings, remaining_terms
from extcli.valuation.routes import MODELS, Route

VOL_GAIN, IS_RELATIVE, LEVEL_MOVE = "vol_gain", "gain_is_relative", "level_move"
"""The terms that `solve_level` reads beside a trade's own, and its result."""
_TRANSFORM_TOLERANCE, _MOST_NODES = 1e-10, 2**15
_REACHED, _REACHED_ON_A_GRID, _MOST_TRIALS = 1e-8, 1e-5, 30


def is_black(model: type[Model]) -> bool:
    """Its volatilities are implied ones."""
    return implements(model, LognormalModel)


def level_factors(model: type[Model]) -> tuple[str, ...]:
    return (model.vega_column, "theta") if model.stochastic_vol else (model.vega_column,)


def with_level_moved(model: type[Model], market: Market, size: Array, relative: Array | bool = False) -> Market:
    """Today's and the long-run volatility move alike, and each stops at 0. Jumps and `vol_of_vol` stay."""
    for factor in level_factors(model):
        shift = Shift(factor, size, relative, model.vega_of_root)
        if model.stochastic_vol:
            floored = np.maximum(shift.applied(market.parameters[factor]), 0)
            market = replace(market, parameters=market.parameters | {factor: floored})
        else:
            market = market.shifted(shift)
    return market


def _calls(model: type[Model], terms: Terms) -> Problem[Model]:
    """At the forward of each trade's last date. Any cash dividends are escrowed, which makes them no volatility."""
    market = market_of(model, terms)
    assert market.dates is not None
    contract = Contract(np.ones_like(market.spot), market.dates[-1:], market.spot[None], market.dates[:0])
    if market.cash_dividend is not None:
        contract, market = with_escrow(contract, market)
    contract = replace(contract, strikes=market.forward.at(contract.expiries))
    return Problem(contract, market, model.of(market, contract.expiries))


def _by_transform(calls: Problem[Model]) -> Array:
    from extcli.engines.fft.lewis import linear_beyond

    one = np.ones(len(calls))
    values, _ = linear_beyond(calls.model, calls.times[0], one, 1.0, one, 1.0, -1.0, _TRANSFORM_TOLERANCE, _MOST_NODES)  # type: ignore[arg-type]
    # At the forward, Black's price is F erf(s / sqrt 8).
    return np.sqrt(8) * erfinv(values)


def _on_one_grid(route: Route, options: Problem[Model]) -> Array:
    """Undiscounted."""
    vanilla = Route("vanilla", route.model, 1, method="fd")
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


def implied_levels(route: Route, family: list[Terms]) -> Array:
    """(markets, n): the measure, for the same trades at several levels of volatility. NaN on a trade's last day."""
    model = MODELS[route.model]
    calls = _calls(model, concatenated(family))
    years = calls.times[0].reshape(len(family), -1)
    deviations, places = np.full(years.shape, np.nan), np.arange(years.size).reshape(years.shape)
    ahead = np.flatnonzero((years[0] > 0) & (calls.market.spot[places[0]] > 0))
    if not model.martingale:
        for row in ahead:
            deviations[:, row] = _with_drift(route, take(calls, places[:, row]))
    elif ahead.size:
        calls = take(calls, places[:, ahead].ravel())
        if implements(model, FourierModel):
            found = _by_transform(calls)
        else:
            found = np.sqrt(8) * erfinv(_on_one_grid(route, calls) / calls.forwards[0])
        deviations[:, ahead] = found.reshape(len(family), -1)
    return deviations / np.sqrt(years)


def solve_level(route: Route, terms: Terms, settings: Settings) -> Terms:
    """The move of the level that adds `VOL_GAIN` to the measure, by secants within a bracket; NaN where none does."""
    model, terms = MODELS[route.model], remaining_terms(route, terms)
    gains, relative = terms[VOL_GAIN], terms[IS_RELATIVE]
    allowed = _REACHED if implements(model, FourierModel) else _REACHED_ON_A_GRID
    dates = market_of(model, terms).dates
    assert dates is not None
    solved = np.where((gains == 0) | (dates[-1] == 0), 0.0, np.nan)
    rows = np.flatnonzero(np.isnan(solved))
    move, last, last_miss = gains[rows], np.zeros(rows.size), -gains[rows]
    low, high = np.where(move > 0, 0.0, -np.inf), np.where(move > 0, np.inf, 0.0)
    base = None
    for _ in range(_MOST_TRIALS):
        if not rows.size:
            break
        part = take(terms, rows)
        moved = on_market(part, with_level_moved(model, market_of(model, part), move, relative[rows]))
        if base is None or not model.martingale:
            base, level = implied_levels(route, [on_market(part, market_of(model, part)), moved])
        else:
            (level,) = implied_levels(route, [moved])
        miss = np.where(relative[rows], level / base - 1, level - base) - gains[rows]
        # Below a volatility of 0 the curve's square rises again, so such a trial counts as too low.
        negative = _lowest_pillar(model, moved) < 0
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


def _lowest_pillar(model: type[Model], terms: Terms) -> Array:
    vols = [column for name, column in terms.items() if model.vol_curve and family_of(name)[0] == "vol"]
    return np.min(vols or [np.zeros_like(terms["spot"])], axis=0)
