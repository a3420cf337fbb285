"""What a report shows of single rows, picked from the results as they pass, in bounded memory."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field

import polars as pl

from extcli.reports.rows.listing import MOST_LISTED, Listing
from extcli.reports.rows.views import View
from extcli.reports.totals import one_spelling, summed

MOST_MESSAGES = 500
LARGEST = 10
_MEASURES = ("pnl", "value")
"""The first of these that a command gives is what its trades are ranked by."""


def _largest(trades: pl.DataFrame) -> pl.DataFrame:
    ranked = trades.sort(pl.col("amount").abs(), descending=True, maintain_order=True)
    return ranked.filter(pl.int_range(pl.len()).over("currency") < LARGEST)


@dataclass
class Highlights:
    listing: Listing
    messages: dict[str, Counter[str]] = field(default_factory=lambda: {"error": Counter(), "warning": Counter()})
    """By status: the first messages, each with the rows that carry it."""
    causes: Counter[tuple[str, str]] = field(default_factory=Counter)
    """All rows, by status and reason code."""
    measure: str | None = None
    by_underlying: pl.DataFrame | None = None
    """`currency`, `underlying` and the sum of the measure as `amount`."""
    largest: pl.DataFrame | None = None
    """In each currency, the trades with the largest `amount`."""
    widest: pl.DataFrame | None = None
    """Those whose value differs most between the markets of `--against`."""

    @classmethod
    def of(cls, frame: pl.DataFrame, view: View, most_listed: int = MOST_LISTED) -> "Highlights":
        results, measure = view.plain(frame), next((name for name in _MEASURES if name in view.results), None)
        found = cls(Listing.of(results, view, most_listed), measure=measure)
        flagged = results.select("status", "reason_code", "message").filter(pl.col("status") != "ok")
        for status, code, rows in flagged.group_by("status", "reason_code", maintain_order=True).len().rows():
            found.causes[status, code or ""] += rows
        for status, messages in found.messages.items():
            distinct = flagged.filter(status=status).group_by("message", maintain_order=True).len()
            messages.update(dict(distinct.head(MOST_MESSAGES).rows()))
        if found.measure is not None:
            labels = "currency", "underlying", "trade_id"
            trades = one_spelling(results.select(*labels, amount=found.measure).drop_nulls("amount"))
            found.by_underlying = summed(trades.drop("trade_id"))
            found.largest = _largest(trades.drop_nulls("trade_id"))
            if "model_low" in view.results:
                width = (pl.col("model_high") - pl.col("model_low")) * (pl.col("value") / pl.col("price")).abs()
                ranges = results.select(*labels, amount=width.fill_nan(None)).filter(pl.col("amount") > 0)
                found.widest = _largest(one_spelling(ranges).drop_nulls("trade_id"))
        return found

    def merge(self, later: "Highlights") -> None:
        self.listing = self.listing.followed_by(later.listing)
        self.causes.update(later.causes)
        for status, kept in self.messages.items():
            for message, rows in later.messages[status].items():
                if message in kept or len(kept) < MOST_MESSAGES:
                    kept[message] += rows
        if later.widest is not None:
            self.widest = later.widest if self.widest is None else _largest(pl.concat([self.widest, later.widest]))
        if self.by_underlying is None or self.largest is None:
            self.measure, self.by_underlying, self.largest = later.measure, later.by_underlying, later.largest
        elif later.by_underlying is not None and later.largest is not None:
            self.by_underlying = summed(pl.concat([self.by_underlying, later.by_underlying]))
            self.largest = _largest(pl.concat([self.largest, later.largest]))

    def unlisted(self, status: str) -> int:
        """The rows whose messages were not kept."""
        return sum(rows for (one, _), rows in self.causes.items() if one == status) - self.messages[status].total()

    def findings(self) -> Iterator[tuple[str, str]]:
        """Each message after its status."""
        for status in ("warning", "error"):
            yield from ((status, message) for message in self.messages[status])
            if unlisted := self.unlisted(status):
                yield status, f"... and {unlisted:,} more, in the message column of the results"
