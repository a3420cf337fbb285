"""An oil market, and a swap's schedule written out day by day with QuantLib's calendars."""

from datetime import date, timedelta

import numpy as np
import polars as pl
import QuantLib as ql

TODAY = date(2026, 12, 21)
FACTORS = {"short_vol": 0.35, "long_vol": 0.2, "kappa": 1.4, "rho": 0.1}
LAST_DAYS = [date(2027 + month // 12, 1 + month % 12, 20) for month in range(40)]
PRICES = (66 + 9 * np.exp(-np.arange(40) / 14) + np.cos(np.arange(40) * np.pi / 6)).round(2)
RATES = {"5W": 0.02, "1Y": 0.035, "2Y": 0.05, "3Y": 0.04}
CALENDARS = {
    "NYSE": ql.UnitedStates(ql.UnitedStates.NYSE),
    "TARGET": ql.TARGET(),
    "London+Tokyo": ql.JointCalendar(ql.UnitedKingdom(), ql.Japan()),
    "Fed": ql.UnitedStates(ql.UnitedStates.FederalReserve),
    "weekdays": ql.WeekendsOnly(),
}
SWAP = {
    "trade_id": "SWAP",
    "product": "extendible_swap",
    "option_type": "put",
    "underlying": "OIL",
    "strike": 72.0,
    "strike2": 69.0,
    "start": "2026-12-31",
    "expiry": "2027-12-31",
    "expiry2": "2028-12-31",
    "frequency": "1M",
    "calendar": "NYSE",
    "averaging": "daily",
    "payment_days": 5,
    "notice_days": 14,
    "extended_by": "counterparty",
}
OPTION = {"trade_id": "OPTION", "product": "vanilla", "option_type": "call", "underlying": "OIL", "strike": 70.0}


def frame(*rows):
    return pl.DataFrame(rows, infer_schema_length=None)


def month_of(contract):
    return f"{LAST_DAYS[contract + 1]:%Y-%m}"


def market(model="schwartz_smith", prices=PRICES, vols=None, rates=RATES, **cells):
    """`vols` are by tenor."""
    head = {"model": model} | (FACTORS if model == "schwartz_smith" else {}) | cells
    rows = [head, *({"tenor": tenor, "rate": rate} for tenor, rate in rates.items())]
    rows += [{"tenor": str(LAST_DAYS[at]), "contract_month": month_of(at), "future": prices[at]} for at in range(39)]
    rows += [{"tenor": str(tenor), "vol": vol} for tenor, vol in (vols or {}).items()]
    return frame(*({"underlying": "OIL"} | row for row in rows))


def years(day):
    return (day - TODAY).days / 365


def discount(day):
    tenors, rates = np.array([0, 35 / 365, 1, 2, 3, 100]), np.array([0, *RATES.values(), 0.04])
    return np.exp(-np.interp(years(day), tenors, tenors * rates))


def nearest(day):
    return next(at for at, last in enumerate(LAST_DAYS) if last >= day)


def deliveries(swap, period):
    """Each as its fixing days, its payment day and its units."""
    moves = CALENDARS.get(swap.get("calendar"), ql.NullCalendar())
    business = CALENDARS[swap.get("calendar") or "weekdays"]
    edges = [ql.Date(swap[name], "%Y-%m-%d") for name in ("start", "expiry", "expiry2") if swap.get(name)]
    step = ql.Period(swap["frequency"])

    def nominal(end):
        at_end = step.units() == ql.Months and (end == moves.endOfMonth(end) or ql.Date.isEndOfMonth(end))
        return ql.Date.endOfMonth(end) if at_end else end

    begin, end, due = nominal(edges[1]) if period else edges[0], nominal(edges[period + 1]), []
    while not due or due[0] > begin:
        due.insert(0, end - step * len(due))
        due[0] = ql.Date.endOfMonth(due[0]) if step.units() == ql.Months and ql.Date.isEndOfMonth(end) else due[0]
    found, opens = [], moves.adjust(begin, ql.ModifiedFollowing) if period else begin
    for before, own in zip([begin, *due[1:]], due[1:], strict=False):
        if (day := moves.adjust(own, ql.ModifiedFollowing)) <= begin:
            opens = day
            continue
        window = [day]
        if swap.get("averaging") == "daily":
            window = business.businessDayList(opens + 1, day) or [business.adjust(day, ql.Preceding)]
        paid = business.advance(day, swap["payment_days"], ql.Days) if swap.get("payment_days") else day
        units = (own - before if swap.get("quantity_per") == "day" else 1) * (swap.get("leverage", 1) if period else 1)
        found.append(([one.to_date() for one in window], paid.to_date(), units))
        opens = day
    return found


def decision_day(swap):
    return date.fromisoformat(swap["expiry"]) - timedelta(swap.get("notice_days") or 0)
