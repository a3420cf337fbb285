"""A run's totals as tables."""

from collections.abc import Iterator, Sequence

import polars as pl

from extcli.reports.page import Block, Note, Table
from extcli.reports.summary import Summary
from extcli.reports.text import Numeral, counted, evenly
from extcli.reports.totals import (
    CONFIDENCE_PERCENT,
    CONVERTED,
    MANY_SCENARIOS,
    WORST,
    amounts_of,
    by_tenor,
    has_scenarios,
    has_tail_risk,
    in_report_currency,
    keys_of,
    scenario_differences,
    summed,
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
    "fx": "exchange rates",
    "pnl": "P&L",
}
IN_UNITS = ("delta", "gamma_per_percent")
"""Of the underlying, so they add up within one only."""
_BESIDE_EACH_ROW = ("value", "difference", "pnl", "cash_delta")
_LEVELS, _OUTCOME = ("value_yesterday", "value_today"), ("fx", "change", "cash", "pnl")
_GREEK_UNITS = (
    "Position Greeks. delta: units of the underlying; gamma: change in delta per 1% of spot. In each row's currency: "
    "cash delta: delta x spot; vega: per volatility point (0.01) of Black volatility; theta: per day; rho and div "
    "rho (the dividend yield or foreign rate): per basis point. A second asset adds only its delta and vega."
)


def heading(amount: str) -> str:
    name = amount.removeprefix(CONVERTED)
    return _HEADINGS.get(name, name.replace("_", " "))


def change_lines(totals: pl.DataFrame) -> list[str]:
    """What `explain` adds up, in the order in which it adds up."""
    names = dict.fromkeys(name.removeprefix(CONVERTED) for name in amounts_of(totals))
    return [name for name in names if name not in (*_LEVELS, *_OUTCOME)] + [name for name in _OUTCOME if name in names]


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


def _table(frame: pl.DataFrame, title: str, most: int, summary: Summary) -> Iterator[Block]:
    keys = [name for name in keys_of(frame) if frame[name].null_count() < frame.height]
    amounts, shown = amounts_of(frame), frame.head(most)
    headers = ["ccy" if name == "currency" else name for name in keys]
    for name in amounts:
        beside_own = name.startswith(CONVERTED) and name.removeprefix(CONVERTED) in amounts
        headers.append(
            f"{heading(name).removeprefix('total ')} in {summary.report_currency}" if beside_own else heading(name)
        )
    columns = [shown[name].fill_null(NO_KEY).to_list() for name in keys] + [
        evenly(shown[name], UNKNOWN) for name in amounts
    ]
    yield Table(headers, list(zip(*columns, strict=True)), title, len(keys))
    if frame.height > most:
        yield Note(f"... and {frame.height - most:,} more; --summary-json has them all")


def _by_currency(totals: pl.DataFrame, by: Sequence[str] = ()) -> pl.DataFrame:
    kept = [*by, *("scenario",) * has_scenarios(totals), "currency"]
    amounts = pl.col(name for name in amounts_of(totals) if name not in IN_UNITS)
    return summed(totals.select(*kept, amounts.fill_null(float("nan")))).fill_nan(None)


def _own_amounts(totals: pl.DataFrame) -> pl.DataFrame:
    """With the leading amount in the report currency too."""
    converted = [name for name in amounts_of(totals) if name.startswith(CONVERTED)]
    leading = [CONVERTED + name for name in _BESIDE_EACH_ROW if CONVERTED + name in converted][:1]
    return totals.select(pl.exclude(converted), *leading)


def _groupings(totals: pl.DataFrame) -> list[str]:
    """The keys that the user or the command added, and that hold anything."""
    fixed = ("currency", "scenario") if has_scenarios(totals) else ("currency",)
    return [name for name in keys_of(totals) if name not in fixed and totals[name].null_count() < totals.height]


def _converted_by_group(summary: Summary, totals: pl.DataFrame, most: int) -> Iterator[Block]:
    by = [name for name in _groupings(totals) if name != "underlying"]
    if by and (grouped := in_report_currency(totals, by)) is not None and grouped.height < totals.height:
        if "change" in totals.columns:
            grouped = grouped.select(
                *by, *(CONVERTED + name for name in _OUTCOME if CONVERTED + name in grouped.columns)
            )
        grouped = by_tenor(grouped, summary.tenors) if summary.tenors else grouped
        yield from _table(grouped, grand_title(summary, f"By {' and '.join(by)}"), most, summary)


def _plain_totals(summary: Summary, totals: pl.DataFrame, most: int) -> Iterator[Block]:
    yield from _table(_own_amounts(totals), "", most, summary)
    by, by_currency = [name for name in _groupings(totals) if name not in ("underlying", "tenor")], _by_currency(totals)
    if by and (grouped := _by_currency(totals, by)).height < totals.height:
        yield from _table(_own_amounts(grouped), f"By {' and '.join(by)}", most, summary)
    if by_currency.height < totals.height:
        yield from _table(_own_amounts(by_currency), "By currency", most, summary)
    yield from _converted_by_group(summary, totals, most)
    if (grand := in_report_currency(totals)) is not None:
        labelled = grand.insert_column(
            len(keys_of(grand)), pl.lit(summary.report_currency, pl.String).alias("currency")
        )
        yield from _table(labelled, grand_title(summary), most, summary)


def _changes(summary: Summary, totals: pl.DataFrame, most: int) -> Iterator[Block]:
    """So many amounts are too wide for a row, so each currency gets a column."""
    lines = [*(name for name in _LEVELS if name in totals.columns), *change_lines(totals)]
    by_currency = _by_currency(totals)
    amounts = by_currency.head(most).to_dicts()
    headers = [one["currency"] or (NO_KEY if by_currency.height > 1 else "total") for one in amounts]
    if (grand := in_report_currency(totals)) is not None:
        amounts.append({name.removeprefix(CONVERTED): amount for name, amount in grand.row(0, named=True).items()})
        headers.append(grand_title(summary, "total"))
    columns = [evenly(one.get(name) for name in lines) for one in amounts]
    sums = [index for index, name in enumerate(lines) if name in ("change", "pnl")]
    yield Table(["", *headers], list(zip(map(heading, lines), *columns, strict=True)), sums=sums)
    if by_currency.height > most:
        yield Note(f"... and {by_currency.height - most:,} more currencies; --summary-json has them all")
    if by := _groupings(totals):
        own = _own_amounts(totals).drop(_LEVELS, strict=False)
        ordered = own.select(
            *keys_of(own),
            *(name for name in lines if name in own.columns),
            pl.col(f"^{CONVERTED}.*$").exclude(keys_of(own)),
        )
        yield from _table(ordered, f"By {' and '.join(by)}", most, summary)
        yield from _converted_by_group(summary, totals, most)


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
    counts = [Numeral(f"{outcomes.height:,}") for *_, outcomes in found]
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
        yield from _changes(summary, totals, most)
    elif has_tail_risk(totals):
        yield from _tails(summary, totals, most)
    else:
        yield from _plain_totals(summary, totals, max(most, 2 * MANY_SCENARIOS) if has_scenarios(totals) else most)
    if "delta" in amounts_of(totals):
        yield Note(_GREEK_UNITS, "quiet")
    if "model_low_value" in amounts_of(totals):
        yield Note("model low and high: every position at its least and its greatest value over the markets.", "quiet")
    yield from incompleteness(summary)
    if has_scenarios(totals):
        yield from _failed_scenarios(summary, totals)
    if summary.statuses["error"]:
        yield Note("The totals leave out the rows with errors.", "warning")
