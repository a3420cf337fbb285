"""What `calibrate` writes: the market file, and the fit with one row a quote."""

from collections import defaultdict
from dataclasses import dataclass
from datetime import date, timedelta
from typing import Any

import numpy as np
import polars as pl

from extcli.calibration.chain import LeftOut, Remarks
from extcli.calibration.fitting import FUTURES_MODELS, Fit, StrikeRows
from extcli.calibration.forwards.carry import Carry
from extcli.calibration.futures.prices import FuturesCarry
from extcli.desk.quotes.quote_file import QuoteRows
from extcli.files.spelling.contract_months import spell_contract_month
from extcli.numerics.arrays import Array
from extcli.schema.reasons import Reason

_FROM_CLEANING = {"model_forward": "forwards", "bid_vol": "bid_vols", "ask_vol": "ask_vols", "market_vol": "vols"}
_FIRST_COLUMNS = ("underlying", "as_of", "model", "spot", "tenor", "rate", "dividend", "cash_dividend", "strike")
_LAST_COLUMNS = ("forward", "contract_month", "future")


@dataclass(frozen=True)
class ExtensionRange:
    """The right to extend a monthly swap at the money, for each unit that the extension delivers."""

    months: int
    """Of the swap, and of its extension."""
    strike: float
    value: float
    low: float
    high: float
    """Over the parameters that fit about equally well."""


@dataclass(frozen=True)
class FittedUnderlying:
    name: str
    rows: Array
    """Of its quotes."""
    fit: Fit
    remarks: Remarks
    extension: ExtensionRange | None = None
    prices: Array | None = None
    """Of its quotes on the market that is written; NaN for one that was not priced again."""


Row = dict[str, Any]


def _spot_rows(carry: Carry, by_forwards: bool) -> tuple[Row, list[Row]]:
    """The cells that have no tenor, and the rows that have one."""
    name, values = ("forward", carry.forward_at(carry.times)) if by_forwards else ("dividend", carry.yields)
    by_tenor = {
        tenor: {"rate": rate, name: value}
        for tenor, rate, value in np.transpose([carry.times, carry.rates, values]).tolist()
    }
    for tenor, amount in zip(carry.dividends.times.tolist(), carry.dividends.amounts.tolist(), strict=True):
        by_tenor.setdefault(tenor, {})["cash_dividend"] = amount
    rows = [{"tenor": tenor, **cells} for tenor, cells in sorted(by_tenor.items())]
    return {} if by_forwards else {"spot": carry.spot}, rows


def _surface_rows(surface: StrikeRows | None) -> list[Row]:
    if surface is None:
        return []
    return [
        {"tenor": tenor, surface.column: value} | ({} if np.isnan(strike) else {"strike": strike})
        for tenor, strike, value in np.transpose([surface.tenors, surface.strikes, surface.values]).tolist()
    ]


def _futures_rows(carry: FuturesCarry, vols: list[Row], tenors: dict[float, float]) -> tuple[Row, list[Row]]:
    """Beside last trading days an expiry is a day too, whatever the quotes' day count: `tenors` has it by `t1`."""
    futures, rows = carry.futures, defaultdict[tuple[bool, float, float], Row](dict)
    for end, month, price in np.transpose([futures.ends, futures.months, futures.prices]).tolist():
        rows[False, end, 0] = {
            "contract_month": None if np.isnan(month) else spell_contract_month(month),
            "future": price,
        }
    # One rate has no tenor, so that it agrees with a file that gave it.
    is_flat = np.ptp(carry.rates) == 0
    rates = [{"tenor": time, "rate": rate} for time, rate in np.transpose([carry.times, carry.rates]).tolist()]
    for row in vols if is_flat else rates + vols:
        rows["strike" in row, tenors[row["tenor"]], row.get("strike", 0)] |= row
    return {"rate": float(carry.rates[0])} if is_flat else {}, [rows[key] | {"tenor": key[1]} for key in sorted(rows)]


def market_rows(one: FittedUnderlying, model: str, quotes: QuoteRows) -> list[Row]:
    """The first has the model and its parameters. Tenors are in years."""
    assert one.fit.clean is not None
    carry, vols = one.fit.clean.carry, _surface_rows(one.fit.surface)
    if isinstance(carry, FuturesCarry):
        times, tenors = (quotes.values[name][one.rows].tolist() for name in ("t1", "tenor"))
        first, rows = _futures_rows(carry, vols, dict(zip(times, tenors, strict=True)))
    else:
        first, rows = _spot_rows(carry, one.fit.has_no_spot)
        rows += vols
    # A model's market has the same columns, whether or not it has a spot.
    always = {} if model in FUTURES_MODELS else {"spot": None, "dividend": None}
    return [{"model": model, **always, **first, **one.fit.parameters}, *rows]


