"""The scenario file: named shifts of market inputs."""

import re
import shlex
from collections import Counter
from collections.abc import Collection, Container, Iterable
from datetime import date
from difflib import get_close_matches

import numpy as np
import polars as pl

from extcli.desk.market_data.market_file import MarketData
from extcli.desk.market_data.tenors import NO_TENOR, parse_tenor
from extcli.desk.unread_columns import words_of
from extcli.errors import InputError
from extcli.files.findings import first_few
from extcli.files.parsed_batch import ParsedBatch, as_keys
from extcli.files.ranges import check_range
from extcli.files.reading import Reading
from extcli.files.spelling.contract_months import parse_contract_month
from extcli.files.spelling.readings import is_empty, is_failed_lookup
from extcli.market.shifts import Shift
from extcli.numerics.arrays import Array, equal_rows
from extcli.schema.inputs import SCENARIO_FIELDS
from extcli.schema.reasons import ERROR, Reason

MOST_SCENARIOS = 10_000
IMPLIED_VOL, DAYS = "implied_vol", "days"
ALL, _UNNAMED = -1, -2
"""In place of an underlying's code: in a row that names none, and for one that no row names."""
_COLUMN = SCENARIO_FIELDS["column"]
_NUMBERS = ("column", "shift", "shift_type")
_BY_TENOR = ("rate", "dividend", "vol", IMPLIED_VOL, "local_vol", "future", "rate_vol")
BY_MONTH = 1e6
"""Among the tenors, this plus a contract's month names that contract."""
_MOST_DAYS, _MOST_NOTICES = 36_500, 10
_COMMENTARY = (
    r"\b(comments?|notes?|remarks?|desc|description|rationale|reason|narrative|details?|memo|label|title|source|author|"
    r"owner|approved|approver|created|updated|modified|version|severity|probability|weight)\b"
    r"|^(scenario )?(id|no|type|date)$"
)
_AN_UNDERLYING = (
    r"\b(tickers?|symbols?|assets?|instruments?|security|securities|stock|equity|index|pair|commodity|ric|isin|cusip|bbg|"
    r"und|undl|ul|underlier|underlyer|underlyings?|currency|ccy|sector|curve|"
    r"risk factor|target|applies to|filter|scope)\b"
)
_PART_OF_A_MARKET = r"\b(tenors?|term|maturity|expiry|bucket|pillar|strike|moneyness|trade id)\b"


