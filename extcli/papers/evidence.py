"""Verdicts on what a paper prints, and the pricing that they rest on."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import polars as pl

from extcli.commands import api
from extcli.commands.plot import find_trade
from extcli.execution.options import Options
from extcli.numerics.arrays import Array
from extcli.reports.charts import Panel
from extcli.reports.trade_charts import choices_panel
from extcli.schema.reasons import Reason
from extcli.valuation.pricing import Settings

VERDICTS = MATCHES, ERRATUM, FAILS = "matches", "erratum", "fails"
_ROUNDING = 1e-10
Trade = Mapping[str, Any]
"""Columns, each one value or an array of them; None leaves a column out."""


@dataclass(frozen=True)
class Line:
    section: str
    item: str
    printed: float | None
    computed: float
    status: str
    second: float | None = None
    """The same by an independent computation."""
    seconds: float | None = None
    note: str | None = None


def compared(section: str, item: str, printed: float, computed: float, within: float, note: str | None = None) -> Line:
    verdict = MATCHES if abs(printed - computed) <= within else FAILS
    return Line(section, item, float(printed), float(computed), verdict, note=note)


def disputed(
    section: str, item: str, printed: float, computed: float, second: float, within: float, agree: float, why: str
) -> Line:
    """A figure that we doubt. It is an erratum only if our two computations `agree` and both miss it."""
    if not abs(computed - second) <= agree:
        verdict, note = FAILS, "Our two computations disagree."
    elif abs(printed - computed) <= within:
        verdict, note = MATCHES, None
    else:
        verdict, note = (ERRATUM, why) if abs(printed - second) > within else (FAILS, "Too close to tell.")
    return Line(section, item, float(printed), float(computed), verdict, float(second), note=note)


def claimed(
    section: str,
    item: str,
    margin: float,
    note: str | None = None,
    why_not: tuple[Callable[[], float], str] | None = None,
) -> Line:
    """A claim that holds if `margin` is not negative. `why_not` has a second computation of it, and the reason."""
    if margin >= -_ROUNDING:
        return Line(section, item, None, float(margin), MATCHES, note=note)
    if why_not is None:
        return Line(section, item, None, float(margin), FAILS, note=note)
    second = float(why_not[0]())
    verdict = ERRATUM if abs(second - margin) < 0.1 * -margin else FAILS
    return Line(section, item, None, float(margin), verdict, second, note=f"The claim does not hold: {why_not[1]}")


def observed(section: str, item: str, margin: float, note: str | None = None) -> Line:
    """A claim that something happens, which a margin of zero or of rounding error does not show."""
    return Line(section, item, None, float(margin), MATCHES if margin > _ROUNDING else FAILS, note=note)


def book(trade: Trade) -> pl.DataFrame:
    columns = {name: value for name, value in trade.items() if value is not None}
    return pl.DataFrame(dict(zip(columns, np.broadcast_arrays(*map(np.atleast_1d, columns.values())), strict=True)))


def trusted(results: pl.DataFrame, column: str) -> Array:
    """No number where a price had to be moved onto a bound: there it would meet that bound whatever was computed."""
    moved = results["reason_code"].str.contains(Reason.OUTSIDE_BOUNDS).fill_null(False).to_numpy()
    return np.where(moved, np.nan, results[column].to_numpy())


def prices(trade: Trade, column: str = "price", **options: Any) -> Array:
    return trusted(api.price(book(trade), **options), column)


def vanilla(trade: Trade, second: bool = False) -> Trade:
    """The plain option on the first strike and expiry, or on the second."""
    ends = {"strike": trade["strike2"], "t1": trade["t2"]} if second else {}
    return {**trade, **ends, "product": "vanilla", "strike2": None, "t2": None, "fee": None}


def critical_values(trade: Trade, **options: Any) -> list[float]:
    solved = api.solve_critical(book(trade), **options).select(pl.col("^critical_[123]$")).row(0)
    return [value for value in solved if value is not None]


def payoff_panel(trade: Trade, title: str, spots: Array) -> Panel:
    return choices_panel(find_trade(book(trade), None, Options()).group, Settings(), title, spots)
