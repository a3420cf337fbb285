"""Reading option chains as one row a quote, also where a file has calls and puts side by side."""

import re
from collections.abc import Iterable, Iterator, Sequence
from contextlib import ExitStack
from dataclasses import dataclass
from itertools import chain, groupby
from typing import Any

import numpy as np
import polars as pl

from extcli.files.cell_text import spelled
from extcli.files.dialect import Dialect, ReadingLog
from extcli.files.headers import Column, Vocabulary, field_named, squash
from extcli.files.originals import Originals
from extcli.files.parsed_batch import ParsedBatch
from extcli.files.reading import settled
from extcli.files.sources.files import Opener
from extcli.files.sources.table import RawBatch
from extcli.files.spelling.interpreter import Interpreter
from extcli.schema.fields import CALL_PUT, FileKind
from extcli.schema.quotes import PRICES, QUOTES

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
        return super().fields_among([sided[1] if (sided := _side_and_stem(one)) else one for one in names], kind)

    def columns(self, headers: Sequence[str], source: str) -> list[Column]:
        self._refuse_too_many(headers, source)
        fields = (next(iter(self.fields_among([header])), None) for header in headers)
        return [
            Column(header, f"{at} {header}", field, is_read=field is not None)
            for at, (header, field) in enumerate(zip(headers, fields, strict=True))
        ]


class _BestSpelling(Vocabulary):
    """A download may have `mid`, `mark` and `price`, or `IV` beside a `Vol` that is the volume."""

    def _precedence(self, column: Column) -> int:
        declared = self.kind.fields[str(column.field)]
        spellings = [squash(name) for name in (declared.name, *declared.aliases)]
        renamed = self._renamed(column.header) != column.header
        return (-1 if renamed else spellings.index(squash(column.header))) - len(spellings)


@dataclass(frozen=True)
class _Layout:
    headers: list[str]
    sources: list[tuple[str | None, str | None]]
    """For each header, the file's columns with a call's cell and a put's."""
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
            return _Layout(headers, [(column.name, column.name) for column in columns])
    merged: dict[object, tuple[str, list[str | None]]] = {}
    for at, (header, sided, column) in enumerate(zip(headers, named, columns, strict=True)):
        if sided is None:
            merged[at] = header, [column.name, column.name]
        else:
            merged.setdefault(squash(sided[1]), (sided[1], [None, None]))[1][sided[0]] = column.name
    sources = [(call, put) for _, (call, put) in merged.values()]
    return _Layout([header for header, _ in merged.values()], sources, True, not by_name)


def _unfolded(batch: RawBatch, layout: _Layout, columns: list[Column]) -> RawBatch:
    """Under our names. A row with both sides becomes its call, and then its put."""
    count, sides = batch.frame.height, 1 + layout.two_sided
    order = np.arange(sides * count).reshape(sides, count).T.ravel()
    cells, literals = [], {}
    for column, sources in zip(columns, layout.sources, strict=False):
        parts = [batch.frame[name] if name else pl.Series([None] * count) for name in sources[:sides]]
        marks = [batch.originals.literals.get(name or "", np.zeros(count, bool)) for name in sources[:sides]]
        if parts[0].dtype != parts[-1].dtype:
            marks = [
                part.is_not_null().to_numpy() if part.dtype.is_numeric() else mark
                for part, mark in zip(parts, marks, strict=True)
            ]
            parts = [spelled(part) for part in parts]
        cells.append(pl.concat(parts).gather(order).alias(column.name))
        if (marked := np.concatenate(marks)[order]).any():
            literals[column.name] = marked
    if len(columns) > len(layout.sources):
        cells.append(pl.Series(columns[-1].name, CALL_PUT * count))
    findings = batch.findings.for_copies(np.repeat(np.arange(count), sides))
    by_name = {column.name: column for column in columns}
    lines = np.repeat(batch.lines, sides)
    return RawBatch(pl.DataFrame(cells), batch.place, lines, findings, Originals(literals), by_name)


def _has_puts_first(batches: list[ParsedBatch]) -> bool:
    """A call less its put falls with the strike."""
    votes = 0.0
    for rows in batches:
        for name in {"ask", "premium", "last"} & rows.values.keys() if "strike" in rows.values else ():
            with np.errstate(invalid="ignore"):
                gaps = rows.values[name][0::2] - rows.values[name][1::2]
                votes += np.nansum(np.sign(np.diff(gaps) * np.diff(rows.values["strike"][0::2])))
    return votes > 0


def _one_file(batches: Iterator[RawBatch], dialect: Dialect) -> list[ParsedBatch]:
    first, vocabulary = next(batches), _BestSpelling(QUOTES, dialect)
    layout = _layout(list(first.columns.values()), vocabulary)
    adds_side = layout.two_sided and "option_type" not in vocabulary.fields_among(layout.headers)
    columns = vocabulary.columns(layout.headers + ["option_type"] * adds_side, first.place.rpartition(",")[0])
    unfolded = (_unfolded(batch, layout, columns) for batch in chain([first], batches))
    parsed = list(settled(unfolded, Interpreter(QUOTES.fields, dialect.decimal, dialect.date_order)))
    for rows in parsed if adds_side and layout.by_position and _has_puts_first(parsed) else ():
        rows.values["option_type"] = -rows.values["option_type"]
        rows.cells = rows.cells.with_columns(pl.Series("option_type", CALL_PUT[::-1] * (len(rows) // 2)))
    return parsed


def read_chains(source: Any, dialect: Dialect, log: ReadingLog, stack: ExitStack) -> list[ParsedBatch]:
    """`source` is a frame, a path or a list of paths."""
    table = Opener(_AsWritten(QUOTES, dialect), log).open(source, stack)
    filled = (batch for batch in table.batches if batch.frame.height)
    return [rows for _, batches in groupby(filled, lambda batch: batch.place) for rows in _one_file(batches, dialect)]
