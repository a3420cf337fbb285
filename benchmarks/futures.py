"""An oil swap as it is traded, beside a plain one. On one core."""

from collections.abc import Iterator
from functools import partial
from pathlib import Path
from time import process_time

import numpy as np
import polars as pl

import extcli
from benchmarks.measuring import Row, best_seconds
from extcli.commands.validate import Validate
from extcli.execution.book_run import BookRun
from extcli.execution.options import Options
from extcli.execution.run import Listeners
from extcli.risk.buckets import contract_slopes
from extcli.valuation.pricing import Settings, price

_TRADES, _TODAY = 10_000, "2026-12-21"


def _market() -> pl.DataFrame:
    months = np.datetime64("2027-01") + np.arange(40)
    curve = {"tenor": (months.astype("datetime64[D]") + 19).astype(str), "future": 66 + 9 * np.exp(-np.arange(40) / 14)}
    factors = {"short_vol": 0.35, "long_vol": 0.2, "kappa": 1.4, "rho": 0.1, "rate": 0.04, "model": "schwartz_smith"}
    quotes = pl.DataFrame(curve | {"vol": 0.25 + 0.15 * np.exp(-np.arange(40) / 10)})
    return pl.concat([pl.DataFrame([factors]), quotes], how="diagonal").with_columns(underlying=pl.lit("WTI"))


def _books() -> tuple[pl.DataFrame, pl.DataFrame]:
    """Each has a year of monthly deliveries and a year's extension. The trades all differ."""
    random = np.random.default_rng(0)
    months = np.datetime64("2027-01") + random.integers(0, 12, _TRADES)
    start, first, second = ((months + 12 * year).astype("datetime64[D]") - 1 for year in range(3))
    shared = pl.DataFrame({name: random.uniform(62, 78, _TRADES) for name in ("strike", "strike2")}).with_columns(
        product=pl.lit("extendible_swap"),
        option_type=pl.lit("put"),
        extended_by=pl.lit("counterparty"),
        frequency=pl.lit("1M"),
    )
    plain = shared.with_columns(t1=1.0, t2=2.0, spot=70.0, rate=0.04, vol=random.uniform(0.2, 0.4, _TRADES))
    terms = {"underlying": "WTI", "calendar": "NYSE", "averaging": "daily", "quantity_per": "day", "payment_days": 5}
    traded = shared.with_columns(
        start=start.astype(str), expiry=first, expiry2=second, notice_days=random.integers(0, 30, _TRADES)
    )
    return plain, traded.with_columns(**{name: pl.lit(cell) for name, cell in terms.items()})


def measure(folder: Path) -> Iterator[Row]:
    (plain, traded), given = _books(), {"market": _market(), "as_of": _TODAY, "workers": 1}
    assert set(extcli.price(traded, **given)["status"]) == {"ok"}
    works = (
        partial(extcli.price, plain, workers=1),
        partial(extcli.price, traded, **given),
        partial(extcli.greeks, traded, buckets=True, **given),
    )
    flat, whole, buckets = (seconds / _TRADES for seconds in best_seconds(*works, rounds=5, clock=process_time))
    label = "A two-year averaged swap under schwartz_smith, in plain bs swaps (at most 30)"
    yield Row(label, whole / flat, f"{1e6 * whole:.0f} µs, {1e6 * flat:.1f} µs")

    with BookRun(Validate, traded, Options.of(given), Listeners()) as run:
        groups = [group for rows in run.batches() for group in run.checked(rows)[1].groups]
    # Copies, so that neither finds what the other has worked out.
    works = (
        lambda work=work: [work(one.with_terms({}), Settings()) for one in groups] for work in (price, contract_slopes)
    )
    prices, deltas = (seconds / _TRADES for seconds in best_seconds(*works, rounds=5, clock=process_time))
    yield Row(
        "Its delta and vega by contract, in prices, once the book is read (at most 3)",
        deltas / prices,
        f"{1e6 * deltas:.0f} µs, {1e6 * prices:.0f} µs",
    )
    yield Row(
        "All of `greeks --buckets`, with vega by tenor and rho, in `price`", buckets / whole, f"{1e6 * buckets:.0f} µs"
    )
