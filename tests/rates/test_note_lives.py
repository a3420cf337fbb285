"""Term sheets that are refused, and notes and rate swaps as time passes."""

from datetime import date, timedelta
from itertools import pairwise

import numpy as np
import polars as pl
import pytest
import QuantLib as ql

import extcli
from tests.books import TRADE
from tests.rates import peer
from tests.rates.peer import NOTE, PLAIN, SWAP, TODAY, book, market
from tests.support import assert_within, only_row, valued


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"expiry": "2029-02-01"}, "the nearest is 2029-01-15"),
        ({"extension": "9M"}, "whole number of coupons"),
        ({"extended_by": None}, "expected holder, or counterparty"),
        ({"extended_by": "above"}, "expected holder, or counterparty"),
        ({"coupon": "3.2"}, "--percent coupon"),
        ({"coupon": "3%|x"}, "expected a yearly rate"),
        ({"coupon": "3%||4%"}, "expected a yearly rate"),
        ({"coupon": None}, "expected a yearly rate"),
        ({"coupon": "|".join(["3%"] * 7)}, "at most 6"),
        ({"frequency": "2"}, "not payments a year"),
        ({"frequency": "1D", "maturity": "2037-12-29"}, "at most 4,000 coupons"),
        ({"frequency": "1D", "extension": "1D", "maturity": "2032-04-30"}, "at most 1,200 decisions"),
        ({"maturity": "2028-01-15"}, "on or after the first expiry"),
        ({"maturity": "48958"}, "spreadsheet's day number"),
        ({"maturity": "7"}, "a date beside expiry"),
        ({"maturity": None}, "the trade has no choice"),
        ({"maturity": None, "expiry": None}, "maturity"),
        ({"start": "2030-01-15"}, "before the first expiry"),
        ({"notice_date": "2029-02-01"}, "on or before the first expiry"),
        ({"spread": "#DIV/0!"}, "spread"),
        ({"rate_vol": "90bp?"}, "rate_vol"),
        ({"calendar": "Mars"}, "expected weekdays"),
        ({"underlying": "USD_CORP", "currency": "USD"} | PLAIN, "no such underlying"),
        ({"rate2": 0.05}, "does not use it"),
        ({"start": "spot"}, "expected a date"),
        ({"start": "#N/A"}, "expected a date"),
        ({"calendar": "#N/A"}, "expected weekdays"),
        (PLAIN | {"expiry": "#N/A"}, "a failed lookup"),
        ({"day_count": "#N/A"}, "a failed lookup"),
        ({"notice_days": "#N/A"}, "notice_days is"),
        ({"fee": 0.01}, "does not use it"),
        ({"spot": 98.3}, "does not use it"),
        ({"expiry2": "2036-01-15"}, "does not use it"),
        ({"model": "bs"}, "priced under hull_white only"),
        ({"exercise": "american"}, "european only"),
        ({"fixed_leg": "pay"}, "does not use it"),
        (SWAP | {"fixed_leg": None}, "fixed_leg"),
        (SWAP | {"spread": 0.001}, "does not use it"),
        (SWAP | PLAIN | {"spread": 0.001}, "does not use it"),
        (SWAP | {"start": "2026-07-15"}, "USD,2026-07-15,RATE"),
        ({"start": "2024-01-15", "expiry": "2025-01-15"}, "extended with extensions_used 2"),
        ({"lifecycle": "extended"}, "still ahead"),
        ({"lifecycle": "extended", "extensions_used": 6}, "expected 1 to 5"),
    ],
)
def test_a_bad_term_sheet_fails_its_own_row(changes, words):
    results = extcli.price(book(NOTE | changes | {"trade_id": "BAD"}, NOTE), market=market(), as_of=TODAY)
    assert results["status"].to_list() == ["error", "ok"]
    assert words in results["message"][0] and results["price"][0] is None
    assert extcli.price(book(NOTE | changes), market=market(), as_of=TODAY)["status"][0] == "error"


