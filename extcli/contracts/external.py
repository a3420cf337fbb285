"""Wu's external writer-extendible option: the extension is on a second asset."""

from dataclasses import replace

from extcli.contracts.contract import Contract, Extension, Rule
from extcli.contracts.declaration import Product, option_chain
from extcli.market.market import SECOND_ASSET
from extcli.market.parameter import Parameter
from extcli.numerics.arrays import Terms

_BUMPED = (
    Parameter("asset2_spot", "Today's price of the second asset.", 0, 1e30, scale=0, is_price=True),
    Parameter("asset2_vol", "The second asset's volatility.", 0, 5, scale=0.05),
    Parameter("asset_corr", "Correlation of the two assets.", -1, 1, scale=0.5),
)


def _define(terms: Terms) -> Contract:
    extension = Extension(second_asset_sign=terms["option_type2"])
    return replace(option_chain(terms), rule=Rule.OUT_OF_THE_MONEY, extension=extension)


def _certain_extension(terms: Terms, used: int) -> Terms:
    """What remains is the second asset's option: a decision today, at a strike that no spot reaches."""
    return terms | {"t1": 0 * terms["t2"], "strike": 1e100 ** terms["option_type"]}


EXTERNAL = Product(
    _define,
    ("option_type", "option_type2"),
    SECOND_ASSET,
    _BUMPED,
    monotone_in=("strike2",),
    after_extension=_certain_extension,
    title="external {option_type}, then a {option_type2} on a second asset",
    legend={"extend": "extend, at today's second asset"},
)
