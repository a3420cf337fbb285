"""No column is ignored, and no default applied, in silence."""

import json

import polars as pl
import pytest

import extcli
from tests.books import HESTON, VANILLA, trades
from tests.support import INPUTS, csv_text, only_row, prices, run, valued

MARKET = INPUTS / "market"
ON_X = {"underlying": "X", "spot": None}


@pytest.mark.parametrize(
    ("header", "cell", "words"),
    [
        *((header, "-500", "=quantity") for header in ("notional", "Contracts", "Position", "No. of Lots", "Net Qty")),
        ("Notional (USD)", "EUR 1,000,000", "=quantity"),
        ("notionalAmount", 5e6, "=quantity"),
        ("Lot Size", 50, "=multiplier"),
        *(
            (header, 0.03, "=dividend")
            for header in ("div", "Dividend %", "DivYld", "dividnd", "Foreign Interest Rate")
        ),
        ("div", "#N/A", "=dividend"),
        ("Position", "Short", "=side"),
        ("sign", -1, "=side"),
        ("is_short", True, "=side"),
        ("Expiry Date 3", "2029-01-01", "=expiry3"),
        ("B/S", "S", "=side"),
        ("Richtung", "Sold", "=side"),
        ("Style", "A", "=exercise"),
        ("is_american", True, "=exercise"),
        ("Ausuebung", "American", "=exercise"),
        ("Trade Status", "Exercised", "=lifecycle"),
        ("expry3", "2029-01-01", "=expiry3"),
        ("volatility2", 0.3, "=vol2"),
        ("Barrier Level", 120, "a barrier"),
        ("KnockOut", "Y", "a barrier"),
        ("Payoff Type", "Up-and-Out", "a barrier"),
        ("averaging", "monthly", "averaging"),
        ("Option Style", "Asian", "averaging"),
        ("Cash Dividend", 0.24, "cash dividends"),
    ],
)
def test_an_unread_column_that_matters_warns_the_rows_that_fill_it(header, cell, words):
    book = trades({header: cell}, {})
    results = extcli.price(book)
    assert results["status"].to_list() == ["warning", "ok"] and words in results["message"][0]
    assert header in results["message"][0] and results["price"][0] == results["price"][1]
    valued(book, ignore=header)


@pytest.mark.parametrize(
    "cells",
    [
        {"desk": "Long", "counterparty": "B", "comment": "sold a knock-out", "region": "American", "rating": "B"},
        {"Average Price": 4.12, "Commission": 1, "Trade Date": "2026-01-02", "Market Value": 5, "Open Interest": 9},
        {"Ex-Dividend Date": "2027-01-04", "div": "EMEA", "coin": "BTC", "Bid Size": 10, "Position ID": 17},
        VANILLA | {"Fees": -0.38},
        {"Instrument": "KO", "Order Type": "High Touch", "Market Cap": 2e11},
        {"quantity": 5, "notional": 500},
        {"dividend": 0.01, "div": 0.02},
        {"barrier": "None", "knock_in": "N", "rebate": 0, "style": "European", "status": "Confirmed", "div": 0},
        {"notional": 5, "lifecycle": "expired"},
    ],
)
def test_ordinary_columns_stay_quiet(cells):
    valued(trades(cells))


def test_a_near_miss_counts_where_the_row_would_use_it():
    assert extcli.price(trades({"Fees": 2}, VANILLA | {"Fees": 2}).drop("fee"))["status"].to_list() == ["warning", "ok"]
    extended = {"lifecycle": "extended", "t1": -0.1, "div": 0.02}
    assert "=dividend" in only_row(trades(extended))["message"]
    market = csv_text("underlying,spot,dividend\nX,100,0.01")
    assert only_row(trades(ON_X | {"div": 0.02}), market=market)["status"] == "ok"
    assert only_row(trades(ON_X | {"dividnd": 0.02}), market=market)["status"] == "warning"


@pytest.mark.parametrize(
    ("column", "others"),
    [
        *((name, {}) for name in ("fee", "dividend", "vol2", "exercise", "model", "lifecycle", "dilution", "spot")),
        *((name, {}) for name in ("side", "multiplier", "div_yield", "exercise_style")),
        ("day_count", {"t1": None, "expiry": "2027-06-21"}),
        ("dividend", {"lifecycle": "extended", "t1": -0.1}),
    ],
)
def test_a_failed_lookup_never_becomes_a_default(column, others):
    row = only_row(trades(others | {column: "#N/A"}), as_of="2026-12-21", set={"dividend": 0, "fee": 1})
    assert row["status"] == "error" and "failed_lookup" in row["reason_code"] and "is '#N/A'" in row["message"]


