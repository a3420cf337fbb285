"""The lines of `reproduce-paper`, for a person or a script."""

import datetime
import os
import platform
import sys
from collections.abc import Sequence
from contextlib import ExitStack
from importlib.metadata import version
from typing import IO

import polars as pl
import typer

from extcli import __version__
from extcli.cli.exits import FAILED
from extcli.cli.options import Given
from extcli.cli.output import chosen_format, guard_outputs, open_record, output_stream, write_frame, write_page
from extcli.cli.summary import print_blocks
from extcli.cli.tables import console_on
from extcli.files.destination import Outputs, make_folder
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


def _print(stream: IO[bytes], section: Section) -> None:
    if section.blocks:
        with console_on(stream) as console:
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


def run_reproduction(names: list[str], figures: str | None, given: Given) -> None:
    guard_outputs(given, filter(None, [given["config"]]))
    reviews: list[Review] = []
    # A line that fails is a finding, so its report replaces one that found none, whatever the exit status.
    with Outputs(), ExitStack() as stack:
        if figures is not None:
            make_folder(figures)
        page, stream = open_record(given["report"], stack), stack.enter_context(output_stream(given))
        format = chosen_format(given, stream)
        for name in names:
            reviews.append(review := Review.of(name, with_figures=figures is not None or bool(page)))
            if format == "table":
                _print(stream, paper_section(review, on_page=False))
            for number, chart in enumerate(review.charts() if figures is not None else (), 1):
                draw(chart, os.path.join(str(figures), f"{name}-figure-{number}.png"))
        if format == "table":
            _print(stream, findings_section(reviews))
        else:
            write_frame(_frame(reviews), stream, format)
        status = FAILED if any(line.status == FAILS for review in reviews for line in review.lines) else 0
        if page:
            write_page(page, review_page(reviews, _facts(names, status)))
    if status or not given["quiet"]:
        print(f"extcli {__version__}: {tally(reviews)}", file=sys.stderr)
    raise typer.Exit(status)
