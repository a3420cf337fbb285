"""Reading a file of `price` results back, with the terms that each row was priced on."""

from dataclasses import dataclass, replace

import numpy as np
import polars as pl

from extcli.book.gathering import Group, gather_groups
from extcli.book.routing import Context, DatedBatch
from extcli.errors import InputError
from extcli.files.findings import Findings
from extcli.files.reading import Reading
from extcli.files.spelling.interpreter import ParsedBatch
from extcli.periods import EXPIRIES
from extcli.schema.fields import Field, Kind
from extcli.schema.inputs import TRADE_FIELDS
from extcli.schema.reasons import STATUSES
from extcli.schema.results import PRICE, STATUS, USED, used_input

RESULT_FIELDS: dict[str, Field] = TRADE_FIELDS | {
    declared.name: replace(declared, exact=True)
    for declared in (
        *PRICE,
        STATUS[0],
        *(used_input(name) for name, one in TRADE_FIELDS.items() if one.kind is not Kind.TEXT),
    )
}


@dataclass
class Day:
    """A result file. `trades` has each row's value and the index of its group, and `groups` the terms priced."""

    trades: pl.DataFrame
    groups: list[Group]


def _as_priced(rows: ParsedBatch, groups: list[Group]) -> pl.DataFrame:
    """Add a batch's groups to `groups`, and describe its rows."""
    values, empty = rows.values, np.full(len(rows), np.nan)
    inputs = {name: column for name, column in values.items() if name in TRADE_FIELDS and name not in EXPIRIES}
    for name in TRADE_FIELDS:
        if USED + name in values:
            inputs[name] = np.where(np.isnan(values[USED + name]), inputs.get(name, empty), values[USED + name])
    # `priced_by` lacks the first of the methods, `auto`.
    inputs["method"] = values.get("priced_by", empty) + 1
    checked = gather_groups(DatedBatch(replace(rows, values=inputs), Context()))
    group_of, position = np.full(len(rows), -1), np.zeros(len(rows), int)
    for group in checked.groups:
        dates = {name: values[name][group.rows] for name in EXPIRIES if name in values}
        group_of[group.rows], position[group.rows] = len(groups), np.arange(group.rows.size)
        groups.append(replace(group, terms=group.terms | dates))
    ended = np.isin(np.arange(len(rows)), checked.ended)
    columns = {name: rows.text(name) for name in ("trade_id", "underlying", "underlying2", "currency")}
    return pl.DataFrame(columns).with_columns(
        value=np.where(ended | (group_of >= 0), values.get("value", empty), np.nan),
        quantity=checked.quantities,
        caveat=values.get("status", empty) == STATUSES.index("warning"),
        ended=ended,
        group=group_of,
        position=position,
        place=pl.concat_str(pl.lit(f"{rows.place} "), pl.Series(rows.lines)),
    )


def read_day(reading: Reading, source: str) -> Day:
    """`reading` is of `RESULT_FIELDS`."""
    for needed in ("trade_id", "value"):
        if needed not in reading.schema:
            raise InputError(
                f"{source} has no column '{needed}'; explain compares results of `extcli price` by trade_id"
            )
    groups, nothing = list[Group](), ParsedBatch(pl.DataFrame(schema=["trade_id"]), "", np.empty(0, int), Findings())
    return Day(
        pl.concat([_as_priced(rows, groups) for rows in reading.batches] or [_as_priced(nothing, groups)]), groups
    )
