"""Market files, dates, lifecycle, scenarios and explained changes."""

import json
from datetime import date
from itertools import combinations

import numpy as np
import polars as pl
import pytest
import QuantLib as ql

import extcli
from extcli.conventions.day_counts import DAY_COUNTS
from extcli.schema.results import EXPLAIN_PARTS
from tests.books import HESTON, VANILLA, trades
from tests.support import END_OF_DAY, csv_text, prices, run, table_of, valued

FROM_MARKET = {"underlying": "X", "spot": None, "rate": None, "vol": None}
EXTERNAL = {"product": "external", "fee": None, "asset2_spot": 110.0, "asset2_vol": 0.3, "asset_corr": 0.5}


CURVES = csv_text(
    "underlying,tenor,spot,rate,dividend,vol\nX,3M,100,0.02,0.01,0.2\nX,1Y,100,0.04,,0.3\nY,,110,0.05,0.02,0.35\n"
)


@pytest.mark.parametrize(
    ("name", "counter"),
    [("act/365f", ql.Actual365Fixed()), ("act/360", ql.Actual360())]
    + [("act/act", ql.ActualActual(ql.ActualActual.ISDA)), ("30/360", ql.Thirty360(ql.Thirty360.BondBasis))],
)
def test_day_counts_match_quantlib_on_month_ends_and_leap_days(name, counter):
    months = np.arange("2027-11", "2029-05", dtype="datetime64[M]").astype("datetime64[D]")
    days = np.sort(
        np.concatenate(
            [months - np.timedelta64(shift, "D") for shift in (0, 1, 2)] + [np.array(["2100-02-28"], "datetime64[D]")]
        )
    )
    starts, ends = np.array(list(combinations(days, 2))).T
    expected = [
        counter.yearFraction(*(ql.DateParser.parseISO(str(day)) for day in pair))
        for pair in zip(starts, ends, strict=True)
    ]
    np.testing.assert_allclose(DAY_COUNTS[name](starts, ends), expected, rtol=0, atol=1e-13)


@pytest.mark.parametrize("word", ["N/A", "NULL", "#N/A", "none", "--"])
def test_a_tenor_is_empty_in_the_words_of_any_other_cell(word):
    quotes = csv_text(f"underlying,tenor,spot,rate,vol\nX,{word},100,0.08,0.25\n")
    assert prices(trades(FROM_MARKET), market=quotes) == prices(trades())


def test_dates_price_as_their_years():
    dated = {"t1": None, "t2": None, "expiry": date(2027, 6, 21), "expiry2": date(2027, 9, 21), "day_count": "30/360"}
    assert prices(trades(dated), as_of="2026-12-21") == prices(trades())
    assert "keep one" in extcli.price(trades(dated | {"t1": 0.5}), as_of="2026-12-21")["message"][0]
    assert extcli.price(trades(), as_of="today")["as_of"][0] == date.today()


def test_curves_are_linear_in_total_and_flat_beyond():
    results = valued(trades(FROM_MARKET | {"t2": 3.0}, FROM_MARKET | {"t1": 0.1}), market=CURVES)
    halfway = {"rate": (0.005 + 0.035 / 3) / 0.5, "vol": ((0.01 + 0.08 / 3) / 0.5) ** 0.5, "dividend": 0.01}
    assert results["price"][0] == pytest.approx(
        prices(trades(halfway | {"t2": 3.0, "rate2": 0.04, "vol2": 0.3}))[0], abs=1e-12
    )
    assert results.select("used_rate", "used_vol").row(1) == (0.02, 0.2)


def test_a_trades_own_cell_wins_for_its_whole_curve():
    row = valued(trades(FROM_MARKET | {"vol": 0.5}), market=CURVES).row(0, named=True)
    assert (row["used_vol"], row["used_vol2"], row["used_spot"]) == (0.5, 0.5, 100)


def test_the_second_asset_and_the_model_can_come_from_the_market():
    quoted = EXTERNAL | {"asset2_spot": None, "asset2_vol": None, "underlying2": "Y"}
    assert prices(trades(quoted), market=CURVES) == prices(
        trades(EXTERNAL | {"asset2_vol": 0.35, "asset2_dividend": 0.02})
    )
    assert prices(trades({"underlying": "X"}), market=pl.DataFrame([HESTON | {"underlying": "X"}])) == prices(
        trades(HESTON)
    )


