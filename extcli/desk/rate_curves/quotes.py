"""One curve's quotes of one day, each with its tenor, and as a fraction."""

import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import date

import numpy as np

from extcli.conventions.day_counts import day_number
from extcli.desk.market_data.tenors import is_bare_number, look_like_days
from extcli.desk.quotes.settlement_rows import valuation_date
from extcli.desk.rate_curves.labels import series_and_period, time_unit
from extcli.desk.rate_curves.layout import QuoteRows
from extcli.errors import InputError
from extcli.files.dialect import ReadingLog
from extcli.files.findings import Findings
from extcli.files.headers import squash
from extcli.files.spelling.dates import parse_date
from extcli.schema.reasons import ERROR, Reason

UNITS = {"percent": 100.0, "fraction": 1.0, "bp": 10_000.0}
_UNIT_WORDS = {"percent": r"(?i)%|pct|percent", "bp": r"(?i)(\b|_)bps?\b"}
_USUAL_FRACTIONS = (-0.03, 0.2)
_MOST_PERCENT = 60


@dataclass(frozen=True)
class Quote:
    place: str
    series: str
    tenor: str
    values: tuple[tuple[float, bool], ...]
    """The quote, or its bid and ask, each with whether it is known to be a fraction."""
    fault: str | None

    def value(self, unit: str) -> float:
        return float(np.mean([one if is_fraction else one / UNITS[unit] for one, is_fraction in self.values]))


def day_of(batches: list[QuoteRows], as_of: date | None) -> date | None:
    """None where neither the file nor the user gives one."""
    for rows in (batch.rows for batch in batches):
        doubts = [one for one in rows.findings.items if one.reason is Reason.AMBIGUOUS_CELL and one.column == "as_of"]
        if doubts:
            raise InputError(rows.described(Findings(doubts))["message"].drop_nulls()[0])
    is_dated = any(np.isfinite(batch.rows.numbers("as_of")).any() for batch in batches)
    return valuation_date([batch.rows for batch in batches], as_of) if is_dated else as_of


def _of_day(batch: QuoteRows, as_of: date | None, dates_first: bool, left_out: Counter[str]) -> Iterator[Quote]:
    rows, days = batch.rows, batch.rows.numbers("as_of")
    other_day = np.isfinite(days) & (days != (day_number(as_of) if as_of else np.nan))
    values = np.array([batch.rows.numbers(field) for field in batch.fields])
    left_out["of other days"] += int((other_day & ~np.isnan(values).all(axis=0)).sum())
    findings = Findings([one for one in rows.findings.items if one.column in (None, "as_of", *batch.fields)])
    for field, cells in zip(batch.fields, values, strict=True):
        findings.error(Reason.OUT_OF_RANGE, np.flatnonzero(np.isinf(cells)), field, "expected a finite number")
    if has_days := other_day.any():
        findings.error(Reason.MISSING_VALUE, np.flatnonzero(np.isnan(days)), "as_of", "the file has several days")
    faults = rows.described(Findings([one for one in findings.items if one.severity == ERROR]))["message"]
    ends = [field for field in ("tenor", "maturity")[:: -1 if dates_first else 1] if rows.source(field)]
    texts = {field: rows.text(field).fill_null("") for field in (*ends, "tenor_unit", "unit", "product", "as_of")}
    for row in np.flatnonzero(~other_day).tolist():
        cells = {field: column[row] for field, column in texts.items()}
        end = next((field for field in ends if cells[field]), ends[0])
        series, tenor = series_and_period(cells[end]) or ("", cells[end])
        if is_bare_number(tenor) and (source := rows.source(end)):
            tenor += next(filter(None, map(time_unit, (cells["tenor_unit"], cells["unit"], source.header))), "")
        has_number = np.isfinite(values[:, row]).any()
        is_undated = np.isinf(days[row]) or (has_days and not has_number)
        is_note = is_undated and not re.search(r"\d", cells["as_of"]) and not np.isfinite(days[row])
        names_a_time = series_and_period(tenor) or is_bare_number(tenor) or any(parse_date(tenor))
        if is_note or not (has_number or names_a_time):
            left_out["notes"] += 1
            continue
        said = (bool(batch.in_percent[field][row]) for field in batch.fields)
        yield Quote(
            f"{rows.place} {rows.lines[row]}",
            " ".join(filter(None, (cells["product"], series))),
            tenor,
            tuple(zip(values[:, row].tolist(), said, strict=True)),
            faults[row],
        )


