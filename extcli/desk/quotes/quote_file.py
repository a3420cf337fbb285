"""A file of quotes as arrays: each quote's terms, the one price that stands for it, and what cannot be read."""

import re
from collections import defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from datetime import date
from typing import Any

import numpy as np
import polars as pl

from extcli.calibration.chain import LeftOut, Remarks
from extcli.desk.book_files import BookFiles
from extcli.desk.quotes.contract_names import ContractName, is_adjusted, named_by_file, spot_in_titles
from extcli.desk.quotes.fx.sheet import is_by_delta
from extcli.desk.quotes.option_symbols import listed_option
from extcli.desk.quotes.quote_dates import day_or_nan, settle_dates
from extcli.errors import InputError
from extcli.files.dialect import Dialect, ReadingLog
from extcli.files.findings import Findings, first_few
from extcli.files.headers import field_named, near_miss, squash
from extcli.files.parsed_batch import ParsedBatch, as_keys
from extcli.files.presets import Presets
from extcli.files.ranges import check_range
from extcli.files.reading import Reading
from extcli.numerics.arrays import Array, Terms, equal_rows
from extcli.schema.fields import FileKind, Kind
from extcli.schema.inputs import TRADES
from extcli.schema.quotes import PRICES, QUOTE_FIELDS, QUOTES
from extcli.schema.reasons import ERROR, Reason

_NUMBERS = [name for name, declared in QUOTE_FIELDS.items() if declared.kind is not Kind.TEXT]
_OPTIONAL = ("weight", "exercise", "spot", "underlying_price", "rate", "dividend", "forward", "as_of")
_OPTIONAL_CHOICES = ("premium_unit", "premium_style", "day_count")
LEAST_PERCENT = 5.0
"""Volatilities whose median is above this are percentages."""
_LEAST_MULTIPLIER = 4.0
ByUnderlying = defaultdict[str | None, Remarks]
"""By its key; under None, those on them all."""


def key_of(name: str) -> str:
    return str(as_keys(pl.Series([name]))[0])


@dataclass(frozen=True)
class QuoteRows:
    cells: pl.DataFrame
    values: Terms
    """By field, with `t1` filled in and only the chosen prices left; and `title_spot`, `is_crypto`, `is_listed`,
    `is_european`, `is_by_delta` and `tenor`, the expiry as a market file counts it."""
    underlyings: pl.Series
    groups: list[Array]
    """Each underlying's rows, in the order of their first."""
    series: Array
    contract_months: pl.Series
    currencies: pl.Series
    left_out: Array
    faults: pl.Series
    """The message of each quote that cannot be read."""
    warnings: list[str]
    as_of: date | None


def _contract_names(rows: ParsedBatch, date_order: str | None) -> list[ContractName | None]:
    """Empty if no column has any."""
    for column in (one for one in rows.columns.values() if one.is_read and one.field == "symbol"):
        if any(options := [listed_option(cell, date_order) if cell else None for cell in rows.text_in(column)]):
            return [one.name if one else None for one in options]
    return []


def _is_marked_european(rows: ParsedBatch) -> bool:
    column = rows.source("option_type")
    return column is not None and squash(column.header) in ("cepe", "optiontyp", "optntp")


