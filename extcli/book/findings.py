"""Errors and warnings about rows, and the status and message that they add up to."""

from collections.abc import Collection
from dataclasses import dataclass, field

import numpy as np
import polars as pl

from extcli.book.constant_columns import repeated
from extcli.numerics.arrays import Array, take

STATUSES = ("ok", "warning", "error")
WARNING, ERROR = 1, 2
_LONGEST_QUOTE = 60


@dataclass(frozen=True)
class Finding:
    rows: Array
    column: str | None
    reason: str | list[str]
    """One for all the rows, or one each."""
    severity: int = ERROR
    values: Array | None = None
    """What the column came to, where that is not the cell's own content."""


@dataclass
class Findings:
    """For one batch of rows."""

    items: list[Finding] = field(default_factory=list)

    def add(
        self,
        rows: Array,
        column: str | None,
        reason: str | list[str],
        severity: int = ERROR,
        values: Array | None = None,
    ) -> None:
        if rows.size:
            self.items.append(Finding(rows, column, reason, severity, values))

    def copy(self) -> "Findings":
        return Findings(list(self.items))

    def between(self, start: int, end: int) -> "Findings":
        """Those on a stretch of rows, counted from its start."""
        part = Findings()
        for item in self.items:
            kept = np.flatnonzero((item.rows >= start) & (item.rows < end))
            reason = item.reason if isinstance(item.reason, str) else [item.reason[index] for index in kept]
            part.add(item.rows[kept] - start, item.column, reason, item.severity, take(item.values, kept))
        return part

    def severities(self, count: int) -> Array:
        worst = np.zeros(count, np.uint8)
        for item in self.items:
            worst[item.rows] = np.maximum(worst[item.rows], item.severity)
        return worst

    def errors_in(self, columns: Collection[str | None], count: int) -> Array:
        """Whether each row has an error in one of these columns; None stands for the row as a whole."""
        return Findings([item for item in self.items if item.column in columns]).severities(count) == ERROR

    def messages(self, cells: pl.DataFrame, place: str, lines: Array, key: str = "trade_id") -> pl.Series:
        """One a row: file, line and trade, then each column, its value, and what would be accepted.

        A cell is reported once, for the first fault found in it, and a row with errors is spared its warnings.
        """
        messages = repeated("message", None, cells.height)
        if not self.items:
            return messages
        row, label = pl.col("row"), key.removesuffix("_id")
        grouped = (
            pl.concat(_clauses(item, index, cells) for index, item in enumerate(self.items))
            .filter(pl.col("severity") == pl.col("severity").max().over("row"))
            .unique(["row", "subject"], keep="first", maintain_order=True)
            .group_by("row")
            .agg(pl.col("clause").str.join(". "))
            .sort("row")
        )
        rows = grouped["row"].to_numpy()
        names = _quoted(cells[key].gather(rows)) if key in cells.columns else pl.lit(None, pl.String)
        where = pl.concat_str(pl.lit(f"{place} "), pl.Series(lines[rows]).cast(pl.String))
        named = pl.concat_str(where, pl.lit(f", {label} ") + names, ignore_nulls=True)
        texts = grouped.select(row, text=pl.concat_str(named, pl.lit(": "), pl.col("clause")))["text"]
        return messages.scatter(rows, texts)


def _quoted(values: pl.Series) -> pl.Series:
    try:
        text = values.cast(pl.String)
    except pl.exceptions.PolarsError:
        text = pl.Series([None if value is None else str(value) for value in values], dtype=pl.String)
    return text.str.slice(0, _LONGEST_QUOTE)


def _clauses(item: Finding, index: int, cells: pl.DataFrame) -> pl.DataFrame:
    frame = pl.DataFrame({"row": item.rows.astype(np.int64)})
    clause = pl.lit(item.reason) if isinstance(item.reason, str) else pl.lit(pl.Series(item.reason))
    if item.column is not None:
        content = pl.lit(None, pl.String)
        if item.values is not None:
            content = pl.lit(pl.Series(item.values).fill_nan(None).round_sig_figs(10).cast(pl.String))
        if item.column in cells.columns:
            own = pl.lit(_quoted(cells[item.column].gather(item.rows)))
            content = pl.coalesce(own, content)
        shown = (pl.lit("'") + content + pl.lit("'")).fill_null("empty")
        clause = pl.concat_str(pl.lit(f"{item.column} is "), shown, pl.lit("; "), clause)
    return frame.with_columns(subject=pl.lit(item.column or str(index)), severity=pl.lit(item.severity), clause=clause)
