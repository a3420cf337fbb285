"""CSV and its relatives.

A chunk with one well-formed row on every line goes to Polars. Any other goes through Python's csv module, which is
slower but tells exactly where each row starts and how many cells it has.
"""

import csv
import re
from collections.abc import Iterator
from dataclasses import replace
from itertools import islice

import numpy as np
import polars as pl

from extcli.errors import InputError
from extcli.files.dialect import ReadingLog
from extcli.files.formula_guard import unguarded
from extcli.files.headers import Vocabulary
from extcli.files.sources.folders import joined
from extcli.files.sources.sections import MARKER, chosen_sections, too_long
from extcli.files.sources.table import HEAD_LINES, Grid, RawBatch, Record, Table, batch_rows, blank_rows, no_header

LONGEST_CELL = 131_072
"""The csv module's own limit."""
_DELIMITERS = ",;\t|"
_PADDING = f'{_DELIMITERS}" '
_BREAK = re.compile(rf'\n(?:[{_PADDING}]*\n[{_PADDING}]*[^\n]|"?[A-Z][\w &/-]+"?[{_DELIMITERS}]"?{MARKER}\b)'.encode())
_STATEMENT_BYTES, _STATEMENT_LINES = 2**19, 1000
"""A statement's first section ends within so many bytes, and so many lines show its delimiter."""
_QUOTE, _LINE_FEED = b'"\n'


class _Lines:
    """A position in a stream of chunks."""

    def __init__(self, chunks: Iterator[bytes], number: int = 1) -> None:
        self.chunks, self.chunk, self.offset, self.number = chunks, b"", 0, number

    def advance(self) -> bool:
        """Whether anything is left, loading the next chunk if this one is used up."""
        if self.offset == len(self.chunk):
            self.chunk, self.offset = next(self.chunks, b""), 0
        return bool(self.chunk)

    def ahead(self) -> Iterator[str]:
        """The lines from here on, without moving."""
        start = self.offset
        while True:
            if start == len(self.chunk):
                self.chunk += next(self.chunks, b"")
                if start == len(self.chunk):
                    return
            end = self.chunk.index(b"\n", start) + 1
            yield self.chunk[start:end].decode()
            start = end

    def skip(self, count: int) -> None:
        for _ in range(count):
            self.offset = self.chunk.index(b"\n", self.offset) + 1
        self.number += count

    def records(self, delimiter: str) -> Iterator[Record]:
        """Up to the end of this chunk, or of the row that crosses it."""
        end = len(self.chunk)
        reader, consumed = csv.reader(self.ahead(), delimiter=delimiter, strict=True, skipinitialspace=True), 0
        while self.offset < end:
            try:
                record, length = Record(self.number, next(reader)), reader.line_num - consumed
                consumed = reader.line_num
            except csv.Error as error:
                # Give up this line only, and start again at the next: an unclosed quote must not swallow others.
                record, length = _salvaged(self.number, next(self.ahead()), delimiter, error), 1
                reader, consumed = csv.reader(self.ahead(), reader.dialect), 0
            self.skip(length)
            yield record
        self.chunk, self.offset = self.chunk[self.offset :], 0


def _salvaged(number: int, line: str, delimiter: str, error: csv.Error) -> Record:
    cells = [cell[:LONGEST_CELL] for cell in line.rstrip("\n").split(delimiter)]
    if max(map(len, cells)) == LONGEST_CELL or ("field limit" in str(error) and len(line) > LONGEST_CELL):
        return Record(
            number, [cell[:100] for cell in cells], f"a cell is longer than the limit of {LONGEST_CELL:,} characters"
        )
    try:
        # Spaces after a closing quote are harmless.
        tidy = re.sub(rf'" +(?=[{re.escape(delimiter)}\n])', '"', line)
        return Record(number, next(csv.reader([tidy], delimiter=delimiter, strict=True, skipinitialspace=True)))
    except csv.Error:
        return Record(number, cells, 'a quote is not closed, or text follows it; write a quote inside quotes as ""')


def _split(line: str, delimiter: str) -> list[str]:
    try:
        return next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
    except csv.Error:
        return line.split(delimiter)


def _find_header(head: list[str], vocabulary: Vocabulary, source: str) -> tuple[int, str]:
    """The line and delimiter that give the most known column names."""
    if not "".join(head).strip():
        raise InputError(f"{source} is empty; expected at least a header")
    declared = re.fullmatch(r'"?sep=([^\w"\n])"?\W*', head[0], re.IGNORECASE)
    delimiters = declared[1] if declared and declared[1].isascii() else _DELIMITERS
    best, best_score = (0, ","), 0
    for index, line in enumerate(head):
        for delimiter in delimiters:
            if (score := vocabulary.recognised(_split(line, delimiter))) > best_score:
                best, best_score = (index, delimiter), score
        if best_score >= 5:
            break
    if not best_score:
        raise no_header(source, vocabulary)
    return best


