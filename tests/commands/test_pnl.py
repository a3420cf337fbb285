"""The cash of each event, and the part of the change that each takes."""

import numpy as np
import polars as pl
import pytest

import extcli
from extcli.schema.results import EXPLAIN_PARTS
from tests.books import HESTON
from tests.support import INPUTS

FRIDAY, SATURDAY, MONDAY = "2027-03-12", "2027-03-13", "2027-03-15"
TRADE = {
    "trade_id": "a",
    "product": "holder",
    "option_type": "call",
    "quantity": 10.0,
    "spot": 100.0,
    "strike": 100.0,
    "expiry": FRIDAY,
    "strike2": 105.0,
    "expiry2": "2027-09-15",
    "fee": 3.0,
    "rate": 0.04,
    "vol": 0.25,
}
VANILLA = {"product": "vanilla", "strike2": None, "expiry2": None, "fee": None}
WRITER = {"product": "writer", "fee": None}
EXTERNAL = WRITER | {"product": "external", "asset2_spot": 110.0, "asset2_vol": 0.3, "asset_corr": 0.5}
COMPOUND = {"product": "compound", "strike": None, "outer_type": "call"}
BOND = {"product": "extendible_bond", "option_type": None}
MORTGAGE = {"product": "shared_equity_mortgage", "share": 0.3}
FLEXIBLE = VANILLA | {"product": "flexible", "recovery": 0.5}
SWAP = {"product": "extendible_swap", "frequency": "1M", "strike2": 95.0, "expiry2": "2027-09-12"}
EXERCISED, EXPIRED, EXTENDED = ({"lifecycle": word} for word in ("exercised", "expired", "extended"))
THREE = WRITER | EXTENDED | {"expiry": "2027-01-12", "expiry2": FRIDAY, "strike3": 110.0, "expiry3": "2027-09-15"}
LATER = {"expiry": "2027-06-15"}


def explained(before, after, days=(FRIDAY, MONDAY)):
    """`after` are the changes to `before`. None is a day without the trade."""
    books = [None if one is None else TRADE | (before or {}) | one for one in (before, after)]
    priced = [
        extcli.price(pl.DataFrame([book or TRADE | LATER | {"trade_id": "b"}]), as_of=day)
        for book, day in zip(books, days, strict=True)
    ]
    assert not any("error" in day["status"] for day in priced), [day["message"].to_list() for day in priced]
    row = extcli.explain(*priced).row(by_predicate=pl.col("trade_id") == "a", named=True)
    assert sum(row[name] for name in EXPLAIN_PARTS) == pytest.approx(row["change"], abs=1e-9), row["message"]
    assert row["pnl"] == row["change"] + row["cash"] and abs(row["other"]) < 1e-9
    return row


def test_a_day_of_events():
    days = {"monday": "2027-03-15", "tuesday": "2027-03-16"}
    results = extcli.explain(*(extcli.price(INPUTS / "end_of_day" / f"{day}.csv", as_of=days[day]) for day in days))
    exercised, fee, amended, dropped = results.rows(named=True)
    assert (exercised["cash"], exercised["ended"], exercised["pnl"]) == (50_000, -50_000, 0)
    assert [fee[name] for name in ("cash", "amended", "time", "pnl")] == pytest.approx(
        [-3000, 3000, -23.74, -23.74], abs=0.005
    )
    assert amended["amended"] == pytest.approx(amended["value_today"] / 1001) and amended["spot"] < -3900
    assert (dropped["ended"], dropped["cash"]) == (-dropped["value_yesterday"], 0)
    assert results["reason_code"].to_list() == [None, None, "doubtful_premium", "vanished"]
    assert {tuple(map(str, row)) for row in results.select("^as_of_.*$").rows()} == {tuple(days.values())}


