"""Chains priced by QuantLib under a known Heston model, and written as exchanges and vendors write them."""

import csv
import io
from dataclasses import dataclass
from datetime import date, timedelta
from functools import cache
from math import ceil, exp, floor, sqrt

import numpy as np
import polars as pl
import pytest
import QuantLib as ql

from extcli.commands.quotes.calibrate import calibration_run
from extcli.execution.options import Options
from extcli.execution.run import Listeners

TODAY = date(2026, 3, 13)
INDEX, BITCOIN = 6632.19, 71234.5
HESTON = {"v0": 0.04, "kappa": 2.5, "theta": 0.055, "vol_of_vol": 0.8, "rho": -0.7}
CRYPTO = {"v0": 0.3, "kappa": 12.0, "theta": 0.4, "vol_of_vol": 5.0, "rho": -0.15}


@dataclass(frozen=True)
class Quote:
    days: int
    strike: float
    side: str
    price: float
    vol: float
    forward: float

    @property
    def expiry(self):
        return TODAY + timedelta(self.days)

    def occ(self, root):
        return f"{root}{self.expiry:%y%m%d}{self.side[0].upper()}{round(1000 * self.strike):08}"

    def market(self, tick=0.05, unit=1.0):
        """The bid and the ask, in whole ticks."""
        price = self.price / unit
        half = 0.002 * price + tick / 2
        return round(max(floor((price - half) / tick), 0) * tick, 8), round(ceil((price + half) / tick) * tick, 8)


def ql_date(days=0):
    ql.Settings.instance().evaluationDate = today = ql.Date.from_date(TODAY)
    return today + days


def ql_curve(rate):
    return ql.YieldTermStructureHandle(ql.FlatForward(ql_date(), rate, ql.Actual365Fixed()))


def ql_price(engine, side, strike, exercise):
    option = ql.VanillaOption(ql.PlainVanillaPayoff(1 if side == "call" else -1, strike), exercise)
    option.setPricingEngine(engine)
    return option.NPV()


@cache
def heston_quotes(spot, step, rate=0.04, dividend=0.012, days=(21, 63, 182, 364), crypto=False):
    """A call and then its put at each strike, which is a multiple of `step`."""
    parameters = CRYPTO if crypto else HESTON
    process = ql.HestonProcess(ql_curve(rate), ql_curve(dividend), ql.makeQuoteHandle(spot), *parameters.values())
    engine, quotes = ql.AnalyticHestonEngine(ql.HestonModel(process), 192), []
    for day in days:
        time = day / 365
        forward, discount = spot * exp((rate - dividend) * time), exp(-rate * time)
        strikes = forward * np.exp(np.linspace(-2.5, 1.5, 15) * sqrt(parameters["v0"] * time))
        for strike in np.unique(np.round(strikes / step) * step).tolist():
            call, put = (ql_price(engine, side, strike, ql.EuropeanExercise(ql_date(day))) for side in ("call", "put"))
            vol = ql.blackFormulaImpliedStdDev(1, strike, forward, call, discount, 0, 0.2, 1e-13) / sqrt(time)
            quotes += [Quote(day, strike, "call", call, vol, forward), Quote(day, strike, "put", put, vol, forward)]
    return tuple(quotes)


