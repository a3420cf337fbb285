"""Options under a random short rate, through every command."""

import numpy as np
import polars as pl
import pytest

import extcli
from tests.books import HESTON, JUMPS, VANILLA, trades
from tests.rates.test_random_rates import COMPOUND, FUTURES, LONG, WRITER, long_dated
from tests.support import assert_within, prices, valued

CORRELATED = {"rate_corr": -0.4}
MERTON = {"model": "merton"} | JUMPS
MARKET = pl.DataFrame(
    {"underlying": "A", "tenor": [1.0, 2.0, 5.0, 10.0], "spot": 100.0, "dividend": 0.02, "rate_reversion": 0.05}
    | {"rate": [0.02, 0.03, 0.035, 0.04], "vol": [0.25, 0.22, 0.2, 0.2], "rate_vol": [0.008, 0.014, 0.012, 0.01]}
    | CORRELATED
)
ON_MARKET = dict.fromkeys(MARKET.drop("tenor").columns) | {"underlying": "A"}


def moved(book, column, step):
    return book.with_columns(pl.col(column) + step)


def slopes(book, column, step):
    down, up = (prices(moved(book, column, side * step), tolerance=1e-8) for side in (-1, 1))
    return (up - down) / (2 * step)


def test_greeks_are_differences_of_prices():
    lognormal = ({}, WRITER, VANILLA, FUTURES | {"rate_reversion": 0.0}, {"t1": 0.0})
    book = long_dated(*(shape | CORRELATED for shape in lognormal), COMPOUND | MERTON)
    greeks = extcli.greeks(book)
    assert set(greeks["status"]) == {"ok"} and greeks["price"].to_list() == list(prices(book))
    steps = {"spot": 0.1, "vol": 2e-4, "rate": 1e-4, "rate_vol": 1e-4, "rate_reversion": 1e-3}
    for name, (column, step) in zip(
        ("delta", "vega", "rho_rate", "d_rate_vol", "d_rate_reversion"), steps.items(), strict=True
    ):
        assert_within(
            greeks[name], slopes(book, column, step), 1e-4 * (1 + np.abs(greeks[name])) + greeks[name + "_error"]
        )
    assert_within(greeks["d_rate_corr"][:5], slopes(book[:5], "rate_corr", 1e-3), 1e-4)


def test_black_vega_is_by_the_volatility_that_a_quote_would_show():
    """That of the forward, of which the rate is a part. At the money it is then Black's own vega."""
    at_the_money = VANILLA | {"t1": 10.0, "strike": 100 * np.exp(0.1)}
    book = long_dated(at_the_money | CORRELATED, at_the_money | HESTON, at_the_money | MERTON)
    greeks = extcli.greeks(book)
    quoted = long_dated(*(at_the_money | {"rate_vol": 0.0, "premium": price} for price in greeks["price"]))
    quoted = quoted.with_columns(vol=extcli.implied(quoted)["implied_vol"])
    assert_within(greeks["black_vega"], extcli.greeks(quoted)["vega"], 1e-2)
    assert abs(greeks["vega"][0] / greeks["black_vega"][0] - 1) > 0.05

    scenario = pl.DataFrame({"scenario": "up", "column": "implied_vol", "shift": 0.02, "shift_type": "absolute"})
    shifted, expected = (extcli.price(one, scenarios=scenario)["scenario_value"] for one in (book, quoted))
    assert_within(shifted, expected, 2e-4)


def test_normal_vega_is_there_with_the_main_greeks_too():
    book = long_dated({"rate_reversion": 0.0}, VANILLA, VANILLA | {"t1": 0.0}, {"rate_vol": 0.0})
    every, main = extcli.greeks(book), extcli.greeks(book, main_only=True)
    assert_within(main["normal_vega"][:3], every["normal_vega"][:3], 1e-3)
    # Without reversion a swap rate moves as the short rate does, but for its yearly compounding.
    assert every["normal_vega"][0] == pytest.approx(every["d_rate_vol"][0] * np.exp(-LONG["rate"]), rel=0.01)
    assert every["normal_vega"][1] > every["d_rate_vol"][1] > 0
    assert every["position_normal_vega"].to_list()[2:] == [0, None]


