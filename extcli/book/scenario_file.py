"""The scenario file: named shifts of market inputs."""

import re
import shlex
from collections import Counter
from collections.abc import Container
from dataclasses import dataclass, field
from difflib import get_close_matches

import numpy as np
import polars as pl

from extcli.book.gathering import Group
from extcli.book.market_file import MarketData
from extcli.book.suspects import words_of
from extcli.errors import InputError
from extcli.files.parsed_batch import ParsedBatch, as_keys
from extcli.files.ranges import check_range
from extcli.files.reading import Reading
from extcli.files.spelling.readings import is_empty, is_failed_lookup
from extcli.numerics.arrays import Array
from extcli.periods import CURVES, MOST_PERIODS, columns_of
from extcli.schema.inputs import SCENARIO_FIELDS
from extcli.schema.reasons import ERROR, Reason
from extcli.valuation.routes import MODELS

MOST_SCENARIOS = 10_000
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


@dataclass(frozen=True)
class Shift:
    underlying: str | None
    column: str
    size: float
    relative: bool

    def _moved(self, values: Array) -> Array:
        return values * (1 + self.size) if self.relative else values + self.size

    def applied(self, group: Group, underlyings: dict[str, pl.Series]) -> Group:
        """A curve moves in parallel, a second asset moves with its own underlying, and `vol` is what vega is by."""
        terms, model = dict(group.terms), MODELS[group.route.model]

        def move(key: str, columns: list[str], of_root: bool = False) -> None:
            hit = (
                True
                if self.underlying is None
                else (underlyings[key] == self.underlying).fill_null(False).to_numpy()[group.rows]
            )
            for column in terms.keys() & columns:
                moved = self._moved(np.sqrt(terms[column]) if of_root else terms[column])
                terms[column] = np.where(hit, moved * np.abs(moved) if of_root else moved, terms[column])

        move("underlying", columns_of(self.column, MOST_PERIODS) if self.column in CURVES else [self.column])
        move("underlying2", [f"asset2_{self.column}"])
        if self.column == "vol" and model.vega_of_root:
            move("underlying", [model.vega_column], of_root=True)
        return Group(group.route, group.rows, terms)


@dataclass
class ScenarioFile:
    scenarios: dict[str, list[Shift]] = field(default_factory=dict)
    caveats: dict[str, list[tuple[Reason, str]]] = field(default_factory=dict)
    """Warnings that every result of a scenario carries."""
    stray_names: dict[str, str] = field(default_factory=dict)
    """Cells of unknown columns beside a shift of all underlyings, as keys, each with the message that refuses the file
    if it turns out to be an underlying's name."""
    defaults: Counter[str] = field(default_factory=Counter)

    def refuse_if_named(self, underlyings: Container[str]) -> None:
        for key, message in self.stray_names.items():
            if key in underlyings:
                raise InputError(message)


def _check_unknown_columns(rows: ParsedBatch, file: ScenarioFile) -> None:
    """Such a column may have been meant to narrow a shift, which would then move more than it should."""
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
            narrower = f"a shift moves a whole curve for every trade, so this is not read; give {ignore} to accept that"
            rows.findings.error(Reason.UNREAD_COLUMN, np.flatnonzero(filled), column.name, narrower)
        elif re.search(_AN_UNDERLYING, words) or get_close_matches(words, ["underlying"], 1, 0.8):
            rows.findings.error(Reason.UNREAD_COLUMN, np.flatnonzero(filled & shifts_all), None, refusal)
        else:
            doubtful = np.flatnonzero(filled & shifts_all)
            doubt = f"the column '{column.header}' was not read, so the shift moves every underlying; {remedy}"
            rows.findings.warn(Reason.UNREAD_COLUMN, doubtful, None, doubt)
            for key, line in zip(as_keys(text.gather(doubtful)), rows.lines[doubtful], strict=True):
                file.stray_names.setdefault(key, f"{rows.place} {line}: {refusal}")


def read_scenarios(reading: Reading, market: MarketData | None) -> ScenarioFile:
    """A faulty row refuses the file: a scenario without one of its shifts would be a different scenario."""
    file = ScenarioFile()
    scenarios = file.scenarios
    first_spellings: dict[str, str] = {}
    for rows in reading.batches:
        values = {name: rows.values.get(name, np.full(len(rows), np.nan)) for name in ("column", "shift", "shift_type")}
        for name, cells in values.items():
            check_range(SCENARIO_FIELDS[name], cells, np.arange(len(rows)), rows.findings)
        rows.findings.error(
            Reason.MISSING_VALUE, np.flatnonzero(rows.text("scenario").is_null()), "scenario", "expected a name"
        )
        underlyings = rows.keys("underlying")
        unknown = [market is not None and key is not None and key not in market for key in underlyings]
        rows.findings.error(
            Reason.UNKNOWN_UNDERLYING, np.flatnonzero(unknown), "underlying", "the market file has no such underlying"
        )
        failed = np.flatnonzero(is_failed_lookup(rows.text("underlying")))
        rows.findings.error(Reason.FAILED_LOOKUP, failed, "underlying", "a failed lookup")
        _check_unknown_columns(rows, file)
        described, severities = rows.described(rows.findings, "scenario"), rows.findings.severities(len(rows))
        for row in np.flatnonzero(severities == ERROR)[:1]:
            raise InputError(described["message"][int(row)])
        file.defaults += {"underlying=all": underlyings.null_count()}
        for row, (key, text, underlying) in enumerate(
            zip(rows.keys("scenario"), rows.text("scenario"), underlyings, strict=True)
        ):
            name = first_spellings.setdefault(key, text)
            column, kind = (SCENARIO_FIELDS[one].decode(values[one][row]) for one in ("column", "shift_type"))
            scenarios.setdefault(name, []).append(Shift(underlying, column, values["shift"][row], kind == "relative"))
            if severities[row]:
                reason = Reason(described["reason_code"][row].partition("|")[0])
                file.caveats.setdefault(name, [(reason, described["message"][row])])
        if len(scenarios) > MOST_SCENARIOS:
            raise InputError(f"the scenario file has more than the limit of {MOST_SCENARIOS:,} scenarios")
    if not scenarios:
        raise InputError("the scenario file has no rows")
    file.refuse_if_named(market or ())
    return file
