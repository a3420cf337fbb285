"""Loans with an extendible call inside: Longstaff (1990), sections II.B, II.E and IV."""

from dataclasses import replace

import numpy as np

from extcli.contracts.contract import Contract, Extension, Position, Rule
from extcli.contracts.declaration import Condition, Product, option_chain
from extcli.contracts.lender import best_period, extension_gain
from extcli.numerics.arrays import Array, Terms


def _bond(terms: Terms) -> Contract:
    return replace(option_chain(terms), position=Position(scale=-1.0, asset_units=1.0))


def _equity_and_spread(terms: Terms, price: Array) -> Terms:
    """The spread is the yield to the next maturity's face value, less the rate."""
    with np.errstate(all="ignore"):
        spread = np.log(terms["strike"] / price) / terms["t1"] - terms["rate"]
    return {"equity_value": terms["spot"] - price, "credit_spread": np.where(np.isfinite(spread), spread, np.nan)}


def _mortgage(terms: Terms) -> Contract:
    repaid = "extensions_used" in terms
    return replace(option_chain(terms), position=Position(terms["share"], principal=0.0 if repaid else terms["strike"]))


def _flexible(terms: Terms) -> Contract:
    if "extensions_used" in terms:
        return option_chain(terms)
    return replace(option_chain(terms), rule=Rule.LENDERS_PERIOD, extension=Extension(recovery=terms["recovery"]))


def _lenders_choice(terms: Terms) -> Terms:
    firm = terms["spot"], terms["strike"], terms["recovery"], terms["rate"], terms["vol"]
    period = best_period(*firm)
    return {"best_extension": period, "extension_gain": extension_gain(*firm, period)}


_PAYS_NOTHING = "expected 0 or empty: the firm pays no dividend"
_NO_PAYOUTS = (
    Condition("dividend", lambda terms: terms["dividend"] != 0, _PAYS_NOTHING),
    Condition("dividend2", lambda terms: (terms["dividend2"] != 0) & (terms.get("dividend", 0) == 0), _PAYS_NOTHING),
)

EXTENDIBLE_BOND = Product(
    _bond,
    (),
    has_fee=True,
    on_company=True,
    conditions=_NO_PAYOUTS,
    price_details=_equity_and_spread,
    legend={"expire": "expire: default", "exercise": "exercise: repay"},
    worth="worth to the shareholders",
)
SHARED_EQUITY_MORTGAGE = Product(_mortgage, ("share",), has_fee=True, worth="worth of a whole share")
FLEXIBLE = Product(
    _flexible,
    ("recovery",),
    periods=range(1, 2),
    strikes=range(1),
    on_company=True,
    conditions=_NO_PAYOUTS,
    decision_details=_lenders_choice,
    legend={"expire": "expire: liquidate", "exercise": "exercise: repay"},
    worth="worth to the shareholders",
)
