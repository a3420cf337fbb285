"""Seeded American trades aimed at the places where a grid goes wrong, with prices from elsewhere."""

import numpy as np
import polars as pl
import QuantLib as ql

from tests import lattice
from tests import quantlib_peer as peer

SPOT = 100.0


def _log_uniform(random, low, high):
    return float(np.exp(random.uniform(np.log(low), np.log(high))))


def _days(random, low, high):
    return max(round(360 * _log_uniform(random, low, high)), 1) / 360


def _vanilla(random, years, vol, earned, forgone):
    """Exercise earns one yield and forgoes the other: a put earns the rate, and a call the dividend."""
    call = random.random() < 0.5
    rate, dividend = (forgone, earned) if call else (earned, forgone)
    return {
        "product": "vanilla",
        "exercise": "american",
        "option_type": "call" if call else "put",
        "spot": SPOT,
        "strike": SPOT,
        "t1": years,
        "rate": rate,
        "dividend": dividend,
        "vol": vol,
    }


def _struck(trade, log_moneyness, column="strike"):
    return trade | {column: SPOT * float(np.exp(log_moneyness * (1 if trade["option_type"] == "put" else -1)))}


def by_quantlib(trade, scheme=ql.QdFpAmericanEngine.highPrecisionScheme):
    engine = ql.QdFpAmericanEngine(peer.lognormal_process(trade), scheme())
    return peer.vanilla(trade, engine, american=True).NPV()


def boundary_moneyness(trade):
    """The log moneyness from which a vanilla is exercised today."""
    low, high = 0.0, 4.0
    for _ in range(16):
        tried = _struck(trade, middle := (low + high) / 2)
        waits = by_quantlib(tried, ql.QdFpAmericanEngine.accurateScheme) > abs(tried["strike"] - SPOT) + 1e-6
        low, high = (middle, high) if waits else (low, middle)
    return low


def near_the_boundary(random):
    earned = _log_uniform(random, 0.02, 0.3)
    years, vol = _days(random, 0.05, 25), _log_uniform(random, 0.04, 0.5)
    trade = _vanilla(random, years, vol, earned, earned * random.uniform(0, 1.3))
    return _struck(trade, boundary_moneyness(trade) * (1 - _log_uniform(random, 0.01, 0.5) * random.choice([1, 1, -1])))


def long_dated(random):
    trade = _vanilla(random, _days(random, 8, 60), random.uniform(0.08, 0.5), *random.uniform(0.002, 0.1, 2))
    return _struck(trade, random.normal(0, 0.25))


def low_volatility(random):
    trade = _vanilla(random, _days(random, 0.2, 10), _log_uniform(random, 0.01, 0.06), *random.uniform(0.002, 0.12, 2))
    return _struck(trade, random.normal(0, 0.3) * boundary_moneyness(trade) + random.normal(0, 0.003))


def two_boundaries(random):
    earned = -random.uniform(0.002, 0.03)
    forgone = earned - random.uniform(0.005, 0.05)
    trade = _vanilla(random, _days(random, 0.3, 12), _log_uniform(random, 0.04, 0.25), earned, forgone)
    return _struck(trade, np.log(forgone / earned) * random.choice([random.uniform(0, 0.2), random.uniform(0.7, 1.1)]))


def _extended(random, trade, spread, periods=2, product=None):
    trade = trade | {"product": product or str(random.choice(["holder", "writer"]))}
    for number in range(2, periods + 1):
        trade = _struck(trade, random.normal(0, spread), f"strike{number}")
        trade[f"t{number}"] = trade[f"t{number - 1}"] + _days(random, 0.1, 3)
        if trade["product"] == "holder":
            trade["fee" if number == 2 else f"fee{number - 1}"] = random.choice([0, 1]) * random.uniform(0, 15 * spread)
    return trade


def eve_of_a_decision(random):
    trade = _vanilla(random, _days(random, 0.002, 0.01), random.uniform(0.1, 0.5), *random.uniform(-0.01, 0.1, 2))
    return _extended(random, _struck(trade, random.normal(0, trade["vol"] * np.sqrt(trade["t1"]))), 0.08)


