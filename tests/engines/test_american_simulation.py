"""American exercise by `mc`, and whether its standard error covers the exercise dates and the policy."""

import numpy as np
import polars as pl
import pytest
import QuantLib as ql

import extcli
from extcli.engines.mc.american import chain, pricing
from extcli.engines.outcomes import Accuracy
from tests import quantlib_peer as peer
from tests.books import HESTON, VANILLA, random_book, trades
from tests.engines.problems import contract, engine, market, problem
from tests.support import assert_within, prices, reference, valued

AMERICAN = {"exercise": "american"}
PUT = VANILLA | AMERICAN | {"option_type": "put", "t1": 1.0, "dividend": 0.0}
NEAR_THE_BOUNDARY = peer.on_whole_days(
    trades(
        PUT | {"option_type": "call", "strike": 93.7, "t1": 20.1, "rate": 0.017, "dividend": 0.241, "vol": 0.207},
        PUT | {"strike": 112.42, "t1": 3.0, "vol": 0.15},
    )
)


def simulated(book, paths=5000):
    return valued(book, method="mc", paths=paths, workers=1)


def by_quantlib(book):
    def value(trade):
        method = ql.QdFpAmericanEngine(peer.lognormal_process(trade), ql.QdFpAmericanEngine.highPrecisionScheme())
        return peer.vanilla(trade, method, american=True).NPV()

    return np.array([value(trade) for trade in book.rows(named=True)])


def test_the_reference_book_is_within_four_standard_errors():
    results = simulated(reference("american").gather_every(7))
    assert_within(results["price"], results["expected_price"], 4 * results["error_estimate"])
    assert results["error_estimate"].median() < 3e-4 * 100


def test_it_tells_a_small_premium_from_exercise_today():
    results = simulated(NEAR_THE_BOUNDARY, paths=50_000)
    allowed, exercised = 4 * results["error_estimate"], (results["spot"] - results["strike"]).abs()
    assert_within(results["price"], by_quantlib(NEAR_THE_BOUNDARY), allowed)
    assert (results["price"] - exercised > allowed).all()


def test_deep_in_the_exercise_region_it_is_worth_what_exercise_pays():
    assert simulated(trades(PUT | {"strike": 160.0}))["price"][0] == pytest.approx(60, abs=1e-12)


@pytest.mark.parametrize(("module", "name", "few"), [(pricing, "_MOST_DATES", 1), (chain, "_SPOTS", 20)])
def test_the_error_covers_too_few_dates_and_a_poor_policy(monkeypatch, module, name, few):
    book = pl.concat([NEAR_THE_BOUNDARY, peer.on_whole_days(trades(PUT | {"rate": 0.2, "t1": 5.0}))])
    usual = simulated(book, paths=20_000)
    monkeypatch.setattr(module, name, few)
    results = simulated(book, paths=20_000)
    assert_within(results["price"], by_quantlib(book), 4 * results["error_estimate"])
    assert (results["error_estimate"] / usual["error_estimate"]).max() > 3


@pytest.mark.parametrize(
    ("model", "product", "periods", "changes"),
    [
        ("bs", "holder", 4, {"option_type": "call", "dividend": 0.07, "dilution": 0.2}),
        ("bs", "american_dividend", 2, {"dividend": 0.05}),
        ("merton", "writer", 3, {"option_type": "put"}),
        ("kou", "holder", 2, {"option_type": "put"}),
        ("mean_reverting", "vanilla", 1, {"option_type": "call"}),
        ("heston", "holder", 2, {"option_type": "put", "boundary": "fixed"}),
        ("bates", "vanilla", 1, {"option_type": "put"}),
        ("schobel_zhu", "writer", 2, {"option_type": "put"}),
    ],
)
def test_every_model_and_product_agrees_with_the_grid(model, product, periods, changes):
    columns = {name: pl.lit(value) for name, value in (AMERICAN | {"rate": 0.07} | changes).items()}
    book = random_book(1, product, model, seed=4, periods=periods).with_columns(**columns)
    grid, results = valued(book, method="fd"), simulated(book, paths=10_000)
    for name in ("price", "vanilla_price"):
        assert_within(results[name], grid[name], 4 * results["error_estimate"] + grid["error_estimate"])
    assert results["error_estimate"][0] < 0.1


def test_a_call_without_dividends_is_never_exercised_early():
    book = trades(VANILLA | HESTON | {"strike": 70.0, "t1": 2.0})
    results = simulated(book.with_columns(exercise=pl.lit("american")))
    assert_within(results["price"], prices(book), 4 * results["error_estimate"])


@pytest.mark.parametrize(("sign", "flows"), [(1, ()), (-1, ()), (-1, [(0.4, 1.0, 0.0), (0.9, -1.0, 0.005)])])
def test_cash_dividends_and_cash_flows_agree_with_the_grid(sign, flows):
    chain = contract(sign, (0.5, 1.0), (100, 100 + 3 * sign), (1,), flows=flows, american=True)
    trade = problem(chain, market(dividends=[(0.3, 4), (0.5, 2), (0.8, 4)]))
    grid, found = engine("fd").price(trade, Accuracy(1e-4, 0, 0)), engine("mc").price(trade, Accuracy(None, 10_000, 0))
    assert_within([found.price, found.vanilla], [grid.price, grid.vanilla], 4 * found.error + grid.error)
    assert found.error[0] < 0.05


def test_greeks_are_within_their_errors():
    book = trades(PUT)
    exact, results = (extcli.greeks(book, main_only=True, method=method, paths=4000) for method in ("boundary", "mc"))
    for name in ("delta", "gamma", "vega", "theta_per_day", "rho_rate"):
        assert_within(results[name], exact[name], 4 * results[f"{name}_error"])
    assert results["delta_error"][0] < 0.05
