"""`price --scenarios`."""

import datetime

import numpy as np
import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.special import ndtri

import extcli
from tests.books import HESTON, random_book, trades
from tests.risk_market import HOLDER, MARKET, MERTON, SWAP, TRADES, VANILLA, book_of, edited, scenario_file
from tests.support import csv_text, prices, valued

EXTERNAL = {"product": "external", "fee": None, "asset2_spot": 110.0, "asset2_vol": 0.3, "asset_corr": 0.5}


def test_scenarios_shift_what_they_name():
    scenarios = csv_text(
        "scenario,underlying,column,shift,shift_type\ndown,,spot,-10%,relative\ndown,,vol,0.05,absolute\n"
        "only Y,Y,spot,5,absolute\nbroken,X,vol,-1,absolute\n"
    )
    book = trades(
        {"underlying": "X", "vol2": 0.3, "quantity": 2.0}, EXTERNAL | {"underlying": "Z", "underlying2": "Y"}, HESTON
    )
    results = extcli.price(book, scenarios=scenarios, set={"quantity": 1})
    assert results["scenario"].to_list() == ["down", "only Y", "broken"] * 3
    down = trades(
        {"spot": 90.0, "vol": 0.3, "vol2": 0.35, "quantity": 2.0},
        EXTERNAL | {"spot": 90.0, "vol": 0.3, "asset2_spot": 99.0, "asset2_vol": 0.35},
        HESTON | {"spot": 90.0, "v0": (0.05**0.5 + 0.05) ** 2},
    )
    np.testing.assert_allclose(results["scenario_value"][::3], valued(down, set={"quantity": 1})["value"])
    moved = prices(trades(EXTERNAL | {"asset2_spot": 115.0}, EXTERNAL))
    assert results["difference"][1::3].to_list() == pytest.approx([0, moved[0] - moved[1], 0])
    assert (
        results["status"][2::3].to_list() == ["error", "ok", "ok"]
        and "broken leaves vol at -0.75" in results["message"][2]
    )


def test_a_faulty_scenario_refuses_its_file():
    with pytest.raises(extcli.InputError, match="row 1, scenario up: column is 'strike'"):
        extcli.price(trades(), scenarios=csv_text("scenario,column,shift,shift_type\nup,strike,1,absolute\n"))


@pytest.mark.parametrize(
    ("row", "words"),
    [
        ("a,,rate,#N/A,0.01,absolute", "tenor is '#N/A'"),
        ("a,,days,,-1,absolute", "the days that pass"),
        ("a,,days,,0.1,relative", "days are added"),
    ],
)
def test_a_shift_that_means_nothing_is_refused(row, words):
    with pytest.raises(extcli.InputError, match=words):
        extcli.price(trades(), scenarios=scenario_file(row))


@pytest.mark.parametrize(("column", "tenor"), [("spot", "1Y"), ("rate", "parallel")])
def test_a_tenor_that_is_no_point_of_a_curve_leaves_the_shift_whole(column, tenor):
    results = extcli.price(
        trades(), scenarios=scenario_file(f"a,,{column},{tenor},0.01,absolute", f"b,,{column},,0.01,absolute")
    )
    assert results["difference"][0] == results["difference"][1] > 0
    assert results["status"].to_list() == ["warning", "ok"] and f"tenor is '{tenor}'" in results["message"][0]


def under(book, *rows, market=MARKET, **options):
    return extcli.price(book, market=market, scenarios=scenario_file(*rows), **options)


