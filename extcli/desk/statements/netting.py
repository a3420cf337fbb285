"""A quantity that comes as one column of longs and one of shorts, or under a broker's own header."""

import re
from collections.abc import Collection
from dataclasses import replace

import numpy as np

from extcli.desk.statements.lines import own_values, with_role
from extcli.files.dialect import Dialect
from extcli.files.filled_columns import FilledColumns
from extcli.files.headers import Column
from extcli.files.parsed_batch import ParsedBatch
from extcli.files.sources.table import RawBatch
from extcli.files.spelling.interpreter import Interpreter
from extcli.schema.inputs import TRADE_FIELDS
from extcli.schema.reasons import Reason


def amounts_held(columns: Collection[Column]) -> list[Column]:
    """The longs and the shorts; or one column, in a book that has only its symbols to go by; or none."""
    longs, shorts, alone = (with_role(columns, role) for role in ("long", "short", "held"))
    if len(longs) == len(shorts) == 1:
        return longs + shorts
    return alone if len(alone) == 1 and not any(one.field in ("product", "quantity") for one in columns) else []


def _amounts(rows: ParsedBatch, held: list[Column], dialect: Dialect) -> ParsedBatch:
    fields = {one.name: replace(TRADE_FIELDS["quantity"], name=one.name) for one in held}
    columns = {name: Column(name, name, name, is_read=True) for name in fields}
    cells = RawBatch(rows.cells[list(fields)], rows.place, rows.lines, originals=rows.originals, columns=columns)
    return Interpreter(fields, dialect.decimal).interpret(cells)


def hold_quantities(rows: ParsedBatch, dialect: Dialect) -> bool:
    """`Long` and `Short` may be anything else in a stored book."""
    if not (held := amounts_held(rows.columns.values())):
        return False
    amounts = _amounts(rows, held, dialect)
    cells = np.concatenate([amounts.numbers(one.name) for one in held])
    if len(held) == 1:  # a `Position` may be the word Long
        return bool(amounts.in_doubt or 2 * np.isfinite(cells).sum() > np.sum(~np.isnan(cells)))
    is_named = all(len(re.sub(r"[\W_]", "", one.header)) > len("short") for one in held)
    are_whole = 2 * np.sum(np.isfinite(cells) & (cells == np.round(cells))) > np.sum(~np.isnan(cells))
    return is_named or bool(amounts.in_doubt or are_whole)


def net(rows: ParsedBatch, dialect: Dialect, columns: FilledColumns) -> None:
    """Into `quantity`, where that is empty. A short counts as one whatever its sign."""
    quantities, filled = rows.numbers("quantity"), np.zeros(len(rows), bool)
    if held := amounts_held(rows.columns.values()):
        amounts = _amounts(rows, held, dialect)
        longs, shorts, *_ = *(amounts.numbers(one.name) for one in held), np.full(len(rows), np.nan)
        # Where `--rename` made one of the two the quantity, the other still counts.
        own = own_values(rows, "quantity") + (np.nan if any(one.is_read for one in held) else 0.0)
        is_given, is_open = ~(np.isnan(longs) & np.isnan(shorts)), np.isnan(own)
        is_sound = ~np.isinf(longs) & ~np.isinf(shorts)
        nets = np.nan_to_num(longs, posinf=0) - np.abs(np.nan_to_num(shorts, posinf=0))
        for item in amounts.findings.items:
            rows.findings.add(item.among(np.flatnonzero(is_open[item.rows])))
        for one, cells in zip(held, (longs, shorts), strict=False):
            infinite = np.flatnonzero(np.isinf(cells) & is_open)
            rows.findings.error(Reason.OUT_OF_RANGE, infinite, one.name, "expected a finite number")
        for name, failed in amounts.failed_lookups.items():
            text = "a failed lookup; give the value, or empty the cell"
            rows.findings.error(Reason.FAILED_LOOKUP, np.flatnonzero(failed & is_open), name, text)
        # Beside a `side`, a quantity need not have its sign.
        differs = ~np.isclose(np.copysign(own, nets) if "side" in rows.values else own, nets, atol=0)
        text = (
            f"it was taken, though '{held[0].header}' less '{held[-1].header}' is another; empty it, or --ignore those"
        )
        doubtful = np.flatnonzero(is_given & is_sound & ~is_open & differs)
        rows.findings.warn(Reason.INCONSISTENT_TERMS, doubtful, "quantity", text)
        filled = is_given & is_open
        quantities = np.where(filled, np.where(is_sound, nets, np.nan), quantities)
        # They are read now, so no longer suspected of holding what was not.
        read = {one.name: replace(one, is_read=True, field=one.name) for one in held if not one.is_read}
        rows.columns = {**rows.columns, **read}
    rows.values["quantity"] = quantities
    columns.show(rows, "quantity", filled)
