"""Results as a workbook, streamed.

Polars builds the XML a column at a time. A number keeps all 17 digits, and text is never a formula or a link.
"""

import zipfile
from contextlib import suppress
from typing import IO

import polars as pl

from extcli.files.cell_text import spelled
from extcli.files.headers import squash, unshielded
from extcli.files.sources.xlsx_package import reference, results_title
from extcli.files.workbooks import parts
from extcli.files.workbooks.printed_sheet import PrintedSheet
from extcli.files.writing import ResultBatch, Template
from extcli.schema.fields import Kind
from extcli.schema.inputs import TRADE_FIELDS

SHEET_ROWS, CELL_LETTERS = 1_048_576, 32_767
_SHEET_BYTES = 2**31 - 2**20
"""A larger part needs Zip64, which Excel takes for damage."""
_CELLS_AT_A_TIME = 200_000
_LOOKS = (parts.Look(), parts.Look(bold=True), parts.Look(r"yyyy\-mm\-dd"), parts.Look(r"yyyy\-mm\-dd\ hh:mm:ss"))
_HEADING, _DATE, _MOMENT = 1, 2, 3
"""Positions in `_LOOKS`."""
_UNIX_EPOCH, _FIRST_DAY, _LAST_DAY = 25_569, 61, 2_958_465
"""As day numbers. Excel counts a 29 February 1900, so no earlier date is safe."""
_AS_TYPED = r"^-?(?:0|[1-9]\d*)(?:\.\d+)?$"
_THOUSANDS = r"^-?[1-9]\d{0,2}\.\d{3}$"
_AMOUNTS = {
    squash(name)
    for one in TRADE_FIELDS.values()
    if one.kind is Kind.NUMBER
    for name in (*one.later_aliases, *[one.name] * (one.since > 1))
}
"""Headers whose cells come back in the user's own spelling."""


# Each of these gives a cell's XML from after its reference on, or null where it cannot hold the value.


def _text_cells(text: pl.Series) -> pl.Series:
    if text.str.contains(parts.NEEDS_ESCAPE.pattern).any():
        text = pl.Series([cell and parts.without_controls(cell) for cell in text], dtype=pl.String)
    text = text.str.replace_many({"&": "&amp;", "<": "&lt;", ">": "&gt;"})
    return ' t="inlineStr"><is><t xml:space="preserve">' + text + "</t></is></c>"


def _number_cells(numbers: pl.Series, style: int = 0) -> pl.Series:
    digits = pl.select(pl.when(numbers.is_finite()).then(numbers.cast(pl.String))).to_series()
    return (f' s="{style}"><v>' if style else "><v>") + digits + "</v></c>"


def _date_cells(dates: pl.Series) -> pl.Series:
    is_day = dates.dtype == pl.Date
    days = _UNIX_EPOCH + (dates.cast(pl.Int64) if is_day else dates.dt.epoch("ms") / 86_400_000)
    known = pl.select(pl.when(days.is_between(_FIRST_DAY, _LAST_DAY)).then(days)).to_series()
    return _number_cells(known.cast(pl.Float64), _DATE if is_day else _MOMENT)


def _exact_cells(text: pl.Series, wanted: pl.Series | bool = True) -> pl.Series:
    """Excel keeps 15 digits, so a longer whole number, such as an account's, stays text."""
    fits = ~text.str.contains(r"^-?\d{16,}(?:\.0*)?$") & wanted
    return _number_cells(pl.select(pl.when(fits).then(text.cast(pl.Float64, strict=False))).to_series())


def _typed_cells(column: pl.Series, kind: Kind | None, literal: pl.Series | None) -> pl.Series | None:
    dtype = column.dtype
    if dtype.is_float():
        return _number_cells(column)
    if dtype.is_numeric():
        return _exact_cells(column.cast(pl.String))
    if dtype == pl.Boolean:
        return ' t="b"><v>' + column.cast(pl.Int8).cast(pl.String) + "</v></c>"
    if dtype == pl.Date or (isinstance(dtype, pl.Datetime) and dtype.time_zone is None):
        return _date_cells(column)
    if dtype != pl.String or kind in (Kind.TEXT, Kind.CHOICE):
        return None
    if kind is Kind.NUMBER:
        return _number_cells(column.cast(pl.Float64, strict=False))
    if kind is Kind.DATE:
        return _date_cells(column.str.to_date("%Y-%m-%d", strict=False))
    if squash(unshielded(column.name)) in _AMOUNTS:
        plain = column.str.contains(_AS_TYPED) & ~column.str.contains(_THOUSANDS)
        literal = plain if literal is None else plain | literal
    # This is how the reader spells a workbook's dates.
    days = column.str.extract(r"^(\d{4}-\d\d-\d\d) 00:00:00$").str.to_date("%Y-%m-%d", strict=False)
    return _date_cells(days) if literal is None else _exact_cells(column, literal).fill_null(_date_cells(days))


def _within_a_cell(text: str) -> str:
    """Excel counts UTF-16 units, of which an emoji takes two. Half of such a pair is dropped."""
    return text.encode("utf-16-le")[: 2 * CELL_LETTERS].decode("utf-16-le", "ignore")


class _Archive(zipfile.ZipFile):
    def __del__(self) -> None:
        """Only `finish` may close it: a run that failed has given its stream up."""


