"""Judging a fit as its user will: by the prices of the quoted options on the market that is written."""

from dataclasses import replace

import numpy as np
import polars as pl

from extcli.calibration.chain import LeftOut
from extcli.calibration.stale_pairs import FRESH_DAYS
from extcli.commands.api import price
from extcli.desk.quotes.fitted_files import FittedUnderlying, market_frame
from extcli.desk.quotes.quote_file import QuoteRows
from extcli.numerics.arrays import Array, equal_rows, take

_SOUND = (LeftOut.USED, LeftOut.IN_THE_MONEY)
_DISPUTED = (LeftOut.OFF_PARITY, LeftOut.OFF_SMILE, LeftOut.NOT_MONOTONE, LeftOut.NOT_CONVEX, LeftOut.CALENDAR)
_MOST_ON_GRIDS, _MOST_ON_TWO_FACTORS = 120, 24
"""Of one underlying's quotes, where each takes a grid of its own."""
_FAR_MISS, _MANY = 0.1, 1 / 3
"""Beyond the spread, of the price at the money; and the share of an expiry's quotes near the money that may miss so."""


def _chosen(one: FittedUnderlying, model: str) -> Array:
    """The quotes with a price that the market should give back, and those that it contradicts. Where pricing is slow,
    they are spread evenly over the expiries and strikes."""
    assert one.fit.clean is not None
    chain, reasons = one.fit.clean.chain, (LeftOut.USED,) if one.fit.term else _SOUND + _DISPUTED
    rows = np.flatnonzero(np.isin(one.fit.left_out, reasons) & (chain.prices > 0))
    rows = rows[np.lexsort((chain.strikes[rows], chain.signs[rows], chain.times[rows]))]
    if chain.american[rows].any():
        most = _MOST_ON_TWO_FACTORS if model in ("heston", "bates", "schobel_zhu") else _MOST_ON_GRIDS
    else:
        most = _MOST_ON_GRIDS if model == "local_vol" else rows.size
    return rows[np.linspace(0, rows.size - 1, min(most, rows.size)).round().astype(int)]


def _book(one: FittedUnderlying, rows: Array, quotes: QuoteRows) -> pl.DataFrame:
    assert one.fit.clean is not None
    chain = take(one.fit.clean.chain, rows)
    terms = {
        "option_type": np.where(chain.signs > 0, "call", "put"),
        "strike": chain.strikes,
        "t1": quotes.values["tenor"][one.rows[rows]] if chain.futures else chain.times,
        "exercise": np.where(chain.american, "american", "european"),
    }
    return pl.DataFrame(terms).with_columns(product=pl.lit("vanilla"), underlying=pl.lit(one.name))


def _far_miss(one: FittedUnderlying, prices: Array) -> str | None:
    """A stale quote far from the money says little. Many near it, in one expiry, say that the market is wrong."""
    assert (clean := one.fit.clean) is not None
    chain, used = clean.chain, one.fit.left_out == LeftOut.USED
    for rows in equal_rows(np.nan_to_num(chain.times)):
        if not (fitted := rows[used[rows]]).size:
            continue
        distances = np.abs(np.log(chain.strikes / clean.forwards))
        deviation = clean.vols[fitted[np.argmin(distances[fitted])]] * np.sqrt(chain.times[rows[0]])
        is_live = used[rows] | ~(chain.ages[rows] > FRESH_DAYS)
        near = rows[(distances[rows] < deviation) & ~np.isnan(prices[rows]) & is_live]
        misses = (np.abs(prices - chain.prices) - chain.half_spreads)[near]
        if (far := np.sum(misses > _FAR_MISS * 0.4 * clean.forwards[near] * deviation)) > max(_MANY * near.size, 1):
            at = near[np.argmax(misses)]
            return (
                f"at t1={chain.times[at]:.4g} this market misses {far} of {near.size} quotes near the money: it prices "
                f"the {chain.strikes[at]:g} {'call' if chain.signs[at] > 0 else 'put'} at {prices[at]:.5g}, and not "
                f"{chain.prices[at]:.5g}; --fit shows each quote"
            )
    return None


def _judged(one: FittedUnderlying, rows: Array, results: pl.DataFrame) -> FittedUnderlying:
    prices = np.full(one.rows.size, np.nan)
    prices[rows] = results["price"].to_numpy()
    failures = results.filter(status="error")["message"]
    doubts = [
        f"a quoted option cannot be priced on this market: {text.partition(': ')[2]}" for text in failures.head(1)
    ]
    doubts += filter(None, [_far_miss(one, prices)])
    return replace(one, prices=prices, remarks=replace(one.remarks, warnings=one.remarks.warnings + doubts))


def repriced(
    underlyings: list[FittedUnderlying], model: str, quotes: QuoteRows, workers: int | None
) -> list[FittedUnderlying]:
    chosen = {at: _chosen(one, model) for at, one in enumerate(underlyings) if one.fit.error is None}
    if not (chosen := {at: rows for at, rows in chosen.items() if rows.size}):
        return underlyings
    book = pl.concat(_book(underlyings[at], rows, quotes) for at, rows in chosen.items())
    results = price(book, market=market_frame(underlyings, model, quotes), as_of=quotes.as_of, workers=workers)
    judged, start = list(underlyings), 0
    for at, rows in chosen.items():
        judged[at] = _judged(underlyings[at], rows, results[start : (start := start + rows.size)])
    return judged