def _terms(rows: ParsedBatch, date_order: str | None, log: ReadingLog) -> tuple[Terms, pl.Series, pl.Series]:
    """With the underlyings and the series. A contract's name fills what no cell gives."""
    count, symbols = len(rows), rows.text("symbol")
    values = {name: rows.values.get(name, np.full(count, np.nan)).copy() for name in _NUMBERS}
    names = _contract_names(rows, date_order)

    def of_names(part: Any, absent: Any = np.nan) -> list[Any]:
        return [absent if name is None else part(name) for name in names] or [absent] * count

    sides = np.array(of_names(lambda name: name.sign))
    contradicted = np.flatnonzero(sides == -values["option_type"])
    rows.findings.error(Reason.INCONSISTENT_TERMS, contradicted, None, "its side is not that of its contract's name")
    file_underlying, file_expiry = named_by_file(rows.place)
    expiries = of_names(lambda name: day_or_nan(name.expiry), day_or_nan(file_expiry))
    for field, named in (("option_type", sides), ("strike", of_names(lambda name: name.strike)), ("expiry", expiries)):
        values[field] = np.where(np.isfinite(values[field]) | np.isnan(named), values[field], named)
    values["is_crypto"] = np.array(of_names(lambda name: name.is_crypto, False))
    values["is_listed"] = np.array(of_names(lambda name: not name.is_crypto, False))
    # India's options are European, and marked CE and PE.
    values["is_european"] = np.full(count, file_underlying is not None) | _is_marked_european(rows)
    values["is_by_delta"] = np.full(count, is_by_delta(rows))
    values["title_spot"] = np.full(count, spot_in_titles(log.titles.get(rows.place, [])) or np.nan)
    column = rows.source("implied_vol")
    header = "" if column is None else squash(column.header)
    values["is_mark_iv"] = np.full(count, header == "markiv")
    values["is_vendor_vol"] = np.full(count, header in map(squash, QUOTE_FIELDS["implied_vol"].aliases))

    # A `symbol` that a call shares with other strikes is no contract's name, but the underlying's.
    is_ticker = symbols.n_unique() <= max(count // 2, 1) and not any(
        listed_option(symbol, date_order) for symbol in symbols.drop_nulls().unique()
    )
    roots = pl.Series(of_names(lambda name: name.underlying, None), dtype=pl.String)
    roots = symbols.cast(pl.String).fill_null(roots) if is_ticker else roots
    underlyings = rows.text("underlying").fill_null(roots).fill_null(pl.lit(file_underlying, pl.String))
    series = rows.text("series").fill_null(pl.Series(of_names(lambda name: name.series, ""), dtype=pl.String))
    return values, underlyings, series


def _require_columns(batches: list[ParsedBatch], values: Terms, underlyings: pl.Series) -> None:
    unread = [column.header for rows in batches for column in rows.unread()]

    def hint(field: str) -> str:
        return "".join(f" (is '{header}' meant?)" for header in unread if near_miss(QUOTES, header) == field)

    def lacks(*fields: str) -> bool:
        return all(np.isnan(values[field]).all() for field in fields)

    if lacks("strike") and any(re.search(r"(?i)swap.?te|swaption|normal.?vol", header) for header in unread):
        raise InputError("the quotes seem to be of swaptions; give --model hull_white, with their curve in --market")
    if lacks("premium", "last", "implied_vol") and (lacks("bid") or lacks("ask")):
        raise InputError(
            f"the quotes have no bid with ask, premium or implied_vol{''.join(map(hint, PRICES))}; "
            "map a column with --rename THEIRS=OURS, which for FX quotes by delta is atm_vol"
        )
    if lacks("strike"):
        raise InputError(f"the quotes have no strike{hint('strike')}; map a column with --rename THEIRS=strike")
    if lacks("option_type") and not lacks("bid", "premium", "last"):
        raise InputError(
            f"the quotes have no option_type{hint('option_type')}; give --rename THEIRS=option_type, or "
            "--set option_type=call"
        )
    if lacks("t1", "expiry", "days_to_expiry"):
        raise InputError(f"the quotes have no expiry or t1{hint('expiry')}; give --set expiry=DATE, or --rename")
    if underlyings.null_count() == len(underlyings):
        raise InputError("the quotes name no underlying; give --set underlying=NAME, the name that the trades use")


def _drop_premiums_per_contract(
    values: Terms, underlyings: pl.Series, groups: list[Array], remarks: ByUnderlying
) -> None:
    """Some downloads show what a contract costs beside the price of one unit."""
    per_unit = np.where(values["last"] > 0, values["last"], np.where(values["ask"] > 0, values["ask"], np.nan))
    for rows in groups:
        ratios = (values["premium"] / per_unit)[rows]
        if (ratios := ratios[ratios > 0]).size and np.quantile(ratios, 0.25) > _LEAST_MULTIPLIER:
            remarks[key_of(underlyings[int(rows[0])])].notes.append(
                f"a premium of {np.median(ratios):.3g} times the price is a contract's, and was not used"
            )
            values["premium"][rows] = np.nan


