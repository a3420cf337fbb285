"""What cannot be meant gets a warning, what is ordinary stays quiet, and each remedy works."""

import numpy as np
import polars as pl
import pytest

import extcli
from tests.books import VANILLA, trades
from tests.futures.desk import frame
from tests.support import INPUTS, only_row, prices, valued

DOWNLOADS = INPUTS / "downloads"


def test_a_pairs_currency_and_strikes_in_other_units():
    results = extcli.price(DOWNLOADS / "currencies.csv", market=DOWNLOADS / "currencies_market.csv", as_of="2026-12-21")
    assert set(results["status"]) == {"warning"}
    for message, said in zip(results["message"], ("is in JPY", "far from the spot of 1.09", "inverse"), strict=True):
        assert said in message


@pytest.mark.parametrize(
    "currency, status", [("GBP", "ok"), ("gbp", "ok"), (None, "ok"), ("GBp", "warning"), ("EUR", "warning")]
)
def test_pence_are_not_pounds(currency, status):
    assert only_row(trades({"underlying": "EUR/GBP", "currency": currency}))["status"] == status


@pytest.mark.parametrize(
    "cells, column",
    [
        ({"strike2": 10_500.0}, "strike2"),
        ({"strike": 1.0}, "strike"),
        ({"fee": 150_000.0}, "fee"),
        (
            {"product": "extendible_swap", "frequency": "1M", "fee": None, "extended_by": "above", "trigger": 1.05},
            "trigger",
        ),
        ({"fee": 1e6}, "fee"),
        ({"strike": 1e6, "fee": 1e9}, None),
        ({"strike": 10.0, "strike2": 900.0, "fee": 1e-4}, None),
        ({"strike": 5000.0, "vol": 2.0, "t1": 4.0, "t2": 5.0}, None),
        ({"product": "extendible_swap", "frequency": "1D", "t2": 3.0, "fee": 4000.0}, None),
        (VANILLA | {"product": "forward", "strike": 0.0}, None),
    ],
)
def test_an_amount_that_is_orders_of_magnitude_from_the_spot(cells, column):
    row = only_row(trades(cells))
    assert (
        (row["status"] == "ok")
        if column is None
        else (row["status"] == "warning" and f": {column} is" in row["message"])
    )


@pytest.mark.parametrize(
    "spot, strikes, said",
    [
        (180.0, [80, 100, 120], "percentages"),
        (1.6, [0.8, 0.9, 1.1, 1.2], "ratios"),
        (70.0, [10, 25, 50, 75, 90], "deltas"),
        (0.65, [0.25, 0.5, 0.75], "deltas"),
        (104.0, [80, 100, 120], None),
        (50.0, [25, 50, 75], None),
        (180.0, [150, 160, 170], None),
    ],
)
def test_a_smile_whose_strikes_are_no_prices(spot, strikes, said):
    market = frame(
        {"underlying": "A", "spot": spot, "rate": 0.0},
        *({"underlying": "A", "tenor": "1Y", "strike": float(k), "vol": 0.2} for k in strikes),
    )
    row = only_row(
        frame({"underlying": "A", "product": "vanilla", "option_type": "put", "strike": spot, "t1": 1.0}), market=market
    )
    assert row["status"] == "ok" if said is None else said in row["message"]


def test_unread_terms_that_change_a_price_are_named():
    results = extcli.price(DOWNLOADS / "unread_terms.csv")
    for message, said in zip(
        results["message"], ("a normal volatility", "a target", "an issuer's call", "a ratio"), strict=True
    ):
        assert said in message and "multiplier" not in message
    valued(DOWNLOADS / "unread_terms.csv", ignore=["vol_type", "target", "redemption_trigger", "ratio"])


@pytest.mark.parametrize(
    "cells, said",
    [
        ({"premium_style": "futures"}, "futures-style"),
        ({"Margining": "Futures-Style"}, "futures-style"),
        ({"normal_vol": 12.5}, "normal volatility"),
        ({"Callable": "Y"}, "issuer's call"),
        ({"target_profit": 0.3}, "a target"),
        ({"notice_period": 30}, "--rename notice_period=notice_days"),
    ],
)
def test_other_spellings_of_such_terms(cells, said):
    assert said in only_row(trades(cells))["message"]


def test_ordinary_columns_stay_quiet():
    ordinary = {
        "target_price": 130,
        "target_weight": 0.02,
        "hedge_ratio": 0.5,
        "pe_ratio": 18,
        "put_call_ratio": 0.9,
        "ratio": 1,
    }
    ordinary |= {
        "vol_type": "lognormal",
        "order_type": "normal",
        "asset_type": "futures",
        "premium_style": "equity",
        "callable": "N",
    }
    valued(trades(ordinary))


def test_quotes_by_delta_in_a_market_name_calibrate():
    quotes = frame({"underlying": "EURUSD", "tenor": "1Y", "spot": 1.15, "rate": 0.04, "vol": 0.08, "25D RR": -0.007})
    book = frame({"underlying": "EURUSD", "product": "vanilla", "option_type": "put", "strike": 1.04, "t1": 1.0})
    for market, status in ((quotes, "warning"), (quotes.rename({"vol": "atm_vol"}), "error")):
        row = only_row(book, market=market)
        assert row["status"] == status and "extcli calibrate" in row["message"]
    with pytest.raises(extcli.InputError, match="extcli calibrate"):
        extcli.price(book, market=quotes.rename({"underlying": "pair"}))


def test_a_premium_may_be_in_units_of_the_underlying():
    book = trades(VANILLA | {"trade_id": "A"})
    paid = book.with_columns(premium=prices(book) / 100, premium_unit=pl.lit("underlying"))
    np.testing.assert_allclose(extcli.implied(paid)["implied_vol"], 0.25)
    row = (
        extcli.explain(extcli.price(trades({"trade_id": "B"})), extcli.price(paid))
        .filter(trade_id="A")
        .row(0, named=True)
    )
    assert (row["pnl"], row["reason_code"]) == (pytest.approx(0, abs=1e-12), "cash_estimated")


def test_a_fits_warning_reaches_the_trades_on_its_market():
    market = frame({"underlying": "A", "spot": 100.0, "fit_warning": "half its prices miss their quotes"})
    assert "half its prices miss" in only_row(trades({"underlying": "A"}), market=market)["message"]
