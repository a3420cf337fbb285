"""Which rows `explain` sets side by side, and what it keeps of them."""

import numpy as np
import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import extcli
from extcli.files.sources import table
from tests.books import VANILLA, trades

IDS = st.lists(st.sampled_from([*"abcdefgh", None]), max_size=9)


def priced(ids, spot):
    book = trades(*(VANILLA | {"trade_id": name, "spot": spot + row} for row, name in enumerate([*ids, "z"])))
    return extcli.price(book).head(len(ids))


@settings(max_examples=25, deadline=None, derandomize=True)
@given(IDS, IDS)
def test_rows_are_paired_across_batches_in_any_order(before, after):
    days = priced(before, 100.0), priced(after, 120.0)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(table, "BATCH_ROWS", 3)
        results = extcli.explain(*days)
    left = [name for row, name in enumerate(before) if name is None or name not in (*after, *before[:row])]
    assert results["trade_id"].to_list() == after + left
    old, new = (dict(day.select("trade_id", "value").rows()) for day in days)
    for name, status, change in results.select("trade_id", "status", "change").rows():
        if name is None or max(before.count(name), after.count(name)) > 1:
            assert (status, change) == ("error", None)
        else:
            assert change == new.get(name, 0) - old.get(name, 0)


def test_the_users_own_columns_follow_the_released_ones():
    own = {"Desk": "rates", "cash": "yes", "time": 9, "reason_code": "mine", "tags": ["x", "y"], "limit": 5}
    yesterday = extcli.price(trades(own | {"trade_id": "kept", "old": 1.5}, own | {"trade_id": "gone", "old": 2.5}))
    today = extcli.price(trades(own | {"trade_id": "kept", "Desk": "fx", "limit": "none"}))
    results = extcli.explain(yesterday, today.with_columns(checked=True))
    assert results.select(results.columns[results.columns.index("as_of_today") + 1 : -1]).to_dict(as_series=False) == {
        "Desk": ["fx", "rates"],
        "input_cash": ["yes"] * 2,
        "input_time": [9] * 2,
        "input_reason_code": ["mine"] * 2,
        "tags": [["x", "y"]] * 2,
        "limit": ["none", "5"],
        "checked": [True, None],
        "old": [1.5, 2.5],
    }
    np.testing.assert_array_equal(results["cash"], 0)


def test_a_currency_may_change_its_spelling_only():
    days = (
        trades(*({"trade_id": str(i), "currency": one} for i, one in enumerate(day)))
        for day in (["USD"] * 2, ["usd", "EUR"])
    )
    assert extcli.explain(*map(extcli.price, days)).select("status", pl.col("reason_code")).rows() == [
        ("ok", None),
        ("error", "unpaired"),
    ]