def _adjusted(
    underlyings: pl.Series, series: pl.Series, is_listed: Array, groups: list[Array], remarks: ByUnderlying
) -> Array:
    """The quotes of adjusted series, wherever the standard one is quoted too."""
    adjusted = np.zeros(len(series), bool)
    for rows in groups:
        name, own = underlyings[int(rows[0])], series.gather(rows)
        found = [one for one in own.unique() if is_adjusted(one, name, bool(is_listed[rows].any()))]
        if len(found) < own.n_unique():
            adjusted[rows] = own.is_in(found).to_numpy()
        else:
            remarks[key_of(name)].warnings.append(
                f"only the adjusted series {found[0]} is quoted, which delivers something else than {name}; give the "
                f"standard series, or call the underlying {found[0]}"
            )
    return adjusted


def _choose_prices(values: Terms, groups: list[Array]) -> None:
    """A last trade, or a vendor's volatility beside an empty market, is old. It counts only for want of all else."""
    has = {name: ~np.isnan(values[name]) for name in PRICES}
    quoted, marked, traded = np.zeros((3, values["bid"].size), bool)
    for rows in groups:
        quoted[rows] = np.any((values["bid"][rows] > 0) & (values["ask"][rows] > 0))
        marked[rows], traded[rows] = has["premium"][rows].any(), np.any(values["last"][rows] > 0)
    others = has["premium"] | has["last"] | has["implied_vol"]
    by_spread = (has["bid"] | has["ask"]) & (quoted | ~others)
    by_premium = has["premium"] & ~by_spread
    own_vol = has["implied_vol"] & ~values["is_vendor_vol"]
    by_last = has["last"] & ~quoted & ~marked & ~own_vol
    by_vol = ~by_spread & ~by_premium & (own_vol | ~(quoted | marked | traded))
    for name, chosen in zip(PRICES, (by_spread, by_spread, by_premium, by_last, by_vol), strict=True):
        values[name] = np.where(chosen, values[name], np.nan)
    for rows in groups:
        vols = values["implied_vol"][rows]
        if values["is_mark_iv"][rows].all() and np.mean(vols > LEAST_PERCENT) > np.mean(vols <= LEAST_PERCENT):
            values["implied_vol"][rows] /= 100


def _checked(rows: ParsedBatch, values: Terms, nameless: Array) -> Findings:
    """A fault counts only in a cell that the quote needs."""
    if is_by_delta(rows):  # checked before they had strikes
        return rows.findings
    needed = {name: ~np.isnan(values[name]) for name in (*PRICES, *_OPTIONAL, *_OPTIONAL_CHOICES)}
    needed["option_type"] = np.isnan(values["implied_vol"]) | ~np.isnan(values["option_type"])
    needed["strike"] = np.ones(len(rows), bool)
    needed["expiry"] = np.isnan(values["t1"])
    needed["t1"] = values["t1"] > 0
    findings = Findings()
    for item in rows.findings.items:
        if item.column not in QUOTE_FIELDS:
            findings.add(item)
        elif item.column in needed:
            mended = np.isfinite(values[item.column]) if item.severity == ERROR else False
            findings.add(replace(item, rows=item.rows[(needed[item.column] & ~mended)[item.rows]]))
    for name, among in needed.items():
        check_range(QUOTE_FIELDS[name], values[name][among], np.flatnonzero(among), findings)
    findings.error(Reason.MISSING_VALUE, np.flatnonzero(nameless), "underlying", "every quote needs one")
    return findings


def echoed(rows: ParsedBatch) -> pl.DataFrame:
    """A vendor's header stays as it was, unless it is our name in another case."""
    spellings = {
        name: column.header
        for name, column in rows.columns.items()
        if column.is_read and squash(column.header) != squash(name) and column.header not in rows.cells.columns
    }
    return rows.cells.rename(spellings, strict=False)


