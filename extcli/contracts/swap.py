"""A strip of forwards, which one side or a trigger may prolong."""

from dataclasses import replace

import numpy as np

from extcli.contracts.contract import Contract, Payments, Payoff, Position, Rule
from extcli.contracts.declaration import Condition, Product, Variant
from extcli.conventions.periods import MOST_PERIODS, SAME_DAY, by_period, columns_of, count_periods
from extcli.numerics.arrays import Array, Terms

EXTENDED_BY = ("holder", "counterparty", "above", "below")
_COUNTERPARTY, _ABOVE = (EXTENDED_BY.index(word) for word in ("counterparty", "above"))
DELIVERY_LAGS = "delivery_lags"
"""Among the terms, (periods ahead, deliveries, n): the years from each delivery to its period's end. Infinity pads."""


def strip(terms: Terms, scale: Array | float = 1.0) -> Contract:
    """The deliveries that are still ahead, over `scale`, and a holder's choice between the periods."""
    periods, count = count_periods(terms), terms["t1"].size
    ends, strikes = by_period(terms, "t", periods), by_period(terms, "strike", periods)
    times = ends[:, None] - terms.get(DELIVERY_LAGS, np.empty((periods, 0, count)))
    ahead, sign = times > SAME_DAY, scale * terms["option_type"]
    sizes = np.tile(sign * terms.get("leverage", 1.0), (periods, 1))
    if "extensions_used" not in terms:
        sizes[0] = sign
    times, units = np.where(ahead, times, 0.0), sizes[:, None] * ahead
    payments = Payments(times, times, units * -strikes[:, None], units)
    # The grids look for the decision near the strike that it leads to.
    levels, fees = np.vstack([strikes[1:], strikes[-1]]), by_period(terms, "fee", periods - 1)
    payoffs = (Payoff.NOTHING,) * periods
    return Contract(sign, ends, levels, fees, payoffs, payments=payments, position=Position(scale))


def _by_choice(terms: Terms) -> Contract:
    """The counterparty's option is the holder's option on the opposite swap, sold."""
    return strip(terms, np.where(terms["extended_by"] == _COUNTERPARTY, -1.0, 1.0))


def _by_trigger(terms: Terms) -> Contract:
    swap, sign = strip(terms), np.where(terms["extended_by"] == _ABOVE, 1.0, -1.0)
    return replace(swap, sign=sign, strikes=np.tile(terms["trigger"], (swap.periods, 1)), rule=Rule.IN_THE_MONEY)


def _no_fee(column: str) -> Condition:
    return Condition(
        column,
        lambda terms: (terms["extended_by"] >= _ABOVE) & (terms[column] != 0),
        "expected 0 or empty: nobody pays for an extension by a trigger",
    )


EXTENDIBLE_SWAP = Product(
    _by_choice,
    ("option_type", "extended_by", "leverage"),
    periods=range(2, MOST_PERIODS + 1),
    has_fee=True,
    conditions=tuple(map(_no_fee, columns_of("fee", MOST_PERIODS - 1))),
    variant=Variant(
        lambda cells: cells("extended_by") >= _ABOVE, _by_trigger, ("trigger",), "extended_by is above or below"
    ),
    monotone_in=("fee", "strike", "strike2"),
    title="{product} that {buys}",
    legend={"expire": "expire: the swap ends", "extend": "extend: the later deliveries, less any fee"},
    since=2,
)
