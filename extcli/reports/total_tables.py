"""A run's totals as tables."""

import re
from collections.abc import Iterator, Sequence

import polars as pl

from extcli.reports.causes import CARRY, CAUSES, EVENTS, EXPLANATION, is_idle, is_netted
from extcli.reports.page import Block, Note, Table
from extcli.reports.summary import Summary
from extcli.reports.text import Numeral, counted, evenly
from extcli.reports.totals import (
    CONFIDENCE_PERCENT,
    CONVERTED,
    MANY_SCENARIOS,
    SECOND_ASSETS,
    WORST,
    amounts_of,
    by_tenor,
    has_scenarios,
    has_tail_risk,
    in_report_currency,
    keys_of,
    scenario_differences,
    summed_by,
    tail_risk,
)

NO_KEY, UNKNOWN = "(none)", "n/a"
_HEADINGS = {
    "currency": "ccy",
    "value": "total value",
    "model_low_value": "model low",
    "model_high_value": "model high",
    "gamma_per_percent": "gamma",
    "vega_per_point": "vega",
    "theta_per_day": "theta",
    "rho_per_basis_point": "rho",
    "dividend_rho_per_basis_point": "div rho",
    "normal_vega_per_basis_point": "normal vega",
    "rate_vol_per_basis_point": "rate vol",
    "fx": "exchange rates",
    "pnl": "P&L",
    CARRY: "carry",
    EVENTS: "events",
}
IN_UNITS = ("delta", "gamma_per_percent")
"""Of the underlying, so they add up within one only."""
_DELTAS = (*IN_UNITS, "cash_delta", CONVERTED + "cash_delta")
"""No total adds these across underlyings, not even in money: one asset's fall is no hedge of another's."""
_BESIDE_EACH_ROW = ("value", "difference", "pnl")
_SPARE_GREEKS = ("rho_per_basis_point", "cash_delta", "dividend_rho_per_basis_point", "value", CONVERTED + "value")
_OF_RATES = ("convexity", "rate_vol", "rate_vol_per_basis_point")
_OF_AN_ASSET = r"delta|gamma|(?<!normal_)vega|dividend"
_OUTCOME = ("fx", "change", "cash", "pnl")
GREEK_UNITS = (
    "delta: units of the underlying; gamma: its change per 1% of spot. In each row's currency: vega per volatility "
    "point, theta per day, rho per basis point."
)
BUCKET_UNITS = (
    "vega: per volatility point; rho and div rho (the dividend yield or foreign rate): per basis point. Any delta is "
    "in units of the underlying."
)
_OF_ANY_TRADE = "In each row's currency: theta per day, and rho, the value of a basis point."
_RATE_UNITS = {
    "convexity": "convexity: the change in rho per basis point. normal vega: per basis point of swaption volatility.",
    "rate_vol_per_basis_point": "rate vol: per basis point of rate_vol.",
}
_MORE_GREEK_UNITS = (
    "cash delta: delta x spot. div rho: by the dividend yield or foreign rate. Vega is by Black volatility, and a "
    "point is 0.01. A second asset adds only its delta and vega, under its own underlying."
)


def heading(amount: str) -> str:
    name = amount.removeprefix(CONVERTED)
    return _HEADINGS.get(name, name.replace("_", " "))


def worth_showing(frame: pl.DataFrame, amounts: Sequence[str]) -> list[str]:
    """Without the causes that had no part. Beside the risks of notes, an asset's risks of 0 make room too."""
    has_rates = any(name.endswith(_OF_RATES) for name in amounts)
    return [
        name
        for name in amounts
        if not is_idle(name, frame[name].to_numpy())
        and not (has_rates and re.search(_OF_AN_ASSET, name) and frame[name].fill_null(0).eq(0).all())
    ]


def names_underlying() -> pl.Expr:
    return pl.col("underlying").fill_null(SECOND_ASSETS) != SECOND_ASSETS


def grand_title(summary: Summary, noun: str = "Total") -> str:
    return (
        f"{noun} in {summary.report_currency or 'the report currency'}{' (incomplete)' * bool(summary.without_rate())}"
    )


