"""Six trades over four days: what the history gives, and what it says when a line is missing or wrong."""

import json
from functools import cache
from itertools import pairwise

import polars as pl
import pytest

import extcli
from tests.support import INPUTS, csv_text, run, table_of, workbook

DAY = INPUTS / "day"
BOOK = pl.read_csv(DAY / "book.csv")
FIXINGS, EVENTS = ((DAY / f"{name}.csv").read_text() for name in ("fixings", "events"))
CASH = {"CALL": 4600, "EXPIRES": 2000, "PUT": 1000, "SHARES": -1080 - 41240, "STRIP": -2000, "COVER": 4500}


def on(day):
    return {"market": DAY / f"market_2027-03-{min(day, 25)}.csv", "as_of": f"2027-03-{day}"}


def priced(day, fixings=FIXINGS, events=EVENTS, book=BOOK, command=extcli.price, **options):
    return command(book, fixings=csv_text(fixings), events=csv_text(events), **on(day) | options)


usual = cache(priced)


def row(results, trade):
    return results.filter(trade_id=trade).row(0, named=True)


def by_trade(results, column):
    return dict(results.select("trade_id", column).rows())


def without(text, start):
    return "".join(line for line in text.splitlines(keepends=True) if not line.startswith(start))


def command_line(tmp_path, day, fixings=FIXINGS, events=EVENTS, *options):
    for name, text in (("fixings", fixings), ("events", events)):
        (tmp_path / f"{name}.csv").write_text(text)
    files = "--market", on(day)["market"], "--fixings", "fixings.csv", "--events", "events.csv"
    return run("price", DAY / "book.csv", "--as-of", on(day)["as_of"], *files, "--quiet", *options, cwd=tmp_path)


@pytest.mark.parametrize("ending", ["csv", "parquet", "xlsx", "jsonl"])
def test_the_cash_of_the_span_through_the_files(tmp_path, ending):
    for day in (22, 25):
        assert command_line(tmp_path, day, FIXINGS, EVENTS, "--strict", "-o", f"{day}.{ending}").returncode == 0
    history = "--fixings", "fixings.csv", "--events", "events.csv"
    done = run("explain", f"22.{ending}", f"25.{ending}", *history * (ending == "csv"), "--strict", "-q", cwd=tmp_path)
    assert done.returncode == 0 and by_trade(table_of(done), "cash") == pytest.approx(CASH)
    assert sum(CASH.values()) == -32_220 and row(usual(25), "STRIP")["used_lifecycle"] == "extended"
    daily = sum(extcli.explain(usual(first), usual(last))["pnl"] for first, last in pairwise(range(22, 26)))
    assert table_of(done)["pnl"].to_list() == pytest.approx(daily.to_list())


def test_a_fixing_wins_over_that_days_spot_and_leaves_no_risk():
    fixed, unfixed = (
        row(priced(23, text, command=extcli.greeks), "EXPIRES") for text in (FIXINGS, without(FIXINGS, "ACME"))
    )
    assert (fixed["position_value"], fixed["delta"]) == (2000, 0)
    assert (unfixed["position_value"], unfixed["delta"], unfixed["status"]) == (5000, 1, "ok")
    shift = csv_text("scenario,column,shift,shift_type\nup,spot,0.1,relative\n")
    assert row(priced(23, scenarios=shift), "EXPIRES")["scenario_value"] == 2000


def test_every_command_sees_the_same_trades(tmp_path):
    edited = BOOK.with_columns(
        quantity=pl.Series([6, 1000, -500, -500, 500_000, -500_000]),
        lifecycle=pl.Series([None, "exercised", "extended", None, "extended", "exercised"]),
    )
    for command, column, options in (
        (extcli.price, "model_low", {"against": on(24)["market"]}),
        (extcli.greeks, "position_delta", {}),
        (extcli.greeks, "position_sensitivity", {"buckets": True}),
        (extcli.solve_critical, "extension_probability", {}),
        (extcli.validate, "status", {}),
    ):
        assert priced(25, command=command, **options)[column].equals(command(edited, **on(25), **options)[column])
    history = {name: DAY / f"{name}.csv" for name in ("fixings", "events")}
    assert "long 600" in extcli.plot(BOOK, "CALL", **on(25), **history).get_suptitle()


