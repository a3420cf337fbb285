"""The charts that suit a run's totals. None adds amounts in different currencies."""

from collections.abc import Iterator

import polars as pl

from extcli.reports.causes import CAUSES, EXPLANATION, is_idle
from extcli.reports.charts import Bars, Histogram
from extcli.reports.page import Block, Note
from extcli.reports.rows.highlights import Highlights
from extcli.reports.summary import Summary
from extcli.reports.total_tables import NO_KEY, grand_title, heading, names_underlying, worth_showing
from extcli.reports.totals import (
    CONFIDENCE_PERCENT,
    CONVERTED,
    amounts_of,
    has_scenarios,
    has_tail_risk,
    in_report_currency,
    keys_of,
    scenario_differences,
    summed,
    summed_by,
    tail_risk,
)

_MOST_BARS, _MOST_CURRENCIES, _MOST_LADDERS = 16, 12, 6
_RISKS = {
    "vega_per_point": "Vega per point",
    "theta_per_day": "Theta per day",
    "rho_per_basis_point": "Rho per basis point",
    "normal_vega_per_basis_point": "Normal vega per basis point",
}
_ONLY_BY_TENOR = {
    "dividend_rho_per_basis_point": "Dividend rho per basis point",
    "rate_vol_per_basis_point": "Vega per basis point of rate_vol",
}
_RANGE = "Range of value over the markets, widest trades"
_BY_CAUSE = "P&L by cause"
_MEASURES = {"value": "Value", "pnl": "P&L"}


def _in(currency: str | None) -> str:
    return f", {currency}" if currency else ""


def _currencies(frame: pl.DataFrame) -> list[tuple[str | None, pl.DataFrame]]:
    parts = frame.partition_by("currency", as_dict=True)
    return [(currency, part) for (currency,), part in parts.items()][:_MOST_CURRENCIES]


def _ranked(title: str, frame: pl.DataFrame, key: str, amount: str) -> Iterator[Bars]:
    """The largest in size, from high to low, and one bar for the rest unless they are deltas."""
    labelled = frame.select(label=pl.col(key).fill_null(NO_KEY), amount=amount)
    sums = summed_by(labelled, ["label"], ["amount"]).drop_nulls()
    by_size = sums.sort(pl.col("amount").abs(), descending=True, maintain_order=True)
    count = _MOST_BARS if sums.height <= _MOST_BARS else _MOST_BARS - 1
    rows, rest = by_size.head(count).sort("amount", descending=True, maintain_order=True).rows(), by_size.slice(count)
    if rest.height and amount.endswith("delta"):
        title += f": the largest {count} of {sums.height:,}"
    elif rest.height:
        rows.append((f"the other {rest.height:,}", rest["amount"].sum()))
    if rows:
        yield Bars(title, [label for label, _ in rows], [amount for _, amount in rows])


def _split_by(summary: Summary, totals: pl.DataFrame, key: str, amounts: dict[str, str]) -> Iterator[Bars]:
    """In the report currency where that holds the whole book, and otherwise in each currency."""
    for amount, name in amounts.items():
        if CONVERTED + amount in totals.columns and not summary.without_rate():
            yield from _ranked(f"{name} by {key}, in {summary.report_currency}", totals, key, CONVERTED + amount)
        elif amount in totals.columns and key != "currency":
            for currency, part in _currencies(totals):
                yield from _ranked(f"{name} by {key}{_in(currency)}", part, key, amount)


def _ladders(totals: pl.DataFrame) -> Iterator[Bars]:
    """Along the tenors, for the underlyings with the most of each risk."""
    for amount, name in (_RISKS | _ONLY_BY_TENOR).items():
        if amount in totals.columns:
            sums = summed(
                totals.select("underlying", "currency", pl.col("tenor").fill_null(NO_KEY), amount).drop_nulls(amount)
            )
            parts = sums.partition_by("underlying", "currency")
            for part in sorted(parts, key=lambda one: -one[amount].abs().sum())[:_MOST_LADDERS]:
                if part[amount].abs().sum() > 0:
                    title = f"{name} by tenor{_in(part['underlying'][0])}{_in(part['currency'][0])}"
                    yield Bars(title, part["tenor"].to_list(), part[amount].to_list())


