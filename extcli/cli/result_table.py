"""Results as a table for a person."""

from collections.abc import Iterable
from typing import IO, Any

import polars as pl
from rich.console import Console
from rich.text import Text

from extcli.cli.tables import console_on, print_table
from extcli.files.writing import ResultBatch
from extcli.reports.page import Table
from extcli.reports.text import evenly, printable
from extcli.schema.results import EXPLAIN_PARTS

_MOST_ROWS = 2000
_KEYS = ("trade_id", "scenario", "curve", "tenor")
_PLACED = (*_KEYS, "currency", "product", "status", "message")
_MONEY = {"value", "base_value", "scenario_value", "difference", "value_yesterday", "value_today", "change", "cash"}
_MONEY |= {"pnl", "model_low_value", "model_high_value", *EXPLAIN_PARTS}
_ROUNDING = 1e-12


def _is_money(name: str) -> bool:
    name = name.removeprefix("result_")
    return name in _MONEY or name.startswith(("position_", "report_"))


def _cells(column: pl.Series) -> list[Any]:
    if not column.dtype.is_float():
        return column.to_list()
    if "error" in column.name:
        return column.round_sig_figs(2).to_list()
    if _is_money(column.name):
        return evenly(column)
    return [0.0 if value is not None and abs(value) < _ROUNDING else value for value in column]


class TableWriter:
    """Shows the trade's name and the results. Columns that do not fit continue in a further table below."""

    def __init__(self, stream: IO[bytes], template: pl.DataFrame, results: list[str]) -> None:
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

        shown = filled(self._results)
        columns = {} if "trade_id" in frame.columns else {"row": list(range(1, frame.height + 1))}
        columns |= {name: frame[name].to_list() for name in _KEYS if name in frame.columns}
        if any(map(_is_money, shown)) and filled(["currency"]):
            columns["ccy"] = frame["currency"].to_list()
        keys = len(columns)
        columns |= {name: frame[name].to_list() for name in ("product", "status") if name in frame.columns}
        columns |= {name: _cells(frame[name]) for name in shown}
        print_table(console, Table(list(columns), list(zip(*columns.values(), strict=True)), keys=keys))
        for message in frame["message"].drop_nulls():
            console.print(Text(printable(message)))
        if self._count > frame.height:
            console.print(f"... and {self._count - frame.height:,} more rows; -o FILE writes them all")
