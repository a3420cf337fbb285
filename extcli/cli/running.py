"""Driving a run from the command line: output, progress, summary and exit status."""

import os
import sys
from collections.abc import Callable
from contextlib import ExitStack, closing, suppress
from dataclasses import asdict
from typing import Any

import typer

from extcli.cli.exits import SOME_ROWS_FAILED
from extcli.cli.options import REPORT, Given
from extcli.cli.output import (
    WRITERS,
    chosen_format,
    guard_outputs,
    open_record,
    output_stream,
    print_findings,
    write_page,
    write_record,
)
from extcli.cli.progress import ProgressBar
from extcli.errors import UsageError
from extcli.execution.book_run import BookRun
from extcli.execution.command import Command
from extcli.execution.options import Options
from extcli.execution.run import Listeners, Run
from extcli.files.sources.folders import files_of
from extcli.files.workbooks.writing import WorkbookWriter
from extcli.files.writing import ResultBatch, Writer
from extcli.reports.rows.highlights import Highlights
from extcli.reports.rows.views import View
from extcli.reports.summary import MOST_DUE


def options_of(given: Given, **own: Any) -> Options:
    return Options.of({name: value for name, value in given.items() if name not in REPORT} | own)


def guard_files(given: Given, options: Options, sources: list[str]) -> None:
    markets = options.market if isinstance(options.market, list) else [options.market]
    paths = (
        *sources,
        *markets,
        *(options.fixings or ()),
        *(options.events or ()),
        *options.against,
        options.scenarios,
        given.get("config"),
    )
    inputs = files_of([path for path in paths if path is not None])
    if inputs.count("-") > 1:
        raise UsageError("only one input can come from standard input")
    guard_outputs(given, inputs)


def _write_results(run: Run, writer: Writer, for_report: bool) -> Highlights | None:
    """With what a page or a workbook shows of single rows, if that is wanted."""
    view = View(run.shown, run.options.by)
    highlights = Highlights.of(run.template.frame, view) if for_report else None

    def encode(batch: ResultBatch) -> tuple[Any, Highlights | None]:
        return writer.encode(batch), Highlights.of(batch.frame, view) if for_report else None

    for encoded, picked in run.results(encode):
        writer.write(encoded)
        if highlights:
            highlights.merge(picked)
    return highlights


def execute(name: str, sources: list[str], given: Given, options: Options, start: Callable[[Listeners], Run]) -> None:
    guard_files(given, options, sources)
    quiet, strict, verbose = given["quiet"], given["strict"], given["verbose"]
    with ExitStack() as stack:
        # The record is opened first and so replaced last: not even a killed run leaves it describing other results.
        record, page = open_record(given["summary_json"], stack), open_record(given["report"], stack)
        stream = stack.enter_context(output_stream(given))
        of_output: list[str] = []
        format = chosen_format(given, stream, of_output)
        progress = stack.enter_context(closing(ProgressBar(not quiet and (format == "table" or not stream.isatty()))))
        kept = bool(record or page)
        summarises = kept or format == "xlsx" or not quiet
        run = stack.enter_context(start(Listeners(progress, {} if kept else None, summarises)))
        # Which of a folder's files are inputs is known only now.
        guard_outputs(given, run.log.paths)
        on_screen = format == "table" and stream.isatty() and os.isatty(2)
        writer: Writer
        if format == "table":
            from extcli.cli.result_table import TableWriter

            writer = TableWriter(stream, run, stream.isatty() and not verbose, above_totals=on_screen and not quiet)
        else:
            writer = WRITERS[format](stream, run.template)
        if page:
            run.summary.due_listed = MOST_DUE
        highlights = _write_results(run, writer, for_report=bool(page) or format == "xlsx")
        progress.close()
        if highlights and isinstance(writer, WorkbookWriter):
            from extcli.reports.run_sheets import run_sheets

            writer.printed_sheets = run_sheets(name, sources, asdict(run.options), run.summary, highlights)
        run.summary.notices += of_output + writer.finish()
        warned = run.summary.statuses["warning"] or run.summary.notices
        status = SOME_ROWS_FAILED if run.summary.statuses["error"] or run.summary.faults or (strict and warned) else 0
        if record:
            write_record(record, name, sources, run, {"strict": strict}, status, run.summary.as_json())
        if page and highlights:
            from extcli.reports.html.run_page import run_page

            # No result depends on where it was computed.
            shown = asdict(run.options) | {"strict": strict, "config": given.get("config"), "workers": None}
            write_page(page, run_page(name, sources, shown, run.log.checksums or {}, run.summary, highlights, status))

    # The results are written, and a log that cannot be must not say otherwise.
    with suppress(OSError):
        if quiet:
            print_findings(dict.fromkeys(run.summary.findings()), strict)
        else:
            from extcli.cli.summary import print_summary
            from extcli.cli.tables import error_console

            print(end="\n" * on_screen, file=sys.stderr)
            in_brief = sys.stderr.isatty() and not verbose
            print_summary(error_console(), run.summary, options.due_days, not on_screen, in_brief)
    raise typer.Exit(status)


def run_book(name: str, verb: type[Command], trades: list[str] | None, given: Given, **own: Any) -> None:
    options = options_of(given, **own)
    execute(name, trades or [], given, options, lambda listeners: BookRun(verb, trades or None, options, listeners))
