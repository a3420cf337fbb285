"""The one way in for trade, market, scenario and result files."""

import pickle
import tempfile
from collections.abc import Iterator, Mapping
from contextlib import ExitStack
from dataclasses import dataclass, field
from itertools import groupby
from typing import Any

import numpy as np
import polars as pl

from extcli.errors import UsageError
from extcli.files.headers import Vocabulary
from extcli.files.ranges import check_range
from extcli.files.sources.files import Opener
from extcli.files.sources.table import RawBatch
from extcli.files.spelling.interpreter import Interpreter, ParsedBatch
from extcli.schema.fields import Field, Kind


@dataclass(frozen=True)
class Dialect:
    """What the user has said about how the files are written."""

    renames: Mapping[str, str] = field(default_factory=dict)
    decimal: str | None = None
    date_order: str | None = None
    encoding: str | None = None


@dataclass
class Reading:
    schema: dict[str, pl.DataType]
    batches: Iterator[ParsedBatch]
    near_misses: dict[str, str]


def read(
    source: Any,
    label: str,
    fields: dict[str, Field],
    dialect: Dialect,
    stack: ExitStack,
    checksums: dict[str, str] | None = None,
) -> Reading:
    """`source` is a frame, a path or a list of paths; `label` names a frame in messages."""
    vocabulary = Vocabulary(fields, dialect.renames)
    table = Opener(vocabulary, dialect.encoding, checksums).open(source, label, stack)

    def batches() -> Iterator[ParsedBatch]:
        filled = (cells for cells in table.batches if cells.frame.height)
        for _, of_one_file in groupby(filled, lambda cells: cells.place):
            yield from _settled(of_one_file, Interpreter(fields, dialect.decimal, dialect.date_order))

    return Reading(table.schema, batches(), vocabulary.near_misses(table.schema))


def _settled(batches: Iterator[RawBatch], interpreter: Interpreter) -> Iterator[ParsedBatch]:
    """Hold back a batch with ambiguous cells, and those after it, until a later row settles them or the file ends.

    They wait in a nameless file, so memory stays bounded.
    """
    for first in batches:
        rows = interpreter.interpret(first)
        if not rows.in_doubt:
            yield rows
            continue
        with tempfile.TemporaryFile() as waiting:
            doubts, count = set(rows.in_doubt), 0
            for later in batches:
                pickle.dump(later, waiting)
                count += 1
                doubts |= interpreter.interpret(later).in_doubt
                if all(interpreter.numbers.columns[name] or interpreter.dates.columns[name] for name in doubts):
                    break
            yield interpreter.interpret(first)
            waiting.seek(0)
            for _ in range(count):
                yield interpreter.interpret(pickle.load(waiting))


class Presets:
    """`--set`: values for the cells that are absent or empty."""

    def __init__(self, settings: Mapping[str, Any], fields: dict[str, Field], dialect: Dialect) -> None:
        vocabulary = Vocabulary(fields, {})
        cells = {vocabulary.name_for(name): [str(value)] for name, value in settings.items()}
        for name in cells.keys() - fields.keys():
            close = "".join(f"; did you mean {known}?" for known in vocabulary.near_misses([name]))
            raise UsageError(f"--set {name}: no such column{close}")
        interpreter = Interpreter(fields, dialect.decimal, dialect.date_order)
        self.fields, self.row = fields, interpreter.interpret(RawBatch(pl.DataFrame(cells), "--set", np.ones(1, int)))
        for name, values in self.row.values.items():
            check_range(fields[name], values, np.zeros(1, int), self.row.findings)
        if self.row.findings.items:
            raise UsageError(self.row.messages(key="")[0].replace("--set 1:", "--set"))

    def schema(self, schema: dict[str, pl.DataType]) -> dict[str, pl.DataType]:
        return schema | {name: self._dtype(name, schema.get(name)) for name in self.row.cells.columns}

    def _dtype(self, name: str, given: pl.DataType | None) -> pl.DataType:
        kind = self.fields[name].kind
        typed = {Kind.NUMBER: pl.Float64(), Kind.DATE: pl.Date()}.get(kind, pl.String())
        return pl.String() if given == pl.String else typed

    def fill(self, rows: ParsedBatch) -> ParsedBatch:
        for setting in self.row.cells:
            name, present = setting.name, setting.name in rows.cells.columns
            dtype = self._dtype(name, rows.cells[name].dtype if present else None)
            if self.fields[name].kind is Kind.TEXT:
                cells = rows.text(name).fill_null(setting[0])
            else:
                given = rows.values.get(name, np.full(len(rows), np.nan))
                rows.preset[name] = np.isnan(given)
                rows.values[name] = np.where(rows.preset[name], self.row.values.get(name, np.nan), given)
                if dtype == pl.String:
                    cells = rows.text(name).set(pl.Series(rows.preset[name]), setting[0])
                else:
                    cells = pl.Series(name, rows.values[name]).cast(dtype, strict=False)
            rows.cells = rows.cells.with_columns(cells)
        return rows