def _waterfall(title: str, totals: pl.DataFrame, prefix: str = "") -> Iterator[Bars]:
    names = [prefix + name for name in (*CAUSES, "pnl") if prefix + name in amounts_of(totals)]
    sums = summed_by(totals, [], names)
    # A waterfall must add up, so it needs every part.
    if None not in sums.row(0):
        shown = {heading(one.name): one[0] for one in sums if not is_idle(one.name, one.to_numpy())}
        yield Bars(title, list(shown), list(shown.values()), [len(shown) - 1])


def _waterfalls(summary: Summary, totals: pl.DataFrame) -> Iterator[Bars]:
    if (grand := in_report_currency(totals)) is not None:
        yield from _waterfall(f"{_BY_CAUSE}, {grand_title(summary, 'total')}", grand, CONVERTED)
    for currency, part in _currencies(totals):
        yield from _waterfall(f"{_BY_CAUSE}{_in(currency)}", part)


def _scenarios(summary: Summary, totals: pl.DataFrame) -> Iterator[Bars | Histogram]:
    found = scenario_differences(totals, summary.report_currency)
    for currency, whole, outcomes in sorted(found, key=lambda one: not one[1])[:_MOST_CURRENCIES]:
        where = f", {grand_title(summary, 'total')}" if whole else _in(currency)
        if has_tail_risk(totals):
            differences = outcomes["difference"].to_numpy()
            value_at_risk, shortfall = tail_risk(differences)
            marks = {"expected shortfall": -shortfall, f"{CONFIDENCE_PERCENT}% value at risk": -value_at_risk}
            yield Histogram(
                f"Distribution of the scenarios{where}", f"difference{_in(currency)}", "scenarios", differences, marks
            )
        else:
            yield Bars(f"Difference by scenario{where}", *(column.to_list() for column in outcomes))


def _charts(summary: Summary, highlights: Highlights) -> Iterator[Bars | Histogram]:
    if (totals := summary.totals) is None or not totals.height:
        return
    if has_scenarios(totals):
        yield from _scenarios(summary, totals)
        return
    keys = [name for name in keys_of(totals) if name != "currency" and totals[name].null_count() < totals.height]
    if "cash_delta" in totals.columns:
        shown = worth_showing(totals, amounts_of(totals))
        if "cash_delta" in shown:
            yield from _split_by(summary, totals.filter(names_underlying()), "underlying", {"cash_delta": "Cash delta"})
        for key in sorted(keys, key=lambda name: name != "underlying") or ["underlying"]:
            yield from _split_by(summary, totals, key, {name: title for name, title in _RISKS.items() if name in shown})
        return
    if "vega_per_point" in totals.columns:
        yield from _ladders(totals)
    if "change" in totals.columns:
        yield from _waterfalls(summary, totals)
    if highlights.measure is None or highlights.by_underlying is None or highlights.largest is None:
        return
    for currency, part in () if highlights.widest is None else _currencies(highlights.widest):
        title = f"{_RANGE}{_in(currency)}"
        yield Bars(title, part["trade_id"].to_list(), part["amount"].to_list())
    name = _MEASURES[highlights.measure]
    for key in ["currency", *keys] if totals["currency"].n_unique() > 1 else keys:
        yield from _split_by(summary, totals, key, {highlights.measure: name})
    largest = dict(_currencies(highlights.largest))
    for currency, part in _currencies(highlights.by_underlying):
        ranked = currency in largest and largest[currency].height > 1
        if "underlying" not in keys and (part.height > 1 or not ranked):
            yield from _ranked(f"{name} by underlying{_in(currency)}", part, "underlying", "amount")
        if ranked:
            trades = largest[currency].sort("amount", descending=True, maintain_order=True)
            title = f"{name} of the largest trades{_in(currency)}"
            yield Bars(title, trades["trade_id"].to_list(), trades["amount"].to_list())


def total_charts(summary: Summary, highlights: Highlights) -> list[Block]:
    """A lone bar only repeats a total, so it is kept only where there is nothing else."""
    charts = list(_charts(summary, highlights))
    telling = [
        one for one in charts if isinstance(one, Histogram) or len(one.labels) > 1 or one.title.startswith(_RANGE)
    ]
    of_causes = any(one.title.startswith(_BY_CAUSE) for one in charts)
    return [*[Note(EXPLANATION, "quiet")] * of_causes, *(telling or charts)]
