"""Reading option chains as one row a quote, also where a file has calls and puts side by side."""

import re
from collections.abc import Iterable, Iterator, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, replace
from functools import partial
from itertools import chain, groupby
from typing import Any

import numpy as np
import polars as pl

from extcli.desk.quotes.contract_names import parse_contract
from extcli.desk.quotes.fx.sheet import FxSpelling, read_sheet
from extcli.desk.quotes.option_symbols import listed_option
from extcli.desk.quotes.unfolding import BestSpelling, unfolded, without_marks
from extcli.files.dialect import Dialect, ReadingLog
from extcli.files.headers import Column, Vocabulary, field_named, squash
from extcli.files.parsed_batch import ParsedBatch
from extcli.files.reading import settled
from extcli.files.sources.files import Opener
from extcli.files.sources.table import RawBatch
from extcli.files.spelling.interpreter import Interpreter
from extcli.schema.fields import CALL_PUT, FileKind
from extcli.schema.quotes import FX_QUOTES, PRICES, QUOTES

_SIDE = r"(?P<side>(?i:calls?|puts?|ce|pe|c|p))"
_SIDED = (
    re.compile(rf"{_SIDE}(?:[\s_.-]+|(?<=[a-z]{{3}})(?=[A-Z]))(?P<stem>.+)"),
    re.compile(rf"(?P<stem>.+?)[\s_.(-]+{_SIDE}\)?"),
)
_REPEAT = re.compile(r"([._]1|_duplicated_0)$")
"""What pandas, DuckDB and Polars add to a header's second use."""


def _side_and_stem(header: str) -> tuple[int, str] | None:
    """0 for a call's column, such as `Call Bid`, and 1 for a put's."""
    if field_named(QUOTES, header) is None:
        for pattern in _SIDED:
            if match := pattern.fullmatch(header):
                return int(match["side"][0] in "pP"), match["stem"]
    return None


class _AsWritten(Vocabulary):
    """Lets a header come twice, and leaves what each means for later."""

    def fields_among(self, headers: Iterable[str], kind: FileKind | None = None) -> set[str]:
        names = [self._renamed(header).strip(" []") for header in headers if len(header) < 200]
        fields = super().fields_among([sided[1] if (sided := _side_and_stem(one)) else one for one in names], kind)
        by_delta = FxSpelling(FX_QUOTES, self.dialect).fields_among(names)
        # A chain may show its expiry's volatility at the money too.
        is_by_delta = "atm_vol" in by_delta and len(by_delta) > 1 and not fields & {"strike", "bid", "premium", "last"}
        return by_delta if is_by_delta else fields

    def columns(self, headers: Sequence[str], source: str) -> list[Column]:
        self._refuse_too_many(headers, source)
        fields = (next(iter(self.fields_among([header])), None) for header in headers)
        return [
            Column(header, f"{at} {header}", field, is_read=field is not None)
            for at, (header, field) in enumerate(zip(headers, fields, strict=True))
        ]


@dataclass(frozen=True)
class _Layout:
    headers: list[str]
    sources: Sequence[Sequence[str | None]]
    """For each header, the file's columns with a call's cell and a put's, or its one column."""
    two_sided: bool = False
    by_position: bool = False
    """No header says which side is which."""


def _layout(columns: Sequence[Column], vocabulary: Vocabulary) -> _Layout:
    headers = [column.header.strip(" []") for column in columns]
    named = [_side_and_stem(vocabulary._renamed(header)) for header in headers]
    by_name = any(one and column.field in PRICES for one, column in zip(named, columns, strict=True))
    if not by_name:
        stems = [_REPEAT.sub("", header) for header in headers]
        keys = ["calls" if squash(stem) == "puts" else squash(stem) for stem in stems]
        named = [
            (keys[:at].count(key), "symbol" if key == "calls" else stems[at]) if key and keys.count(key) == 2 else None
            for at, key in enumerate(keys)
        ]
        priced = any(one and column.field in PRICES for one, column in zip(named, columns, strict=True))
        has_side = any(not one and column.field == "option_type" for one, column in zip(named, columns, strict=True))
        if has_side or not priced:
            return _Layout(headers, [(column.name,) for column in columns])
    merged: dict[object, tuple[str, list[str | None]]] = {}
    for at, (header, sided, column) in enumerate(zip(headers, named, columns, strict=True)):
        if sided is None:
            merged[at] = header, [column.name, column.name]
        else:
            merged.setdefault(squash(sided[1]), (sided[1], [None, None]))[1][sided[0]] = column.name
    sources = [(call, put) for _, (call, put) in merged.values()]
    return _Layout([header for header, _ in merged.values()], sources, True, not by_name)