@pytest.mark.parametrize(
    ("rows", "words"),
    [
        ("Z,,1,0.1", "the market file has no such underlying"),
        ("X,,100,25", "market, row 2, underlying X: vol is '25'"),
        ("X,soon,100,0.2", "tenor is 'soon'"),
        ("X,1M,100,0.2\nX,2M,101,0.2", "spot differs between tenors"),
        ("X,,100,0.2\nX,2M,,0.2", "both without a tenor and by tenor"),
        ("X,6M,100,0.4\nX,9M,,0.1", "forward variance is negative"),
    ],
)
def test_a_fault_in_the_market_fails_only_its_trades(rows, words):
    book = trades(*({"underlying": name, "spot": None, "vol": None} for name in "XY"))
    results = extcli.price(book, market=csv_text(f"underlying,tenor,spot,vol\nY,,100,0.2\n{rows}\n"))
    assert results["status"].to_list() == ["error", "ok"] and words in results["message"][0]


def test_names_match_whatever_their_case():
    assert prices(trades(FROM_MARKET), market=CURVES.with_columns(underlying=pl.Series(["X", " x", "Y"]))) == prices(
        trades(FROM_MARKET), market=CURVES
    )
    shifts = csv_text("scenario,underlying,column,shift,shift_type\nUp,x,spot,1,abs\nup,X,spot,1,abs\n")
    results = valued(trades({"underlying": "X"}), scenarios=shifts)
    assert results.select("scenario", "scenario_value").rows() == [("Up", prices(trades({"spot": 102.0}))[0])]
    with pytest.raises(extcli.InputError, match="no such underlying"):
        extcli.price(trades(), market=CURVES.tail(1), scenarios=shifts)


def test_two_rows_for_one_tenor_are_refused():
    with pytest.raises(extcli.InputError, match="duplicate row for 'X'"):
        extcli.price(trades(), market=csv_text("underlying,tenor,vol\nX,12M,0.2\nX,1Y,0.2\n"))


@pytest.mark.parametrize("changes", [{}, {"method": "fd"}, {"method": "mc"}, HESTON, {"dilution": 0.1}])
def test_on_the_decision_date_the_best_decision_is_named(changes):
    today = [changes | {"t1": 0.0, "t2": 0.25, "spot": spot} for spot in (70.0, 100.0, 130.0)]
    results = valued(trades(*today))
    assert results["decision"].to_list() == ["expire", "extend", "exercise"]
    d = changes.get("dilution", 0)
    later = prices(trades(changes | VANILLA | {"strike": 105.0, "t1": 0.25, "spot": 100 + d, "dilution": None}))[0]
    assert results["price"].to_list() == pytest.approx([0, later / (1 + d) - 1, 30 / (1 + d)])
    assert extcli.solve_critical(trades(*today))["extension_probability"].to_list() == [0, 1, 0]


def test_a_writer_option_at_the_money_is_extended():
    row = valued(trades({"product": "writer", "fee": None, "t1": 0.0})).row(0, named=True)
    assert (
        row["decision"] == "extend"
        and row["price"] == extcli.greeks(trades({"product": "writer", "fee": None, "t1": 0.0}))["price"][0]
    )


@pytest.mark.parametrize(
    ("changes", "remainder", "worth"),
    [
        ({}, {}, lambda call: call),
        ({"rate2": 0.02, "t1": None}, {"rate": 0.02}, lambda call: call),
        ({"dilution": 0.25}, {}, lambda call: call / 1.25),
        ({"product": "writer_itm", "fee": None}, {}, lambda call: call),
        ({"product": "compound", "strike": None, "outer_type": "put"}, {}, lambda call: -call),
        (
            {"product": "american_dividend", "strike2": None, "fee": None, "payout": 0.1},
            {"strike": 100.0},
            lambda call: call,
        ),
        ({"product": "extendible_bond"}, {}, lambda call: 100 - call),
        ({"product": "shared_equity_mortgage", "share": 0.3}, {}, lambda call: 0.3 * call),
        ({"product": "flexible", "strike2": None, "fee": None, "recovery": 0.5}, {"strike": 100.0}, lambda call: call),
        (EXTERNAL, {"spot": 110.0, "vol": 0.3}, lambda call: call),
        (HESTON, HESTON, lambda call: call),
    ],
)
def test_an_extended_trade_is_what_remains(changes, remainder, worth):
    book = trades({"lifecycle": "extended", "t1": -0.1} | changes)
    row = valued(book).row(0, named=True)
    assert row["price"] == pytest.approx(worth(prices(trades(VANILLA | {"strike": 105.0, "t1": 0.75} | remainder))[0]))
    assert (row["extension_value"], row["decision"]) == (0, None)
    assert extcli.greeks(book)["price"][0] == pytest.approx(row["price"])
    assert extcli.solve_critical(book).select("critical_1", "extension_probability").row(0) == (None, 0)


def test_with_several_extensions_the_rest_can_still_be_extended():
    booked = {
        "lifecycle": "extended",
        "extensions_used": 2,
        "t1": -1.0,
        "t2": -0.2,
        "strike": 1.0,
        "strike2": 2.0,
        "fee": 9.0,
    }
    booked |= {"t3": 0.5, "strike3": 100.0, "fee2": 8.0, "t4": 0.75, "strike4": 105.0, "fee3": 1.0}
    assert prices(trades(booked)) == prices(trades())


