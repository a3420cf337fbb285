"""Decisions that come before their period's end."""

import numpy as np
import polars as pl
import pytest
from scipy.integrate import quad
from scipy.stats import norm

import extcli
from extcli.valuation.routes import MODELS
from tests.books import MARKETS, extreme_book, random_book, trades
from tests.futures.desk import TODAY, frame
from tests.support import assert_within, bound, only_row, prices, valued

SLOPED = frame(
    {"underlying": "A", "spot": 100.0},
    *(
        {"underlying": "A", "tenor": tenor, "rate": rate, "dividend": dividend, "vol": vol}
        for tenor, rate, dividend, vol in (
            (0.2, 0.01, 0.06, 0.4),
            (0.4, 0.03, 0.02, 0.31),
            (0.5, 0.05, 0.01, 0.3),
            (1.0, 0.04, 0.03, 0.25),
        )
    ),
)
ON_CURVES = {"underlying": "A", "spot": None, "rate": None, "vol": None, "t2": 1.0, "notice_days": 73}


def black(sign, forward, strike, variance):
    d2 = np.log(forward / strike) / np.sqrt(variance) - np.sqrt(variance) / 2
    return sign * (forward * norm.cdf(sign * (d2 + np.sqrt(variance))) - strike * norm.cdf(sign * d2))


@pytest.mark.parametrize("method", ["auto", "fd", "mc"])
@pytest.mark.parametrize("sign", [1, -1])
def test_a_holder_chooses_on_the_curves_of_its_notice_date(sign, method):
    tenors = np.array([0.2, 0.4, 0.5, 1.0])
    rate, dividend, variance = (
        np.interp([0.3, 0.5, 1.0], tenors, tenors * SLOPED[name][1:].to_numpy() ** power)
        for name, power in (("rate", 1), ("dividend", 1), ("vol", 2))
    )

    def gain(shock):
        forwards = 100 * np.exp(rate - dividend + np.sqrt(variance[0]) * shock - variance[0] / 2)
        first, second = np.exp(-rate[1:]) * black(sign, forwards[1:], np.array([100, 105]), variance[1:] - variance[0])
        return max(first, second - np.exp(-rate[0])) * norm.pdf(shock)

    results = valued(trades(ON_CURVES | {"option_type": "call" if sign > 0 else "put"}), market=SLOPED, method=method)
    assert_within(results["price"], quad(gain, -9, 9, limit=200, epsabs=1e-9)[0], bound(results) + 1e-8)


@pytest.mark.parametrize("model", [name for name, model in MODELS.items() if not model.of_rates])
def test_every_model_takes_notice(model):
    """Notice costs the holder something, next to nothing when it is short, and all when the choice is today's."""
    book, market = (
        random_book(1, model=model, seed=5).with_columns(t1=1.0, t2=1.8, strike=100.0, strike2=104.0),
        MARKETS.get(model),
    )
    book = book.with_columns(option_type=pl.lit("call"), fee=2.0, contract_month=None)
    none, day, season, today = (valued(book.with_columns(notice_days=days), market=market) for days in (0, 1, 180, 365))
    assert none["price"][0] > season["price"][0] + 0.01 > today["price"][0] + 0.01
    assert_within(day["price"], none["price"], 0.02)
    assert_within([one["vanilla_price"][0] for one in (day, season, today)], none["vanilla_price"][0], 0.01)
    checked = valued(book.with_columns(notice_days=180), market=market, method="mc", paths=20_000)
    assert_within(checked["price"], season["price"], bound(checked) + bound(season))


def test_a_choice_today_is_the_better_option():
    alone = {"product": "vanilla", "strike2": None, "t2": None, "fee": None}
    first, second = prices(trades(alone | {"t1": 0.2}, alone | {"strike": 105.0, "t1": 0.75}))
    results = valued(trades(*({"t1": 0.2, "notice_days": 73, "fee": fee} for fee in (1.0, 9.0))))
    assert results["price"].to_list() == pytest.approx([second - 1, first])
    assert results["decision"].to_list() == ["extend", "expire"]


