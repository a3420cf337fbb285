"""One product's futures from a settlement file, as the rows of a market file."""

from collections import Counter
from dataclasses import replace
from datetime import date
from itertools import pairwise

import numpy as np
import polars as pl

from extcli.conventions.calendars import as_dates
from extcli.conventions.last_trading_days import KNOWN, SAME_CONTRACT_DAYS, ExpiryRule, rule_of
from extcli.desk.quotes.settlement_rows import Settlement, plain_name, price_column, settlements, valuation_date
from extcli.errors import InputError
from extcli.files.dialect import ReadingLog
from extcli.files.headers import squash
from extcli.files.parsed_batch import ParsedBatch
from extcli.files.spelling.contract_months import spell_contract_month

_MOST_NAMED = 12


def _some(names: list[str]) -> str:
    return ", ".join(names[:_MOST_NAMED]) + f" and {len(names) - _MOST_NAMED:,} more" * (len(names) > _MOST_NAMED)


def _of_product(rows: list[Settlement], wanted: str, is_sure: bool) -> list[Settlement]:
    """By its very name, or else by another for it. A file of one product is taken under any name that says nothing
    else, unless the name `is_sure` to be the file's."""
    rule, kinds = rule_of(wanted), {row.products for row in rows}
    chosen = {names for names in kinds if squash(plain_name(wanted)) in map(squash, names)}
    chosen = chosen or {names for names in kinds if rule and rule in map(rule_of, names)}
    if kinds <= {()} or (len(kinds - {()}) == 1 and (chosen or not (is_sure or rule))):
        return rows
    if not chosen:
        listed = _some(sorted({names[0] for names in kinds if names}))
        raise InputError(f"the file has no product '{wanted}', but {listed}; choose one with --product")
    for row in (row for row in rows if not row.products):
        raise InputError(f"{row.place}: the file has several products, and this row names none; fill that cell")
    return [row for row in rows if row.products in chosen]


def _dated(row: Settlement, rule: ExpiryRule | None, name: str, log: ReadingLog) -> Settlement:
    """With its last trading day, and its month where that is known. The file's own date wins."""
    if row.last_day is None:
        assert row.month is not None
        if rule is None or row.month < rule.first_month:
            raise InputError(
                f"{row.place}: the last trading day of {name} {spell_contract_month(row.month)} is not known; add a "
                f"column last_trading_day. Months alone do for today's {KNOWN}, which --product can name"
            )
        return replace(row, last_day=int(rule.last_days(np.array(row.month))))
    if rule is None:
        return row
    month = int(rule.nearest_months(np.array(row.last_day - SAME_CONTRACT_DAYS))) if row.month is None else row.month
    usual = rule.last_days(np.array(month))
    if row.month is None:
        return replace(row, month=month) if abs(usual - row.last_day) < SAME_CONTRACT_DAYS / 2 else row
    if usual != row.last_day and month >= rule.first_month:
        log.warnings.append(
            f"{row.place}: the file's last trading day, {as_dates(np.array(row.last_day))}, was taken, though "
            f"{rule.name}'s rule gives {as_dates(usual)}; --ignore that column to use the rule"
        )
    return row


def _each_once(rows: list[Settlement]) -> list[Settlement]:
    """By last trading day."""
    firsts: dict[tuple[str, int | None], Settlement] = {}
    for row in rows:
        for key in [("day", row.last_day)] + [("month", row.month)] * (row.month is not None):
            if replace(first := firsts.setdefault(key, row), place=row.place, products=row.products) != row:
                raise InputError(
                    f"{row.place}: this contract is also at {first.place}, with other figures; keep one. If the file "
                    "holds several days or products, give --rename THEIRS=as_of or THEIRS=product, or --product"
                )
    return sorted((row for (by, _), row in firsts.items() if by == "day"), key=lambda row: row.last_day or 0)


def _missing(curve: list[Settlement], unpriced: list[Settlement], rule: ExpiryRule | None, today: int) -> list[str]:
    """The contracts before the curve's last whose days would be read from a later one."""
    months = [row.month for row in curve if row.month is not None]
    if rule is not None and len(months) == len(curve):
        # A file may leave out the contract that ends on its own day.
        listed = range(int(rule.nearest_months(np.array(today + 1))), max(months))
        return [spell_contract_month(month) for month in listed if month not in months]
    days = [row.last_day or 0 for row in curve]
    return [row.place for row in unpriced if (row.last_day or 0) < days[-1] and row.last_day not in days]


def futures_curve(
    batches: list[ParsedBatch], underlying: str, product: str | None, as_of: date | None, log: ReadingLog
) -> pl.DataFrame:
    as_of, left_out = valuation_date(batches, as_of), Counter[str]()
    today = int(np.datetime64(as_of).astype(int))
    every = [row for rows in batches for row in settlements(rows, as_of, left_out)]
    rows = _of_product(every, product or underlying, is_sure=product is not None)
    for fault in filter(None, (row.fault for row in rows)):
        raise InputError(fault)
    names = [name for row in rows for name in row.products] or [product or underlying]
    rule, doubts = next(filter(None, map(rule_of, names)), None), ReadingLog()
    dated = [_dated(row, rule, names[0], doubts) for row in rows]
    live = [row for row in dated if (row.last_day or 0) >= today]
    # Vendors write 0 for a contract that has no settlement.
    unpriced = [row for row in live if not abs(row.price) > 0]
    curve = _each_once([row for row in live if abs(row.price) > 0])
    left_out += {"of other products": len(every) - len(rows), "expired": len(dated) - len(live)}
    left_out += {"without a price": len(unpriced)}
    counts = ", ".join(f"{count:,} {label}" for label, count in left_out.most_common())
    if not curve:
        raise InputError(f"the file has no future with a price on {as_of}" + f" (left out: {counts})" * bool(counts))
    for earlier, later in pairwise(row for row in curve if row.month is not None):
        if (later.month or 0) < (earlier.month or 0):
            raise InputError(f"{later.place}: it ends after the later month at {earlier.place}; check both dates")

    log.notes += [f"left out: {counts}"] * bool(counts)
    if rule is not None and any(row.last_day is None for row in rows):
        log.notes.append(f"last trading days by the exchange's rule for {rule.name}")
    log.warnings += [
        text + f" ({len(doubts.warnings)} such rows)" * (len(doubts.warnings) > 1) for text in doubts.warnings[:1]
    ]
    if "last" in map(price_column, batches):
        log.warnings.append("there are no settlements, so the last trades were taken; they may be hours or days apart")
    if missing := _missing(curve, unpriced, rule, today):
        log.warnings.append(f"no price for {_some(missing)}; a trade reads the next contract that has one instead")
    cells = {
        "underlying": underlying,
        "tenor": as_dates(np.array([row.last_day for row in curve])),
        "contract_month": [None if row.month is None else spell_contract_month(row.month) for row in curve],
        "future": [row.price for row in curve],
        "as_of": as_of,
    }
    return pl.DataFrame(cells, schema_overrides={"contract_month": pl.String})
