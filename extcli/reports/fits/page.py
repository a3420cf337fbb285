"""A calibration's summary in sections, the same for a terminal and a page."""

from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import replace

import numpy as np

from extcli.reports.fits.summary import FitSummary, Misses, UnderlyingFit
from extcli.reports.fits.swaptions import CurveFit, swaption_table
from extcli.reports.page import Block, Note, Page, Section, Table
from extcli.reports.summary_sections import reading_notes
from extcli.reports.text import Numeral, counted, evenly

MOST_IN_DETAIL = 5
"""Underlyings on a terminal; beyond that each gets one line."""
_MOST_ON_A_PAGE, _MOST_SMILES, _SMILES_A_PAGE = 50, 12, 150
_MISSES = ("used", "rms error", "worst", "in bid-ask")


def units(summary: FitSummary) -> Note:
    if any(isinstance(one, CurveFit) for one in summary.underlyings):
        return Note("Volatilities are in basis points a year, and errors are the model's less the market's.", "quiet")
    return Note("Errors are the model's implied volatility less the market's, in points (0.01).", "quiet")


def _percent(share: float | None, decimals: int = 0) -> Numeral:
    return Numeral("" if share is None else f"{share:z.{decimals}%}")


def _miss_cells(misses: Misses | None, in_bp: bool = False) -> tuple[object, ...]:
    if misses is None:
        return 0, None, None, None
    scale = 1e4 if in_bp else 100
    points = Numeral(f"{scale * misses.rms_error:.3f}"), Numeral(f"{scale * misses.worst_error:+z.2f}")
    return misses.used, *points, _percent(misses.inside_bid_ask)


def _table(headers: tuple[str, ...], rows: list[tuple[object, ...]], sums: tuple[int, ...] = ()) -> Table:
    """Without the columns that are empty."""
    empty = [at for at in range(len(headers)) if all(row[at] in (None, "") for row in rows)]
    return Table(headers, rows, sums=sums).without(empty)


def headline(summary: FitSummary) -> str:
    statuses = Counter(one.status for one in summary.underlyings)
    counts = ", ".join(f"{count:,} {status}" for status, count in statuses.most_common())
    quotes = counted(sum(one.quotes for one in summary.underlyings), "quote")
    return f"{summary.model} on {quotes} of {counted(statuses.total(), 'underlying')}: {counts}"


def _left_out(counts: Mapping[str, int]) -> Iterator[Note]:
    if counts:
        yield Note(f"left out: {', '.join(f'{count:,} {label}' for label, count in Counter(counts).most_common())}")


def overview(summary: FitSummary) -> list[Block]:
    rows = [
        (one.underlying, one.status, one.quotes, *_miss_cells(one.misses, isinstance(one, CurveFit)))
        for one in summary.underlyings
    ]
    counts = sum((Counter(one.left_out) for one in summary.underlyings), Counter[str]())
    return [*_left_out(counts), _table(("underlying", "status", "quotes", *_MISSES), rows)]


def _expiry_table(one: UnderlyingFit) -> Table:
    def factor(value: float | None) -> Numeral:
        return Numeral("" if value is None else f"{value:.3f}")

    forwards = evenly(expiry.forward for expiry in one.expiries)
    if all(1 <= expiry.forward < 10 for expiry in one.expiries):  # an exchange rate needs its pips
        forwards = [Numeral(f"{expiry.forward:.4f}") for expiry in one.expiries]
    rows: list[tuple[object, ...]] = [
        (expiry.label, expiry.contract_month, forward, _percent(expiry.rate, 2), _percent(expiry.dividend, 2))
        + (_percent(expiry.money_vol, 2), factor(expiry.season), factor(expiry.scale), *_miss_cells(expiry.misses))
        for expiry, forward in zip(one.expiries, forwards, strict=True)
    ]
    headers = ("expiry", "contract", "forward" if one.spot else "future", "rate", "dividend", "vol", "season", "scale")
    rows.append(("all", *[None] * (len(headers) - 1), *_miss_cells(one.misses)))
    if one.parameter_ranges:
        # An expiry has one error, at the money, and all of them a root mean square.
        rows = [(*row[:-3], row[-3] if row is rows[-1] else row[-2]) for row in rows]
    return _table((*headers, *(("used", "error") if one.parameter_ranges else _MISSES)), rows, (len(rows) - 1,))


