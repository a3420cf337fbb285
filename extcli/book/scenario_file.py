"""The scenario file: named shifts of market inputs."""

import re
import shlex
from collections import Counter
from collections.abc import Container, Iterator
from dataclasses import dataclass, field, replace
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
from extcli.market.shifts import Shift
from extcli.numerics.arrays import Array
from extcli.schema.inputs import SCENARIO_FIELDS
from extcli.schema.reasons import ERROR, Reason
from extcli.valuation.market_columns import shifted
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
class ScenarioRow:
    underlying: str | None
    shift: Shift

    def shifts(self, group: Group, underlyings: dict[str, pl.Series]) -> Iterator[Shift]:
        """A second asset moves with its own underlying, and `vol` is what vega is by."""

        def on(key: str) -> Array | None:
            if self.underlying is None:
                return None
            return (underlyings[key] == self.underlying).fill_null(False).to_numpy()[group.rows]

        model, own = MODELS[group.route.model], replace(self.shift, trades=on("underlying"))
        yield replace(own, factor=model.vega_column, of_root=model.vega_of_root) if own.factor == "vol" else own
        if (second := f"asset2_{own.factor}") in group.terms:
            yield replace(own, factor=second, trades=on("underlying2"))


def under_scenario(group: Group, scenario: list[ScenarioRow], underlyings: dict[str, pl.Series]) -> Group:
    """`underlyings` are the batch's columns `underlying` and `underlying2`, as keys."""
    shifts = (shift for row in scenario for shift in row.shifts(group, underlyings))
    return replace(group, terms=shifted(MODELS[group.route.model], group.terms, shifts))


@dataclass
class ScenarioFile:
    scenarios: dict[str, list[ScenarioRow]] = field(default_factory=dict)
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
            shift = Shift(column, values["shift"][row], relative=kind == "relative")
            scenarios.setdefault(name, []).append(ScenarioRow(underlying, shift))
            if severities[row]:
                reason = Reason(described["reason_code"][row].partition("|")[0])
                file.caveats.setdefault(name, [(reason, described["message"][row])])
        if len(scenarios) > MOST_SCENARIOS:
            raise InputError(f"the scenario file has more than the limit of {MOST_SCENARIOS:,} scenarios")
    if not scenarios:
        raise InputError("the scenario file has no rows")
    file.refuse_if_named(market or ())
    return file
