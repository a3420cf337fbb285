"""What a page and a workbook say of a run before any figure."""

from collections.abc import Mapping
from typing import Any

from extcli.reports.page import Note, Page
from extcli.reports.summary import Summary
from extcli.reports.summary_sections import period, row_counts
from extcli.reports.text import counted
from extcli.reports.total_tables import incompleteness

_TITLES = {
    "price": "Valuation",
    "greeks": "Position Greeks",
    "explain": "Profit and loss explained",
    "solve-critical": "Critical values",
    "validate": "Validation of the book",
}


def _verdict(summary: Summary) -> Note:
    errors, warnings, notices = summary.statuses["error"], summary.statuses["warning"], len(set(summary.notices))
    said = [
        f"{counted(errors, 'row')} failed and {'is' if errors == 1 else 'are'} in no total." if errors else "",
        f"{counted(warnings, 'row')} {'has' if warnings == 1 else 'have'} a warning." if warnings else "",
        f"The fixings and events have {counted(len(summary.faults), 'error')}." if summary.faults else "",
        f"The run as a whole has {counted(notices, 'warning')}." if notices else "",
        *(note.text for note in incompleteness(summary)),
    ]
    if any(said):
        return Note(" ".join(filter(None, said)), "error" if errors or summary.faults else "warning")
    return (
        Note("No errors and no warnings.", "ok") if summary.statuses.total() else Note("There are no rows.", "warning")
    )


def run_head(command: str, sources: list[str], options: Mapping[str, Any], summary: Summary) -> Page:
    """It has no sections yet."""
    facts = {
        "Valuation date": options.get("as_of"),
        "Period": period(summary),
        "Results" if command == "explain" else "Book": ", ".join(sources[:3]) + ", ..." * (len(sources) > 3),
        "Rows": row_counts(summary),
        "Report currency": summary.report_currency,
    }
    title = (
        "Scenarios" if command == "price" and options.get("scenarios") else _TITLES.get(command, command.capitalize())
    )
    return Page(title, {label: str(fact) for label, fact in facts.items() if fact}, [], _verdict(summary))
