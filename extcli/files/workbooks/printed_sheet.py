"""A sheet that is made to be read and printed: lines of text, and tables of formatted cells."""

import html
import math
import textwrap
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from extcli.files.sources.xlsx_package import PRINTED_MARK, reference
from extcli.files.workbooks.parts import REPEATED_IN_PRINT, Look, Styles, sheet_end, sheet_start, without_controls

_NARROWEST, _WIDEST, _PADDING = 8, 40, 4
_LEAST_LINE, _PORTRAIT = 80, 130
"""In letters, as the widths are: the room for a line of text, and the most that an upright page takes."""
_LINE_HEIGHT, _TALLEST = 1.4, 409
"""For each point of the font's size, and Excel's limit in points."""
_LONGEST_TEXT = 2_000


class Cell(NamedTuple):
    text: str
    """As it shows."""
    look: Look
    number: float | None = None

    def xml(self, place: str, styles: Styles) -> str:
        start = f'<c r="{place}" s="{styles[self.look]}"'
        if self.number is not None and math.isfinite(self.number):
            return f"{start}><v>{self.number}</v></c>"
        text = html.escape(without_controls(self.text[:_LONGEST_TEXT]))
        return f'{start} t="inlineStr"><is><t xml:space="preserve">{text}</t></is></c>' if text else f"{start}/>"


@dataclass
class PrintedSheet:
    title: str
    rows: list[Cell | Sequence[Cell]] = field(default_factory=list)
    """A cell on its own is a line of text, which wraps across the sheet."""
    frozen_rows: int = 1
    """They stay in view, and head each printed page."""
    filtered_rows: int = 0
    """The rows after the frozen ones that are a table with a filter."""

    @property
    def named_ranges(self) -> dict[str, str]:
        return {REPEATED_IN_PRINT: f"$1:${self.frozen_rows}", PRINTED_MARK: "$A$1"}

    def _widths(self) -> list[int]:
        """An empty last column makes up the room that lines of text need."""
        widths: list[int] = []
        for row in (row for row in self.rows if not isinstance(row, Cell)):
            widths += [_NARROWEST] * (len(row) - len(widths))
            for at, cell in enumerate(row):
                widths[at] = max(widths[at], len(cell.text))
        widths = [min(width, _WIDEST) + _PADDING for width in widths]
        return widths + [_LEAST_LINE - sum(widths)] * (sum(widths) < _LEAST_LINE)

    def xml(self, styles: Styles) -> Iterator[str]:
        widths, merged = self._widths(), []
        letters = [reference(0, at)[:-1] for at in range(len(widths))]
        yield sheet_start(widths, self.frozen_rows, fits_page=True)
        for number, row in enumerate(self.rows, 1):
            if isinstance(row, Cell):
                # A spreadsheet does not fit a row's height to a merged cell.
                lines = len(textwrap.wrap(row.text[:_LONGEST_TEXT], sum(widths))) or 1
                height = min(lines * _LINE_HEIGHT * row.look.size, _TALLEST)
                merged += [f"A{number}:{letters[-1]}{number}"] * (len(letters) > 1)
                yield f'<row r="{number}" ht="{height:.1f}" customHeight="1">{row.xml(f"A{number}", styles)}</row>'
            else:
                cells = (cell.xml(f"{letter}{number}", styles) for letter, cell in zip(letters, row, strict=False))
                yield f'<row r="{number}">{"".join(cells)}</row>'
        last = reference(self.frozen_rows + self.filtered_rows - 1, len(self.rows[self.frozen_rows - 1]) - 1)
        filtered = f"A{self.frozen_rows}:{last}" if self.filtered_rows else None
        yield sheet_end(filtered, merged, is_landscape=sum(widths) > _PORTRAIT)
