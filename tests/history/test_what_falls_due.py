"""The summary's list of what is due."""

import json

import polars as pl
import pytest

import extcli
from tests.support import INPUTS, run

DAY = INPUTS / "day"
MARKET = "underlying,tenor,spot,rate,vol,cash_dividend\nA,,120,0.04,0.2,\nA,2027-03-25,,,,2\nB,,120,0.04,0.2,\n"


def due(tmp_path, *arguments):
    run(*arguments, "--quiet", "--summary-json", "run.json", cwd=tmp_path)
    found = json.loads((tmp_path / "run.json").read_text())["first_decisions_due"]
    return [(one["trade"], one["event"], one["days"], one["decision_at_spot"]) for one in found]


def test_choices_come_before_expiries(tmp_path):
    assert due(
        tmp_path, "price", DAY / "book.csv", "--market", DAY / "market_2027-03-22.csv", "--as-of", "2027-03-22"
    ) == [
        ("PUT", "decision", 1, "extend"),
        ("STRIP", "decision", 2, "expire"),
        ("EXPIRES", "expiry", 1, "exercise"),
        ("COVER", "expiry", 2, "settle"),
    ]


@pytest.mark.parametrize("command", ["price", "greeks"])
def test_americans_that_are_worth_exercising(tmp_path, command):
    trades = {"DEEP": ("A", "call", 100), "NEAR": ("A", "call", 116), "NO DIVIDEND": ("B", "call", 100)}
    trades |= {"PUT": ("B", "put", 160), "WAITS": ("A", "put", 160), "NEAR PUT": ("B", "put", 124)}
    book = pl.DataFrame(
        [(name, *terms) for name, terms in trades.items()],
        ["trade_id", "underlying", "option_type", "strike"],
        orient="row",
    ).with_columns(product=pl.lit("vanilla"), exercise=pl.lit("american"), expiry=pl.lit("2027-05-21"))
    book.write_csv(tmp_path / "book.csv")
    (tmp_path / "market.csv").write_text(MARKET)
    arguments = command, "book.csv", "--market", "market.csv", "--as-of", "2027-03-22"
    assert due(tmp_path, *arguments) == [
        ("PUT", "early exercise", 0, "exercise"),
        ("DEEP", "early exercise", 2, "exercise"),
    ]
    assert len(due(tmp_path, *arguments, "--due-days", "1")) == 1
    held = extcli.price(book, set={"spot": 118, "rate": 0.04, "vol": 0.2}, as_of="2027-03-25")["price"]
    assert held[0] < 20 and held[1] > 4
