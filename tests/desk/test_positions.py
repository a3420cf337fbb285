"""Side, multiplier and the other names that desks use, in every figure that depends on the position."""

import json

import numpy as np
import polars as pl
import pytest
from hypothesis import given
from hypothesis import strategies as st

import extcli
from tests.books import VANILLA, trades
from tests.support import INPUTS, only_row, prices, run, table_of, valued

POSITIONS = INPUTS / "positions"
CALL = 10.450583572
"""Spot and strike 100, a year, rate 0.05, volatility 0.2."""


def test_a_buy_and_a_sell_cancel_in_value_greeks_and_scenarios(tmp_path):
    book = POSITIONS / "side_multiplier.csv"
    assert valued(book)["value"].to_list() == pytest.approx([1000 * CALL, -1000 * CALL])
    (tmp_path / "up.csv").write_text("scenario,column,shift,shift_type\nup,spot,1,absolute\n")
    for command in (["price"], ["greeks"], ["price", "--scenarios", tmp_path / "up.csv"]):
        done = run(*command, book, "--summary-json", tmp_path / "run.json")
        (totals,) = json.loads((tmp_path / "run.json").read_text())["totals"]
        assert {amount for amount in totals.values() if isinstance(amount, float)} == {0.0}
    assert table_of(done)["difference"].to_list() == pytest.approx([646.1, -646.1], abs=0.1)


def test_greeks_totals_count_units(tmp_path):
    trades(VANILLA | {"Direction": "Short", "quantity": 3, "Contract Size": 50}).write_csv(tmp_path / "book.csv")
    delta = table_of(run("greeks", tmp_path / "book.csv", "--summary-json", tmp_path / "run.json"))["delta"][0]
    assert json.loads((tmp_path / "run.json").read_text())["totals"][0]["delta"] == pytest.approx(-150 * delta)


@given(
    st.sampled_from(["side", "Buy/Sell", "LONG_SHORT", "Direction"]),
    st.sampled_from([("B", 1), ("Bought", 1), (" long", 1), ("BUY_TO_CLOSE", 1), ("BOT", 1), (None, 1)])
    | st.sampled_from([("s", -1), ("Short", -1), ("Sold", -1), ("SELL_TO_OPEN", -1), ("SLD", -1)]),
    st.floats(-1e6, 1e6),
    st.floats(0.01, 1e4),
)
def test_value_is_price_times_signed_quantity_times_multiplier(header, side, quantity, multiplier):
    word, sign = side
    row = only_row(trades({header: word, "quantity": quantity, "Multiplier": multiplier}))
    units = (-abs(quantity) if sign < 0 else quantity) * multiplier
    assert row["value"] == pytest.approx(row["price"] * units) and row["used_units"] == units
    assert (row["status"] == "warning") == (sign > 0 and word is not None and quantity < 0)
    assert row[header] == word


def test_a_brokers_export():
    options = {"set": {"product": "vanilla", "spot": 100, "rate": 0.04, "vol": 0.2}, "as_of": "2027-03-12"}
    names = {"Call or Put": "option_type", "Strike Price": "strike", "Expiration Date": "expiry"}
    unnamed = extcli.price(POSITIONS / "broker_export.csv", ignore="Symbol", **options)
    assert "--rename 'Strike Price=strike'" in unnamed["message"][0]
    unsigned = extcli.price(POSITIONS / "broker_export.csv", rename=names, **options)
    assert all("--rename Action=side" in message for message in unsigned["message"])
    results = valued(POSITIONS / "broker_export.csv", rename=names | {"Action": "side"}, **options)
    assert (results["value"] / results["price"]).to_list() == pytest.approx([-300, 200])


@pytest.mark.parametrize(
    ("name", "options", "values"),
    [
        ("style_ignored", {}, [6.0904]),
        ("other_names", {}, [9.397]),
        ("notional", {"rename": {"notional": "quantity"}}, [-351_805]),
        ("vendor_greeks", {"ignore": ["theta", "rho"]}, [CALL]),
        ("put_call_words", {}, [CALL, 5.5735, CALL, 5.5735, CALL, CALL, CALL]),
        ("cyrillic_1251", {"encoding": "cp1251"}, [CALL]),
    ],
)
def test_desk_files_are_valued(name, options, values):
    assert valued(POSITIONS / f"{name}.csv", **options)["value"].to_list() == pytest.approx(values, rel=1e-4)


@pytest.mark.parametrize(
    ("name", "options", "statuses", "words"),
    [
        ("notional", {}, "w", "--rename notional=quantity"),
        ("blank_quantity", {}, "oeww", "quantity is '#N/A'"),
        ("na_dividend", {}, "oee", "dividend is '#N/A'"),
        ("rename_typo", {"rename": {"Position": "quantity"}}, "w", "--rename Position=quantity matched no header"),
        ("percent_column", {}, "ewew", "beyond 300%"),
        ("percent_column", {"percent": "vol"}, "ooew", "--percent rate"),
        ("cash_dividend", {}, "ee", "money, and not a rate"),
        ("vendor_greeks", {}, "e", "--ignore theta"),
        ("expiry_today", {"as_of": "2026-12-21"}, "w", "time of day was dropped"),
        ("expiry_today", {"as_of": "2026-12-18"}, "o", ""),
        ("cyrillic_1251", {}, "w", "--encoding"),
    ],
)
def test_what_is_not_understood_is_said(name, options, statuses, words):
    results = extcli.price(POSITIONS / f"{name}.csv", **options)
    assert "".join(status[0] for status in results["status"]) == statuses
    assert words in "".join(results["message"].drop_nulls())
    assert results["reason_code"].is_null().equals(results["status"] == "ok")


