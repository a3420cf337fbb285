"""`explain`: each trade's change in value between two result files, split by cause.

Inputs move from yesterday's values to today's one kind at a time, and each step's part is the change in value that
it makes. What the steps leave is `other`, so the parts add up exactly.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np
import polars as pl

from extcli.book.gathering import Group
from extcli.book.result_file import RESULTS, Day, read_day
from extcli.commands.explain_steps import price_steps
from extcli.execution.frames import result_columns, schema_of
from extcli.execution.options import Options
from extcli.execution.run import Encode, Listeners, Run
from extcli.files.findings import Findings
from extcli.files.writing import ResultBatch, Template
from extcli.numerics.arrays import Array, Terms, equal_rows, take
from extcli.periods import EXPIRIES, MOST_PERIODS, columns_of
from extcli.schema.inputs import MARKET, TRADE_FIELDS
from extcli.schema.reasons import ERROR, WARNING, Reason
from extcli.schema.results import EXPLAIN, EXPLAIN_PARTS
from extcli.valuation.routes import Route

_TIMES = columns_of("t", MOST_PERIODS)
_ROUNDED_YEARS = 2e-4
"""Times typed as years may be rounded this much without their difference counting as an amendment."""


def _amended(route: Route, before: Terms, later: Route, after: Terms) -> Array:
    """Whether the contract itself differs, as opposed to the market, the model or the time left."""
    count = before["spot"].size
    if any(getattr(route, name) != getattr(later, name) for name in ("product", "periods", "used", "exercise")):
        return np.ones(count, bool)
    differs, times = np.zeros(count, bool), [name for name in _TIMES if name in before]
    for name in before.keys() & after.keys():
        if not TRADE_FIELDS[name].in_market and name not in _TIMES:
            differs |= (before[name] != after[name]) & ~np.isnan(before[name] + after[name])
    undated = np.isnan(sum(terms.get(EXPIRIES[route.used], np.nan) for terms in (before, after)))
    elapsed = np.stack([before[name] - after[name] for name in times])
    return differs | (undated & (np.ptp(elapsed, axis=0) > _ROUNDED_YEARS))


def _first_causes(findings: Findings, count: int) -> tuple[pl.Series, pl.Series]:
    """The code and the text of each row's first finding among its worst. Every step may repeat one."""
    codes, texts = np.full((2, count), None)
    worst_first = sorted(findings.items, key=lambda item: -item.severity)
    for item in reversed(worst_first):
        codes[item.rows] = item.reason.value
        texts[item.rows] = item.text
    return pl.Series(codes.tolist(), dtype=pl.String), pl.Series(texts.tolist(), dtype=pl.String)


