"""The terms that a row's symbol gives it."""

import numpy as np
import polars as pl

from extcli.conventions.day_counts import day_number
from extcli.desk.quotes.option_symbols import ListedOption
from extcli.desk.statements.lines import STOCK, VANILLA, Lines, own_values, with_role
from extcli.desk.unread_columns import suspects
from extcli.files.filled_columns import FilledColumns
from extcli.files.parsed_batch import ParsedBatch
from extcli.files.spelling.interpreter import choices_in
from extcli.numerics.arrays import Array
from extcli.schema.inputs import TRADE_FIELDS
from extcli.schema.reasons import Reason

_SPELLED = ("option_type", "strike", "expiry")
_CUSTOMARY = ("exercise", "multiplier")
"""No symbol spells these out, so the user's word wins."""
_NUMBERS = ("product", *_SPELLED, *_CUSTOMARY)
SYMBOL_FIELDS = [TRADE_FIELDS[name] for name in (*_NUMBERS, "underlying")]
_EXERCISE = TRADE_FIELDS["exercise"]


def _numbers(option: ListedOption | None) -> tuple[float, ...]:
    if option is None:
        return (np.nan,) * len(_NUMBERS)
    name, exercise = option.name, _EXERCISE.encode(option.exercise)
    return VANILLA, name.sign, name.strike, day_number(name.expiry), exercise, option.multiplier


def _doubt_customs(rows: ParsedBatch, lines: Lines, at: Array, assumed: dict[str, Array]) -> None:
    """`assumed` marks the rows whose exercise or multiplier is only the American exchanges' custom."""
    findings, multipliers = rows.findings, rows.values["multiplier"]
    sized = np.flatnonzero(assumed["multiplier"])
    doubts = pl.Series([one and one.doubt for one in lines.options], dtype=pl.String).gather(at[sized])
    abroad = ~rows.text("currency").gather(sized).str.contains("(?i)^(usd|cad|btc|eth|us.?)").fill_null(True)
    doubts = doubts.set(abroad & doubts.is_null(), "outside America a contract may have another size and exercise")
    texts = (doubts.drop_nulls() + "; give its multiplier in a column, or with --set multiplier=N").to_list()
    findings.warn(Reason.UNUSUAL_VALUE, sized[doubts.is_not_null().to_numpy()], "multiplier", texts)
    for suspect in (one for one in suspects(rows) if one.field == "multiplier"):
        differs = rows.text_in(suspect.column).cast(pl.Float64, strict=False).to_numpy() != multipliers
        text = f"the column '{suspect.column.header}' was not read, and the symbol gave another multiplier; "
        unread = np.flatnonzero(suspect.rows & differs & assumed["multiplier"])
        findings.warn(Reason.UNREAD_COLUMN, unread, None, text + suspect.remedy())
    for column in with_role(rows.columns.values(), "type"):
        styles = choices_in(_EXERCISE, rows.text_in(column)).cast(pl.Enum(_EXERCISE.choices)).to_physical().to_numpy()
        unread = np.flatnonzero(assumed["exercise"] & (np.abs(styles - rows.values["exercise"]) > 0))
        text = f"the column '{column.header}' was not read, and the symbol gave another exercise; "
        findings.warn(Reason.UNREAD_COLUMN, unread, None, f"{text}give --rename '{column.header}=exercise'")
    is_vix = np.array([bool(one and one.name.underlying == "VIX") for one in lines.options])[at]
    text = "an option on VIX is on that month's future, and not on the index; give that future's price as its spot"
    findings.warn(Reason.UNPRICED_FEATURE, np.flatnonzero(is_vix & np.isnan(own_values(rows, "spot"))), None, text)


def fill_from_symbols(rows: ParsedBatch, lines: Lines, columns: FilledColumns) -> None:
    """A row's own cell wins, but must not contradict its symbol."""
    at, is_share = np.zeros(len(rows), int), np.zeros(len(rows), bool)
    at[lines.rows], is_share[lines.rows] = lines.option_at, lines.is_share
    is_option, assumed = at > 0, {}
    for name, given in zip(_NUMBERS, np.array([*map(_numbers, lines.options)])[at].T, strict=True):
        own, values = own_values(rows, name), rows.numbers(name)
        is_open = np.isnan(values if name in _CUSTOMARY else own) & ~np.asarray(rows.failed_lookups.get(name, False))
        if name == "expiry":
            is_open &= np.isnan(rows.numbers("t1"))
        if name in _SPELLED:
            text = "the symbol says otherwise; correct one of them, or --ignore that column"
            rows.findings.error(Reason.INCONSISTENT_TERMS, np.flatnonzero(np.abs(own - given) > 1e-9), name, text)
        # What `--set` says of the options does not hold for the shares beside them.
        of_share = is_share & (np.isnan(own) | (own == 0) & (name == "strike"))
        filled = assumed[name] = is_option & is_open
        rows.values[name] = np.where(filled, given, np.where(of_share, STOCK if name == "product" else np.nan, values))
        columns.show(rows, name, filled | of_share)
    symbols = pl.Series([None] * len(rows), dtype=pl.String).scatter(lines.rows, lines.symbols)
    roots = pl.Series([one and one.name.underlying for one in lines.options], dtype=pl.String).gather(at)
    own_names = rows.text("underlying")
    is_unnamed = (own_names.is_null() | (own_names == symbols)).fill_null(False).to_numpy()
    is_unnamed = is_unnamed | rows.preset.get("underlying", False)
    columns.show(rows, "underlying", (is_option | is_share) & is_unnamed, roots.fill_null(symbols))
    if is_option.any():
        _doubt_customs(rows, lines, at, assumed)
    unknown = np.flatnonzero(np.isnan(rows.values["product"]) & symbols.is_not_null().to_numpy())
    text = "the symbol names no share or listed option on its own; give the row's product and terms, or remove the row"
    rows.findings.error(Reason.MISSING_VALUE, unknown, "product", text)
