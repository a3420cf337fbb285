"""The page of a run over a book."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

from extcli.reports.html.total_charts import total_charts
from extcli.reports.page import Block, Note, Page, Section, Table
from extcli.reports.rows.highlights import Highlights
from extcli.reports.run_head import run_head
from extcli.reports.summary import MOST_DUE, Summary
from extcli.reports.summary_sections import due_section, reading_notes
from extcli.reports.text import Numeral, evenly
from extcli.reports.total_tables import UNKNOWN, heading, total_blocks, worth_showing
from extcli.reports.totals import (
    CONFIDENCE_PERCENT,
    CONVERTED,
    amounts_of,
    has_scenarios,
    has_tail_risk,
    in_report_currency,
    scenario_differences,
    summed_by,
    tail_risk,
)

_MOST_TOTALS, _MOST_HEADLINES = 500, 6
_LEADING = ("pnl", "vega_per_point", "rho_per_basis_point", "value")
"""Never a delta, which is of one underlying."""


def _inputs(checksums: Mapping[str, str], options: Mapping[str, Any], *notes: Note) -> Section:
    """The files with their SHA-256, and the options that have a value."""

    def spelled(value: Any) -> str:
        if isinstance(value, Mapping):
            return ", ".join(f"{key}={one}" for key, one in value.items())
        return ", ".join(map(str, value)) if isinstance(value, list | tuple) else "yes" if value is True else str(value)

    given = {name: spelled(value) for name, value in options.items() if value is not None and value is not False}
    rows = [(f"--{name.replace('_', '-')}", text) for name, text in given.items() if text]
    tables = Table(("file", "SHA-256"), list(checksums.items()), "Files"), Table(("option", "value"), rows, "Options")
    return Section("Inputs", [*notes, *(table for table in tables if table.rows)])


def _headlines(summary: Summary) -> dict[str, str]:
    """Of the whole book where every currency has a rate, and otherwise of each currency."""
    if (totals := summary.totals) is None or not totals.height:
        return {}
    grand = None if summary.without_rate() else in_report_currency(totals)
    figures: list[tuple[str, float | None, str | None]] = []
    if has_scenarios(totals):
        for currency, whole, outcomes in scenario_differences(totals, summary.report_currency):
            if whole == (grand is not None) and has_tail_risk(totals):
                risks = zip(("value at risk", "expected shortfall"), tail_risk(outcomes["difference"]), strict=True)
                figures += [(f"{CONFIDENCE_PERCENT}% {name}", risk, currency) for name, risk in risks]
            elif whole == (grand is not None):
                figures.append((f"worst scenario: {outcomes['scenario'][0]}", outcomes["difference"][0], currency))
    elif leading := next((name for name in _LEADING if name in worth_showing(totals, amounts_of(totals))), None):
        if grand is not None and CONVERTED + leading in grand.columns:
            names = dict.fromkeys(
                (
                    leading,
                    "cash",
                    "vega_per_point",
                    "theta_per_day",
                    "rho_per_basis_point",
                    "normal_vega_per_basis_point",
                )
            )
            known = [CONVERTED + name for name in names if CONVERTED + name in grand.columns]
            figures = [(heading(name), grand[name][0], summary.report_currency) for name in known]
        else:
            by_currency = summed_by(totals, ["currency"], [leading]).rows()
            figures = [(heading(leading), amount, currency) for currency, amount in by_currency]
    return {
        f"{label}{f' ({currency})' if currency else ''}": evenly([amount], UNKNOWN)[0]
        for label, amount, currency in (figures if len(figures) <= _MOST_HEADLINES else ())
    }


def _attention(summary: Summary, highlights: Highlights) -> Iterator[Block]:
    of_the_run = summary.findings(of_rows=False)
    yield from (Note(text, "error" if status == "error" else "warning") for status, text in of_the_run)
    causes = sorted(highlights.causes.items(), key=lambda cause: (cause[0][0], -cause[1]))
    if causes:
        rows = [(status, code, Numeral(f"{count:,}")) for (status, code), count in causes]
        yield Table(("status", "reason", "rows"), rows, "By reason")
    elif not of_the_run:
        yield Note("None.")
    for status, messages in highlights.messages.items():
        if messages:
            width = 3 if max(messages.values()) > 1 else 2
            listed = [(status, message, Numeral(f"{count:,}"))[:width] for message, count in messages.items()]
            yield Table(("status", "message", "rows")[:width], listed, f"{status.capitalize()}s")
        if unlisted := highlights.unlisted(status):
            yield Note(f"... and {unlisted:,} more, in the message column of the results")


def run_page(
    command: str,
    sources: list[str],
    options: Mapping[str, Any],
    checksums: Mapping[str, str],
    summary: Summary,
    highlights: Highlights,
    exit_status: int,
) -> Page:
    head = run_head(command, sources, options, summary)
    due = due_section(summary, options["due_days"], MOST_DUE)
    if due.blocks:
        legend = "At spot: the decision if the spot stays where it is. Regions run from a low spot to a high one."
        due = Section(due.title, [*due.blocks, Note(legend, "quiet")])
    elif summary.methods and command != "validate":
        due = Section(due.title, [Note("None.")])
    sections = [
        Section("Charts", total_charts(summary, highlights)),
        Section("Totals", list(total_blocks(summary, _MOST_TOTALS))),
        due,
        Section("Rows that need attention", list(_attention(summary, highlights))),
        Section("Trades", highlights.listing.blocks(summary.report_currency, "The results have them all.")),
        _inputs(checksums, options, *reading_notes(summary)),
    ]
    facts = head.facts | {"Command": command, "Exit status": str(exit_status)}
    return replace(head, facts=facts, sections=sections, headlines=_headlines(summary))
