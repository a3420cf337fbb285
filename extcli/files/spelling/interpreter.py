"""Turning a batch's known columns into arrays, and their cells into the plain spelling that results echo."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace

import numpy as np
import polars as pl

from extcli.errors import InputError
from extcli.files.constant_columns import is_constant, repeated
from extcli.files.findings import Findings
from extcli.files.headers import squash
from extcli.files.sources.table import RawBatch
from extcli.files.spelling.dates import date_readings
from extcli.files.spelling.numbers import COMMA, POINT, number_readings, shows_decimal_point
from extcli.files.spelling.readings import EMPTY_WORDS, Evidence, Readings, only
from extcli.numerics.arrays import Array, Terms, take
from extcli.schema.fields import Field, Kind
from extcli.schema.reasons import Reason


@dataclass
class ParsedBatch:
    """A batch, understood."""

    cells: pl.DataFrame
    place: str
    lines: Array
    findings: Findings
    values: Terms = field(default_factory=dict)
    """Numbers, encoded choices and days since 1970. An empty cell is NaN, and a cell that says NaN is infinity."""
    preset: Terms = field(default_factory=dict)
    """The cells that `--set` filled."""
    plain: set[str] = field(default_factory=set)
    """Columns whose every cell is a plain number, choice or date."""
    in_doubt: set[str] = field(default_factory=set)
    """Columns with ambiguous cells that later rows might settle."""

    def __len__(self) -> int:
        return self.cells.height

    def text(self, column: str) -> pl.Series:
        """A text column without padding; null where empty or absent."""
        if column not in self.cells.columns:
            return repeated(column, None, len(self))
        stripped = pl.col(column).str.strip_chars()
        return _spelled(self.cells[column]).to_frame().select(pl.when(stripped != "").then(stripped)).to_series()

    def keys(self, column: str) -> pl.Series:
        """Names as they are matched with each other: without case, spacing or a final full stop."""
        folded = self.text(column).str.normalize("NFKC").str.to_lowercase()
        return folded.str.replace_all(r"[\s\x00]+|\.$", "")

    def slices(self, size: int) -> Iterator["ParsedBatch"]:
        if len(self) <= size:
            yield self
            return
        for start in range(0, len(self), size):
            part = slice(start, start + size)
            yield replace(
                self,
                cells=self.cells[part],
                lines=self.lines[part],
                findings=self.findings.between(start, start + size),
                values=take(self.values, part),
                preset=take(self.preset, part),
            )

    def described(self, findings: Findings, key: str = "trade_id") -> dict[str, pl.Series]:
        return findings.described(self.cells, self.place, self.lines, key)

    def messages(self, key: str = "trade_id") -> pl.Series:
        return self.described(self.findings, key)["message"]


@dataclass
class Interpreter:
    """For one file. `decimal` and `date_order` are the user's word; without it, the file's own cells decide."""

    fields: dict[str, Field]
    decimal: str | None = None
    date_order: str | None = None
    numbers: Evidence = field(default_factory=Evidence)
    dates: Evidence = field(default_factory=Evidence)

    def interpret(self, batch: RawBatch) -> ParsedBatch:
        rows = ParsedBatch(batch.frame, batch.place, batch.lines, batch.findings.copy())
        known = [(self.fields[cells.name], cells) for cells in batch.frame if cells.name in self.fields]
        texts = {declared.name: self._as_text(declared, cells, rows) for declared, cells in known}
        pending = [(declared, text) for declared, _ in known if (text := texts[declared.name]) is not None]
        pending = self._take_plain(pending, rows)
        readings = [
            (declared, text, self._readings(declared, text))
            for declared, text in pending
            if declared.kind is not Kind.CHOICE
        ]
        respelled = [self._settle(declared, text, found, rows) for declared, text, found in readings]
        respelled += [_choices(declared, text, rows) for declared, text in pending if declared.kind is Kind.CHOICE]
        # A typed column stays as it came.
        rows.cells = rows.cells.with_columns(text for text in respelled if batch.frame[text.name].dtype == pl.String)
        return rows

    def _as_text(self, declared: Field, cells: pl.Series, rows: ParsedBatch) -> pl.Series | None:
        """Take a column whose type says what it holds; give any other back as text."""
        dtype = cells.dtype
        if dtype.is_nested() or dtype in (pl.Object, pl.Binary, pl.Duration, pl.Time):
            raise InputError(
                f"{rows.place} 1: the column {declared.name} has the type {dtype}; expected {declared.accepted}"
            )
        if declared.kind is Kind.TEXT or cells.null_count() == len(cells):
            return None
        if declared.kind is Kind.NUMBER and dtype.is_numeric():
            # Through text, a float32 0.05 is 0.05 and not 0.0500000007.
            rows.values[declared.name] = _array(
                cells if dtype == pl.Float64 or dtype.is_integer() else cells.cast(pl.String)
            )
            return None
        if declared.kind is Kind.DATE and dtype.is_temporal():
            rows.values[declared.name] = _array(cells.dt.date())
            return None
        if declared.kind is Kind.CHOICE and is_constant(cells) and cells[0] in declared.choices:
            rows.values[declared.name] = np.full(len(cells), declared.encode(cells[0]))
            rows.plain.add(declared.name)
            return None
        return _spelled(cells)

    def _take_plain(self, columns: list[tuple[Field, pl.Series]], rows: ParsedBatch) -> list[tuple[Field, pl.Series]]:
        """The fast path: take the columns that a cast reads whole, and give back the others."""

        def cast(declared: Field) -> pl.Expr:
            cells = pl.col(declared.name)
            return cells.cast(pl.Enum(declared.choices) if declared.kind is Kind.CHOICE else pl.Float64, strict=False)

        castable = [(declared, text) for declared, text in columns if declared.kind is not Kind.DATE]
        parsed = pl.DataFrame(text for _, text in castable).select(cast(declared) for declared, _ in castable)
        whole = {name for (_, text) in castable if parsed[name := text.name].null_count() == text.null_count()}
        numbers = {declared.name for declared, _ in castable if declared.kind is Kind.NUMBER}
        if self.decimal == COMMA or (self.decimal is None and self._uses_commas(castable, numbers - whole)):
            whole -= numbers  # 1.234 may be a thousand here
        for declared, text in castable:
            if declared.name in whole:
                values = parsed[declared.name]
                rows.values[declared.name] = (
                    _codes(declared, values) if declared.kind is Kind.CHOICE else _array(values)
                )
                rows.plain.add(declared.name)
                seen = self.numbers.columns[declared.name]
                if declared.kind is Kind.NUMBER and not seen and shows_decimal_point(text):
                    seen.add(POINT)
        return [(declared, text) for declared, text in columns if declared.name not in whole]

    def _uses_commas(self, columns: list[tuple[Field, pl.Series]], irregular: set[str]) -> bool:
        return COMMA in self.numbers.anywhere or any(
            text.str.contains(r",|\..*\.").any() for _, text in columns if text.name in irregular
        )

    def _readings(self, declared: Field, text: pl.Series) -> Readings:
        is_date = declared.kind is Kind.DATE
        readings = date_readings(text) if is_date else number_readings(text, declared)
        (self.dates if is_date else self.numbers).columns[declared.name] |= readings.shown()
        return readings

    def _convention(self, declared: Field, ambiguous: pl.Series) -> str | None:
        """The option decides, then the column's other cells, then the other columns."""
        if declared.kind is Kind.DATE:
            return self.date_order or only(self.dates.columns[declared.name] or self.dates.anywhere)
        if self.decimal or self.numbers.columns[declared.name]:
            return self.decimal or only(self.numbers.columns[declared.name])
        # Other columns can confirm that a lone mark is decimal, but never that it marks thousands.
        marks = {COMMA if comma else POINT for comma in ambiguous.str.contains(",", literal=True).unique()}
        return only(marks) if marks == (self.numbers.anywhere or {POINT}) else None

    def _settle(self, declared: Field, text: pl.Series, readings: Readings, rows: ParsedBatch) -> pl.Series:
        name, is_date, ambiguous = declared.name, declared.kind is Kind.DATE, readings.ambiguous
        option = self.date_order if is_date else self.decimal
        convention = self._convention(declared, text.filter(ambiguous))
        values = readings.by_convention[option] if option else readings.settled(convention)
        if convention is None and ambiguous.any():
            rows.findings.error(Reason.AMBIGUOUS_CELL, np.flatnonzero(ambiguous), name, _DOUBTS[declared.kind])
            if not (self.dates if is_date else self.numbers).columns[name]:
                rows.in_doubt.add(name)
        unread = values.is_null() & ~readings.empty
        reason = f"expected {declared.accepted}"
        if option:
            reason += f", as written under --{'date-order' if is_date else 'decimal'} {option}"
        rows.findings.error(Reason.UNREADABLE_CELL, np.flatnonzero(unread), name, reason)
        rows.values[name] = np.where(unread, np.inf, _array(values))
        plain = values.cast(pl.String)
        if not is_date:
            unchanged = (text.cast(pl.Float64, strict=False) == values).fill_null(False)
            plain = text.zip_with(unchanged, plain.str.strip_suffix(".0"))
        return text.zip_with(unread, plain)


