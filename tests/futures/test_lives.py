"""Unedited books of scheduled trades, day by day, against a ledger that is written from their term sheets."""

from collections import Counter
from datetime import date, timedelta
from functools import cache
from itertools import pairwise

import numpy as np
import polars as pl
import pytest

import extcli
from extcli.schema.results import EXPLAIN_PARTS
from tests.futures.desk import (
    LAST_DAYS,
    OPTION,
    PRICES,
    SWAP,
    decision_day,
    deliveries,
    frame,
    market,
    month_of,
    nearest,
)
from tests.support import assert_within, only_row

FIRST = date(2027, 2, 12)
DAYS = [day for at in range(27) if (day := FIRST + timedelta(at)).weekday() < 5]
SHORT = SWAP | {
    "start": "2027-01-29",
    "expiry": "2027-02-26",
    "expiry2": "2027-03-05",
    "frequency": "1W",
    "notice_days": 8,
}
SHORT |= {"payment_days": 2, "strike2": 73.0, "leverage": 2, "quantity": 10}
HOLDER = OPTION | {"product": "holder", "expiry": "2027-02-26", "expiry2": "2027-03-08", "strike2": 71.0, "fee": 0.5}
HOLDER |= {"notice_days": 8, "quantity": 10}
LIVES = {
    "extended": (SHORT | {"fee": 0.3}, "extend"),
    "declined": (SHORT | {"quantity_per": "day"}, "lapse"),
    "no notice": (SHORT | {"notice_days": None, "averaging": "none"}, "extend"),
    "ends unpaid": (SHORT | {"notice_days": None}, "lapse"),
    "above": (SHORT | {"extended_by": "above", "trigger": 60.0}, None),
    "below": (SHORT | {"extended_by": "below", "trigger": 60.0}, None),
    "option extended": (HOLDER, "extend"),
    "option left": (HOLDER, "lapse"),
    "mid-curve": (
        OPTION | {"expiry": "2027-02-24", "contract_month": month_of(6), "strike": 60.0, "quantity": 10},
        None,
    ),
    "lots": (
        {"product": "future", "underlying": "OIL", "strike": 70.0, "contract_month": month_of(1), "quantity": 10},
        None,
    ),
}
BOOK = frame(*(terms | {"trade_id": name} for name, (terms, _) in LIVES.items()))
EVENTS = frame(
    *({"trade_id": name, "date": decision_day(terms), "event": one} for name, (terms, one) in LIVES.items() if one)
)


def curve(day):
    return (PRICES * (1 + 0.02 * np.sin(day.toordinal()) * np.exp(-np.arange(40) / 9))).round(2)


def fixing(day, contract=None):
    return curve(day)[nearest(day) if contract is None else contract]


FIXINGS = frame(
    *({"underlying": "OIL", "date": (day := FIRST + timedelta(at)), "fixing": fixing(day)} for at in range(-20, 30)),
    {
        "underlying": "OIL",
        "date": date(2027, 2, 24),
        "fixing": fixing(date(2027, 2, 24), 6),
        "contract_month": month_of(6),
    },
)


def ledger(terms, choice):
    """By day. What a fixing alone settles is in that day's value, and is paid on the next."""
    cash, extends = Counter(), choice == "extend" or terms.get("extended_by") == "above"
    if terms["product"] == "extendible_swap":
        for period, strike in enumerate([terms["strike"], terms["strike2"]][: 1 + extends]):
            for window, paid, units in deliveries(terms, period):
                cash[paid] += units * (strike - np.mean(list(map(fixing, window))))
    elif terms["product"] == "future":
        cash[LAST_DAYS[1] + timedelta(1)] = fixing(LAST_DAYS[1]) - 70
    else:
        day = date.fromisoformat(terms["expiry2" if extends else "expiry"])
        price = fixing(day, 6 if "contract_month" in terms else None)
        cash[day + timedelta(1)] = max(price - terms["strike2" if extends else "strike"], 0)
    if choice == "extend":
        cash[decision_day(terms)] += terms.get("fee", 0) * (1 if terms["product"] == "extendible_swap" else -1)
    return cash


def priced(day, model="schwartz_smith", book=BOOK, command=extcli.price, **files):
    quotes = market(model, curve(day), rates={"1Y": 0.03}, **{"vol": 0.3} if model == "bs" else {})
    return command(book, market=quotes, as_of=day, **{"fixings": FIXINGS, "events": EVENTS} | files)


