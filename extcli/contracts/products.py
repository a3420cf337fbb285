"""Every product, by the name that a trade file gives it."""

from extcli.contracts.american_dividend import AMERICAN_DIVIDEND
from extcli.contracts.compound import COMPOUND
from extcli.contracts.coupons import EXTENDIBLE_NOTE, EXTENDIBLE_RATE_SWAP
from extcli.contracts.debt import EXTENDIBLE_BOND, FLEXIBLE, SHARED_EQUITY_MORTGAGE
from extcli.contracts.external import EXTERNAL
from extcli.contracts.hedges import FORWARD, FUTURE, STOCK, SWAP
from extcli.contracts.options import HOLDER, VANILLA, WRITER, WRITER_ITM
from extcli.contracts.swap import EXTENDIBLE_SWAP

PRODUCTS = {
    "vanilla": VANILLA,
    "holder": HOLDER,
    "writer": WRITER,
    "writer_itm": WRITER_ITM,
    "compound": COMPOUND,
    "external": EXTERNAL,
    "american_dividend": AMERICAN_DIVIDEND,
    "extendible_bond": EXTENDIBLE_BOND,
    "shared_equity_mortgage": SHARED_EQUITY_MORTGAGE,
    "flexible": FLEXIBLE,
    "extendible_swap": EXTENDIBLE_SWAP,
    "stock": STOCK,
    "future": FUTURE,
    "forward": FORWARD,
    "swap": SWAP,
    "extendible_note": EXTENDIBLE_NOTE,
    "extendible_rate_swap": EXTENDIBLE_RATE_SWAP,
}
ON_RATES = [code for code, product in enumerate(PRODUCTS.values()) if product.on_rates]
"""The codes of the products that have coupons and no asset."""
