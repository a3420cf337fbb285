"""Excel workbooks: choosing the sheets, and reading their cells with their types."""

import datetime
import os
import tempfile
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass, replace
from itertools import chain
from typing import IO, Any

import numpy as np
import polars as pl

from extcli.errors import InputError, import_extra
from extcli.files.cell_text import Cells, spelled, text_of
from extcli.files.dialect import ReadingLog
from extcli.files.findings import Findings
from extcli.files.headers import Column, Vocabulary
from extcli.files.originals import Originals
from extcli.files.sources.folders import joined
from extcli.files.sources.sections import MARKER, chosen_sections, too_long
from extcli.files.sources.table import HEAD_LINES, RawBatch, Table, blank_rows, no_header, one_ahead
from extcli.files.sources.xlsx_package import LOST, MOST_CELLS, Package, Place, Sheet, reference, results_title
from extcli.schema.reasons import Reason

_NO_RESULT = "the formula in {} has no saved result; open the workbook and save it again"


def _text(value: Any) -> str:
    if isinstance(value, float):
        return repr(value).removesuffix(".0")
    if type(value) is datetime.date:
        return f"{value} 00:00:00"
    return str(value) if isinstance(value, bool) else text_of(value)


def _column(name: str, values: list[Any]) -> Cells:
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


def _parts(book: Any, sheet: Sheet, source: str) -> Iterator[tuple[int, list[list[Any]]]]:
    """Rows from the sheet's first column on, some thousands at a time, after the index of the first of them."""
    if sheet.stray_cell is not None:
        raise InputError(
            f"{source}: the sheet {sheet.title} reaches to {reference(*sheet.stray_cell)}, which is over "
            f"{MOST_CELLS:,} cells; delete any stray cell, or save it as CSV"
        )
    end = 0
    for part in sheet.parts:
        with _as_damage(source):
            cells = book.get_sheet_by_name(part)
        if cells.start is not None:
            rows, margin = cells.to_python(), [""] * cells.start[1]
            start = max(cells.start[0], end)  # rows need not carry their numbers
            yield start, [margin + row for row in rows] if margin else rows
            end = start + len(rows)


@contextmanager
def _as_damage(source: str) -> Iterator[None]:
    try:
        yield
    except (OSError, MemoryError):
        raise
    except Exception as error:  # whatever the zip and XML parsers raise
        raise InputError(f"{source} is a damaged xlsx file: {error}") from error


@dataclass
class _Headed:
    """A sheet, with the row that has the most known column names."""

    sheet: Sheet
    header_row: int
    header: list[str]
    score: int
    has_rows: bool
    parts: Iterator[tuple[int, list[list[Any]]]]
    titles: list[str]


def _with_header(book: Any, sheet: Sheet, source: str, vocabulary: Vocabulary) -> _Headed | None:
    parts, head = _parts(book, sheet, source), []
    for start, rows in parts:
        head.append((start, rows))
        if start + len(rows) > HEAD_LINES:
            break
    lines = {
        number: list(map(_text, row))
        for start, rows in head
        for number, row in zip(range(start, HEAD_LINES), rows, strict=False)
    }
    scores = {number: vocabulary.recognised(line) for number, line in lines.items()}
    if not any(scores.values()):
        return None
    best = max(scores, key=lambda number: scores[number])
    width = max(index + 1 for index, name in enumerate(lines[best]) if name.strip())
    has_rows = head[-1][0] + len(head[-1][1]) > best + 1
    titles = ["\t".join(line) for number, line in lines.items() if number < best]
    return _Headed(sheet, best, lines[best][:width], scores[best], has_rows, chain(head, parts), titles)


def _sections(headed: _Headed, source: str, vocabulary: Vocabulary, log: ReadingLog) -> list[_Headed]:
    """Those of a statement that are to be read, or else the whole sheet."""
    if not vocabulary.reads_statements:
        return [headed]
    start, first = next(headed.parts)
    rows = [list[Any]()] * start + first
    breaks = [at for at, row in enumerate(rows) if not any(rows[at - 1]) or MARKER in row[:2]]
    sections = chosen_sections(len(rows), lambda at: [*map(_text, rows[at])], breaks, source, vocabulary, log)
    if not sections:
        return [replace(headed, parts=chain([(start, first)], headed.parts))]
    if next(headed.parts, None):
        raise too_long(source)
    parts = []
    for one in sections:
        header = [*map(_text, rows[one.start])]
        header = header[: max(at + 1 for at, name in enumerate(header) if name.strip())]
        cells = iter([(one.start, rows[one.start : one.end])])
        parts.append(replace(headed, header_row=one.start, header=header, parts=cells))
    return parts


def _key(title: str) -> str:
    return title.strip().casefold()


def _are_continued(sheets: list[_Headed]) -> bool:
    """They are our own results, which one sheet could not hold."""
    titles = [results_title(number) for number in range(1, len(sheets) + 1)]
    return [one.sheet.title for one in sheets] == titles and all(one.header == sheets[0].header for one in sheets)


