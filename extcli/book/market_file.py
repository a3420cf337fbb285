"""The market file: values and curves by underlying."""

import re
from dataclasses import dataclass, field

import numpy as np
import polars as pl

from extcli.errors import InputError
from extcli.files.ranges import check_range
from extcli.files.reading import Reading
from extcli.files.spelling.interpreter import ParsedBatch
from extcli.files.spelling.readings import EMPTY_WORDS
from extcli.numerics.arrays import Array, equal_rows
from extcli.periods import CURVES
from extcli.schema.inputs import MARKET_FIELDS
from extcli.schema.reasons import ERROR, Reason

_UNITS_A_YEAR = {"d": 365, "w": 365 / 7, "m": 12, "y": 1, "": 1}
_NO_TENOR = -1.0


def _tenor(text: str | None) -> float | None:
    if text is None or text.lower() in EMPTY_WORDS:
        return _NO_TENOR
    match = re.fullmatch(r"([0-9]*[.,]?[0-9]+)\s*([dwmy]?)", text.lower())
    return round(float(match[1].replace(",", ".")) / _UNITS_A_YEAR[match[2]], 14) if match else None


@dataclass
class Underlying:
    quotes: dict[str, dict[float, float]] = field(default_factory=dict)
    """Each column's values by tenor."""
    places: dict[float, str] = field(default_factory=dict)
    fault: str | None = None
    """Why its rows cannot be used. That fails the trades on it, and no others."""

    def at(self, column: str, years: Array) -> Array:
        """Linear in rate * t, dividend * t and vol^2 * t between tenors, and flat beyond them."""
        tenors, values = np.array(sorted(self.quotes.get(column, {_NO_TENOR: np.nan}).items())).T
        if column not in CURVES or tenors.size == 1:
            return np.full(years.shape, values[0])
        power, inside = 2 if column == "vol" else 1, np.clip(years, max(tenors[0], 1e-300), tenors[-1])
        between = (np.interp(inside, tenors, values**power * tenors) / inside) ** (1 / power)
        return np.where(years <= tenors[0], values[0], np.where(years >= tenors[-1], values[-1], between))

    def disagreement(self) -> str | None:
        for column, quotes in self.quotes.items():
            if column in CURVES and _NO_TENOR in quotes and len(quotes) > 1:
                return f"{self.places[_NO_TENOR]}: {column} is given both without a tenor and by tenor; keep one"
            if column not in CURVES and len(set(quotes.values())) > 1:
                return (
                    f"{self.places[max(quotes)]}: {column} differs between tenors; only {', '.join(CURVES)} make curves"
                )
        return None


class MarketData:
    def __init__(self, reading: Reading) -> None:
        if "underlying" not in reading.schema:
            raise InputError("the market file has no column 'underlying'")
        self.columns = [
            name for name in reading.schema if name in MARKET_FIELDS and name not in ("underlying", "tenor")
        ]
        self.near_misses = reading.near_misses
        self._by_name: dict[str, Underlying] = {}
        for rows in reading.batches:
            self._add(rows)
        self.underlyings = list(self._by_name.values())
        self._indices = {name: index for index, name in enumerate(self._by_name)}
        for underlying in self.underlyings:
            underlying.fault = underlying.fault or underlying.disagreement()

    def _add(self, rows: ParsedBatch) -> None:
        tenors = [_tenor(text) for text in rows.text("tenor")]
        unread = np.flatnonzero([tenor is None for tenor in tenors])
        rows.findings.error(Reason.UNREADABLE_CELL, unread, "tenor", "expected years, or a period such as 1W, 3M or 2Y")
        for column, values in rows.values.items():
            filled = np.flatnonzero(~np.isnan(values))
            check_range(MARKET_FIELDS[column], values[filled], filled, rows.findings)
        severities, messages = rows.findings.severities(len(rows)), rows.messages(key="underlying")
        for row, (name, key, tenor) in enumerate(
            zip(rows.text("underlying"), rows.keys("underlying"), tenors, strict=True)
        ):
            place = f"{rows.place} {rows.lines[row]}"
            if name is None:
                raise InputError(f"{place}: underlying is empty; every market row needs one")
            underlying = self._by_name.setdefault(key, Underlying())
            if severities[row] == ERROR or tenor is None:
                underlying.fault = underlying.fault or messages[row]
                continue
            if tenor in underlying.places:
                raise InputError(
                    f"{place}: a duplicate row for '{name}' at the same tenor as {underlying.places[tenor]}; keep one"
                )
            underlying.places[tenor] = place
            for column, values in rows.values.items():
                if not np.isnan(values[row]):
                    underlying.quotes.setdefault(column, {})[tenor] = values[row]

    def __contains__(self, key: object) -> bool:
        return key in self._indices

    def locate(self, rows: ParsedBatch, column: str) -> Array:
        """Each trade's underlying as an index: -1 where it names none, -2 where the market file lacks it."""
        if column not in rows.cells.columns:
            return np.full(len(rows), -1)
        names = rows.keys(column)
        indices = (
            names.replace_strict(self._indices, default=-1, return_dtype=pl.Int64).to_numpy()
            if self._indices
            else np.full(len(rows), -1)
        )
        return np.where((indices < 0) & names.is_not_null().to_numpy(), -2, indices)

    def report(self, rows: ParsedBatch, column: str, indices: Array, among: Array) -> None:
        """Of the trades `among`, those whose underlying is unknown or has a faulty row."""
        indices = indices[among]
        rows.findings.error(
            Reason.UNKNOWN_UNDERLYING, among[indices == -2], column, "the market file has no such underlying"
        )
        for index in np.unique(indices[indices >= 0]):
            if fault := self.underlyings[index].fault:
                rows.findings.error(
                    Reason.MARKET_DATA, among[indices == index], column, f"its market data cannot be used: {fault}"
                )

    def values(self, column: str, indices: Array, years: Array | None = None) -> Array:
        """A column for each trade's underlying, `years` out, or at the shortest tenor; NaN where there is none."""
        values = np.full(indices.size, np.nan)
        if column in self.columns:
            years = np.zeros(indices.size) if years is None else years
            for rows in equal_rows(indices):
                if indices[rows[0]] >= 0:
                    values[rows] = self.underlyings[indices[rows[0]]].at(column, years[rows])
        return values