class WorkbookWriter:
    """Rows that one sheet cannot hold go on in another. Any `printed_sheets` follow the last of those."""

    def __init__(self, stream: IO[bytes], template: Template) -> None:
        self._archive, self._template = _Archive(stream, "w", zipfile.ZIP_DEFLATED, compresslevel=3), template
        self._letters = [reference(0, index)[:-1] for index in range(template.frame.width)]
        self.printed_sheets: list[PrintedSheet] = []
        self._ended: dict[str, dict[str, str]] = {}
        """The sheets of results by title, each with its named ranges."""
        self._sheet: IO[bytes] | None = None
        self._rows = self._bytes = self._cut = 0

    def __del__(self) -> None:
        with suppress(OSError, ValueError):
            if self._sheet is not None:
                self._sheet.close()

    def encode(self, batch: ResultBatch) -> ResultBatch:
        return batch

    def write(self, encoded: ResultBatch) -> None:
        start, frame = 0, encoded.frame
        while start < frame.height:
            if self._sheet is None or self._rows == SHEET_ROWS:
                self._start_sheet(frame)
            rows = slice(start, start + min(_CELLS_AT_A_TIME // frame.width + 1, SHEET_ROWS - self._rows))
            literals = {name: pl.Series(mask[rows]) for name, mask in encoded.originals.literals.items()}
            cells = [self._cells(column, literals.get(column.name)) for column in frame[rows]]
            xml = self._numbered(cells)
            if self._bytes + len(xml) > _SHEET_BYTES:
                self._start_sheet(frame)
                xml = self._numbered(cells)
            self._put(xml, len(cells[0]))
            start += len(cells[0])

    def finish(self) -> list[str]:
        if self._sheet is None:
            self._start_sheet(self._template.frame)
        self._end_sheet()
        styles = parts.Styles({look: at for at, look in enumerate(_LOOKS)})
        sheets = dict(self._ended)
        for printed in self.printed_sheets:
            sheets[printed.title] = printed.named_ranges
            with self._archive.open(f"xl/worksheets/sheet{len(sheets)}.xml", "w") as part:
                part.writelines(xml.encode(errors="backslashreplace") for xml in printed.xml(styles))
        for name, xml in parts.fixed_parts(sheets, styles):
            with self._archive.open(name, "w") as part:
                part.write((parts.XML + xml).encode())
        self._archive.close()
        count = len(self._ended)
        losses = {
            f"the results do not fit on one sheet, so the workbook has {count} for them": count > 1,
            f"{self._cut:,} of the workbook's cells were cut to {CELL_LETTERS:,} characters, Excel's limit": self._cut,
        }
        return [text for text, happened in losses.items() if happened]

    def _cells(self, column: pl.Series, literal: pl.Series | None) -> pl.Series:
        typed = _typed_cells(column, self._template.kinds.get(column.name), literal)
        if typed is not None and typed.null_count() == column.null_count():
            return typed
        cells = self._fitted_text_cells(spelled(column))
        return cells if typed is None else typed.fill_null(cells)

    def _fitted_text_cells(self, text: pl.Series) -> pl.Series:
        if (long := (text.str.len_bytes() > CELL_LETTERS).arg_true()).len():
            fitting = pl.Series([_within_a_cell(cell) for cell in text.gather(long)])
            self._cut += int((fitting != text.gather(long)).sum())
            text = text.clone().scatter(long, fitting)
        return _text_cells(text)

    def _numbered(self, columns: list[pl.Series]) -> bytes:
        number = pl.int_range(self._rows + 1, self._rows + 1 + len(columns[0]), eager=True).cast(pl.String) + '"'
        cells = (
            pl.concat_str(pl.lit(f'<c r="{letters}'), number, column)
            for letters, column in zip(self._letters, columns, strict=True)
            if column.null_count() < len(column)
        )
        rows = pl.concat_str(pl.lit('<row r="'), number, pl.lit(">"), *cells, pl.lit("</row>"), ignore_nulls=True)
        return "".join(pl.select(rows).to_series()).encode()

    def _put(self, xml: bytes, rows: int = 0) -> None:
        assert self._sheet is not None
        self._sheet.write(xml)
        self._rows, self._bytes = self._rows + rows, self._bytes + len(xml)

    def _start_sheet(self, sample: pl.DataFrame) -> None:
        if self._sheet is not None:
            self._end_sheet()
        self._sheet = self._archive.open(f"xl/worksheets/sheet{len(self._ended) + 1}.xml", "w")
        self._rows = self._bytes = 0
        names, widths = list(map(unshielded, sample.columns)), []
        for name, column in zip(names, sample.head(200), strict=True):
            longest = 12 if column.dtype.is_float() else max(map(len, spelled(column).drop_nulls()), default=0)
            widths.append(min(max(len(name) + 2, longest, 10), 60) + 2)
        self._put(parts.sheet_start(widths, frozen_rows=1, fits_page=False).encode())
        headings = f' s="{_HEADING}"' + self._fitted_text_cells(pl.Series(names))
        self._put(self._numbered([headings[at : at + 1] for at in range(len(names))]), 1)

    def _end_sheet(self) -> None:
        assert self._sheet is not None
        self._put(parts.sheet_end(f"A1:{self._letters[-1]}{self._rows}").encode())
        self._sheet.close()
        # Without an area, long text in the last column would run on over further pages.
        in_print = {parts.PRINTED: f"$A$1:${self._letters[-1]}${self._rows}", parts.REPEATED_IN_PRINT: "$1:$1"}
        self._ended[results_title(len(self._ended) + 1)] = in_print
