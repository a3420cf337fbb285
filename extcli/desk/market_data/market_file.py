"""The market file: values and curves by underlying."""

from collections import Counter
from collections.abc import Callable, Iterator, Mapping
from copy import copy
from datetime import date
from functools import cached_property, partial

import numpy as np
import polars as pl

from extcli.conventions.currencies import CODES, pair_named
from extcli.conventions.day_counts import DAY_COUNTS
from extcli.conventions.periods import CURVES
from extcli.desk.market_data.tenors import NO_TENOR, PastDate, is_bare_number, look_like_days, names_a_day, parse_tenor
from extcli.desk.market_data.underlying import BY_STRIKE, BY_TENOR, Underlying
from extcli.desk.unread_columns import Suspect, ex_dates, names_an_fx_quote, suspects
from extcli.errors import InputError
from extcli.files.findings import Findings, first_few
from extcli.files.headers import squash
from extcli.files.parsed_batch import ParsedBatch, as_keys
from extcli.files.ranges import check_range, check_usual
from extcli.files.reading import Reading
from extcli.files.spelling.contract_months import parse_contract_month
from extcli.files.spelling.dates import date_readings
from extcli.files.spelling.guesses import closest
from extcli.files.spelling.periods import period_parts
from extcli.files.spelling.readings import only
from extcli.numerics.arrays import Array, equal_rows
from extcli.schema.inputs import MARKET_FIELDS, SIGNED, TRADE_FIELDS
from extcli.schema.reasons import ERROR, Reason

_MOST_CAVEATS = 3
"""Of one underlying's rows."""
_MOST_GUESSED, _MOST_NAMED = 20, 5
_LACKING = "the market file has no such underlying"
_DAY_NUMBERS = 20_000
_FX_REMEDY = "`extcli calibrate` turns FX quotes by delta into a market file"


def _drop_misplaced(rows: ParsedBatch, tenors: Array) -> None:
    """A cell that lacks what it needs beside it may mean something else, so it is left out with a warning."""

    def filled(column: str) -> Array:
        return ~np.isnan(rows.numbers(column))

    dated, ahead = tenors != NO_TENOR, ~(tenors <= 0)
    for column, placed, needs in (
        ("forward", ahead, "a tenor after today"),
        ("future", dated, "its last trading day in tenor"),
        ("cash_dividend", dated, "its ex-date in tenor"),
        ("local_vol", ahead & filled("strike"), "a tenor after today and a strike"),
        ("strike", dated & (filled("vol") | filled("local_vol")), "a tenor, and a vol or a local_vol"),
    ):
        if (misplaced := np.flatnonzero(filled(column) & ~placed)).size:
            hint = f"If it means something else, give --ignore {column}"
            rows.findings.warn(
                Reason.UNUSED_CELL, misplaced, column, f"it needs {needs}, so it was not read", hint=hint
            )
            rows.values[column] = np.where(placed, rows.values[column], np.nan)


def _dated(underlyings: list[Underlying]) -> set[str]:
    return {name for one in underlyings for name in one.quotes.keys() & BY_TENOR | one.slices.keys()}


def _report_unread_points(rows: ParsedBatch, tenors: Array) -> None:
    """A tenor with nothing beside it but unread cells is a curve or a dividend under another name."""
    bare = tenors != NO_TENOR
    for values in (values for column, values in rows.values.items() if column != "as_of"):
        bare &= np.isnan(values)
    for column in rows.unread() if bare.any() else ():
        numbers = rows.text_in(column).str.contains(r"^\W*\d[\d.,]*\W*$").fill_null(False).to_numpy()
        text = (
            f"nothing was read at this tenor; if '{column.header}' holds a forward, a cash_dividend or a curve, "
            "give --rename, and if not, --ignore"
        )
        rows.findings.warn(Reason.UNREAD_COLUMN, np.flatnonzero(bare & numbers), None, text)
        bare &= ~numbers


