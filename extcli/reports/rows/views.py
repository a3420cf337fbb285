"""Which of a command's result columns a person is shown, and under which headings."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import polars as pl

from extcli.files.cell_text import spelled
from extcli.files.headers import squash
from extcli.reports.causes import CAUSES, EXPLANATION, NETTED_FROM, netted
from extcli.reports.total_tables import BUCKET_UNITS, GREEK_UNITS, heading
from extcli.reports.totals import CONVERTED, one_spelling
from extcli.schema.reasons import STATUSES
from extcli.schema.results import UNITS, USED

GROUP, UNDER = "by ", "under "
"""Before the name of a column of `--by`, and of a scenario that has a column."""
_LABELS = ("trade_id", "underlying", "product", "currency")
_LONGEST_LABEL, _FEW_SCENARIOS = 200, 8
_BUCKET_GREEKS = {"vol": "vega", "rate": "rho", "dividend": "rho_dividend", "future": "delta", "rate_vol": "rate_vol"}
_OF_METHOD = ("product", "priced_by", "cross_checked_by")


def _as_it_is(rows: pl.DataFrame) -> pl.DataFrame:
    return rows


def _with_causes(rows: pl.DataFrame) -> pl.DataFrame:
    amounts = netted({name: rows[name].to_numpy() for name in NETTED_FROM})
    return rows.with_columns(pl.Series(name, amount, nan_to_null=True) for name, amount in amounts.items())


def _by_curve(rows: pl.DataFrame) -> pl.DataFrame:
    """Each unit has its own column, so that a column can be added up."""
    return rows.with_columns(
        pl.when(pl.col("curve").str.strip_prefix("asset2_") == curve)
        .then("position_sensitivity")
        .alias(f"position_{greek}")
        for curve, greek in _BUCKET_GREEKS.items()
    )


def _by_trade(rows: pl.DataFrame) -> pl.DataFrame:
    """A batch has every scenario of each of its trades, in order."""
    names, difference = rows["scenario"].unique(maintain_order=True), pl.col("difference")
    outcomes = [difference.min().alias("worst"), pl.col("scenario").get(difference.arg_min()).alias("worst_scenario")]
    if len(names) <= _FEW_SCENARIOS:
        outcomes = [difference.get(at).alias(UNDER + name) for at, name in enumerate(names)]
    return rows.group_by(trade=pl.int_range(pl.len()) // max(len(names), 1), maintain_order=True).agg(
        pl.exclude("status", "base_value", "difference").first(),
        pl.col("status").cast(pl.Enum(STATUSES)).max().cast(pl.String),
        pl.col("base_value").drop_nulls().first(),
        difference.abs().max(),
        *outcomes,
    )


@dataclass(frozen=True)
class Layout:
    headings: dict[str, str]
    """Of the columns after the status. `{}` stands for the report currency."""
    keys: Sequence[str] = _LABELS
    spare: Sequence[str] = ()
    """Those that a terminal shows only if it has room, the most wanted first."""
    ranked_by: tuple[str, str] | None = None
    """The column whose size picks the rows of a long book, and the words for it. Without one, the first are kept."""
    reshape: Callable[[pl.DataFrame], pl.DataFrame] = _as_it_is
    title: str = ""
    note: str = ""
    is_detail: bool = False


_PRICE = Layout(
    {
        "units": "units",
        "price": "price",
        "clean_price": "clean price",
        "value": "position value",
        "report_value": "value in {}",
        "vanilla_price": "vanilla price",
        "extension_value": "extension value",
        "decision": "decision",
        "equity_value": "equity value",
        "credit_spread": "credit spread",
        "cross_check_price": "cross-check price",
        "cross_check_difference": "cross-check difference",
        "model_low": "model low",
        "model_high": "model high",
    },
    spare=(
        *("extension_value", "decision", "clean_price", "underlying", "units", "vanilla_price", "product"),
        *("credit_spread", "equity_value"),
    ),
    ranked_by=("value", "value"),
    note="The price, and its parts without and from the extension, are of one unit.",
)
_GREEKS = Layout(
    {
        "units": "units",
        "position_value": "position value",
        **{f"position_{name}": name for name in ("delta", "gamma", "vega", "theta", "rho")},
        "position_rho_dividend": "div rho",
        "position_convexity": "convexity",
        "position_normal_vega": "normal vega",
    },
    spare=("underlying", "position_rho", "position_value", "position_rho_dividend", "units", "product"),
    ranked_by=("position_vega", "vega"),
    note=GREEK_UNITS,
)
_BUCKETS = Layout(
    {
        "position_delta": "delta",
        "position_vega": "vega",
        "position_rho": "rho",
        "position_rho_dividend": "div rho",
        "position_rate_vol": "rate vol",
    },
    keys=("trade_id", "underlying", "currency", "curve", "tenor"),
    spare=("underlying",),
    ranked_by=("position_sensitivity", "sensitivity"),
    reshape=_by_curve,
    note=BUCKET_UNITS,
    is_detail=True,
)
_SCENARIOS = Layout(
    {"base_value": "base value", "worst": "worst difference", "worst_scenario": "worst scenario"},
    spare=("underlying", "base_value", "product"),
    ranked_by=("difference", "difference"),
    reshape=_by_trade,
    title="The difference that a scenario makes to each position",
)
_EXPLAIN = Layout(
    {"pnl": "P&L", **{name: heading(name) for name in CAUSES}, "report_pnl": "P&L in {}"},
    spare=("report_pnl", "underlying"),
    ranked_by=("pnl", "P&L"),
    reshape=_with_causes,
    note=EXPLANATION,
)
_SCHEDULE = Layout(
    {
        "period": "period",
        "fixing_start": "from",
        "fixing_end": "to",
        "contract": "contract",
        "payment_date": "paid",
        "delivered_units": "units",
        "period_strike": "strike",
        "fixed_price": "fixed at",
        "years": "years",
    },
    keys=("trade_id", "event"),
    spare=("delivered_units", "fixed_price", "period", "period_strike", "years"),
)
_BRIEF = {
    "delivered_units": _SCHEDULE,
    "pnl": _EXPLAIN,
    "difference": _SCENARIOS,
    "position_sensitivity": _BUCKETS,
    "position_delta": _GREEKS,
    "value": _PRICE,
}
"""By a result column that only its command has."""


def _every_column(results: Sequence[str]) -> Layout:
    """What was asked for comes first, and how it was computed last."""
    keys = ("trade_id", "scenario", "curve", "tenor", "currency")
    names = sorted(["product", *results], key=lambda name: "error" in name or name in _OF_METHOD)
    return Layout({name: name + " ({})" * name.startswith(CONVERTED) for name in names if name not in keys}, keys)


def _label(cells: pl.Series) -> pl.Series:
    text = spelled(cells)
    return text.zip_with(text.str.len_chars().fill_null(0) <= _LONGEST_LABEL, text.str.head(_LONGEST_LABEL) + "…")


@dataclass(frozen=True)
class View:
    results: Sequence[str]
    """The run's result columns that a person may want to see."""
    by: Sequence[str] = ()
    wants_every_column: bool = False

    @property
    def is_brief(self) -> bool:
        return not self.wants_every_column and not _BRIEF.keys().isdisjoint(self.results)

    @property
    def layout(self) -> Layout:
        if self.is_brief:
            return next(layout for name, layout in _BRIEF.items() if name in self.results)
        return _every_column(self.results)

    def _ours(self, frame: pl.DataFrame, name: str) -> pl.Series:
        """A newer result gives way to a user's column of its name, and then stands after it."""
        may_give_way = "pnl" not in self.results or name == "income"
        gave_way = may_give_way and f"result_{name}" in frame.columns[frame.get_column_index(name) :]
        return frame[f"result_{name}" if gave_way else name].alias(name)

    def plain(self, frame: pl.DataFrame) -> pl.DataFrame:
        """A batch's labels as text and its results, each by our name for it."""
        absent = pl.Series(dtype=pl.String).clear(frame.height)
        ours = [name for name in (*self.results, "status", "message", "reason_code") if name in frame.columns]
        columns = [self._ours(frame, name) for name in ours]
        columns += [_label(frame.get_column(name, default=absent)).alias(name) for name in _LABELS]
        groups = {squash(name) for name in self.by} - set(map(squash, _LABELS))
        for name in (name for name in frame.columns if squash(name) in groups):
            # As in the totals, what was priced says more than a cell that may be empty.
            columns.append(_label(frame.get_column(USED + name, default=frame[name])).alias(GROUP + name))
        if held := next((name for name in (UNITS.name, "quantity") if name in frame.columns), None):
            columns.append(spelled(self._ours(frame, held)).cast(pl.Float64, strict=False).alias("units"))
        plain = pl.DataFrame(columns)
        return plain.with_columns(one_spelling(plain.select("currency")))
