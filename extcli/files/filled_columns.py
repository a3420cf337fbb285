"""Fields that get values from outside their own column, and show them in the results."""

from collections.abc import Iterable, Iterator
from dataclasses import replace

import polars as pl

from extcli.files.cell_text import spelled
from extcli.files.headers import Column
from extcli.files.parsed_batch import ParsedBatch
from extcli.files.reading import Reading
from extcli.numerics.arrays import Array
from extcli.schema.fields import Field, Kind


def _dtype(declared: Field, given: pl.DataType | None) -> pl.DataType:
    typed = {Kind.NUMBER: pl.Float64(), Kind.DATE: pl.Date()}.get(declared.kind, pl.String())
    return pl.String() if given == pl.String else typed


class FilledColumns:
    """A column of the field's name that is passed through as it came gets no cells, though the values hold."""

    def __init__(self, reading: Reading, fields: Iterable[Field]) -> None:
        self._reading, self.fields = reading, {declared.name: declared for declared in fields}
        self._columns = {name: Column(name, name, name, is_read=True) for name in self.fields}
        untouched = {column.name for column in reading.columns if column.in_place or not column.is_read}
        self._shown = {
            name: _dtype(declared, reading.schema.get(name))
            for name, declared in self.fields.items()
            if name not in untouched or declared.kind is Kind.TEXT
        }

    def reading(self, batches: Iterator[ParsedBatch]) -> Reading:
        """Each of the `batches` must have been through `show` for every field, in their order."""
        reading = self._reading
        return replace(
            reading,
            schema=reading.schema | self._shown,
            batches=batches,
            columns=[*reading.columns, *self._columns.values()],
            arrow_fields={name: stored for name, stored in reading.arrow_fields.items() if name not in self._shown},
        )

    def show(self, rows: ParsedBatch, name: str, filled: Array, text: pl.Series | None = None) -> None:
        """The `filled` rows get their `text`, or the one text, or else the plain spelling of their values."""
        if (dtype := self._shown.get(name)) is None:
            return
        if dtype != pl.String:
            cells = pl.Series(rows.values[name], nan_to_null=True).cast(dtype, strict=False)
        else:
            text = self._spelled(rows, name) if text is None else text
            cells = pl.select(pl.when(pl.Series(filled)).then(text).otherwise(rows.text(name))).to_series()
        rows.cells = rows.cells.with_columns(cells.alias(name))
        rows.columns = {**rows.columns, name: self._columns[name]}
        rows.originals.literals.pop(name, None)

    def _spelled(self, rows: ParsedBatch, name: str) -> pl.Series:
        declared, values = self.fields[name], pl.Series(rows.values[name], nan_to_null=True)
        if declared.kind is Kind.CHOICE:
            words = {declared.encode(word): word for word in declared.choices}
            return values.replace_strict(words, default=None, return_dtype=pl.String)
        return spelled(values.cast(_dtype(declared, None), strict=False))
