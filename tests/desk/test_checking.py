"""A bad row gets a message that names its place and cause, and no other row notices."""

import numpy as np
import pandas as pd
import polars as pl
import pytest

import extcli
from tests.books import HESTON, TRADE, VANILLA, trades
from tests.sabotage import replace_function
from tests.support import SAMPLES, prices, valued

EXTERNAL = {"product": "external", "fee": None, "asset2_spot": 50.0, "asset2_vol": 0.2, "asset_corr": 0.5}


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"spot": None}, "spot is empty"),
        ({"spot": float("nan")}, "spot is 'NaN'"),
        ({"fee": float("nan")}, "fee is 'NaN'"),
        ({"strike": float("inf")}, "strike is 'inf'"),
        ({"spot": 0.0}, "spot is '0.0'; expected a number above 0"),
        ({"t2": 0.5}, "t2 is '0.5'; expected t2 to be after t1"),
        ({"t2": None}, "t2 is empty"),
        ({"strike2": None}, "strike2 is empty"),
        ({"vol": -0.2}, "vol is '-0.2'; expected a number from 0 to 5"),
        ({"vol": 25.0}, "Was percent meant?"),
        ({"rate": 5.25}, "above -1 and below 1. Was percent meant?"),
        ({"vol2": 0.1}, "vol2 is '0.1'; the forward variance is negative"),
        ({"product": "extendable"}, "product is 'extendable'; expected one of vanilla, holder"),
        ({"product": None}, "product is empty"),
        ({"option_type": "straddle"}, "expected one of call, put"),
        ({"quantity": float("nan")}, "quantity is 'NaN'"),
        ({"product": "writer"}, "fee is '1.0'; writer under bs does not use it"),
        ({"v0": 0.04}, "v0 is '0.04'; holder under bs does not use it"),
        ({"jump_intensity": 1.0}, "jump_intensity is '1.0'"),
        ({"strike3": 110.0}, "fill t3"),
        ({"fee2": 1.0}, "fill t3"),
        ({"t3": 0.6, "strike3": 110.0}, "t3 is '0.6'; expected t3 to be after t2"),
        ({"t4": 2.0, "strike4": 110.0}, "t3 is empty"),
        ({"t13": 9.0}, "at most 12 periods"),
        ({"t3": 1.0, "strike3": 110.0, "method": "closed_form"}, "is priced by fft, fd, mc"),
        ({"product": "writer_itm", "fee": None, "t3": 1.0}, "t3 is '1.0'"),
        ({"exercise": "american", "method": "fft"}, "is priced by fd, mc"),
        ({"product": "writer_itm", "fee": None, "exercise": "american"}, "exercise is 'american'"),
        ({"option_type": "put", "dilution": 0.1}, "dilution is '0.1'; expected 0 or empty on a put"),
        (VANILLA | {"product": "flexible", "recovery": 1.2}, "recovery is '1.2'"),
        (VANILLA | {"product": "flexible", "recovery": 0.5, "t2": 2.0}, "t2 is '2.0'"),
        ({"product": "extendible_bond", "dividend": 0.02}, "the firm pays no dividend"),
        ({"product": "extendible_bond", "option_type": "put"}, "option_type is 'put'"),
        ({"product": "american_dividend", "fee": None, "payout": 0.1}, "strike2 is '105.0'"),
        (EXTERNAL | {"asset_corr": 1.01}, "asset_corr is '1.01'"),
        (EXTERNAL | HESTON, "external is priced under bs only"),
        (HESTON | {"method": "closed_form"}, "under heston is priced by fft, fd, mc"),
        (HESTON | {"rho": None}, "rho is empty"),
        (
            {"model": "schobel_zhu", "kappa": 1.0, "theta": 0.2, "vol_of_vol": 0.1, "rho": 0.0, "vol2": 0.3},
            "vol2 is '0.3'",
        ),
        ({"expiry": "2027-06-21", "t1": None}, "a date needs --as-of"),
        ({"extensions_used": 1.0}, "lifecycle must then be extended"),
    ],
)
def test_a_bad_row_is_named_and_the_others_are_valued(changes, words):
    results = extcli.price(trades(*({"quantity": 1.0} | row for row in ({}, changes | {"trade_id": "007"}, {}))))
    assert results["status"].to_list() == ["ok", "error", "ok"]
    assert results["message"][1].startswith("trades, row 2, trade 007: ") and words in results["message"][1]
    assert results.select("price", "value", "vanilla_price", "error_estimate", "priced_by").row(1) == (None,) * 5
    assert results["price"][0] == results["price"][2] == pytest.approx(9.42329926358)