@pytest.mark.parametrize(
    "cells",
    [
        {"side": "client"},
        {"side": -1},
        {"side": ["a"]},
        {"contractSize": "REGULAR"},
        {"multiplier": 0},
        {"multiplier": -100},
        {"Div Yield": 3.5},
        {"foreign_rate": "SOFR"},
        {"exercise_style": "Bermudan"},
        {"product": "writer", "fee": None, "extension_fee": 2.0},
    ],
)
def test_a_new_name_with_another_meaning_is_priced_as_before_with_a_warning(cells):
    *kept, header = cells
    book = trades(cells).drop("fee") if kept else trades(cells)
    results = extcli.price(book)
    assert (
        results["status"][0] == "warning"
        and f"--{'percent' if header == 'Div Yield' else 'ignore'}" in results["message"][0]
    )
    assert results["value"][0] == valued(book.drop(header))["value"][0] == valued(book, ignore=header)["value"][0]
    assert results[header].equals(book[header])


def test_the_own_name_wins_and_two_aliases_share_a_mixed_book():
    assert prices(trades({"div_yield": 0.05, "dividend": 0.01})) == prices(trades({"dividend": 0.01}))
    mixed = extcli.price(trades({"div_yield": 0.01}, {"foreign_rate": 0.02}, {"div_yield": 0.01, "foreign_rate": 0.03}))
    assert mixed["used_dividend"].to_list() == [0.01, 0.02, 0.01] and mixed["status"].to_list() == [
        "ok",
        "ok",
        "warning",
    ]
    assert "div_yield" in only_row(trades({"div_yield": 0.05, "dividend": None}))["message"]
    assert valued(trades({"Side": "client", "Action": "Sell"}), rename={"Action": "buy_sell"})["value"][0] < 0


@pytest.mark.parametrize("suffix", ["csv", "parquet", "jsonl"])
def test_explain_prices_again_what_was_priced(tmp_path, suffix):
    """Whatever spelled it: a side, an alias in percent with a decimal comma, or an ignored column."""
    header = "trade_id;product;option_type;B/S;qty;Multiplier;spot;S;strike;t1;rate;Div Yield;vol;model;Exercise Style"
    options = "--rename", "B/S=side", "--percent", "div yield", "--ignore", "S", "--ignore", "model"
    for day, spot, side in (("a", "100", "Sell"), ("b", "101,5", "Buy")):
        rows = [
            f"{name};vanilla;put;{word};2;100;{spot};x;100;1;0,05;3,5;0,2;BS-73;E"
            for name, word in (("K", "Sell"), ("F", side))
        ]
        (tmp_path / "book.csv").write_text("\n".join([header, *rows]))
        assert (
            run("price", tmp_path / "book.csv", *options, "--strict", "-o", tmp_path / f"{day}.{suffix}").returncode
            == 0
        )
    kept, flipped = table_of(run("explain", tmp_path / f"a.{suffix}", tmp_path / f"b.{suffix}")).rows(named=True)
    put = VANILLA | {"option_type": "put", "t1": 1.0, "rate": 0.05, "dividend": 0.035, "vol": 0.2}
    expected = -200 * np.diff(prices(trades(put, put | {"spot": 101.5})))[0]
    assert kept["spot"] == pytest.approx(expected) == kept["change"] and kept["other"] == pytest.approx(0, abs=1e-9)
    assert flipped["spot"] == kept["spot"]
    assert flipped["amended"] == pytest.approx(400 * prices(trades(put | {"spot": 101.5}))[0])


def test_explain_takes_a_released_result_as_it_was_priced(tmp_path):
    """That release passed these columns through, so they are no part of its values."""
    stray = {"side": pl.lit("Sell"), "multiplier": 100, "div_yield": 0.05, "used_units": 7}
    for day, spot in (("a", 100.0), ("b", 101.0)):
        results = extcli.price(trades({"trade_id": "T", "spot": spot})).drop("reason_code")
        results.with_columns(**stray).write_csv(tmp_path / f"{day}.csv")
    row = table_of(run("explain", tmp_path / "a.csv", tmp_path / "b.csv")).row(0, named=True)
    assert row["spot"] == pytest.approx(row["change"]) and row["change"] > 0


def test_explain_is_not_misled_by_the_record_of_an_earlier_run(tmp_path):
    earlier = extcli.price(
        trades({"trade_id": "T", "underlying": "X", "spot": None}), market=[{"underlying": "X", "spot": 70}]
    )
    for day, spot in (("a", 100.0), ("b", 101.0)):
        valued(earlier.with_columns(spot=spot)).write_csv(tmp_path / f"{day}.csv")
    row = table_of(run("explain", tmp_path / "a.csv", tmp_path / "b.csv")).row(0, named=True)
    assert row["spot"] == pytest.approx(row["change"])


def test_a_users_own_reason_code_keeps_its_name():
    results = extcli.price(trades({"reason_code": "R7", "spot": None}))
    assert (results["reason_code"][0], results["result_reason_code"][0]) == ("R7", "missing_value")
    assert {"input_reason_code", "reason_code"} <= set(extcli.price(extcli.price(trades())).columns)
