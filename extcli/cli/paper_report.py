"""The lines of `reproduce-paper`, for a person or a script."""

import os
import sys
from collections import Counter
from importlib import import_module
from itertools import groupby

import polars as pl
import typer
from rich.console import Console

from extcli.cli.command import Given
from extcli.cli.exits import FAILED
from extcli.cli.output import chosen_format, output_stream, write_frame
from extcli.cli.tables import console_on, table
from extcli.errors import ExtcliError
from extcli.papers.evidence import VERDICTS, Line
from extcli.reports.drawing import draw, require_matplotlib

_NUMBERS = ("printed", "computed", "second", "seconds")
_SCHEMA = {
    name: pl.Float64 if name in _NUMBERS else pl.String
    for name in ("paper", "section", "item", "printed", "computed", "second", "status", "seconds", "note")
}


def _print_paper(console: Console, title: str, lines: list[Line]) -> None:
    console.print(title, style="bold underline")
    for section, group in groupby(lines, lambda line: line.section):
        members = list(group)
        notes = list(dict.fromkeys(line.note for line in members if line.note))
        numbers = [name for name in _NUMBERS if any(getattr(line, name) is not None for line in members)]
        alike = all(line.note == members[0].note for line in members)
        rows = [
            (
                line.item + ("" if alike or not line.note else f" [{notes.index(line.note) + 1}]"),
                *(getattr(line, name) for name in numbers),
                line.status,
            )
            for line in members
        ]
        console.print(f"\n{section}", style="bold")
        console.print(table(("item", *numbers, "status"), rows))
        for index, note in enumerate(notes, 1):
            console.print(note if alike else f"[{index}] {note}", style="dim")
    console.print()


def report(names: list[str], figures: str | None, given: Given) -> None:
    papers = {name: import_module(f"extcli.papers.{name}") for name in names}
    if figures is not None:
        require_matplotlib()
        try:
            os.makedirs(figures, exist_ok=True)
        except OSError as error:
            raise ExtcliError(f"cannot make the folder {figures}: {error.strerror}") from error
    found: list[dict[str, object]] = []
    with output_stream(given) as stream:
        format = chosen_format(given, stream)
        for name, paper in papers.items():
            lines = list(paper.lines())
            found += [{"paper": name} | vars(line) for line in lines]
            if format == "table":
                with console_on(stream) as console:
                    _print_paper(console, paper.TITLE, lines)
            for number, chart in enumerate(paper.figures() if figures is not None else (), 1):
                draw(chart, os.path.join(str(figures), f"{name}-figure-{number}.png"))
        if format != "table":
            write_frame(pl.DataFrame(found, _SCHEMA), stream, format)
    counts = Counter(line["status"] for line in found)
    if not given["quiet"] or counts["fails"]:
        print(
            f"{len(found)} lines: {', '.join(f'{counts[name]} {name}' for name in VERDICTS if counts[name])}",
            file=sys.stderr,
        )
    raise typer.Exit(FAILED if counts["fails"] else 0)
