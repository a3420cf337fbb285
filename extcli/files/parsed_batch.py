"""A batch of rows whose known columns have been turned into arrays."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import polars as pl

from extcli.files.cell_text import spelled
from extcli.files.constant_columns import repeated
from extcli.files.findings import Findings
from extcli.files.headers import Column
from extcli.files.originals import Originals
from extcli.files.spelling.readings import EMPTY_WORDS
from extcli.numerics.arrays import Array, Terms, take
from extcli.schema.reasons import Reason

_NO_VALUE = set(EMPTY_WORDS) - {"#n/a"}


def as_keys(names: pl.Series) -> pl.Series:
    """Names as they are matched with each other: without case, spacing or a final full stop."""
    return names.str.normalize("NFKC").str.to_lowercase().str.replace_all(r"[\s\x00]+|\.$", "")


@dataclass
class ParsedBatch:
    cells: pl.DataFrame
    """What results echo."""
    place: str
    lines: Array
    findings: Findings
    columns: Mapping[str, Column] = field(default_factory=dict)
    """Those of the batch's own file, and of `--set`, by their name in `cells`."""
    originals: Originals = field(default_factory=Originals)
    values: Terms = field(default_factory=dict)
    """By field: numbers, encoded choices and days since 1970. An empty cell is NaN, and an unreadable one infinity."""
    preset: Terms = field(default_factory=dict)
    """The cells that `--set` filled."""
    failed_lookups: Terms = field(default_factory=dict)
    """The cells that say #N/A. They count as empty, which is a fault only where the row needs them."""
    left_out: Terms = field(default_factory=dict)
    """The cells that count as empty because they could not be read, and may mean something else in a stored file."""
    timed: Terms = field(default_factory=dict)
    """The dates that came with a time of day."""
    plain: set[str] = field(default_factory=set)
    """Columns whose every cell is a plain number, choice or date."""
    in_doubt: set[str] = field(default_factory=set)
    """Columns with ambiguous cells that later rows might settle."""
    date_order: str | None = None
    """As the option or the file's dates so far have it."""

    def __len__(self) -> int:
        return self.cells.height

    def source(self, field: str) -> Column | None:
        """The column that a field is read from."""
        return next((column for column in self.columns.values() if column.is_read and column.field == field), None)

    def unread(self) -> list[Column]:
        """But for those that the user said to ignore."""
        return [column for column in self.columns.values() if not column.is_read and not column.ignored]

    def numbers(self, field: str) -> Array:
        """NaN where empty or absent."""
        return self.values[field] if field in self.values else np.full(len(self), np.nan)

    def text_in(self, column: Column) -> pl.Series:
        """Without padding; null where empty."""
        stripped = pl.first().str.strip_chars()
        return spelled(self.cells[column.name]).to_frame().select(pl.when(stripped != "").then(stripped)).to_series()

    def text(self, field: str) -> pl.Series:
        """Null where empty or absent."""
        column = self.source(field)
        return repeated(field, None, len(self)) if column is None else self.text_in(column)

    def read_each(self, field: str, rows: Array, read: Callable[[str | None], Any]) -> tuple[list[Any], Array]:
        """What `read` gives or raises for each distinct cell of a text column, and each row's place among those."""
        text, found = self.text(field).gather(rows), []
        for cell in (distinct := text.unique().to_list()):
            try:
                found.append(read(None if cell is None or cell.lower() in _NO_VALUE else cell))
            except ValueError as error:
                found.append(ValueError(str(error)))
        return found, text.fill_null("").cast(pl.Enum([cell or "" for cell in distinct])).to_physical().to_numpy()

    def read_optional(self, field: str, rows: Array, read: Callable[[str], Any]) -> Array:
        """Objects; None where a cell is empty. One that cannot be read may mean something else in a stored file, so it
        is left out with a warning."""
        if (source := self.source(field)) is None or not rows.size:
            return np.full(rows.size, None)
        found, codes = self.read_each(field, rows, lambda cell: cell and read(cell))
        for code in (code for code, one in enumerate(found) if isinstance(one, ValueError)):
            hint = f"If it means something else, give --ignore '{source.header}'"
            text, found[code] = f"{found[code]}, so it was not read", None
            self.findings.warn(Reason.UNREADABLE_CELL, rows[codes == code], field, text, hint=hint)
        return np.fromiter(found, object, len(found))[codes]

    def keys(self, field: str) -> pl.Series:
        return as_keys(self.text(field))

    def slices(self, size: int) -> Iterator["ParsedBatch"]:
        if len(self) <= size:
            yield self
            return
        by_row = ("values", "preset", "failed_lookups", "left_out", "timed")
        for start in range(0, len(self), size):
            part = slice(start, start + size)
            yield replace(
                self,
                cells=self.cells[part],
                lines=self.lines[part],
                findings=self.findings.for_copies(np.arange(start, start + size)),
                originals=self.originals.take(part),
                **{name: take(getattr(self, name), part) for name in by_row},
            )

    def described(self, findings: Findings, key: str = "trade_id") -> dict[str, pl.Series]:
        """A finding names a field, or a column by its name in `cells`."""
        columns = self.columns if findings.items else {}
        quotable = {name: self.cells[name] for name, column in columns.items() if not column.ignored}
        sources: dict[str, list[pl.Series]] = {}
        for name, column in columns.items():
            if column.is_read:
                sources.setdefault(str(column.field), []).append(self.cells[name])
        for name, cells in sources.items():
            quotable[name] = cells[0] if len(cells) == 1 else pl.select(pl.coalesce(map(spelled, cells))).to_series()
        return findings.described(quotable, self.place, self.lines, key)

    def messages(self, key: str = "trade_id") -> pl.Series:
        return self.described(self.findings, key)["message"]