def test_a_failed_lookup_is_no_fault_where_nothing_needs_it():
    valued(trades(VANILLA | {"fee": "#N/A", "strike2": "#N/A", "v0": "#N/A", "expiry": "#N/A", "day_count": "#N/A"}))
    row = only_row(trades(ON_X | {"spot": "#N/A"}), market=csv_text("underlying,spot\nX,100"))
    assert (row["status"], row["price"]) == ("warning", prices(trades())[0])
    assert only_row(trades({"t3": "#N/A"}))["status"] == "warning"


def test_a_failed_lookup_in_the_market_fails_the_trades_that_need_it():
    results = extcli.price(MARKET / "book.csv", market=MARKET / "failed_lookup.csv", as_of="2027-03-12")
    assert results["status"].to_list() == ["error", "ok"] and "line 2: dividend is '#N/A'" in results["message"][0]
    market = csv_text("underlying,tenor,spot,rate,dividend,v0\nX,1M,100,0.05,#N/A,#N/A\nX,1Y,,#N/A,,")
    book = trades(ON_X | {"dividend": 0.0}, ON_X | {"dividend": 0.0, "rate": None}, ON_X)
    assert extcli.price(book, market=market)["status"].to_list() == ["ok", "warning", "error"]
    second = {"product": "external", "fee": None, "asset_corr": 0.5, "asset2_vol": 0.2, "underlying2": "X"}
    assert "failed_lookup" in only_row(trades(second), market=market)["reason_code"]


@pytest.mark.parametrize(
    "cells", [{"rate": -0.6}, {"dividend2": 0.55}, {"vol": 3.5}, {"strike": "105%"}, VANILLA | {"t1": 90}]
)
def test_a_value_in_a_doubtful_unit_warns(cells):
    assert only_row(trades(cells))["reason_code"] == "unusual_value"


@pytest.mark.parametrize(
    ("book", "market", "words"),
    [
        ("acme", "market_cut", "only 4 cells"),
        ("call", "tenor_days", "30D"),
        ("book", "stale_and_misspelt", "2026-01-05"),
    ],
)
def test_the_markets_warnings_reach_its_trades(book, market, words):
    results = extcli.price(MARKET / f"{book}.csv", market=MARKET / f"{market}.csv", as_of="2027-03-12")
    assert set(results["status"]) == {"warning"} and words in results["message"][0]


@pytest.mark.parametrize(
    ("column", "cells"),
    [
        ("as_of", ("2026-12-18", "2026-12-21")),
        ("as_of", ("close", "")),
        ("rate", ("0.6", "0.06")),
        ("div", ("0.02", "")),
    ]
    + [("foreign_rate", ("2.5", "0.025")), ("cash_dividend", ("0.5", "")), ("multiplier", ("100", ""))],
)
def test_and_no_other_trades(column, cells):
    market = csv_text(f"underlying,spot,{column}\nX,100,{cells[0]}\nY,100,{cells[1]}")
    results = extcli.price(trades(ON_X, {"underlying": "Y"}, {}), market=market, as_of="2026-12-21")
    assert results["status"].to_list() == ["warning", "ok", "ok"] and column in results["message"][0]


@pytest.mark.parametrize(
    ("tenor", "years"),
    [("ON", 1 / 365), ("T/N", 2 / 365), ("SW", 7 / 365), ("1 Mo", 1 / 12), ("1.5 Month", 1 / 8), ("52 WK", 364 / 365)]
    + [("2 Yr", 2), ("1Y6M", 1.5), ("P1Y6M", 1.5), ("1 year 3 months", 1.25), ("90 days", 90 / 365)]
    + [("2027-12-21", 1), ("20271221", 1), ("Tue Dec 21 2027", 1)],
)
def test_tenors_as_curves_are_quoted(tenor, years):
    market = csv_text(f"underlying,tenor,spot,rate\nX,0.001,100,0.01\nX,{tenor},,0.03\nX,30,,0.09")
    row = valued(trades(VANILLA | ON_X | {"rate": None, "t1": years}), market=market, as_of="2026-12-21")
    assert row["used_rate"][0] == pytest.approx(0.03, abs=1e-12)


@pytest.mark.parametrize(
    ("tenors", "status"),
    [("7 14 30", "warning"), ("1 30 60", "warning"), ("1 2 5 10 30", "ok"), ("1 2 3 7 30", "ok"), ("30D 90D", "ok")]
    + [("2026-01-01", "error"), ("01/02/2028", "error")],
)
def test_doubtful_tenors(tenors, status):
    market = pl.DataFrame({"tenor": tenors.split()}).with_columns(underlying=pl.lit("X"), spot=100)
    assert only_row(trades(ON_X), market=market, as_of="2026-12-21")["status"] == status


