"""Calls and puts, extendible by the holder or the writer, and warrants: Longstaff (1990), sections I to III."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from extcli.contracts.contract import Contract, Extension, Position, Rule
from extcli.contracts.declaration import EVERY_UNKNOWN, NOTICE_COLUMNS, Condition, Product, Variant, option_chain
from extcli.conventions.periods import MOST_PERIODS, columns_of
from extcli.numerics.arrays import Array, Terms


def _holder(terms: Terms) -> Contract:
    """A warrant's exercise is shared with the other warrants."""
    chain, dilution = option_chain(terms), terms["dilution"]
    return replace(chain, position=Position(1 / (1 + dilution))) if dilution.any() else chain


def _fees_dilute(cells: Callable[[str], Array]) -> Array:
    if not (dilutes := cells("dilution") > 0).any():
        return dilutes
    return dilutes & (np.fmax.reduce([cells(fee) for fee in columns_of("fee", MOST_PERIODS - 1)]) > 0)


def _warrant_with_fees(terms: Terms) -> Contract:
    """The fees go to the firm and raise its value: each extension is worth V(S + d fee) / (1 + d) - fee."""
    chain = _holder(terms)
    proceeds = terms["dilution"] * chain.fees
    return replace(
        chain, fees=chain.fees + proceeds, extension=Extension(proceeds=proceeds if proceeds.any() else None)
    )


def _writer(terms: Terms) -> Contract:
    return replace(_holder(terms), rule=Rule.OUT_OF_THE_MONEY)


def _writer_in_the_money(terms: Terms) -> Contract:
    return replace(option_chain(terms), rule=Rule.IN_THE_MONEY)


_CALLS_ONLY = Condition(
    "dilution", lambda terms: (terms["dilution"] > 0) & (terms["option_type"] < 0), "expected 0 or empty on a put"
)
_SEVERAL = range(2, MOST_PERIODS + 1)

VANILLA = Product(
    option_chain, periods=range(1, 2), may_be_american=True, takes_random_rates=True, monotone_in=EVERY_UNKNOWN
)
WRITER = Product(
    _writer,
    ("option_type", "dilution"),
    periods=_SEVERAL,
    may_be_american=True,
    takes_random_rates=True,
    conditions=(_CALLS_ONLY,),
    monotone_in=("strike2",),
)
HOLDER = replace(
    WRITER,
    define=_holder,
    has_fee=True,
    schedule_columns=NOTICE_COLUMNS,
    variant=Variant(_fees_dilute, _warrant_with_fees, name="dilution and a fee"),
    monotone_in=EVERY_UNKNOWN,
)
WRITER_ITM = Product(_writer_in_the_money, takes_random_rates=True, monotone_in=("strike2",))