class ScenarioFile:
    """Its rows as arrays, by scenario and then in the file's order."""

    def __init__(self, table: pl.DataFrame, stray_names: dict[str, str]) -> None:
        scenario, underlying = (
            table.drop_nulls(key).unique(key, keep="first", maintain_order=True) for key in ("scenario_key", "key")
        )
        self.names: list[str] = scenario["scenario"].to_list()
        self._spellings: list[str] = underlying["underlying"].to_list()
        self._codes = {key: code for code, key in enumerate(underlying["key"])}
        number = pl.col("scenario_key").cast(pl.Enum(scenario["scenario_key"])).to_physical().cast(pl.Int64)
        self._table = table = table.with_columns(number=number).sort("number", maintain_order=True)
        self._scenarios, self.factors, self.sizes, self.relative, self.tenors = (
            table[name].to_numpy() for name in ("number", "factor", "size", "relative", "years")
        )
        self.underlyings = np.where(table["key"].is_null().to_numpy(), ALL, self.codes_of(table["key"]))
        self._rows_of = {int(self.underlyings[rows[0]]): rows for rows in equal_rows(self.underlyings)}
        warned = table.drop_nulls("message").unique("number", keep="first", maintain_order=True)
        self.caveats = {
            number: (Reason(codes.partition("|")[0]), text)
            for number, codes, text in warned.select("number", "reason_code", "message").rows()
        }
        """By scenario, a warning that each of its results carries."""
        self.defaults = +Counter({"underlying=all": table["key"].null_count()})
        self._stray_names, self._traded, self._exchange_rates = stray_names, set[str](), set[str]()
        self.touched, self.passed_over = np.zeros((2, table.height), bool)
        """The rows that have moved something so far, and those whose tenor some trade's curve lacks."""

    def codes_of(self, keys: pl.Series) -> Array:
        if not self._codes:
            return np.full(len(keys), _UNNAMED)
        return keys.replace_strict(self._codes, default=_UNNAMED, return_dtype=pl.Int64).fill_null(_UNNAMED).to_numpy()

    def factor_of(self, row: int) -> str:
        return _COLUMN.decode(self.factors[row])

    def is_of(self, rows: Array, *factors: str) -> Array:
        return np.isin(self.factors[rows], list(map(_COLUMN.encode, factors)))

    def _about(self, codes: Iterable[int], by_tenor: bool) -> Array:
        found = (self._rows_of.get(code, self._scenarios[:0]) for code in {ALL, *codes})
        rows = np.sort(np.concatenate(list(found)))
        return rows[(self.tenors[rows] != NO_TENOR) == by_tenor]

    def listed(self, kinds: Array, by_tenor: bool) -> tuple[Array, Array]:
        """The rows for each set of underlyings, one set after another, and where each scenario's start among them:
        (sets, scenarios + 1)."""
        lists, every = [self._about(codes, by_tenor) for codes in kinds], np.arange(len(self.names) + 1)
        starts = np.cumsum([0, *map(len, lists)])[:-1, None]
        return np.concatenate(lists), starts + [np.searchsorted(self._scenarios[rows], every) for rows in lists]

    def exchange_spots(self, key: str, spot: float) -> Array:
        """Under each scenario; NaN where that leaves nothing of it."""
        rows = self._about([self._codes.get(key, _UNNAMED)], by_tenor=False)
        rows, spots = rows[self.is_of(rows, "spot")], np.full(len(self.names), spot)
        self.touched[rows] = True
        self._traded.add(key)
        if np.any(self.underlyings[rows] == ALL):
            self._exchange_rates.add(key.upper())
        while rows.size:
            scenarios, firsts = np.unique(self._scenarios[rows], return_index=True)
            shift = Shift("spot", self.sizes[rows[firsts]], self.relative[rows[firsts]])
            spots[scenarios], rows = shift.applied(spots[scenarios]), np.delete(rows, firsts)
        return np.where(spots > 0, spots, np.nan)

    def meet(self, underlyings: Collection[str]) -> None:
        """Those that trades are on."""
        self._traded.update(underlyings)
        self.refuse_if_named(underlyings)

    def refuse_if_named(self, underlyings: Container[str]) -> None:
        for key, message in self._stray_names.items():
            if key in underlyings:
                raise InputError(message)

    def _described(self, rows: Array, outcome: str) -> list[str]:
        """Equal shifts of several scenarios are named once."""
        alike = self._table.filter(rows).group_by("factor", "key", "years", maintain_order=True)
        texts = [
            f"scenario {self.names[first['number']]}{f' and {others:,} more' if others else ''}: the shift of "
            + _COLUMN.decode(first["factor"])
            + (f" at {first['tenor']}" if first["years"] != NO_TENOR else "")
            + (f" of '{first['underlying']}'" if first["key"] else "")
            + f" {outcome}"
            for first in alike.agg(pl.all().first(), others=pl.col("number").n_unique() - 1).to_dicts()
            for others in [first["others"]]
        ]
        return first_few(texts, _MOST_NOTICES, "such shifts")

    def notices(self) -> list[str]:
        """Of the shifts that did less than they seem to."""
        unseen = [code for key, code in self._codes.items() if key not in self._traded]
        idle = ~self.touched & ~np.isin(self.underlyings, unseen)
        stray = [f"a scenario shifts '{self._spellings[code]}', which no trade is on" for code in unseen]
        lacking = "leaves out the trades that do not read such a point from the market file"
        return [
            *first_few(stray, _MOST_NOTICES, "such shifts"),
            *self._described(idle & (self.tenors == NO_TENOR), "touches no trade"),
            *self._described(idle & (self.tenors != NO_TENOR), "touches no trade: none depends on such a market point"),
            *self._described(self.touched & self.passed_over, lacking),
        ]

    def notes(self) -> list[str]:
        names = ", ".join(sorted(self._exchange_rates))
        return [f"a shift of every underlying's spot moves the exchange rates too: {names}"] if names else []