def test_a_warrant_whose_only_fee_is_past():
    booked = {
        "lifecycle": "extended",
        "t1": -1.0,
        "strike2": 100.0,
        "t2": 0.5,
        "strike3": 105.0,
        "t3": 0.75,
        "dilution": 0.1,
    }
    assert prices(trades(booked)) == prices(trades({"fee": 0.0, "dilution": 0.1}))
    assert extcli.solve_critical(trades(booked))["regions"][0] == "extend|exercise"


def test_lifecycle_must_fit_the_dates():
    changes = [{"lifecycle": word, "t1": -1.0, "spot": None} for word in ("exercised", "expired")]
    changes += [{"t1": -0.1}, {"lifecycle": "extended"}, {"lifecycle": "extended", "t1": -1.0, "t2": -0.5}]
    results = extcli.price(trades(*changes))
    assert results["value"].to_list() == [0, 0, None, None, 0]
    expected = [
        "set lifecycle to extended, exercised or expired",
        "still ahead",
        "set lifecycle to exercised or expired",
    ]
    assert all(words in message for words, message in zip(expected, results["message"][2:], strict=True))


def day_arguments(day):
    return (
        END_OF_DAY / f"book_2026-12-{day}.csv",
        "--market",
        END_OF_DAY / f"market_2026-12-{day}.csv",
        "--as-of",
        f"2026-12-{day}",
    )


@pytest.mark.parametrize("suffixes", [("csv", "parquet"), ("jsonl", "csv.gz")])
def test_explained_parts_add_up(tmp_path, suffixes):
    files = [tmp_path / f"{day}.{suffix}" for day, suffix in zip((18, 21), suffixes, strict=True)]
    for day, file in zip((18, 21), files, strict=True):
        assert run("price", *day_arguments(day), "-o", file).returncode == 0
    done = run("explain", *files)
    parts = table_of(done)
    assert done.returncode == 0 and "USD" in done.stderr and "EUR" in done.stderr
    np.testing.assert_allclose(
        parts.select(pl.sum_horizontal(list(EXPLAIN_PARTS))).to_series(), parts["change"], atol=1e-9
    )
    for name, trades_in_it in {
        "new": ["B-203"],
        "ended": ["A-104"],
        "amended": ["A-105"],
        "other": ["E-301", "E-302"],
    }.items():
        assert parts.filter(pl.col(name).abs() > 1e-9)["trade_id"].to_list() == trades_in_it


def test_each_cause_lands_in_its_own_part(tmp_path):
    causes = {
        "time": {"t1": 0.49, "t2": 0.74},
        "spot": {"spot": 101.0},
        "volatility": {"vol": 0.26},
        "rates": {"dividend": 0.01},
        "other": HESTON,
        "amended": {"t2": 1.0},
    }
    extcli.price(trades(*({"trade_id": name, "Value": 1} for name in [*causes, "ended", "bad"]))).write_csv(
        tmp_path / "a.csv"
    )
    today = [change | {"trade_id": name} for name, change in (causes | {"new": {}, "bad": {"spot": None}}).items()]
    extcli.price(trades(*today)).write_csv(tmp_path / "b.csv")
    done = run("explain", tmp_path / "a.csv", tmp_path / "b.csv")
    assert done.returncode == 3
    for row in table_of(done).rows(named=True):
        name = row["trade_id"]
        assert row["status"] == "error" if name == "bad" else row[name] == pytest.approx(row["change"]) != 0
    assert table_of(done).height == 9


def test_the_summary_totals_by_currency_and_lists_decisions(tmp_path):
    done = run("greeks", *day_arguments(21), "--set", "rate=0.04", "--summary-json", tmp_path / "run.json")
    record, greeks = json.loads((tmp_path / "run.json").read_text()), table_of(done)
    totals = {(total["underlying"], total["currency"]): total for total in record["totals"]}
    euro = greeks.filter(currency="EUR")
    assert totals["EURIDX", "EUR"]["vega_per_point"] == pytest.approx(
        (euro["quantity"] * euro["black_vega"]).sum() / 100
    )
    acme = (greeks["quantity"] * greeks["delta"]).filter(greeks["underlying"] == "ACME").sum() + 3000 * greeks[
        "d_asset2_spot"
    ].sum()
    assert totals["ACME", "USD"]["delta"] == pytest.approx(acme)
    assert [(due["trade"], due["days"]) for due in record["first_decisions_due"]] == [("A-102", 0), ("A-103", 3)]
    assert record["market_overrides"] == 7
    assert all(words in done.stderr for words in ("per volatility point", "Decisions due", "market overrides: 7"))
