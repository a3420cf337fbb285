"""Driving `calibrate` from the command line: its files, figures, summary and exit status."""

import json
import os
import re
import sys
from contextlib import ExitStack, suppress
from dataclasses import asdict, replace
from typing import IO

import polars as pl
import typer

from extcli import __version__
from extcli.cli.command import RECORDS, Given
from extcli.cli.exits import SOME_ROWS_FAILED
from extcli.cli.output import WRITERS, chosen_format, output_stream, report_writer
from extcli.cli.running import guard_files, options_of
from extcli.cli.summary import print_blocks
from extcli.cli.tables import console_on, error_console, print_table
from extcli.commands.calibrate import CalibrationRun
from extcli.errors import ExtcliError, UsageError
from extcli.execution.run import Listeners
from extcli.files.destination import is_standard_output, open_destination, protect_inputs
from extcli.files.writing import ResultBatch, Template
from extcli.reports import calibration_page as described
from extcli.reports.calibration import FitSummary
from extcli.reports.description import reading_notes
from extcli.reports.drawing import draw
from extcli.reports.page import Table
from extcli.reports.text import printable
from extcli.schema.quotes import QUOTE_FIELDS

_PANELS_A_PICTURE = 12


def _write(frame: pl.DataFrame, stream: IO[bytes], format: str) -> None:
    if format == "table":
        with console_on(stream) as console:
            print_table(console, Table(frame.columns, frame.rows()))
        return
    writer = WRITERS[format](stream, Template(frame.clear(), {name: one.kind for name, one in QUOTE_FIELDS.items()}))
    writer.write(writer.encode(ResultBatch(frame)))
    writer.finish()


def _draw_smiles(summary: FitSummary, folder: str) -> None:
    try:
        os.makedirs(folder, exist_ok=True)
    except OSError as error:
        raise ExtcliError(f"cannot make the folder {folder}: {error.strerror}") from error
    taken: set[str] = set()
    for underlying, chart in summary.charts.items():
        name = re.sub(r"[^\w-]", "_", underlying)[:80]
        while name.casefold() in taken:
            name += "_"
        taken.add(name.casefold())
        starts = range(0, len(chart.panels), _PANELS_A_PICTURE)
        for number, start in enumerate(starts, 1):
            path = os.path.join(folder, f"{name}_{summary.model}{f'_{number}' * (len(starts) > 1)}.png")
            draw(replace(chart, panels=chart.panels[start : start + _PANELS_A_PICTURE]), path)


def _print_summary(summary: FitSummary) -> None:
    console = error_console()
    console.print(described.headline(summary), style="bold")
    print_blocks(console, reading_notes(summary.reading))
    if len(summary.underlyings) > described.MOST_IN_DETAIL:
        print_blocks(console, described.overview(summary))
        console.print("--summary-json and --report have each one's expiries and parameters.", style="dim")
    else:
        for section in (described.details(summary, one) for one in summary.underlyings):
            console.print(f"\n{printable(section.title)}", style="bold")
            print_blocks(console, section.blocks)
    console.print()
    print_blocks(console, [described.UNITS] * any(one.misses for one in summary.underlyings))
    print_blocks(console, described.findings(summary))


def _print_findings(summary: FitSummary, with_warnings: bool) -> None:
    for note in described.findings(summary):
        if with_warnings or note.tone == "error":
            print(printable(note.text), file=sys.stderr)


def run_calibration(
    sources: list[str], model: str, fix: dict[str, str], fit: str | None, figures: str | None, given: Given
) -> None:
    options, records = options_of(given), [given[name] for name in RECORDS]
    guard_files(given, options, sources)
    if fit and is_standard_output(fit) and any(map(is_standard_output, [given["output"], *filter(None, records)])):
        raise UsageError("--fit and another output cannot both go to standard output; give -o FILE")
    checksums: dict[str, str] = {}
    listeners, draws = Listeners(checksums=checksums if any(records) else None), bool(figures or given["report"])
    with CalibrationRun(sources, model, fix, options, listeners, draws) as run:
        protect_inputs([given["output"], fit, *records], [*run.log.paths, *filter(None, [given["config"]])])
        found = run.calibration()
    summary, strict = found.summary, given["strict"]
    nothing = len(summary.errors) == len(summary.underlyings)
    status = 1 if nothing else SOME_ROWS_FAILED if summary.errors or (strict and summary.warnings) else 0
    # Where nothing was fitted, the other outputs still say why, and an earlier market file stays.
    with ExitStack() as stack:
        if given["summary_json"]:
            record = {
                "version": __version__,
                "command": "calibrate",
                "sources": sources,
                "options": asdict(options) | {"strict": strict, "model": model, "fix": fix},
                "inputs": [{"file": file, "sha256": checksum} for file, checksum in checksums.items()],
                "exit_status": status,
                **summary.as_json(),
            }
            text = json.dumps(record, indent=2, default=str)
            stack.enter_context(open_destination(given["summary_json"])).write(text.encode() + b"\n")
        if given["report"]:
            stack.enter_context(report_writer(given))(described.calibration_page(summary, sources, checksums))
        if figures is not None:
            _draw_smiles(summary, figures)
        if fit is not None:
            stream = stack.enter_context(output_stream(named := {"output": fit, "format": None}))
            _write(found.fit, stream, chosen_format(named, stream))
        if not nothing:
            stream = stack.enter_context(output_stream(given))
            _write(found.market, stream, chosen_format(given, stream))

    with suppress(OSError):
        if given["quiet"]:
            _print_findings(summary, strict)
        else:
            _print_summary(summary)
    raise typer.Exit(status)
