"""Driving `curve` and `calibrate` from the command line: their files, figures, summary and exit status."""

import os
import re
from contextlib import ExitStack, suppress
from dataclasses import replace

import typer

from extcli.cli.exits import FAILED, SOME_ROWS_FAILED
from extcli.cli.options import CONVENTIONS, RECORDS, Given
from extcli.cli.output import (
    guard_outputs,
    open_record,
    print_findings,
    write_page,
    write_record,
    write_table,
)
from extcli.cli.running import guard_files, options_of
from extcli.cli.summary import print_blocks, print_labelled
from extcli.cli.tables import error_console
from extcli.commands.quotes.calibrate import calibration_run
from extcli.commands.quotes.curve import CurveRun
from extcli.errors import UsageError
from extcli.execution.run import Listeners
from extcli.files.destination import is_standard_output, make_folder, protect_inputs
from extcli.reports.drawing import draw
from extcli.reports.fits import page as described
from extcli.reports.fits.summary import FitSummary
from extcli.reports.summary_sections import reading_notes
from extcli.reports.text import printable

_PANELS_A_PICTURE = 12


def _draw_smiles(summary: FitSummary, folder: str) -> None:
    make_folder(folder)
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
    print_blocks(console, [described.units(summary)] * any(one.misses for one in summary.underlyings))
    print_blocks(console, described.findings(summary))


def run_calibration(
    sources: list[str], model: str, fix: dict[str, str], fit: str | None, figures: str | None, given: Given
) -> None:
    options, records = options_of(given), [given[name] for name in RECORDS]
    guard_files(given, options, sources)
    if fit and is_standard_output(fit) and any(map(is_standard_output, [given["output"], *filter(None, records)])):
        raise UsageError("--fit and another output cannot both go to standard output; give -o FILE")
    checksums: dict[str, str] = {}
    listeners, draws = Listeners(checksums=checksums if any(records) else None), bool(figures or given["report"])
    with calibration_run(sources, model, fix, options, listeners, draws) as run:
        protect_inputs([given["output"], fit, *records], [*run.log.paths, *filter(None, [given["config"]])])
        found = run.calibration()
    summary, strict = found.summary, given["strict"]
    nothing = len(summary.errors) == len(summary.underlyings)
    status = FAILED if nothing else SOME_ROWS_FAILED if summary.errors or (strict and summary.warnings) else 0
    # Where nothing was fitted, a record on standard output still says why.
    with ExitStack() as stack:
        if record := open_record(given["summary_json"], stack):
            own = {"strict": strict, "model": model, "fix": fix}
            write_record(record, "calibrate", sources, run, own, status, summary.as_json())
        if page := open_record(given["report"], stack):
            write_page(page, described.calibration_page(summary, sources, checksums))
        if figures is not None:
            _draw_smiles(summary, figures)
        if fit is not None:
            write_table(found.fit, {"output": fit, "format": None}, stack, run.kinds)
        if not nothing:
            write_table(found.market, given, stack)

    with suppress(OSError):
        if given["quiet"]:
            print_findings(summary.findings(), strict)
        else:
            _print_summary(summary)
    raise typer.Exit(status)


def run_curve(sources: list[str], quotes: str, underlying: str, product: str | None, given: Given) -> None:
    conventions = {name: given[name] for name in CONVENTIONS}
    options = options_of({name: value for name, value in given.items() if name not in CONVENTIONS})
    strict = given["strict"]
    guard_files(given, options, sources)
    listeners = Listeners(checksums={} if given["summary_json"] else None)
    with CurveRun(sources, quotes, underlying, product, conventions, options, listeners) as run:
        guard_outputs(given, run.log.paths)
    warnings = [("warning", text) for text in dict.fromkeys(run.summary.notices)]
    status = SOME_ROWS_FAILED if strict and warnings else 0
    with ExitStack() as stack:
        if record := open_record(given["summary_json"], stack):
            own = {"strict": strict, "quotes": quotes, "underlying": underlying, "product": product}
            own |= {name: value for name, value in conventions.items() if value is not None}
            write_record(record, "curve", sources, run, own, status, run.as_json())
        write_table(run.market, given, stack)

    with suppress(OSError):
        if given["quiet"]:
            print_findings(warnings, strict)
        else:
            console = error_console()
            console.print(printable(run.headline), style="bold")
            print_blocks(console, [*reading_notes(run.summary), *run.given_back])
            print_labelled(console, warnings)
    raise typer.Exit(status)