def _what_is_open(one: UnderlyingFit) -> Iterator[Note]:
    if one.error_limit is not None:
        yield Note(
            f"Parameters from low to high fit about as well, with errors up to {100 * one.error_limit:.2f} points."
        )
    if (extension := one.extension) is not None:
        low, high = (f"{end / extension.value - 1:+z.1%}" for end in (extension.low, extension.high))
        yield Note(
            f"The right to extend a swap of {counted(extension.months, 'month')} by as many, at the money "
            f"({extension.strike:.4g}), is worth {extension.value:.4g} a unit delivered. Those parameters give "
            f"{extension.low:.4g} to {extension.high:.4g} ({low} to {high})."
        )


def details(summary: FitSummary, one: UnderlyingFit) -> Section:
    blocks: list[Block] = [*_left_out(one.left_out), *map(Note, one.notes)]
    if one.misses is None:
        return Section(f"{one.underlying}: not fitted", blocks)
    states = {"fixed": summary.fixed, "on a bound": one.on_bound, "not determined": one.undetermined}
    rows: list[tuple[object, ...]] = [
        (name, value, *(Numeral(f"{end:z.3f}") for end in one.parameter_ranges.get(name, ())))
        + (", ".join(state for state, names in states.items() if name in names),)
        for name, value in one.parameters.items()
    ]
    headers = ("parameter", "value", *(("low", "high") if one.parameter_ranges else ()), "note")
    blocks += [swaption_table(one) if isinstance(one, CurveFit) else _expiry_table(one)]
    blocks += [*([_table(headers, rows)] if rows else []), *_what_is_open(one)]
    if (again := one.repriced) is not None:
        count = counted(again.quotes, "quote")
        blocks.append(
            Note(f"Of {count} priced again on this market, {again.inside_bid_ask:.0%} are inside bid and ask.")
        )
    spot = f"spot {one.spot:.8g}, " if one.spot else ""
    error = f", with an rms error of {1e4 * one.misses.rms_error:.2f} bp" * isinstance(one, CurveFit)
    return Section(f"{one.underlying}: {spot}{one.misses.used:,} of {one.quotes:,} quotes used{error}", blocks)


def findings(summary: FitSummary) -> list[Note]:
    return [Note(f"{status}: {text}", status) for status, text in summary.findings()]


def calibration_page(summary: FitSummary, sources: list[str], checksums: Mapping[str, str]) -> Page:
    sections = [
        Section("Underlyings", [*overview(summary), units(summary)]),
        Section("Warnings and errors", findings(summary)),
    ]
    smiles = min(_MOST_SMILES, _SMILES_A_PAGE // min(len(summary.underlyings) or 1, _MOST_ON_A_PAGE))
    for one in summary.underlyings[:_MOST_ON_A_PAGE]:
        section = details(summary, one)
        if (chart := summary.charts.get(one.underlying)) is not None:
            count = len(chart.panels)
            shown = np.unique(np.linspace(0, count - 1, smiles).round().astype(int))
            kind = "panels" if isinstance(one, CurveFit) else "expiries"
            title = chart.title + f": {shown.size} of {count} {kind}" * (shown.size < count)
            chart = replace(chart, title=title, panels=[chart.panels[at] for at in shown])
            section = replace(section, blocks=[*section.blocks, chart])
        sections.append(section)
    files = [Table(("file", "SHA-256"), list(checksums.items()))] if checksums else []
    sections.append(Section("Inputs", [*reading_notes(summary.reading), *files]))
    facts = {"Valuation date": str(summary.as_of or ""), "Quotes": ", ".join(sources[:3]), "Fit": headline(summary)}
    failed = Note(f"{counted(len(summary.errors), 'underlying')} could not be fitted.", "error")
    facts = {label: text for label, text in facts.items() if text}
    return Page(f"Calibration of {summary.model}", facts, sections, failed if summary.errors else None)