@pytest.mark.parametrize(
    ("expiry", "fixing", "spot", "code"),
    [
        (FRIDAY, None, 130, None),
        (FRIDAY, 132.0, 132, None),
        (SATURDAY, None, 140, "cash_estimated"),
        (SATURDAY, 132.0, 132, None),
        (MONDAY, None, 140, None),
        (MONDAY, 132.0, 132, None),
    ],
)
@pytest.mark.parametrize("terms", [{}, VANILLA, WRITER])
def test_exercise_settles_at_the_fixing_or_the_spot_of_its_day(terms, expiry, fixing, spot, code):
    row = explained(
        terms | {"expiry": expiry, "spot": 130.0}, EXERCISED | {"spot": 140.0, "vol": 0.2, "fixing": fixing}
    )
    assert (row["cash"], row["reason_code"]) == (10 * (spot - 100), code)
    assert (row["ended"], row["spot"]) == pytest.approx((-row["cash"], 10 * (spot - 130)))


@pytest.mark.parametrize("expiry", [FRIDAY, SATURDAY, MONDAY])
@pytest.mark.parametrize(
    ("terms", "event", "cash"),
    [
        ({}, EXTENDED, -3),
        (HESTON, EXTENDED, -3),
        ({"method": "fd"}, EXTENDED, -3),
        ({"dilution": 0.25}, EXTENDED, -3),
        ({"dilution": 0.25, "spot": 150.0}, EXERCISED, 40),
        ({"spot": 60.0}, EXPIRED, 0),
        ({"option_type": "put", "spot": 60.0, "strike2": 90.0}, EXERCISED, 40),
        (WRITER | {"spot": 95.0}, EXTENDED, 0),
        (WRITER | {"product": "writer_itm", "spot": 110.0}, EXTENDED, 0),
        (EXTERNAL | {"spot": 95.0}, EXTENDED, 0),
        (COMPOUND, EXTENDED, -3),
        (COMPOUND | {"outer_type": "put", "spot": 80.0}, EXTENDED, 3),
        (COMPOUND | {"spot": 80.0}, EXPIRED, 0),
        (BOND, EXTENDED, 3),
        (BOND | {"spot": 150.0}, EXERCISED, 100),
        (BOND | {"spot": 60.0}, EXPIRED, 60),
        (MORTGAGE, EXTENDED, 100 - 0.9),
        (MORTGAGE | {"spot": 150.0}, EXERCISED, 115),
        (MORTGAGE | {"spot": 60.0}, EXPIRED, 100),
        (FLEXIBLE | {"spot": 150.0}, EXERCISED, 50),
        ({"product": "american_dividend", "strike2": None, "fee": None, "payout": 0.02}, EXTENDED, 0),
    ],
)
def test_a_sound_decision_turns_value_into_cash_and_makes_no_pnl(terms, event, cash, expiry):
    terms = terms | {"expiry": expiry}
    row = explained(terms, event | {"fixing": terms.get("spot", 100.0)})
    assert row["status"] == "ok" and row["cash"] == pytest.approx(10 * cash)
    assert row["amended" if event is EXTENDED else "ended"] == pytest.approx(-row["cash"], abs=1e-4)


def test_after_an_extension_the_market_moves_on_the_new_terms():
    row = explained({}, EXTENDED | {"spot": 150.0, "vol": 0.3})
    plain = explained(EXTENDED, {"spot": 150.0, "vol": 0.3})
    assert row["amended"] == pytest.approx(30)
    assert [row[name] for name in ("time", "spot", "volatility", "pnl")] == pytest.approx(
        [plain[name] for name in ("time", "spot", "volatility", "pnl")]
    )


def test_a_poor_decision_shows_its_cost():
    row = explained({"spot": 150.0}, EXTENDED, (FRIDAY, FRIDAY))
    assert row["pnl"] == pytest.approx(row["amended"] - 30) and row["pnl"] < -30