@pytest.mark.parametrize(
    ("wrong", "trade", "learnt"),
    [
        (FIXINGS.replace("102", "103.5"), "EXPIRES", -1500),
        (FIXINGS.replace("1.076", "1.079"), "COVER", 1500),
        (without(FIXINGS, "ACME"), "EXPIRES", 2000 - 4800),
    ],
)
def test_a_late_or_corrected_fixing_is_the_pnl_of_the_day_that_it_is_learnt(wrong, trade, learnt):
    days = [usual(22), priced(23, wrong), priced(24, wrong), usual(25)]
    daily = [row(extcli.explain(*pair), trade)["pnl"] for pair in pairwise(days)]
    assert daily[-1] == pytest.approx(learnt)
    assert sum(daily) == pytest.approx(row(extcli.explain(usual(22), usual(25)), trade)["pnl"])


def test_a_corrected_fixing_can_undo_an_ending():
    ended = priced(24, FIXINGS.replace("1.076", "1.081"))
    assert (row(ended, "STRIP")["value"], row(ended, "STRIP")["used_lifecycle"]) == (0, "expired")
    for first, last, cash in (
        (ended, usual(25), -2500),
        (usual(24), priced(25, FIXINGS.replace("1.076", "1.081")), 2500),
    ):
        explained = row(extcli.explain(first, last), "STRIP")
        assert (explained["cash"], explained["status"]) == (pytest.approx(cash), "ok")


@pytest.mark.parametrize(
    ("file", "gone", "trade", "status", "line"),
    [
        ("fixings", "EURUSD", "STRIP", "error", "add to the fixings file: EURUSD,2027-03-24,PRICE"),
        ("fixings", "ACME", "EXPIRES", "warning", "add to the fixings file: ACME,2027-03-23,PRICE"),
        ("events", "PUT", "PUT", "error", "add to the events file: PUT,2027-03-23,extend,, (or exercise or lapse"),
    ],
)
def test_what_is_missing_is_asked_for_by_its_line(file, gone, trade, status, line):
    results = priced(25, **{file: without({"fixings": FIXINGS, "events": EVENTS}[file], gone)})
    for found in (row(results, trade), row(extcli.explain(usual(22), results), trade)):
        assert found["status"] == status and line in found["message"]
    assert row(results, "CALL")["status"] == "ok"


def test_the_line_follows_the_users_own_header():
    assert "file: 2027-03-23,,PRICE,ACME" in row(priced(25, "date,note,fixing,underlying\n"), "EXPIRES")["message"]
    alone = row(extcli.price(BOOK, fixings=DAY / "fixings.csv", **on(25)), "PUT")["message"]
    assert "give --events, a file with the header trade_id,date,event,quantity,premium and: PUT," in alone


def test_a_delivery_before_any_fixing_is_never_dropped_in_silence():
    swap = BOOK.filter(trade_id="STRIP").with_columns(expiry=pl.lit("2027-04-24"))
    none, no_events = "underlying,date,fixing\n", "trade_id,date,event\n"
    days = [priced(day, none, no_events, swap) for day in (23, 24, 25)]
    assert extcli.explain(*days[:2]).select("cash", "status").row(0) == (pytest.approx(-1000), "ok")
    for first in days[:2]:
        found = row(extcli.explain(first, days[2]), "STRIP")
        assert found["status"] == "error" and "EURUSD,2027-03-24,PRICE" in found["message"]
    earlier = row(
        extcli.explain(
            priced(24, FIXINGS, no_events, swap), priced(25, FIXINGS + "EURUSD,2027-02-24,1.1\n", no_events, swap)
        ),
        "STRIP",
    )
    assert earlier["cash"] == pytest.approx(10_000) and "begin earlier" in earlier["message"]


