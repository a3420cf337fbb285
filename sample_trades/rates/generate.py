"""Write treasury.csv, swaps.csv and swaptions.csv, which are made up: python sample_trades/rates/generate.py"""

from math import exp
from pathlib import Path

TREASURY = {"1 Mo": 1 / 12, "3 Mo": 0.25, "6 Mo": 0.5, **{f"{years} Yr": years for years in (1, 2, 5, 10, 30)}}
SWAPS = {"1W": 1 / 52, "3M": 0.25, "6M": 0.5, "1Y": 1, "18M": 1.5, "2Y": 2, "5Y": 5, "10Y": 10}
EXPIRIES, SWAP_YEARS = {"6M": 0.5, **{f"{years}Y": years for years in (1, 2, 3, 5, 7, 10)}}, (1, 2, 3, 5, 7, 10)


def quote(years: float, short: float, long: float) -> float:
    """In percent. The curve dips at about two years, on its way from `short` to `long`."""
    return long + (short - long - 0.5 * years) * exp(-years / 2.5)


def normal_vol(expiry: float, swap_years: float) -> float:
    """In basis points. It has a hump at about two years to expiry, and falls along the swap."""
    return (80 + (22 + 13 * expiry) * exp(-expiry / 4)) * (1 - 0.11 * (1 - exp(-swap_years / 7)) * (1 + expiry / 20))


if __name__ == "__main__":
    days = {"12/21/2026": 4.1, "12/18/2026": 4.12, "12/17/2026": 4.15}
    rows = [["Date", *TREASURY]]
    rows += [[day, *(f"{quote(years, short, 4.4):.2f}" for years in TREASURY.values())] for day, short in days.items()]
    swaps = [["Tenor", "Mid"], *([tenor, f"{quote(years, 2.1, 2.8):.3f}"] for tenor, years in SWAPS.items())]
    matrix = [["Expiry", *(f"{years}Y" for years in SWAP_YEARS)]]
    matrix += [[name, *(f"{normal_vol(time, years):.1f}" for years in SWAP_YEARS)] for name, time in EXPIRIES.items()]
    titled = [["USD swaptions at the money: normal volatility in bp (made up)"], *matrix]
    for name, table in (("treasury.csv", rows), ("swaps.csv", swaps), ("swaptions.csv", titled)):
        Path(__file__).with_name(name).write_text("".join(",".join(row) + "\n" for row in table))
