"""Extendible swaps: their deliveries, curves, decisions and lifecycle."""

from datetime import date
from math import exp, log

import numpy as np
import polars as pl
import pytest

import extcli
from tests.books import HESTON, random_book, trades
from tests.oracles import cdf, integrated_price, integrated_swap
from tests.support import assert_within, csv_text, only_row, prices, reference, valued

SWAP = {"product": "extendible_swap", "frequency": 0.25, "t1": 1.0, "t2": 2.0, "strike2": 112.0, "dividend": 0.02}
DATED = SWAP | {"frequency": "1M", "t1": None, "t2": None, "expiry": "2027-05-31", "expiry2": "2027-08-31"}


def swap(**changes):
    return trades(SWAP | changes)


def strip(times, strike):
    return sum(100 * exp(-0.02 * time) - strike * exp(-0.08 * time) for time in times)


def years_to(as_of, *days):
    return [(date.fromisoformat(day) - date.fromisoformat(as_of)).days / 365 for day in days]


def test_the_reference_book():
    results = valued(reference("swaps"))
    assert_within(results["price"], results["expected_price"], results["tolerance"])


@pytest.mark.parametrize("model", [{}, HESTON])
def test_triggers_above_and_below_make_up_the_whole_second_period(model):
    above, below = (valued(swap(extended_by=side, trigger=104.0, fee=None, **model)) for side in ("above", "below"))
    assert above["vanilla_price"][0] == pytest.approx(strip([0.25, 0.5, 0.75, 1], 100))
    whole = above["extension_value"][0] + below["extension_value"][0]
    assert whole == pytest.approx(strip([1.25, 1.5, 1.75, 2], 112), abs=2e-4)


def test_the_counterpartys_option_is_the_holders_seen_from_the_other_side():
    book = random_book(6, "extendible_swap", periods=3).with_columns(option_type=pl.lit("call"), trigger=None)
    mine = prices(book.with_columns(extended_by=pl.lit("holder")))
    theirs = prices(book.with_columns(extended_by=pl.lit("counterparty"), option_type=pl.lit("put")))
    assert_within(mine, -theirs, 1e-9)


def test_twelve_periods_that_are_always_extended_are_one_strip():
    later = {f"t{i}": 0.25 * i for i in range(1, 13)} | {f"strike{i}": 100.0 for i in range(2, 13)}
    row = only_row(swap(extended_by="above", trigger=1e-6, fee=None, **later))
    assert row["status"] == "ok" and abs(row["price"] - strip(0.25 * np.arange(1, 13), 100)) <= row["error_estimate"]


def test_deliveries_read_the_markets_curves_between_the_trades_dates():
    tenors, rates, forwards = [0.25, 0.75, 1.5, 2], [0.02, 0.05, 0.03, 0.04], [108, 97, 115, 104]
    market = pl.DataFrame({"underlying": "X", "tenor": tenors, "rate": rates, "forward": forwards, "spot": 100.0})
    expected = integrated_swap(
        {name: value for name, value in swap().row(0, named=True).items() if value is not None},
        lambda time: exp(-np.interp(time, [0, *tenors], [0, *np.multiply(tenors, rates)])),
        lambda time: exp(np.interp(time, [0, *tenors], np.log([100, *forwards]))),
    )
    book = swap(underlying="X", rate=None, dividend=None)
    for method in ("closed_form", "fft", "fd"):
        row = only_row(book, market=market, method=method)
        assert row["status"] == "ok" and abs(row["price"] - expected) <= row["error_estimate"], method


def test_with_dates_deliveries_step_by_calendar_months():
    row = only_row(trades(DATED | {"extended_by": "above", "trigger": 1e-9, "fee": None}), as_of="2027-02-10")
    first = years_to("2027-02-10", "2027-02-28", "2027-03-31", "2027-04-30", "2027-05-31")
    second = years_to("2027-02-10", "2027-06-30", "2027-07-31", "2027-08-31")
    assert (row["vanilla_price"], row["extension_value"]) == pytest.approx((strip(first, 100), strip(second, 112)))


