"""Write settlements.csv and chain.csv, made-up WTI futures and their options: python sample_trades/oil/generate.py"""

from collections.abc import Iterator
from pathlib import Path

import numpy as np
from scipy.special import ndtr

from extcli.conventions.calendars import calendar_named
from extcli.conventions.last_trading_days import rule_of
from extcli.models.two_factors import TwoFactors

TODAY, RATE = np.datetime64("2026-12-21"), 0.04
FACTORS = TwoFactors(short_vol=0.3, long_vol=0.2, kappa=1.2, rho=0.2)
MONTHS = np.arange("2027-02", "2029-07", dtype="datetime64[M]")
WITH_OPTIONS = [*range(11), *range(13, MONTHS.size, 3)]
STEPS = 400


def contracts() -> Iterator[tuple[np.datetime64, np.datetime64, np.datetime64, float]]:
    """Each month, its options' expiry, its last trading day and its price. The curve falls towards 64."""
    last_days = rule_of("CL").last_days(MONTHS.astype(int))
    expiries, last_days = np.array([calendar_named("NYMEX").after(last_days, -3), last_days], "datetime64[D]")
    prices = np.round(64 + 7 * np.exp(-0.7 * (last_days - TODAY).astype(int) / 365), 2)
    return zip(MONTHS, expiries, last_days, prices.tolist(), strict=True)


def american(sign: int, future: float, strike: float, years: float, ends: float) -> float:
    """On a tree whose steps have equal variance, with Black's formula on the last. Low strikes have more volatility."""
    times = np.linspace(0, years, 2000)
    variances = FACTORS.variance(times, ends)
    times = np.interp(np.linspace(0, variances[-1], STEPS + 1), variances, times)
    score = np.log(strike / future) / np.sqrt(variances[-1])
    move = np.sqrt(variances[-1] / STEPS) * (1 - 0.04 * score + 0.02 * score**2)
    prices, discounts = future * np.exp(move * np.arange(1 - STEPS, STEPS, 2)), np.exp(-RATE * np.diff(times))
    d1, up = np.log(prices / strike) / move + move / 2, 1 / (1 + np.exp(move))
    values = discounts[-1] * sign * (prices * ndtr(sign * d1) - strike * ndtr(sign * (d1 - move)))
    for discount in discounts[-2::-1]:
        values, prices = np.maximum(values, sign * (prices - strike)), prices[:-1] * np.exp(move)
        values = discount * (up * values[1:] + (1 - up) * values[:-1])
    return float(max(values[0], sign * (future - strike)))


def settlements() -> Iterator[str]:
    yield "Trade Date,Product,Month,Settle,Open Interest"
    interest = np.round(300_000 * 0.87 ** np.arange(MONTHS.size)).astype(int)
    for (month, *_, price), count in zip(contracts(), interest, strict=True):
        yield f"{TODAY.item():%m/%d/%Y},CL,{month.item():%b %y},{price:.2f},{count}".upper()
    yield f",,Total,,{interest.sum()}"


def chain() -> Iterator[str]:
    yield "Underlying,Expiration Date,Exercise,Call Settle,Strike,Put Settle"
    for at, (_, expiry, last_day, future) in enumerate(contracts()):
        years, ends = ((day - TODAY).astype(int) / 365 for day in (expiry, last_day))
        strikes = np.round(future * np.exp(np.linspace(-1.2, 1.2, 7) * np.sqrt(FACTORS.variance(years, ends))))
        for strike in strikes if at in WITH_OPTIONS else ():
            call, put = (american(sign, future, strike, years, ends) for sign in (1, -1))
            yield f"WTI,{expiry},American,{call:.2f},{strike:.0f},{put:.2f}"


if __name__ == "__main__":
    for lines in (settlements, chain):
        path = Path(__file__).with_name(f"{lines.__name__}.csv")
        path.write_text("".join(f"{line}\n" for line in lines()), encoding="utf-8")