def _regular_rows(chunk: bytes, delimiter: str, width: int) -> int:
    """The number of lines, if each holds one row and the cells add up to `width` a row; else 0."""
    data = np.frombuffer(chunk, np.uint8)
    line_feeds, stride = data == _LINE_FEED, LONGEST_CELL // 2
    count = int(np.count_nonzero(line_feeds))
    # A line that could hold too long a cell spans a whole stride.
    if count * width > 2 * len(chunk) or any(
        chunk.find(b"\n", at, at + stride) < 0 for at in range(0, data.size, stride)
    ):
        return 0
    delimiters = data == ord(delimiter)
    separators = np.count_nonzero(delimiters)
    if b'"' in chunk:
        quotes, ends = np.flatnonzero(data == _QUOTE), np.flatnonzero(line_feeds)
        neighbours = np.concatenate([data[quotes[0::2] - 1], data[quotes[1::2] + 1]])
        if (
            np.any(np.searchsorted(quotes, ends) % 2)
            or not np.isin(neighbours, (_QUOTE, _LINE_FEED, ord(delimiter))).all()
        ):
            return 0
        positions = np.searchsorted(np.flatnonzero(delimiters), quotes)
        separators -= int(positions[1::2].sum() - positions[0::2].sum())
    return count if separators == count * (width - 1) else 0


def _read_regular(chunk: bytes, delimiter: str, grid: Grid) -> pl.DataFrame | None:
    count = _regular_rows(chunk, delimiter, grid.width)
    if not count:
        return None
    schema = {str(index): pl.String for index in range(grid.width)}
    try:
        frame = pl.read_csv(chunk, has_header=False, separator=delimiter, schema=schema)
    except pl.exceptions.PolarsError:
        return None
    if b'"' in chunk:
        frame = frame.select(pl.all().replace("", None))
    named, padding = frame.get_columns()[: len(grid.names)], frame.get_columns()[len(grid.names) :]
    if frame.height != count or any(column.null_count() < count for column in padding):
        return None
    # Polars reads an iterator in lots of 1,000, as if it held rows.
    return pl.DataFrame([column.alias(name) for column, name in zip(named, grid.names, strict=True)])


def _without_blank_rows(cells: RawBatch, chunk: bytes) -> RawBatch:
    frame = cells.frame
    if b" " not in chunk and any(not column.has_nulls() for column in frame):
        return cells
    if not (blank := blank_rows(frame)).size:
        return cells
    kept = np.delete(np.arange(frame.height), blank)
    return RawBatch(frame[kept], cells.place, cells.lines[kept])


def _batches(lines: _Lines, delimiter: str, grid: Grid, place: str) -> Iterator[RawBatch]:
    while lines.advance():
        chunk = lines.chunk[lines.offset :]
        frame = _read_regular(chunk, delimiter, grid)
        parts: Iterator[RawBatch]
        if frame is None:
            parts = grid.batches(lines.records(delimiter), place)
        else:
            numbers, size = lines.number + np.arange(frame.height), 2 * batch_rows(frame.width)
            lines.offset, lines.number = len(lines.chunk), lines.number + frame.height
            slices = (
                RawBatch(frame.slice(at, size), place, numbers[at : at + size]) for at in range(0, frame.height, size)
            )
            parts = (_without_blank_rows(part, chunk) for part in slices)
        for part in parts:
            yield replace(part, frame=pl.DataFrame([*map(unguarded, part.frame)])) if b"'" in chunk else part


def _sections(lines: _Lines, source: str, vocabulary: Vocabulary, log: ReadingLog) -> list[_Lines]:
    """Those of a statement that are to be read, or else the whole file."""
    lines.advance()
    if not (vocabulary.dialect.sections or _BREAK.search(lines.chunk, 0, _STATEMENT_BYTES)):
        return [lines]
    lines.chunk += next(lines.chunks, b"")  # a last line without its line feed comes on its own
    texts = lines.chunk.decode().split("\n")[:-1]
    delimiter = max(_DELIMITERS, key=lambda one: sum(text.count(one) > 0 for text in texts[:_STATEMENT_LINES]))
    marker = re.compile(rf'[{delimiter}]"?{MARKER}\b')
    breaks = [at for at, text in enumerate(texts) if not texts[at - 1].strip(_PADDING) or marker.search(text)]
    sections = chosen_sections(len(texts), lambda at: _split(texts[at], delimiter), breaks, source, vocabulary, log)
    # Reading on to the end also gives the file its checksum.
    if sections and any(lines.chunks):
        raise too_long(source)
    parts = [_Lines(iter(["\n".join([*texts[one.start : one.end], ""]).encode()]), one.start + 1) for one in sections]
    return parts or [lines]


def read_delimited(chunks: Iterator[bytes], source: str, vocabulary: Vocabulary, log: ReadingLog) -> Table:
    parts = _sections(_Lines(chunks), source, vocabulary, log) if vocabulary.reads_statements else [_Lines(chunks)]
    return joined([_table(lines, source, vocabulary, log) for lines in parts])


def _table(lines: _Lines, source: str, vocabulary: Vocabulary, log: ReadingLog) -> Table:
    head = list(islice(lines.ahead(), HEAD_LINES))
    title_lines, delimiter = _find_header(head, vocabulary, source)
    lines.skip(title_lines)
    header = next(lines.records(delimiter))
    if header.fault or not vocabulary.recognised(header.cells):
        raise InputError(
            f"{source}, line {header.line}: the header cannot be read: {header.fault or 'a quote is open'}"
        )
    following = [Record(0, _split(line, delimiter)) for line in islice(lines.ahead(), HEAD_LINES)]
    grid = Grid(unguarded(pl.Series(header.cells)).to_list(), following, vocabulary, source)
    place = f"{source}, line"
    log.titles[place] = ["\t".join(_split(line, delimiter)) for line in head[:title_lines]]
    return Table(grid.schema, _batches(lines, delimiter, grid, place), grid.columns)
