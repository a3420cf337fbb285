"""Stock, futures, forwards and swaps, against their formulas."""

import numpy as np
import polars as pl
import pytest

import extcli
from tests.books import HEDGES, HESTON, random_book
from tests.support import assert_within, csv_text, prices, valued

MARKET = csv_text(
    """underlying,tenor,spot,rate,dividend,forward,cash_dividend,model
FLAT,,100,0.05,0.02,,,
PAYS,,100,0.05,,,,
PAYS,0.25,,,,,2,
PAYS,3,,,,,2,
OIL,,70,0.04,,,,
OIL,0.5,,,,66,,
OIL,1,,,,68,,
NO RATE,0.5,70,,,66,,
GLUT,,-37.63,0.01,,,,black76
"""
)


def hedges(*rows):
    return pl.DataFrame(
        [dict(zip(("product", "underlying", "strike", "t1"), row, strict=False)) for row in rows],
        infer_schema_length=None,
    )


@pytest.mark.parametrize(
    ("trade", "price", "delta"),
    [
        (("stock", "PAYS"), 100, 1),
        (("forward", "FLAT", 95, 2), 100 * np.exp(-0.04) - 95 * np.exp(-0.1), np.exp(-0.04)),
        (("future", "FLAT", 95, 2), 100 * np.exp(0.06) - 95, np.exp(0.06)),
        (("forward", "PAYS", 0, 1), 100 - 2 * np.exp(-0.0125), 1),
        (("forward", "OIL", 70, 0.5), -4 * np.exp(-0.02), 66 / 70 * np.exp(-0.02)),
        (("future", "NO RATE", 70, 0.5), -4, 66 / 70),
        (("future", "GLUT", -10, 0.1), -27.63, 1),
        (("forward", "GLUT", 5, 1), -42.63 * np.exp(-0.01), np.exp(-0.01)),
        (("future", "FLAT", 104, 0), -4, 1),
    ],
)
@pytest.mark.parametrize("side", [None, "call", "put"])
def test_price_and_delta(trade, price, delta, side):
    sign = -1 if side == "put" else 1
    row = extcli.greeks(hedges(trade).with_columns(option_type=pl.lit(side, pl.String)), market=MARKET).row(
        0, named=True
    )
    assert row["status"] == "ok", row["message"]
    assert (row["price"], row["delta"]) == pytest.approx((sign * price, sign * delta), rel=1e-13)
    assert [row[name] for name in ("gamma", "vega", "black_vega", "vanna", "volga")] == [0] * 5


def test_rates_and_time():
    book = hedges(("forward", "FLAT", 95, 2), ("future", "FLAT", 95, 2), ("future", "GLUT", 5, 1), ("stock", "PAYS"))
    results = extcli.greeks(book, market=MARKET)
    asset, cash, forward = 100 * np.exp(-0.04), 95 * np.exp(-0.1), 100 * np.exp(0.06)
    for name, expected in {
        "rho_rate": [2 * cash, 2 * forward, 0, 0],
        "rho_dividend": [-2 * asset, -2 * forward, 0, 0],
        "theta_per_day": [(0.02 * asset - 0.05 * cash) / 365, -0.03 * forward / 365, 0, 0],
    }.items():
        assert_within(results[name], expected, results[f"{name}_error"])
        assert results[f"{name}_error"].max() < 1e-5


@pytest.mark.parametrize("underlying", ["FLAT", "PAYS", "OIL"])
def test_a_swap_is_the_first_period_of_an_extendible_one(underlying):
    book = random_book(20, "extendible_swap", seed=1).drop("rate", "dividend", "spot", "model")
    book = book.with_columns(underlying=pl.lit(underlying), start=0.05)
    plain = book.select("underlying", "option_type", "strike", "t1", "frequency", "start", product=pl.lit("swap"))
    assert_within(prices(plain, market=MARKET), valued(book, market=MARKET)["vanilla_price"], 1e-11)


@pytest.mark.parametrize("product", HEDGES)
def test_a_model_or_a_method_changes_nothing(product):
    book = random_book(5, product)
    under_heston = book.with_columns(**{name: pl.lit(cell) for name, cell in HESTON.items()})
    assert list(prices(book)) == list(prices(under_heston, method="mc")) == list(prices(book.drop("vol")))


def test_the_fair_strike_may_be_negative():
    book = hedges(("future", "GLUT", None, 1), ("forward", "OIL", None, 1), ("stock", "FLAT"))
    results = extcli.implied(book, market=MARKET, solve="strike")
    assert results["implied_strike"].to_list()[:2] == pytest.approx([-37.63, 68], rel=1e-12)
    assert results["reason_code"].to_list() == [None, None, "no_solution"]


@pytest.mark.parametrize(
    ("changes", "reason"),
    [
        ({"product": "vanilla", "option_type": "call", "vol": 0.3, "strike": 5, "underlying": "GLUT"}, "market_data"),
        ({"product": "vanilla", "option_type": "call", "vol": 0.3, "strike": -5}, "out_of_range"),
        ({"product": "stock"}, "unused_cell"),
        ({"t2": 2}, "unused_cell"),
        ({"lifecycle": "extended"}, "lifecycle_mismatch"),
        ({"exercise": "american"}, "no_method"),
        ({"strike": None}, "missing_value"),
        ({"product": "swap"}, "missing_value"),
    ],
)
def test_what_is_refused(changes, reason):
    trade = {"product": "forward", "underlying": "FLAT", "strike": 95, "t1": 1} | changes
    assert extcli.price([trade], market=MARKET).select("status", "reason_code").row(0) == ("error", reason)


def test_shares_hedge_a_forward_through_a_dividend_and_a_crash():
    book = hedges(("stock", "PAYS"), ("forward", "PAYS", 100, 1)).with_columns(quantity=pl.Series([1, -1]), rate=0)
    scenarios = csv_text("scenario,column,shift,shift_type\ncrash,spot,-0.2,relative\nlater,days,100,")
    moves = extcli.price(book, market=MARKET, scenarios=scenarios)["difference"].to_list()
    assert moves == pytest.approx([-20, 2, 20, -2])
