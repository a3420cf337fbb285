"""Reading files of rates as one row a quote, also where the tenors or the days run across the header."""

from collections.abc import Iterable, Mapping, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, replace
from itertools import groupby, pairwise
from typing import Any

import numpy as np
import polars as pl

from extcli.desk.book_files import BookFiles
from extcli.desk.quotes.quote_file import with_settings
from extcli.desk.quotes.unfolding import BestSpelling, unfolded
from extcli.desk.rate_curves.labels import is_number, series_and_period, time_unit
from extcli.errors import InputError
from extcli.files.cell_text import spelled
from extcli.files.dialect import Dialect, ReadingLog
from extcli.files.headers import Column, squash
from extcli.files.parsed_batch import ParsedBatch
from extcli.files.reading import Reading, settled
from extcli.files.sources.files import Opener
from extcli.files.sources.table import RawBatch
from extcli.files.spelling.dates import MONTH_FIRST, parse_date
from extcli.files.spelling.interpreter import Interpreter
from extcli.numerics.arrays import Array
from extcli.schema.fields import FileKind
from extcli.schema.rate_quotes import quote_field

_NO_QUOTE = r"(?i)^\s*(\.|nd|nan|n\.a\.?)\s*$"
"""As statistical offices write it."""


@dataclass(frozen=True)
class QuoteRows:
    rows: ParsedBatch
    fields: tuple[str, ...]
    """The quote's, or the bid's and the ask's."""
    in_percent: Mapping[str, Array]
    """By field, the cells that said so, and are fractions by now."""


def _across(headers: Sequence[str]) -> tuple[str, list[int]]:
    """What the header's own cells are, and their places. A row of data has none, since it has a quote beside them."""
    numbers = [at for at, header in enumerate(headers) if is_number(header)]
    periods = [at for at, header in enumerate(headers) if series_and_period(header)]
    dates = [at for at, header in enumerate(headers) if any(parse_date(header))]
    if not numbers:
        if len(periods) > 1 or (periods and not dates and squash(headers[0]).endswith("date")):
            return "tenor", periods
        return "as_of", dates if dates and 0 not in dates and _heads_tenors(headers[0]) else []
    years = [float(headers[at].strip("+-% ").replace(",", ".")) for at in numbers]
    rise = len(years) > 2 and all(earlier < later for earlier, later in pairwise(years))
    return "tenor", numbers if rise and not periods and not dates and 0 not in numbers else []


def _heads_tenors(header: str) -> bool:
    return squash(header).startswith(("tenor", "term", "pillar", "maturity", "years"))


class _Headers(BestSpelling):
    def fields_among(self, headers: Iterable[str], kind: FileKind | None = None) -> set[str]:
        headers = list(headers)
        label, places = _across([self._renamed(header) for header in headers])
        return super().fields_among(headers, kind) | ({label, quote_field(self.kind)} if places else set())


def _named(column: Column, field: str) -> Column:
    return replace(column, name=field, field=field, is_read=True)


def _one_quote_a_row(batch: RawBatch, kind: FileKind, dialect: Dialect, files: BookFiles) -> RawBatch:
    columns, quote = list(batch.columns.values()), quote_field(kind)
    renamed = {squash(theirs): ours for theirs, ours in dialect.renames.items()}
    labels = [renamed.get(squash(one.header), one.header) for one in columns]
    label, places = _across(labels)
    places = [at for at in places if not columns[at].ignored]
    if not places or any(one.is_read and one.field == quote for one in columns):
        return batch
    files.read(Reading({}, iter(()), [replace(columns[at], is_read=True) for at in places], {}), kind)
    shared = [one for at, one in enumerate(columns) if at not in places]
    first, unit = columns[0], time_unit(columns[0].header) or ""
    # The corner of such a table is empty, or says what runs across it.
    is_corner = not first.ignored and 0 not in places and (not first.is_read or first.field in ("tenor", "maturity"))
    sources = [[one.name] * len(places) for one in shared] + [[columns[at].name for at in places]]
    if label == "tenor" and is_corner and not any(one.is_read and one.field == "as_of" for one in shared):
        has_dates = any(any(parse_date(cell)) for cell in spelled(batch.frame[first.name]).drop_nulls().head(100))
        shared[0] = _named(first, "as_of" if has_dates else "product")
    shared = [replace(one, name=f"{one.name} ", is_read=False) if one.name == label else one for one in shared]
    in_percent = any(columns[at].percent for at in places) or quote in map(squash, dialect.percent)
    header = "%" if all("%" in labels[at] for at in places) else quote
    added = [Column(header, quote, quote, is_read=True, percent=in_percent), Column(label, label, label, is_read=True)]
    return unfolded(batch, shared + added, sources, [labels[at] + unit * is_number(labels[at]) for at in places])