@pytest.mark.parametrize(
    ("cells", "words"),
    [
        ({"Credit Spread": 0.01}, "=spread"),
        ({"extension": None, "CallFrequency": "6M"}, "=extension"),
        (PLAIN | {"First Call Date": "2029-01-15"}, "=expiry"),
        ({"call_price": 101}, "other than par"),
        ({"coupon2": 0.04}, "schedule of coupons"),
        (SWAP | {"floating_spread": 0.002}, "margin on the floating rate"),
        ({"amortization": "linear"}, "notional that changes"),
        ({"payment_lag": 1}, "a delay"),
        ({"call_price": 100, "amortization": "bullet", "payment_lag": 0, "issue_date": "2027-01-15"}, None),
    ],
)
def test_a_term_in_a_column_that_is_not_read_is_not_left_out_in_silence(cells, words):
    row = only_row(book(NOTE | cells), market=market(), as_of=TODAY)
    assert row["status"] == "ok" if words is None else row["status"] == "warning" and words in row["message"]


def test_a_trade_is_in_its_curves_currency():
    quotes = pl.concat([market(), market().with_columns(underlying=pl.lit("EUR-ESTR"))])
    assert valued(book(NOTE, NOTE | {"underlying": "EUR-ESTR"}), market=quotes, as_of=TODAY)["currency"].to_list() == [
        "USD",
        "EUR",
    ]
    assert only_row(book(NOTE | {"currency": "EUR"}), market=quotes, as_of=TODAY)["status"] == "warning"


def test_the_limits_are_reached():
    daily = NOTE | {"frequency": "1D", "start": str(TODAY), "maturity": str(TODAY + timedelta(4000))}
    choices = daily | {"expiry": str(TODAY + timedelta(2800)), "extension": "1D"}
    results = valued(book(daily | PLAIN, choices), market=market(), as_of=TODAY, tolerance=1e-4)
    assert 0 < results["price"][0] - results["price"][1] < 0.03


def test_coupons_may_be_spelled_as_people_do():
    spellings = ["0.03|0.035", "3%|3.5%", " 3 % | 3,5 % |", "0,03|0,035|0,035", "[0.03,0.035]"]
    prices = valued(book(*(NOTE | {"coupon": one} for one in spellings)), market=market(), as_of=TODAY)["price"]
    in_percent = valued(book(NOTE | {"coupon": "3|3.5"}), market=market(), as_of=TODAY, percent=["coupon"])["price"]
    assert {*prices} == {*in_percent}


@pytest.mark.parametrize(
    "column",
    [{"maturity": "2028-01-15"}, {"coupon": "5%"}, {"spread": 0.01}, {"fixed_leg": "pay"}, {"extension": "xlsx"}],
)
def test_an_option_with_such_a_column_keeps_its_price_and_warns(column):
    row = only_row([TRADE | column])
    assert (row["status"], row["price"]) == ("warning", only_row([TRADE])["price"])
    assert "--ignore" in row["message"]


@pytest.mark.parametrize(
    ("start", "maturity", "first_two"),
    [
        ("2027-02-28", "2034-02-28", ["2027-08-31", "2028-02-29"]),
        ("2027-08-28", "2034-02-28", ["2028-02-28", "2028-08-28"]),
        ("2027-06-30", "2031-06-30", ["2027-12-31", "2028-06-30"]),
    ],
)
def test_month_ends_follow_the_trades_own_dates(start, maturity, first_two):
    rows = extcli.schedule(book(NOTE | PLAIN | {"start": start, "maturity": maturity}), market=market(), as_of=TODAY)
    assert list(map(str, rows["payment_date"][:2])) == first_two


def overnight(first, last):
    calendar = ql.UnitedStates(ql.UnitedStates.SOFR)
    days = [one.to_date() for one in calendar.businessDayList(peer.day(first), peer.day(last))]
    return pl.DataFrame({"underlying": "USD", "date": days, "fixing": 0.036 + 0.004 * np.sin(np.arange(len(days)) / 9)})


BEGUN = SWAP | PLAIN | {"start": "2026-07-15", "day_count": "act/360", "calendar": "Fed"}


