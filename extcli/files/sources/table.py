"""What every kind of source yields."""

from collections import Counter
from collections.abc import Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from dataclasses import dataclass, field
from itertools import islice
from typing import Any, TypeVar

import numpy as np
import polars as pl

from extcli.errors import InputError
from extcli.files.cell_text import Cells
from extcli.files.findings import Findings
from extcli.files.headers import Column, Vocabulary
from extcli.files.originals import Originals
from extcli.numerics.arrays import Array
from extcli.schema.reasons import Reason

Item = TypeVar("Item")

BATCH_ROWS = 65_536
BATCH_CELLS = 2_000_000
HEAD_LINES = 100
"""The header is sought among this many first lines."""


@dataclass
class RawBatch:
    """A batch of rows as the source holds them, under the names that results give its columns."""

    frame: pl.DataFrame
    place: str
    """What goes before a line number in a message, such as `book.csv, line`."""
    lines: Array
    findings: Findings = field(default_factory=Findings)
    originals: Originals = field(default_factory=Originals)
    columns: Mapping[str, Column] = field(default_factory=dict)
    """Those of the batch's own file, by name."""

    @classmethod
    def of(cls, cells: Mapping[str, Cells], place: str, first_line: int = 1) -> "RawBatch":
        frame = pl.DataFrame([one if one.name == name else one.alias(name) for name, (one, _) in cells.items()])
        literals = {name: mask for name, (_, mask) in cells.items() if mask is not None}
        return cls(frame, place, first_line + np.arange(frame.height), originals=Originals(literals))


@dataclass
class Table:
    schema: dict[str, pl.DataType]
    batches: Iterator[RawBatch]
    columns: list[Column]
    arrow_fields: dict[str, Any] = field(default_factory=dict)
    """Of the columns whose Arrow arrays the batches carry."""

    def __post_init__(self) -> None:
        self.batches = _labelled(self.batches, {column.name: column for column in self.columns})


def _labelled(batches: Iterator[RawBatch], columns: dict[str, Column]) -> Iterator[RawBatch]:
    """The innermost table is the batch's own file or sheet."""
    for batch in batches:
        batch.columns = batch.columns or columns
        yield batch


@dataclass(frozen=True)
class Record:
    """One row of text cells, or the reason why its line could not be split."""

    line: int
    cells: list[str]
    fault: str | None = None


def one_ahead(items: Iterator[Item], stack: ExitStack) -> Iterator[Item]:
    """Each is made on another thread, while the one before it is being used."""
    thread = stack.enter_context(ThreadPoolExecutor(1))
    coming = thread.submit(next, items, None)
    while (item := coming.result()) is not None:
        coming = thread.submit(next, items, None)
        yield item


def batch_rows(columns: int) -> int:
    return max(min(BATCH_ROWS, BATCH_CELLS // max(columns, 1)), 1)


def blank_rows(frame: pl.DataFrame) -> Array:
    blank = np.arange(frame.height)
    for column in frame:
        if not (blank := blank[(column.gather(blank).str.strip_chars().fill_null("") == "").to_numpy()]).size:
            break
    return blank


class NoHeader(InputError):
    """The file could be read, but has no row of known column names."""


def no_header(source: str, vocabulary: Vocabulary) -> InputError:
    some = ", ".join(list(vocabulary.kind.fields)[:3])
    return NoHeader(
        f"{source}: no header found; expected a row of column names such as {some} "
        f"in the first {HEAD_LINES} lines. Map other names with --rename THEIRS=OURS"
    )


class Grid:
    """Fits records of any width under a header."""

    def __init__(self, header: list[str], following: list[Record], vocabulary: Vocabulary, source: str) -> None:
        headers = header[: max(index + 1 for index, name in enumerate(header) if name.strip())]
        self.columns = vocabulary.columns(headers, source)
        self.names = [column.name for column in self.columns]
        self.schema: dict[str, pl.DataType] = dict.fromkeys(self.names, pl.String())
        # A longer row is harmless only if the whole file is padded so. Otherwise a stray delimiter has shifted its
        # cells, even if the last of them is empty.
        widths = Counter(len(record.cells) for record in following if any(record.cells)).most_common(1)
        self.width = max([len(header)] + [width for width, count in widths if count > 1 or len(following) == 1])

    def _batch(self, records: list[Record], place: str) -> RawBatch:
        records = [record for record in records if record.fault or "".join(record.cells).strip()]
        count, findings = len(self.names), Findings()
        rows: list[list[str]] = []
        faults: dict[int, str] = {}
        short: dict[int, str] = {}
        for index, record in enumerate(records):
            cells = record.cells
            if record.fault:
                faults[index] = record.fault
            elif len(cells) > self.width or "".join(cells[count:]).strip():
                left_over = ",".join(cells[count:]).strip(",")[:60]
                faults[index] = (
                    f"too many cells, {len(cells)} under {count} column names; put quotes around a cell that holds the "
                    "delimiter"
                ) + (f". Left over: '{left_over}'" if left_over else "")
            elif len(cells) < count:
                short[index] = f"only {len(cells)} cells under {count} column names; the rest were read as empty"
            rows.append(cells if len(cells) == count else (cells + [""] * count)[:count])
        findings.error(Reason.MALFORMED_ROW, np.array(list(faults), int), None, list(faults.values()))
        findings.warn(Reason.SHORT_ROW, np.array(list(short), int), None, list(short.values()))
        columns = zip(*rows, strict=True) if rows else [()] * count
        frame = pl.DataFrame(
            [
                pl.Series(name, column, pl.String).replace("", None)
                for name, column in zip(self.names, columns, strict=True)
            ]
        )
        return RawBatch(frame, place, np.array([record.line for record in records], int), findings)

    def batches(self, records: Iterator[Record], place: str) -> Iterator[RawBatch]:
        while part := list(islice(records, batch_rows(4 * len(self.names)))):
            yield self._batch(part, place)
