"""The fixings file: each underlying's settlement price by day."""

import numpy as np
import polars as pl

from extcli.desk.history.history_file import HistoryFile, as_date, day_keys
from extcli.files.parsed_batch import ParsedBatch, as_keys
from extcli.files.ranges import check_range
from extcli.files.reading import Reading
from extcli.numerics.arrays import Array
from extcli.schema.history import FIXINGS

_MOST_LINES = 3


class Fixings(HistoryFile):
    kind, needed = FIXINGS, ("underlying", "date", "fixing")

    def __init__(self, readings: list[Reading], today: int) -> None:
        super().__init__(readings, today)
        self._codes: dict[str, int] = {}
        self._faults: dict[int, str] = {}
        # A key above all others ends the table, so every search lands on a row.
        end = {"key": [np.iinfo(np.int64).max], "date": np.inf, "fixing": np.nan, "place": 0, "line": [0]}
        table = pl.concat([*map(self._keyed, self._batches()), pl.DataFrame(end)], how="vertical_relaxed")
        order = table["key"].arg_sort()
        self._keys, self._days, self._values = (table[name].gather(order).to_numpy() for name in list(end)[:3])
        for at in np.flatnonzero(self._keys[1:] == self._keys[:-1]).tolist():
            first, second = (table.row(row, named=True) for row in sorted(order[at : at + 2]))
            places = (self.where(row["place"], row["line"]) for row in (second, first))
            text = "{}: a second fixing of that underlying for {date}, after {}; keep one"
            self.faults.append(text.format(*places, date=as_date(first["date"])))
            self._faults[first["key"]] = self.faults[-1]

    def _check(self, rows: ParsedBatch) -> None:
        filled = np.flatnonzero(~np.isnan(values := rows.values["fixing"]))
        check_range(self.kind.fields["fixing"], values[filled], filled, rows.findings)

    def _keyed(self, frame: pl.DataFrame) -> pl.DataFrame:
        """An empty `fixing`, as on a holiday, is none."""
        self.faults += frame["fault"].drop_nulls().to_list()
        says = pl.col("fixing").is_not_nan() | pl.col("fault").is_not_null()
        frame = frame.filter(pl.col("name").is_not_null() & pl.col("date").is_finite() & says)
        keys = day_keys(self.locate(frame["name"], add=True), frame["date"].to_numpy())
        self._faults |= zip(keys[frame["fault"].is_not_null()].tolist(), frame["fault"].drop_nulls(), strict=True)
        return frame.select(pl.Series("key", keys), "date", "fixing", "place", "line")

    def locate(self, names: pl.Series, add: bool = False) -> Array:
        """Each underlying's code; -1 where it has no fixing."""
        distinct = names.drop_nulls().unique()
        keys = as_keys(distinct).to_list()
        for key in sorted(set(keys) - self._codes.keys()) if add else ():
            self._codes[key] = len(self._codes)
        codes = pl.Series([self._codes.get(key, -1) for key in keys], dtype=pl.Int64)
        return names.replace_strict(distinct, codes, default=-1, return_dtype=pl.Int64).to_numpy()

    def first_days(self, codes: Array) -> Array:
        """Infinity for an underlying without fixings."""
        return np.where(codes < 0, np.inf, self._days[self._keys.searchsorted(day_keys(codes, np.array(-1e6)))])

    def at(self, codes: Array, days: Array) -> Array:
        """NaN where there is none, and infinity where the file has a fault."""
        places = self._keys.searchsorted(keys := day_keys(codes, days))
        found = np.where(self._keys[places] == keys, self._values[places], np.nan)
        return np.where(np.isin(keys, list(self._faults)), np.inf, found) if self._faults else found

    def fault(self, code: Array, day: Array) -> str:
        return self._faults[int(day_keys(code, day))]

    def lines_to_add(self, underlying: str | None, days: list[float]) -> str:
        if underlying is None:
            return "give the trade an underlying, so that its fixings can be found"
        cells = ({"underlying": underlying, "date": as_date(day), "fixing": "PRICE"} for day in days[:_MOST_LINES])
        more = f" and {len(days) - _MOST_LINES:,} more, up to {as_date(days[-1])}" if days[_MOST_LINES:] else ""
        return self.remedy(" and ".join(map(self.line, cells)) + more)
