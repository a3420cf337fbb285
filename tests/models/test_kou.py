"""Kou's model against integration over the jumps themselves, with no transform in it."""

from math import exp, sqrt

import numpy as np
import polars as pl
import pytest
from scipy.optimize import brentq
from scipy.special import i1, ndtr

import extcli
from tests.books import KOU, TRADE, VANILLA, random_book, trades
from tests.support import assert_within, prices, valued


def panels(edges, order):
    nodes, weights = np.polynomial.legendre.leggauss(order)
    half = np.diff(edges)[:, None] / 2
    return (np.asarray(edges)[:-1, None] + half * (nodes + 1)).ravel(), (half * weights).ravel()


def one_side(expected, mean):
    """A Poisson number of exponentials: an atom at 0, and the gamma densities summed to a Bessel function."""
    x, weights = panels([0, 2, 4, 7, 11, 17, 28, 55], 12)
    density = np.exp(-expected - x) * np.sqrt(expected / x) * i1(2 * np.sqrt(expected * x))
    return np.append(0, mean * x), np.append(exp(-expected), weights * density)


def growths(t, years):
    """What the jumps and the carry multiply the forward by, and the chances."""
    expected, p = t["jump_intensity"] * years, t["jump_up_probability"]
    up, up_chances = one_side(expected * p, t["jump_up_mean"])
    down, down_chances = one_side(expected * (1 - p), t["jump_down_mean"])
    jumps, chances = np.exp(np.subtract.outer(up, down)).ravel(), np.outer(up_chances, down_chances).ravel()
    return jumps / (chances @ jumps) * exp((t["rate"] - t.get("dividend", 0)) * years), chances


def integrated(t):
    sign, rate = 1 if t["option_type"] == "call" else -1, t["rate"]

    def option(years, strike):
        growth, chances = growths(t, years)
        s = t["vol"] * sqrt(years)

        def value(spot):
            d2 = np.log(spot * growth / strike) / s - s / 2
            return (
                exp(-rate * years) * sign * chances @ (spot * growth * ndtr(sign * (d2 + s)) - strike * ndtr(sign * d2))
            )

        return value

    vanilla = option(t["t1"], t["strike"])(t["spot"])
    if t["product"] == "vanilla":
        return vanilla
    later = option(t["t2"] - t["t1"], t["strike2"])

    def gain(x):
        return later(exp(x)) - (t["fee"] or 0) - max(sign * (exp(x) - t["strike"]), 0)

    strike = np.log(t["strike"])
    if t["product"] == "holder":
        edges = [brentq(gain, strike - 3, strike), strike, brentq(gain, strike, strike + 3)]
    else:
        edges = sorted(strike - sign * np.array([0, 0.3, 0.6, 1, 2, 4]))
    growth, chances = growths(t, t["t1"])
    s = t["vol"] * sqrt(t["t1"])
    means = np.log(t["spot"] * growth) - s * s / 2
    total = sum(
        weight * gain(x) * (chances @ np.exp(-0.5 * ((x - means) / s) ** 2))
        for x, weight in zip(*panels(edges, 20), strict=True)
    )
    return vanilla + exp(-rate * t["t1"]) * total / (s * sqrt(2 * np.pi))


CASES = [
    TRADE | KOU | changes
    for changes in (
        VANILLA,
        VANILLA | {"option_type": "put", "strike": 80.0, "t1": 2.0, "dividend": 0.03},
        VANILLA | {"jump_up_probability": 1.0, "jump_up_mean": 0.3, "strike": 130.0},
        {},
        {"option_type": "put", "strike2": 95.0, "jump_up_probability": 0.0},
        {"product": "writer", "fee": None, "jump_intensity": 3.0},
        {"product": "writer", "fee": None, "option_type": "put"},
    )
]


@pytest.fixture(scope="module")
def expected():
    return [integrated(case) for case in CASES]


@pytest.mark.parametrize(("method", "errors"), [("fft", 1), ("fd", 1), ("mc", 4)])
def test_each_method_matches_the_integral(expected, method, errors):
    results = valued(trades(*CASES), method=method, paths=20_000)
    assert_within(results["price"], expected, errors * results["error_estimate"] + 1e-9)


def test_without_jumps_it_is_black_scholes():
    book = random_book(4, model="kou", curves=True)
    plain = prices(book.drop("^jump.*$").with_columns(model=pl.lit("bs")))
    for still in ({"jump_intensity": 0.0}, {"jump_up_mean": 0.0, "jump_down_mean": 0.0}):
        assert_within(prices(book.with_columns(**still)), plain, 1e-7)


@pytest.mark.parametrize("method", ["fft", "fd", "mc"])
def test_heavy_tails_are_priced_or_flagged(method):
    """A put has no heavy tail, and parity gives the call."""
    heavy = [KOU | VANILLA | {"jump_up_mean": mean, "jump_down_mean": 2.0} for mean in (0.45, 0.7, 0.9)]
    puts = extcli.price(trades(*(terms | {"option_type": "put"} for terms in heavy)))
    calls = extcli.price(trades(*heavy), method=method, paths=20_000)
    gaps = (calls["price"] - puts["price"] - 100 + 100 * exp(-0.04)).abs()
    allowed = (4 if method == "mc" else 1) * calls["error_estimate"] + puts["error_estimate"]
    assert calls["status"][0] == "ok" and ((gaps <= allowed) | (calls["status"] != "ok")).all()


def test_its_bounds_scenarios_and_greeks_follow_from_its_declaration():
    refused = extcli.price(trades(KOU | {"jump_up_mean": 1.0}, KOU | {"jump_down_mean": None}))
    assert set(refused["status"]) == {"error"} and "'1.0'; expected a number from 0 to 0.9" in refused["message"][0]
    shift = pl.DataFrame([{"scenario": "s", "column": "jump_up_mean", "shift": 0.5, "shift_type": "relative"}])
    moved = extcli.price(trades(KOU), scenarios=shift)["scenario_value"][0]
    assert moved == pytest.approx(prices(trades(KOU | {"jump_up_mean": 0.15}))[0], abs=1e-9)
    columns = extcli.greeks(trades(KOU)).columns
    assert columns.index("d_jump_intensity") < columns.index("message")
    own = [name for name in columns[columns.index("reason_code") :] if not name.endswith("_error")]
    assert [name for name in own if name.startswith("d_jump")] == [
        "d_jump_up_probability",
        "d_jump_up_mean",
        "d_jump_down_mean",
    ]