class MarketData:
    """One market from any number of files. They may share an underlying and a tenor, as long as they agree."""

    def __init__(self, readings: list[Reading], as_of: date | None = None, date_order: str | None = None) -> None:
        if not all("underlying" in reading.fields for reading in readings):
            by_delta = any(names_an_fx_quote(one.header) for reading in readings for one in reading.columns)
            raise InputError("the market file has no column 'underlying'" + f"; {_FX_REMEDY}" * by_delta)
        fields = dict.fromkeys(name for reading in readings for name in reading.fields)
        implied = ("spot", "dividend") if "forward" in fields else ("spot",) * ("future" in fields)
        self.columns = [name for name in dict.fromkeys((*fields, *implied)) if MARKET_FIELDS[name].in_market]
        """The trades' columns that it may supply."""
        released = {one.field for reading in readings for one in reading.columns if one.is_read and not one.in_place}
        self.format_1_columns = [name for name in self.columns if name in released]
        self.underlyings: list[Underlying] = []
        self.suspects: dict[tuple[str, str], tuple[Suspect, set[int]]] = {}
        """Unread columns that may hold an input, by header and field, with the underlyings that fill them."""
        self.defaults = Counter[str]()
        self._as_of, self._date_order, self._indices = as_of, date_order, dict[str, int]()
        self._not_positive: dict[int, str] = {}
        self._names: dict[str, str] = {}
        for reading in readings:
            self._add_file(reading)
        self.failed_columns = {column for one in self.underlyings for column in one.failed_lookups}
        for underlying in self.underlyings:
            underlying.settle_conflicts()
        for index, fault in self._not_positive.items():
            underlying = self.underlyings[index]
            underlying.only_spot_is_not_positive = not (underlying.fault or "forward" in underlying.quotes)
            underlying.fault = underlying.fault or fault
        pairs = (pair for key in self._indices if (pair := pair_named(key)))
        if "dividend" not in self.columns and any(first.lower() in self.currency_curves for first, _ in pairs):
            self.columns.append("dividend")
        self.dated = _dated(self.underlyings)
        """What it has of `forward`, `future`, `cash_dividend`, `local_vol` and, by strike, `vol`."""

    def _add_file(self, reading: Reading) -> None:
        places: dict[tuple[object, ...], str] = {}
        bare: dict[int, dict[float, str]] = {}
        for rows in reading.batches:
            months = self._contract_months(rows)
            tenors = self._tenors(rows, indices := self._register(rows), months)
            self._check(rows, indices)
            rows.values["contract_month"] = np.where(np.array(tenors) != NO_TENOR, months, np.nan)
            _report_unread_points(rows, np.array(tenors))
            _drop_misplaced(rows, np.array(tenors))
            for row, text in ((row, text) for row, text in enumerate(rows.text("fit_warning")) if text):
                said = f"{rows.place} {rows.lines[row]}: its fit warned: {text}; --ignore fit_warning accepts that"
                self.underlyings[indices[row]].caveats.append((Reason.MARKET_DATA, said))
            severities, messages = rows.findings.severities(len(rows)), rows.messages(key="underlying")
            for row, (index, tenor, text) in enumerate(zip(indices, tenors, rows.text("tenor"), strict=True)):
                underlying, place = self.underlyings[index], f"{rows.place} {rows.lines[row]}"
                if severities[row] == ERROR:
                    underlying.fault = underlying.fault or messages[row]
                    continue
                if severities[row] and len(underlying.caveats) < _MOST_CAVEATS:
                    underlying.caveats.append((Reason.MARKET_DATA, messages[row]))
                if np.isnan(tenor):
                    continue
                filled = {name: value for name, values in rows.values.items() if not np.isnan(value := values[row])}
                key = index, tenor, filled.get("strike"), *(name in filled for name in (*BY_TENOR, "local_vol"))
                if (first := places.setdefault(key, place)) is not place:
                    name, same = rows.text("underlying")[row], "tenor and strike" if "strike" in filled else "tenor"
                    keep = "keep one, with the sum if both are paid" if "cash_dividend" in filled else "keep one"
                    raise InputError(f"{place}: a duplicate row for '{name}' at the same {same} as {first}; {keep}")
                if is_bare_number(text):
                    bare.setdefault(index, {})[tenor] = place
                for column, failed in rows.failed_lookups.items():
                    if failed[row]:
                        underlying.failed_lookups.setdefault(column, place)
                underlying.tenor_names.setdefault(tenor, text or "")
                if names_a_day(text):
                    underlying.by_day.update(filled.keys() & {*CURVES, *BY_TENOR, *BY_STRIKE})
                self._add_quotes(underlying, tenor, filled, place)
        for index, numbers in bare.items():
            if look_like_days(numbers):
                shortest = min(tenor for tenor in numbers if tenor)
                text = f"the tenors were read as years, but look like days; write {shortest:g}D for {shortest:g} days"
                self.underlyings[index].caveats.append((Reason.UNUSUAL_VALUE, f"{numbers[shortest]}: {text}"))

    def _register(self, rows: ParsedBatch) -> list[int]:
        """Each row's underlying as an index."""
        keys = rows.keys("underlying")
        for row in np.flatnonzero(keys.is_null())[:1]:
            raise InputError(f"{rows.place} {rows.lines[row]}: underlying is empty; every market row needs one")
        indices = [self._indices.setdefault(key, len(self._indices)) for key in keys]
        self.underlyings += [Underlying() for _ in range(len(self._indices) - len(self.underlyings))]
        self._names |= {squash(name): name for name in rows.text("underlying").unique(maintain_order=True)}
        return indices

    def _contract_months(self, rows: ParsedBatch) -> Array:
        """Of the rows that have a `future`."""
        months, listed = np.full(len(rows), np.nan), np.flatnonzero(~np.isnan(rows.values.get("future", np.empty(0))))
        read = partial(parse_contract_month, as_of=self._as_of)
        months[listed] = rows.read_optional("contract_month", listed, read).astype(float)
        return months

    def _tenors(self, rows: ParsedBatch, indices: list[int], months: Array) -> list[float]:
        """NaN for a row that cannot be placed, or that has a dividend that has gone ex or a contract that has ended."""
        pays, lists = (~np.isnan(rows.numbers(name)) for name in ("cash_dividend", "future"))
        tenors = []
        # Counts of years are no dates, and a long file holds thousands of them.
        dates = rows.text("tenor").filter(~rows.text("tenor").str.contains(r"^\d{1,2}(\.\d+)?$"))
        date_order = self._date_order or only(date_readings(dates).shown())
        for row, text in enumerate(rows.text("tenor")):
            try:
                tenors.append(parse_tenor(text, self._as_of, date_order))
            except ValueError as error:
                if pays[row] and isinstance(error, PastDate):
                    self.underlyings[indices[row]].paid[error.days_ago] = float(rows.values["cash_dividend"][row])
                elif lists[row] and isinstance(error, PastDate):
                    self.underlyings[indices[row]].expired[months[row]] = error.days_ago
                else:
                    rows.findings.error(Reason.UNREADABLE_CELL, np.array([row]), "tenor", str(error))
                tenors.append(np.nan)
        by_date = pays | lists | ~np.isnan(rows.values.get("forward", np.nan))
        serial = np.flatnonzero(by_date & (np.array(tenors) > _DAY_NUMBERS))
        rows.findings.error(Reason.UNREADABLE_CELL, serial, "tenor", "expected a date, not a spreadsheet's day number")
        for row in np.flatnonzero(np.array(tenors) > TRADE_FIELDS["t1"].high).tolist():
            if period_parts(rows.text("tenor")[row]):
                rows.findings.warn(
                    Reason.UNUSUAL_VALUE, np.array([row]), "tenor", "no trade is that long; check its unit"
                )
        self.defaults += {"tenor=none": tenors.count(NO_TENOR)}
        return tenors

    def _check(self, rows: ParsedBatch, indices: list[int]) -> None:
        for column, values in rows.values.items():
            filled = np.flatnonzero(~np.isnan(values))
            declared = SIGNED[column] if column == "spot" else MARKET_FIELDS[column]
            check_range(declared, values[filled], filled, rows.findings)
            check_usual(declared, values[filled], filled, rows.findings)
        if (signed := np.flatnonzero(rows.values.get("spot", np.ones(0)) <= 0)).size:
            check_range(MARKET_FIELDS["spot"], rows.values["spot"][signed], signed, faults := Findings())
            messages = rows.described(faults, "underlying")["message"]
            self._not_positive = {indices[row]: messages[row] for row in signed.tolist()} | self._not_positive
        for column in rows.failed_lookups.keys() & (*BY_TENOR, "strike", "local_vol"):
            failed = np.flatnonzero(rows.failed_lookups[column])
            rows.findings.error(
                Reason.FAILED_LOOKUP, failed, column, "a failed lookup; give the value, or drop the row"
            )
        if "as_of" in rows.failed_lookups:
            failed = np.flatnonzero(rows.failed_lookups["as_of"])
            rows.findings.warn(
                Reason.FAILED_LOOKUP, failed, "as_of", "a failed lookup, so the market's date is unknown"
            )
        for unread in [one for one in rows.unread() if names_an_fx_quote(one.header)][:1]:
            text = f"the column '{unread.header}' was not read; {_FX_REMEDY}"
            rows.findings.warn(Reason.MARKET_DATA, np.flatnonzero(rows.text_in(unread).is_not_null()), None, text)
        for suspect in (*suspects(rows), *ex_dates(rows)):
            if suspect.field is None:
                rows.findings.warn(Reason.UNPRICED_FEATURE, np.flatnonzero(suspect.rows), None, suspect.feature_text())
            elif suspect.field not in ("quantity", "side"):
                filling = self.suspects.setdefault((suspect.column.header, suspect.field), (suspect, set()))[1]
                filling.update(np.compress(suspect.rows, indices).tolist())

    def _add_quotes(self, underlying: Underlying, tenor: float, filled: dict[str, float], place: str) -> None:
        strike = filled.pop("strike", None)
        for column, value in filled.items():
            if column == "as_of":
                self._compare_dates(underlying, np.datetime64(int(value), "D").item(), place)
                continue
            if strike is not None and column in BY_STRIKE:
                known = underlying.slices.setdefault(column, {}).setdefault(tenor, {}).setdefault(strike, value)
            else:
                known = underlying.quotes.setdefault(column, {}).setdefault(tenor, value)
            if known != value:
                conflict = f"{place}: {column} differs from that at {underlying.places[tenor]}; keep one"
                underlying.conflicts.setdefault(column, conflict)
        underlying.places.setdefault(tenor, place)

    def _compare_dates(self, underlying: Underlying, dated: date, place: str) -> None:
        if self._as_of not in (None, dated) and all(
            reason is not Reason.STALE_MARKET for reason, _ in underlying.caveats
        ):
            text = f"{place}: as_of is {dated}, and not the valuation date, {self._as_of}"
            underlying.caveats.append((Reason.STALE_MARKET, text))

    def __contains__(self, key: object) -> bool:
        return key in self._indices

    @property
    def by_key(self) -> dict[str, Underlying]:
        return dict(zip(self._indices, self.underlyings, strict=True))

    @property
    def currency_curves(self) -> dict[str, Underlying]:
        """By key. A share may have such a name too, but then has a spot."""
        named = ((key, self.underlyings[self._indices[key]]) for key in map(str.lower, CODES) if key in self._indices)
        return {
            key: one
            for key, one in named
            if (one.gives("rate") or one.fault) and set(one.quotes.get("spot", {}).values()) <= {1}
        }

    def include(self, underlyings: Mapping[str, Underlying]) -> None:
        """By key. Each takes the place of any that the files had."""
        merged = self.by_key | dict(underlyings)
        self._indices, self.underlyings = {key: index for index, key in enumerate(merged)}, list(merged.values())
        given = {name for one in underlyings.values() for name in (*one.quotes, *one.slices)}
        given |= {"spot", "dividend"} if "forward" in given else {"spot"} if "future" in given else set()
        self.columns += [name for name in sorted(given - set(self.columns)) if MARKET_FIELDS[name].in_market]
        self.dated = _dated(self.underlyings)

    @cached_property
    def by_every_day_count(self) -> "MarketData":
        """With the underlyings once for each of `DAY_COUNTS`, one set after another. It is only for looking up."""
        assert self._as_of is not None
        market, (_, *others) = copy(self), DAY_COUNTS
        market.underlyings = [
            *self.underlyings,
            *(one.recounted(self._as_of, name) for name in others for one in self.underlyings),
        ]
        count = len(self.underlyings)
        market.suspects = {
            key: (suspect, {index + count * code for index in among for code in range(len(DAY_COUNTS))})
            for key, (suspect, among) in self.suspects.items()
        }
        return market

    def locate(self, rows: ParsedBatch, column: str) -> Array:
        """Each trade's underlying as an index: -1 where it names none, -2 where the market file lacks it."""
        if rows.source(column) is None:
            return np.full(len(rows), -1)
        names = rows.text(column)
        distinct = names.drop_nulls().unique()
        indices = pl.Series([self._indices.get(key, -2) for key in as_keys(distinct)], dtype=pl.Int64)
        if indices.is_empty():
            return np.full(len(rows), -1)
        return names.replace_strict(distinct, indices, default=-1).to_numpy(writable=True)

    def by_underlying(self, indices: Array, among: Array) -> Iterator[tuple[Underlying, Array]]:
        """The rows `among` that are on each known underlying."""
        for members in equal_rows(indices[among]):
            if (index := indices[among[members[0]]]) >= 0:
                yield self.underlyings[index], among[members]

    def _lacks(self, name: str) -> str:
        if close := closest(name, self._names):
            return f"{_LACKING}. Is {close} meant?"
        return f"{_LACKING}; it has {', '.join(first_few([*self._names.values()], _MOST_NAMED, 'names')) or 'none'}"

    def report(self, rows: ParsedBatch, column: str, indices: Array, among: Array, is_linear: bool) -> None:
        """Of the trades `among`, those whose underlying is unknown or has a fault or a caveat."""
        if (unknown := among[indices[among] == -2]).size:
            names = rows.text(column).gather(unknown)
            texts = {name: self._lacks(name) for name in names.unique(maintain_order=True).head(_MOST_GUESSED)}
            rows.findings.error(Reason.UNKNOWN_UNDERLYING, unknown, column, [texts.get(one, _LACKING) for one in names])
        flagged = self._of_each([bool(one.fault or one.caveats) for one in self.underlyings], indices[among])
        for underlying, on_it in self.by_underlying(indices, among[flagged]):
            if underlying.fault and not (is_linear and underlying.is_usable):
                rows.findings.error(
                    Reason.MARKET_DATA, on_it, column, f"its market data cannot be used: {underlying.fault}"
                )
            for reason, text in underlying.caveats:
                rows.findings.warn(reason, on_it, None, f"its market data has a caveat: {text}")

    @staticmethod
    def _of_each(flags: list[bool], indices: Array) -> Array:
        return np.array([*flags, False, False])[indices]

    def gives(self, column: str, indices: Array) -> Array:
        """Whether each trade's underlying has this column."""
        return self.holds(lambda underlying: underlying.gives(column), indices)

    def holds(self, test: Callable[[Underlying], bool], indices: Array) -> Array:
        """Whether each trade has an underlying that passes the test."""
        return self._of_each(list(map(test, self.underlyings)), indices)

    def first_ex_dates(self, indices: Array) -> Array:
        """Of each trade's underlying, in years; infinity without a cash dividend."""
        firsts = [one.cash_dividends[0].min(initial=np.inf) for one in self.underlyings]
        return np.array([*firsts, np.inf, np.inf])[indices]

    def values(self, column: str, indices: Array, years: Array | None = None) -> Array:
        """A column for each trade's underlying, `years` out, or at the shortest tenor; NaN where there is none."""
        values = np.full(indices.size, np.nan)
        if column in self.columns:
            years = np.zeros(indices.size) if years is None else years
            for underlying, rows in self.by_underlying(indices, np.arange(indices.size)):
                values[rows] = underlying.at(column, years[rows])
        return values
