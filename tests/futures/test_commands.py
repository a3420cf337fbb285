"""Every command on a futures curve, against prices on market files that have been changed by hand."""

from datetime import date, timedelta

import numpy as np
import polars as pl
import pytest

import extcli
from tests.futures.desk import LAST_DAYS, OPTION, PRICES, RATES, SWAP, TODAY, frame, market, month_of, nearest
from tests.support import INPUTS, assert_within, only_row, prices

VOLS = {LAST_DAYS[at]: 0.3 + 0.002 * at for at in (2, 8, 14, 26)}
HOLDER = OPTION | {
    "trade_id": "HOLDER",
    "product": "holder",
    "expiry": "2027-06-15",
    "expiry2": "2027-12-15",
    "strike2": 71.0,
}
BOOK = frame(
    SWAP,
    SWAP | {"trade_id": "TRIGGER", "extended_by": "below", "trigger": 66.0, "quantity_per": "day"},
    SWAP
    | {"trade_id": "HEDGE", "product": "swap"}
    | dict.fromkeys(("strike2", "expiry2", "notice_days", "extended_by")),
    OPTION | {"expiry": "2027-05-14", "contract_month": "Z27"},
    HOLDER | {"fee": 1.0, "notice_days": 30},
    {"trade_id": "LOTS", "product": "future", "underlying": "OIL", "strike": 70.0, "contract_month": "CLM7"},
    {"trade_id": "FORWARD", "product": "forward", "underlying": "OIL", "strike": 70.0, "expiry": "2027-08-02"},
)
MODELS = ["schwartz_smith", "bs"]


def on(model, book=BOOK, **changes):
    return prices(book, market=market(model, **{"vols": VOLS} | changes), as_of=TODAY)


def slope(model, change, step=1e-4, book=BOOK):
    return (on(model, book, **change(step)) - on(model, book, **change(-step))) / (2 * step)


def run(command, model, book=BOOK, **options):
    results = command(book, market=market(model, vols=VOLS), as_of=TODAY, **options)
    assert set(results["status"]) == {"ok"}, results["message"].drop_nulls().to_list()
    return results


@pytest.mark.parametrize("model", MODELS)
def test_greeks_are_the_slopes_of_the_market_file(model):
    results = run(extcli.greeks, model)
    changes = {
        "delta": lambda step: {"prices": PRICES + step},
        "vega": lambda step: {"vols": {tenor: vol + step for tenor, vol in VOLS.items()}},
        "rho_rate": lambda step: {"rates": {tenor: rate + step for tenor, rate in RATES.items()}},
    }
    changes |= {"d_kappa": lambda step: {"kappa": 1.4 + step}} if model == "schwartz_smith" else {}
    for name, change in changes.items():
        np.testing.assert_allclose(
            results[name].fill_null(0), slope(model, change), 2e-3 if name == "vega" else 1e-5, 1e-6, err_msg=name
        )
    assert (results["rho_dividend"] == 0).all() and results.filter(trade_id="LOTS").select(
        "delta", "theta_per_day", "rho_rate"
    ).row(0) == pytest.approx((1, 0, 0))


@pytest.mark.parametrize("model", MODELS)
def test_buckets_give_the_delta_of_each_contract_and_add_up(model):
    buckets, greeks = run(extcli.greeks, model, buckets=True), run(extcli.greeks, model)
    for contract in (4, 10, 11, 12, 20):
        own = buckets.filter(curve="future", tenor=str(LAST_DAYS[contract]))
        assert set(own["tenor_month"]) == {month_of(contract)}
        found = [dict(own.select("trade_id", "sensitivity").rows()).get(name, 0) for name in BOOK["trade_id"]]
        expected = slope(model, lambda step, at=contract: {"prices": PRICES + step * (np.arange(40) == at)})
        np.testing.assert_allclose(found, expected, 1e-5, 1e-6)
    for day in VOLS:
        found = [
            buckets.filter(curve="vol", tenor=str(day), trade_id=name)["sensitivity"].sum() for name in BOOK["trade_id"]
        ]
        expected = slope(model, lambda step, day=day: {"vols": VOLS | {day: VOLS[day] + step}})
        np.testing.assert_allclose(found, expected, 1e-4, 1e-6)
    for curve, greek in (("future", "delta"), ("vol", "vega"), ("rate", "rho_rate")):
        sums = [buckets.filter(curve=curve, trade_id=name)["sensitivity"].sum() for name in BOOK["trade_id"]]
        np.testing.assert_allclose(sums, greeks[greek], 2e-3 if curve == "vol" else 1e-5, 1e-6)


