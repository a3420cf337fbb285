"""Turning a batch's known columns into arrays, and their cells into the plain spelling that results echo."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np
import polars as pl

from extcli.errors import InputError
from extcli.files.cell_text import has_no_text_form, spelled
from extcli.files.constant_columns import is_constant
from extcli.files.findings import Findings
from extcli.files.headers import choice_of
from extcli.files.parsed_batch import ParsedBatch
from extcli.files.sources.table import RawBatch
from extcli.files.spelling.dates import date_readings, has_time_of_day, plain_dates
from extcli.files.spelling.guesses import guess
from extcli.files.spelling.in_place import adopt
from extcli.files.spelling.numbers import (
    COMMA,
    CURRENCY_SIGNS,
    POINT,
    from_percent,
    number_readings,
    shows_decimal_point,
)
from extcli.files.spelling.readings import Evidence, Readings, is_empty, is_failed_lookup, only
from extcli.numerics.arrays import Array
from extcli.numerics.elementwise import has_nan
from extcli.schema.fields import Field, Kind
from extcli.schema.reasons import Reason

_Texts = list[tuple[Field, pl.Series]]
_MOST_GUESSES = 50
"""Of one batch's distinct cells in a column."""
DOUBTS = {
    Kind.DATE: "day and month are ambiguous, and the column does not settle them; give --date-order dmy or mdy",
    Kind.NUMBER: "the mark is ambiguous, decimal or thousands, and the column does not settle it; "
    "give --decimal point or comma",
}


