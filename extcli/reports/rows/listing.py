"""The table of the trades, gathered from the results as they pass, in bounded memory."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import polars as pl

from extcli.reports.causes import CARRY, EVENTS
from extcli.reports.page import Block, Note, Table
from extcli.reports.rows.views import GROUP, UNDER, View
from extcli.reports.text import Numeral, evenly
from extcli.reports.total_tables import worth_showing
from extcli.schema.results import EXPLAIN_PARTS

MOST_LISTED = 2_000
_MONEY = {"value", "base_value", "scenario_value", "difference", "worst", "change", "cash", "pnl"}
_MONEY |= {CARRY, EVENTS, *EXPLAIN_PARTS}
_PRICES = {
    "price",
    "clean_price",
    "vanilla_price",
    "extension_value",
    "equity_value",
    "cross_check_price",
    "model_low",
    "model_high",
}
_LISTS = ("critical_rates", "extension_probabilities")
_ROUNDING, _NOISE = 1e-12, 1e-6


def _is_money(name: str) -> bool:
    return name in _MONEY or name.startswith(("position_", "report_", UNDER))


def _price_decimals(frame: pl.DataFrame) -> int:
    """Four, or more for a book of small prices, such as options on exchange rates, or of notes."""
    sizes = frame["price"].abs().drop_nulls().to_list() if frame.schema.get("price") == pl.Float64 else []
    largest = max(sizes, default=0) or 1
    is_of_face = "clean_price" in frame.columns
    return (
        8 if largest < 0.01 else 6 if largest < 1 or is_of_face or any(_NOISE < size < 0.001 for size in sizes) else 4
    )


def _numerals(column: pl.Series, spelling: str) -> list[Numeral | None]:
    return [None if amount is None else Numeral.of(amount, spelling) for amount in column]


def _cells(frame: pl.DataFrame, name: str) -> list[Any]:
    if name in _LISTS:
        # A line may then break between two numbers, and never within one.
        return frame[name].str.replace_all("|", " | ", literal=True).to_list()
    if not (column := frame[name]).dtype.is_float():
        return column.to_list()
    if _is_money(name):
        return evenly(column)
    if "error" in name:
        return _numerals(column, ".2g")
    if name in _PRICES:
        return _numerals(column, f"z,.{_price_decimals(frame)}f")
    if name == "units" and (column == column.round()).all():
        return _numerals(column, "z,.0f")
    # A tiny number says no more than 0 does if it is within its own error estimate, or is lost beside the others.
    errors = frame.get_column(f"{name}_error", default=column.clear(len(column))).cast(pl.Float64, strict=False)
    least = max(_ROUNDING, 1e-8 * max(column.abs().drop_nulls(), default=0))
    noise = errors.fill_null(0).clip(min(least, _NOISE), _NOISE)
    return column.set((column.abs() < noise).fill_null(False), 0.0).to_list()


@dataclass
class Listing:
    view: View
    most: int
    rows: pl.DataFrame
    """Those that are kept, in the book's order, each with its number as `row`."""
    count: int

    @classmethod
    def of(cls, plain: pl.DataFrame, view: View, most: int) -> "Listing":
        rows = view.layout.reshape(plain.drop("message")).with_columns(row=pl.int_range(1, pl.len() + 1))
        return cls(view, most, rows, rows.height)._cut()

    def _cut(self) -> "Listing":
        """Amounts in two currencies cannot be compared, so the currencies take turns, each with its next largest."""
        if self.rows.height <= self.most or (ranked_by := self.view.layout.ranked_by) is None:
            return replace(self, rows=self.rows.head(self.most))
        rank = (-pl.col(ranked_by[0]).abs().fill_null(-1)).rank("ordinal").over("currency")
        return replace(self, rows=self.rows.bottom_k(self.most, by=[rank, "currency"]).sort("row"))

    def followed_by(self, later: "Listing") -> "Listing":
        rows = pl.concat([self.rows, later.rows.with_columns(pl.col("row") + self.count)], how="diagonal")
        return replace(self, rows=rows, count=self.count + later.count)._cut()

    def _filled(self, names: list[str]) -> list[str]:
        return [name for name in names if name in self.rows.columns and self.rows[name].null_count() < self.rows.height]

    def _keys(self) -> dict[str, str]:
        """Each with its heading. A trade without a name goes by its number."""
        groups = [name for name in self.rows.columns if name.startswith(GROUP)]
        names = self._filled([*self.view.layout.keys[:1], *groups, *self.view.layout.keys[1:]])
        if "trade_id" not in names or self.rows["trade_id"].has_nulls():
            names.insert(0, "row")
        return {name: "ccy" if name == "currency" else name.removeprefix(GROUP) for name in names}

    def table(self, report_currency: str | None) -> Table:
        layout, rows, keys = self.view.layout, self.rows, self._keys()
        headings = {name: layout.headings[name].format(report_currency) for name in self._filled([*layout.headings])}
        headings |= {name: name.removeprefix(UNDER) for name in rows.columns if name.startswith(UNDER)}
        if self.view.is_brief:
            headings = {name: headings[name] for name in worth_showing(rows, list(headings))}
        if not self.view.is_brief or (rows["status"] != "ok").any():
            headings = {"status": "status"} | headings
        names = [*keys, *headings]
        return Table(
            [*keys.values(), *headings.values()],
            list(zip(*(_cells(rows, name) for name in names), strict=True)),
            layout.title,
            keys=len(keys),
            spare=[names.index(name) for name in layout.spare if name in names],
            is_detail=layout.is_detail,
            sortable=True,
        )

    def omissions(self, remedy: str) -> Iterator[Note]:
        if self.count > (listed := self.rows.height):
            ranked_by = self.view.layout.ranked_by
            which = f"those with the largest {ranked_by[1]} in each currency" if ranked_by else "the first"
            yield Note(f"This table lists only {listed:,} of its {self.count:,} rows: {which}. {remedy}", "warning")

    def blocks(self, report_currency: str | None, remedy: str) -> list[Block]:
        """For a page or a sheet."""
        notes = [Note(note, "quiet")] if (note := self.view.layout.note) else []
        return [*self.omissions(remedy), self.table(report_currency), *notes] if self.count else []
