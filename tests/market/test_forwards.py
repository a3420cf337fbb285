"""Forward curves in place of a yield, and options on futures."""

from math import exp, log

import polars as pl
import pytest

import extcli
from tests.books import HESTON, VANILLA, random_book, trades
from tests.oracles import black
from tests.support import assert_within, csv_text, only_row, prices

CURVE = "underlying,tenor,spot,rate,forward\nOIL,,80,0.04,\nOIL,6M,,,78\nOIL,1Y,,,75\nOIL,2Y,,,74\n"
ON_OIL = {"underlying": "OIL", "spot": None, "rate": None, "strike": 76.0}


@pytest.mark.parametrize(
    ("years", "forward"), [(0.5, 78), (1.0, 75), (0.75, (78 * 75) ** 0.5), (0.25, (80 * 78) ** 0.5)]
)
def test_a_vanilla_is_blacks_formula_on_the_curve(years, forward):
    price = prices(trades(VANILLA | ON_OIL | {"t1": years}), market=csv_text(CURVE))[0]
    assert price == pytest.approx(exp(-0.04 * years) * black(1, forward, 76, 0.0625 * years), abs=1e-11)


@pytest.mark.parametrize("model", [{}, HESTON])
def test_an_extendible_takes_the_yields_that_the_curve_implies(model):
    terms = model | ON_OIL | {"strike2": 77.0, "t2": 1.0}
    yields = {"spot": 80.0, "rate": 0.04, "dividend": 0.04 - 2 * log(78 / 80), "dividend2": 0.04 - log(75 / 80)}
    assert_within(prices(trades(terms), market=csv_text(CURVE)), prices(trades(terms | yields)), 1e-10)


def test_tenors_may_be_dates():
    dated = csv_text("underlying,tenor,spot,rate,forward\nOIL,,80,0.04,\nOIL,2027-03-15,,,78\n")
    book = trades(VANILLA | ON_OIL | {"t1": None, "expiry": "2027-03-15"})
    expected = exp(-0.04 * 0.2) * black(1, 78, 76, 0.0625 * 0.2)
    assert prices(book, market=dated, as_of="2027-01-01")[0] == pytest.approx(expected, abs=1e-11)


@pytest.mark.parametrize("column", ["dividend", "cash_dividend"])
def test_a_curve_beside_dividends_is_a_warning_that_says_which_to_drop(column):
    markets = [csv_text(CURVE), csv_text(f"underlying,tenor,{column}\nOIL,3M,0.02\n")]
    row = only_row(trades(ON_OIL), market=markets)
    assert row["status"] == "warning" and f"drop {column}" in row["message"]


def test_the_implied_yield_is_held_under_moves_of_spot_and_rates():
    terms = VANILLA | ON_OIL | {"t1": 1.0}
    on_curve = extcli.greeks(trades(terms), market=csv_text(CURVE))
    by_yield = extcli.greeks(trades(terms | {"spot": 80.0, "rate": 0.04, "dividend": 0.04 - log(75 / 80)}))
    for name in ("delta", "gamma", "rho_rate", "rho_dividend"):
        assert on_curve[name][0] == pytest.approx(by_yield[name][0])


@pytest.mark.parametrize("product", ["vanilla", "holder", "writer", "extendible_swap"])
def test_black76_is_black_scholes_with_a_yield_equal_to_the_rate(product):
    book = random_book(20, product, "black76")
    assert_within(prices(book), prices(book.with_columns(model=pl.lit("bs"), dividend="rate")), 1e-10)


@pytest.mark.parametrize("method", ["closed_form", "fft", "fd"])
def test_a_futures_option_has_only_the_rho_of_its_discount(method):
    (row,) = extcli.greeks(trades(VANILLA | {"model": "black76"}), method=method).rows(named=True)
    assert row["rho_rate"] == pytest.approx(-0.5 * row["price"], rel=1e-4)


def test_a_futures_price_keeps_no_drift_under_a_scenario():
    shift = csv_text("scenario,column,shift,shift_type\nup,rate,0.02,absolute\n")
    row = only_row(trades(VANILLA | {"model": "black76"}), scenarios=shift)
    assert row["scenario_value"] == pytest.approx(row["base_value"] * exp(-0.01))


def test_black76_takes_the_future_of_its_last_date_from_a_curve_without_a_spot():
    curve = csv_text("underlying,tenor,forward\nOIL,6M,78\nOIL,1Y,75\n")
    book = trades(VANILLA | ON_OIL | {"model": "black76", "rate": 0.04, "t1": 1.0})
    assert prices(book, market=curve)[0] == pytest.approx(exp(-0.04) * black(1, 75, 76, 0.0625))


def test_a_yield_on_a_futures_price_is_not_ignored_in_silence():
    assert only_row(trades({"model": "black76", "dividend": 0.03}))["reason_code"] == "unused_cell"


def test_a_forward_in_the_trade_file_is_sent_to_the_market_file():
    row = only_row(trades({"Fwd Price": 103.0}))
    assert row["status"] == "warning" and "columns tenor and forward" in row["message"]


@pytest.mark.parametrize(
    ("market", "words"),
    [
        ("tenor,forward\nOIL,6M,0.45", "not points"),
        ("tenor,forward\nOIL,1W,77", "ends long before"),
        ("tenor,settle\nOIL,1Y,77", "nothing was read"),
        ("tenor,fwd\nOIL,1Y,77", "columns tenor and forward"),
    ],
)
def test_a_curve_that_may_be_misread_is_warned_of(market, words):
    row = only_row(trades({"underlying": "OIL", "spot": 80.0}), market=csv_text("underlying," + market))
    assert row["status"] == "warning" and words in row["message"]


def test_a_seasonal_curve_with_its_volumes_is_not():
    gas = csv_text("underlying,tenor,forward,volume\nGAS,1M,80,900\nGAS,4M,170,80\nGAS,8M,75,12\n")
    assert only_row(trades({"underlying": "GAS", "spot": None}), market=gas)["status"] == "ok"
