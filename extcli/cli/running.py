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
from extcli.files.writing import ResultBatch, Writer
from extcli.reports.html.highlights import Highlights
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


def _write_results(run: Run, writer: Writer, for_page: bool) -> Highlights:
    highlights = Highlights()
    if for_page:
        run.summary.due_listed = MOST_DUE

    def encode(batch: ResultBatch) -> tuple[Any, Highlights | None]:
        return writer.encode(batch), Highlights.of(batch.frame, run.shown) if for_page else None

    for encoded, picked in run.results(encode):
        writer.write(encoded)
        if picked is not None:
            highlights.merge(picked)
    return highlights


def execute(name: str, sources: list[str], given: Given, options: Options, start: Callable[[Listeners], Run]) -> None:
    guard_files(given, options, sources)
    quiet, strict = given["quiet"], given["strict"]
    with ExitStack() as stack:
        # The record is opened first and so replaced last: it never describes results that were not written.
        record, page = open_record(given["summary_json"], stack), open_record(given["report"], stack)
        stream = stack.enter_context(output_stream(given))
        of_output: list[str] = []
        format = chosen_format(given, stream, of_output)
        progress = stack.enter_context(closing(ProgressBar(not quiet and (format == "table" or not stream.isatty()))))
        kept = bool(record or page)
        run = stack.enter_context(start(Listeners(progress, {} if kept else None, kept or not quiet)))
        # Which of a folder's files are inputs is known only now.
        guard_outputs(given, run.log.paths)
        writer: Writer
        if format == "table":
            from extcli.cli.result_table import TableWriter

            writer = TableWriter(stream, run.template.frame, run.shown, run.summary.report_currency)
        else:
            writer = WRITERS[format](stream, run.template)
        highlights = _write_results(run, writer, bool(page))
        progress.close()
        run.summary.notices += of_output + writer.finish()
        warned = run.summary.statuses["warning"] or run.summary.notices
        status = SOME_ROWS_FAILED if run.summary.statuses["error"] or run.summary.faults or (strict and warned) else 0
        if record:
            write_record(record, name, sources, run, {"strict": strict}, status, run.summary.as_json())
        if page:
            from extcli.reports.html.run_page import run_page

            # No result depends on where it was computed.
            shown = asdict(run.options) | {"strict": strict, "config": given.get("config"), "workers": None}
            write_page(page, run_page(name, sources, shown, run.log.checksums or {}, run.summary, highlights, status))
        on_screen = format == "table" and stream.isatty() and os.isatty(2)

    # The results are written, and a log that cannot be must not say otherwise.
    with suppress(OSError):
        if quiet:
            print_findings(dict.fromkeys(run.summary.findings()), strict)
        else:
            from extcli.cli.summary import print_summary
            from extcli.cli.tables import error_console

            print(end="\n" * on_screen, file=sys.stderr)
            print_summary(error_console(), run.summary, options.due_days, with_messages=not on_screen)
    raise typer.Exit(status)


def run_book(name: str, verb: type[Command], trades: list[str], given: Given, **own: Any) -> None:
    options = options_of(given, **own)
    execute(name, trades, given, options, lambda listeners: BookRun(verb, trades, options, listeners))
