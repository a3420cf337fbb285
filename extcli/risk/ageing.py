"""Time passing in a scenario. The spot stays, and so do the rates and volatilities to each of a trade's dates."""

from dataclasses import dataclass

import numpy as np

from extcli.contracts.swap import DELIVERY_LAGS, deliveries
from extcli.conventions.periods import SAME_DAY, column_of, periods_ahead
from extcli.market.shifts import TIME, Shift
from extcli.numerics.arrays import Array, Terms
from extcli.valuation.market_columns import CASH_DIVIDENDS, shifted
from extcli.valuation.pricing import remaining_terms
from extcli.valuation.routes import MODELS, Route

_INSTANT, _MOMENT = 4 * SAME_DAY, 1e-6
"""Between dates that time has overtaken, so that they keep their order. The second is for those that a whole period
follows, since one grid must then serve both."""


@dataclass(frozen=True)
class Aged:
    terms: Terms
    cash: Array
    """What a unit's deliveries of the current period paid meanwhile."""
    overtaken: Array
    """Whether one of the trade's dates, a delivery or a dividend came within that time."""


def aged(route: Route, terms: Terms, years: Array) -> Aged:
    """A date that time overtakes is moved to today, so that what falls due then is decided and paid at this spot."""
    model, periods, passes = MODELS[route.model], periods_ahead(terms), years > 0
    later = shifted(model, terms, [Shift(TIME, -years)])
    overtaken = passes & (terms[column_of("t", periods[0])] < years - SAME_DAY)
    gap = np.where(later[column_of("t", periods[-1])] > 1000 * _MOMENT, _MOMENT, _INSTANT)
    for ahead, period in reversed(list(enumerate(periods))):
        date = column_of("t", period)
        reached = passes & (later[date] <= ahead * gap + SAME_DAY)
        later[date] = np.where(reached, ahead * gap, later[date])
        if model.vol_curve and period != periods[-1]:
            vol, next_vol = column_of("vol", period), column_of("vol", period + 1)
            later[vol] = np.where(reached, later[next_vol], later[vol])

    cash = np.zeros(years.size)
    if DELIVERY_LAGS in terms:
        times, units, strikes = (part[0] for part in deliveries(remaining_terms(route, terms)))
        made = (units != 0) & (times <= years + SAME_DAY)
        cash, overtaken = (made * units * (terms["spot"] - strikes)).sum(axis=0), overtaken | made.any(axis=0)
        lags = later[DELIVERY_LAGS] = terms[DELIVERY_LAGS].copy()
        for ahead, period in enumerate(periods[1:], 1):
            longest = later[column_of("t", period)] - ahead * gap
            np.copyto(lags[ahead], longest, where=passes & np.isfinite(lags[ahead]) & (lags[ahead] > longest))
    if CASH_DIVIDENDS in terms:
        ex_dates, amounts = later[CASH_DIVIDENDS]
        gone = passes & (ex_dates <= SAME_DAY)
        overtaken |= (gone & (amounts != 0)).any(axis=0)
        ex_dates[gone] = amounts[gone] = 0
    return Aged(later, cash, overtaken)
