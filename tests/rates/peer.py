"""Notes and rate swaps, and their choices as QuantLib's Bermudan swaptions."""

from datetime import date

import numpy as np
import polars as pl
import QuantLib as ql

TODAY = date(2026, 12, 21)
NOTE = {
    "trade_id": "N",
    "product": "extendible_note",
    "underlying": "USD",
    "extended_by": "counterparty",
    "start": "2027-01-15",
    "expiry": "2029-01-15",
    "maturity": "2034-01-15",
    "extension": "12M",
    "frequency": "6M",
    "coupon": "0.032",
    "day_count": "30/360",
}
SWAP = NOTE | {"trade_id": "S", "product": "extendible_rate_swap", "fixed_leg": "receive"}
PLAIN = {"expiry": None, "extension": None, "extended_by": None}
ZEROS = {182: 0.036, 365: 0.034, 730: 0.032, 1825: 0.03, 3650: 0.031, 14600: 0.033}
"""By days."""
DAY_COUNTS = {
    "30/360": ql.Thirty360(ql.Thirty360.BondBasis),
    "act/360": ql.Actual360(),
    "act/365f": ql.Actual365Fixed(),
    "act/act": ql.ActualActual(ql.ActualActual.ISDA),
}
CALENDARS = {None: ql.NullCalendar(), "TARGET": ql.TARGET(), "Fed": ql.UnitedStates(ql.UnitedStates.FederalReserve)}


def book(*trades):
    """Trades that share a name are numbered."""
    frame, name = pl.DataFrame(trades, infer_schema_length=None), pl.col("trade_id")
    if "product" not in frame.columns:
        return frame
    return frame.with_columns(pl.when(name.is_first_distinct()).then(name).otherwise(pl.row_index().cast(pl.String)))


def market(vols=0.009, reversion=0.05, shift=0.0):
    """`vols` may be by days."""
    rows = {f"{days}D": {"rate": rate + shift} for days, rate in ZEROS.items()}
    rows[None] = {"rate_reversion": float(reversion)}
    for days, vol in vols.items() if isinstance(vols, dict) else [(None, vols)]:
        rows.setdefault(days and f"{days}D", {})["rate_vol"] = float(vol)
    return book(*({"underlying": "USD", "tenor": tenor} | row for tenor, row in rows.items()))


def day(text):
    return ql.DateParser.parseISO(str(text))


def curve(shift=0.0):
    ql.Settings.instance().evaluationDate = today = day(TODAY)
    discounts = [1.0, *(float(np.exp(-(rate + shift) * days / 365)) for days, rate in ZEROS.items())]
    return ql.YieldTermStructureHandle(
        ql.DiscountCurve([today + days for days in (0, *ZEROS)], discounts, ql.Actual365Fixed())
    )


def coupon_dates(trade):
    rules = CALENDARS[trade.get("calendar")], ql.ModifiedFollowing, ql.ModifiedFollowing, ql.DateGeneration.Backward
    return ql.Schedule(day(trade["start"]), day(trade["maturity"]), ql.Period(trade["frequency"]), *rules, False)


def coupons(trade):
    """Each coupon's rate, and the places of the coupons that the extensions begin with. Periods are in months."""
    dates, rates = list(coupon_dates(trade)), [float(one) for one in trade["coupon"].split("|")]
    first = min(range(len(dates)), key=lambda at: abs(dates[at] - day(trade["expiry"] or trade["maturity"])))
    step = int((trade["extension"] or "1200M")[:-1]) // int(trade["frequency"][:-1])
    firsts = list(range(first, len(dates) - 1, step))
    return [rates[min(sum(at >= one for one in firsts), len(rates) - 1)] for at in range(len(dates) - 1)], firsts


def whole_life(trade, discounting):
    """The price if it is extended every time."""
    dates, days = coupon_dates(trade), DAY_COUNTS[trade["day_count"]]
    flows = [*ql.FixedRateLeg(dates, days, [1.0], coupons(trade)[0]), ql.SimpleCashFlow(1.0, dates[len(dates) - 1])]
    bond = ql.CashFlows.npv(flows, discounting, False)
    if "fixed_leg" not in trade:
        return bond
    return (bond - discounting.discount(dates[0])) * (1 if trade["fixed_leg"] == "receive" else -1)


def cancellation(trade, discounting, is_standard=False):
    """The option to end the trade, and 1 or -1 as the holder has it."""
    dates, (rates, firsts), days = coupon_dates(trade), coupons(trade), DAY_COUNTS[trade["day_count"]]
    calendar, tenor = CALENDARS[trade.get("calendar")], ql.Period(trade["frequency"])
    index = ql.IborIndex("", tenor, 0, ql.USDCurrency(), calendar, ql.ModifiedFollowing, False, days, discounting)
    holds = 1 if trade["extended_by"] == "holder" else -1
    side = ql.Swap.Payer if (holds > 0) == (trade.get("fixed_leg", "receive") == "receive") else ql.Swap.Receiver
    exercise = ql.BermudanExercise([dates[at] - trade.get("notice_days", 0) for at in firsts])
    if is_standard:
        return ql.Swaption(ql.VanillaSwap(side, 1.0, dates, rates[0], days, dates, index, 0.0, days), exercise), holds
    ones = [1.0] * len(rates)
    swap = ql.NonstandardSwap(side, ones, ones, dates, rates, days, dates, index, ones, [0.0] * len(rates), days)
    return ql.NonstandardSwaption(swap, exercise), holds


def gaussian_model(discounting, vols, reversion):
    by_days = vols if isinstance(vols, dict) else {0: vols}
    steps = [day(TODAY) + days for days in list(by_days)[:-1]]
    quotes = [ql.makeQuoteHandle(vol) for vol in by_days.values()]
    return ql.Gsr(discounting, steps, quotes, [ql.makeQuoteHandle(reversion)], 11.0)


def price(trade, vols=0.009, reversion=0.05, shift=0.0, points=96):
    """A note's spread is a shift of its curve."""
    discounting = curve(shift + trade.get("spread", 0))
    option, holds = cancellation(trade, discounting)
    model = gaussian_model(discounting, vols, reversion)
    option.setPricingEngine(ql.Gaussian1dNonstandardSwaptionEngine(model, points, 6.0))
    return whole_life(trade, discounting) + holds * option.NPV()
