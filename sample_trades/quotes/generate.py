"""Write chain.csv, a made-up index's options as an exchange lists them: python sample_trades/quotes/generate.py"""

from collections.abc import Iterator
from datetime import date
from pathlib import Path

import numpy as np
from scipy.special import ndtr

TODAY = date(2026, 12, 21)
EXPIRIES = ("2027-01-15", "2027-02-19", "2027-03-19", "2027-06-18", "2027-12-17", "2028-12-15")
SPOT, RATE, YIELD = 5000.0, 0.04, 0.015
TICK = 0.05
FAULTS = {("2027-02-19", 4600): (1.3, 1.3), ("2027-03-19", 4700): (1.05, 0.95), ("2027-06-18", 4200): (0.0, 1.0)}
"""What multiplies a put's bid and ask: one is stale, one is crossed, and one has no bid."""


def total_variance(log_strike: float, years: float) -> float:
    """Gatheral and Jacquier's (2014) surface, which none of the fitted models matches exactly."""
    at_the_money, rho = 0.04 * years + 0.004 * np.expm1(-3 * years), -0.65
    skew = 1.2 * log_strike / (at_the_money**0.45 * (1 + at_the_money) ** 0.55)
    return float(at_the_money / 2 * (1 + rho * skew + np.sqrt((skew + rho) ** 2 + 1 - rho**2)))


def bid_and_ask(sign: int, strike: float, years: float) -> tuple[float, float]:
    forward = SPOT * np.exp((RATE - YIELD) * years)
    deviation = np.sqrt(total_variance(np.log(strike / forward), years))
    d1 = np.log(forward / strike) / deviation + deviation / 2
    price = sign * np.exp(-RATE * years) * (forward * ndtr(sign * d1) - strike * ndtr(sign * (d1 - deviation)))
    half_spread = 0.1 + 0.005 * price
    return max(np.floor((price - half_spread) / TICK), 0) * TICK, np.ceil((price + half_spread) / TICK) * TICK


def lines() -> Iterator[str]:
    yield f"Sample index,Last: {SPOT:.2f}"
    yield "Expiration Date,Call Bid,Call Ask,Strike,Put Bid,Put Ask"
    for expiry in EXPIRIES:
        years = (date.fromisoformat(expiry) - TODAY).days / 365
        strikes = SPOT * np.exp(np.linspace(-0.45, 0.25, 25) * np.sqrt(years))
        for strike in sorted({50 * round(strike / 50) for strike in strikes}):
            call = bid_and_ask(1, strike, years)
            put = np.round(np.multiply(bid_and_ask(-1, strike, years), FAULTS.get((expiry, strike), 1)) / TICK) * TICK
            yield f"{expiry},{call[0]:.2f},{call[1]:.2f},{strike},{put[0]:.2f},{put[1]:.2f}"


if __name__ == "__main__":
    Path(__file__).with_name("chain.csv").write_text("".join(f"{line}\n" for line in lines()), encoding="utf-8")