def _has_puts_first(batches: list[ParsedBatch]) -> bool:
    """A call less its put falls with the strike."""
    votes = 0.0
    for rows in batches:
        for name in {"ask", "premium", "last"} & rows.values.keys() if "strike" in rows.values else ():
            with np.errstate(invalid="ignore"):
                gaps = rows.values[name][0::2] - rows.values[name][1::2]
                votes += np.nansum(np.sign(np.diff(gaps) * np.diff(rows.values["strike"][0::2])))
    return votes > 0


def _side_from_strike(batch: RawBatch) -> RawBatch:
    """A strike such as `4,400.00C` ends in its side."""
    strikes = batch.frame.get_column("strike", default=pl.Series())
    if strikes.dtype != pl.String or not (sides := strikes.str.extract(r"\d\s*([CP])\s*$")).count():
        return batch
    frame = batch.frame.with_columns(strikes.str.replace(r"(\d)\s*[CP]\s*$", "$1"))
    if "option_type" in frame.columns:
        return replace(batch, frame=frame)
    added = {"option_type": Column("option_type", "option_type", "option_type", is_read=True)}
    return replace(batch, frame=frame.with_columns(option_type=sides), columns={**batch.columns, **added})


def _with_contract_names(rows: ParsedBatch) -> ParsedBatch:
    """They are known by their form under any header, and may stand beside a `symbol` that is the underlying's."""
    # A broker's spelling may be a mere description, and so is sought only for want of the terms.
    parse = (
        parse_contract if rows.source("strike") and rows.source("expiry") else partial(listed_option, date_order=None)
    )
    for column in filter(None, [rows.source("symbol"), *rows.unread()]):
        is_text = rows.cells[column.name].dtype in (pl.String, pl.Categorical)
        if is_text and any(map(parse, rows.text_in(column).drop_nulls().head(len(rows) if column.is_read else 20))):
            return replace(rows, columns={**rows.columns, column.name: replace(column, field="symbol", is_read=True)})
    return rows


def _one_file(batches: Iterator[RawBatch], dialect: Dialect, log: ReadingLog) -> list[ParsedBatch]:
    first, vocabulary = next(batches), BestSpelling(QUOTES, dialect)
    if "atm_vol" in _AsWritten(QUOTES, dialect).fields_among(column.header for column in first.columns.values()):
        return read_sheet(chain([first], batches), dialect, log)
    layout = _layout(list(first.columns.values()), vocabulary)
    adds_side = layout.two_sided and "option_type" not in vocabulary.fields_among(layout.headers)
    columns = vocabulary.columns(layout.headers + ["option_type"] * adds_side, first.place.rpartition(",")[0])
    quotes = (unfolded(batch, columns, layout.sources, CALL_PUT * adds_side) for batch in chain([first], batches))
    quotes = (_side_from_strike(without_marks(batch, PRICES)) for batch in quotes)
    parsed = list(settled(quotes, Interpreter(QUOTES.fields, dialect.decimal, dialect.date_order)))
    for rows in parsed if adds_side and layout.by_position and _has_puts_first(parsed) else ():
        rows.values["option_type"] = -rows.values["option_type"]
        rows.cells = rows.cells.with_columns(pl.Series("option_type", CALL_PUT[::-1] * (len(rows) // 2)))
    return list(map(_with_contract_names, parsed))


def read_chains(source: Any, dialect: Dialect, log: ReadingLog, stack: ExitStack) -> list[ParsedBatch]:
    """`source` is a frame, a path or a list of paths."""
    table = Opener(_AsWritten(QUOTES, dialect), log).open(source, stack)
    filled = (batch for batch in table.batches if batch.frame.height)
    return [rows for _, own in groupby(filled, lambda batch: batch.place) for rows in _one_file(own, dialect, log)]
