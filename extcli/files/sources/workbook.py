"""Excel workbooks."""

import warnings
from collections.abc import Iterator
from dataclasses import replace
from itertools import chain, islice
from typing import IO, Any

from extcli.errors import InputError, import_extra
from extcli.files.headers import Vocabulary
from extcli.files.sources.table import HEAD_LINES, Grid, Record, Table, no_header


def _records(values: Any, formulas: Any, source: str) -> Iterator[Record]:
    """A formula that was saved without its result would otherwise read as an empty cell."""
    try:
        for sheet in (values, formulas):
            sheet.reset_dimensions()
        for line, (row, written) in enumerate(zip(values.iter_rows(), formulas.iter_rows(), strict=True), 1):
            cells = ["" if cell.value is None else str(cell.value) for cell in row]
            while cells and not cells[-1]:
                cells.pop()
            lost = [
                formula.coordinate
                for cell, formula in zip(row, written, strict=True)
                if formula.data_type == "f" and cell.value is None and cell.data_type == "n"
            ]
            fault = (
                f"the formula in {lost[0]} has no saved result; open the workbook and save it again" if lost else None
            )
            yield Record(line, cells, fault)
    except Exception as error:  # openpyxl raises whatever its zip and XML parsers do
        raise InputError(f"{source} is a damaged xlsx file: {error}") from error


def read_workbook(file: IO[bytes], source: str, vocabulary: Vocabulary) -> Table:
    """The sheet with the most known column names. Two such sheets are refused, since one would be left out."""
    openpyxl = import_extra("openpyxl", "xlsx", f"Reading {source}")
    warnings.filterwarnings("ignore", module="openpyxl")
    try:
        books = [openpyxl.load_workbook(file, read_only=True, data_only=results) for results in (True, False)]
    except Exception as error:
        raise InputError(f"{source} is a zip archive, but not a whole xlsx workbook: {error}") from error
    sheets = []
    for values, formulas in zip(books[0].worksheets, books[1].worksheets, strict=True):
        records = _records(values, formulas, source)
        head = list(islice(records, HEAD_LINES))
        scores = [vocabulary.recognised(record.cells) for record in head]
        if any(scores):
            sheets.append((max(scores), values.title, head[scores.index(max(scores)) :], records))
    if not sheets:
        raise no_header(source, vocabulary)
    sheets.sort(key=lambda sheet: -sheet[0])
    telling = {"product", "tenor", "shift"} & vocabulary.fields.keys()
    rivals = [title for _, title, head, _ in sheets if telling & set(map(vocabulary.name_for, head[0].cells))]
    if len(rivals) > 1:
        raise InputError(f"{source} has several sheets of such rows ({', '.join(rivals)}); save each as its own file")
    _, _, (header, *head), records = sheets[0]
    grid = Grid(header.cells, [], vocabulary, source)
    padded = (replace(row, cells=row.cells + [""] * (grid.width - len(row.cells))) for row in chain(head, records))
    return Table(grid.schema, grid.batches(padded, f"{source}, row"))
