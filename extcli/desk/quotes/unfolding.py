"""What downloads of quotes share: several spellings of one column, and several quotes on one row."""

from collections.abc import Collection, Sequence
from dataclasses import replace

import numpy as np
import polars as pl

from extcli.files.cell_text import spelled
from extcli.files.headers import Column, Vocabulary, squash
from extcli.files.originals import Originals
from extcli.files.sources.table import RawBatch

_MARKED = r"(\d)\s*[sSAB*]\s*$"


class BestSpelling(Vocabulary):
    """A download may have `mid`, `mark` and `price`, or `IV` beside a `Vol` that is the volume."""

    def _precedence(self, column: Column) -> int:
        declared = self.kind.fields[str(column.field)]
        spellings = [squash(name) for name in (declared.name, *declared.aliases, *declared.later_aliases)]
        renamed = self._renamed(column.header) != column.header
        return (-1 if renamed else spellings.index(squash(column.header))) - len(spellings)


def without_marks(batch: RawBatch, prices: Collection[str]) -> RawBatch:
    """`12.25s` is a settlement, and `12.25A` an ask."""
    marked = [name for name in prices if batch.frame.schema.get(name) == pl.String]
    return replace(batch, frame=batch.frame.with_columns(pl.col(marked).str.replace(_MARKED, "$1")))


def unfolded(
    batch: RawBatch, columns: list[Column], sources: Sequence[Sequence[str | None]], labels: Sequence[str] = ()
) -> RawBatch:
    """Each row becomes one for each of its quotes.

    `sources` has, for each of the `columns`, the batch's column that holds each quote's cell. The `labels` tell a row's
    quotes apart, and fill a last column.
    """
    count, quotes = batch.frame.height, len(sources[0])
    order = np.arange(quotes * count).reshape(quotes, count).T.ravel()
    cells, literals = [], {}
    for column, names in zip(columns, sources, strict=False):
        parts = [batch.frame[name] if name else pl.Series([None] * count) for name in names]
        marks = [batch.originals.literals.get(name or "", np.zeros(count, bool)) for name in names]
        if any(part.dtype != parts[0].dtype for part in parts):
            marks = [
                part.is_not_null().to_numpy() if part.dtype.is_numeric() else mark
                for part, mark in zip(parts, marks, strict=True)
            ]
            parts = [spelled(part) for part in parts]
        cells.append(pl.concat(parts).gather(order).alias(column.name))
        if (marked := np.concatenate(marks)[order]).any():
            literals[column.name] = marked
    if labels:
        cells.append(pl.Series(columns[-1].name, [*labels] * count))
    findings = batch.findings.for_copies(np.repeat(np.arange(count), quotes))
    by_name = {column.name: column for column in columns}
    lines = np.repeat(batch.lines, quotes)
    return RawBatch(pl.DataFrame(cells), batch.place, lines, findings, Originals(literals), by_name)