def test_three_periods_have_buckets_too():
    book = frame(
        SWAP
        | {"expiry": "2027-03-31", "expiry2": "2027-05-31", "expiry3": "2027-07-31", "strike2": 71.0, "strike3": 70.0}
    )
    buckets = run(extcli.greeks, "schwartz_smith", book, buckets=True)
    expected = slope("schwartz_smith", lambda step: {"prices": PRICES + step * (np.arange(40) == 6)}, 0.05, book)
    assert buckets.filter(curve="future", tenor_month=month_of(6))["sensitivity"].item() == pytest.approx(
        expected[0], rel=1e-3
    )


@pytest.mark.parametrize("model", MODELS)
def test_scenarios_shift_one_contract_or_all(model):
    one, day = np.arange(40) == 12, LAST_DAYS[14]
    cases = {
        "by day": ({"column": "future", "tenor": str(LAST_DAYS[12]), "shift": 2.0}, {"prices": PRICES + 2 * one}),
        "by month": ({"column": "future", "tenor": "Feb28", "shift": 2.0}, {"prices": PRICES + 2 * one}),
        "by name": ({"column": "future", "contract_month": "G28", "shift": 2.0}, {"prices": PRICES + 2 * one}),
        "all": ({"column": "future", "shift": -3.0}, {"prices": PRICES - 3}),
        "spot": ({"column": "spot", "shift": 0.1, "shift_type": "relative"}, {"prices": PRICES * 1.1}),
        "point": ({"column": "vol", "tenor": str(day), "shift": 0.01}, {"vols": VOLS | {day: VOLS[day] + 0.01}}),
    }
    shifts = frame(*({"scenario": name, "shift_type": "absolute"} | shift for name, (shift, _) in cases.items()))
    results = run(extcli.price, model, scenarios=shifts)
    for name, (_, changed) in cases.items():
        np.testing.assert_allclose(
            results.filter(scenario=name)["scenario_value"], on(model, **changed), 1e-9, 1e-9, err_msg=name
        )


def test_days_that_pass_keep_each_delivery_once():
    flat = market("bs", rates={"1Y": 0.0}, vol=0.0)
    shifts = frame(*({"scenario": str(days), "column": "days", "shift": days} for days in (20, 42, 50, 368, 380, 900)))
    results = extcli.price(BOOK.head(3), market=flat, as_of=TODAY, scenarios=shifts)
    assert_within(results["difference"], 0, 1e-7)


@pytest.mark.parametrize("model", MODELS)
def test_the_fair_strike_leaves_a_swap_worth_nothing(model):
    swaps = BOOK.head(3).with_columns(strike2=None)
    strikes = run(extcli.implied, model, swaps, solve="strike")["implied_strike"]
    assert_within(
        on(model, swaps.with_columns(strike=strikes, strike2=pl.when(pl.col("expiry2").is_not_null()).then(strikes))),
        0,
        1e-4,
    )


@pytest.mark.parametrize("model", MODELS)
def test_critical_values_are_prices_of_the_contract_that_is_nearest_on_the_notice_date(model):
    three = SWAP | {"trade_id": "THREE", "expiry3": "2029-06-30", "strike3": 67.0, "fee2": 2000.0}
    choice, trigger, longer = run(extcli.solve_critical, model, frame(SWAP, BOOK.row(1, named=True), three)).rows(
        named=True
    )
    assert (trigger["critical_1"], trigger["regions"], choice["regions"]) == (
        pytest.approx(66),
        "extend|expire",
        "expire|extend",
    )
    for name in ("critical_1", "extension_probability"):
        assert longer[name] == pytest.approx(choice[name], rel=1e-4)
    if model == "bs":
        scaled = PRICES * choice["critical_1"] / PRICES[nearest(date(2027, 12, 17))]
        later = BOOK[2].with_columns(strike=69.0, start=pl.lit("2027-12-31"), expiry=pl.lit("2028-12-31"))
        assert on(model, later, prices=scaled) == pytest.approx(0, abs=1e-8)


