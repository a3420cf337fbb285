"""The fixings file: each underlying's settlement price by day."""

import numpy as np
import polars as pl

from extcli.conventions.calendars import as_dates
from extcli.desk.history.history_file import HistoryFile, as_date, day_keys
from extcli.files.findings import Findings
from extcli.files.parsed_batch import ParsedBatch, as_keys
from extcli.files.ranges import check_range
from extcli.files.reading import Reading
from extcli.files.spelling.contract_months import parse_contract_month, spell_contract_month
from extcli.numerics.arrays import Array
from extcli.schema.history import FIXINGS
from extcli.schema.reasons import Reason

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
        if rows.source("contract_month") is not None:
            as_of = as_dates(np.array(self.today)).item()
            months, codes = rows.read_each(
                "contract_month", np.arange(len(rows)), lambda cell: cell and parse_contract_month(cell, as_of)
            )
            for code in (code for code, one in enumerate(months) if isinstance(one, ValueError)):
                text, months[code] = str(months[code]), -1
                rows.findings.error(Reason.UNREADABLE_CELL, np.flatnonzero(codes == code), "contract_month", text)
            rows.values["contract_month"] = np.array(months, float)[codes]

    def _keyed(self, frame: pl.DataFrame) -> pl.DataFrame:
        """An empty `fixing`, as on a holiday, is none."""
        self.faults += frame["fault"].drop_nulls().to_list()
        says = pl.col("fixing").is_not_nan() | pl.col("fault").is_not_null()
        frame = frame.filter(pl.col("name").is_not_null() & pl.col("date").is_finite() & says)
        keys = day_keys(
            self.locate(frame["name"], frame["contract_month"].to_numpy(), add=True), frame["date"].to_numpy()
        )
        self._faults |= zip(keys[frame["fault"].is_not_null()].tolist(), frame["fault"].drop_nulls(), strict=True)
        return frame.select(pl.Series("key", keys), "date", "fixing", "place", "line")

    def locate(self, names: pl.Series, months: Array | None = None, add: bool = False) -> Array:
        """The code of each underlying, or of one futures contract on it; -1 where that has no fixing."""
        if months is not None and not np.isnan(months).all():
            names = names + ("|" + pl.Series(months, nan_to_null=True).cast(pl.String)).fill_null("")
        distinct = names.drop_nulls().unique()
        keys = as_keys(distinct).to_list()
        for key in sorted(set(keys) - self._codes.keys()) if add else ():
            self._codes[key] = len(self._codes)
        codes = pl.Series([self._codes.get(key, -1) for key in keys], dtype=pl.Int64)
        return names.replace_strict(distinct, codes, default=-1, return_dtype=pl.Int64).to_numpy()

    def first_days(self, codes: Array) -> Array:
        """Infinity for an underlying without fixings."""
        return np.where(codes < 0, np.inf, self._days[self._keys.searchsorted(day_keys(codes, np.array(-1e6)))])

    def series(self, code: int) -> tuple[Array, Array]:
        """One underlying's days and fixings, in order."""
        first, last = self._keys.searchsorted(day_keys(np.array([code, code + 1]), np.array(-1e6)))
        days = np.unique(self._days[first:last])
        return days, self.at(np.full(days.size, code), days)

    def at(self, codes: Array, days: Array) -> Array:
        """NaN where there is none, and infinity where the file has a fault."""
        places = self._keys.searchsorted(keys := day_keys(codes, days))
        found = np.where(self._keys[places] == keys, self._values[places], np.nan)
        return np.where(np.isin(keys, list(self._faults)), np.inf, found) if self._faults else found

    def checked_at(self, codes: Array, days: Array, rows: Array, findings: Findings) -> Array:
        """NaN where there is none. One that has a fault gives the trade in `rows` an error."""
        faulty = np.isinf(found := self.at(codes, days))
        texts = [self._faults[key] for key in day_keys(codes[faulty], days[faulty]).tolist()]
        findings.error(Reason.BAD_HISTORY, rows[faulty], None, texts)
        return np.where(faulty, np.nan, found)

    def lines_to_add(
        self, underlying: str | None, days: list[float], month: float | None = None, what: str = "PRICE"
    ) -> str:
        """`month` names a futures contract that is not the nearest."""
        if underlying is None:
            return "give the trade an underlying, so that its fixings can be found"
        shared = {"underlying": underlying, "fixing": what}
        shared |= {} if month is None else {"contract_month": spell_contract_month(month)}
        cells = (shared | {"date": as_date(day)} for day in days[:_MOST_LINES])
        more = f" and {len(days) - _MOST_LINES:,} more, up to {as_date(days[-1])}" if days[_MOST_LINES:] else ""
        if month is not None and "contract_month" not in self._layout:
            more += f", with {shared['contract_month']} in a new column contract_month"
        return self.remedy(" and ".join(map(self.line, cells)) + more)