def incompleteness(summary: Summary) -> Iterator[Note]:
    if missing := summary.without_rate():
        names = (
            (currency or "rows without a currency") + (f" ({counted(rows, 'row')})" if rows else "")
            for currency, rows in missing.items()
        )
        into = summary.report_currency or "the report currency"
        yield Note(f"The total in {into} is incomplete: there is no rate for {', '.join(names)}.", "warning")


def _table(frame: pl.DataFrame, title: str, most: int, summary: Summary, is_detail: bool = False) -> Iterator[Block]:
    keys = [name for name in keys_of(frame) if frame[name].null_count() < frame.height]
    amounts, shown = worth_showing(frame, amounts_of(frame)), frame.head(most)
    headers = [{"currency": "ccy", "tenor_month": "contract"}.get(name, name) for name in keys]
    for name in amounts:
        beside_own = name.startswith(CONVERTED) and name.removeprefix(CONVERTED) in amounts
        headers.append(
            f"{heading(name).removeprefix('total ')} in {summary.report_currency}" if beside_own else heading(name)
        )
    columns = [shown[name].fill_null(NO_KEY).to_list() for name in keys] + [
        evenly(shown[name], UNKNOWN) for name in amounts
    ]
    spare = _SPARE_GREEKS if "theta_per_day" in amounts else [CONVERTED + "pnl"] * ("pnl" in amounts)
    places = [len(keys) + amounts.index(name) for name in spare if name in amounts]
    yield Table(headers, list(zip(*columns, strict=True)), title, len(keys), spare=places, is_detail=is_detail)
    if frame.height > most:
        yield Note(f"... and {frame.height - most:,} more; --summary-json has them all", is_detail=is_detail)


def _by(totals: pl.DataFrame, keys: Sequence[str]) -> pl.DataFrame:
    """Apart by scenario and currency too."""
    kept = [*keys, *("scenario",) * has_scenarios(totals), "currency"]
    grouped = summed_by(totals, kept, amounts_of(totals))
    deltas = [name for name in _DELTAS if name in amounts_of(totals)]
    if deltas and "underlying" in keys:
        return grouped.with_columns(pl.when(names_underlying()).then(pl.col(deltas)))
    return grouped.drop(deltas)


def _own_amounts(totals: pl.DataFrame) -> pl.DataFrame:
    """With the leading amount in the report currency too."""
    converted = [name for name in amounts_of(totals) if name.startswith(CONVERTED)]
    leading = [CONVERTED + name for name in _BESIDE_EACH_ROW if CONVERTED + name in converted][:1]
    return totals.select(pl.exclude(converted), *leading)


def _groupings(totals: pl.DataFrame) -> list[str]:
    """The keys that the user or the command added, and that hold anything."""
    fixed = ("currency", "scenario") if has_scenarios(totals) else ("currency",)
    return [name for name in keys_of(totals) if name not in fixed and totals[name].null_count() < totals.height]


def _converted(summary: Summary, totals: pl.DataFrame, by: list[str], most: int) -> Iterator[Block]:
    if (grouped := in_report_currency(totals.drop(CONVERTED + "cash_delta", strict=False), by)) is None:
        return
    if not by:
        labelled = grouped.insert_column(len(keys_of(grouped)), pl.lit(summary.report_currency, pl.String).alias("ccy"))
        yield from _table(labelled, grand_title(summary), most, summary)
    elif grouped.height < totals.height:
        grouped = by_tenor(grouped, summary.tenors) if summary.tenors else grouped
        yield from _table(grouped, grand_title(summary, f"By {' and '.join(by)}"), most, summary)


def _plain_totals(summary: Summary, totals: pl.DataFrame, most: int) -> Iterator[Block]:
    """The whole book first, so that a hedge nets whichever group it is booked in."""

    def table(keys: Sequence[str], title: str, is_detail: bool = False) -> Iterator[Block]:
        grouped = _by(totals, keys)
        grouped = by_tenor(grouped, summary.tenors) if summary.tenors and "tenor" in keys else grouped
        return _table(_own_amounts(grouped), title, most, summary, is_detail)

    groupings, is_risk = _groupings(totals), "vega_per_point" in amounts_of(totals)
    of_risk = [name for name in ("underlying", "tenor") if name in groupings and is_risk]
    by = [name for name in groupings if name not in of_risk]
    yield from table(of_risk, "")
    if _by(totals, []).height < _by(totals, of_risk).height:
        yield from table([], "By currency", is_detail=True)
    yield from _converted(summary, totals, [], most)
    if by:
        yield from table(by, f"By {' and '.join(by)}")
    if by and of_risk:
        yield from table(groupings, f"By {' and '.join(groupings)}")
    if across_currencies := [name for name in groupings if name != "underlying"]:
        yield from _converted(summary, totals, across_currencies, most)


