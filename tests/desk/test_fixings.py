"""Trades whose dates pass while their file stays as it is."""

import pytest

import extcli
from tests.books import VANILLA, trades
from tests.support import only_row, prices, valued

WRITER = {"product": "writer", "fee": None}
EXTERNAL = {"product": "external", "fee": None, "asset2_spot": 110.0, "asset2_vol": 0.3, "asset_corr": 0.5}
FLEXIBLE = {"product": "flexible", "strike2": None, "fee": None, "recovery": 0.5}
SWAP = {"product": "extendible_swap", "fee": None, "frequency": "1M", "trigger": 102.0}
THREE = WRITER | {"t1": -0.5, "t2": -0.1, "t3": 0.5, "strike3": 110.0}


@pytest.mark.parametrize("command", [extcli.price, extcli.greeks, extcli.solve_critical, extcli.validate])
def test_a_trade_past_its_last_date_is_worth_nothing_with_a_warning(command):
    past = {"t1": -0.5, "t2": -0.1}
    book = trades(VANILLA | {"t1": -0.1}, past, past | {"lifecycle": "extended", "t1": None}, FLEXIBLE | past)
    results = command(book)
    assert set(results.select("status", "reason_code").rows()) == {("warning", "past_last_date")}
    for name in {"price", "value", "delta", "extension_probability"} & set(results.columns):
        assert results[name].to_list() == [0] * 4


@pytest.mark.parametrize(
    "changes",
    [
        {"t1": -0.1, "fixing": 150.0},
        {"t1": -0.1, "t2": None},
        {"t1": -0.1, "t2": -0.5},
        {"t1": 0.1, "t2": -0.5},
        {"t1": -0.5, "t2": -0.1, "t3": "#N/A"},
        WRITER | {"t1": -0.1},
        FLEXIBLE | {"t1": -0.1, "t2": None},
        FLEXIBLE | {"t1": -0.1, "t2": None, "fixing": 90.0},
        SWAP | {"t1": -0.1, "trigger": None, "fixing": 150.0},
        VANILLA | {"t1": -0.1, "lifecycle": "extended"},
    ],
)
def test_a_choice_or_a_doubt_is_still_an_error(changes):
    assert only_row(trades(changes))["status"] == "error"


@pytest.mark.parametrize(
    ("terms", "outcomes"),
    [
        (WRITER, {90: "extended", 100: "extended", 101: "exercised"}),
        (WRITER | {"option_type": "put"}, {90: "exercised", 100: "extended"}),
        (WRITER | {"product": "writer_itm"}, {100: "expired", 101: "extended"}),
        (EXTERNAL, {90: "extended", 101: "exercised"}),
        (FLEXIBLE, {90: "extended", 101: "exercised"}),
        (FLEXIBLE | {"recovery": 1.0}, {90: "expired"}),
        (SWAP | {"extended_by": "above"}, {102: "expired", 103: "extended"}),
        (SWAP | {"extended_by": "below"}, {101: "extended", 102: "expired"}),
    ],
)
def test_a_fixing_decides_where_nobody_chooses(terms, outcomes):
    terms = terms | {"t1": -0.02, "t2": 0.8}
    results = valued(trades(*(terms | {"fixing": float(spot)} for spot in outcomes)))
    assert results["used_lifecycle"].to_list() == list(outcomes.values())
    edited = trades(*(terms | {"lifecycle": word} for word in outcomes.values()))
    assert results["price"].to_list() == prices(edited).tolist()


def test_the_fixing_is_that_of_the_latest_date():
    extended = THREE | {"lifecycle": "extended"}
    results = extcli.price(
        trades(extended | {"fixing": 104.0}, extended | {"fixing": 106.0}, THREE | {"fixing": 104.0})
    )
    twice = prices(trades(extended | {"extensions_used": 2}))[0]
    assert results.select("price", "status").rows() == [(twice, "ok"), (0, "ok"), (twice, "warning")]


@pytest.mark.parametrize("changes", [{"t1": -0.1, "lifecycle": "extended"}, {"t1": 0.0}])
def test_a_fixing_that_is_not_followed_gets_a_warning(changes):
    results = extcli.price(trades(*(WRITER | changes | {"fixing": spot} for spot in (95.0, 120.0))))
    assert results["reason_code"].to_list() == [None, "lifecycle_mismatch"]
    assert results["price"].to_list() == [prices(trades(WRITER | changes))[0]] * 2


def test_an_extended_external_option_has_a_last_day():
    last_day = EXTERNAL | {"lifecycle": "extended", "t1": -0.5, "t2": 0.0}
    results = valued(trades(last_day, last_day | {"asset2_spot": 90.0}))
    assert results.select("price", "decision").rows() == [(pytest.approx(5), "exercise"), (0, "expire")]