@pytest.mark.parametrize(
    ("line", "why"),
    [
        ("CALL,2027-03-24,exercise,,", "no such choice on that day; its next date is 2027-09-17"),
        ("EXPIRES,2027-03-23,extend,,", "no such choice"),
        ("PUT,2027-03-23,lapse,,", "no such choice"),
        ("SHARES,2027-03-23,exercise,,", "has no choice to make"),
        ("COVER,2027-03-24,lapse,,", "no such choice"),
        ("STRIP,2027-03-24,lapse,,", "at the fixing of 1.076 the contract's own rule decides otherwise"),
        ("EXPIRES,2027-03-24,sell,5,2", "the trade ended on 2027-03-23"),
        ("EXPIRES,2027-03-23,exercise,400,", "the whole position of 1000"),
        ("CALL,2027-03-24,buy,-4,11", "a sale is the event sell"),
        ("CALL,2027-03-24,buy,,11", "quantity is empty"),
        ("CALL,2027-03-24,roll,,", "event is 'roll'"),
        ("CALL,soon,buy,1,11", "date is 'soon'"),
    ],
)
def test_an_event_that_cannot_be_fails_its_own_trade_and_names_its_line(line, why):
    (failed,) = priced(25, events=f"{EVENTS}{line}\n").filter(pl.col("status") != "ok").rows(named=True)
    assert (failed["trade_id"], failed["status"]) == (line.split(",")[0], "error")
    assert "events, row 4" in failed["message"] and why in failed["message"]


def test_rows_after_the_valuation_date_are_not_yet_known():
    later = priced(23, FIXINGS + "ACME,2027-03-24,x\nACME,2027-03-24,1\n", EVENTS + "NOBODY,2027-03-24,roll,,\n")
    assert later.equals(usual(23))


@pytest.mark.parametrize(
    ("fixings", "events", "said", "failed"),
    [
        (FIXINGS, EVENTS + "CAL,2027-03-24,sell,1,11\n", "events.csv, line 5: trade_id is 'CAL'; the book has no", []),
        (FIXINGS, EVENTS + ",2027-03-24,sell,1,11\n", "events.csv, line 5: trade_id is empty", []),
        (FIXINGS + "eurusd,2027-03-24,1.09\n", EVENTS, "line 4: a second fixing", ["STRIP", "COVER"]),
        (FIXINGS + "OTHER,2027-03-24,5\n" * 2, EVENTS, "for 2027-03-24, after fixings.csv, line 4", []),
        (FIXINGS.replace("1.076", "one"), EVENTS, "line 3, underlying EURUSD: fixing is 'one'", ["STRIP", "COVER"]),
    ],
)
def test_a_bad_line_fails_the_run_but_does_not_stop_the_book(tmp_path, fixings, events, said, failed):
    done = command_line(tmp_path, 25, fixings, events, "--summary-json", "run.json")
    assert done.returncode == 3 and said in done.stderr
    assert said in json.loads((tmp_path / "run.json").read_text())["faults"][0]
    assert table_of(done).filter(status="error")["trade_id"].to_list() == failed
    assert "add to" not in done.stderr


def test_a_line_that_belongs_to_no_row_is_on_the_page(tmp_path):
    command_line(tmp_path, 25, FIXINGS, EVENTS + "CAL,2027-03-24,sell,1,11\n", "--report", "run.html")
    page = (tmp_path / "run.html").read_text(encoding="utf-8")
    assert "the book has no such trade" in page and "have 1 error" in page and "No errors" not in page


def test_python_warns_of_a_line_that_belongs_to_no_row():
    with pytest.warns(UserWarning, match="the book has no such trade"):
        priced(25, events=EVENTS + "CAL,2027-03-24,sell,1,11\n")


def test_the_files_take_any_spelling(tmp_path):
    (tmp_path / "old.csv").write_bytes("Fixings\n\nDate;Underlying;Fixing\n23.03.2027; acme ;102,0\n".encode("utf-16"))
    events = [["Trade ID", "Date", "Event", "Qty", "Premium"], ["PUT", "23 Mar 2027", "Extended"]]
    events += [["CALL", "24 Mar 2027", "SOLD", -4, "$11.50"], ["SHARES", "25 Mar 2027", "Bought", 400, 103.1]]
    both = workbook(
        tmp_path / "history.xlsx",
        events=events,
        fixings=[["underlying", "date", "fixing"], ["EURUSD", "2027-03-24", 1.076]],
    )
    assert extcli.price(BOOK, fixings=[tmp_path / "old.csv", both], events=both, **on(25)).equals(usual(25))