def _by_contract(summary: Summary, totals: pl.DataFrame, most: int) -> Iterator[Block]:
    """Buckets on futures. Each contract has a tenor of its own, so only the points with some risk are shown."""
    others = totals.drop("tenor_month", "delta")
    if (others := others.filter(pl.any_horizontal(pl.col(amounts_of(others)).ne_missing(0)))).height:
        yield from _plain_totals(summary, others, most)
    keys = ["underlying", "tenor_month", "tenor"]
    deltas = summed_by(totals.filter(pl.col("delta") != 0), keys, ["delta"])
    if deltas.height:
        yield from _table(by_tenor(deltas, summary.tenors), "Delta by futures contract", max(most, 120), summary)


def _by_cause(totals: pl.DataFrame) -> pl.DataFrame:
    names = [prefix + name for prefix in ("", CONVERTED) for name in ("pnl", *CAUSES)]
    return totals.select(*keys_of(totals), *(name for name in names if name in amounts_of(totals)))


def _value_and_cash(summary: Summary, totals: pl.DataFrame, most: int) -> Iterator[Block]:
    """So many amounts are too wide for a row, so each currency gets a column."""
    names = dict.fromkeys(name.removeprefix(CONVERTED) for name in amounts_of(totals) if not is_netted(name))
    del names["income"]  # a part of the cash, so the lines would not add up
    lines = [name for name in names if name not in _OUTCOME] + [name for name in _OUTCOME if name in names]
    by_currency = _by(totals, [])
    amounts = by_currency.head(most).to_dicts()
    headers = [one["currency"] or (NO_KEY if by_currency.height > 1 else "total") for one in amounts]
    if (grand := in_report_currency(totals)) is not None:
        amounts.append({name.removeprefix(CONVERTED): amount for name, amount in grand.row(0, named=True).items()})
        headers.append(grand_title(summary, "total"))
    columns = [evenly(one.get(name) for name in lines) for one in amounts]
    sums = [index for index, name in enumerate(lines) if name in ("change", "pnl")]
    rows = list(zip(map(heading, lines), *columns, strict=True))
    yield Table(["", *headers], rows, "Value and cash, before netting", sums=sums, is_detail=True)
    if by_currency.height > most:
        yield Note(f"... and {by_currency.height - most:,} more; --summary-json has them all", is_detail=True)


def _worst(title: str, outcomes: pl.DataFrame, left_out: dict[str, int]) -> Table:
    names, differences = outcomes.head(WORST).get_columns()
    columns: list[Sequence[object]] = [names.to_list(), evenly(differences)]
    if any(name in left_out for name in names):
        columns.append([left_out.get(name, 0) for name in names])
    return Table(["scenario", "difference", "rows left out"][: len(columns)], list(zip(*columns, strict=True)), title)


def _tails_by_group(summary: Summary, totals: pl.DataFrame, most: int) -> Iterator[Block]:
    """For each group and currency, and for a group in several currencies as a whole."""
    if by := _groupings(totals):
        rows = [
            (*group, grand_title(summary, "total") if whole else currency, *tail_risk(outcomes["difference"]))
            for group, part in totals.partition_by(by, as_dict=True).items()
            for currency, whole, outcomes in scenario_differences(part, summary.report_currency)
            if not (whole and part["currency"].eq_missing(summary.report_currency).all())
        ]
        figures = dict.fromkeys(("value_at_risk", "expected_shortfall"), pl.Float64)
        risks = pl.DataFrame(rows, {**dict.fromkeys((*by, "currency"), pl.String), **figures}, orient="row")
        yield from _table(risks, f"By {' and '.join(by)}", most, summary)


