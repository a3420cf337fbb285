"""The one way in for trade, market, scenario and result files."""

import pickle
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import chain, groupby
from typing import Any

import polars as pl

from extcli.files.dialect import Dialect, ReadingLog
from extcli.files.headers import Column, Vocabulary
from extcli.files.own_results import ResavedVocabulary, decimal_mark, for_own_results
from extcli.files.parsed_batch import ParsedBatch
from extcli.files.sources.files import Opener
from extcli.files.sources.table import RawBatch
from extcli.files.spelling.interpreter import Interpreter
from extcli.schema.fields import FileKind


@dataclass(frozen=True)
class Reading:
    schema: dict[str, pl.DataType]
    batches: Iterator[ParsedBatch]
    columns: list[Column]
    arrow_fields: dict[str, Any]

    @cached_property
    def fields(self) -> list[str]:
        """Those that are read."""
        return list(dict.fromkeys(str(column.field) for column in self.columns if column.is_read))


def read(source: Any, kind: FileKind, dialect: Dialect, log: ReadingLog, stack: ExitStack) -> Reading:
    """`source` is a frame, a path or a list of paths."""
    vocabulary = ResavedVocabulary(kind, for_own_results(dialect)) if kind.written else Vocabulary(kind, dialect)
    table = Opener(vocabulary, log).open(source, stack)
    in_percent = (one.name for one in table.columns if one.percent and one.is_read and not one.in_place)
    divided: dict[Any, Any] = {name: pl.Float64() for name in in_percent if table.schema[name].is_numeric()}

    def batches() -> Iterator[ParsedBatch]:
        filled = (cells for cells in table.batches if cells.frame.height)
        for _, of_one_file in groupby(filled, lambda cells: cells.place):
            first = next(of_one_file)
            decimal = decimal_mark(first, kind, dialect.decimal) if kind.written else dialect.decimal
            interpreter = Interpreter(kind.fields, decimal, dialect.date_order, has_one_mark=bool(kind.written))
            for rows in settled(chain([first], of_one_file), interpreter):  # noqa: B031
                yield replace(rows, cells=rows.cells.cast(divided)) if divided else rows

    return Reading(table.schema | divided, batches(), table.columns, table.arrow_fields)


def settled(batches: Iterator[RawBatch], interpreter: Interpreter) -> Iterator[ParsedBatch]:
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
                if all(map(interpreter.settles, doubts)):
                    break
            yield interpreter.interpret(first)
            waiting.seek(0)
            for _ in range(count):
                yield interpreter.interpret(pickle.load(waiting))
