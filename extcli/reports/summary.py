"""What a run adds up to, gathered batch by batch in bounded memory."""

import datetime
from collections import Counter, defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import polars as pl

from extcli.numerics.arrays import Array
from extcli.reports import totals as adding
from extcli.reports.causes import is_netted, netted
from extcli.schema.reasons import ERROR, STATUSES, WARNING
from extcli.valuation.trades import Trades

FIRST_MESSAGES = 5
FIRST_DUE, MOST_DUE = 20, 100
"""The decisions listed on a terminal, and on a page."""
_MOST_PARTS = 64
_FEW_ROWS = 256
"""So few wait to be added up with others, since each adding has a fixed cost."""


@dataclass(frozen=True)
class Due:
    """A trade whose `event` is near: a decision, an expiry or an early exercise."""

    days: float
    trade: str
    group: Trades
    event: str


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
    faults: list[str] = field(default_factory=list)
    """Errors that belong to no row."""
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
    due_listed: int = FIRST_DUE
    report_currency: str | None = None
    """That of the amounts whose names start with `report_`."""
    unconverted: Counter[str] = field(default_factory=Counter)
    """The rows that had no rate into the report currency, by their own."""
    dates: tuple[datetime.date | None, datetime.date | None] | None = None
    """The two valuation dates that are compared."""
    tenors: dict[str, float] = field(default_factory=dict)
    """In years, where the totals are by tenor."""
    left_out: Counter[str] = field(default_factory=Counter)
    """The rows missing from the totals, by scenario."""

    def count_rows(self, severities: Array, messages: pl.Series) -> None:
        self.statuses.update(dict(zip(STATUSES, np.bincount(severities, minlength=3).tolist(), strict=True)))
        for kept, severity in ((self.errors, ERROR), (self.warnings, WARNING)) if severities.any() else ():
            kept += [messages[int(row)] for row in np.flatnonzero(severities == severity)[: FIRST_MESSAGES - len(kept)]]

    def add_amounts(self, keys: dict[str, pl.Series], amounts: dict[str, Array], counted: Array) -> None:
        """Sum the `counted` rows that have the first of the amounts, apart by `keys`."""
        counted = counted & ~np.isnan(next(iter(amounts.values())))
        if "scenario" in keys and "difference" in amounts and not counted.all():
            self.left_out.update(dict(keys["scenario"].filter(~counted).value_counts(name="_").rows()))
        frame = pl.DataFrame(adding.with_gaps_marked(amounts | netted(amounts)))
        labels = pl.DataFrame(keys).cast(pl.String)
        if not counted.all():
            frame, labels = frame.filter(counted), labels.filter(counted)
        if frame.height and all(key.null_count() == len(key) for key in labels):
            self._parts.append(pl.DataFrame([*labels.head(1), *adding.summed(frame).fill_null(0)]))
        else:
            frame = pl.DataFrame([*labels, *frame])
            self._parts.append(adding.summed(frame) if frame.height > _FEW_ROWS else frame)

    def _add_up(self) -> None:
        self._parts = [adding.summed(adding.one_spelling(pl.concat(self._parts, how="diagonal")))]

    @property
    def totals(self) -> pl.DataFrame | None:
        """The keys, then the amounts. A total that is not known is empty."""
        if not self._parts:
            return None
        self._add_up()
        (totals,) = self._parts
        if self.tenors:
            totals = adding.by_tenor(totals, self.tenors)
        return totals.select(*adding.keys_of(totals), pl.col(adding.amounts_of(totals)).fill_null(0).fill_nan(None))

    def without_rate(self) -> dict[str | None, int]:
        """The currencies that the grand total leaves out, with their rows where those were counted."""
        counts = {"currency": [name or None for name in self.unconverted], "rows": list(self.unconverted.values())}
        found = pl.DataFrame(counts, {"currency": pl.String, "rows": pl.Int64}).filter(pl.col("rows") > 0)
        missing = dict(adding.summed(adding.one_spelling(found)).rows())
        if not missing and (totals := self.totals) is not None:
            converted = [name for name in adding.amounts_of(totals) if name.startswith(adding.CONVERTED)]
            gaps = [pl.col(name).is_null() & adding.is_known(totals, name) for name in converted]
            return dict.fromkeys(totals.filter(pl.any_horizontal(gaps))["currency"], 0) if gaps else {}
        return missing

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
        self.due = sorted(self.due + later.due, key=lambda due: (due.event == "expiry", due.days))[: self.due_listed]
        self.report_currency, self.dates = self.report_currency or later.report_currency, self.dates or later.dates
        self.unconverted.update(later.unconverted)
        self.left_out.update(later.left_out)
        self._parts += later._parts
        if len(self._parts) > _MOST_PARTS:
            self._add_up()

    def findings(self, of_rows: bool = True) -> list[tuple[str, str]]:
        """The first few warnings and errors, each after its status."""
        lines = [("warning", notice) for notice in dict.fromkeys(self.notices)]
        lines += [("error", fault) for fault in self.faults]
        for label, messages in (("warning", self.warnings), ("error", self.errors)) if of_rows else ():
            lines += [(label, message) for message in messages]
            if (unlisted := self.statuses[label] - len(messages)) > 0:
                lines.append((label, f"... and {unlisted:,} more, in the message column"))
        return lines

    def _tail_risks(self, totals: pl.DataFrame | None) -> Iterator[dict[str, Any]]:
        if totals is None or not adding.has_tail_risk(totals):
            return
        for currency, whole_book, outcomes in adding.scenario_differences(totals, self.report_currency):
            value_at_risk, shortfall = adding.tail_risk(outcomes["difference"])
            yield {
                "currency": currency,
                "whole_book": whole_book,
                "scenarios": outcomes.height,
                "confidence": adding.CONFIDENCE_PERCENT / 100,
                "value_at_risk": value_at_risk,
                "expected_shortfall": shortfall,
                "worst": outcomes.head(adding.WORST).to_dicts(),
            }

    def as_json(self) -> dict[str, Any]:
        if (totals := self.totals) is not None:
            totals = totals.drop(name for name in totals.columns if is_netted(name))
        grand = None if totals is None or not totals.height else adding.in_report_currency(totals)
        without_rate = self.without_rate()
        return {
            "rows": self.statuses.total(),
            "by_status": {status: self.statuses[status] for status in STATUSES},
            "by_product": dict(self.products),
            "by_method": dict(self.methods),
            "market_overrides": self.overrides,
            "totals": [] if totals is None else totals.to_dicts(),
            "decisions_due": self.due_count,
            "first_decisions_due": self.decisions[:FIRST_DUE],
            "first_errors": self.errors,
            "first_warnings": self.warnings,
            "notices": list(dict.fromkeys(self.notices)),
            "faults": self.faults,
            "notes": list(dict.fromkeys(self.notes)),
            "unread_columns": self.unread,
            "defaults_applied": {kind: dict(counts) for kind, counts in self.defaults.items() if counts},
            "dates": self.dates and [date and date.isoformat() for date in self.dates],
            "report_currency": self.report_currency,
            "report_totals": [] if grand is None else grand.with_columns(complete=not without_rate).to_dicts(),
            "unconverted": {currency or "": rows for currency, rows in without_rate.items()},
            "tail_risk": list(self._tail_risks(totals)),
            "rows_left_out_by_scenario": dict(sorted(self.left_out.items())),
        }
