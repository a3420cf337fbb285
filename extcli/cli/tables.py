"""Rich tables in one style. Every cell goes in as plain text, never as markup."""

import io
import sys
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import IO

from rich import box
from rich.cells import cell_len
from rich.console import Console
from rich.table import Table
from rich.text import Text

from extcli.reports import page
from extcli.reports.text import STATUS_TONES, cell, is_numeric, printable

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


def _natural_widths(headers: Sequence[str], texts: Sequence[Sequence[str]], whole: Sequence[bool]) -> list[int]:
    """A heading over numbers may break between its words."""
    return [
        max(map(cell_len, [*(row[index] for row in texts), *(header.split() if whole[index] else [header]), " "]))
        for index, header in enumerate(headers)
    ]


def _is_whole(headers: Sequence[str], rows: Sequence[Sequence[object]]) -> list[bool]:
    return [header == "status" or any(is_numeric(row[index]) for row in rows) for index, header in enumerate(headers)]


def table(headers: Sequence[str], rows: Iterable[Sequence[object]], digits: int = 6, ruled: bool = False) -> Table:
    """Numbers are never cut or wrapped; text folds to make room for them."""
    rows, headers = list(rows), list(map(printable, headers))
    result = Table(
        box=box.HORIZONTALS if ruled else box.SIMPLE_HEAD,
        show_lines=ruled,
        show_edge=False,
        pad_edge=False,
        padding=(0, 0, 0, 1),
    )
    texts, whole = [[cell(value, digits) for value in row] for row in rows], _is_whole(headers, rows)
    for header, is_whole, width in zip(headers, whole, _natural_widths(headers, texts, whole), strict=True):
        result.add_column(
            Text(header),
            justify="right" if is_whole and header != "status" else "left",
            overflow="fold",
            width=width if is_whole else None,
        )
    for row in texts:
        styles = (
            STYLES.get(STATUS_TONES.get(text, ""), "") if header == "status" else ""
            for header, text in zip(headers, row, strict=True)
        )
        result.add_row(*(Text(text, style) for text, style in zip(row, styles, strict=True)))
    return result


def _parts(widths: list[int], keys: int, room: int) -> list[list[int]]:
    """The columns of each table, so that all fit beside the keys."""
    parts = [list(range(keys))]
    for index in range(keys, len(widths)):
        if len(parts[-1]) > keys and sum(widths[one] + _GAP for one in parts[-1]) + widths[index] > room:
            parts.append(list(range(keys)))
        parts[-1].append(index)
    return parts


def print_table(console: Console, described: page.Table) -> None:
    """Columns that do not fit continue in a further table below, beside the keys again."""
    headers, keys = list(map(printable, described.headers)), described.keys
    texts = [[cell(value, described.digits) for value in row] for row in described.rows]
    whole = _is_whole(headers, described.rows)
    natural = _natural_widths(headers, texts, whole)
    # Long text folds, but is not squeezed to a few letters a line, and a word such as an id stays whole.
    least = list(natural)
    for index in (index for index, is_whole in enumerate(whole) if not is_whole):
        word = max((cell_len(word) for row in texts for word in row[index].split()), default=0)
        least[index] = min(natural[index], max(_FOLDED, min(word, _LONGEST_WORD)))
    for number, part in enumerate(_parts(least, keys, console.width)):
        rows = [
            position for position, row in enumerate(texts) if not number or any(row[index] for index in part[keys:])
        ]
        shown = table(
            [headers[index] for index in part],
            [[described.rows[position][index] for index in part] for position in rows],
            described.digits,
        )
        widths = [natural[index] for index in part]
        while sum(widths) + _GAP * (len(part) - 1) > console.width:
            foldable = [at for at, index in enumerate(part) if not whole[index] and widths[at] > 1]
            if not foldable:
                break
            widths[max(foldable, key=lambda at: (widths[at] > least[part[at]], widths[at]))] -= 1
        spare = console.width - sum(widths) - _GAP * (len(part) - 1)
        for column, width, index in zip(shown.columns, widths, part, strict=True):
            wanted = max(cell_len(headers[index]) - width, 0)
            column.width = width + (wanted if wanted <= spare else 0)
            spare -= column.width - width
        for row, position in zip(shown.rows, rows, strict=True):
            row.style = "bold" if position in described.sums else None
        if number:
            console.print()
        console.print(shown)
