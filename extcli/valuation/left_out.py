"""Estimates of what a price leaves out of its market, for one unit. They size warnings, and never change a price."""

from dataclasses import replace

import numpy as np

from extcli.contracts.contract import Rule
from extcli.conventions.periods import SAME_DAY
from extcli.engines.random_rates.effects import RateEffects
from extcli.market.curves import YieldCurve
from extcli.market.dividends import CashDividends
from extcli.market.shifts import Shift
from extcli.market.volatility import VolCurve
from extcli.numerics.arrays import Array, Terms, concatenated
from extcli.valuation.pricing import Settings, value_problem
from extcli.valuation.routes import fastest, vanilla_route
from extcli.valuation.trades import Trades
from extcli.valuation.unknowns import TO_NEAREST, smile_strikes

WORTH = "worth_left_out"
SECOND_VOL_TO_DECISION = "asset2_vol_to_decision"
"""Among the terms, where the second asset's volatility is read from a curve."""
VOLS_AT_STRIKE = "contract_vols_at_strike"
"""Among the terms, where `Market.contract_vol` is read from smiles."""
_VARIANCE_STEP, _TILT, _SLOPE_SPAN = 0.05, 0.1, 0.25
"""Of a period's variance, and in standard deviations."""


def _prices(trades: Trades, settings: Settings) -> Array:
    trades = replace(trades, route=fastest(trades.route))
    return value_problem(trades.route, trades.problem, replace(settings, tolerance=None).accuracy(trades.route))[
        "price"
    ]


def _variance_slopes(trades: Trades, strikes: Array, variances: Array) -> Array:
    """(periods, n): of the total variance by the log strike, around where each period read the smile."""
    smiles, slopes, span = trades.market.smiles, np.zeros(strikes.shape), _SLOPE_SPAN * np.sqrt(variances) + 1e-4
    assert smiles is not None
    for surface, rows in smiles.by_surface():
        dates = trades.dates[:, rows]
        low, high = (surface.at(dates, strikes[:, rows] * np.exp(side * span[:, rows])) ** 2 for side in (-1, 1))
        slopes[:, rows] = (high - low) * dates / (2 * span[:, rows])
    return slopes * smiles.is_read


def smile_slope_worth(trades: Trades, settings: Settings) -> Terms:
    """To first order, under the local volatility that has the smile's level and slope at each period's strike.

    In period i let the variance gain A_i + B_i y, for y = ln(S / forward). With w the total variance, m_i its mean in
    the period and s = dw / dk, vanillas keep their slopes if B_i = (w_i s_i - w_(i-1) s_(i-1)) / m_i, and their prices
    if the A_i add up to -s_i k_i. The price gains the sum of A_i V_i + B_i Y_i, where V_i is its derivative by that
    period's variance, and Y_i the same with each path weighted by its y. By Girsanov's theorem that weight at the
    variance m gives dV_i / dh - m V_i / 2, where h tilts each log forward by h min(w, m).

    A tilt after a choice would move that choice, so there y is taken halfway along a bridge from the period's start to
    its strike. That is exact where the period is one vanilla.

    Early exercise is left out, and cash dividends are escrowed, so that the closed forms serve where they can.
    """
    route, dates, market = trades.route, trades.dates, trades.market
    vols, yields, times = (
        market.term_vols.at_pillars(dates),
        market.dividend.at_pillars(dates),
        np.maximum(dates, SAME_DAY),
    )
    variances, strikes = vols**2 * dates, smile_strikes(route, trades.terms)
    gains = np.diff(variances, axis=0, prepend=0)
    means, slopes = np.maximum(variances - gains / 2, 1e-12), _variance_slopes(trades, strikes, variances)
    escrowed = replace(trades, route=replace(route, exercise="european", dividends=route.dividends and "escrowed"))
    forwards = escrowed.problem.market.forward.at(dates) + escrowed.problem.market.escrow(dates)
    levels = np.diff(-slopes * np.log(strikes / forwards / trades.terms.get(TO_NEAREST, 1.0)), axis=0, prepend=0)
    skews = np.diff(variances * slopes, axis=0, prepend=0) / means
    bridged = (np.arange(len(dates)) > 0) & (trades.contract.rule is Rule.BEST)
    weighted_at = np.where(bridged[:, None], variances - gains, means)
    steps, tilts = _VARIANCE_STEP * np.maximum(gains, 0.1 * means), _TILT / np.sqrt(means)

    def moved(period: int, step: float, tilt: float) -> Trades:
        more = step * steps[period] * (np.arange(len(dates)) >= period)[:, None]
        drift = tilt * tilts[period] * np.minimum(variances, weighted_at[period])
        curves = {
            "vol": VolCurve(dates, np.sqrt(vols**2 + more / times)),
            "dividend": YieldCurve(dates, yields - drift / times),
        }
        return escrowed.on(replace(market, **curves, smiles=None))  # type: ignore[arg-type]

    worth = np.zeros(len(trades))
    for period in range(len(dates)):
        corners = concatenated([moved(period, step, tilt) for tilt in (-1, 1) for step in (0, 1)])
        down, up = np.diff(_prices(corners, settings).reshape(2, 2, -1), axis=1)[:, 0] / steps[period]
        by_variance, by_tilt = (up + down) / 2, (up - down) / (2 * tilts[period])
        weighted = by_tilt - weighted_at[period] * by_variance / 2
        if bridged[period]:
            weighted = (weighted + np.log(trades.contract.strikes[period] / forwards[period]) * by_variance) / 2
        part = levels[period] * by_variance + skews[period] * weighted
        worth += np.where(dates[period] > 0, part, 0)
    return {WORTH: worth}


