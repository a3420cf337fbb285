"""Vanillas and digitals by Lewis's integral."""

import numpy as np
import polars as pl
import pytest
import QuantLib as ql
from scipy.special import ndtr
from scipy.stats import poisson

import extcli
from extcli.engines.fft.lewis import linear_beyond
from extcli.market.volatility import VolCurve
from extcli.models.jumps import LognormalJumps
from extcli.models.lognormal import Merton
from tests import quantlib_peer as peer
from tests.books import HESTON, KOU, VANILLA, random_book, trades


def merton_series(times, vol, jumps, forward, sign, level, units, cash):
    counts = np.arange(400)[:, None]
    means = forward * np.exp(counts * (jumps.mean + jumps.vol**2 / 2) - jumps.compensator * times)
    deviation = np.sqrt(vol**2 * times + counts * jumps.vol**2) + 1e-30
    d2 = np.log(means / level) / deviation - deviation / 2
    given = units * means * ndtr(sign * (d2 + deviation)) + cash * ndtr(sign * d2)
    return (poisson.pmf(counts, jumps.intensity * times) * given).sum(axis=0)


@pytest.mark.parametrize("digital", [False, True])
@pytest.mark.parametrize("target", [1e-2, 1e-4, 1e-8])
def test_error_bounds_hold_on_hard_merton_terms(digital, target):
    random, count = np.random.default_rng(1), 400

    def spread(low, high, zeros=0.0):
        return np.exp(random.uniform(np.log(low), np.log(high), count)) * (random.random(count) >= zeros)

    def side():
        return random.choice([-1.0, 1.0], count)

    times, vol, sign = spread(1e-5, 5), spread(0.005, 1.5, 0.05), side()
    jumps = LognormalJumps(spread(0.01, 20, 0.1), side() * spread(0.01, 0.5), spread(0.001, 0.5, 0.3))
    model = Merton(VolCurve(times[None], vol[None]), jumps)
    levels, units = 100 * np.exp(side() * spread(1e-4, 5)), side() * spread(0.5, 2, 0.2 * digital)
    cash = side() * spread(10, 200) if digital else -units * levels
    values, errors = linear_beyond(model, times, np.full(count, 100.0), sign, levels, units, cash, target, 2**13)
    exact = merton_series(times, vol, jumps, 100.0, sign, levels, units, cash)
    assert np.all(np.abs(values - exact) <= errors + 1e-11)
    assert np.all(errors[vol * np.sqrt(times) > 0.02] <= target)


def test_a_level_of_zero_or_infinity_is_certain():
    model = Merton(VolCurve(np.ones((1, 4)), np.full((1, 4), 0.2)))
    sign, levels = np.array([1, 1, -1, -1.0]), np.array([0, np.inf, 0, np.inf])
    values, errors = linear_beyond(model, np.ones(4), np.full(4, 100.0), sign, levels, 2.0, -50.0, 1e-6)
    assert values.tolist() == [150, 0, 0, 150]
    assert errors.max() < 1e-11


@pytest.mark.parametrize("model", ["heston", "bates"])
def test_prices_are_within_their_estimates_of_quantlib(model):
    book = peer.on_whole_days(random_book(150, "vanilla", model))
    kind, engine = (ql.HestonModel, ql.AnalyticHestonEngine) if model == "heston" else (ql.BatesModel, ql.BatesEngine)
    theirs = [
        peer.vanilla(trade, engine(kind(peer.heston_process(trade)), 1e-11, 100_000)).NPV()
        for trade in book.rows(named=True)
    ]
    found = extcli.price(book, workers=1)
    assert np.all(np.abs(found["price"].to_numpy() - theirs) <= found["error_estimate"].to_numpy())
    assert found["error_estimate"].max() <= 1e-4


def test_a_model_with_no_moment_above_the_first():
    book = trades(VANILLA | HESTON | {"t1": 40.0, "rho": 0.9, "kappa": 0.1, "vol_of_vol": 1.5, "dividend": 0.0})
    trade, found = book.row(0, named=True), extcli.price(book, workers=1)
    engine = ql.AnalyticHestonEngine(ql.HestonModel(peer.heston_process(trade)), 1e-10, 1_000_000)
    assert abs(found["price"][0] - peer.vanilla(trade, engine).NPV()) <= found["error_estimate"][0] <= 1e-4


HARD = [
    HESTON | {"vol_of_vol": 10.0},
    HESTON | {"rho": 1.0},
    HESTON | {"rho": -1.0, "vol_of_vol": 2.0},
    HESTON | {"v0": 0.0, "theta": 0.0},
    HESTON | {"v0": 0.0, "t1": 1e-3},
    HESTON | {"t1": 1e-7},
    HESTON | {"strike": 1e5},
    HESTON | {"strike": 1e-3, "option_type": "put"},
    HESTON | {"vol_of_vol": 50.0},
    KOU | {"vol": 0.0},
]


@pytest.mark.parametrize("terms", HARD)
def test_hard_rows_meet_the_tolerance_and_agree_with_the_lattice(terms, monkeypatch):
    book = trades(VANILLA | terms)
    found = extcli.price(book, method="fft", workers=1).row(0, named=True)
    monkeypatch.setattr("extcli.engines.fft.first_option.linear_beyond", lambda _, t, *rest: (t * np.nan, t * np.nan))
    other = extcli.price(book, method="fft", workers=1).row(0, named=True)
    assert found["error_estimate"] <= 1e-4
    assert abs(found["price"] - other["price"]) <= found["error_estimate"] + other["error_estimate"]


@pytest.mark.parametrize("model", ["bates", "kou", "schobel_zhu"])
def test_a_row_does_not_depend_on_its_neighbours(model):
    book = random_book(40, "vanilla", model)
    alone = pl.concat([extcli.greeks(book[row], workers=1) for row in (0, 17, 39)])
    together = extcli.greeks(book, workers=1)[[0, 17, 39]]
    assert alone.select("price", "delta", "gamma", "vega").equals(together.select("price", "delta", "gamma", "vega"))


def test_greeks_match_the_closed_form():
    book = random_book(200, "vanilla")
    ours, exact = (extcli.greeks(book, method=method, workers=1) for method in ("fft", "closed_form"))
    for name in ("delta", "gamma", "vega", "theta_per_day", "rho_rate", "vanna", "volga"):
        assert np.abs((ours[name] - exact[name]).to_numpy()).max() <= 2e-4 * exact[name].abs().max(), name
