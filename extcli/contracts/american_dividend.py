"""A call on a stock that pays out a share of its price once: Longstaff (1990), (13) to (15)."""

from dataclasses import replace

from extcli.contracts.declaration import Condition, Product, option_chain
from extcli.engines.contract import Contract
from extcli.numerics.arrays import Array, Terms


def _define(terms: Terms) -> Contract:
    chain = option_chain(terms | {"strike2": terms["strike"]})
    return chain if "extensions_used" in terms else replace(chain, kept=1 - terms["payout"])


def _negative_rate(terms: Terms) -> Array:
    return (terms.get("rate", terms["rate2"]) < 0) | (terms["rate2"] < 0)


def _positive_yield(terms: Terms) -> Array:
    return (terms.get("dividend", terms["dividend2"]) > 0) | (terms["dividend2"] > 0)


_OTHER_DATES = "exercise on other days than t1 and t2 may then pay, and is priced only with exercise=american"

AMERICAN_DIVIDEND = Product(
    _define,
    ("option_type", "payout"),
    strikes=range(1),
    conditions=(
        Condition("option_type", lambda terms: terms["option_type"] < 0, "expected call"),
        Condition("rate", _negative_rate, f"with a negative rate, {_OTHER_DATES}", refuses=False),
        Condition("dividend", _positive_yield, f"with a dividend yield, {_OTHER_DATES}", refuses=False),
    ),
)