def _dates_as_tenors(batch: RawBatch) -> RawBatch:
    """Where nothing else says when a quote ends, its `Date` does."""
    read = {one.field: one for one in batch.columns.values() if one.is_read}
    dates = next((one for one in batch.columns.values() if squash(one.header) == "date" and not one.ignored), None)
    if dates is None or read.keys() & {"tenor", "maturity"} or batch.frame[dates.name].n_unique() < 2:
        return batch
    columns = {name: one for name, one in batch.columns.items() if one is not dates}
    frame = batch.frame.rename({dates.name: "maturity"})
    return replace(batch, frame=frame, columns=columns | {"maturity": _named(dates, "maturity")})


def _is_treasurys_month(batch: RawBatch) -> bool:
    """The US Treasury's file of a month's first days, none of which shows that the month comes first."""
    if not {"as_of", "tenor"} <= {*batch.frame.columns} or not {"3 Mo", "1 Yr"} <= {*batch.frame["tenor"].unique()}:
        return False
    months = spelled(batch.frame["as_of"]).str.extract(r"^(0\d|1[0-2])/\d\d/\d{4}$").unique()
    return len(months) == 1 and months[0] is not None


def _quote_fields(batch: RawBatch, kind: FileKind) -> tuple[str, ...]:
    read, quote = {one.field for one in batch.columns.values() if one.is_read}, quote_field(kind)
    for is_there, what, field in (
        (quote in read or {"bid", "ask"} <= read, "such quotes", quote),
        (read & {"tenor", "maturity"}, "tenors", "tenor"),
    ):
        if not is_there:
            others = ", ".join([one.header for one in batch.columns.values() if not one.is_read][:12])
            raise InputError(
                f"{batch.place.rpartition(',')[0]} has no column of {what}{f' (it has {others})' * bool(others)}; "
                f"check --quotes, or give --rename THEIRS={field}"
            )
    return (quote,) if quote in read else ("bid", "ask")


def read_rates(
    source: Any,
    kind: FileKind,
    settings: Mapping[str, Any],
    dialect: Dialect,
    files: BookFiles,
    log: ReadingLog,
    stack: ExitStack,
) -> list[QuoteRows]:
    """`source` is a frame, a path or a list of paths."""
    table, found = Opener(_Headers(kind, dialect), log).open(source, stack), []
    for _, of_file in groupby((batch for batch in table.batches if batch.frame.height), lambda batch: batch.place):
        batches = [_dates_as_tenors(_one_quote_a_row(batch, kind, dialect, files)) for batch in of_file]
        fields = _quote_fields(batches[0], kind)
        texts = pl.col([name for name in fields if batches[0].frame.schema[name] == pl.String])
        batches = [replace(one, frame=one.frame.with_columns(texts.str.replace(_NO_QUOTE, ""))) for one in batches]
        order = dialect.date_order or (MONTH_FIRST if all(map(_is_treasurys_month, batches)) else None)
        parsed = settled(iter(batches), Interpreter(kind.fields, dialect.decimal, order))
        for raw, rows in zip(batches, with_settings(parsed, kind, settings, dialect, files, log), strict=True):
            signs = {name: spelled(raw.frame[name]).str.contains("%").fill_null(False) for name in fields}
            said = {name: np.asarray(signs[name] | raw.columns[name].percent) for name in fields}
            found.append(QuoteRows(rows, fields, said))
    if not found:
        raise InputError("the rates have a header, but no rows")
    return found
