"""Wu's external writer-extendible option: the extension is on a second asset."""

from dataclasses import replace

from extcli.contracts.contract import Contract, Rule, SecondAsset
from extcli.contracts.declaration import Product, option_chain
from extcli.market.parameter import Parameter
from extcli.numerics.arrays import Terms

SECOND_ASSET = ("asset2_spot", "asset2_vol", "asset2_dividend", "asset_corr")
_BUMPED = (
    Parameter("asset2_spot", "Today's price of the second asset.", 0, 1e30, scale=0, is_price=True),
    Parameter("asset2_vol", "The second asset's volatility.", 0, 5, scale=0.05),
    Parameter("asset_corr", "Correlation of the two assets.", -1, 1, scale=0.5),
)


def _define(terms: Terms) -> Contract:
    other = SecondAsset(terms["option_type2"], *(terms[column] for column in SECOND_ASSET))
    return replace(option_chain(terms), rule=Rule.OUT_OF_THE_MONEY, second_asset=other)


def _certain_extension(terms: Terms, used: int) -> Terms:
    """What remains is the second asset's option: a decision today, at a strike that is out of the money."""
    first = {family: terms[f"{family}2"] for family in ("rate", "dividend", "vol")}
    return terms | first | {"t1": 0 * terms["t2"], "strike": terms["spot"] * 4.0 ** terms["option_type"]}


EXTERNAL = Product(_define, ("option_type", "option_type2", *SECOND_ASSET), _BUMPED, after_extension=_certain_extension)