def test_several_market_files_make_one_market(tmp_path):
    (tmp_path / "spots.csv").write_text("underlying,spot\nX,100\n")
    (tmp_path / "vols.csv").write_text("underlying;vol\nx;25\n")
    trades(ON_X | {"vol": None}).write_csv(tmp_path / "book.csv")
    done = run("price", "book.csv", "--market", "spots.csv", "--market", "vols.csv", "--percent", "vol", cwd=tmp_path)
    assert b"9.4232992635" in done.stdout
    clash = only_row(trades(ON_X), market=[tmp_path / "spots.csv", csv_text("underlying,spot\nX,101")])
    assert clash["status"] == "error" and "spot differs from that at" in clash["message"]


def test_ignoring_a_vendors_greeks_leaves_the_markets_parameters():
    market = pl.DataFrame([HESTON | {"underlying": "X"}])
    book = trades({"underlying": "X", "Theta": -0.02, "rho": 0.4})
    assert prices(book, market=market, ignore=["theta", "rho"]) == prices(trades(HESTON))
    assert prices(book, set=HESTON | {"vol": 0.2}, ignore=["theta", "rho"]) == prices(trades(HESTON))
    assert valued(book, set=HESTON | {"vol": 0.2}, ignore=["theta", "rho"])["rho"][0] == 0.4


@pytest.mark.parametrize(
    ("header", "cell", "underlying", "outcome"),
    [
        ("ticker", "X", "", "refused"),
        ("Underlyng", "Z", "", "refused"),
        ("Basiswert", "x", "", "refused"),
        ("maturity", "3M", "X", "refused"),
        ("tenor", "3M", "X", "warning"),
        ("Bereich", "Energie", "", "warning"),
        ("comment", "X", "", "ok"),
        ("ticker", "X US Equity", "X", "ok"),
        ("ticker", "", "", "ok"),
    ],
)
def test_an_unknown_column_does_not_widen_a_shift(header, cell, underlying, outcome):
    scenarios = csv_text(
        f"scenario,underlying,{header},column,shift,shift_type\nup,{underlying},{cell},spot,1,absolute"
    )
    book = trades({"underlying": "X"})
    if outcome == "refused":
        with pytest.raises(extcli.InputError, match=header):
            extcli.price(book, scenarios=scenarios)
    else:
        assert only_row(book, scenarios=scenarios)["status"] == outcome
    valued(book, scenarios=scenarios, ignore=header)


def test_strict_fails_on_warnings_and_quiet_then_prints_them():
    arguments = "price", MARKET / "book.csv", "--as-of", "2027-03-12", "--quiet", "--market"
    lax, strict = (run(*arguments, MARKET / "stale_and_misspelt.csv", *flag) for flag in ([], ["--strict"]))
    assert (lax.returncode, lax.stderr, strict.returncode, strict.stdout) == (0, "", 3, lax.stdout)
    assert "as_of is 2026-01-05" in strict.stderr and "dividnd" in strict.stderr
    clean = run(*arguments, MARKET / "market.csv", "--strict")
    assert (clean.returncode, clean.stderr) == (0, "")


@pytest.mark.parametrize("command", ["price", "validate"])
def test_the_summary_lists_unread_columns_and_defaults(tmp_path, command):
    trades(ON_X | {"desk": "FX"}, ON_X | {"dividend": 0.01}).write_csv(tmp_path / "book.csv")
    (tmp_path / "market.csv").write_text("underlying,spot,feed\nX,100,close\n")
    (tmp_path / "up.csv").write_text("scenario,column,shift,shift_type,comment\nup,spot,1,absolute,why\n")
    files = "--market", "market.csv", "--scenarios", "up.csv", "--summary-json", "run.json"
    done = run(command, "book.csv", *files, cwd=tmp_path)
    record = json.loads((tmp_path / "run.json").read_text())
    assert record["unread_columns"] == {"trades": ["desk"], "market": ["feed"], "scenarios": ["comment"]}
    defaults = record["defaults_applied"]
    assert (defaults["trades"]["dividend=0"], defaults["trades"]["quantity=1"]) == (1, 2) and "fee=0" not in defaults[
        "trades"
    ]
    assert (defaults["market"], defaults["scenarios"]) == ({"tenor=none": 1}, {"underlying=all": 1})
    assert all(
        words in done.stderr for words in ("not read: desk", "not read: feed", "not read: comment", "dividend=0")
    )