@pytest.mark.parametrize("trade", ["SWAP", "HOLDER"])
def test_the_picture_of_a_choice_turns_at_its_critical_value(trade):
    book = BOOK.filter(trade_id=trade)
    critical = run(extcli.solve_critical, "schwartz_smith", book)["critical_1"].item()
    axes = extcli.plot(book, market=market(vols=VOLS), as_of=TODAY).axes[0]
    lines = {line.get_label().partition(":")[0]: line.get_data() for line in axes.lines}
    gains = np.interp(critical, *lines["extend"]) - np.interp(critical, *lines["expire"])
    assert abs(gains) < 0.01 and axes.get_xlabel() == "future of 2028-01 at the decision date"


@pytest.mark.parametrize("model", MODELS)
def test_a_move_in_futures_is_explained_as_price(model):
    moved, tomorrow = PRICES + 3 * np.exp(-np.arange(40) / 10), TODAY + timedelta(1)
    days = [
        extcli.price(BOOK, market=market(model, curve, VOLS, {"1Y": 0.03}), as_of=day)
        for curve, day in ((PRICES, TODAY), (PRICES, tomorrow), (moved, tomorrow))
    ]
    results = extcli.explain(days[0], days[2])
    assert set(results["status"]) == {"ok"}, results["message"].to_list()
    assert_within(results["spot"], days[2]["value"] - days[1]["value"], 1e-3 * results["spot"].abs())
    assert_within(results.select(pl.col("rates").abs() + pl.col("other").abs()).to_series(), 0, 1e-9)


def as_futures(name):
    quotes = pl.read_csv(INPUTS / "futures" / f"{name}_market.csv", infer_schema=False)
    return quotes.rename({"forward": "future"})


def test_an_option_is_on_the_month_that_it_names():
    book, quotes = INPUTS / "futures" / "named_month.csv", as_futures("named_month")
    listed = quotes.with_columns(contract_month=pl.Series([None, "2027-05", "2027-10", "2028-01"]))
    assert prices(book, market=listed, as_of=TODAY) == pytest.approx(1.219, abs=5e-4)
    assert "no such future" in only_row(book, market=quotes, as_of=TODAY)["message"]
    on_forwards = only_row(book, market=INPUTS / "futures" / "named_month_market.csv", as_of=TODAY)
    assert on_forwards["status"] == "warning" and "no future rows" in on_forwards["message"]


def test_futures_do_not_move_with_rates():
    quotes = pl.concat(
        [as_futures("oil"), frame({"underlying": "BRENT", "tenor": "2029-01-31", "future": "70.9"})], how="diagonal"
    )
    rho = extcli.greeks(INPUTS / "futures" / "oil.csv", market=quotes, as_of=TODAY)["position_rho"].item()
    assert 100 * rho == pytest.approx(18_000, rel=0.25)


@pytest.mark.parametrize(
    "rows, status, said",
    [
        ([{"tenor": "2026-11-20", "future": 80.0, "contract_month": "2026-12"}], "ok", ""),
        ([{"future": 80.0}], "warning", "--ignore future"),
        ([{"tenor": "2027-01-21", "future": 80.0, "contract_month": "2027-02"}], "error", "another last trading day"),
        ([{"dividend": 0.02, "spot": 70.0}], "warning", "future was not read"),
    ],
)
def test_rows_that_do_not_fit_a_futures_curve(rows, status, said):
    quotes = [market("bs", vol=0.3), frame(*({"underlying": "OIL"} | row for row in rows))]
    row = only_row(frame(SWAP), market=quotes, as_of=TODAY)
    assert row["status"] == status and said in (row["message"] or "")


@pytest.mark.parametrize("start, status", [("2026-12-31", "warning"), ("2027-01-31", "ok")])
def test_a_missing_first_month_is_told_to_the_swap_that_reads_it(start, status):
    later = market().filter(pl.col("contract_month").ne_missing("2027-02"))
    row = only_row(frame(SWAP | {"start": start}), market=later, as_of=TODAY)
    assert row["status"] == status and (status == "ok" or "skip a month" in row["message"])


def test_a_missing_month_and_a_price_below_zero():
    gap = market().filter(pl.col("contract_month").ne_missing("2027-09"))
    assert extcli.price(BOOK, market=gap, as_of=TODAY)["status"].to_list() == ["warning"] * 3 + ["ok"] * 3 + ["warning"]
    negative = extcli.price(BOOK, market=market(prices=PRICES - 100 * (np.arange(40) < 5)), as_of=TODAY)
    assert negative["status"].to_list() == ["error"] * 2 + ["ok"] * 5 and negative["price"][5] == pytest.approx(
        PRICES[4] - 170
    )
