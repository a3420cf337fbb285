"""The summary on standard error."""

from collections.abc import Iterable, Iterator

from rich.console import Console
from rich.text import Text

from extcli.cli.tables import STYLES, fitted, print_table
from extcli.reports.page import Block, Note, Table
from extcli.reports.summary import FIRST_DUE, Summary
from extcli.reports.summary_sections import due_section, period, reading_notes, row_counts
from extcli.reports.text import printable
from extcli.reports.total_tables import total_blocks

_MOST_TOTALS = 50


def print_blocks(console: Console, blocks: Iterable[Block], spaced: bool = True) -> None:
    """Tables and notes; charts are for a page."""
    for block in blocks:
        if isinstance(block, Note):
            console.print(printable(block.text), style=STYLES.get(block.tone))
        elif isinstance(block, Table):
            if spaced:
                console.print()
            if block.title:
                console.print(printable(block.title), style="bold")
            print_table(console, block)


def print_labelled(console: Console, findings: Iterable[tuple[str, str]]) -> None:
    for label, message in findings:
        console.print(Text.assemble((f"{label}: ", STYLES[label]), printable(message)))


def _briefly(blocks: Iterable[Block], room: int) -> Iterator[Block]:
    for block in blocks:
        if isinstance(block, Note | Table) and not block.is_detail:
            yield fitted(block, room) if isinstance(block, Table) else block


def print_summary(console: Console, summary: Summary, due_days: int, with_messages: bool, in_brief: bool) -> None:
    hint = " (--verbose shows more)" * in_brief
    console.print(Text.assemble((row_counts(summary), "bold"), (hint, "dim")))
    if dates := period(summary):
        console.print(f"from {dates}")
    blocks = [*reading_notes(summary), *total_blocks(summary, _MOST_TOTALS)]
    print_blocks(console, _briefly(blocks, console.width) if in_brief else blocks)
    if (due := due_section(summary, due_days, FIRST_DUE)).blocks:
        console.print(f"\n{due.title}", style="bold")
        print_blocks(console, due.blocks, spaced=False)
    # A bad trade has the same message under every scenario.
    lines = dict.fromkeys(summary.findings(with_messages))
    if lines:
        console.print()
    print_labelled(console, lines)
