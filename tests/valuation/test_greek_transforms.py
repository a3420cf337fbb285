"""The transform methods' own Greeks where they would fail, and what is left to bumps."""

from dataclasses import replace
from importlib import import_module

import numpy as np
import polars as pl
import pytest

import extcli
from extcli.engines.fft import european
from extcli.risk import greeks
from extcli.risk.greeks import MAIN_GREEKS
from extcli.valuation.routes import Route
from tests.books import HESTON, JUMPS, KOU, VANILLA, extreme_book, random_book, trades
from tests.engines.test_methods import wild_heston
from tests.sabotage import replace_function, sabotage
from tests.support import assert_within, prices
from tests.valuation.test_greek_routes import assert_as_bumped, book_and_market, by_bumps

_MERTON = JUMPS | {"model": "merton"}


def as_vanillas(book):
    return book.drop("t2", "strike2", "fee").with_columns(product=pl.lit("vanilla"))


@pytest.fixture
def bumped(monkeypatch):
    """For each time that trades are bumped: how many, and for which Greeks."""
    calls = []

    def noted(some, settings, wanted, bump=greeks.bumped_greeks):
        calls.append((len(some), list(wanted)))
        return bump(some, settings, wanted)

    monkeypatch.setattr(greeks, "bumped_greeks", noted)
    return calls


@pytest.mark.parametrize("dividends", [None, "escrowed", "spot"])
@pytest.mark.parametrize(("product", "model", "periods"), [("vanilla", "kou", 1), ("holder", "merton", 3)])
def test_the_main_greeks_take_no_bump_and_the_price_is_that_of_price(product, model, periods, dividends, bumped):
    book, market = book_and_market(Route(product, model, periods, dividends=dividends), 2)
    results = extcli.greeks(book, market=market, main_only=True, workers=1)
    assert not bumped and results["price"].equals(extcli.price(book, market=market)["price"])


def test_only_what_is_lacking_or_doubtful_is_bumped(monkeypatch, bumped):
    book = random_book(4, "vanilla", "heston")
    whole = extcli.greeks(book, workers=1)
    assert not bumped

    def lacking(found):
        others = {name: greek for name, greek in found.greeks.items() if name != "volga"}
        return others | {
            "theta": found.greeks["theta"] * [1, np.nan, 1, 1],
            "vega": found.greeks["vega"] * [1, 1, 1, 2],
        }

    sabotage(
        monkeypatch,
        european,
        "sensitivities",
        greeks=lacking,
        errors=lambda found: found.errors | {"vega": found.errors["vega"] + [0, 0, 0, 100]},
    )
    results = extcli.greeks(book, workers=1)
    assert sorted(bumped) == [(1, ["theta", "volga"]), (1, ["vega", "volga"]), (2, ["volga"])]
    assert set(results["status"]) == {"ok"} and results["delta"].equals(whole["delta"])
    assert_as_bumped(whole, results)


def test_two_answers_that_disagree_beyond_their_errors_get_a_warning(monkeypatch):
    def wrong(*arguments, differentiate=european.sensitivities):
        found = differentiate(*arguments)
        return replace(
            found, greeks=found.greeks | {"delta": np.full(1, 0.9)}, errors=found.errors | {"delta": np.full(1, 0.05)}
        )

    replace_function(monkeypatch, european, "sensitivities", wrong)
    assert "delta by" in extcli.greeks(trades(HESTON | VANILLA), workers=1)["message"][0]


@pytest.mark.parametrize("product", ["vanilla", "holder", "writer"])
def test_over_orders_of_magnitude_a_greek_is_within_its_error(product):
    book = extreme_book(60, product, seed=1).filter(pl.col("t1") > 1 / 300, pl.col("vol") > 1e-3)
    book = book.drop("t2", "strike2") if product == "vanilla" else book
    exact, results = (extcli.greeks(book, method=method, main_only=True, workers=1) for method in ("auto", "fft"))
    assert (results["status"] == "ok").mean() > 0.9
    for name in MAIN_GREEKS:
        rounding = 1e-9 * exact[name].abs() + 1e-13 * book["spot"] ** {"delta": 0, "gamma": -1}.get(name, 1)
        assert_within(results[name], exact[name], 2 * results[f"{name}_error"] + rounding)