@pytest.mark.filterwarnings("ignore:scenario")
def test_scenarios_are_prices_on_an_edited_market():
    book = book_of(*(name for name in TRADES if name != "local holder"))
    cases = {
        "spot,,,-15%,relative": edited("spot", times=0.85),
        "rate,,,0.01,absolute": edited("rate", 0.01),
        "rate,,2Y,50%,relative": edited("rate", times=1.5, tenor="2Y"),
        "dividend,,12M,0.01,absolute": edited("dividend", 0.01, tenor="1Y"),
        "vol,,2Y,0.03,absolute": edited("local_vol", 0.03, tenor="2Y", market=edited("vol", 0.03, tenor="2Y")),
        "vol,,,20%,relative": edited("local_vol", times=1.2, market=edited("vol", times=1.2)),
        "cash_dividend,,,-50%,relative": edited("cash_dividend", times=0.5),
    }
    results = under(book, *(f"s{number},,{case.replace(',,', ',', 1)}" for number, case in enumerate(cases)))
    assert set(results["status"]) == {"ok"}
    for number, market in enumerate(cases.values()):
        np.testing.assert_allclose(
            results["scenario_value"][number :: len(cases)], prices(book, market=market), rtol=1e-7
        )


SHIFTS = st.tuples(
    st.sampled_from(["a", "b", "c"]),
    st.sampled_from(["", "CURVES", "FLAT"]),
    st.sampled_from([("spot", ""), ("rate", ""), ("rate", "1Y"), ("rate", "2Y"), ("vol", "3M"), ("vol", "1Y")]),
    st.sampled_from([-0.02, 0.005, 0.01]),
    st.sampled_from(["absolute", "relative"]),
)


@pytest.mark.filterwarnings("ignore:scenario")
@settings(max_examples=8, deadline=None, derandomize=True)
@given(st.lists(SHIFTS, min_size=1, max_size=7))
def test_shifts_stack_points_first_and_then_in_order(shifts):
    book = book_of("curves", "swap", HOLDER | {"underlying": "FLAT"})
    results = under(
        book, *(f"{name},{on},{column},{tenor},{size},{kind}" for name, on, (column, tenor), size, kind in shifts)
    )
    for (name,), found in results.group_by("scenario"):
        market = MARKET
        for scenario, on, (column, tenor), size, kind in sorted(shifts, key=lambda shift: not shift[2][1]):
            move = {"add": size} if kind == "absolute" else {"times": 1 + size}
            where = {key: value for key, value in {"underlying": on, "tenor": tenor}.items() if value}
            market = edited(column, market=market, **move, **where) if scenario == name else market
        np.testing.assert_allclose(found["scenario_value"], prices(book, market=market), rtol=1e-10)


def implied_at_the_forward(results, column, rate=0.03, years=1.3):
    share = results[column].to_numpy() / results["strike"].to_numpy() * np.exp(rate * years)
    return 2 * ndtri((1 + share) / 2) / years**0.5


@pytest.mark.parametrize("model", ["bs", "merton", "kou", "heston", "bates", "schobel_zhu", "local_vol"])
def test_implied_volatility_moves_by_the_shift(model):
    own = {"model": model} if model == "local_vol" else random_book(1, "vanilla", model).row(0, named=True)
    terms = VANILLA | {"underlying": "LOCAL", "rate": 0.03, "dividend": 0.0, "strike": 100 * np.exp(0.03 * 1.3)}
    rows = "up,,implied_vol,,0.1,absolute", "down,,implied_vol,,-0.03,absolute", "more,,implied_vol,,25%,relative"
    results = under(book_of(own | terms), *rows, market=MARKET.drop("cash_dividend"))
    before, after = (implied_at_the_forward(results, column) for column in ("base_value", "scenario_value"))
    np.testing.assert_allclose(after - before, [0.1, -0.03, before[0] / 4], atol=5e-5 if model == "local_vol" else 5e-6)


@pytest.mark.slow
def test_a_small_shift_of_implied_volatility_is_black_vega():
    reverting = MERTON | {"model": "mean_reverting", "kappa": 0.01, "long_run_spot": 120, "underlying": "FLAT"}
    book = book_of(HOLDER | HESTON | {"underlying": "PAYS"}, "smile", "swap", VANILLA | reverting)
    up, down = (
        under(book, "u,,implied_vol,,0.01,absolute", "d,,implied_vol,,-0.01,absolute")["difference"]
        .to_numpy()
        .reshape(-1, 2)
        .T
    )
    np.testing.assert_allclose(
        (up - down) / 0.02, extcli.greeks(book, market=MARKET, main_only=True)["black_vega"], rtol=3e-3
    )


