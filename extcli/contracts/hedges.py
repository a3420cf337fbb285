"""What a desk hedges with. Nobody has a choice in these, so they need no volatility."""

from dataclasses import replace
from functools import partial

from extcli.contracts.contract import Contract, Payoff, Position
from extcli.contracts.declaration import Product, option_chain
from extcli.contracts.deliveries import DELIVERY_COLUMNS
from extcli.contracts.swap import strip
from extcli.numerics.arrays import Terms


def _stock(terms: Terms) -> Contract:
    nothing = option_chain(terms | {"strike": 0 * terms["t1"]}, Payoff.NOTHING)
    return replace(nothing, position=Position(asset_units=terms["option_type"]))


FORWARD = Product(
    partial(option_chain, payoff=Payoff.FORWARD),
    periods=range(1, 2),
    defaults={"option_type": "call"},
    monotone_in=("strike",),
    title="{product} that {buys}",
    since=3,
)
FUTURE = replace(FORWARD, define=partial(option_chain, payoff=Payoff.FUTURE))
SWAP = replace(FORWARD, define=strip, schedule_columns=DELIVERY_COLUMNS)
STOCK = replace(FORWARD, define=_stock, perpetual=True, strikes=range(0), title="{product}{sold}")
