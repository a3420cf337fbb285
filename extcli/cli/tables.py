"""Rich tables in one style. Every cell goes in as plain text, never as markup."""

import io
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import IO

from rich import box
from rich.cells import cell_len
from rich.console import Console
from rich.table import Table
from rich.text import Text

from extcli.reports import page
from extcli.reports.text import STATUS_TONES, cell, printable

STYLES = {"ok": "green", "warning": "yellow", "error": "red", "quiet": "dim"}
_GAP, _FOLDED, _LONGEST_WORD = 2, 24, 40
_UNBOUNDED = 10_000


class _Console(Console):
    def on_broken_pipe(self) -> None:
        raise BrokenPipeError


def _console_for(stream: IO[str]) -> Console:
    """Off a terminal nothing is wrapped, so a log keeps one message a line."""
    return _Console(
        file=stream, width=None if stream.isatty() else _UNBOUNDED, markup=False, highlight=False, emoji=False
    )


@contextmanager
def console_on(stream: IO[bytes]) -> Iterator[Console]:
    text = io.TextIOWrapper(stream, encoding="utf-8", write_through=True)
    try:
        yield _console_for(text)
    finally:
        text.detach()


def error_console() -> Console:
    return _console_for(sys.stderr)


@dataclass
class _Column:
    header: str
    texts: list[str]
    is_whole: bool
    """Numbers and statuses are never cut or wrapped; other text folds to make room for them."""

    def __post_init__(self) -> None:
        # A heading over numbers may break between its words.
        self.width = max(map(cell_len, [*self.texts, *(self.header.split() if self.is_whole else [self.header]), " "]))
        # Long text is not squeezed to a few letters a line, and a word such as an id stays whole.
        word = max((cell_len(word) for text in self.texts for word in text.split()), default=0)
        self.least = self.width if self.is_whole else min(self.width, max(_FOLDED, min(word, _LONGEST_WORD)))

    def styled(self, row: int) -> Text:
        text = self.texts[row]
        return Text(text, STYLES.get(STATUS_TONES.get(text, ""), "") if self.header == "status" else "")


def _parts(columns: list[_Column], keys: int, room: int) -> list[list[_Column]]:
    """The columns of each table, so that all fit beside the keys."""
    parts = [columns[:keys]]
    for column in columns[keys:]:
        if len(parts[-1]) > keys and sum(one.least + _GAP for one in parts[-1]) + column.least > room:
            parts.append(columns[:keys])
        parts[-1].append(column)
    return parts


def _widths(columns: list[_Column], room: int) -> list[int]:
    """The widest text folds until all fit. Any room to spare keeps headings on one line."""
    widths, room = [column.width for column in columns], room - _GAP * (len(columns) - 1)
    foldable = [at for at, column in enumerate(columns) if not column.is_whole]
    while sum(widths) > room and (foldable := [at for at in foldable if widths[at] > 1]):
        widths[max(foldable, key=lambda at: (widths[at] > columns[at].least, widths[at]))] -= 1
    for at, column in enumerate(columns):
        if 0 < cell_len(column.header) - widths[at] <= room - sum(widths):
            widths[at] = cell_len(column.header)
    return widths


def _columns(table: page.Table) -> list[_Column]:
    return [
        _Column(printable(header), [cell(row[at], table.digits) for row in table.rows], numeric or header == "status")
        for at, (header, numeric) in enumerate(zip(table.headers, table.numeric, strict=True))
    ]


def fitted(table: page.Table, room: int) -> page.Table:
    """Without the spare columns that would make it too wide, or break a heading."""
    needs = [max(column.least, cell_len(column.header)) + _GAP for column in _columns(table)]
    room += _GAP - sum(need for at, need in enumerate(needs) if at not in table.spare)
    dropped = []
    for at in table.spare:
        if needs[at] <= room:
            room -= needs[at]
        else:
            dropped.append(at)
    return table.without(dropped)


def print_table(console: Console, table: page.Table, ruled: bool = False) -> None:
    """Columns that do not fit continue in a further table below, beside the keys again."""
    columns, lines = _columns(table), box.HORIZONTALS if ruled else box.SIMPLE_HEAD
    for number, part in enumerate(_parts(columns, table.keys, console.width)):
        shown = Table(box=lines, show_lines=ruled, show_edge=False, pad_edge=False, padding=(0, 0, 0, 1))
        for column, width in zip(part, _widths(part, console.width), strict=True):
            right = column.is_whole and column.header != "status"
            shown.add_column(Text(column.header), justify="right" if right else "left", overflow="fold", width=width)
        for row in range(len(table.rows)):
            if not number or any(column.texts[row] for column in part[table.keys :]):
                shown.add_row(*(column.styled(row) for column in part), style="bold" if row in table.sums else None)
        if number:
            console.print()
        console.print(shown)
