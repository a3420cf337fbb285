"""A call on a stock that pays out a share of its price once: Longstaff (1990), (13) to (15)."""

from dataclasses import replace

import numpy as np

from extcli.contracts.contract import Contract, Extension
from extcli.contracts.declaration import EVERY_UNKNOWN, Condition, Product, option_chain
from extcli.numerics.arrays import Array, Terms


def _define(terms: Terms) -> Contract:
    chain = option_chain(terms | {"strike2": terms["strike"]})
    return (
        chain
        if "extensions_used" in terms
        else replace(chain, extension=Extension(spot_fraction_after_payout=1 - terms["payout"]))
    )


def _lowest_forward(terms: Terms, family: str, sign: float) -> Array:
    """Of the two periods' amounts of a rate or yield, times `sign`."""
    first = sign * terms[family] * terms["t1"]
    return np.minimum(first, sign * terms[f"{family}2"] * terms["t2"] - first)


def _negative_rate(terms: Terms) -> Array:
    return _lowest_forward(terms, "rate", 1) < 0


def _positive_yield(terms: Terms) -> Array:
    return _lowest_forward(terms, "dividend", -1) < 0


_OTHER_DATES = "exercise on other days than t1 and t2 may then pay, and is priced only with exercise=american"

AMERICAN_DIVIDEND = Product(
    _define,
    ("option_type", "payout"),
    strikes=range(1),
    may_be_american=True,
    on_company=True,
    monotone_in=EVERY_UNKNOWN,
    legend={"extend": "extend: hold through the payout", "exercise": "exercise before the payout"},
    defaults={"option_type": "call"},
    conditions=(
        Condition("option_type", lambda terms: terms["option_type"] < 0, "expected call"),
        Condition("rate", _negative_rate, f"with a negative rate, {_OTHER_DATES}", refuses=False),
        Condition("dividend", _positive_yield, f"with a dividend yield, {_OTHER_DATES}", refuses=False),
    ),
)