def _check_unknown_columns(rows: ParsedBatch, stray_names: dict[str, str]) -> None:
    """Such a column may have been meant to narrow a shift, which would then move more than it should.

    `stray_names` gets its cells beside a shift of all underlyings, as keys, each with the message that refuses the file
    if it turns out to be an underlying's name.
    """
    shifts_all = rows.text("underlying").is_null().to_numpy()
    for column in rows.unread():
        words, text = words_of(column.name), rows.text_in(column)
        filled = (~is_empty(text) | is_failed_lookup(text)).to_numpy()
        ignore = f"--ignore {shlex.quote(column.header)}"
        remedy = f"if it means underlying, give --rename {shlex.quote(f'{column.header}=underlying')}; if not, {ignore}"
        refusal = f"the column '{column.header}' is not read, so the shift would move every underlying; {remedy}"
        if re.search(_COMMENTARY, words):
            continue
        if re.search(_PART_OF_A_MARKET, words):
            narrower = (
                f"this is not read, and only tenor narrows a shift to a part of a curve; give --rename or {ignore}"
            )
            rows.findings.error(Reason.UNREAD_COLUMN, np.flatnonzero(filled), column.name, narrower)
        elif re.search(_AN_UNDERLYING, words) or get_close_matches(words, ["underlying"], 1, 0.8):
            rows.findings.error(Reason.UNREAD_COLUMN, np.flatnonzero(filled & shifts_all), None, refusal)
        else:
            doubtful = np.flatnonzero(filled & shifts_all)
            doubt = f"the column '{column.header}' was not read, so the shift moves every underlying; {remedy}"
            rows.findings.warn(Reason.UNREAD_COLUMN, doubtful, None, doubt)
            for key, line in zip(as_keys(text.gather(doubtful)), rows.lines[doubtful], strict=True):
                stray_names.setdefault(key, f"{rows.place} {line}: {refusal}")


def _tenors(rows: ParsedBatch, factors: Array, as_of: date | None, date_order: str | None) -> Array:
    """A stored file may have its own use for this name, so a cell that is no point of a curve only gets a warning."""
    text, years = rows.text("tenor"), np.full(len(rows), NO_TENOR)
    is_future, by_month = factors == _COLUMN.encode("future"), np.full(len(rows), None)

    def set_aside(among: Array, why: str) -> None:
        years[among] = NO_TENOR
        rows.findings.warn(Reason.UNUSED_CELL, among, "tenor", f"{why}, so the shift was not narrowed to it")

    for cell in text.drop_nulls().unique(maintain_order=True):
        among = np.flatnonzero((text == cell).fill_null(False))
        try:
            years[among] = parse_tenor(cell, as_of, date_order)
        except ValueError as error:
            set_aside(among[~is_future[among]], str(error))
            by_month[among] = cell
    months = pl.Series(by_month.tolist(), dtype=pl.String).fill_null(rows.text("contract_month"))
    for cell in months.filter(is_future).drop_nulls().unique():
        among = np.flatnonzero((months == cell).fill_null(False).to_numpy() & is_future)
        try:
            years[among] = BY_MONTH + parse_contract_month(cell, as_of)
        except ValueError as error:
            rows.findings.error(Reason.UNREADABLE_CELL, among, None, f"'{cell}' is no last trading day ahead; {error}")
    stray = np.flatnonzero(rows.text("contract_month").is_not_null().to_numpy() & ~is_future)
    rows.findings.warn(
        Reason.UNUSED_CELL,
        stray,
        "contract_month",
        "it narrows only a shift of future; or give --ignore contract_month",
    )
    failed = np.flatnonzero(is_failed_lookup(text))
    rows.findings.error(Reason.FAILED_LOOKUP, failed, "tenor", "a failed lookup")
    flat = np.flatnonzero((years != NO_TENOR) & ~np.isin(factors, list(map(_COLUMN.encode, _BY_TENOR))))
    set_aside(flat, f"only {', '.join(_BY_TENOR)} are shifted by tenor")
    return years


