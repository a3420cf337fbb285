"""Errors and warnings about rows, and the status, message and reason code that they add up to."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import polars as pl

from extcli.files.cell_text import spelled
from extcli.files.constant_columns import repeated
from extcli.numerics.arrays import Array, take
from extcli.schema.reasons import ERROR, WARNING, Reason

_LONGEST_QUOTE = 60
Texts = str | list[str]
"""One for all the rows, or one each."""


def first_few(messages: Sequence[str], most: int, of_the_rest: str) -> list[str]:
    """And a count of the rest, such as "... and 7 more such quotes"."""
    more = len(messages) - most
    return [*messages[:most], *[f"... and {more:,} more {of_the_rest}"] * (more > 0)]


@dataclass(frozen=True)
class Finding:
    reason: Reason
    rows: Array
    column: str | None
    text: Texts
    severity: int
    values: Array | None = None
    """What the column came to, where that is not the cell's own content."""
    hint: str = ""
    """A guess at what was meant, which holds only for a cell as it was typed."""

    def among(self, kept: Array, wording: str = "{}") -> "Finding":
        """On some of its rows, given by their places in `rows`, with its text inside other words."""
        (before, _, after), own = wording.partition("{}"), self.text
        text = before + own + after if isinstance(own, str) else [before + own[index] + after for index in kept]
        return replace(self, rows=self.rows[kept], text=text, values=take(self.values, kept))


@dataclass
class Findings:
    """For one batch of rows."""

    items: list[Finding] = field(default_factory=list)

    def add(self, finding: Finding) -> None:
        if finding.rows.size:
            self.items.append(finding)

    def error(
        self, reason: Reason, rows: Array, column: str | None, text: Texts, values: Array | None = None, hint: str = ""
    ) -> None:
        if rows.size:
            self.items.append(Finding(reason, rows, column, text, ERROR, values, hint))

    def warn(
        self, reason: Reason, rows: Array, column: str | None, text: Texts, values: Array | None = None, hint: str = ""
    ) -> None:
        if rows.size:
            self.items.append(Finding(reason, rows, column, text, WARNING, values, hint))

    def copy(self) -> "Findings":
        return Findings(list(self.items))

    def for_copies(self, sources: Array) -> "Findings":
        """For rows that each copy one of these, such as a stretch of them; `sources` ascend."""
        copied = Findings()
        for item in self.items:
            starts = np.searchsorted(sources, item.rows)
            counts = np.searchsorted(sources, item.rows, "right") - starts
            origins = np.repeat(np.arange(item.rows.size), counts)
            rows = np.arange(origins.size) + (starts - np.cumsum(counts) + counts)[origins]
            copied.add(replace(item.among(origins), rows=rows))
        return copied

    def severities(self, count: int) -> Array:
        worst = np.zeros(count, np.uint8)
        for item in self.items:
            worst[item.rows] = np.maximum(worst[item.rows], item.severity)
        return worst

    def errors_in(self, columns: Collection[str | None], count: int) -> Array:
        """Whether each row has an error in one of these columns; None stands for the row as a whole."""
        return Findings([item for item in self.items if item.column in columns]).severities(count) == ERROR

    def described(
        self, cells: Mapping[str, pl.Series], place: str, lines: Array, key: str = "trade_id"
    ) -> dict[str, pl.Series]:
        """Each row's `message` and `reason_code`.

        A message has the file, line and trade, then each column, its value, and what would be accepted. A cell is
        reported for the first error found in it, and a row with errors is spared its warnings, but for
        those of the market file, which may be why an input is missing.
        """
        columns = {name: repeated(name, None, lines.size) for name in ("message", "reason_code")}
        if not self.items:
            return columns
        worst = pl.col("severity") == pl.col("severity").max().over("row")
        grouped = (
            pl.concat(_clauses(item, index, cells) for index, item in enumerate(self.items))
            .filter(worst | (pl.col("reason_code") == Reason.MARKET_DATA.value))
            .unique(["row", "subject"], keep="first", maintain_order=True)
            .group_by("row")
            .agg(_sentences(pl.col("clause")), pl.col("reason_code").unique(maintain_order=True).str.join("|"))
            .sort("row")
        )
        rows, label = grouped["row"].to_numpy(), key.removesuffix("_id")
        names = _quoted(cells[key].gather(rows)) if key in cells else pl.lit(None, pl.String)
        where = pl.concat_str(pl.lit(f"{place} "), pl.Series(lines[rows]).cast(pl.String))
        named = pl.concat_str(where, pl.lit(f", {label} ") + names, ignore_nulls=True)
        grouped = grouped.with_columns(message=pl.concat_str(named, pl.lit(": "), pl.col("clause")))
        return {name: column.scatter(rows, grouped[name]) for name, column in columns.items()}


def _sentences(clauses: pl.Expr) -> pl.Expr:
    return clauses.str.join(". ").str.replace_all("meant?. ", "meant? ", literal=True)


def _quoted(values: pl.Series) -> pl.Series:
    text = values.cast(pl.String) if values.dtype.is_float() else spelled(values)
    return text.str.slice(0, _LONGEST_QUOTE)


def _clauses(item: Finding, index: int, cells: Mapping[str, pl.Series]) -> pl.DataFrame:
    frame = pl.DataFrame({"row": item.rows.astype(np.int64)})
    clause = pl.lit(item.text) if isinstance(item.text, str) else pl.lit(pl.Series(item.text))
    if item.hint:
        clause += pl.lit(f". {item.hint}")
    if item.column is not None:
        content = pl.lit(None, pl.String)
        if item.values is not None:
            content = pl.lit(pl.Series(item.values).fill_nan(None).round_sig_figs(10).cast(pl.String))
        if item.column in cells:
            own = pl.lit(_quoted(cells[item.column].gather(item.rows)))
            content = pl.coalesce(own, content)
        shown = (pl.lit("'") + content + pl.lit("'")).fill_null("empty")
        clause = pl.concat_str(pl.lit(f"{item.column} is "), shown, pl.lit("; "), clause)
    subject = item.column if item.column and item.severity == ERROR else str(index)
    return frame.with_columns(
        subject=pl.lit(subject), severity=pl.lit(item.severity), clause=clause, reason_code=pl.lit(str(item.reason))
    )
