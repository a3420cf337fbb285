"""Results as a table for a person."""

from collections.abc import Iterable
from typing import IO, Any

import polars as pl
from rich.console import Console
from rich.text import Text

from extcli.cli.tables import console_on, print_table
from extcli.files.writing import ResultBatch
from extcli.reports.page import Table
from extcli.reports.text import Numeral, evenly, printable
from extcli.schema.results import EXPLAIN_PARTS

_MOST_ROWS = 2000
_KEYS = ("trade_id", "scenario", "curve", "tenor")
_PLACED = (*_KEYS, "currency", "product", "status", "message")
_MONEY = {"value", "base_value", "scenario_value", "difference", "value_yesterday", "value_today", "change", "cash"}
_MONEY |= {"pnl", "model_low_value", "model_high_value", *EXPLAIN_PARTS}
_PRICES = {"price", "vanilla_price", "extension_value", "equity_value", "cross_check_price", "model_low", "model_high"}
_ROUNDING, _NOISE = 1e-12, 1e-6


def _is_money(name: str) -> bool:
    name = name.removeprefix("result_")
    return name in _MONEY or name.startswith(("position_", "report_"))


def _is_about_method(name: str) -> bool:
    return "error" in name or name in ("product", "priced_by", "cross_checked_by")


def _price_decimals(frame: pl.DataFrame) -> int:
    """Four, or more for a book of small prices, such as options on exchange rates."""
    sizes = frame["price"].abs().drop_nulls().to_list() if frame.schema.get("price") == pl.Float64 else []
    largest = max(sizes, default=0) or 1
    return 8 if largest < 0.01 else 6 if largest < 1 or any(_NOISE < size < 0.001 for size in sizes) else 4


def _cells(frame: pl.DataFrame, name: str) -> list[Any]:
    if not (column := frame[name]).dtype.is_float():
        return column.to_list()
    if "error" in name:
        return [None if error is None else Numeral(f"{error:.2g}") for error in column]
    if _is_money(name):
        return evenly(column)
    if name in _PRICES:
        spelling = f"z,.{_price_decimals(frame)}f"
        return [None if price is None else Numeral(format(price, spelling)) for price in column]
    # A tiny number says no more than 0 does if it is within its own error estimate, or is lost beside the others.
    errors = frame.get_column(f"{name}_error", default=column.clear(len(column))).cast(pl.Float64, strict=False)
    least = max(_ROUNDING, 1e-8 * max(column.abs().drop_nulls(), default=0))
    noise = errors.fill_null(0).clip(min(least, _NOISE), _NOISE)
    return column.set((column.abs() < noise).fill_null(False), 0.0).to_list()


class TableWriter:
    """Shows the trade's name and the results. Columns that do not fit continue in a further table below."""

    def __init__(
        self, stream: IO[bytes], template: pl.DataFrame, results: list[str], report_currency: str | None
    ) -> None:
        self._report_currency = report_currency
        self._stream, self._kept, self._count = stream, template, 0
        self._results = [name for name in results if name not in _PLACED]

    def encode(self, batch: ResultBatch) -> pl.DataFrame:
        return batch.frame

    def write(self, encoded: Any) -> None:
        self._kept = pl.concat([self._kept, encoded.head(_MOST_ROWS - self._kept.height)])
        self._count += encoded.height

    def finish(self) -> list[str]:
        with console_on(self._stream) as console:
            self._print(console, self._kept)
        return []

    def _print(self, console: Console, frame: pl.DataFrame) -> None:
        def filled(names: Iterable[str]) -> list[str]:
            return [name for name in names if name in frame.columns and frame[name].null_count() < frame.height]

        # What was asked for comes first, and how it was computed last.
        shown = sorted(filled(["product", *self._results]), key=_is_about_method)
        columns = {} if "trade_id" in frame.columns else {"row": list(range(1, frame.height + 1))}
        columns |= {name: frame[name].to_list() for name in _KEYS if name in frame.columns}
        if any(_is_money(name) or name in _PRICES for name in shown) and filled(["currency"]):
            columns["ccy"] = frame["currency"].to_list()
        keys = len(columns)
        for name in ("status", *shown):
            converted = self._report_currency and name.removeprefix("result_").startswith("report_")
            columns[f"{name} ({self._report_currency})" if converted else name] = _cells(frame, name)
        print_table(console, Table(list(columns), list(zip(*columns.values(), strict=True)), keys=keys))
        for message in frame["message"].drop_nulls().unique(maintain_order=True):
            console.print(Text(printable(message)))
        if self._count > frame.height:
            console.print(f"... and {self._count - frame.height:,} more rows; -o FILE writes them all")
