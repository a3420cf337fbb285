"""The lines of `reproduce-paper`, for a person or a script."""

import datetime
import os
import platform
import sys
from collections.abc import Sequence
from importlib.metadata import version

import polars as pl
import typer
from rich.console import Console

from extcli import __version__
from extcli.cli.command import Given
from extcli.cli.exits import FAILED
from extcli.cli.output import chosen_format, guard_outputs, output_stream, report_writer, write_frame
from extcli.cli.summary import print_blocks
from extcli.cli.tables import console_on
from extcli.errors import ExtcliError
from extcli.papers.evidence import FAILS
from extcli.papers.review import Review, findings_section, joined, paper_section, review_page, tally
from extcli.reports.drawing import draw
from extcli.reports.page import Section

_RELEASED = ("paper", "section", "item", "printed", "computed", "second", "status", "seconds", "note")
_LATER = ("kind", "reference", "tolerance", "second_tolerance", "finding", "figure", "inputs", "inputs_from", "version")
_NUMBERS = ("printed", "computed", "second", "seconds", "reference", "tolerance", "second_tolerance")
_SCHEMA = {
    name: pl.Float64 if name in _NUMBERS else pl.Int64 if name == "figure" else pl.String
    for name in (*_RELEASED, *_LATER)
}


def _frame(reviews: Sequence[Review]) -> pl.DataFrame:
    rows = [
        vars(line) | {"paper": review.key, "inputs": joined(line.inputs), "version": __version__}
        for review in reviews
        for line in review.lines
    ]
    return pl.DataFrame(rows, _SCHEMA)


def _print(console: Console, section: Section) -> None:
    if section.blocks:
        console.print(section.title, style="bold underline")
        print_blocks(console, section.blocks)
        console.print()


def _facts(names: list[str], status: int) -> dict[str, str]:
    libraries = [f"{name} {version(name)}" for name in ("NumPy", "SciPy")]
    return {
        "Run on": str(datetime.date.today()),
        "Command": " ".join(["reproduce-paper", *(names if len(names) == 1 else ())]),
        "Exit status": str(status),
        "Platform": ", ".join(
            [f"{platform.system()} {platform.machine()}", f"Python {platform.python_version()}", *libraries]
        ),
    }


def report(names: list[str], figures: str | None, given: Given) -> None:
    guard_outputs(given, [])
    if figures is not None:
        try:
            os.makedirs(figures, exist_ok=True)
        except OSError as error:
            raise ExtcliError(f"cannot make the folder {figures}: {error.strerror}") from error
    reviews: list[Review] = []
    with report_writer(given) as write_page, output_stream(given) as stream:
        format = chosen_format(given, stream)
        for name in names:
            reviews.append(review := Review.of(name, with_figures=figures is not None or bool(given["report"])))
            if format == "table":
                with console_on(stream) as console:
                    _print(console, paper_section(review, on_page=False))
            for number, chart in enumerate(review.charts() if figures is not None else (), 1):
                draw(chart, os.path.join(str(figures), f"{name}-figure-{number}.png"))
        if format == "table":
            with console_on(stream) as console:
                _print(console, findings_section(reviews))
        else:
            write_frame(_frame(reviews), stream, format)
        status = FAILED if any(line.status == FAILS for review in reviews for line in review.lines) else 0
        if given["report"]:
            write_page(review_page(reviews, _facts(names, status)))
    if status or not given["quiet"]:
        print(f"extcli {__version__}: {tally(reviews)}", file=sys.stderr)
    raise typer.Exit(status)
