"""P&L on smiles, surfaces, dividends and forward curves, in several currencies, from the result files alone."""

import json
from itertools import pairwise

import numpy as np
import polars as pl
import pytest

import extcli
from extcli.schema.results import EXPLAIN_PARTS
from tests.support import END_OF_DAY, INPUTS, csv_text, run, table_of, valued

WEEK = END_OF_DAY / "week"
DAYS = [f"2027-03-{day}" for day in (11, 12, 15, 16, 17)]
MOVES = ("time", "spot", "volatility", "rates")
TRADE = {
    "trade_id": "a",
    "product": "holder",
    "option_type": "call",
    "underlying": "X",
    "strike": 100.0,
    "fee": 1.0,
    "expiry": "2027-06-15",
    "strike2": 105.0,
    "expiry2": "2027-09-15",
}
SWAP = {"product": "extendible_swap", "frequency": "1M"}


def market(kind, spot=100.0, vol=0.0, rate=0.0):
    rows = [{"tenor": "1M", "spot": spot, "rate": 0.03 + rate}, {"tenor": "4M", "rate": 0.05 + rate}]
    by_strike = [
        (tenor, strike, level + vol) for tenor in ("3M", "1Y") for strike, level in ((80.0, 0.3), (120.0, 0.22))
    ]
    rows += {
        "smile": [{"tenor": tenor, "strike": strike, "vol": level} for tenor, strike, level in by_strike],
        "local_vol": [{"tenor": tenor, "strike": strike, "local_vol": level} for tenor, strike, level in by_strike],
        "dividends": [{"tenor": day, "cash_dividend": 2.0} for day in ("2027-03-15", "2027-06-15", "2027-09-15")],
        "last dividend": [{"tenor": "2027-03-13", "cash_dividend": 2.0}],
        "forwards": [{"tenor": "2027-05-01", "forward": 0.98 * spot}, {"tenor": "2027-12-01", "forward": 1.03 * spot}],
    }[kind]
    rows += [] if kind in ("smile", "local_vol") else [{"vol": 0.25 + vol}]
    return pl.DataFrame([row | {"underlying": "X"} for row in rows], infer_schema_length=None)


def explained(before, after, markets):
    days = zip((TRADE | before, TRADE | before | after), markets, DAYS[1:3], strict=True)
    priced = [extcli.price(pl.DataFrame([trade]), market=quotes, as_of=day) for trade, quotes, day in days]
    row = extcli.explain(*priced).row(0, named=True)
    assert row["status"] != "error" and row["reason_code"] in (None, "earlier_finding"), row["message"]
    return row


CASES = [
    ("smile", {}),
    ("smile", {"model": "black76"}),
    ("local_vol", {"model": "local_vol"}),
    ("dividends", {}),
    ("dividends", {"dividend_model": "spot"}),
    ("dividends", {"day_count": "act/360"}),
    ("dividends", SWAP),
    ("last dividend", {}),
    ("last dividend", {"dividend_model": "spot"}),
    ("forwards", {}),
    ("forwards", {"model": "black76"}),
    ("forwards", SWAP),
]


@pytest.mark.parametrize(("kind", "terms"), CASES)
def test_each_move_lands_in_its_own_part(kind, terms):
    spot = 98.0 if "dividend" in kind else 100.0
    still = explained(terms, {}, (market(kind), market(kind, spot)))
    moved = explained(terms, {}, (market(kind), market(kind, spot + 3, 0.02)))
    only_spot = explained(terms, {}, (market(kind), market(kind, spot + 3)))
    assert still["other"] == moved["other"] == 0 and abs(still["pnl"]) < 0.5
    # What is left over is the roll down the curves.
    assert moved["time"] == pytest.approx(still["time"] - moved["cash"] + still["cash"], abs=1e-9)
    assert moved["spot"] - still["spot"] == pytest.approx(only_spot["pnl"] - still["pnl"], abs=0.01)
    assert moved["volatility"] == pytest.approx(moved["pnl"] - only_spot["pnl"], abs=0.01)
    assert abs(still["time"] + still["cash"]) < 0.5 and abs(still["spot"]) < 0.02


