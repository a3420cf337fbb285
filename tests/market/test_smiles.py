"""A market's volatilities by tenor and strike."""

import numpy as np
import polars as pl
import pytest

import extcli
from tests.books import VANILLA, trades
from tests.support import assert_within, csv_text, only_row, prices, valued

SMILES = {0.5: {80: 0.33, 95: 0.26, 100: 0.24, 120: 0.22}, 1.0: {70: 0.32, 105: 0.235, 140: 0.25}}
MARKET = pl.DataFrame(
    [
        {"underlying": "X", "tenor": tenor, "strike": strike, "vol": vol}
        for tenor, smile in SMILES.items()
        for strike, vol in smile.items()
    ]
)
ON_X = {"underlying": "X", "vol": None}


def vols_read(points):
    book = trades(*(VANILLA | ON_X | {"t1": float(t), "strike": float(strike)} for t, strike in points))
    return valued(book, market=MARKET)["used_vol"].to_numpy()


def test_the_quotes_are_met_exactly():
    assert_within(vols_read(MARKET.select("tenor", "strike").rows()), MARKET["vol"], 1e-15)


def test_between_strikes_the_smile_is_smooth_and_stays_between_its_quotes():
    assert np.all(np.diff(vols_read((0.5, strike) for strike in np.linspace(80, 120, 201))) < 0)
    for quoted in (95, 100):
        left, right = np.diff(vols_read((0.5, quoted + step) for step in (-1e-5, 0, 1e-5)))
        assert left == pytest.approx(right, rel=1e-4)


def test_beyond_the_quotes_it_is_flat_and_between_tenors_variance_is_linear():
    low, high, early, late, first, second, between = vols_read(
        [(0.5, 40), (0.5, 300), (0.1, 95), (5, 105), (0.5, 90), (1, 90), (0.75, 90)]
    )
    assert (low, high, early, late) == pytest.approx((0.33, 0.22, 0.26, 0.235))
    assert 0.75 * between**2 == pytest.approx((0.5 * first**2 + second**2) / 2)


def test_each_period_reads_its_own_strike():
    terms = {"strike": 95.0, "strike2": 105.0, "t2": 1.0}
    assert prices(trades(terms | ON_X), market=MARKET) == prices(trades(terms | {"vol": 0.26, "vol2": 0.235}))


def test_the_smile_stays_with_its_strikes_when_the_spot_moves():
    terms = {"strike": 95.0, "strike2": 105.0, "t2": 1.0}
    on_smile = extcli.greeks(trades(terms | ON_X), market=MARKET)
    assert on_smile["delta"].equals(extcli.greeks(trades(terms | {"vol": 0.26, "vol2": 0.235}))["delta"])


def test_a_negative_forward_variance_is_an_error_that_suggests_local_vol():
    row = only_row(trades(ON_X | {"strike": 80.0, "strike2": 120.0, "t2": 0.55}), market=MARKET)
    assert (row["status"], row["price"]) == ("error", None) and "local_vol" in row["message"]


def test_a_jump_model_does_not_take_black_volatilities_for_its_own():
    jumps = {"model": "merton", "jump_intensity": 1.0, "jump_mean": -0.1, "jump_vol": 0.1}
    assert "calibrate" in only_row(trades(ON_X | jumps), market=MARKET)["message"]


def test_a_strike_that_means_something_else_leaves_the_market_as_it_was():
    row = only_row(trades(ON_X), market=csv_text("underlying,vol,strike\nX,0.25,100\n"))
    assert (row["status"], row["price"]) == ("warning", prices(trades())[0])


def test_strikes_given_as_moneyness_are_warned_of():
    row = only_row(trades(ON_X), market=MARKET.with_columns(pl.col("strike") / 100))
    assert row["status"] == "warning" and "far from the spot" in row["message"]
