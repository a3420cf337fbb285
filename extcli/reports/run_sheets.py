"""The sheets of a run's workbook that can be sent as they are."""

from collections.abc import Iterator, Mapping, Sequence
from functools import cache
from typing import Any

from extcli import __version__
from extcli.files.workbooks.parts import Look
from extcli.files.workbooks.printed_sheet import Cell, PrintedSheet
from extcli.reports.page import Block, Note, Page, Table
from extcli.reports.rows.highlights import Highlights
from extcli.reports.rows.listing import MOST_LISTED
from extcli.reports.run_head import run_head
from extcli.reports.summary import Summary
from extcli.reports.text import Numeral, cell, printable
from extcli.reports.total_tables import total_blocks

_COLOURS = {"plain": "", "quiet": "566270", "ok": "22693F", "warning": "8A5A00", "error": "B3261E"}
_TITLE, _SUBTITLE = Look(bold=True, size=15, wraps=True), Look(bold=True, wraps=True)


def _line(note: Note) -> Cell:
    return Cell(printable(note.text), Look(colour=_COLOURS[note.tone], wraps=True))


@cache
def _look(is_numeric: bool, is_sum: bool, decimals: int | None = None) -> Look:
    number_format = "" if decimals is None else f"#,##0.{'0' * decimals}".removesuffix(".")
    if is_numeric:
        return Look(number_format, bold=is_sum, align="right", indent=1)
    return Look(bold=is_sum, align="left", wraps=True)


def _cell(value: object, is_numeric: bool, is_sum: bool) -> Cell:
    """A number keeps all its digits, and shows as many as it does elsewhere."""
    text, amount = (value, value.amount) if isinstance(value, Numeral) else (cell(value), value)
    if not isinstance(amount, int | float):
        return Cell(text, _look(is_numeric, is_sum))
    decimals = None if "e" in text else len(text.partition(".")[2])
    # What rounds to nothing must not show a sign.
    return Cell(text, _look(is_numeric, is_sum, decimals), amount if text.strip("0.") else 0)


def _rows(table: Table) -> Iterator[list[Cell]]:
    numeric = table.numeric
    yield [
        Cell(printable(header), _look(right, True)._replace(shaded=True, wraps=True))
        for header, right in zip(table.headers, numeric, strict=True)
    ]
    for at, row in enumerate(table.rows):
        yield [_cell(value, right, at in table.sums) for value, right in zip(row, numeric, strict=True)]


def _sheet(title: str, head: Page, blocks: Sequence[Block]) -> PrintedSheet:
    facts = [text if label == "Rows" else f"{label}: {text}" for label, text in head.facts.items()]
    notes = filter(None, [Note(" | ".join([*facts, f"extcli {__version__}"]), "quiet"), head.verdict])
    sheet = PrintedSheet(title, [Cell(f"{head.title}: {title}", _TITLE), *map(_line, notes)], frozen_rows=3)
    for block in blocks:
        if isinstance(block, Note):
            sheet.rows.append(_line(block))
        elif isinstance(block, Table):
            sheet.rows += [[]] * bool(sheet.rows[-1])
            sheet.rows += [Cell(printable(block.title), _SUBTITLE)] * bool(block.title)
            if block.sortable:
                sheet.frozen_rows, sheet.filtered_rows = len(sheet.rows) + 1, len(block.rows)
            # The empty row keeps what follows out of a sort.
            sheet.rows += [*_rows(block), []]
    return sheet


def run_sheets(
    command: str, sources: list[str], options: Mapping[str, Any], summary: Summary, highlights: Highlights
) -> list[PrintedSheet]:
    """None for a command without totals. Each names the rows with errors or warnings, since it may be sent alone."""
    if not highlights.listing.view.is_brief:
        return []
    head = run_head(command, sources, options, summary)
    findings = [*summary.findings(of_rows=False), *highlights.findings()]
    notes = [Note(f"{status}: {text}", "error" if status == "error" else "warning") for status, text in findings]
    positions = highlights.listing.blocks(summary.report_currency, "The sheet results has them all.")
    return [
        _sheet("totals", head, [*total_blocks(summary, MOST_LISTED), *notes]),
        _sheet("positions", head, [*positions, *notes]),
    ]
