"""The inputs that can be solved for: which terms each fills, and where to look for it."""

from dataclasses import replace

import numpy as np

from extcli.conventions.periods import column_of, family_of
from extcli.engines.method import Need
from extcli.market.rate_vols import RateVols
from extcli.market.volatility import VolCurve
from extcli.models.hull_white import RATE_CORR
from extcli.numerics.arrays import Array, Terms
from extcli.valuation.routes import Route
from extcli.valuation.trades import Trades

UNKNOWNS = ("vol", "fee", "strike2", "strike", "spread", "coupon", "rate_vol")
TIED = "tied_"
"""Among the terms, before a later strike's name: whether it moves with the unknown."""
TO_NEAREST = "nearest_over_own_contract"
"""Among an option's terms, (periods ahead, n): the smile of a date is that of the futures contract that is nearest
then, and is read at the same moneyness."""
# Nodes for a monotone price, and for one that may turn: volatilities, or amounts over the spot.
_VOLS = np.array([0, 0.02, 0.1, 0.25, 0.5, 1, 2, 5]), np.r_[0, np.geomspace(0.005, 5, 30)]
_FEES = np.r_[0, 1e-3, 0.01, 0.04, 4.0 ** np.arange(-1, 8)], np.r_[0, np.geomspace(1e-4, 10, 22), 1e2, 1e4]
_STRIKES = (
    np.array([1e-4, 0.1, 0.5, 0.8, 1, 1.25, 2, 10, 1e4]),
    np.exp(np.sinh(np.linspace(-1, 1, 41) * np.arcsinh(9.2 / 0.1)) * 0.1),
)
_RATE_SCALE = 0.02
"""So that a rate counts as determined within a basis point."""
_OF_RATES = {
    "spread": np.array([-0.5, -0.05, -0.005, 0.005, 0.02, 0.1, 1]),
    "coupon": np.array([-1, -0.1, 0, 0.02, 0.04, 0.08, 0.2, 1]),
    "rate_vol": np.array([0, 0.002, 0.006, 0.012, 0.03, 0.08, 0.2]),
}
_RATE_VOLS_OF_OPTIONS = np.r_[0, np.geomspace(0.001, 0.2, 16)]
_SIGNED_STRIKES = np.array([-1e4, -2, 0, 2, 1e4])


def unknown_columns(route: Route, unknown: str | None) -> tuple[str, ...]:
    """The columns that all take the unknown's value; none where the route has no such input."""
    if unknown in _OF_RATES:
        is_read = unknown in route.market_columns or (unknown == "coupon" and route.declared.on_rates)
        return (unknown,) * is_read
    if unknown == "vol":
        return tuple(column for column in route.market_columns if family_of(column)[0] == "vol")
    if unknown == "fee":
        return (column_of("fee", route.used),) if route.declared.has_fee and route.decision_ahead else ()
    period = family_of(unknown or "")[1]
    return (str(unknown),) if period in route.ahead and period in route.declared.strikes else ()


def scale_of(trades: Trades, unknown: str) -> Array:
    if unknown == "vol":
        return np.ones(len(trades))
    if unknown in _OF_RATES:
        return np.full(len(trades), _RATE_SCALE)
    on_second = unknown == "strike2" and Need.SECOND_ASSET in trades.route.needs
    return trades.market.second_asset.spot if on_second else trades.market.price_scale


def search_nodes(trades: Trades, unknown: str) -> tuple[Array, bool]:
    """In units of `scale_of`, and whether the price is known to be monotone in the unknown."""
    route = trades.route
    if unknown in _OF_RATES:
        on_rates = route.declared.on_rates
        return (_OF_RATES[unknown] if on_rates else _RATE_VOLS_OF_OPTIONS) / _RATE_SCALE, on_rates
    if route.is_linear:
        return _SIGNED_STRIKES, True
    on_a_smile = unknown.startswith("strike") and bool(trades.market.smiles or trades.market.asset2_smiles)
    # An asset that falls as the rate rises offsets the rate's own part of the forward's variance.
    may_offset = unknown == "vol" and RATE_CORR in route.parameters
    monotone = unknown in route.declared.monotone_in and not (route.frozen_boundary or on_a_smile or may_offset)
    return {"vol": _VOLS, "fee": _FEES}.get(unknown, _STRIKES)[not monotone], monotone


def smile_strikes(route: Route, terms: Terms) -> Array:
    """(periods ahead, n): the strike at which each period reads a smile. That is its own option's, if it has one on
    this asset, and else the level of the next decision, where all the risk then lies."""
    contract = route.contract_of(terms)
    if route.on_second_asset:
        return contract.strikes[1:]
    has_own = contract.has_exercise_payoff and contract.extension.second_asset_sign is None
    strikes = contract.strikes if has_own else np.broadcast_to(contract.strikes[0], contract.strikes.shape)
    return strikes * terms[TO_NEAREST] if TO_NEAREST in terms else strikes


def with_unknown(trades: Trades, unknown: str, values: Array) -> Trades:
    route, terms, market = trades.route, trades.terms, trades.market
    if unknown in ("spread", "rate_vol"):
        return trades.on(market.with_factor(unknown, values if unknown == "spread" else RateVols.flat(values)))
    if unknown == "vol":
        flat = VolCurve(trades.dates, np.tile(values, (len(trades.dates), 1))) if route.dynamics.vol_curve else values
        return trades.on(replace(market.with_factor("vol", flat), smiles=None))
    tied = {name.removeprefix(TIED): mask for name, mask in terms.items() if name.startswith(TIED)}
    changes = {name: np.where(mask, values, terms[name]) for name, mask in tied.items()}
    trades = trades.with_terms(changes | dict.fromkeys(unknown_columns(route, unknown), values))
    if unknown.startswith("strike") and market.smiles is not None:
        curve = market.smiles.read_again(market.term_vols, trades.dates, smile_strikes(route, trades.terms))
        market = market.with_factor("vol", curve)
    if unknown == "strike2" and market.asset2_smiles is not None:
        curve = market.asset2_smiles.read_again(
            market.curve("asset2_vol", trades.dates), trades.dates[-1:], values[None]
        )
        market = market.with_factor("asset2_vol", curve.values[0])
    return trades.on(market)