@pytest.mark.parametrize(
    ("before", "after", "cash", "code"),
    [
        (VANILLA | {"spot": 120.0}, {"spot": 90.0}, 200, None),
        (VANILLA | {"spot": 120.0}, None, 200, None),
        (VANILLA | {"spot": 90.0}, {"spot": 120.0}, 0, None),
        (VANILLA | {"spot": 120.0, "expiry": SATURDAY}, None, 200, "cash_estimated"),
        (VANILLA | {"spot": 120.0}, EXPIRED, 0, "lifecycle_mismatch"),
        (VANILLA | {"spot": 90.0}, EXERCISED, 0, "lifecycle_mismatch"),
        (VANILLA | LATER, EXERCISED | {"fixing": 120.0}, 200, "lifecycle_mismatch"),
        (VANILLA | LATER | {"exercise": "american"}, EXERCISED | {"fixing": 120.0}, 200, None),
        (VANILLA | LATER | {"exercise": "american"}, EXERCISED | {"spot": 130.0}, 300, "cash_estimated"),
        (WRITER, {"fixing": 104.0}, 40, None),
        (WRITER | {"expiry": SATURDAY, "fixing": 96.0}, {"spot": 120.0}, 0, None),
        (WRITER | {"expiry": "2027-01-12", "expiry2": MONDAY, "fixing": 96.0}, EXERCISED | {"spot": 120.0}, 150, None),
        (WRITER | {"expiry": "2027-01-12", "expiry2": SATURDAY, "fixing": 96.0}, {"fixing": 120.0}, 150, None),
        (WRITER | {"spot": 90.0, "expiry2": SATURDAY}, {"spot": 120.0}, 150, "cash_estimated"),
        (EXTERNAL | EXTENDED | {"expiry": "2027-01-12", "expiry2": FRIDAY}, {"asset2_spot": 200.0}, 50, None),
        ({"expiry2": SATURDAY}, EXERCISED | {"extensions_used": 1, "fixing": 120.0}, 120, None),
        ({"expiry2": SATURDAY, "spot": 150.0}, EXERCISED, 500, None),
        (THREE | {"fixing": 96.0}, {}, 0, "lifecycle_mismatch"),
        (THREE | {"fixing": 96.0}, {"fixing": 97.0}, 0, None),
        (THREE | {"fixing": 96.0, "spot": 120.0}, EXERCISED, 150, "cash_estimated"),
        (LATER, EXTENDED | {"expiry": SATURDAY}, -30, None),
        (VANILLA | {"spot": 120.0}, LATER, 0, None),
        (LATER | {"premium": 5.0}, {"quantity": 4.0}, 30, "cash_estimated"),
        (None, EXERCISED | {"premium": 5.0}, -50, "cash_estimated"),
        ({"spot": 150.0}, None, 500, "vanished"),
        ({}, None, 0, "vanished"),
        (COMPOUND, EXERCISED, 0, "lifecycle_mismatch"),
        (FLEXIBLE | {"spot": 90.0}, EXTENDED | {"expiry2": "2027-09-15"}, 0, None),
        (EXERCISED, None, 0, None),
        (LATER | EXPIRED, {"lifecycle": "live"}, 0, "lifecycle_mismatch"),
    ],
)
def test_what_is_settled_and_what_is_doubted(before, after, cash, code):
    row = explained(before, after)
    assert (row["cash"], row["reason_code"]) == (pytest.approx(cash), code), row["message"]


@pytest.mark.parametrize(
    ("before", "after", "cash"),
    [
        (None, {"premium": 5.0}, -50),
        (None, {"premium": 5.0, "side": "sell", "multiplier": 100}, 5000),
        ({"premium": 5.0}, {}, 0),
        ({}, {"premium": 5.0}, 0),
        ({"premium": 5.0}, {"quantity": 20.0, "premium": 5.5}, -60),
    ],
)
def test_a_premium_is_paid_once(before, after, cash):
    row = explained(before if before is None else before | LATER, after | LATER)
    assert (row["cash"], row["status"]) == (cash, "ok")


@pytest.mark.parametrize(
    "amendment", [{"strike": 90.0}, {"fee": 1.0}, {"expiry2": "2027-12-15"}, {"quantity": -3.0}, VANILLA, WRITER]
)
def test_an_amendment_comes_after_the_market(amendment):
    move = {"spot": 90.0, "vol": 0.3, "rate": 0.05}
    row, plain = explained(LATER, move | amendment), explained(LATER, move)
    assert [row[name] for name in ("time", "spot", "volatility", "rates")] == pytest.approx(
        [plain[name] for name in ("time", "spot", "volatility", "rates")]
    )
    assert row["amended"] == pytest.approx(row["value_today"] - plain["value_today"])


