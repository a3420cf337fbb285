"""Judging a fit as its user will: by the prices of the quoted options on the market that is written."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import polars as pl

from extcli.calibration.chain import Chain, LeftOut
from extcli.calibration.fitting import SMILE_MODELS
from extcli.calibration.forwards.carry import counted_expiries
from extcli.calibration.forwards.stale_pairs import FRESH_DAYS
from extcli.commands.api import price
from extcli.desk.quotes.fitted_files import FittedUnderlying, market_frame
from extcli.desk.quotes.quote_file import QuoteRows
from extcli.numerics.arrays import Array, equal_rows, take
from extcli.reports.fits.page import MOST_IN_DETAIL

_SOUND = (LeftOut.USED, LeftOut.IN_THE_MONEY)
_DISPUTED = (LeftOut.OFF_PARITY, LeftOut.OFF_SMILE, LeftOut.NOT_MONOTONE, LeftOut.NOT_CONVEX, LeftOut.CALENDAR)
_LARGE_SAMPLE, _SMALL_SAMPLE = 120, 24
"""Of one underlying's quotes, where each takes a grid of its own."""
_SLOW_MODELS = ("heston", "bates", "schobel_zhu", "schwartz_smith")
_FAR_MISS, _FAR_MISS_OF_SMILES = 0.1, 0.02
"""Beyond the spread, of the price at the money. Smiles pass through their quotes, and so promise more."""
_MANY = 0.25
"""Of an expiry's quotes near the money."""


def _chosen(one: FittedUnderlying, model: str, is_among_few: bool) -> Array:
    """The quotes with a price that the market should give back, and those that it contradicts. Where pricing is slow,
    they are spread evenly over the expiries and strikes."""
    assert one.fit.clean is not None
    chain, reasons = one.fit.clean.chain, (LeftOut.USED,) if one.fit.term else _SOUND + _DISPUTED
    rows = np.flatnonzero(np.isin(one.fit.left_out, reasons) & (chain.prices > 0))
    rows = rows[np.lexsort((chain.strikes[rows], chain.signs[rows], chain.times[rows]))]
    most = rows.size
    if model == "local_vol" or chain.american[rows].any():
        most = _LARGE_SAMPLE if is_among_few and model not in _SLOW_MODELS else _SMALL_SAMPLE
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


def _far_misses(one: FittedUnderlying, prices: Array, allowed: float) -> Iterator[int]:
    """The worst quote of each expiry that the market misses. A stale quote far from the money says little, but many
    near it say that the market is wrong."""
    assert one.fit.clean is not None
    clean, chain, used = one.fit.clean, one.fit.clean.chain, one.fit.left_out == LeftOut.USED
    distances = np.abs(np.log(chain.strikes / clean.forwards))
    misses, is_live = np.abs(prices - chain.prices) - chain.half_spreads, used | ~(chain.ages > FRESH_DAYS)
    for rows in equal_rows(np.nan_to_num(chain.times)):
        if (fitted := rows[used[rows]]).size:
            deviation = clean.vols[fitted[np.argmin(distances[fitted])]] * np.sqrt(chain.times[rows[0]])
            near = rows[(distances[rows] < deviation) & ~np.isnan(prices[rows]) & is_live[rows]]
            if np.sum(misses[near] > allowed * 0.4 * clean.forwards[near] * deviation) > max(_MANY * near.size, 1):
                yield int(near[np.argmax(misses[near])])


def _told(chain: Chain, worst: list[int], prices: Array) -> str:
    at, has_dividends = worst[-1], bool(chain.american[worst[-1]]) and not chain.futures
    return (
        f"this market misses quotes near the money in {counted_expiries(len(worst))}, the last at "
        f"t1={chain.times[at]:.4g}: it prices the {chain.strikes[at]:g} {'call' if chain.signs[at] > 0 else 'put'} at "
        f"{prices[at]:.5g}, and not {chain.prices[at]:.5g}; --fit shows each quote"
    ) + ", and a stock's cash dividends belong in --market" * has_dividends


def _judged(one: FittedUnderlying, rows: Array, results: pl.DataFrame, model: str) -> FittedUnderlying:
    prices = np.full(one.rows.size, np.nan)
    prices[rows] = results["price"].to_numpy()
    failures = results.filter(status="error")["message"]
    doubts = [
        f"a quoted option cannot be priced on this market: {text.partition(': ')[2]}" for text in failures.head(1)
    ]
    if worst := list(_far_misses(one, prices, _FAR_MISS_OF_SMILES if model in SMILE_MODELS else _FAR_MISS)):
        assert one.fit.clean is not None
        doubts.append(_told(one.fit.clean.chain, worst, prices))
    return replace(one, prices=prices, remarks=replace(one.remarks, warnings=one.remarks.warnings + doubts))


def repriced(
    underlyings: list[FittedUnderlying], model: str, quotes: QuoteRows, workers: int | None
) -> list[FittedUnderlying]:
    are_few = len(underlyings) <= MOST_IN_DETAIL
    chosen = {at: _chosen(one, model, are_few) for at, one in enumerate(underlyings) if one.fit.error is None}
    if not (chosen := {at: rows for at, rows in chosen.items() if rows.size}):
        return underlyings
    book = pl.concat(_book(underlyings[at], rows, quotes) for at, rows in chosen.items())
    results = price(book, market=market_frame(underlyings, model, quotes), as_of=quotes.as_of, workers=workers)
    judged, start = list(underlyings), 0
    for at, rows in chosen.items():
        judged[at] = _judged(underlyings[at], rows, results[start : (start := start + rows.size)], model)
    return judged
