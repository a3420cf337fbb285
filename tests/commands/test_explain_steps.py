"""What `explain` rebuilds each day's market from, and what it says when a revaluation fails."""

import polars as pl
import pytest

import extcli
from extcli.engines.closed_form import pricing as closed_form
from tests.books import KOU, trades
from tests.sabotage import sabotage
from tests.support import assert_within, prices, valued

PARTS = ["time", "spot", "volatility", "rates", "other"]
QUOTED = {"trade_id": "a", "underlying": "X", "spot": None, "rate": None, "vol": None}


def explained(yesterday, today, markets=(None, None)):
    return extcli.explain(yesterday, today, yesterday_market=markets[0], today_market=markets[1]).row(0, named=True)


def curves(spot, shift, underlying="X"):
    columns = {"tenor": ["3M", "2027-12-21"], "rate": [0.02 + shift, 0.04], "vol": [0.3, 0.25 + shift]}
    return pl.DataFrame({"underlying": underlying, "spot": spot, **columns})


@pytest.fixture(scope="module")
def two_days():
    markets = curves(100.0, 0), curves(103.0, 0.01)
    books = trades(QUOTED), trades(QUOTED | {"t1": 0.49, "t2": 0.74})
    days = zip(books, markets, ("2026-12-18", "2026-12-21"), strict=True)
    return [valued(book, market=market, as_of=day) for book, market, day in days], markets


def test_a_market_is_rebuilt_from_the_results_alone_or_beside_its_file(two_days):
    results, markets = two_days
    alone, cut = explained(*results), [day.drop("^used_.*$") for day in results]
    assert alone["other"] == 0 and all(abs(alone[part]) > 1e-3 for part in PARTS[:-1])
    assert explained(*cut, markets) == alone == explained(*results, markets[::-1])
    assert explained(*cut)["reason_code"] == "no_result"
    assert explained(*cut, (markets[0], curves(103.0, 0, "Y")))["reason_code"] == "no_result"


@pytest.mark.parametrize("source", ["cells", "set", "market"])
def test_kous_parameters_are_read_back(tmp_path, source):
    def day(name, spot):
        book = trades({"trade_id": "a", "underlying": "X", "spot": spot} | (KOU if source == "cells" else {}))
        given = {"set": {"set": KOU}, "market": {"market": pl.DataFrame([KOU | {"underlying": "X"}])}}
        valued(book, **given.get(source, {})).write_csv(tmp_path / name)
        return tmp_path / name

    row = explained(day("friday.csv", 100.0), day("monday.csv", 104.0))
    before, after = prices(trades(KOU, KOU | {"spot": 104.0}))
    assert_within([row[part] for part in PARTS], [0, after - before, 0, 0, 0], 1e-7)


def test_a_fault_in_a_revaluation_keeps_its_cause(monkeypatch, two_days):
    sabotage(monkeypatch, closed_form, price=lambda found: found.vanilla - 1e-6)
    row = explained(*two_days[0])
    assert (row["status"], row["reason_code"]) == ("warning", "outside_bounds")
    sabotage(monkeypatch, closed_form, price=lambda found: found.price[7])
    row = explained(*two_days[0])
    assert (row["status"], row["reason_code"]) == ("error", "engine_fault") and "IndexError" in row["message"]
    assert extcli.price(trades())["reason_code"][0] == "engine_fault"