def _chosen(book: Any, sheets: list[Sheet], source: str, vocabulary: Vocabulary) -> list[_Headed]:
    """Those that --sheet names; else the one visible sheet of such rows; else the nearest thing to it."""

    def headed(wanted: Callable[[Sheet], bool]) -> list[_Headed]:
        return [one for sheet in filter(wanted, sheets) if (one := _with_header(book, sheet, source, vocabulary))]

    def whole(candidates: list[_Headed]) -> list[_Headed]:
        return [one for one in candidates if vocabulary.is_whole(one.header)]

    # A named sheet of other rows is meant for another input, which may be this same workbook.
    named = headed(lambda sheet: _key(sheet.title) in map(_key, vocabulary.dialect.sheets))
    if whole(named):
        return whole(named)
    candidates = headed(lambda sheet: sheet.visible)
    if not whole(candidates):
        candidates = named or whole(headed(lambda sheet: not sheet.visible)) or candidates
    if not candidates:
        raise no_header(source, vocabulary)
    filled = [one for one in whole(candidates) if one.has_rows]
    if len(filled) > 1 and not _are_continued(filled):
        raise InputError(
            f"{source} has several sheets of such rows ({', '.join(one.sheet.title for one in filled)}); "
            "give --sheet NAME for each that is to be read"
        )
    return filled or [max(whole(candidates) or candidates, key=lambda one: one.score)]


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
                    rows[index][column] = self._values.get((top, columns[0]), "")


class _SheetReader:
    def __init__(self, headed: _Headed, source: str, vocabulary: Vocabulary) -> None:
        self._headed, self._sheet, self._source = headed, headed.sheet, source
        self._columns = vocabulary.columns(headed.header, source)
        self._unasked = not self._sheet.visible and _key(self._sheet.title) not in map(_key, vocabulary.dialect.sheets)

    def table(self, stack: ExitStack) -> Table:
        return Table({column.name: pl.String() for column in self._columns}, self._batches(stack), self._columns)

    def _batches(self, stack: ExitStack) -> Iterator[RawBatch]:
        first_row = self._headed.header_row + 1
        merges = _Merges(self._sheet.merges, first_row, self._columns)
        for start, rows in one_ahead(self._headed.parts, stack):
            rows, start = rows[max(first_row - start, 0) :], max(start, first_row)
            if rows:
                padding = [""] * (len(self._columns) - len(rows[0]))
                rows = [row + padding for row in rows] if padding else rows
                merges.fill(rows, start)
                yield self._batch(rows, start)

    def _batch(self, rows: list[list[Any]], start: int) -> RawBatch:
        names = [column.name for column in self._columns]
        names += [f"\0{index}" for index in range(len(names), len(rows[0]))]
        typed = [_column(name, [row[index] for row in rows]) for index, name in enumerate(names)]
        frame, width = pl.DataFrame([text for text, _ in typed]), len(self._columns)
        blank = blank_rows(frame)
        kept = np.delete(np.arange(frame.height), blank)
        frame, findings = frame[kept] if blank.size else frame, Findings()
        for index, column in enumerate(self._columns):
            if (lost := frame[column.name].str.starts_with(LOST)).any():
                frame = frame.with_columns(frame[column.name].str.strip_prefix(LOST))
                rows_lost = np.flatnonzero(lost.fill_null(False) & column.is_read)
                texts = [_NO_RESULT.format(reference(start + row, index)) for row in kept[rows_lost]]
                findings.error(Reason.FAILED_LOOKUP, rows_lost, None, texts)
        for index in range(width, frame.width):
            beside = np.flatnonzero(frame[:, index].str.strip_chars().fill_null("") != "")
            texts = [f"the cell {reference(start + row, index)} has no column name above it" for row in kept[beside]]
            findings.error(Reason.MALFORMED_ROW, beside, None, texts)
        if self._unasked:
            text = f"the sheet {self._sheet.title} is hidden, but no visible one has such rows; --sheet confirms it"
            findings.warn(Reason.HIDDEN_SHEET, np.arange(kept.size), None, text)
        literals = {text.name: numbers[kept] for text, numbers in typed[:width] if numbers is not None}
        return RawBatch(frame[:, :width], f"{self._source}, row", start + 1 + kept, findings, Originals(literals))


def read_workbook(file: IO[bytes], source: str, vocabulary: Vocabulary, log: ReadingLog, stack: ExitStack) -> Table:
    package = Package(file, source)
    calamine = import_extra("python_calamine", "xlsx", f"Reading {source}")
    copy = os.path.join(stack.enter_context(tempfile.TemporaryDirectory()), "copy.xlsx")
    with _as_damage(source):
        package.copy_to(copy)
        book = stack.enter_context(calamine.CalamineWorkbook.from_path(copy))
    with suppress(OSError):  # where an open file can lose its name, not even a killed run leaves it behind
        os.unlink(copy)
    chosen = _chosen(book, package.sheets, source, vocabulary)
    titles = [one.sheet.title for one in chosen]
    log.sheets_seen += [sheet.title for sheet in package.sheets]
    log.sheets_read.update(map(_key, titles))
    if others := [one.title + " (hidden)" * (not one.visible) for one in package.sheets if one.title not in titles]:
        log.notes.append(
            f"{source}: {vocabulary.kind.name} read from {', '.join(titles)}, not from {', '.join(others)}"
        )
    places = [f"{source}, sheet {title}" if len(titles) > 1 else source for title in titles]
    log.titles.update((f"{place}, row", one.titles) for one, place in zip(chosen, places, strict=True))
    sheets = zip(chosen, places, strict=True)
    parts = [(part, place) for one, place in sheets for part in _sections(one, place, vocabulary, log)]
    return joined([_SheetReader(*pair, vocabulary).table(stack) for pair in parts])
