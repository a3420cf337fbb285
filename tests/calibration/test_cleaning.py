"""Bad quotes are left out with their reason, and forwards and American volatilities are those of the market."""

from datetime import timedelta

import numpy as np
import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.calibration.downloads import (
    INDEX,
    TODAY,
    american_quotes,
    assert_recovers,
    calibration,
    index_quotes,
    plain,
    vol_errors,
)
from tests.calibration_chains import as_frame, chain_of

PUT = 41
"""Out of the money, amid its smile."""
CASH = ((20, 1.0), (111, 1.0), (202, 1.0), (293, 1.0))


def changed(row, **cells):
    quotes = plain(index_quotes()).with_columns(weight=1.0).cast(pl.String)
    for column, cell in cells.items():
        quotes[row, column] = cell if cell is None else str(cell)
    return quotes


def scaled(row, factor):
    bid, ask = index_quotes()[row].market()
    return changed(row, bid=factor * bid, ask=factor * ask)


@pytest.mark.parametrize(
    ("row", "cells", "reason"),
    [
        (PUT, {"bid": 0}, "zero bid"),
        (PUT, {"ask": None}, "zero ask"),
        (PUT, {"bid": 900}, "crossed"),
        (PUT, {"bid": "abc"}, "bid is 'abc'"),
        (PUT, {"bid": -1}, "bid is '-1'"),
        (PUT, {"strike": 0}, "strike is '0'"),
        (PUT, {"option_type": "XX"}, "option_type is 'XX'"),
        (PUT, {"underlying": None}, "underlying"),
        (PUT, {"expiry": TODAY}, "expired"),
        (PUT, {"weight": 0}, "weight is 0"),
        (PUT, {"bid": 0.05, "ask": 900}, "too wide"),
        (PUT, {"bid": 9000, "ask": 9001}, "above the most"),
        (PUT - 1, {"bid": 1, "ask": 2}, "below the option's intrinsic value"),
    ],
)
def test_a_bad_quote_is_left_out_with_its_reason(row, cells, reason):
    found = calibration(changed(row, **cells), "bs")
    quote = found.fit.row(row, named=True)
    assert not quote["used"] and reason in quote["message"] and quote["reason_code"] == "bad_quote"
    assert found.fit["used"].sum() >= 59 and vol_errors(found, index_quotes()).max() < 3e-4


@pytest.mark.parametrize("factor", [0.1, 0.7, 1.3, 10])
def test_a_wrong_price_takes_no_good_neighbour_with_it(factor):
    found = calibration(scaled(PUT, factor))
    assert found.fit["message"][PUT].startswith(("stale", "arbitrage")) and found.fit["used"].sum() == 59
    assert_recovers(found)


@given(st.lists(st.integers(0, 119), max_size=10, unique=True), st.sampled_from([0.5, 0.8, 1.2, 2.0]))
@settings(max_examples=20)
def test_wrong_prices_hardly_move_the_forwards(rows, factor):
    factors = np.where(np.isin(np.arange(120), rows), factor, 1)
    fit = calibration(plain(index_quotes()).with_columns(pl.col("bid", "ask") * factors), "bs", set={"spot": INDEX}).fit
    assert fit["model_forward"].to_list() == pytest.approx([one.forward for one in index_quotes()], rel=1e-4)


@pytest.mark.parametrize("vol", [0.08, 0.35])
def test_an_expiry_that_crosses_its_neighbour_is_the_one_left_out(vol):
    quotes = as_frame(chain_of("flat", 0))
    quotes = quotes.with_columns(implied_vol=pl.when(t1=0.5).then(vol).otherwise("implied_vol"))
    left_out = calibration(quotes, "bs").fit.filter(~pl.col("used"))
    assert left_out.height == 9 and left_out["message"].str.contains("calendar").all()
    assert (left_out["t1"] == 0.5).all()


@pytest.mark.parametrize("kind", ["index", "fx", "bitcoin", "commodity", "earnings"])
def test_a_sound_chain_loses_no_quote(kind):
    assert calibration(as_frame(chain_of(kind, 1)), "bs").fit["used"].all()


@pytest.mark.parametrize(
    ("sides", "settings", "warning"),
    [
        (["call", "put"], {"rate": 0.4}, "parity shows 4.00%"),
        (["call", "put"], {"rate": 0.04, "dividend": 0}, "but put-call parity at 6819.9"),
        (["call", "put"], {"spot": 1.05 * INDEX}, "check the spot"),
        (["call"], {"rate": 0.04}, "the yield is 0"),
    ],
)
def test_carry_that_the_quotes_do_not_bear_out_is_a_warning(sides, settings, warning):
    quotes = plain(index_quotes()).filter(pl.col("option_type").is_in(sides))
    assert warning in " ".join(calibration(quotes, "bs", set={"spot": INDEX} | settings).summary.warnings)


def test_calls_alone_serve_with_the_carry_given():
    calls = plain(index_quotes()).filter(option_type="call")
    assert "--set rate=" in calibration(calls, set={"spot": INDEX}).summary.errors[0]
    found = calibration(calls, set={"spot": INDEX, "rate": 0.04, "dividend": 0.012, "exercise": "european"})
    assert_recovers(found)
    assert not found.summary.warnings


def test_a_file_of_several_days_is_doubted_or_cut_to_the_valuation_date():
    today = plain(index_quotes()).with_columns(day=TODAY)
    both = pl.concat([today.with_columns(pl.col("bid", "ask") * 0.9, day=TODAY - timedelta(1)), today])
    assert "several days" in " ".join(calibration(both, "bs").summary.warnings)
    assert_recovers(calibration(both, rename={"day": "as_of"}))


@pytest.mark.parametrize("dividend", [0.0, 0.04])
@pytest.mark.parametrize("given_rate", [{}, {"rate": 0.05}])
def test_american_quotes_give_the_volatilities_and_carry_that_priced_them(dividend, given_rate):
    quotes = american_quotes(dividend=dividend)
    found = calibration(plain(quotes, tick=1e-4), "bs", set={"spot": 100, "exercise": "american"} | given_rate)
    assert found.fit["used"].sum() == 33 and vol_errors(found, quotes).max() < 1e-4
    for expiry in found.summary.underlyings[0].expiries:
        assert (expiry.rate, expiry.dividend) == pytest.approx((0.05, dividend), abs=3e-4)
    assert ("American quotes show the rate" in " ".join(found.summary.warnings)) == (not given_rate)


def test_cash_dividends_are_used_and_passed_on():
    quotes = american_quotes(cash=CASH)
    ex_dates = [str(TODAY + timedelta(days)) for days, _ in CASH]
    market = pl.DataFrame({"underlying": "X", "tenor": ex_dates, "cash_dividend": 1.0})
    options = {"set": {"spot": 100, "exercise": "american"}, "market": market}
    found = calibration(plain(quotes, tick=1e-4), "bs", **options)
    assert vol_errors(found, quotes).max() < 2e-4 and not found.summary.warnings
    assert found.market["dividend"].abs().max() < 1e-3
    assert found.market.drop_nulls("cash_dividend")["tenor"].to_list() == pytest.approx([day / 365 for day, _ in CASH])
    options["market"] = market.with_columns(dividend_model=pl.lit("spot"))
    assert "as escrowed" in calibration(plain(quotes[:22]), "bs", **options).summary.warnings[0]