def _dated(tenor: float | None, as_of: date | None) -> date | float | None:
    if tenor is None or as_of is None or abs(365 * tenor - round(365 * tenor)) > 1e-9:
        return tenor
    return as_of + timedelta(round(365 * tenor))


def market_frame(underlyings: list[FittedUnderlying], model: str, quotes: QuoteRows) -> pl.DataFrame:
    """Of those that were fitted. Futures have dates for tenors, as in the curve that they came from."""
    rows, tenors = [], []
    for one in (one for one in underlyings if one.fit.error is None):
        first, *others = market_rows(one, model, quotes)
        own = [first | ({} if quotes.as_of is None else {"as_of": quotes.as_of}), *others]
        rows += [{"underlying": one.name, **row} for row in own]
        as_of = quotes.as_of if any("future" in row for row in own) else None
        tenors += [_dated(row.get("tenor"), as_of) for row in own]
    is_mixed = len({type(tenor) for tenor in tenors if tenor is not None}) > 1
    cells = pl.Series([None if tenor is None else str(tenor) for tenor in tenors] if is_mixed else tenors)
    frame = pl.DataFrame(rows, infer_schema_length=None).with_columns(tenor=cells).cast({pl.Null: pl.Float64})
    frame = frame.with_columns(pl.col("^contract_month$").cast(pl.String))
    leading, last = ([name for name in names if name in frame.columns] for names in (_FIRST_COLUMNS, _LAST_COLUMNS))
    return frame.select(*leading, pl.exclude(leading + last), *last)


def with_fit_warnings(market: pl.DataFrame, doubts: dict[str, list[str]]) -> pl.DataFrame:
    """Each underlying's go on its first row. A market without any has no such column."""
    if not (texts := {name: " | ".join(own) for name, own in doubts.items() if own}):
        return market
    own = pl.col("underlying").replace_strict(texts, default=None, return_dtype=pl.String)
    return market.with_columns(fit_warning=pl.when(pl.col("underlying").is_first_distinct()).then(own))


def finite(column: Array) -> pl.Series:
    return pl.Series(np.where(np.isfinite(column), column, np.nan), nan_to_null=True)


def verdicts(left_out: Array, faults: pl.Series) -> dict[str, pl.Series]:
    """Whether each quote was used, and why not."""
    messages = pl.Series([reason.text or None for reason in LeftOut], dtype=pl.String).gather(left_out)
    codes = [Reason.CANNOT_FIT if reason is LeftOut.NOT_FITTED else Reason.BAD_QUOTE for reason in LeftOut]
    used = pl.Series(left_out == LeftOut.USED)
    return {
        "used": used,
        "message": faults.zip_with(pl.Series(left_out == LeftOut.UNREADABLE), messages),
        "reason_code": pl.Series(list(map(str, codes))).gather(left_out).set(used, None),
    }


def with_results(cells: pl.DataFrame, terms: dict[str, pl.Series], results: dict[str, pl.Series]) -> pl.DataFrame:
    added = {name: own for name, own in terms.items() if name not in cells.columns and own.is_not_null().any()}
    # An earlier fit may be read again, and its results then give way to the new ones.
    earlier = {name: f"input_{name}" for name in results if name in cells.columns}
    return cells.drop(earlier.values(), strict=False).rename(earlier).with_columns(**added, **results)


def fit_frame(quotes: QuoteRows, underlyings: list[FittedUnderlying]) -> pl.DataFrame:
    """The input's columns, the terms that no column of our name had, and the results."""
    values, left_out = quotes.values, quotes.left_out.copy()
    numbers = {name: np.full(left_out.size, np.nan) for name in (*_FROM_CLEANING, "model_vol", "model_price")}
    for one in underlyings:
        left_out[one.rows] = one.fit.left_out
        for name, attribute in _FROM_CLEANING.items() if one.fit.clean else ():
            numbers[name][one.rows] = getattr(one.fit.clean, attribute)
        if one.fit.model_vols is not None:
            numbers["model_vol"][one.rows] = one.fit.model_vols
        if one.prices is not None:
            numbers["model_price"][one.rows] = one.prices

    terms = {
        "underlying": quotes.underlyings,
        "option_type": finite(values["option_type"]).replace_strict({1.0: "call", -1.0: "put"}, default=None),
        "strike": finite(values["strike"]),
        "expiry": finite(values["expiry"]).cast(pl.Int32).cast(pl.Date),
        "t1": finite(values["t1"]),
    }
    prices = finite(numbers.pop("model_price"))
    results = {name: finite(column) for name, column in numbers.items()} | verdicts(left_out, quotes.faults)
    return with_results(quotes.cells, terms, results | {"model_price": prices})
