"""Books that say what has happened in their own cells."""

import polars as pl
import pytest

import extcli
from tests.support import INPUTS, csv_text

DAY = INPUTS / "day"


def priced(name, day, market="flat_market", **options):
    book = DAY / f"{name}.csv" if isinstance(name, str) else name
    return extcli.price(book, market=DAY / f"{market}.csv", as_of=f"2027-{day}", **options)


def strip(name, day, **options):
    return priced(name, day, "extended_market", **options)


def test_a_deliverys_fixing_never_remakes_a_decision():
    before, after = strip("extended_before", "04-23"), strip("extended_after", "04-26")
    assert (before["status"][0], after["status"][0]) == ("ok", "warning") and "a later day's" in after["message"][0]
    explained = extcli.explain(before, after)
    assert explained["status"][0] == "error" and "set lifecycle to extended" in explained["message"][0]
    assert strip("extended_after", "04-20")["status"][0] == "ok"


def test_either_remedy_gives_the_days_true_pnl():
    fixings = csv_text("underlying,date,fixing\nEURUSD,2027-03-26,1.076\nEURUSD,2027-04-26,1.09\n")
    for remedy in ({"set": {"lifecycle": "extended"}}, {"fixings": fixings}):
        explained = extcli.explain(
            strip("extended_before", "04-23", **remedy), strip("extended_after", "04-26", **remedy)
        )
        assert explained["pnl"][0] == pytest.approx(-935, abs=1) and explained["cash"][0] == pytest.approx(10_000)


def test_a_writers_last_fixing_is_doubted_too():
    writer = {"product": "writer", "option_type": "call", "underlying": "ACME", "strike": 100, "strike2": 100}
    writer |= {"expiry": "2027-03-01", "expiry2": "2027-03-22", "fixing": 110}
    assert "a later day's" in priced([writer], "03-22")["message"][0]


def test_a_fixing_cell_serves_where_the_file_has_none():
    other = csv_text("underlying,date,fixing\nACME,2027-03-26,100\n")
    found = strip("extended_before", "04-23", fixings=other)
    assert found.select("value", "status").equals(strip("extended_before", "04-23").select("value", "status"))


def test_explain_settles_them_from_a_fixings_file():
    call = {"trade_id": "A", "product": "vanilla", "option_type": "call", "underlying": "ACME", "strike": 100}
    call |= {"expiry": "2027-03-23", "day_count": "30/360"}
    days = priced([call], "03-22"), priced([call | {"lifecycle": "exercised"}], "03-25")
    assert extcli.explain(*days).select("cash", "status").row(0) == (10, "warning")
    assert extcli.explain(*days, fixings=DAY / "fixings.csv").select("cash", "status").row(0) == (2, "ok")


def test_a_position_that_changes_with_no_price_is_doubted():
    explained = extcli.explain(priced("no_premium_before", "03-22"), priced("no_premium_after", "03-23"))
    assert explained["reason_code"].to_list() == ["doubtful_premium"] * 2


def test_so_is_a_premium_with_the_positions_sign_or_for_a_whole_contract():
    explained = extcli.explain(priced("no_premium_before", "03-22"), priced("premiums", "03-23")).head(2)
    assert explained["reason_code"].to_list() == ["doubtful_premium"] * 2
    assert explained["message"].str.contains("premium of (-14.7|1470) ").all()


def test_a_trade_date_holds_the_position_back_without_any_history():
    book = pl.read_csv(DAY / "premiums.csv").tail(1).with_columns(premium=14.7, trade_date=pl.lit("2027-03-23"))
    before, on_it, after = (priced(book, f"03-{day}") for day in (22, 23, 24))
    assert before["value"][0] == 0 and before["price"][0] > 14
    first, second = extcli.explain(before, on_it), extcli.explain(on_it, after)
    assert first.select("new", "cash", "status").row(0) == (on_it["value"][0], -4410, "ok")
    assert second.select("new", "cash", "status").row(0) == (0, 0, "ok")


@pytest.mark.parametrize("cell", ["last week", "#REF!", "01/02/2027"])
def test_a_stored_column_of_that_name_never_becomes_an_error(cell):
    book = pl.read_csv(DAY / "no_premium_before.csv")
    found = priced(book.with_columns(trade_date=pl.lit(cell)), "03-22")
    assert found["value"].equals(priced(book, "03-22")["value"]) and "--ignore" in found["message"][0]
