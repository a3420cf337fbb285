"""Greeks on a market file, against prices on an edited one, and `black_vega` against Black's formula."""

import numpy as np
import polars as pl
import pytest
from scipy.optimize import brentq
from scipy.stats import norm

import extcli
from tests.books import random_book
from tests.risk_market import HESTON, HOLDER, MARKET, MERTON, SWAP, TRADES, VANILLA, book_of, edited, slope
from tests.support import INPUTS, prices

ON_GRIDS = ("local holder",)


def greeks(book, **options):
    results = extcli.greeks(book, **options)
    assert set(results["status"]) == {"ok"}, results["message"].drop_nulls().to_list()
    return results


def black_vega(forward, discount, years, price):
    """Of the option struck at the forward that has this price."""
    vol = brentq(lambda vol: discount * forward * (2 * norm.cdf(vol * years**0.5 / 2) - 1) - price, 1e-6, 5)
    return discount * forward * norm.pdf(vol * years**0.5 / 2) * years**0.5


@pytest.mark.parametrize("name", [name for name in TRADES if name not in ON_GRIDS])
def test_greeks_are_the_slopes_of_prices(name):
    book = book_of(name)
    row = greeks(book, market=MARKET, main_only=True).row(0, named=True)
    assert row["delta"] == pytest.approx(slope(book, "spot", 0.1)[0], rel=1e-4)
    assert row["rho_rate"] == pytest.approx(slope(book, "rate", 1e-3)[0], rel=1e-4)
    if name != "local":
        # The market's points in parallel are not quite the trade's volatilities in parallel.
        assert row["black_vega" if name != "merton" else "vega"] == pytest.approx(slope(book, "vol", 1e-3)[0], rel=2e-3)
    if book["underlying"][0] == "CURVES":
        assert row["rho_dividend"] == pytest.approx(slope(book, "dividend", 1e-3)[0], rel=1e-4)


def test_a_forward_curve_keeps_its_yields():
    book, years = book_of(HOLDER | {"underlying": "OIL"}, SWAP | {"underlying": "OIL"}), {"3M": 0.25, "1Y": 1, "2Y": 2}
    found, tenor = greeks(book, market=MARKET), pl.col("tenor").replace_strict(years, default=0)

    def change(market):
        return (prices(book, market=market(1e-4)) - prices(book, market=market(-1e-4))) / 2e-4

    by_spot = change(lambda h: edited("forward", times=1 + h, market=edited("spot", times=1 + h)))
    by_rate = change(lambda h: edited("rate", h).with_columns(pl.col("forward") * (h * tenor).exp()))
    by_yield = change(lambda h: MARKET.with_columns(pl.col("forward") * (-h * tenor).exp()))
    np.testing.assert_allclose(
        found.select(100 * pl.col("delta"), "rho_rate", "rho_dividend"), np.c_[by_spot, by_rate, by_yield], rtol=1e-5
    )


@pytest.mark.parametrize("name", ["escrowed", "drops", "paying swap"])
def test_dividends_come_nearer_as_time_passes(name):
    flat = {"rate": 0.04, "vol": 0.25}

    def price(years):
        market = pl.DataFrame({"underlying": "PAYS", "tenor": [0.3 - years, 1.1 - years], "cash_dividend": [2, 3]})
        return prices(book_of(TRADES[name] | flat | {"spot": 100, "t1": 0.7 - years, "t2": 1.5 - years}), market=market)

    theta = greeks(book_of(TRADES[name] | flat), market=MARKET, main_only=True)["theta_per_day"]
    np.testing.assert_allclose(theta, (price(1e-3) - price(-1e-3)) / 2e-3 / 365, rtol=1e-3)


@pytest.mark.parametrize("model", ["bs", "black76", "merton", "kou", "heston", "bates", "schobel_zhu"])
def test_the_vanilla_at_the_forward_has_blacks_vega(model):
    carry = 0 if model == "black76" else pl.col("rate") - pl.col("dividend")
    book = random_book(8, "vanilla", model).with_columns(strike=100 * (carry * pl.col("t1")).exp())
    for row in greeks(book).rows(named=True):
        expected = black_vega(row["strike"], np.exp(-row["rate"] * row["t1"]), row["t1"], row["price"])
        assert abs(row["black_vega"] - expected) <= (row["black_vega_error"] or 0) + 1e-9 < 1e-3


