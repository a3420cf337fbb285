"""Driving a run from the command line: output, progress, summary and exit status."""

import json
import os
import sys
from collections.abc import Callable
from contextlib import ExitStack, closing, suppress
from dataclasses import asdict
from typing import Any

import typer

from extcli import __version__
from extcli.cli.command import REPORT, Given
from extcli.cli.exits import SOME_ROWS_FAILED
from extcli.cli.output import chosen_format, output_stream
from extcli.cli.progress import ProgressBar
from extcli.errors import UsageError
from extcli.execution.book_run import BookRun
from extcli.execution.command import Command
from extcli.execution.options import Options
from extcli.execution.run import Listeners, Run
from extcli.files.destination import open_destination, protect_inputs
from extcli.files.sources.folders import files_of
from extcli.files.writing import WRITERS, Writer
from extcli.reports.summary import Summary
from extcli.reports.text import printable


def options_of(given: Given, **own: Any) -> Options:
    return Options.of({name: value for name, value in given.items() if name not in REPORT} | own)


def guard_files(given: Given, options: Options, sources: list[str]) -> None:
    markets = options.market if isinstance(options.market, list) else [options.market]
    inputs = files_of(
        [path for path in (*sources, *markets, options.scenarios, given.get("config")) if path is not None]
    )
    if inputs.count("-") > 1:
        raise UsageError("only one input can come from standard input")
    if given.get("summary_json") == "-" and given["output"] in (None, "-"):
        raise UsageError("--summary-json and the results cannot both go to standard output; give -o FILE")
    protect_inputs([given["output"], given.get("summary_json")], inputs)


def _record(name: str, sources: list[str], run: Run, strict: bool, status: int) -> bytes:
    record = {
        "version": __version__,
        "command": name,
        "sources": sources,
        "options": asdict(run.options) | {"strict": strict},
        "inputs": [{"file": file, "sha256": checksum} for file, checksum in (run.listeners.checksums or {}).items()],
        "exit_status": status,
        **run.summary.as_json(),
    }
    return json.dumps(record, indent=2, default=str).encode() + b"\n"


def _print_findings(summary: Summary, with_warnings: bool) -> None:
    for label, message in summary.findings():
        if with_warnings or label == "error":
            print(f"{label}: {printable(message)}", file=sys.stderr)


def execute(name: str, sources: list[str], given: Given, options: Options, start: Callable[[Listeners], Run]) -> None:
    guard_files(given, options, sources)
    quiet, strict, recorded = given["quiet"], given["strict"], given["summary_json"]
    with ExitStack() as stack:
        # The record is opened first and so replaced last: it never describes results that were not written.
        record = stack.enter_context(open_destination(recorded)) if recorded else None
        stream = stack.enter_context(output_stream(given))
        format = chosen_format(given, stream)
        progress = stack.enter_context(closing(ProgressBar(not quiet and (format == "table" or not stream.isatty()))))
        run = stack.enter_context(start(Listeners(progress, {} if recorded else None, bool(recorded) or not quiet)))
        # Which of a folder's files are inputs is known only now.
        protect_inputs([given["output"], recorded], run.log.paths)
        writer: Writer
        if format == "table":
            from extcli.cli.result_table import TableWriter

            writer = TableWriter(stream, run.template.frame, run.shown)
        else:
            writer = WRITERS[format](stream, run.template)
        for encoded in run.results(writer.encode):
            writer.write(encoded)
        progress.close()
        writer.finish()
        warned = run.summary.statuses["warning"] or run.summary.notices
        status = SOME_ROWS_FAILED if run.summary.statuses["error"] or (strict and warned) else 0
        if record is not None:
            record.write(_record(name, sources, run, strict, status))
            record.flush()
        on_screen = format == "table" and stream.isatty() and os.isatty(2)

    # The results are written, and a log that cannot be must not say otherwise.
    with suppress(OSError):
        if quiet:
            _print_findings(run.summary, strict)
        else:
            from extcli.cli.summary import print_summary
            from extcli.cli.tables import error_console

            print(end="\n" * on_screen, file=sys.stderr)
            print_summary(error_console(), run.summary, options.due_days, with_messages=not on_screen)
    raise typer.Exit(status)


def run_book(name: str, verb: type[Command], trades: list[str], given: Given, **own: Any) -> None:
    options = options_of(given, **own)
    execute(name, trades, given, options, lambda listeners: BookRun(verb, trades, options, listeners))
