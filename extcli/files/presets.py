"""`--set`: values for the cells that are absent or empty."""

import re
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from extcli.errors import UsageError
from extcli.files.cell_text import text_column
from extcli.files.dialect import Dialect
from extcli.files.filled_columns import FilledColumns
from extcli.files.headers import Column, field_named, near_miss, squash
from extcli.files.parsed_batch import ParsedBatch
from extcli.files.ranges import check_range
from extcli.files.reading import Reading
from extcli.files.sources.table import RawBatch
from extcli.files.spelling.interpreter import Interpreter
from extcli.schema.fields import FileKind, Kind
from extcli.schema.reasons import ERROR


def _instead(kind: FileKind, name: str) -> str:
    if squash(name) == "asof":
        return "; the valuation date is --as-of"
    if close := near_miss(kind, name):
        return f"; did you mean {close}?"
    return "; `extcli template PRODUCT` lists a product's" * ("product" in kind.fields)


class Presets:
    def __init__(self, settings: Mapping[str, Any], kind: FileKind, dialect: Dialect, flag: str = "--set") -> None:
        cells = {}
        for name, value in settings.items():
            if (field := field_named(kind, name)) is None:
                raise UsageError(f"{flag} {name}: no such column{_instead(kind, name)}")
            cells[field] = text_column(field, ["None" if value is None else value])
        self._fields, self._columns = kind.fields, {name: Column(name, name, name, is_read=True) for name in cells}
        batch = replace(RawBatch.of(cells, flag), columns=self._columns)
        self._row = row = Interpreter(kind.fields, dialect.decimal, dialect.date_order).interpret(batch)
        for name, values in row.values.items():
            check_range(kind.fields[name], values, np.zeros(1, int), row.findings)
        if row.findings.severities(1)[0] == ERROR:
            # --percent speaks of the files' columns.
            raise UsageError(
                re.sub(r", or give --percent \w+", "", row.messages(key="")[0]).replace(f"{flag} 1:", flag)
            )

    @property
    def numbers(self) -> dict[str, float]:
        return {name: float(values[0]) for name, values in self._row.values.items()}

    def alone(self, place: str) -> Reading:
        """As a table of one row. Its cells are then the row's own, so one that goes unused is reported."""
        row = replace(self._row, place=place)
        return Reading(dict(row.cells.schema), iter([row]), list(self._columns.values()), {})

    def applied(self, reading: Reading) -> Reading:
        columns = FilledColumns(reading, (self._fields[name] for name in self._columns))
        return columns.reading(self._filled(rows, columns) for rows in reading.batches)

    def _filled(self, rows: ParsedBatch, columns: FilledColumns) -> ParsedBatch:
        for setting in self._row.cells:
            name = setting.name
            if self._fields[name].kind is Kind.TEXT:
                rows.preset[name] = empty = rows.text(name).is_null().to_numpy()
            else:
                given = rows.numbers(name)
                rows.preset[name] = empty = np.isnan(given) & ~np.asarray(rows.failed_lookups.get(name, False))
                rows.values[name] = np.where(empty, self._row.values[name], given)
                for item in self._row.findings.items:
                    if item.column == name:
                        rows.findings.add(replace(item, rows=np.flatnonzero(empty)))
                if name in self._row.timed:
                    rows.timed[name] = empty | rows.timed.get(name, False)
            columns.show(rows, name, empty, setting)
        return rows