_DOUBTS = {
    Kind.DATE: "day and month are ambiguous, and the column does not settle them; give --date-order dmy or mdy",
    Kind.NUMBER: "the mark is ambiguous, decimal or thousands, and the column does not settle it; "
    "give --decimal point or comma",
}


def _spelled(cells: pl.Series) -> pl.Series:
    """As text. A whole number is a float where pandas had empty cells beside it, and gets no decimal point."""
    if cells.dtype.is_float():
        return cells.fill_nan(None).cast(pl.String).str.strip_suffix(".0")
    return cells.cast(pl.String)


def _array(values: pl.Series) -> Array:
    floats = values if values.dtype == pl.Float64 else values.to_physical().cast(pl.Float64)
    array = floats.to_numpy()
    return floats.fill_nan(np.inf).to_numpy() if np.count_nonzero(np.isnan(array)) > floats.null_count() else array


def _codes(declared: Field, choices: pl.Series) -> Array:
    table = np.array([*map(declared.encode, declared.choices), np.nan])
    indices = choices.to_physical()
    return table.take((indices.fill_null(len(declared.choices)) if indices.has_nulls() else indices).to_numpy())


def _choices(declared: Field, text: pl.Series, rows: ParsedBatch) -> pl.Series:
    words = {squash(choice): choice for choice in declared.choices}
    words |= {squash(word): choice for word, choice in declared.synonyms.items()}
    distinct = text.drop_nulls().unique()
    meanings = pl.Series([words.get(squash(word).replace("actual", "act")) for word in distinct], dtype=pl.String)
    plain = text.replace_strict(distinct, meanings, default=None, return_dtype=pl.String)
    unread = plain.is_null() & ~text.str.strip_chars().str.to_lowercase().is_in(EMPTY_WORDS).fill_null(True)
    rows.findings.error(Reason.UNREADABLE_CELL, np.flatnonzero(unread), declared.name, f"expected {declared.accepted}")
    rows.values[declared.name] = np.where(unread, np.inf, _codes(declared, plain.cast(pl.Enum(declared.choices))))
    return text.zip_with(unread, plain)