@cache
def lived(model):
    return [priced(day, model) for day in DAYS]


@pytest.mark.parametrize("model", ["schwartz_smith", pytest.param("bs", marks=pytest.mark.slow)])
def test_any_span_has_the_ledgers_cash_and_no_jump_in_value(model):
    days, ledgers = lived(model), [ledger(*life) for life in LIVES.values()]
    for results in days:
        assert set(results["status"]) == {"ok"}, results["message"].drop_nulls().to_list()
    assert (days[-1]["value"] == 0).all()
    for first, last in (*pairwise(range(len(DAYS))), (0, len(DAYS) - 1), (2, 7), (3, 11)):
        results = extcli.explain(days[first], days[last])
        assert set(results["status"]) == {"ok"}, (first, last, results["message"].drop_nulls().to_list())
        cash = [10 * sum(amount for day, amount in one.items() if DAYS[first] < day <= DAYS[last]) for one in ledgers]
        assert_within(results["cash"], cash, 1e-8)
        assert_within(results.select(pl.sum_horizontal(*EXPLAIN_PARTS)).to_series(), results["change"], 1e-8)
        assert_within(results["other"].abs() + results["rates"].abs(), 0, 1e-6)
        if last == first + 1:
            # A delivery leaves the value as it is paid, so with no option left, carry is only a little interest.
            is_linear = (days[first]["used_lifecycle"] != "live") & (BOOK["product"] == "extendible_swap")
            assert_within((results["time"] + results["income"]).filter(is_linear), 0, 0.1)


def test_greeks_exist_on_every_day_of_a_life():
    for day in (date(2027, 2, 17), date(2027, 2, 18), date(2027, 2, 26), date(2027, 3, 1), date(2027, 3, 5)):
        # Today's choice is not yet recorded.
        known = {"events": EVENTS.filter(pl.col("date") < day), "fixings": FIXINGS.filter(pl.col("date") < day)}
        greeks, buckets = (priced(day, command=extcli.greeks, buckets=wanted, **known) for wanted in (False, True))
        assert {*greeks["status"], *buckets["status"]} == {"ok"}, greeks["message"].drop_nulls().to_list()
        sums = [buckets.filter(curve="future", trade_id=name)["sensitivity"].sum() for name in LIVES]
        assert_within(sums, greeks["delta"], 1e-4)


def test_the_choice_is_asked_for_on_its_notice_date():
    results = priced(date(2027, 2, 19), events=EVENTS.filter(trade_id="declined"))
    assert "its notice date is past" in results["message"][0] and "extended,2027-02-18,extend" in results["message"][0]


def test_the_nearest_contracts_fixing_never_settles_a_later_one():
    row = priced(date(2027, 2, 25), fixings=FIXINGS.filter(pl.col("contract_month").is_null())).row(8, named=True)
    assert row["status"] == "warning" and f"OIL,2027-02-24,PRICE,{month_of(6)}" in row["message"]


@pytest.mark.parametrize("name, cash", [("WTI", 10 * (71.5 - 70)), ("OIL", None)])
def test_a_future_that_the_market_no_longer_lists(name, cash):
    lots = BOOK.filter(trade_id="lots").with_columns(underlying=pl.lit(name))
    quotes = market().filter(
        pl.col("contract_month").ne_missing("2027-02") & pl.col("contract_month").ne_missing("2027-03")
    )
    fixings = frame({"underlying": name, "date": "2027-02-22", "fixing": 71.5})
    row = only_row(lots, market=quotes.with_columns(underlying=pl.lit(name)), as_of="2027-03-01", fixings=fixings)
    assert row["used_history_cash"] == cash and (
        row["status"] == "ok" if cash else "give the trade an expiry" in row["message"]
    )


def test_a_book_that_is_kept_by_hand_runs_off_too():
    book = BOOK.filter(pl.col("trade_id").is_in(["declined", "option left"]))
    for day in (date(2027, 2, 22), date(2027, 2, 25)):
        by_hand = priced(day, book=book.with_columns(lifecycle=pl.lit("expired")), events=None)
        assert by_hand["value"].to_list() == lived("schwartz_smith")[DAYS.index(day)]["value"].gather([1, 7]).to_list()