@pytest.mark.parametrize(("book", "tolerance"), [(as_vanillas(wild_heston(200, 1)), 1e-10), (wild_heston(8, 2), 5e-8)])
def test_the_errors_hold_on_hard_heston_trades(book, tolerance):
    usual, tight = (extcli.greeks(book, main_only=True, tolerance=one, workers=1) for one in (None, tolerance))
    assert set(usual["status"]) == {"ok"}
    for name in (*MAIN_GREEKS, "black_vega"):
        assert_within(usual[name], tight[name], usual[f"{name}_error"] + tight[f"{name}_error"])


@pytest.mark.parametrize("product", [VANILLA, {}])
@pytest.mark.parametrize(
    ("trade", "name", "step"),
    [
        (_MERTON | {"jump_intensity": 0.0, "jump_mean": -1.5, "vol": 0.05}, "jump_intensity", 1e-3),
        (KOU | {"jump_up_probability": 1.0}, "jump_up_probability", -1e-3),
    ],
)
def test_a_parameter_that_brings_the_first_jumps(product, trade, name, step):
    row = extcli.greeks(trades(trade | product), workers=1).row(0, named=True)
    moved = prices(
        trades(*(trade | product | {name: trade[name] + steps * step} for steps in range(3))), tolerance=1e-9
    )
    assert row[f"d_{name}"] == pytest.approx(np.dot([-1.5, 2, -0.5], moved) / step, rel=2e-5)


@pytest.mark.parametrize("model", ["bs", "heston"])
def test_warrants(model, monkeypatch):
    book = random_book(2, model=model).with_columns(option_type=pl.lit("call"), dilution=0.2)
    options = {"main_only": True, "method": "fft"}
    assert_as_bumped(extcli.greeks(book, workers=1, **options), by_bumps(monkeypatch, book, **options))


@pytest.mark.parametrize(("product", "model"), [("vanilla", "bates"), ("holder", "heston"), ("writer", "kou")])
def test_no_number_depends_on_the_neighbours(product, model):
    """Half of them have the first trade's model and dates, and so may share its transforms."""
    book = random_book(12, product, model)
    own = [name for name in book.columns if name in ("strike", "strike2", "fee", "option_type")]
    book = pl.concat([book[[0] * 6].with_columns(book[:6].select(own)), book[6:]])
    together = extcli.greeks(book, main_only=True, workers=1)
    alone = pl.concat(extcli.greeks(book[row], main_only=True, workers=1) for row in (0, 3, 5, 9))
    for name in ("price", *MAIN_GREEKS, "black_vega"):
        np.testing.assert_allclose(together[name][[0, 3, 5, 9]], alone[name], rtol=1e-12)


@pytest.mark.parametrize(
    ("route", "count"),
    [
        (Route("vanilla", "merton", 1, method="fft", dividends="escrowed"), 2),
        (Route("writer", "kou", 2, method="fft", dividends="escrowed"), 1),
        (Route("holder", "bs", 3, method="fft"), 1),
        (Route("vanilla", "bs", 1, method="fft", dividends="spot"), 1),
        (Route("swap", "bs", 1, method="closed_form"), 2),
        (Route("extendible_swap", "bs", 2, method="closed_form"), 20),
        (Route("extendible_swap", "heston", 2, method="fft"), 10),
    ],
)
def test_slopes_by_pillar_are_those_of_bumps(route, count, monkeypatch):
    (book, market), engine = book_and_market(route, count), import_module(f"extcli.engines.{route.solver.module}")
    options = {"market": market, "buckets": True, "method": route.method, "workers": 1}
    own = extcli.greeks(book, **options)
    replace_function(monkeypatch, engine, "pillar_slopes", lambda *_: None)
    expected = extcli.greeks(book, **options)
    errors = own["sensitivity_error"].fill_null(0) + expected["sensitivity_error"].fill_null(0)
    assert not own["sensitivity"].equals(expected["sensitivity"]) and errors.max() < 1e-2
    assert_within(own["sensitivity"], expected["sensitivity"], 2 * errors + 1e-9)