def quote_rows(
    batches: list[ParsedBatch], as_of: date | None, date_order: str | None, log: ReadingLog, remarks: ByUnderlying
) -> QuoteRows:
    if not batches:
        raise InputError("the quotes have a header, but no rows")
    parts, names, series = zip(*(_terms(rows, date_order, log) for rows in batches), strict=True)
    values = {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
    underlyings = pl.concat(names)
    _require_columns(batches, values, underlyings)
    keys = as_keys(underlyings).rank("dense").fill_null(0).to_numpy()
    as_of = settle_dates(batches, values, keys, as_of, remarks[None])
    # A vendor's closing line has its text in the first column, which may be the underlying's.
    is_note = np.logical_and.reduce([np.isnan(values[name]) for name in ("strike", *PRICES)])
    is_note &= ~values["is_by_delta"]
    named = (rows for rows in equal_rows(keys) if keys[rows[0]] and not is_note[rows].all())
    groups = sorted(named, key=lambda rows: rows[0])
    _drop_premiums_per_contract(values, underlyings, groups, remarks)
    _choose_prices(values, groups)

    messages, severities, start = [], [], 0
    for rows in batches:
        part = slice(start, start := start + len(rows))
        findings = _checked(rows, {name: column[part] for name, column in values.items()}, keys[part] == 0)
        messages.append(rows.described(findings, "symbol")["message"])
        severities.append(findings.severities(len(rows)))
    severity, message = np.concatenate(severities), pl.concat(messages)
    today, roots = day_or_nan(as_of), pl.concat(series).str.to_uppercase()
    left_out = np.select(
        [
            (values["t1"] <= 0) | (values["expiry"] <= today),
            values["implied_vol"] == 0,
            severity == ERROR,
            np.abs(values["as_of"] - today) > 0,
            _adjusted(underlyings, roots, values["is_listed"], groups, remarks),
        ],
        [LeftOut.EXPIRED, LeftOut.NO_PRICE, LeftOut.UNREADABLE, LeftOut.OTHER_DAY, LeftOut.ADJUSTED],
    )
    return QuoteRows(
        pl.concat(map(echoed, batches), how="diagonal_relaxed"),
        values,
        underlyings,
        groups,
        roots.rank("dense").to_numpy().astype(int),
        pl.concat(rows.text("contract_month") for rows in batches),
        pl.concat(rows.text("currency") for rows in batches),
        left_out,
        message,
        first_faults(message, (severity > 0) & ~is_note, left_out),
        as_of,
    )


def first_faults(messages: pl.Series, has_fault: Array, left_out: Array) -> list[str]:
    """A quote that is left out for another reason needs no mending."""
    told = messages.filter(has_fault & np.isin(left_out, (LeftOut.USED, LeftOut.UNREADABLE)))
    return first_few(told.unique(maintain_order=True).to_list(), 3, "such quotes")


def with_settings(
    batches: Iterable[ParsedBatch],
    kind: FileKind,
    settings: Mapping[str, Any],
    dialect: Dialect,
    files: BookFiles,
    log: ReadingLog,
) -> list[ParsedBatch]:
    """With `--set` applied, and their columns known to `files`.

    A setting that only a trade has is passed over, so that one `--config` serves every command.
    """
    for_trades = [name for name in settings if field_named(TRADES, name) and not field_named(kind, name)]
    log.notes += [f"--set {name} was not used, since a quote has no such column" for name in for_trades]
    own = {name: value for name, value in settings.items() if name not in for_trades}
    presets, filled = Presets(own, kind, dialect) if own else None, list[ParsedBatch]()
    for rows in batches:
        reading = Reading(dict(rows.cells.schema), iter([rows]), list(rows.columns.values()), {})
        files.read(reading, kind)
        filled += (presets.applied(reading) if presets else reading).batches
    return filled
