"""`implied` against prices that were made from a known input."""

import re
from math import exp

import numpy as np
import polars as pl
import pytest
from hypothesis import given
from hypothesis import strategies as st

import extcli
from tests.books import HESTON, VANILLA, WITH_OPTIONS, random_book, trades
from tests.oracles import black, integrated_price
from tests.support import assert_within, csv_text, prices, run, table_of

TURNING = {"product": "writer", "fee": None, "spot": 97.0, "t1": 0.02, "t2": 3.0, "strike2": 50.0}
SWAP = {"product": "extendible_swap", "frequency": "1M", "fee": None, "strike2": None, "t2": 1.0}


def solved(book, solve="vol", **options):
    return extcli.implied(book, solve=solve, **options).rows(named=True)


@pytest.mark.parametrize("solve", ["vol", "fee", "strike2"])
@pytest.mark.parametrize("product", [name for name in WITH_OPTIONS if name != "flexible"])
def test_the_input_is_recovered_from_an_integrated_premium(product, solve):
    book = random_book(12, product, seed=2)
    premiums = pl.Series([integrated_price(trade) for trade in book.iter_rows(named=True)])
    results = extcli.implied(book.with_columns(premium=premiums).drop(solve, strict=False), solve=solve)
    if solve not in book.columns and (product, solve) != ("american_dividend", "strike2"):
        assert set(results["status"]) == {"error"}
        return
    sure = results["status"] == "ok"
    assert set(results.filter(~sure)["reason_code"]) <= {"several_solutions", "no_solution"}
    if solve in book.columns:
        assert sure.sum() >= 4
        assert_within(results.filter(sure)[f"implied_{solve}"], book.filter(sure)[solve], 1e-6)


@given(st.sampled_from([1, -1]), st.floats(0.01, 3), st.floats(0.002, 20), st.floats(-3, 3))
def test_vanilla_volatilities_are_good_to_twelve_digits_out_of_the_money(sign, vol, years, score):
    deviation = min(vol * years**0.5, 3)
    vol, strike = deviation / years**0.5, 100 * exp(0.08 * years + sign * abs(score) * deviation)
    premium = exp(-0.08 * years) * black(sign, 100 * exp(0.08 * years), strike, deviation**2)
    terms = {"option_type": "call" if sign > 0 else "put", "strike": strike, "t1": years, "premium": premium}
    (row,) = solved(trades(VANILLA | terms | {"vol": None}))
    assert row["implied_vol"] == pytest.approx(vol, abs=1e-12)


def test_a_premium_that_hides_the_volatility_says_so():
    deep = VANILLA | {"strike": 5.0, "vol": 0.05}
    (row,) = solved(trades(deep | {"premium": prices(trades(deep))[0], "vol": None}))
    assert (row["status"], row["reason_code"], row["implied_vol_error"]) == ("warning", "several_solutions", None)


def test_of_two_volatilities_the_lower_is_given_and_the_other_named():
    premium = prices(trades(TURNING | {"vol": 0.3}))[0]
    (row,) = solved(trades(TURNING | {"premium": premium, "vol": None}))
    other = float(re.search(r"a vol of (\S+) gives", row["message"])[1])
    assert row["status"] == "warning" and row["implied_vol"] < other - 0.05
    assert_within(prices(trades(TURNING | {"vol": row["implied_vol"]}, TURNING | {"vol": other})), premium, 1e-7)


def test_without_a_solution_the_prices_that_can_be_reached_are_given():
    (row,) = solved(trades(TURNING | {"premium": 1.0, "vol": None}))
    least, greatest = map(float, re.search(r"from (\S+) to (\S+) can", row["message"]).groups())
    scanned = extcli.price(trades(*(TURNING | {"vol": vol} for vol in np.linspace(0, 5, 4001))))["price"]
    assert (row["status"], row["implied_vol"]) == ("error", None)
    assert (least, greatest) == pytest.approx((scanned.min(), scanned.max()), rel=1e-5)


@pytest.mark.parametrize(
    ("changes", "solve"),
    [
        (HESTON, "fee"),
        (HESTON, "strike2"),
        (VANILLA | {"exercise": "american", "option_type": "put"}, "vol"),
        ({"strike3": 110.0, "t3": 1.2, "fee2": 0.5}, "fee"),
        ({"dilution": 0.2}, "fee"),
    ],
)
def test_numerical_methods_solve_within_their_estimate(changes, solve):
    book = trades(changes)
    (row,) = solved(book.with_columns(premium=prices(book)).drop(solve), solve)
    assert row["status"] == "ok" and abs(row[f"implied_{solve}"] - book[solve][0]) <= row[f"implied_{solve}_error"]


def test_a_model_without_a_vol_gives_the_black_scholes_one_and_says_so():
    premium = prices(trades(HESTON))[0]
    (row,) = solved(trades(HESTON | {"premium": premium}))
    assert row["status"] == "warning" and "under bs" in row["message"]
    assert prices(trades({"vol": row["implied_vol"]}))[0] == pytest.approx(premium, abs=1e-9)


@pytest.mark.parametrize("extension", [{"extended_by": "counterparty"}, {"extended_by": "below", "trigger": 95.0}])
@pytest.mark.parametrize("strike2", [None, 104.0])
def test_a_swap_without_a_premium_is_solved_for_the_strike_at_which_it_costs_nothing(extension, strike2):
    swap = SWAP | extension | {"strike2": strike2}
    (row,) = solved(trades(swap | {"strike": None}), "strike")
    (fair,) = trades(swap | {"strike": row["implied_strike"], "frequency": 1 / 12}).rows(named=True)
    assert row["status"] == "ok" and integrated_price(fair) == pytest.approx(0, abs=1e-8)


def test_a_strike_that_is_solved_for_reads_the_smile_again():
    market = csv_text("underlying,tenor,strike,vol\nX,1Y,80,0.32\nX,1Y,100,0.25\nX,1Y,130,0.24\n")
    book = trades({"underlying": "X", "vol": None, "strike2": 92.0})
    quoted = book.with_columns(premium=prices(book, market=market)).drop("strike2")
    assert solved(quoted, "strike2", market=market)[0]["implied_strike2"] == pytest.approx(92, abs=1e-8)


def test_the_command_keeps_going_past_bad_rows():
    book = trades({"premium": 9.3}, {"premium": None}, {"premium": 500.0}, {"premium": 9.3, "lifecycle": "expired"})
    done = run("implied", "-", "--solve", "fee", stdin=book.drop("fee").write_csv().encode())
    results = table_of(done)
    assert (done.returncode, results["status"].to_list()) == (3, ["ok", "error", "error", "error"])
    assert prices(trades({"fee": results["implied_fee"][0]}))[0] == pytest.approx(9.3, abs=1e-9)
