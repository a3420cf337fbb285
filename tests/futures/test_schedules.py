"""Calendars, averages, units by the day and late payments, against a schedule written out with QuantLib."""

import subprocess
import sys
from datetime import date, timedelta

import numpy as np
import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import extcli
from extcli.files.spelling.contract_months import parse_contract_month, spell_contract_month
from tests.futures.desk import (
    CALENDARS,
    PRICES,
    RATES,
    SWAP,
    TODAY,
    deliveries,
    discount,
    frame,
    market,
    month_of,
    nearest,
    years,
)
from tests.support import INPUTS, SAMPLES, only_row, prices

HEDGE = {name: SWAP[name] for name in SWAP.keys() - {"strike2", "expiry2", "notice_days", "extended_by"}} | {
    "product": "swap"
}
FLAT = {"product": "swap", "spot": 100.0, "strike": 99.0, "rate": 0.0, "frequency": "1M"}
"""Each delivery is worth 1."""
FX = frame(
    *({"underlying": "OIL", "tenor": tenor, "rate": rate} for tenor, rate in RATES.items()),
    {"underlying": "OIL", "spot": 70.0, "dividend": -0.1},
)


def fixing(day):
    return 70 + np.sin(day.toordinal())


FIXINGS = frame(
    *({"underlying": "OIL", "date": (day := TODAY - timedelta(at)), "fixing": fixing(day)} for at in range(1, 150))
)


def worth(swap, period, price_of, strike):
    return -sum(
        units * discount(paid) * (np.mean([fixing(day) if day < TODAY else price_of(day) for day in window]) - strike)
        for window, paid, units in deliveries(swap, period)
        if paid > TODAY
    )


def on_futures(day):
    return PRICES[nearest(day)]


def on_spot(day):
    return 70 * np.exp(0.1 * years(day)) / discount(day)


@st.composite
def schedules(draw):
    start = TODAY + timedelta(draw(st.integers(-100, 40)))
    end = TODAY + timedelta(draw(st.integers(45, 750)))
    end = draw(st.sampled_from([end, end.replace(day=1) - timedelta(1), date(2027, 7, 30), date(2028, 12, 29)]))
    return HEDGE | {
        "start": str(min(start, end - timedelta(9))),
        "expiry": str(end),
        "frequency": draw(st.sampled_from(["1M", "1M", "3M", "1W"])),
        "calendar": draw(st.sampled_from([None, *CALENDARS])),
        "averaging": draw(st.sampled_from(["none", "daily"])),
        "quantity_per": draw(st.sampled_from(["delivery", "day"])),
        "payment_days": draw(st.sampled_from([0, 2, 30])),
    }


@settings(max_examples=30, deadline=None, derandomize=True)
@given(st.lists(schedules(), min_size=4, max_size=4))
def test_a_swap_is_worth_its_schedule_on_sloped_curves(swaps):
    book = frame(*(swap | {"trade_id": str(at)} for at, swap in enumerate(swaps)))
    for quotes, price_of in ((market(), on_futures), (FX, on_spot)):
        results = extcli.price(book, market=quotes, as_of=TODAY, fixings=FIXINGS)
        assert set(results["reason_code"]) <= {None, "unusual_value"}, results["message"].to_list()
        assert results["price"].to_list() == pytest.approx([worth(swap, 0, price_of, 72) for swap in swaps], abs=1e-8)


def test_an_extended_swap_keeps_what_its_first_period_owes():
    swap = SWAP | {"start": "2026-09-30", "expiry": "2026-12-31", "expiry2": "2027-06-30", "leverage": 2}
    first, second = worth(swap, 0, on_futures, 72), worth(swap, 1, on_futures, 69)
    book = frame(*(swap | {"trade_id": state, "lifecycle": state} for state in ("extended", "running_off")))
    assert prices(book, market=market(), as_of=TODAY, fixings=FIXINGS) == pytest.approx([first + second, first])


def test_a_delivery_that_is_fixed_and_unpaid_outlives_the_last_date():
    swap = HEDGE | {"start": "2026-10-16", "expiry": "2026-12-16"}
    row = only_row(frame(swap), market=market(), as_of=TODAY, fixings=FIXINGS)
    assert (row["status"], row["used_lifecycle"]) == ("ok", "running_off")
    assert row["price"] == pytest.approx(worth(swap, 0, on_futures, 72)) and abs(row["price"]) > 1
    assert extcli.greeks(frame(swap), market=market(), as_of=TODAY, fixings=FIXINGS)["delta"].item() == pytest.approx(
        0, abs=1e-9
    )


@pytest.mark.parametrize(
    "fixings, said",
    [(None, "give --fixings"), (FIXINGS.filter(FIXINGS["date"] != date(2026, 12, 4)), "file: OIL,2026-12-04,PRICE.")],
)
def test_a_month_that_is_part_fixed_needs_its_past_days(fixings, said):
    row = only_row(frame(HEDGE | {"start": "2026-11-30"}), market=market(), as_of=TODAY, fixings=fixings)
    assert (row["status"], row["reason_code"]) == ("error", "missing_history") and said in row["message"]


