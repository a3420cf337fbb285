"""What `calibrate` writes: the market file, and the fit with one row a quote."""

from collections.abc import Iterator
from dataclasses import dataclass
from datetime import date
from typing import Any

import numpy as np
import polars as pl

from extcli.calibration.chain import LeftOut
from extcli.calibration.fitting import Fit
from extcli.desk.quotes.quote_file import QuoteRows
from extcli.numerics.arrays import Array
from extcli.schema.reasons import Reason

_FROM_CLEANING = {"model_forward": "forwards", "bid_vol": "bid_vols", "ask_vol": "ask_vols", "market_vol": "vols"}
_FIRST_COLUMNS = ("underlying", "as_of", "model", "spot", "tenor", "rate", "dividend", "cash_dividend", "strike")


@dataclass(frozen=True)
class FittedUnderlying:
    name: str
    rows: Array
    """Of its quotes."""
    fit: Fit
    notes: list[str]
    warnings: list[str]


def _market_rows(fit: Fit, model: str) -> Iterator[dict[str, Any]]:
    assert fit.clean is not None
    carry = fit.clean.carry
    yield {"model": model, "spot": carry.spot, **fit.parameters}
    by_tenor = {
        tenor: {"rate": rate, "dividend": dividend}
        for tenor, rate, dividend in zip(carry.times.tolist(), carry.rates.tolist(), carry.yields.tolist(), strict=True)
    }
    for tenor, amount in zip(carry.dividends.times.tolist(), carry.dividends.amounts.tolist(), strict=True):
        by_tenor.setdefault(tenor, {})["cash_dividend"] = amount
    yield from ({"tenor": tenor, **cells} for tenor, cells in sorted(by_tenor.items()))
    if (surface := fit.surface) is not None:
        for tenor, strike, value in np.transpose([surface.tenors, surface.strikes, surface.values]).tolist():
            yield {"tenor": tenor, "strike": strike, surface.column: value}


def market_frame(underlyings: list[FittedUnderlying], model: str, as_of: date | None) -> pl.DataFrame:
    """Of those that were fitted."""
    dated = {} if as_of is None else {"as_of": as_of}
    rows = [
        {"underlying": one.name, **(dated if "model" in row else {}), **row}
        for one in underlyings
        if one.fit.error is None
        for row in _market_rows(one.fit, model)
    ]
    frame = pl.DataFrame(rows, infer_schema_length=None)
    first = [name for name in _FIRST_COLUMNS if name in frame.columns]
    return frame.select(*first, pl.exclude(first))


def fit_frame(quotes: QuoteRows, underlyings: list[FittedUnderlying]) -> pl.DataFrame:
    """The input's columns, the terms that no column of our name had, and the results."""
    values, left_out = quotes.values, quotes.left_out.copy()
    numbers = {name: np.full(left_out.size, np.nan) for name in (*_FROM_CLEANING, "model_vol")}
    for one in underlyings:
        left_out[one.rows] = one.fit.left_out
        for name, attribute in _FROM_CLEANING.items() if one.fit.clean else ():
            numbers[name][one.rows] = getattr(one.fit.clean, attribute)
        if one.fit.model_vols is not None:
            numbers["model_vol"][one.rows] = one.fit.model_vols

    def finite(column: Array) -> pl.Series:
        return pl.Series(np.where(np.isfinite(column), column, np.nan), nan_to_null=True)

    terms = {
        "underlying": quotes.underlyings,
        "option_type": finite(values["option_type"]).replace_strict({1.0: "call", -1.0: "put"}, default=None),
        "strike": finite(values["strike"]),
        "expiry": finite(values["expiry"]).cast(pl.Int32).cast(pl.Date),
        "t1": finite(values["t1"]),
    }
    added = {
        name: cells for name, cells in terms.items() if name not in quotes.cells.columns and cells.is_not_null().any()
    }
    messages = pl.Series([reason.text or None for reason in LeftOut], dtype=pl.String).gather(left_out)
    codes = [Reason.CANNOT_FIT if reason is LeftOut.NOT_FITTED else Reason.BAD_QUOTE for reason in LeftOut]
    used = pl.Series(left_out == LeftOut.USED)
    results = {name: finite(column) for name, column in numbers.items()} | {
        "used": used,
        "message": quotes.faults.zip_with(pl.Series(left_out == LeftOut.UNREADABLE), messages),
        "reason_code": pl.Series(list(map(str, codes))).gather(left_out).set(used, None),
    }
    # An earlier fit may be read again, and its results then give way to the new ones.
    earlier = {name: f"input_{name}" for name in results if name in quotes.cells.columns}
    cells = quotes.cells.drop(earlier.values(), strict=False).rename(earlier)
    return cells.with_columns(**added, **results)
