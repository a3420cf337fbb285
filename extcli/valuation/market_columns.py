"""A route's terms as a `Market`, and back.

Each curve has a pillar on each of the trade's dates, and those values are its columns `rate`, `rate2` and so on. What
no such column can hold comes among the terms under the names below, with the trades along the last axis.
"""

from collections.abc import Iterable

import numpy as np

from extcli.contracts.external import SECOND_ASSET
from extcli.conventions.periods import column_of, periods_ahead
from extcli.market.curves import TermStructure, YieldCurve
from extcli.market.dividends import CashDividends
from extcli.market.local_vol import LocalVols
from extcli.market.market import Market
from extcli.market.shifts import Shift
from extcli.market.volatility import VolCurve
from extcli.models.model import Model
from extcli.numerics.arrays import Array, Terms

WHOLE_CURVES = {"rate": "rate_curve", "dividend": "dividend_curve"}
"""(2, pillars, n): tenors and values, where a price depends on the curve between the trade's dates too."""
CASH_DIVIDENDS = "cash_dividends"
"""(2, dividends, n): times and amounts."""
LOCAL_SURFACES = "local_vol_surface"
"""(n,), of objects."""
LOCAL_VOL_MOVES = "local_vol_moves"
"""(3, n): the scale, offset and delay of `LocalVols`."""
_DATED = (*WHOLE_CURVES.values(), CASH_DIVIDENDS)


def market_of(model: type[Model], terms: Terms) -> Market:
    periods = periods_ahead(terms)

    def pillars(family: str) -> Array:
        return np.array([terms[column_of(family, period)] for period in periods])

    def curve(family: str) -> YieldCurve:
        whole = terms.get(WHOLE_CURVES[family])
        return YieldCurve(times, pillars(family)) if whole is None else YieldCurve(*whole)

    times = pillars("t")
    names, rate = (*(parameter.name for parameter in model.parameters), *SECOND_ASSET), curve("rate")
    return Market(
        spot=terms["spot"],
        rate=rate,
        dividend=rate if model.on_futures else curve("dividend"),
        vol=VolCurve(times, pillars("vol")) if model.vol_curve else None,
        cash_dividend=CashDividends(*terms[CASH_DIVIDENDS]) if CASH_DIVIDENDS in terms else None,
        parameters={name: terms[name] for name in names if name in terms},
        local_vol=LocalVols(terms[LOCAL_SURFACES], *terms[LOCAL_VOL_MOVES]) if model.local_surface else None,
        dates=times,
    )


def on_market(terms: Terms, market: Market) -> Terms:
    """The same trades on a market that came from `market_of`. Their dates move with it."""
    assert market.dates is not None
    periods, families, dated = periods_ahead(terms), {"t": market.dates}, dict[str, Array]()
    for family in ("rate", "dividend", "vol"):
        curve = getattr(market, family)
        if not isinstance(curve, TermStructure) or column_of(family, periods[0]) not in terms:
            continue
        if market.is_at_dates(curve):
            families[family] = curve.values
        else:
            families[family] = curve.at(market.dates)
            dated[WHOLE_CURVES[family]] = np.stack([curve.tenors, curve.values])
    if (dividends := market.cash_dividend) is not None:
        dated[CASH_DIVIDENDS] = np.stack([dividends.times, dividends.amounts])
    if (local := market.local_vol) is not None:
        dated |= {LOCAL_SURFACES: local.surfaces, LOCAL_VOL_MOVES: np.stack([local.scale, local.offset, local.delay])}
    columns = {
        column_of(family, period): column
        for family, pillars in families.items()
        for period, column in zip(periods, pillars, strict=True)
    }
    kept = {name: column for name, column in terms.items() if name not in _DATED}
    return kept | columns | dated | market.parameters | {"spot": market.spot}


def shifted(model: type[Model], terms: Terms, shifts: Iterable[Shift]) -> Terms:
    market = market_of(model, terms)
    for shift in shifts:
        market = market.shifted(shift)
    return on_market(terms, market)