@pytest.mark.parametrize(
    "changes",
    [
        {"dilution": 0.0},
        {"jump_intensity": 0.0},
        {"t3": float("nan")},
        {"rate3": 0.01},
        {"boundary": "fixed"},
        {"note": "x"},
    ],
)
def test_cells_that_can_change_nothing_are_accepted(changes):
    assert prices(trades(changes)) == prices(trades())


def test_every_fault_of_a_row_is_listed_once():
    message = extcli.price(trades({"spot": -1.0, "vol": -1.0}))["message"][0]
    assert message.count("spot is") == message.count("vol is") == 1 and "vol2" not in message


def test_an_engines_failure_stays_in_its_row(monkeypatch):
    from extcli.engines.fd import pricing

    working = pricing.price

    def failing(problem, accuracy):
        if np.any(problem.market.spot == 99):
            raise np.linalg.LinAlgError
        return working(problem, accuracy)

    replace_function(monkeypatch, pricing, "price", failing)
    results = extcli.price(trades({"spot": 99.0}, {}, {"spot": 99.0}, {}), method="fd", workers=1)
    assert results["status"].to_list() == ["error", "ok"] * 2


def test_warnings_keep_their_numbers():
    results = extcli.price(trades({"trade_id": "a"}, {"trade_id": "a "}, {"dividnd": 0.03}, {"product": "vanilla"}, {}))
    assert results["status"].to_list() == ["ok", "warning", "warning", "warning", "ok"]
    assert "duplicate" in results["message"][1] and "--rename dividnd=dividend" in results["message"][2]
    assert results["price"].null_count() == 0


def test_a_repeat_is_found_across_batches():
    ids = np.arange(200_000)
    ids[-1] = 5
    results = extcli.price(trades(VANILLA).join(pl.DataFrame({"trade_id": ids}), how="cross"))
    assert np.flatnonzero(results["status"] != "ok").tolist() == [199_999]


def test_the_sample_of_mistakes():
    results = extcli.price(SAMPLES / "mistakes.csv")
    assert results.filter(status="ok")["trade_id"].to_list() == ["GOOD-1", "GOOD-2"]
    assert "mistakes.csv, line 4, trade TYPO: strike is '1OO'" in results["message"][2]


def test_results_keep_the_input_and_rename_its_clashing_columns():
    book = trades({"price": 1.0, "input_price": 2.0, "status": "mine", "quantity": -3.0})
    results = valued(book)
    assert results.columns[: book.width] == [*TRADE, "input_input_price", "input_price", "input_status", "quantity"]
    assert results["value"][0] == -3 * results["price"][0]


def test_frames_of_every_library():
    book = trades({}, VANILLA)
    for same in (book.to_arrow(), book.to_pandas(), book.lazy()):
        assert np.array_equal(prices(same), prices(book))
    assert extcli.price(pd.DataFrame([TRADE, TRADE | {"spot": "oops"}]))["status"].to_list() == ["ok", "error"]
    assert extcli.price(book.clear()).schema == extcli.price(book).schema


def test_set_fills_only_what_is_empty_and_method_overrides_all():
    book = trades({"vol": None, "method": "mc"}, {"vol": 0.4}, {"product": "writer", "fee": None}).drop("rate")
    results = valued(book, set={"vol": "25%", "r": 0.08, "fee": 1}, method="fft")
    assert results["vol"].to_list() == [0.25, 0.4, 0.25] and set(results["priced_by"]) == {"fft"}
    assert results["price"][0] == pytest.approx(9.42329926358)


@pytest.mark.parametrize(
    "options",
    [
        {"paths": 10**12},
        {"tolerance": 0},
        {"tolerance": float("nan")},
        {"method": "tree"},
        {"as_of": "01/02/2027"},
        {"workers": 0},
    ]
    + [{"set": {"dividnd": 0}}, {"set": {"vol": "high"}}, {"set": {"vol": 25}}, {"encoding": "base64"}],
)
def test_wrong_options_are_refused(options):
    with pytest.raises(extcli.UsageError):
        extcli.price(trades(), **options)