def test_the_quadrature_finds_every_region():
    book = extreme_book(300, seed=4).filter(pl.col("t1") > 0.02, pl.col("vol").is_between(0.02, 1), pl.col("t2") < 10)
    book = book.with_columns(notice_days=(pl.col("t1") * 200).floor())
    results, grid = extcli.price(book), extcli.price(book, method="fd")
    assert set(results["priced_by"]) == {"quadrature"} and set(results["status"]) == {"ok"}
    assert_within(
        results["price"],
        grid["price"],
        results["error_estimate"] + np.maximum(grid["error_estimate"], 1e-6 * book["spot"]),
    )


@pytest.mark.parametrize("method", ["quadrature", "fd"])
@pytest.mark.parametrize("fee", [0.0, 1.0])
def test_at_a_critical_value_on_the_notice_date_both_options_are_worth_the_same(method, fee):
    row = extcli.solve_critical(trades({"notice_days": 73, "fee": fee}), method=method).row(0, named=True)
    assert row["regions"] == ("expire|extend|expire" if fee else "extend|expire") and row["status"] == "ok"
    for spot in filter(None, (row["critical_1"], row["critical_2"])):
        alone = {"product": "vanilla", "strike2": None, "t2": None, "fee": None, "spot": spot}
        first, second = prices(trades(alone | {"t1": 0.2}, alone | {"strike": 105.0, "t1": 0.45}))
        assert first == pytest.approx(second - fee, abs=1e-9 if method == "quadrature" else 2e-3)


@pytest.mark.parametrize("dividend_model", ["escrowed", "spot"])
def test_several_notices_and_dividends_agree_with_simulation(dividend_model):
    market = frame(
        {"underlying": "A", "spot": 100.0},
        *({"underlying": "A", "tenor": at, "cash_dividend": 2.0} for at in (0.2, 0.45, 0.7)),
    )
    terms = {
        "underlying": "A",
        "spot": None,
        "notice_days": 110,
        "t3": 1.2,
        "strike3": 104.0,
        "dividend_model": dividend_model,
    }
    swap = {"product": "extendible_swap", "frequency": "1M", "strike2": 97.0, "strike3": 96.0}
    book = trades(terms, terms | swap)
    results, checked = (extcli.price(book, market=market, method=method) for method in ("auto", "mc"))
    assert_within(results["price"], checked["price"], bound(results) + bound(checked))
    plain = extcli.price(book.drop("notice_days"), market=market)
    assert_within(results["vanilla_price"], plain["vanilla_price"], bound(results) + bound(plain))
    assert (results["price"] < plain["price"] - 0.1).all()


def test_a_swaps_trigger_is_tested_on_the_notice_date():
    swap = {"product": "extendible_swap", "frequency": 0.25, "fee": None, "extended_by": "above", "trigger": 103.0}
    noticed = only_row(trades(swap | {"notice_days": 73}))
    d2 = (np.log(100 / 103) + (0.08 - 0.25**2 / 2) * 0.3) / (0.25 * np.sqrt(0.3))
    later = 100 * norm.cdf(d2 + 0.25 * np.sqrt(0.3)) - 105 * np.exp(-0.06) * norm.cdf(d2)
    assert noticed["price"] == pytest.approx(200 - 100 * (np.exp(-0.02) + np.exp(-0.04)) + later)


def test_a_notice_date_is_its_days():
    dated = {"t1": None, "t2": None, "expiry": "2027-06-30", "expiry2": "2027-12-31", "day_count": "30/360"}
    by_days, by_date = prices(trades(dated | {"notice_days": 30}, dated | {"notice_date": "2027-05-31"}), as_of=TODAY)
    assert by_days == by_date


@pytest.mark.parametrize(
    "cells",
    [
        {"exercise": "american"},
        {
            "product": "extendible_swap",
            "frequency": "1M",
            "model": "mean_reverting",
            "kappa": 0.01,
            "long_run_spot": 90.0,
        },
    ],
)
def test_notice_that_no_method_prices_is_an_error(cells):
    jumps = {"jump_intensity": 0.0, "jump_mean": 0.0, "jump_vol": 0.0}
    row = only_row(trades(cells | jumps | {"notice_days": 40}))
    assert (row["status"], row["reason_code"]) == ("error", "no_method") and "notice" in row["message"]
