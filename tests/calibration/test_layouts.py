"""Downloads as they come give back the model that priced them."""

from dataclasses import replace

import polars as pl
import pytest

from extcli.errors import InputError
from tests.calibration import downloads
from tests.calibration.downloads import (
    BITCOIN,
    CRYPTO,
    INDEX,
    TODAY,
    assert_recovers,
    calibration,
    crypto_quotes,
    heston_quotes,
    index_quotes,
    plain,
    vol_errors,
)


def saved(tmp_path, text, name="chain.csv"):
    (tmp_path / name).write_text(text, encoding="utf-8")
    return str(tmp_path / name)


def assert_carry(found, rate, dividend):
    for expiry in found.summary.underlyings[0].expiries:
        assert (expiry.rate, expiry.dividend) == pytest.approx((rate, dividend), abs=5e-4)


def test_yfinance_is_read_by_its_symbols_and_not_by_its_last_prices_or_volatilities(tmp_path):
    found = calibration(saved(tmp_path, downloads.yfinance(index_quotes())), set={"spot": INDEX})
    assert_recovers(found)
    assert_carry(found, 0.04, 0.012)
    assert found.market["underlying"][0] == "SPX" and not found.summary.warnings
    assert vol_errors(found, index_quotes()).max() < 3e-4


def test_cboe_has_its_spot_in_a_title_and_a_second_series_spoils_nothing(tmp_path):
    morning = [replace(one, price=0.97 * one.price) for one in index_quotes()[4:24]]
    found = calibration(saved(tmp_path, downloads.cboe({"SPX": morning, "SPXW": index_quotes()}, INDEX)))
    assert_recovers(found)
    assert found.market["spot"][0] == INDEX
    assert found.fit["message"].head(20).str.contains("another series").all()


def test_nse_names_the_underlying_and_the_expiry_in_each_file_s_name(tmp_path):
    quotes, files = heston_quotes(23150.5, 50, rate=0.065), []
    for expiry in sorted({one.expiry for one in quotes}):
        text = downloads.nse([one for one in quotes if one.expiry == expiry])
        files.append(saved(tmp_path, text, f"option-chain-ED-NIFTY-{expiry:%d-%b-%Y}.csv"))
    found = calibration(files, set={"spot": 23150.5})
    assert_recovers(found)
    assert_carry(found, 0.065, 0.012)
    assert found.market["underlying"][0] == "NIFTY"


def test_headers_may_name_the_sides_and_a_column_may_give_the_date(tmp_path):
    path = saved(tmp_path, downloads.options_dx(index_quotes(), INDEX))
    found = calibration(path, as_of=None, set={"underlying": "SPX"})
    assert_recovers(found)
    assert found.market["as_of"][0] == TODAY


def test_puts_may_stand_on_the_left(tmp_path):
    rows = [(put.expiry, *put.market(), put.strike, *call.market()) for call, put in downloads.pairs(index_quotes())]
    path = saved(tmp_path, downloads.as_csv("Expiry,Bid,Ask,Strike,Bid,Ask", rows))
    assert_recovers(calibration(path, set={"underlying": "X"}))


def test_a_vendor_s_closing_line_is_no_underlying(tmp_path):
    text = plain(index_quotes()).rename({"underlying": "Symbol"}).write_csv() + '"Downloaded on 03-13-2026"\n'
    found = calibration(saved(tmp_path, text))
    assert_recovers(found)
    assert not found.fit["used"][-1]


def test_days_to_expiry_need_no_date():
    quotes = plain(index_quotes()).with_columns(DTE=(pl.col("expiry") - TODAY).dt.total_days()).drop("expiry")
    assert_recovers(calibration(quotes, as_of=None))


@pytest.mark.parametrize("layout", [downloads.deribit_summary, downloads.deribit_export, downloads.tardis])
def test_prices_in_coins_are_recognised(tmp_path, layout):
    found = calibration(saved(tmp_path, layout(crypto_quotes(), BITCOIN)))
    assert_recovers(found, CRYPTO, share=0.03)
    assert found.market["spot"][0] == pytest.approx(BITCOIN, rel=2e-4) and not found.summary.warnings


def crypto_marks():
    rows = [
        ("BTC", one.side, one.strike, one.expiry, one.forward, one.price / BITCOIN, 100 * one.vol)
        for one in crypto_quotes()
    ]
    return pl.DataFrame(
        rows, ["underlying", "type", "strike", "expiry", "underlying_price", "mark_price", "mark_iv"], orient="row"
    )


@pytest.mark.parametrize("settings", [{}, {"rate": 0}, {"rate": 0.05, "spot": BITCOIN}])
@pytest.mark.parametrize("dropped", ["mark_price", "mark_iv"])
def test_a_coin_s_volatilities_do_not_depend_on_the_rate(dropped, settings):
    found = calibration(crypto_marks().drop(dropped), "bs", set=settings)
    assert vol_errors(found, crypto_quotes()).max() < 1e-6
    assert found.fit["model_forward"].to_list() == pytest.approx([one.forward for one in crypto_quotes()], rel=1e-7)


def test_units_are_not_guessed_without_a_sign_of_them():
    unknown = crypto_marks().with_columns(underlying=pl.lit("X"))
    assert "--set premium_unit=underlying" in calibration(unknown.drop("mark_iv"), "bs").summary.errors[0]
    percents = unknown.drop("mark_price").rename({"mark_iv": "iv"})
    assert "--percent implied_vol" in calibration(percents, "bs").summary.errors[0]
    assert vol_errors(calibration(percents, "bs", percent=["iv"]), crypto_quotes()).max() < 1e-12


@pytest.mark.parametrize(
    ("column", "advice"),
    [
        ("underlying", "--set underlying="),
        ("option_type", "--set option_type="),
        ("strike", "THEIRS=strike"),
        ("expiry", "--set expiry="),
        ("ask", "no bid with ask"),
    ],
)
def test_a_missing_column_is_named(column, advice):
    with pytest.raises(InputError, match=advice):
        calibration(plain(index_quotes()).drop(column))


def test_dates_need_the_valuation_date():
    with pytest.raises(InputError, match="--as-of"):
        calibration(plain(index_quotes()), as_of=None)
