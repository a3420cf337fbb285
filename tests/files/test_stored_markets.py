"""A stored market file may have a column of its own under a name that we took later."""

import polars as pl
import pytest

import extcli
from extcli.schema.inputs import MARKET_FIELDS
from tests.books import JUMPS, VANILLA, trades
from tests.support import INPUTS, only_row

NEWER = [name for name, declared in MARKET_FIELDS.items() if declared.since > 1]
MARKET = pl.DataFrame(
    {"underlying": "A", "tenor": ["6M", "1Y"], "spot": 100, "rate": 0.04, "dividend": 0.01, "vol": [0.25, 0.24]}
)
QUOTED = {"underlying": "A", "spot": None, "rate": None, "vol": None}
BOOK = trades(
    QUOTED,
    QUOTED | VANILLA | JUMPS | {"model": "merton"},
    QUOTED | VANILLA | {"option_type": "put", "exercise": "american"},
)
AS_OF = "2026-12-21"


def test_a_forward_beside_a_dividend_gives_way():
    row = only_row(INPUTS / "faults" / "old_book.csv", market=INPUTS / "faults" / "old_market.csv")
    assert row["price"] == pytest.approx(8.819922, abs=1e-6) and row["status"] == "warning"
    assert "--ignore forward" in row["message"]


@pytest.mark.parametrize("name", NEWER)
def test_it_never_becomes_an_error(name):
    before = extcli.price(BOOK, market=MARKET, as_of=AS_OF)["price"]
    failed_lookups = [["#N/A", "#REF!"]] * (MARKET_FIELDS[name].since > 2)
    for cells in (["high", "low"], ["0.3", "0.4"], ["0.3", "0.3"], ["101.5", "-7"], *failed_lookups):
        results = extcli.price(BOOK, market=MARKET.with_columns(pl.Series(name, cells)), as_of=AS_OF)
        assert "error" not in results["status"], (cells, results["message"].to_list())
        if not cells[0][0].isdigit():
            assert results["price"].equals(before) and results["message"].str.contains("--ignore").all()


def test_a_newer_column_that_contradicts_itself_costs_only_the_trades_that_need_it():
    market = MARKET.with_columns(jump_up_mean=pl.Series([0.1, 0.2]))
    kou = {"model": "kou", "jump_intensity": 1, "jump_up_probability": 0.4, "jump_down_mean": 0.2}
    results = extcli.price(trades(QUOTED, QUOTED | kou), market=market)
    assert results["status"].to_list() == ["warning", "error"]
    assert results["message"].str.contains("jump_up_mean differs between tenors").all()