def test_the_history_needs_a_date_and_its_columns():
    with pytest.raises(extcli.ExtcliError, match="need --as-of"):
        extcli.price(BOOK, fixings=DAY / "fixings.csv")
    with pytest.raises(extcli.ExtcliError, match="no column 'fixing'"):
        priced(25, FIXINGS.replace(",fixing", ",close"))
    with pytest.raises(extcli.ExtcliError, match="priced without --events"):
        extcli.explain(*[extcli.price(BOOK, **on(22))] * 2, events=DAY / "events.csv")


@pytest.mark.parametrize(("premium", "said"), [("", "no premium"), ("-11.5", "sign"), ("1150", "for one unit")])
def test_a_premium_that_cannot_be_meant_is_doubted(premium, said):
    results = priced(25, events=EVENTS.replace("11.5", premium))
    for found in (row(results, "CALL"), row(extcli.explain(usual(22), results), "CALL")):
        assert found["status"] == "warning" and said in found["message"] and "events, row 2" in found["message"]


def test_a_fixing_in_another_unit_is_doubted():
    assert "far from the spot" in row(priced(25, FIXINGS.replace("102", "10200")), "EXPIRES")["message"]
    assert row(priced(25, FIXINGS.replace("102", "-102")), "EXPIRES")["status"] == "error"


def test_a_closed_position_needs_no_choice():
    closed = priced(25, events="trade_id,date,event,quantity,premium\nPUT,2027-03-23,buy,500,3\n")
    assert row(closed, "PUT")["value"] == 0
    found = row(extcli.explain(usual(22), closed), "PUT")
    assert (found["cash"], found["status"]) == (-1500, "ok")


def test_a_row_that_is_dropped_on_its_last_day_still_pays():
    found = row(extcli.explain(usual(23), priced(24, book=BOOK.filter(pl.col("trade_id") != "EXPIRES"))), "EXPIRES")
    assert (found["cash"], found["pnl"], found["status"]) == (2000, 0, "ok")


def test_a_moved_dividend_is_paid_once():
    def shares(day, ex_date):
        market = csv_text(f"underlying,tenor,spot,cash_dividend\nACME,,100,\nACME,2027-03-{ex_date},,1.2\n")
        return priced(day, events="trade_id,date,event\n", book=BOOK.filter(trade_id="SHARES"), market=market)

    days = [shares(24, 25), shares(25, 26), shares(26, 26), shares(29, 26)]
    assert [extcli.explain(*pair)["cash"][0] for pair in pairwise(days)] == [0, -1080, 0]
    assert extcli.explain(days[0], days[-1])["cash"][0] == -1080


def test_a_past_day_needs_no_market_for_a_later_trade():
    book = BOOK.with_columns(trade_date=pl.when(underlying="EURUSD").then(pl.lit("2027-03-23")))
    before = priced(22, book=book, market=pl.read_csv(on(22)["market"]).filter(underlying="ACME"))
    assert (row(before, "COVER")["value"], row(before, "COVER")["status"]) == (0, "warning")
    explained = extcli.explain(before, priced(25, book=book))
    assert set(explained["status"]) == {"ok"} and by_trade(explained, "cash") == pytest.approx(CASH)


@pytest.mark.parametrize("recovery, lacking", [(0.6, "expiry2"), (None, "recovery")])
def test_a_term_that_the_history_needs_is_named(recovery, lacking):
    terms = {"spot": 100, "strike": 110, "expiry": "2027-03-12", "rate": 0.03, "vol": 0.3, "recovery": recovery}
    book = pl.DataFrame([{"underlying": "FIRM", "product": "flexible"} | terms])
    fixings = pl.DataFrame([{"underlying": "FIRM", "date": "2027-03-12", "fixing": 100}])
    message = extcli.price(book, fixings=fixings, as_of="2027-03-16")["message"].item()
    assert f"{lacking} is empty; the trade's history needs it" in message and "--fixings" not in message
