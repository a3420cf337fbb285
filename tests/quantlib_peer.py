"""The same trades in QuantLib."""

import numpy as np
import polars as pl
import QuantLib as ql

TODAY = ql.Date(4, 1, 2027)
SIDES = {"call": ql.Option.Call, "put": ql.Option.Put}
VARIANCE = ("v0", "kappa", "theta", "vol_of_vol", "rho")


def date_at(years):
    """`years` must be a whole number of days over 360."""
    ql.Settings.instance().evaluationDate = TODAY
    return TODAY + round(360 * years)


def curve(rate):
    return ql.YieldTermStructureHandle(ql.FlatForward(TODAY, rate, ql.Actual360()))


def lognormal_process(trade):
    vol = ql.BlackVolTermStructureHandle(ql.BlackConstantVol(TODAY, ql.NullCalendar(), trade["vol"], ql.Actual360()))
    return ql.BlackScholesMertonProcess(
        ql.makeQuoteHandle(trade["spot"]), curve(trade["dividend"]), curve(trade["rate"]), vol
    )


def heston_process(trade):
    market = curve(trade["rate"]), curve(trade["dividend"]), ql.makeQuoteHandle(trade["spot"])
    variance = [trade[name] for name in VARIANCE]
    if "jump_intensity" in trade:
        return ql.BatesProcess(*market, *variance, trade["jump_intensity"], trade["jump_mean"], trade["jump_vol"])
    return ql.HestonProcess(*market, *variance)


def vanilla(trade, engine, american=False):
    expiry = date_at(trade["t1"])
    exercise = ql.AmericanExercise(TODAY, expiry) if american else ql.EuropeanExercise(expiry)
    option = ql.VanillaOption(ql.PlainVanillaPayoff(SIDES[trade["option_type"]], trade["strike"]), exercise)
    option.setPricingEngine(engine)
    return option


def on_whole_days(book):
    return book.with_columns((pl.col("^t[0-9]+$") * 360).round() / 360)


def markets(market):
    """By underlying, from a market file's frame: the yield, rate and volatility curves, and the cash dividends."""

    def of_one(rows):
        curves = rows.drop_nulls("rate")
        tenors, dates = curves["tenor"].to_numpy(), [date_at(tenor) for tenor in curves["tenor"]]
        yields, rates = (
            ql.DiscountCurve([TODAY, *dates], [1.0, *np.exp(-curves[name].to_numpy() * tenors)], ql.Actual360())
            for name in ("dividend", "rate")
        )
        vols = ql.BlackVarianceCurve(TODAY, dates, curves["vol"].to_list(), ql.Actual360())
        paid = (
            rows.drop_nulls("cash_dividend").select("tenor", "cash_dividend").rows() if len(rows) > len(curves) else []
        )
        return *map(ql.YieldTermStructureHandle, (yields, rates)), ql.BlackVolTermStructureHandle(vols), paid

    return {name: of_one(rows) for (name,), rows in market.group_by("underlying")}


def on_market(trade, markets):
    """Its process, and the cash dividends up to its last date."""
    *curves, paid = markets[trade["underlying"]]
    due = [(date_at(tenor), amount) for tenor, amount in paid if tenor <= (trade.get("t2") or trade["t1"]) + 1e-9]
    dividends = ql.DividendVector([date for date, _ in due], [amount for _, amount in due])
    return ql.BlackScholesMertonProcess(ql.makeQuoteHandle(trade["spot"]), *curves), dividends
