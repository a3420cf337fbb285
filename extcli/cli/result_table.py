"""Results as a table for a person."""

from typing import IO, Any

import polars as pl
from rich.console import Console
from rich.text import Text

from extcli.cli.tables import console_on, natural_width, table
from extcli.files.writing import ResultBatch
from extcli.reports.text import printable

_MOST_ROWS = 2000
_IDENTITY = ("trade_id", "scenario", "product")
_LAST = ("status", "message")


class TableWriter:
    """Shows the trade's name and the results. Columns that do not fit continue in a further table below."""

    def __init__(self, stream: IO[bytes], template: pl.DataFrame, results: list[str]) -> None:
        self._stream, self._kept, self._count = stream, template, 0
        self._results = [name for name in results if name not in (*_IDENTITY, *_LAST)]

    def encode(self, batch: ResultBatch) -> pl.DataFrame:
        return batch.frame

    def write(self, encoded: Any) -> None:
        self._kept = pl.concat([self._kept, encoded.head(_MOST_ROWS - self._kept.height)])
        self._count += encoded.height

    def finish(self) -> None:
        with console_on(self._stream) as console:
            self._print(console, self._kept)

    def _print(self, console: Console, frame: pl.DataFrame) -> None:
        frame = frame.with_columns(pl.col(name).round_sig_figs(2) for name in self._results if "error" in name)
        names = [name for name in _IDENTITY if name in frame.columns]
        if "trade_id" not in names:
            frame, names = frame.select(*names, *self._results, *_LAST).with_row_index("row", 1), ["row", *names]
        keys = [name for name in names if name != "product"]
        shown = [name for name in self._results if frame[name].null_count() < frame.height]
        pages = [[*names, "status"]]
        for name in shown:
            if natural_width([*pages[-1], name], frame.select(*pages[-1], name).rows()) > console.width:
                pages.append(list(keys))
            pages[-1].append(name)
        for index, page in enumerate(pages):
            part = frame.select(page)
            if index:
                console.print()
                part = part.filter(pl.any_horizontal(pl.col(page[len(keys) :]).is_not_null()))
            console.print(table(page, part.rows()))
        for message in frame["message"].drop_nulls():
            console.print(Text(printable(message)))
        if self._count > frame.height:
            console.print(f"... and {self._count - frame.height:,} more rows; -o FILE writes them all")
