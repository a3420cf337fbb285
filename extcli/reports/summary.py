"""What a run adds up to, gathered batch by batch in bounded memory."""

from collections import Counter, defaultdict
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import polars as pl

from extcli.book.gathering import Group
from extcli.numerics.arrays import Array
from extcli.schema.reasons import ERROR, STATUSES, WARNING

FIRST_MESSAGES = 5
FIRST_DUE = 20
_MOST_PARTS = 64


def _summed(frame: pl.DataFrame) -> pl.DataFrame:
    keys = [name for name, dtype in frame.schema.items() if dtype == pl.String]
    return frame.group_by(keys, maintain_order=True).sum() if frame.height > 1 else frame


@dataclass(frozen=True)
class Due:
    """A trade whose decision is near."""

    days: float
    trade: str
    group: Group


@dataclass
class Summary:
    statuses: Counter[str] = field(default_factory=Counter)
    products: Counter[str] = field(default_factory=Counter)
    methods: Counter[str] = field(default_factory=Counter)
    overrides: int = 0
    errors: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    notices: list[str] = field(default_factory=list)
    """Warnings that belong to no row."""
    notes: list[str] = field(default_factory=list)
    unread: dict[str, list[str]] = field(default_factory=dict)
    """The headers that were not read, by kind of file."""
    defaults: defaultdict[str, Counter[str]] = field(default_factory=lambda: defaultdict(Counter))
    """The rows that took each default, by kind of file."""
    _parts: list[pl.DataFrame] = field(default_factory=list)
    due_count: int = 0
    due: list[Due] = field(default_factory=list)
    decisions: list[dict[str, Any]] = field(default_factory=list)
    """`due`, with the critical values solved."""

    def count_rows(self, severities: Array, messages: pl.Series) -> None:
        self.statuses.update(dict(zip(STATUSES, np.bincount(severities, minlength=3).tolist(), strict=True)))
        for kept, severity in ((self.errors, ERROR), (self.warnings, WARNING)):
            kept += [messages[int(row)] for row in np.flatnonzero(severities == severity)[: FIRST_MESSAGES - len(kept)]]

    def add_amounts(self, keys: dict[str, pl.Series], amounts: dict[str, Array], counted: Array) -> None:
        """Sum the `counted` rows that have the first of the amounts, apart by `keys`."""
        counted = counted & ~np.isnan(next(iter(amounts.values())))
        if all(key.null_count() == len(key) for key in keys.values()):
            sums = {name: [float(np.nansum(amount, where=counted))] for name, amount in amounts.items()}
            frame = pl.DataFrame({name: key.head(1) for name, key in keys.items()} | sums).head(int(counted.any()))
        else:
            frame = pl.DataFrame(keys | amounts, nan_to_null=True).filter(counted)
        self._parts.append(_summed(frame))

    def _add_up_beyond(self, count: int) -> None:
        if len(self._parts) > count:
            self._parts = [_summed(pl.concat(self._parts, how="diagonal"))]

    @property
    def totals(self) -> pl.DataFrame | None:
        self._add_up_beyond(1)
        return self._parts[0] if self._parts else None

    def merge(self, later: "Summary") -> None:
        self.statuses.update(later.statuses)
        self.products.update(later.products)
        self.methods.update(later.methods)
        self.overrides += later.overrides
        for kind, counts in later.defaults.items():
            self.defaults[kind] += counts
        self.errors = (self.errors + later.errors)[:FIRST_MESSAGES]
        self.warnings = (self.warnings + later.warnings)[:FIRST_MESSAGES]
        self.due_count += later.due_count
        self.due = sorted(self.due + later.due, key=lambda due: due.days)[:FIRST_DUE]
        self._parts += later._parts
        self._add_up_beyond(_MOST_PARTS)

    def findings(self, of_rows: bool = True) -> list[tuple[str, str]]:
        """The first few warnings and errors, each after its status."""
        lines = [("warning", notice) for notice in dict.fromkeys(self.notices)]
        for label, messages in (("warning", self.warnings), ("error", self.errors)) if of_rows else ():
            lines += [(label, message) for message in messages]
            if (unlisted := self.statuses[label] - len(messages)) > 0:
                lines.append((label, f"... and {unlisted:,} more, in the message column"))
        return lines

    def as_json(self) -> dict[str, Any]:
        return {
            "rows": self.statuses.total(),
            "by_status": {status: self.statuses[status] for status in STATUSES},
            "by_product": dict(self.products),
            "by_method": dict(self.methods),
            "market_overrides": self.overrides,
            "totals": [] if self.totals is None else self.totals.to_dicts(),
            "decisions_due": self.due_count,
            "first_decisions_due": self.decisions,
            "first_errors": self.errors,
            "first_warnings": self.warnings,
            "notices": list(dict.fromkeys(self.notices)),
            "notes": list(dict.fromkeys(self.notes)),
            "unread_columns": self.unread,
            "defaults_applied": {kind: dict(counts) for kind, counts in self.defaults.items() if counts},
        }
