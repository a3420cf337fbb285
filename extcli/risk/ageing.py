"""Time passing in a scenario. The spot stays, and so do the rates and volatilities to each of a trade's dates."""

from dataclasses import dataclass

import numpy as np

from extcli.contracts.coupons import ENDS, PERIODS, coupon_amounts, coupons_later
from extcli.contracts.deliveries import TIMES_OF_DELIVERIES
from extcli.conventions.periods import MOMENT, SAME_DAY
from extcli.numerics.arrays import Array, row_sum
from extcli.valuation.trades import Trades

_INSTANT = 4 * SAME_DAY
"""In the place of a `MOMENT`, where no whole period follows."""


@dataclass(frozen=True)
class Aged:
    trades: Trades
    cash: Array
    """What a unit's payments of the current period, and its shares' dividends, brought meanwhile."""
    overtaken: Array
    """Whether one of the trade's dates, a payment or a dividend came within that time."""


def paid_within(trades: Trades, years: Array | float, prices: Array) -> tuple[Array, Array]:
    """What a unit's payments of this period bring within some years at these prices, and whether there is one."""
    if trades.route.declared.on_rates:
        later = trades.terms | coupons_later(trades.terms, years, trades.market.rate)
        made = (later[PERIODS] == 0) & (later[ENDS] <= SAME_DAY)
        return row_sum(made * coupon_amounts(later)), made.any(axis=0)
    if (payments := trades.contract.payments) is None:
        return np.zeros(len(trades)), np.zeros(len(trades), bool)
    made = (payments.payment_times[0] > 0) & (payments.payment_times[0] <= years + SAME_DAY)
    return trades.contract.position.scale * (made * payments.amounts(prices)[0]).sum(axis=0), made.any(axis=0)


def ex_dividend(trades: Trades, later: Trades) -> Trades:
    """The `later` trades, with the spot lower by the dividends that have gone ex, as the price expected."""
    dropped = trades.market.spot - trades.market.dividends_gone(later.market)
    return later.on(later.market.with_factor("spot", np.where(dropped > 0, dropped, trades.market.spot)))


def aged(trades: Trades, years: Array) -> Aged:
    """A date that time overtakes is moved to today, so that what falls due then is decided and paid at this spot."""
    passes, dates = years > 0, trades.dates - years
    earliest = np.arange(len(dates))[:, None] * np.where(dates[-1] > 1000 * MOMENT, MOMENT, _INSTANT)
    later = trades.later(years, np.where(passes & (dates <= earliest + SAME_DAY), earliest, dates))
    for name in trades.terms.keys() & TIMES_OF_DELIVERIES:
        # A later period's deliveries wait for its decision.
        waits = (passes & (earliest > 0))[:, None] & (trades.terms[name] > 0)
        times = np.where(waits, np.maximum(later.terms[name], earliest[:, None]), later.terms[name])
        later = later.with_terms({name: times})
    (cash, paid), dividends = (
        paid_within(trades, years, trades.fixing_prices),
        trades.market.dividends_gone(later.market),
    )
    overtaken = (trades.next_date - years < -SAME_DAY) | paid | (dividends != 0)
    return Aged(later, cash + trades.contract.position.asset_units * dividends, overtaken)