@dataclass
class Interpreter:
    """For one file. `decimal` and `date_order` are the user's word; without it, the file's own cells decide."""

    fields: Mapping[str, Field]
    decimal: str | None = None
    date_order: str | None = None
    numbers: Evidence = field(default_factory=Evidence)
    dates: Evidence = field(default_factory=Evidence)
    has_one_mark: bool = False
    """One program wrote every column, so any of them shows the decimal mark of all."""

    def interpret(self, batch: RawBatch) -> ParsedBatch:
        rows = ParsedBatch(batch.frame, batch.place, batch.lines, batch.findings.copy(), batch.columns, batch.originals)
        read = [column for column in batch.columns.values() if column.is_read]
        self._parse([self.fields[column.name] for column in read if not column.in_place], rows)
        for column in (column for column in read if column.in_place):
            declared, cells = self.fields[str(column.field)], batch.frame[column.name]
            cells = spelled(cells) if _is_unreadable(cells.dtype) else cells
            parsed = ParsedBatch(cells.to_frame(), batch.place, batch.lines, Findings(), batch.columns, batch.originals)
            # It follows the conventions of the other columns, but what may be something else is no evidence for them.
            guest = replace(self, numbers=self.numbers.lent_to(column.name), dates=self.dates.lent_to(column.name))
            guest._parse([replace(declared, name=column.name)], parsed)
            adopt(rows, parsed, column, declared)
        rows.date_order = self.date_order or only(self.dates.anywhere)
        return rows

    def settles(self, column: str) -> bool:
        return bool(self.numbers.of(column) or self.dates.of(column))

    def _parse(self, known: list[Field], rows: ParsedBatch) -> None:
        pending = [(declared, text) for declared in known if (text := self._as_text(declared, rows)) is not None]
        if not pending:
            return
        typed = {
            declared.name: numbers
            for declared, text in pending
            if (numbers := _typed(declared, text, rows)) is not None
        }
        pending = [
            (declared, text.set(typed[text.name].is_not_null(), None) if text.name in typed else text)
            for declared, text in pending
        ]
        pending = self._take_plain(pending, rows)
        readings = [
            (declared, text, self._readings(declared, text, rows))
            for declared, text in pending
            if declared.kind is not Kind.CHOICE
        ]
        respelled = {text.name: self._settle(declared, text, found, rows) for declared, text, found in readings}
        respelled |= {
            text.name: self._choices(declared, text, rows) for declared, text in pending if declared.kind is Kind.CHOICE
        }
        for name, numbers in typed.items():
            rows.values[name] = np.where(numbers.is_null(), rows.values[name], _array(numbers))
            if name in respelled:
                respelled[name] = respelled[name].fill_null(spelled(numbers))
        # A typed column stays as it came.
        rows.cells = rows.cells.with_columns(
            text for name, text in respelled.items() if rows.cells[name].dtype == pl.String
        )

    def _as_text(self, declared: Field, rows: ParsedBatch) -> pl.Series | None:
        """Take a column whose type says what it holds; give any other back as text."""
        name, cells = declared.name, rows.cells.get_column(declared.name)
        dtype = cells.dtype
        is_usual = declared.kind is Kind.NUMBER and isinstance(dtype, pl.Float64) and not rows.columns[name].percent
        if is_usual and not cells.null_count() and not has_nan(numbers := cells.to_numpy()):
            rows.values[name] = numbers
            return None
        if declared.kind is Kind.TEXT and not dtype.is_nested():
            return None
        if _is_unreadable(dtype):
            raise InputError(f"{rows.place} 1: the column {name} has the type {dtype}; expected {declared.accepted}")
        if declared.kind is Kind.NUMBER and dtype.is_numeric() and rows.columns[name].percent:
            rows.cells = rows.cells.with_columns(cells := from_percent(_floats(cells)))
        if cells.null_count() == len(cells):
            return None
        if declared.kind is Kind.NUMBER and dtype.is_numeric():
            rows.values[name] = _array(_floats(cells))
            return None
        if declared.kind is Kind.DATE and dtype.is_temporal():
            rows.values[name] = _array(cells.dt.date())
            if dtype == pl.Datetime:
                rows.timed[name] = (cells.dt.time().to_physical() != 0).fill_null(False).to_numpy()
            return None
        if declared.kind is Kind.CHOICE and is_constant(cells) and (word := cells.item(0)) in declared.choices:
            rows.values[name] = np.full(len(cells), declared.encode(word))
            rows.plain.add(name)
            return None
        return spelled(cells)

    def _take_plain(self, columns: _Texts, rows: ParsedBatch) -> _Texts:
        """The fast path: take the columns that a cast reads whole, and give back the others."""

        def cast(declared: Field) -> pl.Expr:
            cells = pl.col(declared.name)
            if declared.kind is Kind.DATE:
                return plain_dates(cells)
            return cells.cast(pl.Enum(declared.choices) if declared.kind is Kind.CHOICE else pl.Float64, strict=False)

        parsed = pl.DataFrame(text for _, text in columns).select(cast(declared) for declared, _ in columns)
        whole = {name for (_, text) in columns if parsed[name := text.name].null_count() == text.null_count()}
        numbers = {declared.name for declared, _ in columns if declared.kind is Kind.NUMBER}
        if self.decimal == COMMA or (self.decimal is None and self._uses_commas(columns, numbers - whole)):
            whole -= {name for name in numbers if parsed[name].null_count() < len(rows)}  # 1.234 may be a thousand here
        whole -= {name for name in numbers if rows.columns[name].percent}
        for declared, text in columns:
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

    def _uses_commas(self, columns: _Texts, irregular: set[str]) -> bool:
        return COMMA in self.numbers.anywhere or any(
            text.str.contains(r",|\..*\.").any() for _, text in columns if text.name in irregular
        )

    def _readings(self, declared: Field, text: pl.Series, rows: ParsedBatch) -> Readings:
        is_date = declared.kind is Kind.DATE
        readings = date_readings(text) if is_date else number_readings(text, declared, rows.columns[text.name].percent)
        (self.dates if is_date else self.numbers).columns[declared.name] |= readings.shown()
        return readings

    def _convention(self, declared: Field, ambiguous: pl.Series) -> str | None:
        """The option decides, then the column's other cells, then the other columns."""
        if declared.kind is Kind.DATE:
            return self.date_order or only(self.dates.columns[declared.name] or self.dates.anywhere)
        if self.decimal or self.numbers.columns[declared.name]:
            return self.decimal or only(self.numbers.columns[declared.name])
        if self.has_one_mark:
            return only(self.numbers.anywhere)
        # Other columns can confirm that a lone mark is decimal, but never that it marks thousands.
        marks = {COMMA if comma else POINT for comma in ambiguous.str.contains(",", literal=True).unique()}
        return only(marks) if marks == (self.numbers.anywhere or {POINT}) else None

    def _settle(self, declared: Field, text: pl.Series, readings: Readings, rows: ParsedBatch) -> pl.Series:
        name, is_date, ambiguous = declared.name, declared.kind is Kind.DATE, readings.ambiguous
        option = self.date_order if is_date else self.decimal
        convention = self._convention(declared, text.filter(ambiguous))
        values = readings.by_convention[option] if option else readings.settled(convention)
        if convention is None and ambiguous.any():
            rows.findings.error(Reason.AMBIGUOUS_CELL, np.flatnonzero(ambiguous), name, DOUBTS[declared.kind])
            if not self.settles(name):
                rows.in_doubt.add(name)
        if is_date:
            rows.timed[name] = has_time_of_day(text)
        else:
            values = _in_its_unit(declared, text, values, rows)
        unread, failed = values.is_null() & ~readings.empty, _note_failed_lookups(text, rows)
        expected = f"expected {declared.accepted}"
        if option:
            expected += f", as written under --{'date-order' if is_date else 'decimal'} {option}"
        reported = rows.findings.errors_in([name], len(rows))
        self._refuse(declared, text, np.flatnonzero(unread.to_numpy() & ~reported), expected, rows)
        rows.values[name] = np.where(unread, np.inf, _array(values))
        plain = values.cast(pl.String)
        if not is_date:
            unchanged = (text.cast(pl.Float64, strict=False) == values).fill_null(False)
            plain = text.zip_with(unchanged, plain.str.strip_suffix(".0"))
        return text.zip_with(unread | failed, plain)

    def _choices(self, declared: Field, text: pl.Series, rows: ParsedBatch) -> pl.Series:
        plain = choices_in(declared, text)
        unread = plain.is_null() & ~is_empty(text)
        self._refuse(declared, text, np.flatnonzero(unread), f"expected {declared.accepted}", rows)
        rows.values[declared.name] = np.where(unread, np.inf, _codes(declared, plain.cast(pl.Enum(declared.choices))))
        return text.zip_with(unread | _note_failed_lookups(text, rows), plain)

    def _refuse(self, declared: Field, text: pl.Series, unread: Array, expected: str, rows: ParsedBatch) -> None:
        if not unread.size:
            return
        cells, guessed = text.gather(unread), np.zeros(unread.size, bool)
        for cell in cells.unique(maintain_order=True).head(_MOST_GUESSES):
            if hint := guess(declared, cell, self.fields):
                guessed |= (alike := (cells == cell).to_numpy())
                rows.findings.error(Reason.UNREADABLE_CELL, unread[alike], declared.name, expected, hint=hint)
        rows.findings.error(Reason.UNREADABLE_CELL, unread[~guessed], declared.name, expected)