def test_times_in_years_need_no_dates():
    years = {"expiry": None, "expiry2": None, "t1": 0.01, "t2": 0.5}
    row = explained(years, EXTENDED | {"t1": -0.01, "t2": 0.48}, (None, None))
    assert (row["cash"], row["amended"], row["status"]) == (-30, pytest.approx(30), "ok")
    row = explained(years | {"spot": 140.0}, EXERCISED | {"t1": 0.0, "t2": 0.49, "spot": 150.0}, (None, None))
    assert (row["cash"], row["status"]) == (500, "ok")
    assert explained(years, {"t1": 0.02, "t2": 0.51}, (None, None))["reason_code"] == "wrong_order"


def test_files_in_the_wrong_order_get_a_warning():
    with pytest.warns(UserWarning, match="wrong order"):
        assert explained(LATER, {}, (MONDAY, FRIDAY))["reason_code"] == "wrong_order"


@pytest.mark.parametrize(
    ("terms", "after", "cash", "code"),
    [
        ({"expiry": "2027-06-15"}, {}, 4, None),
        ({"expiry": "2027-06-15"}, {"fixing": 102.0}, 2, None),
        ({"expiry": "2027-06-15", "fixing": 102.0}, {}, 4, None),
        ({"expiry": "2027-06-15", "option_type": "put"}, {}, -4, None),
        ({"expiry": "2027-06-15", "extended_by": "counterparty"}, {}, 4, None),
        ({"expiry": "2027-06-12"}, {}, 0, None),
        ({"expiry": "2027-06-13"}, {}, 4, "cash_estimated"),
        ({"expiry": "2027-06-13"}, {"fixing": 102.0}, 2, None),
        ({"expiry": "2027-03-20", "expiry2": "2027-03-25", "frequency": "1D"}, {}, 12, "cash_estimated"),
        ({"expiry": "2027-06-15", "start": "2027-04-01"}, {}, 0, None),
        ({"expiry": MONDAY}, {}, 4, None),
        ({"expiry": MONDAY}, EXTENDED, 4 - 3, None),
        ({"expiry": FRIDAY}, EXTENDED, -3, None),
        ({"expiry": FRIDAY, "extended_by": "counterparty", "strike2": 110.0}, EXTENDED, 3, None),
        # It is warned of its delivery three days after the first period.
        ({"expiry": FRIDAY, "expiry2": "2027-09-15", "leverage": 2.0}, EXTENDED, 2 * 9 - 3, "earlier_finding"),
        ({"expiry": SATURDAY, "fee": None, "extended_by": "above", "trigger": 103.0}, {"fixing": 102.0}, 2, None),
        (EXTENDED | {"expiry": "2027-01-15", "expiry2": MONDAY, "leverage": 2.0}, {}, 18, None),
    ],
)
def test_a_swap_pays_its_deliveries(terms, after, cash, code):
    row = explained(SWAP | terms, after | {"spot": 104.0})
    assert (row["cash"], row["reason_code"]) == (pytest.approx(10 * cash), code), row["message"]
    # With what was delivered, time and the event are worth only a few days' carry and decay.
    assert abs(row["time"] + row["amended"] + row["ended"] + row["cash"]) < 25


@pytest.mark.parametrize("day_count", ["act/365f", "30/360", "act/act"])
def test_a_swap_delivers_each_unit_once_through_its_life(day_count):
    swap = TRADE | SWAP | {"expiry": "2028-01-01", "expiry2": "2028-01-04", "frequency": "1D", "day_count": day_count}
    days = np.arange("2027-12-28", "2028-01-06", dtype="datetime64[D]").astype(str)
    priced = [
        extcli.price(pl.DataFrame([swap | {"spot": 100.0 + i} | (EXTENDED if i > 4 else {})]), as_of=day)
        for i, day in enumerate(map(str, days))
    ]
    results = pl.concat(map(extcli.explain, priced, priced[1:]))
    assert results["cash"].to_list() == pytest.approx([10, 20, 30, 40, 100 - 30, 110, 120, 0])
    assert set(results["status"]) == {"ok"} and results["other"].abs().max() < 1e-9
    assert results["pnl"].sum() == pytest.approx(results["cash"].sum() - priced[0]["value"][0])
