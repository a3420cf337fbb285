"""A market with every kind of curve, trades on it, and their prices on that market after an edit."""

import polars as pl

from tests.support import csv_text, prices

MARKET = csv_text("""underlying,tenor,strike,spot,rate,dividend,vol,forward,cash_dividend,local_vol
CURVES,3M,,100,0.03,0.01,0.22,,,
CURVES,1Y,,,0.04,0.02,0.25,,,
CURVES,2Y,,,0.045,0.015,0.24,,,
CURVES,5Y,,,0.05,0.01,0.23,,,
FLAT,,,95,0.03,0.01,0.3,,,
SMILE,6M,,100,0.03,,,,,
SMILE,2Y,,,0.04,,,,,
SMILE,6M,80,,,,0.3,,,
SMILE,6M,100,,,,0.25,,,
SMILE,6M,120,,,,0.23,,,
SMILE,2Y,80,,,,0.28,,,
SMILE,2Y,120,,,,0.24,,,
PAYS,6M,,100,0.03,,0.25,,,
PAYS,2Y,,,0.05,,0.27,,,
PAYS,0.3,,,,,,,2,
PAYS,1.1,,,,,,,3,
OIL,3M,,100,0.03,,0.35,98,,
OIL,1Y,,,0.04,,0.3,95,,
OIL,2Y,,,0.042,,0.28,94,,
LOCAL,6M,,100,0.03,,,,,
LOCAL,2Y,,,0.04,,,,,
LOCAL,6M,70,,,,,,,0.33
LOCAL,6M,130,,,,,,,0.2
LOCAL,2Y,70,,,,,,,0.3
LOCAL,2Y,130,,,,,,,0.22
LOCAL,0.3,,,,,,,2,
""").with_columns(pl.exclude("underlying", "tenor").cast(pl.Float64))

HOLDER = {"product": "holder", "option_type": "call", "strike": 100.0, "t1": 0.7, "strike2": 105.0, "t2": 1.5, "fee": 1}
VANILLA = {"product": "vanilla", "option_type": "put", "strike": 100.0, "t1": 1.3}
SWAP = HOLDER | {"product": "extendible_swap", "frequency": "3M", "strike2": 98.0, "leverage": 2}
HESTON = {"model": "heston", "v0": 0.05, "kappa": 2.0, "theta": 0.06, "vol_of_vol": 0.5, "rho": -0.6}
MERTON = {"model": "merton", "jump_intensity": 0.6, "jump_mean": -0.08, "jump_vol": 0.12}
TRADES = {
    "curves": HOLDER | {"underlying": "CURVES"},
    "smile": HOLDER | {"underlying": "SMILE"},
    "escrowed": HOLDER | {"underlying": "PAYS"},
    "drops": HOLDER | {"underlying": "PAYS", "dividend_model": "spot"},
    "future": HOLDER | {"underlying": "CURVES", "model": "black76"},
    "swap": SWAP | {"underlying": "CURVES"},
    "paying swap": SWAP | {"underlying": "PAYS", "extended_by": "counterparty"},
    "futures swap": SWAP | {"underlying": "CURVES", "model": "black76"},
    "extended": HOLDER | {"underlying": "CURVES", "t1": -0.1, "lifecycle": "extended"},
    "american": VANILLA | {"underlying": "CURVES", "exercise": "american"},
    "merton": VANILLA | MERTON | {"underlying": "PAYS"},
    "local": VANILLA | {"underlying": "LOCAL", "model": "local_vol"},
    "local holder": HOLDER | {"underlying": "LOCAL", "model": "local_vol"},
}


def book_of(*rows):
    return pl.DataFrame([TRADES[row] if isinstance(row, str) else row for row in rows], infer_schema_length=None)


def edited(column, add=0.0, times=1.0, market=MARKET, **where):
    """`where` names the rows, by `tenor` or `underlying`."""
    chosen = pl.all_horizontal(True, *(pl.col(name) == value for name, value in where.items()))
    return market.with_columns(pl.when(chosen).then(pl.col(column) * times + add).otherwise(column).alias(column))


def slope(book, column, step, **where):
    """Of the prices, by editing the market file."""
    up, down = (prices(book, market=edited(column, side * step, **where), tolerance=1e-6) for side in (1, -1))
    return (up - down) / (2 * step)


def scenario_file(*rows):
    return csv_text("\n".join(["scenario,underlying,column,tenor,shift,shift_type", *rows]))