@pytest.mark.parametrize(("kind", "terms"), CASES)
def test_an_amended_trade_moves_on_its_old_strikes_and_dates(kind, terms):
    markets = market(kind), market(kind, 103.0, 0.02, 0.01)
    amended, plain = (
        explained(terms, {"strike2": 115.0, "expiry2": "2027-11-15"}, markets),
        explained(terms, {}, markets),
    )
    assert [amended[name] for name in (*MOVES, "other")] == pytest.approx(
        [*(plain[name] for name in MOVES), 0], abs=1e-9
    )


@pytest.mark.parametrize(("kind", "terms"), CASES)
def test_an_extension_costs_its_fee(kind, terms):
    terms = terms | {"expiry": DAYS[1], "strike2": 95.0, "expiry2": "2027-09-12"}
    row = explained(terms, {"lifecycle": "extended"}, (market(kind), market(kind, 103.0, 0.02)))
    assert (row["cash"], row["amended"], row["other"]) == pytest.approx((-1, 1, 0), abs=1e-4)


def test_a_trade_that_has_ended_finds_its_spot_in_the_record():
    markets = market("smile"), market("smile", 130.0)
    row = explained({"expiry": DAYS[2], "used_market": "Eurex"}, {"lifecycle": "exercised"}, markets)
    assert (row["cash"], row["used_market"]) == (30, "Eurex")


def test_a_record_that_was_cut_is_noticed_and_can_be_supplied():
    markets = market("dividends"), market("dividends", 98.0)
    days = [
        valued(pl.DataFrame([TRADE]), market=quotes, as_of=day) for quotes, day in zip(markets, DAYS[1:3], strict=True)
    ]
    cut = [day.drop("used_market") for day in days]
    assert (
        extcli.explain(*cut)["reason_code"][0] == extcli.explain(days[0], cut[1])["reason_code"][0] == "not_reproduced"
    )
    assert extcli.explain(*cut, yesterday_market=markets[0], today_market=markets[1]).equals(extcli.explain(*days))
    for damaged in ("{", "[1]", '{"underlyings":{"x":{"spot":[[1]]}}}'):
        with pytest.warns(UserWarning, match="used_market cannot be read"):
            extcli.explain(days[0], days[1].with_columns(used_market=pl.lit(damaged)))


def test_a_large_smile_is_left_out_of_the_record():
    smile = pl.DataFrame({"strike": np.linspace(50, 150, 2000)}).with_columns(
        underlying=pl.lit("X"), tenor=pl.lit("1Y"), vol=0.2 + 1 / pl.col("strike"), spot=100.0, rate=0.03
    )
    days = [valued(pl.DataFrame([TRADE]), market=smile, as_of=day) for day in DAYS[:2]]
    assert len(days[0]["used_market"][0]) < 200 and extcli.explain(*days).select("status", "other").row(0) == ("ok", 0)


@pytest.fixture(scope="module")
def week():
    books = ((INPUTS / "week_by_hand" / f"book_{day}.csv", WEEK / f"market_{day}.csv", day) for day in DAYS)
    return [valued(book, market=quotes, as_of=day, report_currency="USD") for book, quotes, day in books]


