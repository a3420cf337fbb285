"""The dividends that shares earned between two result files. Shares bought on an ex-date do not get that dividend."""

import numpy as np

from extcli.desk.history.history_file import dated_amounts
from extcli.desk.market_data.underlying import Underlying
from extcli.desk.pnl.priced_rows import PricedRows
from extcli.files.findings import Findings
from extcli.numerics.arrays import Array, equal_rows
from extcli.schema.history import SHARE_DEALS
from extcli.schema.reasons import Reason

_MOVED_DAYS = 14
"""A dividend that is no longer listed, with a new one this near, has had its date moved."""
Amounts = dict[int, float]
"""By ex-date."""


def _gone_ex(earlier: Underlying, later: Underlying, first: int, last: int) -> tuple[Amounts, Amounts]:
    """As each of the two days knew them. A market need not list a past dividend, so the other day's fills in."""
    before, after = earlier.dividends_by_day(first), later.dividends_by_day(last)
    new = after.keys() - before.keys()
    for day in before.keys() - after.keys():
        if day > first and any(abs(day - other) <= _MOVED_DAYS for other in new):
            del before[day]
    return (
        {day: amount for day, amount in (after | before).items() if day <= first},
        {day: amount for day, amount in (before | after).items() if day <= last},
    )


def _after(days: Array, amounts: Amounts) -> Array:
    """The sum of those that go ex after each day."""
    dates, values = np.array(sorted(amounts.items())).reshape(-1, 2).T
    return np.asarray(np.append(np.cumsum(values[::-1])[::-1], 0.0)[dates.searchsorted(days, "right")])


def dividends_between(yesterday: PricedRows, today: PricedRows, findings: Findings) -> Array:
    """What each position has earned by today, less what it had earned by yesterday."""
    cash, shares = np.zeros((2, today.count))
    for group in (group for group in today.groups if group.route.declared.perpetual):
        shares[group.rows] = group.contract.position.asset_units
    if not (rows := np.flatnonzero(shares)).size:
        return cash
    days, keys = (yesterday, today), today.keys["underlying"]
    bought = np.nan_to_num(today.dated.cells("trade_date"), nan=-np.inf)
    # Nothing says when an edited quantity changed, so it counts from today.
    booked = yesterday.booked, np.where((yesterday.booked == 0) & (bought > -np.inf), today.booked, yesterday.booked)
    markets, deals = (
        [day.file.market.by_key for day in days],
        [dated_amounts(day.text(SHARE_DEALS.name)) for day in days],
    )
    for alike in (rows[members] for members in equal_rows(keys.gather(rows).hash().to_numpy())):
        earlier, later = (market.get(keys[int(alike[0])], Underlying()) for market in markets)
        if not (earlier.gives("cash_dividend") or later.gives("cash_dividend") or earlier.paid or later.paid):
            continue
        if not (yesterday.file.as_of and today.file.as_of):
            text = "a dividend may have gone ex between the files; price both with --as-of to count it"
            findings.warn(Reason.CASH_ESTIMATED, alike, None, text)
            continue
        known = _gone_ex(earlier, later, int(yesterday.dated.today), int(today.dated.today))
        for sign, amounts, held, (owners, dealt, units) in zip((-1, 1), known, booked, deals, strict=True):
            cash[alike] += sign * held[alike] * _after(bought[alike], amounts)
            own = np.isin(owners, alike)
            np.add.at(cash, owners[own], sign * units[own] * _after(dealt[own], amounts))
    return shares * cash
