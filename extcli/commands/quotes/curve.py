"""From a downloaded curve to a market file."""

import warnings
from typing import Any, Unpack

import polars as pl

from extcli.commands.api import CommonOptions, options_of
from extcli.desk.book_files import BookFiles
from extcli.desk.quotes.futures_curve import futures_curve
from extcli.desk.quotes.quote_file import with_settings
from extcli.desk.quotes.settlement_layout import read_settlements
from extcli.desk.rate_curves.bootstrap import rate_curve
from extcli.desk.rate_curves.conventions import Conventions
from extcli.desk.rate_curves.layout import read_rates
from extcli.errors import InputError, UsageError
from extcli.execution.config import with_config
from extcli.execution.options import Options
from extcli.execution.run import Listeners, Run
from extcli.reports.page import Table
from extcli.reports.text import counted
from extcli.schema.quotes import SETTLEMENTS
from extcli.schema.rate_quotes import RATE_QUOTES

_KINDS = (*RATE_QUOTES, "futures")


class CurveRun(Run):
    def __init__(
        self,
        source: Any,
        quotes: str,
        underlying: str,
        product: str | None,
        conventions: dict[str, Any],
        options: Options,
        listeners: Listeners,
    ) -> None:
        super().__init__(options, listeners)
        if (kind := str(quotes).lower()) not in _KINDS:
            raise UsageError(f"--quotes is '{quotes}'; expected {', '.join(_KINDS)}")
        if not underlying.strip():
            raise UsageError("--underlying is empty; expected the name that the trades use")
        self._source, self._underlying, self._product = source, underlying.strip(), product
        self._conventions = Conventions(kind, **conventions)
        self._checks: pl.DataFrame | None = None

    def _open(self) -> None:
        options, log, names = self.options, self.log, (self._underlying, self._product)
        files = BookFiles(lambda reading, *_: reading, options.dialect, log)
        if kind := RATE_QUOTES.get(self._conventions.quotes):
            rates = read_rates(self._source, kind, options.set, options.dialect, files, log, self._stack)
            self.market, self._checks = rate_curve(
                rates, *names, options.as_of, options.date_order, self._conventions, log
            )
        else:
            read = read_settlements(self._source, options.dialect, log, self._stack)
            if not (batches := with_settings(read, SETTLEMENTS, options.set, options.dialect, files, log)):
                raise InputError("the settlements have a header, but no rows")
            self.market = futures_curve(batches, *names, options.as_of, log)
        log.warnings += files.unmatched_options()
        self.summary.unread = files.unread

    @property
    def headline(self) -> str:
        tenors, as_of = self.market["tenor"], self.market["as_of"][0]
        points = counted(self.market.height, "contract" if self._checks is None else "quote")
        return f"{self._underlying}{f' as of {as_of}' * bool(as_of)}: {points}, from {tenors[0]} to {tenors[-1]}"

    @property
    def given_back(self) -> list[Table]:
        """Each quote of a rate beside what the market gives for it."""
        if self._checks is None:
            return []
        shown = "{:.8f}" if self._conventions.quotes == "discount" else "{:.6%}"
        rows = [
            (quoted, tenor, shown.format(quote), shown.format(back), f"{rate:.4%}", f"{forward:.4%}")
            for quoted, tenor, quote, back, rate, forward in self._checks.rows()
        ]
        return [Table(("quoted", "tenor", "quote", "given back", "zero rate", "forward"), rows)]

    def as_json(self) -> dict[str, Any]:
        return {
            "rows": self.market.height,
            "notices": list(dict.fromkeys(self.summary.notices)),
            "notes": list(dict.fromkeys(self.summary.notes)),
            "unread_columns": self.summary.unread,
        } | ({} if self._checks is None else {"given_back": self._checks.to_dicts()})


def curve(
    file: Any,
    quotes: str | None = None,
    underlying: str | None = None,
    *,
    product: str | None = None,
    unit: str | None = None,
    compounding: str | None = None,
    frequency: str | None = None,
    day_count: str | None = None,
    calendar: str | None = None,
    spot_days: int | None = None,
    **options: Unpack[CommonOptions],
) -> pl.DataFrame:
    """Read a curve from a frame, or one or more paths. Returns the market, which `market=` accepts.

    `quotes` says what the file holds: "zero", "discount", "par", "ois" or "futures". `underlying` is the name that the
    trades use, and `product` the file's name for it, if that differs. The other arguments change a rate's conventions.
    """
    for name in options.keys() & {"market", "fixings", "events"}:
        raise TypeError(f"unexpected keyword argument {name!r}")
    conventions = {"unit": unit, "compounding": compounding, "frequency": frequency, "day_count": day_count}
    given = with_config(conventions | {"calendar": calendar, "spot_days": spot_days}, options.get("config"))
    names = {"quotes": quotes, "underlying": underlying, "product": product}
    named = with_config(names, options.get("config"), required=["quotes", "underlying"])
    with CurveRun(
        file, named["quotes"], named["underlying"], named["product"], given, options_of(options), Listeners()
    ) as run:
        for message in dict.fromkeys(run.summary.notices):
            warnings.warn(message, stacklevel=2)
        return run.market
