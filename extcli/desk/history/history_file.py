"""What the fixings and events files share: rows by name and day, of which the later ones are not yet known."""

import csv
import io
from collections.abc import Iterator, Mapping

import numpy as np
import polars as pl

from extcli.errors import InputError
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
        self._layout = [one.field if one.is_read else None for one in readings[-1].columns] if readings else None

    def _check(self, rows: ParsedBatch) -> None:
        """Add findings on the file's own columns."""

    def _batches(self) -> Iterator[pl.DataFrame]:
        """The rows that are known today: their `name`, `place`, `line` and `fault`, and their numbers."""
        key, fields = self.needed[0], self.kind.fields
        for rows in (rows for reading in self._readings for rows in reading.batches):
            every, names = np.arange(len(rows)), rows.text(key)
            rows.values = {name: rows.values.get(name, np.full(len(rows), np.nan)) for name in fields if name != key}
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
        csv.writer(text, lineterminator="").writerow(
            cells.get(name or "", "") for name in self._layout or self.kind.fields
        )
        return text.getvalue()

    def remedy(self, lines: str) -> str:
        if self.is_given:
            return f"add to the {self.kind.name} file: {lines}"
        return f"give --{self.kind.name}, a file with the header {','.join(self.kind.fields)} and: {lines}"
