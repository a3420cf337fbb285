"""Escrowed dividends: the model drives the spot less the present value of those up to the trade's last date.

The quoted spot at a time is then the model's plus the worth of the dividends still to come, which is known. So that
worth comes off each strike, and is added to each delivery.
"""

from dataclasses import replace

import numpy as np

from extcli.contracts.contract import Contract, Rule
from extcli.market.market import Market
from extcli.numerics.arrays import Array


def with_escrow(contract: Contract, market: Market) -> tuple[Contract, Market]:
    """The same trades in the model's spot."""
    dividends, rate = market.cash_dividend, market.rate
    assert dividends is not None
    ex_dates = np.maximum(dividends.times, 0)
    present = dividends.amounts * rate.discount(ex_dates)

    def worth_today(after: Array | float) -> Array:
        due = (worth * (ex_date > after) for worth, ex_date in zip(present, ex_dates, strict=True))
        return sum(due, np.zeros(()))

    def still_to_come(times: Array) -> Array:
        return worth_today(times) / rate.discount(times)

    strikes = contract.strikes.copy()
    for date in range(contract.periods - 1):
        if contract.can_exercise(date) or contract.rule is not Rule.BEST:
            strikes[date] -= still_to_come(contract.expiries[date])
    if (flows := contract.cash_flows) is not None:
        flows = replace(flows, cash=flows.cash + flows.units * np.stack(list(map(still_to_come, flows.times))))
    spot = market.spot - worth_today(0.0)
    return (
        replace(contract, strikes=strikes, cash_flows=flows),
        replace(market, spot=spot, cash_dividend=None, escrowed=dividends),
    )
