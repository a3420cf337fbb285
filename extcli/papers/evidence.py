"""Verdicts on what a paper prints, and the pricing that they rest on."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import polars as pl

from extcli.commands import api
from extcli.commands.plot import find_trade
from extcli.execution.options import Options
from extcli.numerics.arrays import Array
from extcli.reports.charts import Panel
from extcli.reports.plots.by_spot import choices_panel
from extcli.schema.reasons import Reason
from extcli.valuation.pricing import Settings

MATCHES, ERRATUM, FAILS = "matches", "erratum", "fails"
NUMBER, FORMULA, SPECIAL_CASE, CLAIM, ARITHMETIC = "number", "formula", "special case", "claim", "arithmetic"
"""What a line checks. Only a number, and the arithmetic on numbers, is printed in a paper."""
PAPERS, OURS = "the paper", "extcli"
"""Who chose the inputs."""
_ROUNDING = 1e-10
_LISTED = 10
Trade = Mapping[str, Any]
"""Columns, each one value or an array of them; None leaves a column out."""


def spelled_inputs(trade: Trade) -> dict[str, str]:
    """A long array is taken to be evenly spaced."""

    def spelled(value: Any) -> str:
        if isinstance(value, str):
            return value
        if len(values := np.atleast_1d(value)) > _LISTED:
            return f"{len(values)} values from {values[0]:g} to {values[-1]:g}"
        return ", ".join(f"{one:.10g}" for one in values)

    return {name: spelled(value) for name, value in trade.items() if value is not None}


@dataclass(frozen=True)
class Line:
    section: str
    item: str
    kind: str
    computed: float
    status: str
    tolerance: float
    """Of `computed` from `printed` or `reference`. For a claim, the margin that is taken for rounding."""
    printed: float | None = None
    reference: float | None = None
    """Where the paper prints no number: what its formula gives as printed, or the contract that it reduces to."""
    second: float | None = None
    """The same by an independent computation."""
    second_tolerance: float | None = None
    seconds: float | None = None
    note: str | None = None
    finding: str | None = None
    """Of an erratum: the paper's fault in a sentence, the same on all the lines that show it."""
    inputs: Mapping[str, str] = field(default_factory=dict)
    inputs_from: str = PAPERS
    figure: int | None = None

    def at(self, trade: Trade, chosen_by: str = PAPERS, figure: int | None = None) -> "Line":
        return replace(self, inputs=spelled_inputs(trade), inputs_from=chosen_by, figure=figure)


@dataclass(frozen=True)
class Figure:
    """A paper's figure, redrawn. Figures are numbered in the order in which they are given."""

    panels: list[Panel]
    claim: str
    """What the paper says that it shows."""
    inputs: Trade
    differs: str = ""
    """How ours differs from the paper's."""
    subject: str = ""
    """For its title, where the panels' own do not say it."""


def compared(
    section: str, item: str, theirs: float, computed: float, within: float, note: str | None = None, kind: str = NUMBER
) -> Line:
    verdict = MATCHES if abs(theirs - computed) <= within else FAILS
    printed, reference = (float(theirs), None) if kind in (NUMBER, ARITHMETIC) else (None, float(theirs))
    return Line(section, item, kind, float(computed), verdict, within, printed, reference, note=note)


def disputed(line: Line, second: float, agree: float, finding: str) -> Line:
    """A comparison that we doubt. It is an erratum only if our two computations `agree` and both miss theirs."""
    line = replace(line, second=float(second), second_tolerance=float(agree))
    if not abs(line.computed - second) <= agree:
        return replace(line, status=FAILS, note="Our two computations disagree.")
    if line.status == MATCHES:
        return replace(line, note=None)
    theirs = line.reference if line.printed is None else line.printed
    if theirs is not None and abs(theirs - second) > line.tolerance:
        return replace(line, status=ERRATUM, finding=finding)
    return replace(line, note="Too close to tell.")


def claimed(section: str, item: str, margin: float, note: str | None = None) -> Line:
    """A claim that holds if `margin` is not negative."""
    return Line(section, item, CLAIM, float(margin), MATCHES if margin >= -_ROUNDING else FAILS, _ROUNDING, note=note)


def doubted(line: Line, again: Callable[[], float], why: str, finding: str) -> Line:
    """A claim that does not hold is an erratum if a second computation gives its margin `again`, within a tenth."""
    if line.status == MATCHES:
        return line
    second, agree = float(again()), 0.1 * -line.computed
    line = replace(line, second=second, second_tolerance=agree)
    if abs(second - line.computed) < agree:
        return replace(line, status=ERRATUM, note=f"The claim does not hold: {why}", finding=finding)
    return replace(line, note="Our two computations disagree.")


def observed(section: str, item: str, margin: float, note: str | None = None) -> Line:
    """A claim that something happens, which a margin of zero or of rounding error does not show."""
    return replace(claimed(section, item, margin, note), status=MATCHES if margin > _ROUNDING else FAILS)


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