@pytest.mark.parametrize("curve", ["vol", "rate", "rate_vol"])
def test_buckets_are_differences_by_the_markets_points(curve):
    book = long_dated(ON_MARKET)
    buckets = extcli.greeks(book, market=MARKET, buckets=True).filter(curve=curve)
    found = dict(buckets.select("tenor_years", "sensitivity").rows())
    for tenor in MARKET["tenor"]:
        down, up = (
            prices(book, market=moved(MARKET, curve, step * (pl.col("tenor") == tenor)), tolerance=1e-9)[0]
            for step in (-1e-5, 1e-5)
        )
        assert found.get(tenor, 0.0) == pytest.approx((up - down) / 2e-5, abs=0.02)


def test_critical_values_stand_at_the_forward_rate():
    sloped = {"rate": 0.01, "rate2": 0.04}
    book = long_dated(sloped | CORRELATED, sloped | HESTON)
    found = extcli.solve_critical(book)
    assert_within(found["forward_rate"], (0.04 * 8 - 0.01 * 3) / 5, 1e-15)
    then = book.with_columns(t1=0.0, t2=5.0, rate=found["forward_rate"], rate2=None)
    for side, decisions in ((0.999, ["expire", "extend"]), (1.001, ["extend", "exercise"])):
        for column, decision in zip(("critical_1", "critical_2"), decisions, strict=True):
            assert set(valued(then.with_columns(spot=side * found[column]))["decision"]) == {decision}


@pytest.mark.parametrize("unknown", ["vol", "fee", "strike2", "rate_vol"])
def test_implied_inputs_give_the_price_back(unknown):
    shapes = {"rate_corr": 0.3}, COMPOUND | {"rate_corr": 0.3}, *[VANILLA | {"rate_corr": 0.3}] * ("vol" in unknown)
    book = long_dated(*shapes)
    found = extcli.implied(book.with_columns(premium=prices(book)).drop(unknown), solve=unknown)
    assert set(found["status"]) == {"ok"}
    assert_within(found[f"implied_{unknown}"], book[unknown], 1e-5 * book[unknown])


def test_an_asset_that_offsets_the_rate_has_two_implied_volatilities():
    book = long_dated(VANILLA | {"t1": 15.0, "strike": 116.0, "vol": 0.1, "rate_corr": -0.9})
    (row,) = extcli.implied(book.with_columns(premium=prices(book))).rows(named=True)
    assert row["reason_code"] == "several_solutions" and "vol of 0.1 gives" in row["message"]


def test_the_volatility_under_bs_keeps_the_random_rate():
    book = long_dated(VANILLA | HESTON | {"v0": 0.04, "theta": 0.04, "vol_of_vol": 0.0})
    assert extcli.implied(book.with_columns(premium=prices(book)))["implied_vol"][0] == pytest.approx(0.2, abs=1e-5)


def test_scenarios_and_explain_move_the_rates_inputs():
    book = long_dated(ON_MARKET | {"trade_id": "h", "t1": None, "t2": None})
    book = book.with_columns(expiry=pl.lit("2029-12-21"), expiry2=pl.lit("2034-12-21"))
    before = extcli.price(book, market=MARKET, as_of="2026-12-21")
    for column, step, part in (("rate_vol", 0.002, "volatility"), ("rate_reversion", -0.08, "other")):
        after = extcli.price(book, market=moved(MARKET, column, step), as_of="2026-12-21")
        scenario = pl.DataFrame({"scenario": "s", "column": column, "shift": step, "shift_type": "absolute"})
        shifted = extcli.price(book, market=MARKET, as_of="2026-12-21", scenarios=scenario)
        change = after["price"][0] - before["price"][0]
        assert shifted["scenario_value"][0] == pytest.approx(after["price"][0], abs=1e-9) and abs(change) > 0.01
        assert extcli.explain(before, after)[part][0] == pytest.approx(change, abs=1e-9)


def test_a_smile_that_holds_the_rates_variance_already_is_warned_of():
    smile = pl.DataFrame({"underlying": "A", "tenor": 10.0, "strike": [60.0, 100.0, 160.0], "vol": [0.24, 0.2, 0.19]})
    on_smile = VANILLA | {"underlying": "A", "vol": None, "t1": 10.0, "rate_corr": 0.3}
    book = long_dated(on_smile, on_smile | {"rate_vol": 0.0}, on_smile | {"rate_vol": 1e-4}, on_smile | FUTURES)
    results = extcli.price(book, market=smile)
    assert results["status"].to_list() == ["warning", "ok", "ok", "ok"]
    assert f"add about {results['price'][1] - results['price'][0]:.3g} " in results["message"][0]


def test_the_picture_says_at_which_rate_it_decides():
    figure = extcli.plot(trades(LONG))
    assert any("forward rates" in text.get_text() for text in figure.texts)
