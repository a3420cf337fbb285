"""An option on an option (Geske, 1979): a holder's extension with nothing to exercise at the first date."""

from dataclasses import replace

from extcli.contracts.contract import Contract
from extcli.contracts.declaration import Product, option_chain
from extcli.numerics.arrays import Terms


def _define(terms: Terms) -> Contract:
    if "extensions_used" in terms:
        # The outer option was taken up: a call bought the inner one, a put sold it.
        return replace(option_chain(terms), scale=terms["outer_type"])
    chain = option_chain(terms | {"strike": terms["strike2"]})
    return replace(chain, exercisable=False, outer_sign=terms["outer_type"])


COMPOUND = Product(_define, ("option_type", "outer_type"), strikes=range(1, 2), has_fee=True)