def test_a_floating_coupon_that_has_begun_is_quantlibs():
    fixings, discounting = overnight("2026-06-01", "2026-12-18"), peer.curve()
    index = ql.Sofr(discounting)
    index.addFixings([peer.day(one) for one in fixings["date"]], fixings["fixing"].to_list(), True)
    swap = ql.OvernightIndexedSwap(ql.Swap.Receiver, 1.0, peer.coupon_dates(BEGUN), 0.032, ql.Actual360(), index)
    swap.setPricingEngine(ql.DiscountingSwapEngine(discounting))
    expected = swap.NPV()
    index.clearFixings()
    assert valued(book(BEGUN), market=market(), as_of=TODAY, fixings=fixings)["price"][0] == pytest.approx(
        expected, abs=1e-10
    )


@pytest.mark.parametrize(
    ("change", "status", "words"),
    [
        (lambda rows: rows.head(-1), "ok", None),
        (lambda rows: rows.filter(pl.col("date") != date(2026, 9, 16)), "warning", "USD,2026-09-16,RATE"),
        (lambda rows: rows.filter(pl.col("date").dt.month() != 10), "error", "USD,2026-10-01,RATE"),
        (lambda rows: rows.head(-6), "error", "USD,2026-12-11,RATE"),
        (lambda rows: rows.with_columns(pl.col("fixing") * 100), "error", "--percent fixing"),
        (lambda rows: rows.with_columns(pl.col("fixing") * 10), "warning", "--percent fixing"),
    ],
)
def test_fixings_that_are_missing_or_in_percent(change, status, words):
    row = only_row(book(BEGUN), market=market(), as_of=TODAY, fixings=change(overnight("2026-07-15", "2026-12-18")))
    assert row["status"] == status and (words is None or words in row["message"])


FIRST = date(2027, 3, 1)
WEEKLY = {"start": "2027-02-22", "expiry": "2027-03-08", "maturity": "2027-03-29", "frequency": "1W", "extension": "1W"}
WEEKLY |= {"quantity": 1e6, "day_count": "act/365f", "coupon": "0.05|0.06|0.07|-0.05", "extended_by": "holder"}
LIVES = book(
    NOTE | WEEKLY,
    NOTE | WEEKLY | {"trade_id": "NOTICE", "notice_days": 3},
    NOTE | WEEKLY | PLAIN | {"trade_id": "BOND", "coupon": "0.05"},
    SWAP | WEEKLY | {"notice_days": 2},
)
EVENTS = book(
    *(
        {"trade_id": name, "date": FIRST + timedelta(day - notice), "event": event}
        for name, notice in (("N", 0), ("NOTICE", 3), ("S", 2))
        for day, event in ((7, "extend"), (14, "extend"), (21, "lapse"))
    )
)
DAYS = [0, 3, 4, 5, 7, 8, 17, 18, 19, 21, 22, 28, 29]
STILL = [{"underlying": "USD", "rate": 0.0, "rate_vol": 0.0, "rate_reversion": 0.1}]


def lived(day, quotes=STILL, rate=0.0):
    fixings = overnight("2027-02-01", "2027-04-01").with_columns(fixing=rate)
    return valued(LIVES, market=quotes, as_of=FIRST + timedelta(day), events=EVENTS, fixings=fixings)


def explained(first, second):
    results = extcli.explain(first, second)
    assert (results["status"] == "ok").all(), results["message"].to_list()
    return results


def test_no_day_makes_a_profit_without_interest_and_the_cash_is_the_term_sheets():
    days = list(map(lived, DAYS))
    spans = [explained(*pair) for pair in (*pairwise(days), (days[0], days[-1]))]
    for span in spans:
        assert_within(span["pnl"], 0, 1e-6)
        assert_within(span["time"] + span["income"], 0, 1e-6)
        assert_within(span.select("spot", "volatility", "rates", "other"), 0, 1e-6)
    coupons = 1e6 * 7 / 365 * np.array([0.18, 0.18, 0.2, 0.18])
    assert_within(spans[-1]["income"], coupons, 1e-6)
    assert_within(sum(span["cash"] for span in spans[:-1]), coupons + 1e6 * np.array([1, 1, 1, 0]), 1e-6)


