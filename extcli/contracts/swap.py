"""A strip of forwards that one side, or a trigger, may prolong."""

import numpy as np

from extcli.contracts.contract import CashFlows, Contract, Rule
from extcli.contracts.declaration import Condition, Product
from extcli.conventions.periods import MOST_PERIODS, SAME_DAY, by_period, columns_of, count_periods
from extcli.numerics.arrays import Array, Terms

EXTENDED_BY = ("holder", "counterparty", "above", "below")
_COUNTERPARTY, _ABOVE = (EXTENDED_BY.index(word) for word in ("counterparty", "above"))
DELIVERY_LAGS = "delivery_lags"
"""Among the terms, (periods ahead, deliveries, n): the years from each delivery to its period's end. Infinity pads."""


def deliveries(terms: Terms) -> tuple[Array, Array, Array]:
    """For the remaining terms: the time, the units bought and the strike of each delivery still ahead, all
    (periods, deliveries, n). The padding has a time and units of 0."""
    periods = count_periods(terms)
    times = by_period(terms, "t", periods)[:, None] - terms[DELIVERY_LAGS]
    ahead = times > SAME_DAY
    sizes = np.tile(terms["option_type"] * terms["leverage"], (periods, 1))
    if "extensions_used" not in terms:
        sizes[0] = terms["option_type"]
    return np.where(ahead, times, 0.0), sizes[:, None] * ahead, by_period(terms, "strike", periods)[:, None]


def _define(terms: Terms) -> Contract:
    """The counterparty's option is the holder's option on the opposite swap, sold. Trades of one call are extended
    alike: all by a choice, or all by a trigger."""
    periods, count = count_periods(terms), terms["spot"].size
    times, units, strikes = deliveries(terms)
    scale = np.where(terms["extended_by"] == _COUNTERPARTY, -1.0, 1.0)
    units *= scale
    flows = CashFlows(*(part.reshape(-1, count) for part in (times, units * -strikes, units)))
    if "trigger" in terms:
        rule, sign = Rule.IN_THE_MONEY, np.where(terms["extended_by"] == _ABOVE, 1.0, -1.0)
        levels, fees = np.tile(terms["trigger"], (periods, 1)), np.zeros((periods - 1, count))
    else:
        # The grids look for the decision near the strike that it leads to.
        rule, sign = Rule.BEST, scale * terms["option_type"]
        levels, fees = np.vstack([strikes[1:, 0], strikes[-1]]), by_period(terms, "fee", periods - 1)
    expiries = by_period(terms, "t", periods)
    return Contract(sign, expiries, levels, fees, rule, optional=False, cash_flows=flows, scale=scale)


def _no_fee(column: str) -> Condition:
    return Condition(
        column,
        lambda terms: (terms["extended_by"] >= _ABOVE) & (terms[column] != 0),
        "expected 0 or empty: nobody pays for an extension by a trigger",
    )


EXTENDIBLE_SWAP = Product(
    _define,
    ("option_type", "extended_by", "leverage"),
    periods=range(2, MOST_PERIODS + 1),
    has_fee=True,
    delivers=True,
    conditions=tuple(map(_no_fee, columns_of("fee", MOST_PERIODS - 1))),
)