def _shifts(rows: ParsedBatch) -> tuple[Array, Array, Array]:
    """Each row's factor, its size, and whether that is relative."""
    factors, sizes, kinds = (rows.numbers(name) for name in _NUMBERS)
    days, absolute = factors == _COLUMN.encode(DAYS), SCENARIO_FIELDS["shift_type"].encode("absolute")
    kinds = np.where(days & np.isnan(kinds), absolute, kinds)
    for name, cells in zip(_NUMBERS, (factors, sizes, kinds), strict=True):
        check_range(SCENARIO_FIELDS[name], cells, np.arange(len(rows)), rows.findings)
    wrong = np.flatnonzero(days & ~((sizes >= 0) & (sizes <= _MOST_DAYS)))
    rows.findings.error(Reason.OUT_OF_RANGE, wrong, "shift", f"expected the days that pass, from 0 to {_MOST_DAYS:,}")
    wrong = np.flatnonzero(days & (kinds != absolute))
    rows.findings.error(Reason.INCONSISTENT_TERMS, wrong, "shift_type", "days are added, so expected absolute")
    return factors, sizes, kinds != absolute


def read_scenarios(
    reading: Reading, market: MarketData | None, as_of: date | None, date_order: str | None
) -> ScenarioFile:
    """A faulty row refuses the file: a scenario without one of its shifts would be a different scenario."""
    parts, names, stray_names = [], set[str](), dict[str, str]()
    for rows in reading.batches:
        factors, sizes, relative = _shifts(rows)
        rows.findings.error(
            Reason.MISSING_VALUE, np.flatnonzero(rows.text("scenario").is_null()), "scenario", "expected a name"
        )
        if market is not None:
            unknown = np.flatnonzero(market.locate(rows, "underlying") == -2)
            text = "the market file has no such underlying"
            rows.findings.error(Reason.UNKNOWN_UNDERLYING, unknown, "underlying", text)
        failed = np.flatnonzero(is_failed_lookup(rows.text("underlying")))
        rows.findings.error(Reason.FAILED_LOOKUP, failed, "underlying", "a failed lookup")
        years = _tenors(rows, factors, as_of, date_order)
        _check_unknown_columns(rows, stray_names)
        described = rows.described(rows.findings, "scenario")
        for row in np.flatnonzero(rows.findings.severities(len(rows)) == ERROR)[:1]:
            raise InputError(described["message"][int(row)])
        texts = {name: rows.text(name) for name in ("scenario", "underlying", "tenor")}
        texts["tenor"] = texts["tenor"].fill_null(rows.text("contract_month"))
        keys = {"scenario_key": rows.keys("scenario"), "key": rows.keys("underlying")}
        numbers = {"factor": factors, "size": sizes, "relative": relative, "years": years}
        parts.append(pl.DataFrame(texts | keys | numbers | described))
        names.update(keys["scenario_key"].unique())
        if len(names) > MOST_SCENARIOS:
            raise InputError(f"the scenario file has more than the limit of {MOST_SCENARIOS:,} scenarios")
    if not names:
        raise InputError("the scenario file has no rows")
    file = ScenarioFile(pl.concat(parts), stray_names)
    file.refuse_if_named(market or ())
    return file
