"""Seeded markets of several shapes, written to files as a user gives them."""

from dataclasses import dataclass
from datetime import date, timedelta

import numpy as np
import polars as pl

import extcli
from tests.books import HESTON, JUMPS, KOU

TODAY = date(2026, 12, 21)
DAYS = np.array([30, 91, 182, 270, 365, 548, 730])
STRIKES = np.arange(60.0, 161, 10)
SHAPES = ("flat", "steep", "inverted", "seasonal", "smile", "cash")
_STATE = {name: cell for name, cell in HESTON.items() if name not in ("model", "vol")}
PARAMETERS = {
    "bs": {},
    "black76": {},
    "merton": JUMPS,
    "kou": {name: cell for name, cell in KOU.items() if name != "model"},
    "heston": _STATE,
    "bates": _STATE | JUMPS,
    "schobel_zhu": {"vol": 0.22, "kappa": 2.0, "theta": 0.2, "vol_of_vol": 0.15, "rho": -0.5},
    "mean_reverting": {"kappa": 0.012, "long_run_spot": 90.0} | JUMPS,
    "local_vol": {},
}
READS_VOL_CURVE = ("bs", "black76", "merton", "kou", "mean_reverting")


def day(days):
    return TODAY + timedelta(int(days))


def suits(model, shape):
    """Only Black's models read a smile. A futures price has no dividends, and one price for every date."""
    return model in ("bs", "black76") if shape == "smile" else model != "black76" or shape not in ("seasonal", "cash")


PAIRS = [(model, shape) for model in PARAMETERS for shape in SHAPES if suits(model, shape)]


@dataclass
class Quoted:
    """The market of `U`, with what it quotes at each of `DAYS`."""

    rows: list
    rates: np.ndarray
    forwards: np.ndarray
    vols: np.ndarray
    """(days, `STRIKES`)."""


def quoted(model, shape, seed):
    random, years = np.random.default_rng(seed), DAYS / 365
    level, fading = random.uniform(0.8, 1.2, 3), np.exp(-2 * years)
    slope = {"steep": -1, "inverted": 1, "smile": 0.5, "cash": -0.5}.get(shape, 0)
    rates, yields = 0.05 * level[0] * (1 + slope * fading), 0.02 * level[1] * (1 - 2 * slope * fading)
    moneyness = np.log(STRIKES / 100) * (shape == "smile")
    vols = 0.25 * level[2] * (1 + 0.4 * slope * fading[:, None]) - 0.15 * moneyness + 0.1 * moneyness**2
    forwards = 100 * np.exp((rates - yields) * years * (model != "black76"))
    curves, rows = {"rate": rates, "dividend": yields}, [{"model": model, "spot": 100.0} | PARAMETERS[model]]
    if shape == "seasonal":
        forwards = 100 * np.exp(0.15 * (np.sin(2 * np.pi * years + (phase := random.uniform(0, 6))) - np.sin(phase)))
        curves = {"rate": rates, "forward": forwards}
    if shape == "cash":
        rows[0]["dividend_model"] = random.choice(["escrowed", "spot"])
        for days, amount in zip((60, 200, 365, 600), random.uniform(0.5, 2, 4), strict=True):
            rows.append({"tenor": day(days), "cash_dividend": amount})
            growth = np.interp(days, DAYS, (rates - yields) * years)
            forwards = forwards - (days <= DAYS) * amount * np.exp((rates - yields) * years - growth)
    if model in READS_VOL_CURVE and shape != "smile":
        curves["vol"] = vols[:, 0]
    for at, days in enumerate(DAYS):
        rows.append({"tenor": day(days)} | {name: curve[at] for name, curve in curves.items()})
        for strike, vol in zip(STRIKES, vols[at], strict=True):
            if shape == "smile":
                rows.append({"tenor": day(days), "strike": strike, "vol": vol})
            elif model == "local_vol":
                rows.append({"tenor": day(days), "strike": strike, "local_vol": vol * (100 / strike) ** 0.3})
    return Quoted([{"underlying": "U"} | row for row in rows], rates, forwards, vols)


def through_files(folder, trades, market, work=extcli.price, **options):
    for name, rows in (("book", [{"underlying": "U"} | trade for trade in trades]), ("market", market)):
        cells = [{name: None if cell is None else str(cell) for name, cell in row.items()} for row in rows]
        pl.DataFrame(cells, infer_schema_length=None).write_csv(folder / f"{name}.csv")
    results = work(folder / "book.csv", market=folder / "market.csv", as_of=TODAY, workers=1, **options)
    assert "error" not in results["status"], results["message"].drop_nulls().to_list()
    return results
