"""Excel workbooks: choosing the sheets, and reading their cells with their types."""

import datetime
import io
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from itertools import islice
from typing import IO, Any

import numpy as np
import polars as pl

from extcli.errors import ExtcliError, InputError, import_extra
from extcli.files.cell_text import spelled, text_of
from extcli.files.dialect import ReadingLog
from extcli.files.findings import Findings
from extcli.files.headers import Column, Vocabulary
from extcli.files.originals import Originals
from extcli.files.sources.folders import joined
from extcli.files.sources.sheet_xml import Package, Place, SheetFaults, reference
from extcli.files.sources.table import HEAD_LINES, RawBatch, Table, batch_rows, no_header
from extcli.numerics.arrays import Array
from extcli.schema.reasons import Reason

_ROWS_AT_ONCE = 16_384


def _text(value: Any) -> str:
    if isinstance(value, float):
        return repr(value).removesuffix(".0")
    return (
        f"{value} 00:00:00"
        if type(value) is datetime.date
        else str(value)
        if isinstance(value, bool)
        else text_of(value)
    )


def _column(name: str, values: list[Any]) -> tuple[pl.Series, Array | None]:
    """The cells as text, and which of them were numbers."""
    kinds = set(map(type, values))
    if kinds == {float}:
        return spelled(pl.Series(name, values, pl.Float64)), np.ones(len(values), bool)
    if kinds == {str}:
        return pl.Series(name, values, pl.String).replace("", None), None
    numbers = pl.Series(name, [value if type(value) is float else None for value in values], pl.Float64)
    others = [None if type(value) is float else value if type(value) is str else _text(value) for value in values]
    text = spelled(numbers).fill_null(pl.Series(others, dtype=pl.String)).replace("", None)
    return text, numbers.is_not_null().to_numpy() if float in kinds else None


@dataclass
class _Sheet:
    title: str
    visible: bool
    cells: Any
    header_row: int
    header: list[str]
    score: int

    def rows(self) -> Iterator[list[Any]]:
        """From the sheet's first row and first column, so that positions are Excel's own."""
        start = self.cells.start
        if start is None:
            return iter(())
        margin, rows = [""] * start[1], self.cells.iter_rows()
        return (margin + row for row in rows) if margin else iter(rows)

    @property
    def has_rows(self) -> bool:
        return bool(self.cells.end[0] > self.header_row)


def _sheet(book: Any, title: str, visible: bool, vocabulary: Vocabulary) -> _Sheet:
    sheet = _Sheet(title, visible, book.get_sheet_by_name(title), 0, [], 0)
    for number, row in enumerate(islice(sheet.rows(), HEAD_LINES)):
        header = list(map(_text, row))
        if (score := vocabulary.recognised(header)) > sheet.score:
            width = max(index + 1 for index, name in enumerate(header) if name.strip())
            sheet.header_row, sheet.header, sheet.score = number, header[:width], score
    return sheet


def _chosen(book: Any, package: Package, source: str, vocabulary: Vocabulary, log: ReadingLog) -> list[_Sheet]:
    """Those that --sheet names; else the one visible sheet of such rows; else the nearest thing to it."""
    shown = {
        one.name: one.visible == type(one.visible).Visible
        for one in book.sheets_metadata
        if one.typ == type(one.typ).WorkSheet
    }
    log.sheets_seen += shown
    asked = {name.strip().casefold() for name in vocabulary.dialect.sheets}

    def with_header(titles: list[str]) -> list[_Sheet]:
        for title in titles:
            package.refuse_if_vast(title)
        return [sheet for title in titles if (sheet := _sheet(book, title, shown[title], vocabulary)).score]

    def whole(sheets: list[_Sheet]) -> list[_Sheet]:
        return [sheet for sheet in sheets if vocabulary.is_whole(sheet.header)]

    named = with_header([title for title in shown if title.strip().casefold() in asked])
    # A named sheet of other rows is meant for another input, which may be this same workbook.
    if not (chosen := whole(named)):
        sheets = with_header([title for title in shown if shown[title]])
        if not whole(sheets):
            sheets = named or whole(with_header([title for title in shown if not shown[title]])) or sheets
        if not sheets:
            raise no_header(source, vocabulary)
        chosen = [sheet for sheet in whole(sheets) if sheet.has_rows]
        if len(chosen) > 1:
            raise InputError(
                f"{source} has several sheets of such rows ({', '.join(sheet.title for sheet in chosen)}); "
                "give --sheet NAME for each that is to be read"
            )
        chosen = chosen or [max(whole(sheets) or sheets, key=lambda sheet: sheet.score)]
    titles = [sheet.title for sheet in chosen]
    log.sheets_read.update(title.strip().casefold() for title in titles)
    if others := [title + " (hidden)" * (not visible) for title, visible in shown.items() if title not in titles]:
        log.notes.append(
            f"{source}: {vocabulary.kind.name} read from {', '.join(titles)}, and not from {', '.join(others)}"
        )
    return chosen


