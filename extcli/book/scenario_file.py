"""The scenario file: named shifts of market inputs."""

from dataclasses import dataclass
from difflib import get_close_matches

import numpy as np
import polars as pl

from extcli.book.gathering import Group
from extcli.book.market_file import MarketData
from extcli.errors import InputError
from extcli.files.ranges import check_range
from extcli.files.reading import Reading
from extcli.numerics.arrays import Array
from extcli.periods import CURVES, MOST_PERIODS, columns_of
from extcli.schema.inputs import SCENARIO_FIELDS
from extcli.schema.reasons import ERROR, Reason
from extcli.valuation.routes import MODELS

MOST_SCENARIOS = 10_000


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


def read_scenarios(reading: Reading, market: MarketData | None) -> dict[str, list[Shift]]:
    """A faulty row refuses the file: a scenario without one of its shifts would be a different scenario."""
    scenarios: dict[str, list[Shift]] = {}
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
        for row in np.flatnonzero(rows.findings.severities(len(rows)) == ERROR)[:1]:
            raise InputError(rows.messages(key="scenario")[int(row)])
        for row, (key, text, underlying) in enumerate(
            zip(rows.keys("scenario"), rows.text("scenario"), underlyings, strict=True)
        ):
            name = first_spellings.setdefault(key, text)
            column, kind = (SCENARIO_FIELDS[one].decode(values[one][row]) for one in ("column", "shift_type"))
            scenarios.setdefault(name, []).append(Shift(underlying, column, values["shift"][row], kind == "relative"))
        if len(scenarios) > MOST_SCENARIOS:
            raise InputError(f"the scenario file has more than the limit of {MOST_SCENARIOS:,} scenarios")
    if not scenarios:
        raise InputError("the scenario file has no rows")
    for header in get_close_matches("underlying", reading.schema.keys() - SCENARIO_FIELDS.keys(), 1, 0.8):
        raise InputError(f"the scenario file has a column {header!r}; rename it if it means underlying")
    return scenarios
