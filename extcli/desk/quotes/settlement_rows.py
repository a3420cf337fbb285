"""One day's rows of a settlement file, each with its product, its contract and its price."""

import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import date
from unicodedata import normalize

import numpy as np

from extcli.conventions.calendars import as_dates
from extcli.desk.quotes.contract_names import is_combination, parse_future
from extcli.errors import InputError
from extcli.files.findings import Findings
from extcli.files.parsed_batch import ParsedBatch
from extcli.files.ranges import check_range
from extcli.schema.quotes import CONTRACT_NAMES, SETTLEMENT_FIELDS
from extcli.schema.reasons import ERROR, Reason

_NAMES = ("product", *CONTRACT_NAMES, "contract_year")
_TOTAL = re.compile(r"(?i)\b(sub)?totals?\b")


@dataclass(frozen=True)
class Settlement:
    place: str
    products: tuple[str, ...]
    """Each name that the row has for its product."""
    month: int | None
    last_day: int | None
    price: float
    """NaN where there is none."""
    fault: str | None
    """It counts only if the row is of the product that is wanted."""


def valuation_date(batches: list[ParsedBatch], as_of: date | None) -> date:
    days = np.unique(np.concatenate([rows.numbers("as_of") for rows in batches]))
    dates: list[date] = as_dates(days[np.isfinite(days)]).tolist()
    if (as_of is None and len(dates) == 1) or as_of in dates or (as_of and not dates):
        return as_of or dates[0]
    if dates:
        held = f"{dates[0]}" if len(dates) == 1 else f"{len(dates):,} days from {dates[0]} to {dates[-1]}"
        lacking = f"none of {as_of}; give another --as-of" if as_of else "one is needed; give --as-of DATE"
        raise InputError(f"the file has prices of {held}, and {lacking}")
    raise InputError("the file has no trade date that can be read; give --as-of DATE, the day of its prices")


def price_column(rows: ParsedBatch) -> str:
    """Raises `InputError` if the file lacks a column that it needs."""
    others = ", ".join(column.header for column in rows.unread()[:12])
    for fields, what, remedy in (
        (("future", "last"), "prices", "future"),
        (CONTRACT_NAMES, "contracts", "contract, or THEIRS=expiry for last trading days"),
    ):
        if not any(map(rows.source, fields)):
            unread = f" (it has {others})" if others else ""
            source = rows.place.rpartition(",")[0]
            raise InputError(f"{source} has no column of {what}{unread}; give --rename THEIRS={remedy}")
    return "future" if rows.source("future") else "last"


def _refuse_ranks(rows: ParsedBatch) -> None:
    """NG1 and NG2 are the nearest contracts, though they read as February of years that end in 1 and 2."""
    names = {
        name.upper().removesuffix(" COMDTY")
        for field in CONTRACT_NAMES
        for name in rows.text(field).drop_nulls().unique()
    }
    for stem in sorted(name[:-1] for name in names if re.fullmatch(r"[A-Z]+ ?0?1", name)):
        # CLZ1 and CLZ2 are two Decembers.
        if f"{stem}2" in names and len(stem.rstrip(" 0")) < 3:
            raise InputError(
                f"{stem}1 and {stem}2 count contracts from the nearest, and do not say their months; "
                "download the contracts by name, such as CLH27"
            )


def plain_name(product: str) -> str:
    return normalize("NFKC", product).upper().strip(" .")


def _named(cells: dict[str, str], as_of: date) -> tuple[tuple[str, ...], set[int]]:
    """The products and the months that a row's cells name."""
    products, months, year = [], set(), cells.pop("contract_year", "")
    for field, text in cells.items():
        named = parse_future(text, as_of)
        if named is None and field == "contract_month" and year:
            named = parse_future(f"{text} {'20' * (len(year) == 2)}{year}", as_of)
        if named is not None:
            products.append(named[0])
            months.add(named[1])
        elif field == "product" or (field in ("contract", "symbol") and not re.search(r"\d", text)):
            products.append(text)
    return tuple(dict.fromkeys(plain_name(one) for one in products if one)), months


def settlements(rows: ParsedBatch, as_of: date, left_out: Counter[str]) -> Iterator[Settlement]:
    """Those of that day. `left_out` counts the rows that are no single future of that day."""
    price = price_column(rows)
    _refuse_ranks(rows)
    prices, days, last_days, strikes = (rows.numbers(field) for field in (price, "as_of", "expiry", "strike"))
    other_day = np.isfinite(days) & (days != np.datetime64(as_of).astype(int))
    is_option = ~other_day & np.isfinite(strikes) & (strikes != 0)
    left_out += {"of other days": int(other_day.sum()), "options": int(is_option.sum())}
    # A spreadsheet turns a month into its first day.
    dates = np.unique(last_days[np.isfinite(last_days)])
    are_months = dates.size > 1 and all(day.day == 1 for day in as_dates(dates).tolist())
    texts = {field: rows.text(field).to_list() for field in _NAMES if rows.source(field)}
    if not are_months:
        texts["expiry"] = rows.text("expiry").scatter(np.flatnonzero(np.isfinite(last_days)), None).to_list()
    priced, findings = np.flatnonzero(~np.isnan(prices)), rows.findings.copy()
    check_range(SETTLEMENT_FIELDS[price], prices[priced], priced, findings)
    if other_day.any():
        findings.error(Reason.MISSING_VALUE, np.flatnonzero(np.isnan(days)), "as_of", "the file has several days")
    errors = [one for one in findings.items if one.severity == ERROR]
    of_row = rows.described(Findings([one for one in errors if one.column in (None, price, "as_of")]))["message"]
    of_expiry = rows.described(Findings([one for one in errors if one.column == "expiry"]))["message"]
    dates_as_written = rows.text("as_of").fill_null("")
    for row in np.flatnonzero(~other_day & ~is_option).tolist():
        cells = {field: column[row] for field, column in texts.items() if column[row]}
        products, months = _named(dict(cells), as_of)
        place, is_dated = f"{rows.place} {rows.lines[row]}", np.isfinite(last_days[row]) and not are_months
        is_note = not np.isfinite(prices[row]) and (np.isinf(days[row]) or not (months or is_dated))
        if is_note or any(map(_TOTAL.search, (*cells.values(), dates_as_written[row]))):
            left_out["of totals and notes"] += 1
            continue
        if any(is_combination(cells.get(field, ""), as_of) for field in CONTRACT_NAMES):
            left_out["cash prices, strips and spreads"] += 1
            continue
        fault = of_row[row] or (None if parse_future(cells.get("expiry", ""), as_of) else of_expiry[row])
        if len(months) > 1 or not (months or is_dated):
            found = "name different months" if months else "name no contract"
            fault = fault or (
                f"{place}: the cells '{', '.join(cells.values())}' {found}; expected one such as CLH7, Mar27 or "
                "2027-03, or --rename THEIRS=expiry for a column of last trading days"
            )
        last_day = int(last_days[row]) if is_dated else None
        yield Settlement(place, products, min(months, default=None), last_day, float(prices[row]), fault)