class ExplainRun(Run):
    def __init__(
        self,
        yesterday: Any,
        today: Any,
        options: Options,
        listeners: Listeners,
        markets: tuple[Any, Any] = (None, None),
    ) -> None:
        """`markets` are the two days' market files, for what the result files do not record."""
        super().__init__(options, listeners)
        self._sources, self._markets = (yesterday, today), markets

    def _read_day(self, source: Any, market: Any) -> Day:
        quotes = None if market is None else self._read(market, MARKET)
        return read_day(self._read(source, RESULTS), source, quotes, self.options.date_order)

    def _open(self) -> None:
        self._yesterday, self._today = map(self._read_day, self._sources, self._markets)
        self.template = Template(pl.DataFrame(schema=schema_of(EXPLAIN)))
        self.shown = ["change", *EXPLAIN_PARTS]

    def _paired(self) -> pl.DataFrame:
        """Today's trades in order, then those that have left. A row that cannot be paired says why in `fault`."""
        key = pl.col("trade_id")
        fault = (
            pl.when(key.is_null())
            .then(pl.col("place") + ": trade_id is empty, so the row cannot be paired")
            .when(key.is_duplicated())
            .then(pl.col("place") + ", trade " + key + ": a duplicate trade_id, so the row cannot be paired")
            .when(~pl.col("value").is_finite())
            .then(pl.col("place") + ", trade " + key + ": it has no value, so its change is unknown")
        )
        today, yesterday = (day.trades.with_columns(fault=fault) for day in (self._today, self._yesterday))
        yesterday = yesterday.filter(key.is_null() | key.is_first_distinct())
        paired = today.join(yesterday, "trade_id", "full", suffix="_0", coalesce=True, maintain_order="left_right")
        return paired.with_columns(fault=pl.coalesce("fault", "fault_0"))

    def _split(self, paired: pl.DataFrame, change: Array, failed: Array, findings: Findings) -> Terms:
        def column(name: str, empty: Any) -> Array:
            return paired[name].fill_null(empty).to_numpy()

        new, ended = paired["place_0"].is_null().to_numpy(), column("ended", True)
        same_book = paired.select(
            pl.all_horizontal(
                pl.col(name).eq_missing(pl.col(f"{name}_0")) for name in ("quantity", "underlying", "underlying2")
            )
        )
        amended = ~same_book.to_series().to_numpy() | column("ended_0", False)
        open_rows = np.flatnonzero(~(new | ended | amended | failed))
        pairs = np.stack([column("group_0", -1), column("group", -1)])[:, open_rows]
        unamended = []
        for members in equal_rows(pairs):
            rows = open_rows[members]
            old, now = self._yesterday.groups[pairs[0, members[0]]], self._today.groups[pairs[1, members[0]]]
            before, after = take(old.terms, column("position_0", 0)[rows]), take(now.terms, column("position", 0)[rows])
            amended[rows] = _amended(old.route, before, now.route, after)
            if (kept := np.flatnonzero(~amended[rows])).size:
                yesterday = Group(old.route, rows[kept], take(before, kept))
                unamended.append((yesterday, Group(now.route, rows[kept], take(after, kept))))

        kinds = {"new": new, "ended": ended & ~new, "amended": amended & ~new & ~ended}
        parts = {name: np.where(kind, change, 0.0) for name, kind in kinds.items()}
        held = np.where(new | ended | amended | failed, 0.0, column("quantity", 0))
        for step, moves in price_steps(unamended, self.valuer, change.size, findings).items():
            parts[step] = np.where(held != 0, moves * held, 0.0) + 0.0
        rest = change - sum(parts.values())
        parts["other"] = np.where(np.abs(rest) < 1e-14 * sum(map(np.abs, parts.values())), 0.0, rest)
        return parts

    def results(self, encode: Encode) -> Iterator[Any]:
        paired = self._paired()
        currencies = pl.col("currency") != pl.col("currency_0")
        mixed = pl.when(currencies).then(pl.col("place") + ": the currency differs from yesterday's")
        paired = paired.with_columns(fault=pl.coalesce("fault", mixed))
        failed = paired["fault"].is_not_null().to_numpy()
        amounts = {
            "value_yesterday": paired["value_0"].fill_null(0).to_numpy(),
            "value_today": paired["value"].fill_null(0).to_numpy(),
        }
        revaluation = Findings()
        with np.errstate(invalid="ignore"):
            amounts["change"] = amounts["value_today"] - amounts["value_yesterday"]
            parts = self._split(paired, amounts["change"], failed, revaluation)
        amounts |= {name: parts[name] for name in EXPLAIN_PARTS}

        lost = pl.Series(~np.isfinite(amounts["other"]))
        caveat = (paired["caveat"] | paired["caveat_0"]).fill_null(False)
        cause_code, cause = _first_causes(revaluation, paired.height)
        unvalued = ~(pl.col("value").fill_null(0) + pl.col("value_0").fill_null(0)).is_finite()
        place = pl.coalesce("place", "place_0") + ", trade " + pl.col("trade_id")
        code = (
            pl.when(pl.col("fault").is_not_null() & ~unvalued)
            .then(pl.lit(Reason.UNPAIRED.value))
            .when(cause_code.is_not_null())
            .then(cause_code)
            .when(lost & pl.col("fault").is_null())
            .then(pl.lit(Reason.NO_RESULT.value))
            .when(unvalued | caveat)
            .then(pl.lit(Reason.EARLIER_FINDING.value))
        )
        described = {"reason_code": paired.select(code).to_series()}
        described["message"] = paired.select(
            pl.coalesce(
                "fault",
                place + ": in revaluing it, " + pl.lit(cause),
                pl.when(lost).then(place + ": it cannot be revalued"),
                pl.when(caveat).then(place + ": its value came with a warning"),
            )
        ).to_series()
        severities = np.where(failed | lost.to_numpy(), ERROR, caveat.to_numpy() * WARNING).astype(np.uint8)
        severities = np.maximum(severities, revaluation.severities(paired.height))
        names = {name: paired[name].fill_null(paired[f"{name}_0"]) for name in ("underlying", "currency")}
        self.summary.count_rows(severities, described["message"])
        if paired.height:
            self.summary.add_amounts({"currency": names["currency"]}, amounts, severities != ERROR)
        columns = result_columns(EXPLAIN, {**amounts, **names, **described, "trade_id": paired["trade_id"]}, severities)
        yield encode(ResultBatch(pl.DataFrame(columns)))