@pytest.mark.parametrize(
    "model",
    [
        {"model": "local_vol", "underlying": "LOCAL"},
        MERTON | {"underlying": "FLAT", "vol": 0.001},
        HESTON | {"underlying": "PAYS", "theta": 0.0},
        MERTON | {"underlying": "FLAT", "model": "mean_reverting", "kappa": 0.01, "long_run_spot": 120},
    ],
    ids=["local", "mostly jumps", "no long-run variance", "mean reversion"],
)
def test_so_it_has_at_the_models_own_forward(model):
    trade, discount = VANILLA | model | {"rate": 0.03}, np.exp(-0.03 * 1.3)
    call, put = prices(book_of(trade | {"option_type": "call"}, trade), market=MARKET)
    forward = 100 + (call - put) / discount
    both = (trade | {"strike": forward, "option_type": side} for side in ("call", "put"))
    results = extcli.greeks(book_of(*both), market=MARKET, main_only=True)
    price = results["price"].mean()
    # A mix without delta, since volatility moves a mean-reverting forward.
    in_puts = (1 + price / forward / discount) / 2
    vega = results["black_vega"].to_numpy() @ [1 - in_puts, in_puts]
    assert vega == pytest.approx(black_vega(forward, discount, 1.3, price), rel=2e-3)


def test_without_any_diffusion_black_vega_is_in_doubt():
    results = extcli.greeks(book_of(VANILLA | MERTON | {"underlying": "FLAT", "vol": 0.0}), market=MARKET)
    assert "black_vega" in results["message"][0]


def test_the_same_risk_has_the_same_black_vega():
    results = greeks(INPUTS / "end_of_day" / "two_vegas.csv")
    assert results["vega"].to_list() == pytest.approx([53.4, 9.8], abs=0.05)
    assert results["black_vega"].to_list() == pytest.approx([results["vega"][0]] * 2, rel=1e-3)
    np.testing.assert_allclose(results["position_vega"], 1000 * results["black_vega"] / 100)


@pytest.mark.parametrize("name", [pytest.param(name, marks=[pytest.mark.slow] * (name in ON_GRIDS)) for name in TRADES])
def test_a_bucket_is_the_slope_by_its_point(name):
    book = book_of(name)
    buckets = greeks(book, market=MARKET, buckets=True).drop_nulls("tenor")
    assert buckets.height >= 4
    on_grid = name in (*ON_GRIDS, "american")
    for curve, tenor, found in buckets.select("curve", "tenor", "sensitivity").rows():
        column = "local_vol" if curve == "vol" and "local" in name else curve
        up, down = (prices(book, market=edited(column, step, tenor=tenor))[0] for step in (1e-3, -1e-3))
        assert found == pytest.approx((up - down) / 2e-3, rel=2e-3 if on_grid else 2e-4, abs=1e-9)


def test_buckets_hold_all_of_the_risk():
    book = book_of(
        HOLDER | {"underlying": "FLAT", "quantity": -3},
        SWAP | {"underlying": "CURVES", "rate2": 0.05, "quantity": 2},
        SWAP | {"underlying": "OIL", "quantity": 1},
        VANILLA | HESTON | {"underlying": "CURVES", "quantity": 5},
        HOLDER | {"underlying": "CURVES", "t1": 0.0, "fee": 0, "quantity": 1},
        VANILLA | {"underlying": "CURVES", "t1": 0.0, "quantity": 1},
        HOLDER | {"underlying": "CURVES", "lifecycle": "expired", "quantity": 1},
    ).with_row_index("trade_id")
    buckets, whole = greeks(book, market=MARKET, buckets=True), greeks(book, market=MARKET)
    for curve, greek in (("vol", "vega"), ("rate", "rho"), ("dividend", "rho_dividend")):
        share = pl.col("position_sensitivity").filter(pl.col("curve") == curve).sum()
        sums = buckets.group_by("trade_id", maintain_order=True).agg(share)["position_sensitivity"]
        np.testing.assert_allclose(sums, whole[f"position_{greek}"], rtol=2e-3 if curve == "vol" else 1e-5)
    own = buckets.filter(pl.col("trade_id").cast(int) == 1, curve="rate")
    assert own["tenor"].to_list() == ["3M", "1Y", "2Y", "5Y", None] and own["sensitivity"][2] == 0


def test_a_second_asset_has_buckets_of_its_own_and_a_bad_row_one_line():
    external = {"product": "external", "fee": None, "asset_corr": 0.3, "underlying": "FLAT", "underlying2": "CURVES"}
    results = extcli.greeks(book_of(HOLDER | {"underlying": "NONE"}, HOLDER | external), market=MARKET, buckets=True)
    assert results["status"].to_list() == ["error"] + ["ok"] * 11
    found = results.filter(curve="asset2_vol", tenor="2Y")["sensitivity"]
    np.testing.assert_allclose(found, slope(book_of(HOLDER | external), "vol", 1e-4, tenor="2Y"), rtol=1e-5)
