"""Reading a file of `price` results back, with the terms that each row was priced on."""

from dataclasses import dataclass, replace
from datetime import date
from itertools import chain

import numpy as np
import polars as pl

from extcli.book.gathering import Group, gather_groups
from extcli.book.market_file import MarketData
from extcli.book.origins import time_of
from extcli.book.routing import Context, DatedBatch
from extcli.errors import InputError
from extcli.files.findings import Findings
from extcli.files.parsed_batch import ParsedBatch
from extcli.files.reading import Reading
from extcli.numerics.arrays import Array
from extcli.periods import EXPIRIES
from extcli.schema.fields import FileKind, Kind
from extcli.schema.inputs import TRADE_FIELDS
from extcli.schema.reasons import ERROR, STATUSES
from extcli.schema.results import AS_OF, PRICE, REASON_CODE, STATUS, UNITS, USED, used_input

# Results record what was read under any newer name, and the first release did not price such a column.
_INPUTS = {name: replace(one, later_aliases=()) for name, one in TRADE_FIELDS.items() if one.in_first_release}
_RECORDED = (used_input(name) for name, one in TRADE_FIELDS.items() if one.kind is not Kind.TEXT)
RESULTS = FileKind(
    "results",
    _INPUTS | {one.name: replace(one, exact=True) for one in (*PRICE, STATUS[0], AS_OF, UNITS, *_RECORDED)},
    lambda names: "value" in names,
)


@dataclass
class Day:
    """A result file. `trades` has each row's value and the index of its group, and `groups` the terms priced."""

    trades: pl.DataFrame
    groups: list[Group]


def _recorded(names: list[str]) -> set[str]:
    """The `used_` columns, less any that the book itself brought: an earlier run's, or a user's own `used_units`."""
    earlier = (
        names[names.index("input_message") : names.index("message")]
        if {"input_message", "message"} <= set(names)
        else []
    )
    has_units = any(name.endswith(REASON_CODE.name) for name in names)
    return {
        name for name in names if name.startswith(USED) and name not in earlier and (has_units or name != UNITS.name)
    }


def _without_market_data(dated: DatedBatch) -> Array:
    """The rows whose underlying a given market file lacks, or has a fault in. They cannot be revalued."""
    rows = replace(dated.rows, findings=Findings())
    if (market := dated.context.market) is not None:
        for column, indices in dated.underlyings.items():
            market.report(rows, column, indices, np.arange(len(rows)))
    return rows.findings.severities(len(rows)) == ERROR


def _as_priced(rows: ParsedBatch, groups: list[Group], market: MarketData | None) -> pl.DataFrame:
    """Add a batch's groups to `groups`, and describe its rows."""
    values, empty = rows.values, np.full(len(rows), np.nan)
    inputs = {name: column for name, column in values.items() if name in TRADE_FIELDS and name not in EXPIRIES}
    recorded = _recorded(list(rows.columns))
    inputs |= {name: values.get(USED + name, empty) for name in TRADE_FIELDS if USED + name in recorded}
    # Dates stand in for the years that were not recorded.
    as_of = _valuation_date(rows)
    inputs |= {
        name: values[name] for name in EXPIRIES if as_of and name in values and USED + time_of(name) not in recorded
    }
    # `priced_by` lacks the first of the methods, `auto`.
    inputs["method"] = values.get("priced_by", empty) + 1
    malformed = Findings([item for item in rows.findings.items if item.column is None])
    dated = DatedBatch(replace(rows, values=inputs, findings=malformed), Context(market, as_of))
    checked = gather_groups(dated)
    unusable = _without_market_data(dated)
    group_of, position = np.full(len(rows), -1), np.zeros(len(rows), int)
    for group in checked.groups:
        dates = {name: values[name][group.rows] for name in EXPIRIES if name in values}
        spots = np.where(unusable[group.rows], np.nan, group.terms["spot"])
        group_of[group.rows], position[group.rows] = len(groups), np.arange(group.rows.size)
        groups.append(replace(group, terms=group.terms | dates | {"spot": spots}))
    ended = np.isin(np.arange(len(rows)), checked.ended)
    columns = {name: rows.text(name) for name in ("trade_id", "underlying", "underlying2", "currency")}
    return pl.DataFrame(columns).with_columns(
        value=np.where(ended | (group_of >= 0), values.get("value", empty), np.nan),
        quantity=values.get(UNITS.name, empty) if UNITS.name in recorded else checked.units,
        caveat=values.get("status", empty) == STATUSES.index("warning"),
        ended=ended,
        group=group_of,
        position=position,
        place=pl.concat_str(pl.lit(f"{rows.place} "), pl.Series(rows.lines)),
    )


def _valuation_date(rows: ParsedBatch) -> date | None:
    """Expiries, and a market file's tenors that are dates, count from it."""
    days = rows.values.get(AS_OF.name, np.empty(0))
    return np.datetime64(int(days[0]), "D").item() if days.size and np.isfinite(days[0]) else None


def read_day(reading: Reading, source: str, quotes: Reading | None = None, date_order: str | None = None) -> Day:
    """`reading` is of `RESULTS`. What it records wins over `quotes`, the market file that it was priced on."""
    for needed in ("trade_id", "value"):
        if needed not in reading.schema:
            raise InputError(
                f"{source} has no column '{needed}'; explain compares results of `extcli price` by trade_id"
            )
    batches = iter(reading.batches)
    first = next(batches, None) or ParsedBatch(pl.DataFrame(schema=["trade_id"]), "", np.empty(0, int), Findings())
    market = None if quotes is None else MarketData([quotes], _valuation_date(first), date_order)
    groups: list[Group] = []
    return Day(pl.concat([_as_priced(rows, groups, market) for rows in chain([first], batches)]), groups)