@cache
def american_quotes(rate=0.05, dividend=0.0, cash=(), days=(35, 126, 371)):
    """On a stock at 100, each at its own volatility. `cash` holds days and amounts, which are escrowed."""
    quotes = []
    for day in days:
        time = day / 365
        due = [(when, amount) for when, amount in cash if when <= day]
        escrow = sum(amount * exp(-rate * when / 365) for when, amount in due)
        forward = (100 - escrow) * exp((rate - dividend) * time)
        for strike in np.round(100 * np.exp(np.linspace(-0.5, 0.4, 11) * sqrt(time))).tolist():
            vol = 0.3 - 0.15 * np.log(strike / forward)
            flat = ql.BlackVolTermStructureHandle(
                ql.BlackConstantVol(ql_date(), ql.NullCalendar(), vol, ql.Actual365Fixed())
            )
            process = ql.BlackScholesMertonProcess(ql.makeQuoteHandle(100), ql_curve(dividend), ql_curve(rate), flat)
            engine = ql.QdFpAmericanEngine(process)
            if due:
                schedule = ql.DividendVector([ql_date(when) for when, _ in due], [amount for _, amount in due])
                grid = 200, 200, 0, ql.FdmSchemeDesc.Douglas(), False, -1.0, ql.FdBlackScholesVanillaEngine.Escrowed
                engine = ql.FdBlackScholesVanillaEngine(process, schedule, *grid)
            for side in ("call", "put"):
                price = ql_price(engine, side, strike, ql.AmericanExercise(ql_date(), ql_date(day)))
                quotes.append(Quote(day, strike, side, price, vol, forward))
    return tuple(quotes)


def index_quotes():
    return heston_quotes(INDEX, 5)


def crypto_quotes():
    return heston_quotes(BITCOIN, 500, rate=0.05, dividend=0, days=(1, 7, 49, 105, 287), crypto=True)


def as_csv(header, rows, titles=""):
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows(rows)
    return f"{titles}{header}\n{text.getvalue()}"


def pairs(quotes):
    return zip(quotes[::2], quotes[1::2], strict=True)


def yfinance(quotes, root="SPX", tick=0.05):
    """As `concat([chain.calls, chain.puts]).to_csv()` writes it: only the symbol tells the side and the expiry."""
    header = (
        ",contractSymbol,lastTradeDate,strike,lastPrice,bid,ask,change,percentChange,volume,openInterest,"
        "impliedVolatility,inTheMoney,contractSize,currency"
    )
    rows = [
        (at, one.occ(root), "2026-03-12 19:59:01+00:00", one.strike, round(1.1 * one.price, 2), *one.market(tick))
        + (0.0, 0.0, "", 12, 1.0000000000000003e-05, False, "REGULAR", "USD")
        for at, one in enumerate(quotes)
    ]
    return as_csv(header, rows)


def cboe(series, spot):
    """`series` holds the quotes by root."""
    titles = (
        f"\nS&P 500 INDEX,Last: {spot},Change:  -40.4301\n"
        '"Date: March 13, 2026 at 4:15 PM EDT",Bid: 6596.7998,Ask: 6665.1001,Size: 1*1,"Volume: 0"\n'
    )
    side = "Last Sale,Net,Bid,Ask,Volume,IV,Delta,Gamma,Open Interest"

    def cells(one, root):
        return one.occ(root), 0, 0, *one.market(), 5, f"{one.vol:.4f}", 0.5, 0.001, 100

    rows = [
        (f"{call.expiry:%a %b %d %Y}", *cells(call, root), f"{call.strike:.2f}", *cells(put, root))
        for root, quotes in series.items()
        for call, put in pairs(quotes)
    ]
    return as_csv(f"Expiration Date,Calls,{side},Strike,Puts,{side}", rows, titles)


def nse(quotes):
    """One expiry, which only the file's name tells."""
    header = (
        ",OI,CHNG IN OI,VOLUME,IV,LTP,CHNG,BID QTY,BID,ASK,ASK QTY,STRIKE,BID QTY,BID,ASK,ASK QTY,CHNG,LTP,IV,VOLUME,"
        "CHNG IN OI,OI,"
    )

    def trades(one):
        return "1,23,456", "-1,050", "-", f"{100 * one.vol:.2f}", f"{one.price:,.2f}", "-"

    def book(one):
        return "1,800", *(f"{price:,.2f}" if price else "-" for price in one.market()), "75"

    rows = [
        ("", *trades(call), *book(call), f"{call.strike:,.2f}", *book(put), *trades(put)[::-1], "")
        for call, put in pairs(quotes)
    ]
    return as_csv(header, rows, "CALLS,,PUTS\n")