def _of_series(quotes: list[Quote], wanted: str, is_sure: bool) -> list[Quote]:
    """A file of one curve is taken under any name, unless the name `is_sure` to be the file's."""
    names = list({squash(one.series): one.series for one in quotes}.values())
    chosen = [name for name in names if squash(name) == squash(wanted)]
    chosen = chosen or [name for name in names if {*wanted.casefold().split()} <= {*name.casefold().split()}]
    if names in ([], [""]) or (len(names) == 1 and not is_sure):
        return quotes
    if len(chosen) != 1 or "" in names:
        listed = ", ".join(f"'{name}'" for name in names[:12] if name)
        if "" in names:
            raise InputError(
                f"some quotes are named {listed} and others not; name all alike, or --ignore such a column"
            )
        raise InputError(f"the file has no one curve '{wanted}', but {listed}; choose one with --product")
    return [one for one in quotes if squash(one.series) == squash(chosen[0])]


def quotes_of(
    batches: list[QuoteRows], as_of: date | None, wanted: str, is_sure: bool, dates_first: bool, log: ReadingLog
) -> list[Quote]:
    """With `dates_first`, a row's `maturity` wins over its `tenor`."""
    left_out = Counter[str]()
    every = [one for batch in batches for one in _of_day(batch, as_of, dates_first, left_out)]
    quotes = _of_series(every, wanted, is_sure)
    for fault in filter(None, (one.fault for one in quotes)):
        raise InputError(fault)
    filled = [one for one in quotes if not np.isnan(one.value("fraction"))]
    left_out["of other curves"] = len(every) - len(quotes)
    empty = ", ".join(one.tenor for one in quotes if np.isnan(one.value("fraction")))
    left_out[f"without a quote ({empty[:200]})"] = len(quotes) - len(filled)
    counts = ", ".join(f"{count:,} {label}" for label, count in left_out.most_common() if count)
    if not filled:
        day = f" on {as_of}" * bool(as_of)
        raise InputError(f"the file has no quote{day}" + f" (left out: {counts})" * bool(counts))
    log.notes += [f"left out: {counts}"] * bool(counts)
    if (series := filled[0].series) and squash(series) != squash(wanted):
        log.notes.append(f"the file's name for this curve is {series}")
    if look_like_days([float(one.tenor.replace(",", ".")) for one in filled if is_bare_number(one.tenor)]):
        raise InputError("the tenors may not be years; give --set tenor_unit=days, or months or years")
    return filled


def unit_of(batches: list[QuoteRows], quotes: list[Quote], log: ReadingLog) -> str:
    """As the headers or a column of units say, or else the only one in which the numbers are rates."""
    first = batches[0]
    words = [first.rows.columns[first.fields[0]].header, *first.rows.text("unit").drop_nulls().unique()]
    if len(named := [unit for unit, signs in _UNIT_WORDS.items() if re.search(signs, " ".join(words))]) == 1:
        return named[0]
    if not (bare := [one for quote in quotes for one, is_fraction in quote.values if not is_fraction]):
        return "percent"
    least, greatest = min(bare), max(bare)
    # A day of rates near zero is in the unit of the file's other days.
    every = np.concatenate([batch.rows.numbers(batch.fields[0]) for batch in batches])
    is_large = greatest > 1 or least < _USUAL_FRACTIONS[0] or np.mean(every[np.isfinite(every)] > 1) > 0.1
    if is_large and greatest < _MOST_PERCENT:
        return "percent"
    if greatest > _USUAL_FRACTIONS[1]:
        raise InputError(
            f"the quotes run from {least:g} to {greatest:g}, which does not show their unit; give --unit percent, "
            "fraction or bp, or --quotes discount if they are discount factors"
        )
    # Yields near zero, in percent, have two decimals: 0.02, 0.05, 0.09.
    if all(round(one, 2) == one for one in bare) and least < greatest and greatest >= min(0.08, 4 * least):
        log.warnings.append(f"{greatest:g} was read as {greatest:.0%}; give --unit fraction, or --unit percent")
    return "fraction"
