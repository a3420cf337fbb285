"""`price --against`, beside a run on each market alone."""

import json

import numpy as np
import pytest

import extcli
from tests.books import trades
from tests.support import csv_text, prices, run

FLAT = "underlying,model,spot,rate,vol\nX,bs,100,0.03,0.25\nY,bs,100,0.03,0.2\n"
SKEWED = "underlying,model,spot,rate,v0,kappa,theta,vol_of_vol,rho\nX,heston,100,0.03,0.06,2,0.07,0.7,-0.7\n"
JUMPY = "underlying,model,spot,rate,vol,jump_intensity,jump_mean,jump_vol\nX,merton,100,0.03,0.2,0.8,-0.15,0.1\n"
ON_X = {"underlying": "X", "spot": None, "rate": None, "vol": None}
BOOK = trades(ON_X | {"quantity": 10}, ON_X | {"option_type": "put", "strike2": 80.0, "quantity": -7})


def test_the_range_spans_the_prices_on_each_market_and_the_totals_follow_each_position(tmp_path):
    for name, text in {"flat": FLAT, "skewed": SKEWED, "jumpy": JUMPY, "book": BOOK.write_csv()}.items():
        (tmp_path / f"{name}.csv").write_text(text)
    markets = "--market flat.csv --against skewed.csv --against jumpy.csv"
    done = run("price", "book.csv", *markets.split(), "--summary-json", "run.json", cwd=tmp_path)
    results = csv_text(done.stdout.decode()).select("price", "model_low", "model_high").to_numpy().astype(float).T
    each = np.array([prices(BOOK, market=csv_text(text)) for text in (FLAT, SKEWED, JUMPY)])
    np.testing.assert_allclose(results, [each[0], each.min(axis=0), each.max(axis=0)], rtol=1e-12)
    (total,) = json.loads((tmp_path / "run.json").read_text())["totals"]
    values = each * [10, -7]
    assert total["model_low_value"] == pytest.approx(values.min(axis=0).sum())
    assert total["model_high_value"] == pytest.approx(values.max(axis=0).sum())


def test_a_market_that_cannot_price_a_trade_is_named_and_the_first_price_stands():
    book = trades(ON_X | {"underlying": "Y"})
    (row,) = extcli.price(book, market=csv_text(FLAT), against=[csv_text(SKEWED)]).rows(named=True)
    assert row["status"] == "warning" and "which the range leaves out" in row["message"]
    assert row["price"] == row["model_low"] == row["model_high"] == prices(book, market=csv_text(FLAT))[0]


def test_a_trade_that_keeps_its_own_model_is_warned_of():
    book = trades(ON_X | {"model": "bs", "vol": 0.25})
    (row,) = extcli.price(book, market=csv_text(FLAT), against=[csv_text(SKEWED)]).rows(named=True)
    assert (row["status"], row["reason_code"]) == ("warning", "not_compared")
