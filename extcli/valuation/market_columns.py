"""A route's columns as a `Market`, and back.

Each curve gets a pillar on each of the trade's dates. Those are the numbers that a result file records, so a row's
market can be rebuilt from the file alone.
"""

from collections.abc import Iterable

import numpy as np

from extcli.contracts.external import SECOND_ASSET
from extcli.market.curves import YieldCurve
from extcli.market.market import Market
from extcli.market.shifts import Shift
from extcli.market.volatility import VolCurve
from extcli.models.model import Model
from extcli.numerics.arrays import Array, Terms
from extcli.periods import column_of, periods_ahead


def market_of(model: type[Model], terms: Terms) -> Market:
    periods = periods_ahead(terms)

    def pillars(family: str) -> Array:
        return np.stack([terms[column_of(family, period)] for period in periods])

    times = pillars("t")
    names = (*(parameter.name for parameter in model.parameters), *SECOND_ASSET)
    return Market(
        spot=terms["spot"],
        rate=YieldCurve(times, pillars("rate")),
        dividend=YieldCurve(times, pillars("dividend")),
        vol=VolCurve(times, pillars("vol")) if model.vol_curve else None,
        parameters={name: terms[name] for name in names if name in terms},
    )


def on_market(terms: Terms, market: Market) -> Terms:
    """The same trades on a market that came from `market_of`. Their dates move with its pillars."""
    families = {"t": market.rate.tenors, "rate": market.rate.values, "dividend": market.dividend.values}
    if isinstance(market.vol, VolCurve):
        families["vol"] = market.vol.values
    periods = periods_ahead(terms)
    columns = {
        column_of(family, period): column
        for family, pillars in families.items()
        for period, column in zip(periods, pillars, strict=True)
    }
    return terms | columns | market.parameters | {"spot": market.spot}


def shifted(model: type[Model], terms: Terms, shifts: Iterable[Shift]) -> Terms:
    market = market_of(model, terms)
    for shift in shifts:
        market = market.shifted(shift)
    return on_market(terms, market)
