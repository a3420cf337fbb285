"""An option on an option (Geske, 1979): a holder's extension with nothing to exercise at the first date."""

from dataclasses import replace

from extcli.contracts.contract import Contract, Extension, Payoff, Position
from extcli.contracts.declaration import Product, option_chain
from extcli.numerics.arrays import Terms


def _define(terms: Terms) -> Contract:
    if "extensions_used" in terms:
        # The outer option was taken up: a call bought the inner one, a put sold it.
        return replace(option_chain(terms), position=Position(terms["outer_type"]))
    chain = option_chain(terms | {"strike": terms["strike2"]})
    return replace(chain, payoffs=(Payoff.NOTHING, Payoff.OPTION), extension=Extension(terms["outer_type"]))


COMPOUND = Product(
    _define,
    ("option_type", "outer_type"),
    strikes=range(1, 2),
    has_fee=True,
    takes_random_rates=True,
    monotone_in=("fee", "strike2"),
    title="compound {outer_type} on a {option_type}",
    legend={"extend": "extend: exercise the outer option"},
)
