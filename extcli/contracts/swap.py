"""A strip of forwards, which one side or a trigger may prolong."""

from dataclasses import replace

import numpy as np

from extcli.contracts.contract import Contract, Payments, Payoff, Position, Rule
from extcli.contracts.declaration import NOTICE_COLUMNS, Condition, Product, Variant
from extcli.contracts.deliveries import (
    DELIVERY_COLUMNS,
    FIXING_TIMES,
    FUTURES,
    FUTURES_AT_DATES,
    KNOWN_CASH,
    PAYMENT_TIMES,
    PRICE_UNITS,
    STRIKE_UNITS,
)
from extcli.conventions.periods import MOST_PERIODS, SAME_DAY, by_period, columns_of, count_periods
from extcli.numerics.arrays import Array, Terms

EXTENDED_BY = ("holder", "counterparty", "above", "below")
_COUNTERPARTY, _ABOVE = (EXTENDED_BY.index(word) for word in ("counterparty", "above"))


def _payments(terms: Terms, strikes: Array, sign: Array) -> Payments:
    """Those that are still ahead. A fixing that time has overtaken takes today's price."""
    fixed = terms.get(FIXING_TIMES, np.empty((len(strikes), 0, sign.size)))
    if PAYMENT_TIMES not in terms:
        ahead, sizes = fixed > SAME_DAY, np.tile(sign * terms.get("leverage", 1.0), (len(strikes), 1))
        if "extensions_used" not in terms:
            sizes[0] = sign
        times, units = np.where(ahead, fixed, 0.0), sizes[:, None] * ahead
        return Payments(times, times, units * -strikes[:, None], units)
    ahead = terms[PAYMENT_TIMES] > SAME_DAY
    cash = terms[KNOWN_CASH] - terms[STRIKE_UNITS] * strikes[:, None]
    parts = np.where(fixed > SAME_DAY, fixed, 0.0), terms[PAYMENT_TIMES], sign * cash, sign * terms[PRICE_UNITS]
    fixed, paid, cash, units = (np.where(ahead, part, 0.0) for part in parts)
    return Payments(fixed, paid, cash, units, terms.get(FUTURES))


def strip(terms: Terms, scale: Array | float = 1.0) -> Contract:
    """The deliveries over `scale`, and a holder's choice between the periods."""
    periods, sign = count_periods(terms), scale * terms["option_type"]
    ends, strikes = by_period(terms, "t", periods), by_period(terms, "strike", periods)
    # The grids look for the decision near the strike that it leads to.
    levels, fees = np.vstack([strikes[1:], strikes[-1]]), by_period(terms, "fee", periods - 1)
    chain = Contract(sign, ends, levels, fees, (Payoff.NOTHING,) * periods, position=Position(scale))
    return replace(chain, payments=_payments(terms, strikes, sign), futures=terms.get(FUTURES_AT_DATES))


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
    schedule_columns=(*NOTICE_COLUMNS, *DELIVERY_COLUMNS),
    conditions=tuple(map(_no_fee, columns_of("fee", MOST_PERIODS - 1))),
    variant=Variant(
        lambda cells: cells("extended_by") >= _ABOVE, _by_trigger, ("trigger",), "extended_by is above or below"
    ),
    monotone_in=("fee", "strike", "strike2"),
    title="{product} that {buys}",
    legend={"expire": "expire: the swap ends", "extend": "extend: the later deliveries, less any fee"},
    since=2,
)
