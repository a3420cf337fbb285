"""Results as a table for a person."""

from typing import IO

from extcli.cli.summary import print_blocks, print_labelled
from extcli.cli.tables import console_on, fitted
from extcli.execution.run import Run
from extcli.files.writing import ResultBatch
from extcli.reports.rows.highlights import Highlights
from extcli.reports.rows.listing import MOST_LISTED
from extcli.reports.rows.views import View

_MOST_IN_BRIEF = 100


class TableWriter:
    """Shows the trades and every row's message. Columns that do not fit continue in a further table below."""

    def __init__(self, stream: IO[bytes], run: Run, in_brief: bool, above_totals: bool) -> None:
        self._stream, self._report_currency, self._above_totals = stream, run.summary.report_currency, above_totals
        self._view = View(run.shown, run.options.by, wants_every_column=not in_brief)
        self._kept = self.encode(ResultBatch(run.template.frame))

    def encode(self, batch: ResultBatch) -> Highlights:
        return Highlights.of(batch.frame, self._view, _MOST_IN_BRIEF if self._view.is_brief else MOST_LISTED)

    def write(self, encoded: Highlights) -> None:
        self._kept.merge(encoded)

    def finish(self) -> list[str]:
        listing = self._kept.listing
        table = listing.table(self._report_currency)
        with console_on(self._stream) as console:
            if table.is_detail and self._above_totals:
                console.print("--verbose or -o FILE gives each trade's rows.", style="dim")
            else:
                omissions = listing.omissions("-o FILE writes them all.")
                print_blocks(console, [fitted(table, console.width), *omissions], spaced=False)
            print_labelled(console, self._kept.findings())
        return []