def test_an_implied_volatility_out_of_reach_fails_its_row_only():
    book = book_of(VANILLA | MERTON | {"underlying": "FLAT"}, VANILLA | HESTON | {"underlying": "FLAT"})
    results = under(book, "far,,implied_vol,,-0.28,absolute", "near,,implied_vol,,-0.1,absolute")
    assert results["reason_code"].to_list() == ["no_solution", None] * 2


@pytest.mark.parametrize("day_count", ["act/365f", "act/360", "30/360"])
def test_days_are_a_later_valuation_date(day_count):
    dated = {"t1": None, "t2": None, "expiry": "2027-06-15", "expiry2": "2028-03-15", "day_count": day_count}
    book = book_of(*(trade | dated | {"underlying": "FLAT"} for trade in (HOLDER, SWAP, HOLDER | HESTON)))
    today = datetime.date(2027, 1, 4)
    results = under(book, "week,,days,,3,", "week,,days,,4,absolute", as_of=today)
    np.testing.assert_allclose(
        results["scenario_value"], prices(book, market=MARKET, as_of=today + datetime.timedelta(7))
    )


def test_what_falls_due_within_the_days_stays_in_the_value():
    flat = {"underlying": "FLAT", "t1": 0.1}
    three = HOLDER | flat | {"strike": 120.0, "strike2": 110.0, "t2": 0.15, "fee2": 0.5, "strike3": 100.0, "t3": 1.2}
    book = book_of(VANILLA | flat, HOLDER | flat, three, SWAP | flat | {"t2": 0.15, "strike2": 90.0, "frequency": 0.03})
    results = under(book, "later,,days,,73,", "later,,spot,,-1,absolute")
    call = VANILLA | {"underlying": "FLAT", "option_type": "call", "spot": 94.0}
    extended, twice = prices(book_of(call | {"strike": 105.0}, call | {"t1": 1.0}), market=MARKET)
    expected = [6, extended - 1, twice - 1.5, 4 * (94 - 100) + 2 * 2 * (94 - 90) - 1]
    np.testing.assert_allclose(results["scenario_value"], expected, atol=2e-4)
    assert set(results["reason_code"]) == {"falls_due"}


@pytest.mark.parametrize(
    ("row", "words"),
    [
        ("a,,v0,,0.01,absolute", "scenario a: the shift of v0 touches no trade"),
        ("a,OIL,spot,,1,absolute", "'OIL', which no trade is on"),
        ("a,CURVES,rate,5Y,0.01,absolute", "rate at 5Y of 'CURVES' touches no trade"),
        ("a,,rate,9M,0.01,absolute", "none depends on such a market point"),
        ("a,,rate,1Y,0.01,absolute", "leaves out the trades that do not read such a point"),
    ],
)
def test_a_shift_that_misses_is_named(row, words):
    with pytest.warns(UserWarning, match=words):
        results = under(book_of("curves", TRADES["curves"] | {"rate": 0.04}), row)
    assert results["difference"][1] == 0


def test_many_pairs_keep_their_rows_and_their_findings():
    book = (
        random_book(70)
        .with_row_index("trade_id")
        .with_columns(vol=pl.when(pl.col("trade_id") == 66).then(-1).otherwise("vol"))
    )
    sizes = np.linspace(-0.3, 0.3, 1000)
    shifts = pl.DataFrame({"scenario": [f"s{one}" for one in range(1000)], "column": "spot", "shift": sizes})
    results = extcli.price(book, scenarios=shifts.with_columns(shift_type=pl.lit("relative")))
    expected = extcli.price(
        book.join(shifts, how="cross")
        .with_columns(spot=100 * (1 + pl.col("shift")))
        .drop("trade_id", "column", "shift")
    )
    assert results["scenario"].equals(expected["scenario"]) and results["status"].equals(expected["status"])
    np.testing.assert_allclose(results["scenario_value"], expected["value"], rtol=1e-10, atol=1e-12)
    assert results["message"].drop_nulls().str.contains("trade 66: vol is").sum() == 1000
