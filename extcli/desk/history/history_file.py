"""What the fixings and events files share: rows by name and day, of which the later ones are not yet known."""

import csv
import io
from collections.abc import Iterator, Mapping

import numpy as np
import polars as pl

from extcli.errors import InputError
from extcli.files.constant_columns import repeated
from extcli.files.parsed_batch import ParsedBatch
from extcli.files.ranges import check_range
from extcli.files.reading import Reading
from extcli.numerics.arrays import Array
from extcli.schema.fields import FileKind
from extcli.schema.reasons import ERROR, WARNING, Reason

_DAYS = 1 << 23
"""More than twice the days from the year 1 to 9999."""


def day_keys(owners: Array, days: Array) -> Array:
    """Integers that sort by owner, and then by day."""
    return owners.astype(np.int64) * _DAYS + (days.astype(np.int64) + _DAYS // 2)


def as_date(day: float) -> str:
    return str(np.datetime64(int(day), "D"))


def spell_dated_amounts(name: str, count: int, rows: Array, days: Array, amounts: Array) -> pl.Series:
    """A column with cells such as 2027-03-25=400|2027-03-29=-150. One day's amounts are added up."""
    frame = pl.DataFrame({"row": rows, "day": days.astype(np.int32), "amount": amounts})
    by_day, cells = frame.group_by("row", "day", maintain_order=True).sum(), repeated(name, None, count)
    text = pl.format("{}={}", pl.col("day").cast(pl.Date), "amount").str.join("|")
    return cells.scatter(*by_day.group_by("row", maintain_order=True).agg(text)) if by_day.height else cells


def dated_amounts(cells: pl.Series) -> tuple[Array, Array, Array]:
    """The rows, days and amounts of such a column."""
    entries = pl.DataFrame({"entry": cells.str.split("|")}).with_row_index().drop_nulls().explode("entry")
    dates, amounts = entries["entry"].str.split_exact("=", 1).struct.unnest().get_columns()
    days = dates.str.to_date("%Y-%m-%d", strict=False).cast(pl.Float64).to_numpy()
    return entries["index"].to_numpy().astype(int), days, amounts.cast(pl.Float64, strict=False).to_numpy()


class HistoryFile:
    kind: FileKind
    needed: tuple[str, ...]
    """Its columns that must be there, with the name first."""

    def __init__(self, readings: list[Reading], today: int) -> None:
        self.today, self.is_given, self._readings = today, bool(readings), readings
        self.first_day = np.inf
        self.faults: list[str] = []
        """Errors that may belong to no trade."""
        self.notices: list[str] = []
        self._places: list[str] = []
        for name in (name for reading in readings for name in self.needed if name not in reading.fields):
            raise InputError(f"the {self.kind.name} file has no column '{name}'; give --rename THEIRS={name}")
        self._layout: list[str | None] = [name for name in self.kind.fields if name != "contract_month"]
        if readings:
            self._layout = [one.field if one.is_read else None for one in readings[-1].columns]

    def _check(self, rows: ParsedBatch) -> None:
        """Add findings on the file's own columns."""

    def _batches(self) -> Iterator[pl.DataFrame]:
        """The rows that are known today: their `name`, `place`, `line` and `fault`, and their numbers."""
        key, fields = self.needed[0], self.kind.fields
        for rows in (rows for reading in self._readings for rows in reading.batches):
            every, names = np.arange(len(rows)), rows.text(key)
            rows.values = {name: rows.numbers(name) for name in fields if name != key}
            days = rows.values["date"]
            check_range(fields["date"], days, every, rows.findings)
            if names.has_nulls():
                rows.findings.error(Reason.MISSING_VALUE, np.flatnonzero(names.is_null()), key, "every row needs one")
            self._check(rows)
            known, severities = ~(np.isfinite(days) & (days > self.today)), rows.findings.severities(len(rows))
            messages = rows.messages(key)
            self.notices += messages.filter(known & (severities == WARNING)).to_list()
            self.first_day = days.min(initial=self.first_day, where=known & np.isfinite(days))
            self._places.append(rows.place)
            frame = pl.DataFrame({"name": names, "line": rows.lines.astype(np.int64), **rows.values})
            fault = pl.when(pl.Series(severities == ERROR)).then(messages)
            frame = frame.with_columns(place=pl.lit(len(self._places) - 1), fault=fault)
            yield frame if known.all() else frame.filter(known)

    def where(self, place: int, line: int) -> str:
        return f"{self._places[place]} {line}"

    def line(self, cells: Mapping[str, str]) -> str:
        """A row as it would be typed, with the columns in the order of the user's file."""
        text = io.StringIO()
        csv.writer(text, lineterminator="").writerow(cells.get(name or "", "") for name in self._layout)
        return text.getvalue()

    def remedy(self, lines: str) -> str:
        if self.is_given:
            return f"add to the {self.kind.name} file: {lines}"
        return f"give --{self.kind.name}, a file with the header {','.join(map(str, self._layout))} and: {lines}"