@pytest.mark.parametrize("quotes", [market(), FX], ids=["futures", "spot"])
def test_the_printed_schedule_is_the_term_sheets(quotes):
    swap = SWAP | {
        "start": "2026-10-30",
        "expiry": "2027-01-31",
        "expiry2": "2027-04-30",
        "quantity_per": "day",
        "leverage": 2,
    }
    book = frame(swap | {"vol": 0.3}, swap | {"trade_id": "BAD", "strike": None})
    rows = extcli.schedule(book, market=quotes, as_of=TODAY, fixings=FIXINGS)
    listed = (
        rows.filter(event="delivery")
        .group_by("payment_date", maintain_order=True)
        .agg(
            pl.col("fixing_start").min(),
            pl.col("fixing_end").max(),
            pl.col("delivered_units").sum().round(9),
            pl.col("period_strike").first(),
        )
    )
    expected = [
        (paid, days[0], days[-1], units, (72, 69)[at])
        for at in (0, 1)
        for days, paid, units in deliveries(swap, at)
        if paid > TODAY
    ]
    assert listed.rows() == expected and rows.filter(trade_id="BAD")["status"].to_list() == ["error"]
    assert rows.filter(event="decision")["fixing_end"].to_list() == [date(2027, 1, 17)]
    assert rows["fixed_price"][0] == pytest.approx(
        np.mean([fixing(day) for day in deliveries(swap, 0)[1][0] if day < TODAY])
    )
    if "future" in quotes.columns:
        floating = rows.filter(pl.col("fixed_price").is_null(), event="delivery").select(
            "contract", "fixing_start", "fixing_end"
        )
        assert all(
            month == month_of(nearest(first)) == month_of(nearest(last)) for month, first, last in floating.rows()
        )


def test_listed_dates_take_the_place_of_a_frequency():
    listed = "|".join(
        f"{date(2027 + month // 12, 1 + month % 12, 1) - timedelta(1):%d %b %Y}" for month in range(1, 25)
    )
    book = frame(
        SWAP | {"quantity_per": "day"},
        SWAP | {"trade_id": "B", "quantity_per": "day", "frequency": None, "delivery_dates": listed},
    )
    by_frequency, by_list = prices(book, market=market(), as_of=TODAY)
    assert by_list == pytest.approx(by_frequency, rel=1e-12)


def test_monthly_deliveries_fall_on_month_ends():
    swap = FLAT | {"rate": 0.05, "start": "2027-03-31", "expiry": "2027-06-30"}
    by_frequency, by_list = prices(
        frame(swap, swap | {"delivery_dates": "2027-04-30|2027-05-31|2027-06-30", "frequency": None}), as_of=TODAY
    )
    assert by_frequency == pytest.approx(by_list, rel=1e-13)


def test_a_delivery_just_after_a_period_begins_is_doubted():
    book = INPUTS / "futures" / "extra_delivery.csv"
    plain, moved = (extcli.price(book, as_of=TODAY, set=cells) for cells in ({}, {"calendar": "weekdays"}))
    assert (
        plain["status"].to_list() == ["warning", "ok", "warning"] and "2027-01-30, within a week" in plain["message"][2]
    )
    assert set(moved["status"]) == {"ok"} and (plain["price"][2], moved["price"][2]) == pytest.approx((14, 12))


@pytest.mark.parametrize(
    "cells",
    [
        {"calendar": "desk 4"},
        {"averaging": "geometric"},
        {"payment_days": "T+2"},
        {"delivery_dates": "monthly"},
        {"contract_month": "Mar27"},
        {"notice_date": "2029-01-01"},
        {"notice_days": -3},
        {"averaging": "daily", "expiry": None, "expiry2": None, "t1": 0.5, "t2": 1.0},
        {"product": "writer", "frequency": None, "notice_days": 5, "calendar": "NYSE"},
    ],
)
def test_a_stored_column_of_a_newer_name_leaves_the_price_as_it_was(cells):
    swap = FLAT | {"product": "extendible_swap", "option_type": "call", "vol": 0.2, "strike2": 99.0}
    swap |= {"expiry": "2027-06-15", "expiry2": "2027-12-15"} | cells
    newer = ["calendar", "averaging", "payment_days", "delivery_dates", "contract_month", "notice_date", "notice_days"]
    row, before = (only_row(book, as_of=TODAY) for book in (frame(swap), frame(swap).drop(newer, strict=False)))
    assert (row["status"], before["status"], row["price"]) == ("warning", "ok", before["price"])
    assert "--ignore" in row["message"]


@pytest.mark.parametrize(
    "cells, said",
    [
        ({"delivery_dates": "2027-12-31|2029-01-31"}, "after the swap's last expiry"),
        ({"delivery_dates": "2027-12-31"}, "an extension has none of these dates"),
        ({"delivery_dates": "2027-12-31|2028-06-30", "start": None}, "where the first delivery's days begin"),
        ({"expiry2": "2031-12-31"}, "its futures end before the trade does"),
        ({"spot": 70.0}, "each delivery reads its own contract"),
        ({"model": "mean_reverting"}, "on futures under mean_reverting"),
        ({"expiry": "2026-12-31", "start": "2026-12-22"}, "its notice date is past"),
        ({"lifecycle": "extended"}, "still ahead"),
        ({"lifecycle": "running_off"}, "whose decision is past"),
        ({"frequency": None}, "frequency is empty"),
    ],
)
def test_what_cannot_be_priced_is_an_error_of_its_own_row(cells, said):
    results = extcli.price(frame(SWAP | cells, SWAP | {"trade_id": "B"}), market=market(), as_of=TODAY)
    assert results["status"].to_list() == ["error", "ok"] and said in results["message"][0]


@pytest.mark.parametrize(
    "text", ["2027-03", "Mar27", "MAR 27", "H27", "CLH7", "/CLH27", "March 2027", "202703", "CLH7 Comdty", "2027-03-01"]
)
def test_a_contract_month_has_many_spellings(text):
    assert spell_contract_month(parse_contract_month(text, TODAY)) == "2027-03"


def test_a_book_without_calendars_does_not_import_them():
    code = "import extcli, sys; extcli.price(sys.argv[1], workers=1); assert 'holidays' not in sys.modules"
    subprocess.run([sys.executable, "-c", code, SAMPLES / "contracts.csv"], check=True)
