"""From a downloaded curve to a market file."""

import warnings
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from dataclasses import dataclass
from datetime import date
from typing import Any, Unpack

import polars as pl

from extcli.commands.api import CommonOptions, options_of
from extcli.desk.book_files import BookFiles
from extcli.desk.quotes.futures_curve import futures_curve
from extcli.desk.quotes.quote_file import with_settings
from extcli.desk.quotes.settlement_layout import read_settlements
from extcli.errors import InputError, UsageError
from extcli.execution.options import Options
from extcli.execution.run import Listeners, Run
from extcli.files.dialect import Dialect, ReadingLog
from extcli.files.parsed_batch import ParsedBatch
from extcli.reports.text import counted
from extcli.schema.fields import FileKind
from extcli.schema.quotes import SETTLEMENTS


@dataclass(frozen=True)
class _QuoteKind:
    file: FileKind
    read: Callable[[Any, Dialect, ReadingLog, ExitStack], Iterator[ParsedBatch]]
    market: Callable[[list[ParsedBatch], str, str | None, date | None, ReadingLog], pl.DataFrame]
    """From the rows, the underlying, the file's name for it, and the valuation date."""
    point: str


_KINDS = {"futures": _QuoteKind(SETTLEMENTS, read_settlements, futures_curve, "contract")}


class CurveRun(Run):
    def __init__(
        self, source: Any, quotes: str, underlying: str, product: str | None, options: Options, listeners: Listeners
    ) -> None:
        super().__init__(options, listeners)
        if (kind := _KINDS.get(str(quotes).lower())) is None:
            raise UsageError(f"--quotes is '{quotes}'; expected {', '.join(_KINDS)}")
        if not underlying.strip():
            raise UsageError("--underlying is empty; expected the name that the trades use")
        self._source, self._kind, self._underlying, self._product = source, kind, underlying.strip(), product

    def _open(self) -> None:
        options, kind = self.options, self._kind
        files = BookFiles(lambda reading, *_: reading, options.dialect, self.log)
        read = kind.read(self._source, options.dialect, self.log, self._stack)
        if not (batches := with_settings(read, kind.file, options.set, options.dialect, files, self.log)):
            raise InputError(f"the {kind.file.name} have a header, but no rows")
        self.log.warnings += files.unmatched_options()
        self.summary.unread = files.unread
        self.market = kind.market(batches, self._underlying, self._product, options.as_of, self.log)

    @property
    def headline(self) -> str:
        tenors, points = self.market["tenor"], counted(self.market.height, self._kind.point)
        return f"{self._underlying} as of {self.market['as_of'][0]}: {points}, from {tenors[0]} to {tenors[-1]}"

    def as_json(self) -> dict[str, Any]:
        return {
            "rows": self.market.height,
            "notices": list(dict.fromkeys(self.summary.notices)),
            "notes": list(dict.fromkeys(self.summary.notes)),
            "unread_columns": self.summary.unread,
        }


def curve(
    file: Any, quotes: str, underlying: str, *, product: str | None = None, **options: Unpack[CommonOptions]
) -> pl.DataFrame:
    """Read a curve from a frame, or one or more paths. Returns the market, which `market=` accepts.

    `quotes` says what the file holds: "futures". `underlying` is the name that the trades use, and `product` the
    file's name for it, if that differs.
    """
    for name in options.keys() & {"market", "fixings", "events"}:
        raise TypeError(f"unexpected keyword argument {name!r}")
    with CurveRun(file, quotes, underlying, product, options_of(options), Listeners()) as run:
        for message in dict.fromkeys(run.summary.notices):
            warnings.warn(message, stacklevel=2)
        return run.market
