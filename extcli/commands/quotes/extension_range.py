"""How much a swap's extension hangs on the parameters that a fit leaves open."""

from dataclasses import replace

import numpy as np
import polars as pl

from extcli.calibration.chain import Remarks
from extcli.calibration.futures.at_the_money import extension_months
from extcli.calibration.futures.prices import FuturesCarry
from extcli.commands.api import price
from extcli.desk.quotes.fitted_files import ExtensionRange, FittedUnderlying, market_rows
from extcli.desk.quotes.quote_file import QuoteRows


def _cautioned(one: FittedUnderlying, text: str) -> FittedUnderlying:
    return replace(one, remarks=one.remarks + Remarks(cautions=[text]))


def with_extension_range(one: FittedUnderlying, quotes: QuoteRows) -> FittedUnderlying:
    """Priced as a user's trade is, on the market that will be written, under each set of parameters in turn."""
    if (term := one.fit.term) is None or one.fit.clean is None:
        return one
    assert isinstance(carry := one.fit.clean.carry, FuturesCarry)
    if not (months := extension_months(carry.futures)):
        return _cautioned(one, "the futures end too soon to show what an extension hangs on")
    deliveries = np.arange(months + 1, 2 * months + 1) / 12
    strike = float(carry.futures.prices[np.searchsorted(carry.futures.ends, deliveries)].mean())
    market = pl.DataFrame(market_rows(one, "schwartz_smith", quotes), infer_schema_length=None)
    terms = {"underlying": one.name, "option_type": "call", "strike": strike, "t1": months / 12, "frequency": "1M"}
    extendible = {"product": "extendible_swap", "t2": months / 6, "strike2": strike, "extended_by": "holder"}
    book = [terms | {"product": "swap"}, *(terms | extendible | parameters for parameters in term.alternatives)]
    results = price(
        pl.DataFrame(book, infer_schema_length=None), market=market.with_columns(underlying=pl.lit(one.name)), workers=1
    )
    for message in results.filter(status="error")["message"].head(1):
        return _cautioned(one, f"a swap cannot be priced on this market: {message}")
    values = ((results["price"][1:] - results["price"][0]) / months).to_list()
    return replace(one, extension=ExtensionRange(months, strike, values[0], min(values), max(values)))