class _Merges:
    """A merged cell stands in each of its rows, as it does to the eye, and in each of its columns that is read."""

    def __init__(self, ranges: list[tuple[Place, Place]], first_row: int, columns: list[Column]) -> None:
        self._ranges = [
            (top, bottom, [at for at in range(left, min(right + 1, len(columns))) if at == left or columns[at].is_read])
            for (top, left), (bottom, right) in ranges
            if top >= first_row and left < len(columns)
        ]
        self._values: dict[Place, Any] = {}

    def fill(self, rows: list[list[Any]], start: int) -> None:
        # A row with nothing of its own is only the lower half of a tall one.
        filled = [any(cell != "" for cell in row) for row in rows] if self._ranges else []
        for top, bottom, columns in self._ranges:
            if start <= top < start + len(rows):
                self._values[top, columns[0]] = rows[top - start][columns[0]]
            for index in range(max(top - start, 0), min(bottom + 1 - start, len(rows))):
                for column in columns if filled[index] else ():
                    rows[index][column] = self._values[top, columns[0]]


class _SheetReader:
    def __init__(self, sheet: _Sheet, faults: SheetFaults, source: str, vocabulary: Vocabulary) -> None:
        self._sheet, self._faults, self._source = sheet, faults, source
        self._columns = vocabulary.columns(sheet.header, source)
        self._unasked = not sheet.visible and sheet.title.strip().casefold() not in {
            name.strip().casefold() for name in vocabulary.dialect.sheets
        }

    def table(self) -> Table:
        return Table({column.name: pl.String() for column in self._columns}, self._batches(), self._columns)

    def _batches(self) -> Iterator[RawBatch]:
        start, width = self._sheet.header_row + 1, len(self._columns)
        rows, size = islice(self._sheet.rows(), start, None), min(batch_rows(width), _ROWS_AT_ONCE)
        merges = _Merges(self._sheet.cells.merged_cell_ranges or [], start, self._columns)
        last = max((row for row, _ in self._faults.texts), default=0)
        while (part := list(islice(rows, size))) or start <= last:
            if len(part) < size:
                part += [
                    [""] * len(part[0] if part else self._columns)
                    for _ in range(min(last + 1 - start, size) - len(part))
                ]
            end, lost = start + len(part), []
            for (row, column), text in self._faults.between(start, end):
                if column < width:
                    part[row - start][column] = text
                    lost += [(row, column)] if text.startswith("=") else []
            merges.fill(part, start)
            yield self._batch(part, start, lost)
            start = end

    def _batch(self, rows: list[list[Any]], start: int, lost: list[Place]) -> RawBatch:
        names = [column.name for column in self._columns]
        names += [f"\0{index}" for index in range(len(names), len(rows[0]))]
        typed = [_column(name, [row[index] for row in rows]) for index, name in enumerate(names)]
        frame, width = pl.DataFrame(text for text, _ in typed), len(self._columns)
        blank = np.arange(frame.height)
        for cells in frame:
            blank = blank[(cells.gather(blank).str.strip_chars().fill_null("") == "").to_numpy()]
        kept = np.delete(np.arange(frame.height), blank)
        frame, findings = frame[kept] if blank.size else frame, Findings()
        for row, index in lost:
            if self._columns[index].is_read:
                text = (
                    f"the formula in {reference(row, index)} has no saved result; open the workbook and save it again"
                )
                findings.error(Reason.FAILED_LOOKUP, np.searchsorted(kept, [row - start]), None, text)
        for index in range(width, frame.width):
            beside = np.flatnonzero(frame[:, index].str.strip_chars().fill_null("") != "")
            texts = [f"the cell {reference(start + row, index)} has no column name above it" for row in kept[beside]]
            findings.error(Reason.MALFORMED_ROW, beside, None, texts)
        if self._unasked:
            text = f"the sheet {self._sheet.title} is hidden, but no visible one has such rows; --sheet confirms it"
            findings.warn(Reason.HIDDEN_SHEET, np.arange(kept.size), None, text)
        literals = {text.name: numbers[kept] for text, numbers in typed[:width] if numbers is not None}
        return RawBatch(frame[:, :width], f"{self._source}, row", start + 1 + kept, findings, Originals(literals))


def read_workbook(file: IO[bytes], source: str, vocabulary: Vocabulary, log: ReadingLog) -> Table:
    file.seek(0)
    content = file.read()
    package = Package(content, source)
    calamine = import_extra("python_calamine", "xlsx", f"Reading {source}")
    try:
        with ThreadPoolExecutor(1) as thread:
            faults = {title: thread.submit(package.faults, title) for title in package.sheets}
            sheets = _chosen(
                calamine.CalamineWorkbook.from_filelike(io.BytesIO(content)), package, source, vocabulary, log
            )
            for title in faults.keys() - {sheet.title for sheet in sheets}:
                faults[title].cancel()
        places = [f"{source}, sheet {sheet.title}" if len(sheets) > 1 else source for sheet in sheets]
        readers = [
            _SheetReader(sheet, faults[sheet.title].result(), place, vocabulary)
            for sheet, place in zip(sheets, places, strict=True)
        ]
    except ExtcliError:
        raise
    except Exception as error:  # whatever the zip and XML parsers raise
        raise InputError(f"{source} is a damaged xlsx file: {error}") from error
    return joined([reader.table() for reader in readers])