def _is_unreadable(dtype: pl.DataType) -> bool:
    return has_no_text_form(dtype) or isinstance(dtype, pl.Time)


def _typed(declared: Field, text: pl.Series, rows: ParsedBatch) -> pl.Series | None:
    """The cells that the source held as numbers. No decimal mark applies to them, and they are evidence of none."""
    literals = rows.originals.literals.get(declared.name)
    if literals is None or declared.kind is not Kind.NUMBER:
        return None
    numbers = text.cast(pl.Float64, strict=False).set(pl.Series(~literals), None)
    return from_percent(numbers) if rows.columns[declared.name].percent else numbers


def _in_its_unit(declared: Field, text: pl.Series, values: pl.Series, rows: ParsedBatch) -> pl.Series:
    """Money is no rate, and a percentage is no amount of money."""
    if declared.percent:
        money = text.str.contains(CURRENCY_SIGNS).fill_null(False) & values.is_not_null()
        expected = "that is money, and not a rate; expected a fraction such as 0.024 or 2.4%"
        rows.findings.error(Reason.UNREADABLE_CELL, np.flatnonzero(money), declared.name, expected)
        return values.set(money, None)
    if declared.money and not rows.columns[declared.name].percent:
        shares = np.flatnonzero(text.str.contains("%", literal=True).fill_null(False) & (values != 0).fill_null(False))
        doubt = "it was a percentage, but is an amount of money here, and not a share of the spot or the notional"
        rows.findings.warn(Reason.UNUSUAL_VALUE, shares, declared.name, doubt)
    return values


def _note_failed_lookups(text: pl.Series, rows: ParsedBatch) -> pl.Series:
    failed = is_failed_lookup(text)
    if failed.any():
        rows.failed_lookups[text.name] = failed.to_numpy()
    return failed


def _floats(numbers: pl.Series) -> pl.Series:
    """By its shortest digits, a float32 0.05 is 0.05 and not 0.0500000007."""
    if isinstance(numbers.dtype, pl.Float64):
        return numbers
    return (numbers if numbers.dtype.is_integer() else numbers.cast(pl.String)).cast(pl.Float64)


def _array(values: pl.Series) -> Array:
    floats = values if isinstance(values.dtype, pl.Float64) else values.to_physical().cast(pl.Float64)
    array = floats.to_numpy()
    return floats.fill_nan(np.inf).to_numpy() if np.count_nonzero(np.isnan(array)) > floats.null_count() else array


def _codes(declared: Field, choices: pl.Series) -> Array:
    table = np.array([*map(declared.encode, declared.choices), np.nan])
    indices = choices.to_physical()
    return table.take((indices.fill_null(len(declared.choices)) if indices.has_nulls() else indices).to_numpy())


def choices_in(declared: Field, text: pl.Series) -> pl.Series:
    """Null where a cell is no spelling of a choice."""
    distinct = text.drop_nulls().unique()
    meanings = pl.Series([choice_of(declared, word) for word in distinct], dtype=pl.String)
    return text.replace_strict(distinct, meanings, default=None, return_dtype=pl.String)