def options_dx(quotes, spot):
    names = "QUOTE_DATE UNDERLYING_LAST EXPIRE_DATE DTE C_IV C_LAST C_SIZE C_BID C_ASK STRIKE P_BID P_ASK P_SIZE P_IV"
    rows = [
        (TODAY, spot, call.expiry, call.days, call.vol, 0, "1 x 5", *call.market(), call.strike, *put.market())
        + ("2 x 2", "")
        for call, put in pairs(quotes)
    ]
    return as_csv(", ".join(f"[{name}]" for name in names.split()), [[f" {cell}" for cell in row] for row in rows])


def _deribit_name(one):
    return f"BTC-{one.expiry.day}{one.expiry:%b%y}-{one.strike:.0f}-{one.side[0]}".upper()


def deribit_summary(quotes, spot):
    """The API's book summary, with prices in coins and volatilities in percent."""
    header = (
        "last,instrument_name,bid_price,ask_price,open_interest,mark_price,creation_timestamp,interest_rate,volume,"
        "mark_iv,underlying_price,underlying_index,estimated_delivery_price,base_currency,quote_currency,mid_price"
    )
    rows = [
        ("", _deribit_name(one), *(price or "" for price in one.market(1e-4, spot)), 3.5, round(one.price / spot, 8))
        + (1773388800000, 0.0, 0.0, round(100 * one.vol, 2), round(one.forward, 2), "SYN.BTC", spot, "BTC", "BTC", "")
        for one in quotes
    ]
    return as_csv(header, rows)


def deribit_export(quotes, spot):
    """The page's export, which has no spot."""
    rows = []
    for one in quotes:
        (bid, ask), vol = one.market(1e-4, spot), f"{100 * one.vol:.1f}"
        rows.append((_deribit_name(one), "-", 2.5, vol, bid or "-", f"{one.price / spot:.4f}", ask, vol, 1.0, 0.4, -9))
    return as_csv("Instrument,Last,Size,IV Bid,Bid,Mark,Ask,IV Ask,Size,Δ|Delta,Theta", rows)


def tardis(quotes, spot):
    """Times are microseconds from 1970."""
    header = "symbol,type,strike_price,expiration,bid_price,bid_iv,ask_price,mark_price,mark_iv,underlying_price"
    rows = []
    for one in quotes:
        (bid, ask), stamp = one.market(1e-4, spot), ((one.expiry - date(1970, 1, 1)).days * 24 + 8) * 3600 * 10**6
        rows.append(
            (_deribit_name(one), one.side, one.strike, stamp, bid or "", "", ask)
            + (round(one.price / spot, 4), round(100 * one.vol, 2), round(one.forward, 2))
        )
    return as_csv(header, rows)


def plain(quotes, underlying="X", tick=0.05):
    """In our own columns."""
    rows = [(underlying, one.side, one.strike, one.expiry, *one.market(tick)) for one in quotes]
    return pl.DataFrame(rows, ["underlying", "option_type", "strike", "expiry", "bid", "ask"], orient="row")


def calibration(quotes, model="heston", fix=None, **options):
    """With the fit and the summary, which `extcli.calibrate` does not return."""
    options = Options.of({"as_of": TODAY, "workers": 1} | options)
    with calibration_run(quotes, model, fix or {}, options, Listeners()) as run:
        return run.calibration()


def assert_recovers(found, parameters=HESTON, share=0.01):
    (fit,) = found.summary.underlyings
    assert fit.parameters == pytest.approx(parameters, rel=share), fit


def vol_errors(found, quotes):
    """Of the quotes that were used, from the volatilities that they were made with."""
    return np.abs(found.fit["market_vol"].to_numpy() - [one.vol for one in quotes])[found.fit["used"].to_numpy()]
