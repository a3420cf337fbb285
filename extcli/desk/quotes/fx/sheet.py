"""Reading a sheet of quotes by delta. Most are in percent, and few say so."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
import polars as pl

from extcli.desk.quotes.unfolding import BestSpelling, unfolded
from extcli.files.cell_text import spelled
from extcli.files.dialect import Dialect, ReadingLog
from extcli.files.headers import Column, squash
from extcli.files.parsed_batch import ParsedBatch
from extcli.files.reading import settled
from extcli.files.sources.table import RawBatch
from extcli.files.spelling.interpreter import Interpreter
from extcli.numerics.arrays import Array
from extcli.schema.quotes import DELTAS, FX_QUOTES
from extcli.schema.reasons import Reason

_OUTRIGHTS = ("atm_vol", *(f"{side}_{delta}" for delta in DELTAS for side in ("call", "put")))
_SPREADS = tuple(f"{name}_{delta}" for delta in DELTAS for name in ("rr", "bf"))
_RATES = ("rate", "dividend")
_HIGHEST_VOL, _USUAL_VOL, _HIGHEST_RATE, _USUAL_RATE = 1.5, 0.3, 0.6, 0.1
"""As fractions."""


class FxSpelling(BestSpelling):
    """A header may carry its unit, as `ATM (%)` does."""

    def _renamed(self, header: str) -> str:
        name = super()._renamed(header)
        return re.sub(r"\s*[(\[]?%[)\]]?$", "", name) or name

    def _precedence(self, column: Column) -> int:
        """An expiry's date is more exact than its tenor, and gives way only to --rename."""
        if column.field == "tenor" and squash(column.header).startswith("expir"):
            return 2 * super()._precedence(replace(column, header="tenor")) - 1
        return 2 * super()._precedence(column)

    def _in_percent(self, column: Column, source: str) -> bool:
        return super()._in_percent(column, source) or (column.is_read and "%" in column.header)


def _bare_cells(raw: RawBatch, rows: ParsedBatch) -> dict[str, Array]:
    """By field, the numbers whose unit nothing states."""
    return {
        name: np.isfinite(rows.values[name]) & ~spelled(raw.frame[name]).str.contains("%").fill_null(False).to_numpy()
        for name in (*_OUTRIGHTS, *_SPREADS, *_RATES)
        if name in rows.values and not rows.columns[name].percent
    }


def _as_fractions(rows: ParsedBatch, bare: dict[str, Array], log: ReadingLog) -> ParsedBatch:
    def sizes(names: Sequence[str]) -> Array:
        return np.abs(np.concatenate([[], *(rows.values[name][bare[name]] for name in names if name in bare)]))

    def divide(names: Sequence[str]) -> list[str]:
        for name in (names := [name for name in names if name in bare and bare[name].any()]):
            rows.values[name] = np.where(bare[name], np.round(rows.values[name] / 100, 14), rows.values[name])
            rows.cells = rows.cells.with_columns(
                pl.Series(name, rows.values[name]).cast(rows.cells[name].dtype, strict=False)
            )
        return [rows.columns[name].header for name in names]

    vols, rate = sizes(_OUTRIGHTS), sizes(_RATES).max(initial=0)
    in_percent = vols.size > 0 and np.median(vols) > (_USUAL_VOL if rate > _HIGHEST_RATE else _HIGHEST_VOL)
    divided = divide(_OUTRIGHTS) if in_percent else []
    if in_percent or sizes(_SPREADS).max(initial=0) > np.fmax.reduce(rows.values.get("atm_vol", [np.nan])):
        divided += divide(_SPREADS)
    if rate > (_USUAL_RATE if in_percent else _HIGHEST_RATE):
        divided += divide(_RATES)
        if rate <= _HIGHEST_RATE:
            text = "the rates were taken as percentages, like the volatilities; to be sure of them, write each with %"
            rows.findings.warn(Reason.UNUSUAL_VALUE, np.arange(len(rows)), None, text)
    log.notes += [f"read as percentages: {', '.join(divided)}"] * bool(divided)
    return rows


def _without_notes(batch: RawBatch, log: ReadingLog) -> RawBatch:
    """A total goes, and a heading or a footnote, which has one cell."""
    said = pl.DataFrame([spelled(cells).str.strip_chars().fill_null("") != "" for cells in batch.frame])
    is_total = spelled(batch.frame[:, 0]).str.contains(r"(?i)^\s*(totals?|average)\b").fill_null(False)
    kept = np.flatnonzero((said.sum_horizontal() > 1) & ~is_total)
    if not 0 < kept.size < batch.frame.height:
        return batch
    log.notes.append(f"lines without a quote were passed over: {batch.frame.height - kept.size}")
    findings, originals = batch.findings.for_copies(kept), batch.originals.take(kept)
    return replace(batch, frame=batch.frame[kept], lines=batch.lines[kept], findings=findings, originals=originals)


def read_sheet(batches: Iterator[RawBatch], dialect: Dialect, log: ReadingLog) -> list[ParsedBatch]:
    """One file's."""
    written = [_without_notes(batch, log) for batch in batches]
    own = list(written[0].columns.values())
    columns = FxSpelling(FX_QUOTES, dialect).columns([one.header for one in own], written[0].place.rpartition(",")[0])
    named = [unfolded(batch, columns, [(one.name,) for one in own]) for batch in written]
    parsed = settled(iter(named), Interpreter(FX_QUOTES.fields, dialect.decimal, dialect.date_order))
    return [_as_fractions(rows, _bare_cells(raw, rows), log) for raw, rows in zip(named, parsed, strict=True)]


def is_by_delta(rows: ParsedBatch) -> bool:
    return rows.source("atm_vol") is not None