@pytest.mark.parametrize("start", ["2027-03-31", 49 / 365])
def test_deliveries_begin_after_the_start(start):
    row = only_row(trades(DATED | {"start": str(start)}), as_of="2027-02-10")
    assert row["vanilla_price"] == pytest.approx(strip(years_to("2027-02-10", "2027-04-30", "2027-05-31"), 100))


def test_a_delivery_leaves_the_price_on_its_day():
    row = only_row(trades(DATED), as_of="2027-04-30")
    assert row["vanilla_price"] == pytest.approx(strip([31 / 365], 100))


def test_once_extended_it_is_the_leveraged_deliveries_that_remain():
    row = only_row(trades(DATED | {"lifecycle": "extended", "leverage": 2}), as_of="2027-07-05")
    assert row["price"] == pytest.approx(2 * strip(years_to("2027-07-05", "2027-07-31", "2027-08-31"), 112))


@pytest.mark.parametrize(("strike2", "decision"), [(90.0, "extend"), (112.0, "expire")])
def test_on_the_decision_day_it_is_worth_the_better_choice(strike2, decision):
    row = only_row(trades(DATED | {"strike2": strike2}), as_of="2027-05-31")
    later = strip(years_to("2027-05-31", "2027-06-30", "2027-07-31", "2027-08-31"), strike2) - 1
    assert (row["decision"], row["price"]) == (decision, pytest.approx(max(later, 0)))


@pytest.mark.parametrize("method", ["closed_form", "fft", "fd"])
@pytest.mark.parametrize(
    ("by", "fee", "regions"), [("holder", 1, "expire|extend"), ("counterparty", -1, "extend|expire")]
)
def test_the_critical_spot_is_where_the_later_deliveries_are_worth_the_fee(by, fee, regions, method):
    (row,) = extcli.solve_critical(swap(extended_by=by), method=method).rows(named=True)
    lags = 0.25 * np.arange(1, 5)
    spot = (fee + 112 * np.exp(-0.08 * lags).sum()) / np.exp(-0.02 * lags).sum()
    below = cdf((log(spot / 100) - 0.06 + 0.03125) / 0.25)
    assert (row["regions"], row["critical_1"]) == (regions, pytest.approx(spot, rel=1e-4))
    assert row["extension_probability"] == pytest.approx(1 - below if by == "holder" else below, abs=2e-4)


def test_escrowed_dividends_come_off_the_later_deliveries():
    market = csv_text("underlying,tenor,cash_dividend\nX,0.6,3\n")
    row = only_row(swap(underlying="X", dividend=None), market=market)
    worth = 3 * exp(-0.08 * 0.6)
    (less,) = swap(spot=100 - worth, dividend=None).rows(named=True)
    assert row["price"] == pytest.approx(integrated_price(less) + 2 * worth)


@pytest.mark.parametrize(
    ("changes", "column"),
    [
        ({"frequency": None}, "frequency"),
        ({"frequency": "often"}, "frequency"),
        ({"extended_by": "above", "fee": None}, "trigger"),
        ({"extended_by": "above", "trigger": 100.0}, "fee"),
        ({"trigger": 100.0}, "trigger"),
        ({"leverage": -1}, "leverage"),
        ({"leverage": "2x"}, "leverage"),
        ({"extended_by": "bank"}, "extended_by"),
        ({"exercise": "american"}, "exercise"),
    ],
)
def test_terms_that_cannot_be_priced_are_named(changes, column):
    row = only_row(swap(**changes))
    assert row["status"] == "error" and column in row["message"]


@pytest.mark.parametrize("changes", [{"frequency": 12}, {"frequency": 0.0833}])
def test_terms_that_may_mean_something_else_are_warned_of(changes):
    assert only_row(swap(**changes))["status"] == "warning"
