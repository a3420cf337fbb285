"""Rich tables in one style. Every cell goes in as plain text, never as markup."""

import io
import sys
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import IO

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from extcli.reports.text import cell

_STYLES = {"ok": "green", "matches": "green", "warning": "yellow", "erratum": "yellow", "error": "red", "fails": "red"}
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


def table(headers: Sequence[str], rows: Iterable[Sequence[object]], digits: int = 6, ruled: bool = False) -> Table:
    """Numbers are never cut or wrapped; text folds to make room for them."""
    rows = list(rows)
    result = Table(
        box=box.HORIZONTALS if ruled else box.SIMPLE_HEAD,
        show_lines=ruled,
        show_edge=False,
        pad_edge=False,
        padding=(0, 0, 0, 1),
    )
    texts = [[cell(value, digits) for value in row] for row in rows]
    for index, header in enumerate(headers):
        numeric = any(isinstance(row[index], int | float) for row in rows)
        widest = max([len(row[index]) for row in texts] + [len(word) for word in header.split()] + [0])
        whole = numeric or header == "status"
        result.add_column(
            Text(header),
            justify="right" if numeric else "left",
            overflow="fold",
            width=widest if whole else None,
            no_wrap=False,
        )
    for row in texts:
        styles = (
            _STYLES.get(text, "") if header == "status" else "" for header, text in zip(headers, row, strict=True)
        )
        result.add_row(*(Text(text, style) for text, style in zip(row, styles, strict=True)))
    return result


def natural_width(headers: Sequence[str], rows: Sequence[Sequence[object]], digits: int = 6) -> int:
    """The columns that `table` needs to fold nothing."""
    return (
        sum(
            max([len(header)] + [len(cell(row[index], digits)) for row in rows]) + 2
            for index, header in enumerate(headers)
        )
        - 2
    )