def test_a_weeks_pnl_is_its_cash_plus_its_change(week):
    days = pl.concat(extcli.explain(*pair, report_currency="USD") for pair in pairwise(week))
    assert set(days["status"]) == {"ok"} and days["other"].abs().max() < 1e-6
    totals = days.group_by("trade_id").agg(pl.col("cash", "pnl").sum())
    assert dict(totals.filter(pl.col("cash") != 0).select("trade_id", "cash").rows()) == pytest.approx(
        {
            "EQ-1": 1000 * (101.9 - 90),
            "EQ-2": -2000 * 1.5,
            "EQ-4": 800 * (105 - 102.6),
            "FX-1": 100_000 * 5.2 - 150_000 * 5.1,
            "FX-2": 250_000 * 0.0215,
            "CM-1": 5000 * (74.9 - 73 - 0.5),
            "CM-2": 3000 * (75 - 75.6),
        }
    )
    first, last = (dict(day.select("trade_id", "value").rows()) for day in (week[0], week[-1]))
    for name, cash, pnl in totals.rows():
        assert pnl == pytest.approx(cash + last.get(name, 0) - first.get(name, 0))
    assert days["report_change"].sum() == pytest.approx(week[-1]["report_value"].sum() - week[0]["report_value"].sum())
    parts = days.select(pl.sum_horizontal(f"report_{name}" for name in (*EXPLAIN_PARTS, "fx"))).to_series()
    np.testing.assert_allclose(parts, days["report_change"], atol=1e-9)
    euros = days.filter(trade_id="EQ-6").row(0, named=True)
    assert euros["report_fx"] == pytest.approx(euros["value_yesterday"] * (1.082 - 1.085))


def test_the_sample_week_needs_no_edit_and_agrees_with_the_edited_books(week):
    history = {name: WEEK / f"{name}.csv" for name in ("fixings", "events")}
    days = [valued(WEEK / "book.csv", market=WEEK / f"market_{day}.csv", as_of=day, **history) for day in DAYS]
    span, daily = extcli.explain(days[0], days[-1]), [extcli.explain(*pair) for pair in pairwise(days)]
    assert set(pl.concat([span, *daily])["status"]) == {"ok"}
    assert span["pnl"].to_list() == pytest.approx(sum(one["pnl"] for one in daily).to_list())
    by_hand = pl.concat(extcli.explain(*pair) for pair in pairwise(week)).group_by("trade_id").agg(pl.sum("pnl"))
    both = span.join(by_hand, "trade_id").filter(pl.col("trade_id") != "EQ-5")
    assert both.height == 11 and both["pnl"].to_list() == pytest.approx(both["pnl_right"].to_list())


def test_a_rate_goes_through_another_currency_and_a_missing_one_is_named(week):
    days = [day.filter(pl.col("model").is_null()) for day in week[:2]]
    yen = extcli.explain(*days, report_currency="gbp").filter(currency="JPY").row(0, named=True)
    assert yen["report_value"] == pytest.approx(yen["value_today"] / 149.8 / 1.268)
    francs = extcli.explain(*days, report_currency="CHF")
    assert set(francs["reason_code"]) == {"missing_rate"} and francs["report_pnl"].is_null().all()
    assert "no rate from USD to CHF" in francs["message"][0] and francs["pnl"].is_not_null().all()
    rates = csv_text("underlying,spot\nUSDCHF,0.9\n")
    given = extcli.explain(*days, report_currency="CHF", yesterday_market=rates, today_market=rates)
    assert given["report_pnl"][0] == pytest.approx(0.9 * given["pnl"][0])


def test_the_summary_has_both_dates_and_totals_by_an_own_column(tmp_path, week):
    week[2].filter(desk="fx").write_csv(tmp_path / "a.csv")
    week[3].filter(desk="fx").write_parquet(tmp_path / "b.parquet")
    markets = (f"--{name}-market={WEEK}/market_{day}.csv" for name, day in (("yesterday", DAYS[2]), ("today", DAYS[3])))
    options = "--by", "desk", "--report-currency", "EUR", "--summary-json", tmp_path / "run.json", *markets
    done = run("explain", tmp_path / "a.csv", tmp_path / "b.parquet", *options)
    record, results = json.loads((tmp_path / "run.json").read_text()), table_of(done)
    assert done.returncode == 0 and f"{DAYS[2]} to {DAYS[3]}" in done.stderr and record["dates"] == DAYS[2:4]
    assert {total["desk"] for total in record["totals"]} == set(results["desk"]) == {"fx"}
    assert record["report_totals"][0]["report_pnl"] == pytest.approx(results["report_pnl"].sum())