def test_the_swap_pays_the_compounded_fixings():
    quotes = [STILL[0] | {"rate": 0.036}]
    cash = explained(lived(0, quotes, 0.036), lived(8, quotes, 0.036)).filter(trade_id="S")["cash"][0]
    assert cash == pytest.approx(1e6 * (0.05 * 7 / 365 - (1.0001**4 * 1.0003 - 1)))


def test_a_book_kept_by_hand_has_the_same_cash():
    def by_hand(day, lifecycle, used=None):
        notes = LIVES.head(2).with_columns(lifecycle=pl.lit(lifecycle), extensions_used=used)
        return valued(notes, market=STILL, as_of=FIRST + timedelta(day))

    days = [by_hand(0, "live"), by_hand(15, "extended", 2), by_hand(22, "expired", 2)]
    for pair, dates in zip(pairwise(days), ((0, 15), (15, 22)), strict=True):
        assert_within(explained(*pair)["cash"], explained(*map(lived, dates))["cash"][:2], 1e-6)


@pytest.mark.parametrize("in_years", [False, True])
@pytest.mark.parametrize(
    ("part", "quotes", "cells"),
    [
        ("rates", {"shift": 0.002}, {}),
        ("rates", {}, {"spread": 0.003}),
        ("volatility", {"vols": {400: 0.011, 2000: 0.008}}, {}),
        ("other", {"reversion": 0.1}, {}),
        ("amended", {}, {"coupon": "3%|4%"}),
    ],
)
def test_each_change_is_explained_by_its_own_cause(part, quotes, cells, in_years, tmp_path):
    trade = NOTE | {"spread": 0.001} | ({"expiry": None, "t1": 2, "start": "0", "maturity": "7"} if in_years else {})
    paths = [tmp_path / "first.csv", tmp_path / "second.csv"]
    for path, row, moved in zip(paths, (trade, trade | cells), ({}, quotes), strict=True):
        valued(book(row), market=market(**{"vols": {400: 0.01, 2000: 0.008}} | moved), as_of=TODAY).write_csv(path)
    row = explained(*paths).row(0, named=True)
    assert abs(row["change"]) > 1e-5 and row[part] == pytest.approx(row["change"], abs=1e-12)


def test_time_is_theta_and_a_poor_choice_is_an_event():
    trade = book(NOTE | {"start": "2025-12-22", "expiry": "2026-12-22", "maturity": "2031-12-22", "coupon": "0.06"})
    events = book({"trade_id": "N", "date": "2026-12-22", "event": "extend"})
    first, second = (valued(trade, market=market(), as_of=TODAY + timedelta(day), events=events) for day in (0, 1))
    row, theta = (
        explained(first, second).row(0, named=True),
        extcli.greeks(trade, market=market(), as_of=TODAY)["theta_per_day"][0],
    )
    assert row["time"] + row["income"] == pytest.approx(theta, rel=1e-3)
    assert row["amended"] == pytest.approx(second["price"][0] - 1) and row["amended"] > 0.02


@pytest.mark.parametrize(
    ("events", "words"),
    [
        ([], "N,2027-03-15,extend"),
        ([("2027-03-09", "extend")], "the nearest is on 2027-03-08"),
        ([("2027-03-08", "exercise")], "record extend, or lapse"),
        ([("2027-03-08", "lapse"), ("2027-03-15", "extend")], "says otherwise"),
    ],
)
def test_choices_that_are_missing_or_impossible(events, words):
    rows = [{"trade_id": "N", "date": day, "event": event} for day, event in [*events, ("2028-01-01", "lapse")]]
    row = only_row(LIVES.head(1), market=STILL, as_of="2027-03-17", events=book(*rows))
    assert row["status"] == "error" and words in row["message"]


def test_one_choice_stands_for_the_extensions_before_it():
    row = only_row(LIVES.head(1), market=STILL, as_of="2027-03-17", events=EVENTS.slice(1, 1))
    assert (row["status"], row["used_extensions_used"]) == ("ok", 2)
