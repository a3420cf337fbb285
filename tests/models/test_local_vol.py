"""Local volatility: the forward equation, the grid and the paths against exact prices and against one another."""

import numpy as np
import polars as pl
import pytest
from scipy.stats import ncx2

import extcli
from extcli.engines.dupire.solution import ForwardProblem
from tests.books import SKEW, random_book
from tests.support import assert_within, prices, reference, valued

VOL, POWER = 0.25, -0.4
CEV = pl.DataFrame({"underlying": "SKEW", "tenor": 1.0, "strike": [0.1, 1e5]}).with_columns(
    local_vol=VOL * (pl.col("strike") / 100) ** POWER
)
"""A power of the spot, which two strikes give exactly."""
ROUGH = pl.DataFrame(
    {
        "underlying": "SKEW",
        "tenor": np.repeat([0.02, 0.1, 0.6, 3.0], 7),
        "strike": np.tile([60, 85, 95, 99, 103, 115, 160.0], 4),
    }
    | {"local_vol": np.exp(np.random.default_rng(0).uniform(np.log(0.08), np.log(0.8), 28))}
)


def cev_prices(book):
    """Schroder's (1989) formula."""
    spot, strike, years, rate, dividend = book.select("spot", "strike", "t1", "rate", "dividend").to_numpy().T
    growth, scale = 2 * POWER * (rate - dividend), VOL / 100**POWER
    clock = (scale * POWER) ** 2 * np.expm1(growth * years) / growth
    at_strike, at_spot = np.array([strike * np.exp((dividend - rate) * years), spot]) ** (-2 * POWER) / clock
    asset, cash = spot * np.exp(-dividend * years), strike * np.exp(-rate * years)
    calls = asset * ncx2.sf(at_strike, 2 - 1 / POWER, at_spot) - cash * ncx2.cdf(at_spot, -1 / POWER, at_strike)
    return np.where(book["option_type"] == "call", calls, calls - asset + cash)


def vanillas(count, seed):
    """From hours to three years, and up to four standard deviations from the money."""
    between = np.random.default_rng(seed).uniform
    years = np.exp(between(np.log(3e-4), np.log(3), count))
    strikes = 100 * np.exp(between(-4, 4, count) * VOL * np.sqrt(years))
    book = random_book(count, "vanilla", "local_vol", seed)
    return book.with_columns(spot=100.0, rate=0.05, dividend=0.01, t1=years, strike=strikes)


@pytest.mark.parametrize("tolerance", [None, 1e-7])
def test_vanillas_are_within_their_estimates_of_the_cev_formula(tolerance):
    book = vanillas(400, seed=1)
    results = valued(book, market=CEV, tolerance=tolerance, workers=1)
    assert_within(results["price"], cev_prices(book), results["error_estimate"] + 1e-10)


def test_paths_are_within_their_noise_of_the_cev_formula():
    book = random_book(6, "vanilla", "local_vol")
    results = valued(book, market=CEV, method="mc", workers=1)
    assert_within(results["price"], cev_prices(book), 4 * results["error_estimate"])


def test_greeks_are_the_slopes_of_the_cev_formula():
    """The surface stays where it is as the spot moves."""
    book = random_book(8, "vanilla", "local_vol")
    greeks = extcli.greeks(book, market=CEV, workers=1)
    down, middle, up = (cev_prices(book.with_columns(pl.col("spot") + step)) for step in (-0.05, 0, 0.05))
    assert greeks["delta"].to_numpy() == pytest.approx((up - down) / 0.1, abs=1e-3)
    assert greeks["gamma"].to_numpy() == pytest.approx((up - 2 * middle + down) / 0.05**2, rel=1e-2)


def test_estimates_hold_on_a_surface_of_spikes():
    book = vanillas(300, seed=2)
    usual, fine = (extcli.price(book, market=ROUGH, tolerance=one, workers=1) for one in (None, 1e-7))
    assert (usual["status"] == "ok").all()
    assert_within(usual["price"], fine["price"], usual["error_estimate"] + fine["error_estimate"])


@pytest.mark.parametrize("surface", [SKEW, ROUGH], ids=["skew", "rough"])
def test_the_backward_grid_finds_the_forward_equations_vanilla(surface):
    """Spikes between its nodes spoil the grid's order. It then holds its tolerance, but not always its estimate."""
    book = random_book(8, "holder", "local_vol", seed=3)
    backward = valued(book, market=surface, workers=1)
    vanilla = book.drop("t2", "strike2", "fee").with_columns(product=pl.lit("vanilla"))
    forward = valued(vanilla, market=surface, tolerance=1e-5, workers=1)
    claim = backward["error_estimate"] if surface is SKEW else 1e-4 * book["spot"]
    assert_within(backward["vanilla_price"], forward["price"], claim + forward["error_estimate"])


@pytest.mark.parametrize("product", ["vanilla", "holder", "writer", "compound", "extendible_swap"])
def test_a_flat_surface_is_black_scholes(product):
    book = random_book(4, product, "local_vol", seed=4)
    flat = valued(book, market=SKEW.with_columns(local_vol=0.3), workers=1)
    lognormal = prices(book.drop("underlying").with_columns(model=pl.lit("bs"), vol=0.3))
    assert_within(flat["price"], lognormal, flat["error_estimate"])


def test_vanillas_on_one_surface_share_their_solves(monkeypatch):
    levels, solve = [], ForwardProblem.solve
    monkeypatch.setattr(ForwardProblem, "solve", lambda *given: levels.append(given[-1]) or solve(*given))
    valued(vanillas(2000, seed=5).filter(pl.col("t1") > 0.01), market=SKEW, workers=1)
    assert len(levels) == len(set(levels)) >= 2


@pytest.mark.parametrize("method", ["fd", "mc"])
def test_the_reference_book_from_its_quotes(method):
    book, market = reference("local_vol"), extcli.calibrate(reference("local_vol_quotes"), "local_vol", workers=1)
    results = valued(book.drop("tolerance"), market=market, method=method, workers=1)
    noise = 3 * results["error_estimate"] if method == "mc" else 0
    assert_within(results["price"], book["expected_price"], book["tolerance"] + noise)
