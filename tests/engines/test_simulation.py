"""Monte Carlo on European trades: whether its standard errors hold, its seeds and its memory."""

import tracemalloc

import numpy as np
import pytest

import extcli
from tests.books import HESTON, JUMPS, random_book, trades
from tests.support import assert_within, bound, prices, valued


def test_standard_errors_are_honest():
    book = trades({}, HESTON, HESTON | {"product": "writer", "fee": None}, JUMPS | {"model": "merton"})
    exact = prices(book)
    runs = [valued(book, method="mc", paths=5000, seed=seed) for seed in range(30)]
    scores = np.array([(run["price"] - exact) / run["error_estimate"] for run in runs])
    assert np.all(np.abs(scores.mean(axis=0)) < 0.7) and np.all(np.abs(scores.std(axis=0) - 1) < 0.45)


FAST_REVERSION = {"model": "schobel_zhu", "vol": 0.29, "kappa": 10.6, "theta": 0.025, "vol_of_vol": 0.3, "rho": -0.75}
HEAVY_TAIL = HESTON | {"v0": 0.005, "kappa": 0.2, "theta": 0.012, "vol_of_vol": 0.9, "rho": 0.7, "t1": 7.7, "t2": 12.0}
RARE_JUMP = JUMPS | {"model": "merton", "jump_intensity": 0.01, "option_type": "put", "strike": 114.0, "t1": 0.003}


@pytest.mark.parametrize("terms", [FAST_REVERSION | {"dividend": 0.08, "t1": 1.8, "t2": 2.0}, HEAVY_TAIL, RARE_JUMP])
def test_standard_errors_hold_where_the_controls_are_strained(terms):
    exact = extcli.price(trades(terms), method="fd", tolerance=3e-5)
    for seed in range(4):
        results = extcli.price(trades(terms), method="mc", paths=20_000, seed=seed)
        assert_within(results["price"], exact["price"], bound(results) + exact["error_estimate"])


def test_a_tail_that_the_paths_miss_shows_in_the_error_and_the_status():
    book = trades(HEAVY_TAIL | {"v0": 1.0, "vol_of_vol": 2.0, "t2": 7.8})
    results = extcli.price(book, method="mc", paths=10_000)
    assert results["status"][0] == "warning" and "too rare" in results["message"][0]
    assert_within(results["price"], extcli.price(book, method="fd")["price"], bound(results))


def test_fft_prices_a_call_whose_higher_moments_are_infinite():
    """The put has no such tail, and parity gives the call."""
    terms = HEAVY_TAIL | {"v0": 1.6, "vol_of_vol": 2.0, "rho": 0.58, "t1": 8.8}
    terms |= {"product": "vanilla", "t2": None, "strike2": None, "fee": None}
    call = valued(trades(terms), method="fft", tolerance=1e-4)
    by_parity = prices(trades(terms | {"option_type": "put"})) + 100 - 100 * np.exp(-0.08 * 8.8)
    assert_within(call["price"], by_parity, call["error_estimate"] + 1e-4)
    by_mesh = extcli.price(trades(terms | {"option_type": "put"}), method="fd")
    assert_within(by_mesh["price"] + 100 - 100 * np.exp(-0.08 * 8.8), by_parity, by_mesh["error_estimate"])


def test_controls_that_few_paths_reach_add_no_bias():
    """Only a jump leads to an extension, and the last period is too short for any of those paths to jump again."""
    terms = {"product": "writer", "fee": None, "model": "merton", "vol": 0.02, "strike": 65.0, "t1": 0.025}
    terms |= {"t2": 0.44, "strike2": 80.0, "t3": 0.46, "strike3": 120.0}
    book = trades(terms | {"jump_intensity": 0.3, "jump_mean": -0.37, "jump_vol": 0.056})
    for seed in range(10):
        results = valued(book, method="mc", paths=30_000, seed=seed)
        assert_within(results["price"], prices(book), bound(results))


def test_a_simulated_trade_depends_only_on_its_terms_and_the_seed():
    book = random_book(4, model="heston")
    together = prices(book, method="mc", paths=2000)
    assert np.array_equal(prices(book.reverse(), method="mc", paths=2000), together[::-1])
    assert prices(book[2], method="mc", paths=2000) == together[2] != prices(book[2], method="mc", paths=2000, seed=1)


def test_simulation_memory_does_not_grow_with_the_paths():
    def peak(paths):
        tracemalloc.start()
        prices(trades(), method="mc", paths=paths, workers=1)
        most = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return most

    assert peak(20_000) + 2**20 > peak(2_000_000)