def smile_worth(trades: Trades, settings: Settings) -> Terms:
    """What the price gains if each contract is scaled to its smile at the trade's strike, and not at the money."""
    quotes = trades.market.contract_vol
    assert quotes is not None
    at_strike = trades.market.with_factor("contract_vol", replace(quotes, values=trades.terms[VOLS_AT_STRIKE]))
    return {WORTH: _prices(trades.on(at_strike), settings) - _prices(trades, settings)}


def rate_in_smile_worth(trades: Trades, settings: Settings) -> Terms:
    """What the price gains if the rate's variance is first taken out of the volatilities that were read from a smile.

    Each is scaled by the root of k^2 own + k shared + rate = own, for the three parts of the forward's variance.
    """
    market, dates = trades.market, trades.dates
    assert market.smiles is not None
    vols = market.term_vols.at_pillars(dates)

    def gained(scale: float) -> Array:
        scaled = trades.on(market.shifted(Shift("vol", scale - 1, relative=True))).problem
        to_dates = (replace(scaled, contract=scaled.contract.option_of(date)) for date in range(len(dates)))
        return np.vstack([RateEffects.of(one).variances for one in to_dates]) / np.maximum(vols**2 * dates, 1e-300)

    of_rate = gained(0.0)
    half_shared = (gained(1.0) - of_rate) / 2
    scales = np.maximum(np.sqrt(np.maximum(half_shared**2 + 1 - of_rate, 0)) - half_shared, 0)
    own = VolCurve(dates, np.where(market.smiles.is_read, scales * vols, vols))
    return {WORTH: _prices(trades.on(replace(market, vol=own, smiles=None)), settings) - _prices(trades, settings)}


def vanilla_alone(trades: Trades, settings: Settings) -> Terms:
    """The price without the extension, had only the dividends up to the first date been escrowed."""
    contract, dividends, position = trades.contract, trades.market.cash_dividend, trades.contract.position
    assert dividends is not None
    due = dividends.times <= trades.dates[0]
    market = replace(trades.market, cash_dividend=CashDividends(dividends.times * due, dividends.amounts * due))
    route = replace(vanilla_route(trades.route.model), exercise=trades.route.exercise, dividends="escrowed")
    route = replace(route, random_rates=trades.route.random_rates)
    terms = {"t1": trades.dates[0], "strike": contract.strikes[0], "option_type": contract.sign}
    option = _prices(Trades(route, trades.rows, terms, market), settings)
    return {WORTH: position.scale * option + position.principal * market.rate.discount(contract.times[0])}


def second_curve_worth(trades: Trades, settings: Settings) -> Terms:
    """Only the second asset's variance up to the decision is correlated with it, and one flat volatility misjudges
    how much that is."""
    second = trades.market.second_asset
    correlation = np.clip(second.correlation * trades.terms[SECOND_VOL_TO_DECISION] / second.vol, -1, 1)
    on_curve = trades.on(trades.market.with_factor("asset_corr", np.nan_to_num(correlation)))
    return {WORTH: _prices(on_curve, settings) - _prices(trades, settings)}