def extendible_near_the_boundary(random):
    earned = random.uniform(0.03, 0.15)
    trade = _vanilla(random, _days(random, 0.3, 5), _log_uniform(random, 0.04, 0.3), earned, random.uniform(0, 0.03))
    edge = boundary_moneyness(trade)
    return _extended(random, _struck(trade, edge * random.uniform(0.5, 1.05)), edge, random.integers(2, 5))


def extendible_at_low_volatility(random):
    """The strikes lie where the drift takes the spot."""
    trade = _vanilla(random, _days(random, 0.2, 2), _log_uniform(random, 0.015, 0.05), *random.uniform(0, 0.1, 2))
    forward = SPOT * np.exp((trade["rate"] - trade["dividend"]) * trade["t1"])
    strikes = forward * np.exp(random.normal(0, trade["vol"] * np.sqrt(trade["t1"]), 2))
    trade = _extended(random, trade, 0.02)
    return trade | {"strike": float(random.choice([strikes[0], SPOT])), "strike2": float(strikes[1])}


def before_a_dividend(random):
    trade = _vanilla(random, _days(random, 0.003, 1), random.uniform(0.08, 0.4), *random.uniform(-0.01, 0.08, 2))
    terms = {"product": "american_dividend", "option_type": "call", "payout": random.uniform(0.005, 0.08)}
    return _struck(trade | terms | {"t2": trade["t1"] + _days(random, 0.05, 2)}, random.normal(0.05, 0.08))


def heston_near_the_boundary(random, product="vanilla"):
    """Aimed by the boundary of Black-Scholes at today's volatility, which lies near Heston's."""
    earned, vol = random.uniform(0.03, 0.12), random.uniform(0.1, 0.3)
    trade = _vanilla(random, _days(random, 0.1, 3), vol, earned, random.uniform(0, 0.02))
    trade = _struck(trade, boundary_moneyness(trade) * random.uniform(0.6, 1.15))
    variance = {"v0": vol**2, "theta": vol**2 * random.uniform(0.6, 1.6), "kappa": random.uniform(0.5, 4)}
    noise = {"vol_of_vol": vol * random.uniform(0.5, 3), "rho": random.uniform(-0.85, 0.2)}
    if product != "vanilla":
        trade = _extended(random, trade, 0.1, product=product)
    return trade | {"model": "heston", "vol": None} | variance | noise


def by_quantlibs_grid(trade, size):
    """It exercises only between steps, an error of the first order in time that two runs take out."""
    model = ql.HestonModel(peer.heston_process(trade))
    engines = (ql.FdHestonVanillaEngine(model, steps, 8 * size, size) for steps in (2 * size, 4 * size))
    coarse, fine = (peer.vanilla(trade, engine, american=True).NPV() for engine in engines)
    return 2 * fine - coarse


BY_QUANTLIB = (near_the_boundary, long_dated, low_volatility)
BY_LATTICE = (two_boundaries, eve_of_a_decision, extendible_near_the_boundary, extendible_at_low_volatility)
BY_LATTICE += (before_a_dividend,)


def hard_book(kind, count, seed):
    """With `expected`, and `doubt`, which is how much a cheaper run of the reference differs from that."""
    random, rows = np.random.default_rng(seed), []
    for _ in range(count):
        trade = kind(random)
        if kind in BY_QUANTLIB:
            fine, coarse = by_quantlib(trade), by_quantlib(trade, ql.QdFpAmericanEngine.accurateScheme)
        elif kind is heston_near_the_boundary:
            fine, coarse = by_quantlibs_grid(trade, 60), by_quantlibs_grid(trade, 40)
        else:
            fine, coarse = lattice.american(trade, 80), lattice.american(trade, 56)
        rows.append(trade | {"expected": fine, "doubt": abs(fine - coarse)})
    return pl.DataFrame(rows, infer_schema_length=None)
