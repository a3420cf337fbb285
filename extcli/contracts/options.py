"""Calls and puts, extendible by the holder or the writer, and warrants: Longstaff (1990), sections I to III."""

from dataclasses import replace

import numpy as np

from extcli.contracts.contract import Contract, Rule
from extcli.contracts.declaration import Condition, Product, option_chain
from extcli.conventions.periods import MOST_PERIODS
from extcli.numerics.arrays import Terms


def _holder(terms: Terms) -> Contract:
    """A warrant's fees go to the firm and raise its value: each is worth V(S + d fee) / (1 + d) - fee."""
    chain, dilution = option_chain(terms), terms["dilution"]
    if not dilution.any():
        return chain
    proceeds = dilution * chain.fees
    return replace(
        chain, fees=chain.fees + proceeds, proceeds=proceeds if np.any(proceeds) else None, scale=1 / (1 + dilution)
    )


def _writer(terms: Terms) -> Contract:
    return replace(option_chain(terms), rule=Rule.OUT_OF_THE_MONEY, scale=1 / (1 + terms["dilution"]))


def _writer_in_the_money(terms: Terms) -> Contract:
    return replace(option_chain(terms), rule=Rule.IN_THE_MONEY)


_CALLS_ONLY = Condition(
    "dilution", lambda terms: (terms["dilution"] > 0) & (terms["option_type"] < 0), "expected 0 or empty on a put"
)
_SEVERAL = range(2, MOST_PERIODS + 1)

VANILLA = Product(option_chain, periods=range(1, 2))
HOLDER = Product(_holder, ("option_type", "dilution"), periods=_SEVERAL, has_fee=True, conditions=(_CALLS_ONLY,))
WRITER = Product(_writer, ("option_type", "dilution"), periods=_SEVERAL, conditions=(_CALLS_ONLY,))
WRITER_ITM = Product(_writer_in_the_money)