def _tails(summary: Summary, totals: pl.DataFrame, most: int) -> Iterator[Block]:
    found = scenario_differences(totals, summary.report_currency)
    names = [grand_title(summary, "total") if whole else currency or NO_KEY for currency, whole, _ in found]
    risks = [tail_risk(outcomes["difference"]) for *_, outcomes in found]
    counts = [Numeral.of(outcomes.height, ",") for *_, outcomes in found]
    yield Table(
        ["ccy", "scenarios", f"{CONFIDENCE_PERCENT}% value at risk", f"{CONFIDENCE_PERCENT}% expected shortfall"],
        list(zip(names, counts, *map(evenly, zip(*risks, strict=True)), strict=True)),
        sums=[index for index, (_, whole, _) in enumerate(found) if whole],
    )
    yield from _tails_by_group(summary, totals, most)
    yield Note(
        "Losses are positive, and every scenario is equally likely. Of n scenarios, the value at risk is the k-th "
        "worst loss, with k = n / 100 rounded up. The expected shortfall is the mean of the worst n / 100, the k-th "
        "counting in part.",
        "quiet",
    )
    # One ranking of the whole book says more than one for each currency, unless it leaves some out.
    whole_only = any(whole for _, whole, _ in found) and not summary.without_rate()
    for currency, whole, outcomes in found:
        if whole or not whole_only:
            where = f", {grand_title(summary, 'total')}" if whole else f" in {currency}" if currency else ""
            yield _worst(f"The worst {min(WORST, outcomes.height)} scenarios{where}", outcomes, summary.left_out)


def _failed_scenarios(summary: Summary, totals: pl.DataFrame) -> Iterator[Note]:
    """Rows that fail under every scenario are only rows with errors; those that fail under some skew a comparison."""
    names = {*totals["scenario"], *summary.left_out}
    always = min(summary.left_out[name] for name in names)
    if failed := sorted(name for name, rows in summary.left_out.items() if rows > always):
        listed = ", ".join(failed[:5]) + ", ..." * (len(failed) > 5)
        too_low = "the value at risk and expected shortfall may be too low"
        effect = too_low if has_tail_risk(totals) else "they are incomplete"
        yield Note(
            f"Rows failed under {len(failed):,} of the {len(names):,} scenarios ({listed}). "
            f"Those totals leave them out, so {effect}.",
            "warning",
        )


def total_blocks(summary: Summary, most: int) -> Iterator[Block]:
    """No table has more than `most` rows, except that each of a few scenarios is shown."""
    if (totals := summary.totals) is None or not totals.height:
        return
    if "change" in amounts_of(totals):
        yield from _plain_totals(summary, _by_cause(totals), most)
        yield Note(EXPLANATION, "quiet")
        yield from _value_and_cash(summary, totals, most)
    elif has_tail_risk(totals):
        yield from _tails(summary, totals, most)
    elif "tenor_month" in keys_of(totals):
        yield from _by_contract(summary, totals, most)
    else:
        yield from _plain_totals(summary, totals, max(most, 2 * MANY_SCENARIOS) if has_scenarios(totals) else most)
    on_assets = any(re.search(_OF_AN_ASSET, name) for name in worth_showing(totals, amounts_of(totals)))
    if "theta_per_day" in amounts_of(totals):
        yield Note(GREEK_UNITS if on_assets else _OF_ANY_TRADE, "quiet")
        yield from [Note(_MORE_GREEK_UNITS, "quiet", is_detail=True)] * on_assets
        if on_assets and not totals.select(names_underlying().all()).item():
            yield Note("Rows that name no underlying have no total of delta or gamma, as their assets may differ.")
    elif "vega_per_point" in amounts_of(totals):
        yield Note(BUCKET_UNITS if on_assets else "rho: per basis point.", "quiet")
    yield from (Note(text, "quiet") for name, text in _RATE_UNITS.items() if name in totals.columns)
    if "model_low_value" in amounts_of(totals):
        yield Note("model low and high: every position at its least and its greatest value over the markets.", "quiet")
    yield from incompleteness(summary)
    if has_scenarios(totals):
        yield from _failed_scenarios(summary, totals)
    if errors := summary.statuses["error"]:
        yield Note(f"The totals leave out {counted(errors, 'row')} with errors.", "warning")
