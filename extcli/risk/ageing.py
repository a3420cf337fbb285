"""Time passing in a scenario. The spot stays, and so do the rates and volatilities to each of a trade's dates."""

from dataclasses import dataclass

import numpy as np

from extcli.contracts.swap import DELIVERY_LAGS
from extcli.conventions.periods import SAME_DAY
from extcli.numerics.arrays import Array
from extcli.valuation.trades import Trades

_INSTANT, _MOMENT = 4 * SAME_DAY, 1e-6
"""Between dates that time has overtaken, so that they keep their order. The second is for those that a whole period
follows, since one grid must then serve both."""


@dataclass(frozen=True)
class Aged:
    trades: Trades
    cash: Array
    """What a unit's payments of the current period, and its shares' dividends, brought meanwhile."""
    overtaken: Array
    """Whether one of the trade's dates, a payment or a dividend came within that time."""


def paid_within(trades: Trades, years: Array | float, spots: Array) -> tuple[Array, Array]:
    """What a unit's payments of the current period bring within some years at these spots, and whether there is one."""
    if (payments := trades.contract.payments) is None:
        return np.zeros(len(trades)), np.zeros(len(trades), bool)
    made = (payments.units[0] != 0) & (payments.fixing_times[0] <= years + SAME_DAY)
    return trades.contract.position.scale * (made * payments.amounts(spots)[0]).sum(axis=0), made.any(axis=0)


def ex_dividend(trades: Trades, later: Trades) -> Trades:
    """The `later` trades, with the spot lower by the dividends that have gone ex, as the price expected."""
    dropped = trades.market.spot - trades.market.dividends_gone(later.market)
    return later.on(later.market.with_factor("spot", np.where(dropped > 0, dropped, trades.market.spot)))


def aged(trades: Trades, years: Array) -> Aged:
    """A date that time overtakes is moved to today, so that what falls due then is decided and paid at this spot."""
    passes, dates = years > 0, trades.dates - years
    earliest = np.arange(len(dates))[:, None] * np.where(dates[-1] > 1000 * _MOMENT, _MOMENT, _INSTANT)
    later = trades.later(years, np.where(passes & (dates <= earliest + SAME_DAY), earliest, dates))
    if (lags := trades.terms.get(DELIVERY_LAGS)) is not None:
        # A later period's deliveries wait for its decision.
        longest = (later.dates - earliest)[:, None]
        waits = passes & np.isfinite(lags) & (lags > longest) & (earliest > 0)[:, None]
        later = later.with_terms({DELIVERY_LAGS: np.where(waits, longest, lags)})
    (cash, paid), dividends = paid_within(trades, years, trades.market.spot), trades.market.dividends_gone(later.market)
    overtaken = (dates[0] < -SAME_DAY) | paid | (dividends != 0)
    return Aged(later, cash + trades.contract.position.asset_units * dividends, overtaken)
