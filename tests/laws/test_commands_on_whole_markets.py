"""Greeks, scenarios, `implied` and `explain` move the same whole market that `price` reads."""

import numpy as np
import polars as pl
import pytest

import extcli
from tests.laws.markets import TODAY, day, quoted, through_files
from tests.support import assert_within

PUT = {"trade_id": "A", "product": "vanilla", "option_type": "put", "strike": 104, "expiry": day(300)}
SWAP = PUT | {"product": "extendible_swap", "expiry": day(140), "expiry2": day(320), "strike2": 97, "frequency": "30D"}
CASES = {
    "american on curves": ("bs", "inverted", PUT | {"exercise": "american"}),
    "american on a smile": ("bs", "smile", PUT | {"exercise": "american", "day_count": "act/360"}),
    "american with dividends": ("bs", "cash", PUT | {"exercise": "american", "dividend_model": "escrowed"}),
    "swap on a smile": ("bs", "smile", SWAP),
    "trigger on a smile": ("black76", "smile", SWAP | {"extended_by": "above", "trigger": 103}),
    "swap on 30/360": ("bs", "seasonal", SWAP | {"day_count": "30/360"}),
    "reversion to forwards": ("mean_reverting", "seasonal", SWAP),
    "local volatility on act/360": ("local_vol", "steep", PUT | {"day_count": "act/360"}),
}
each_case = pytest.mark.parametrize(("model", "shape", "trade"), CASES.values(), ids=CASES)


def moved(market, change, *columns, tenor=None):
    def of_row(row):
        return {name: change(row[name]) for name in columns if name in row and tenor in (None, row.get("tenor"))}

    return [row | of_row(row) for row in market]


@each_case
def test_a_scenario_is_the_price_on_the_moved_market_file(tmp_path, model, shape, trade):
    market, vol = quoted(model, shape, 2).rows, "local_vol" if model == "local_vol" else "vol"
    shifts = [("spot", None, 0.03), (vol, None, 0.1), (vol, day(91), 0.05), (vol, day(182), -0.05)]
    shifts += [("rate", day(91), 0.3)] * (shape != "seasonal")
    scenarios = [
        {
            "scenario": f"s{index}",
            "column": column,
            "tenor": tenor and str(tenor),
            "shift": size,
            "shift_type": "relative",
        }
        for index, (column, tenor, size) in enumerate(shifts)
    ]
    found = through_files(tmp_path, [trade], market, scenarios=scenarios)
    for row, (column, tenor, size) in zip(found.rows(named=True), shifts, strict=True):
        columns = (column, "forward") if column == "spot" else (column,)
        edited = through_files(tmp_path, [trade], moved(market, lambda old: old * (1 + size), *columns, tenor=tenor))  # noqa: B023
        assert_within(row["scenario_value"], edited["price"], row["error_estimate"] + edited["error_estimate"] + 1e-9)


@each_case
def test_greeks_and_buckets_are_slopes_of_the_price(tmp_path, model, shape, trade):
    market, vol = quoted(model, shape, 2).rows, "local_vol" if model == "local_vol" else "vol"
    greeks = through_files(tmp_path, [trade], market, extcli.greeks, main_only=True)
    buckets = through_files(tmp_path, [trade], market, extcli.greeks, buckets=True).filter(curve="vol")

    def slope(changes, step, *columns, **where):
        low, high = (
            through_files(tmp_path, [trade], moved(market, one, *columns, **where), tolerance=1e-6) for one in changes
        )
        return pytest.approx((high["price"][0] - low["price"][0]) / (2 * step), rel=4e-3, abs=4e-3)

    assert greeks["delta"][0] == slope((lambda old: old * 0.998, lambda old: old * 1.002), 0.2, "spot", "forward")
    by_vol = (lambda old: old - 0.002, lambda old: old + 0.002)
    assert greeks["vega"][0] == slope(by_vol, 0.002, vol)
    assert buckets.filter(tenor=str(day(182)))["sensitivity"][0] == slope(by_vol, 0.002, vol, tenor=day(182))


@each_case
def test_explain_finds_both_prices_again_and_leaves_nothing_over(tmp_path, model, shape, trade):
    market = quoted(model, shape, 2).rows
    through_files(tmp_path, [trade], market).write_csv(tmp_path / "yesterday.csv")
    through_files(tmp_path, [trade], moved(market, lambda old: old * 1.03, "vol", "local_vol", tenor=day(182)))
    extcli.price(tmp_path / "book.csv", market=tmp_path / "market.csv", as_of=day(1)).write_csv(tmp_path / "today.csv")
    (row,) = extcli.explain(tmp_path / "yesterday.csv", tmp_path / "today.csv").rows(named=True)
    assert row["status"] == "ok", row["message"]
    assert row["other"] == row["spot"] == 0 and row["time"] != 0


@pytest.mark.parametrize(("name", "unknown"), [("american on a smile", "strike"), ("swap on a smile", "strike2")])
def test_a_strike_is_found_again_on_a_smile(tmp_path, name, unknown):
    model, shape, trade = CASES[name]
    market = quoted(model, shape, 2).rows
    premium = through_files(tmp_path, [trade], market)["price"][0]
    solved = through_files(
        tmp_path, [trade | {unknown: None, "premium": premium}], market, extcli.implied, solve=unknown
    )
    assert solved[f"implied_{unknown}"][0] == pytest.approx(trade[unknown], abs=2e-3)


def test_a_trigger_swap_is_forwards_a_vanilla_and_a_spread_of_vanillas(tmp_path):
    market = [row | {"rate": 0, "dividend": 0} if "rate" in row else row for row in quoted("bs", "smile", 3).rows]
    swap = SWAP | {"extended_by": "above", "trigger": 103, "option_type": "call"}
    calls = [
        PUT | {"trade_id": at, "option_type": "call", "expiry": day(140), "strike": 103 + at} for at in (-1e-3, 0, 1e-3)
    ]
    results = through_files(tmp_path, [swap, *calls], market)
    _, low, call, high = results["price"]
    digital = (low - high) / 2e-3
    assert results["extension_value"][0] == pytest.approx(6 * (call + (103 - 97) * digital), rel=1e-8)
    chance = through_files(tmp_path, [swap], market, extcli.solve_critical)["extension_probability"][0]
    assert chance == pytest.approx(digital, rel=1e-7)


def test_the_exercise_boundary_on_curves_is_where_the_time_value_ends(tmp_path):
    market, trade = quoted("bs", "inverted", 2).rows, PUT | {"exercise": "american"}
    (boundary,) = through_files(tmp_path, [trade], market, extcli.solve_critical)["exercise_boundary"]
    spots = boundary * np.array([0.997, 1.003, 1.006])
    results = through_files(
        tmp_path, [trade | {"trade_id": spot, "spot": spot} for spot in spots], market, tolerance=1e-7
    )
    exercised, near, far = results["price"] - (104 - pl.Series(spots))
    assert exercised == pytest.approx(0, abs=1e-9) and far / near == pytest.approx(4, rel=0.1)
    assert results["as_of"][0] == TODAY


@pytest.mark.parametrize("shape", ["inverted", "cash"])
def test_american_quotes_are_given_back_by_the_smiles_that_were_fitted_to_them(tmp_path, shape):
    market = quoted("bs", shape, 4).rows
    market[0]["dividend_model"] = "escrowed"
    terms = [
        (side, strike, days) for side, strike in (("put", 85), ("put", 95), ("call", 110)) for days in (91, 182, 365)
    ]
    book = [
        PUT | {"trade_id": at, "exercise": "american", "option_type": side, "strike": strike, "expiry": day(days)}
        for at, (side, strike, days) in enumerate(terms)
    ]
    quotes = through_files(tmp_path, book, market).select(
        "underlying", "option_type", "strike", "expiry", "exercise", premium="price"
    )
    fitted = extcli.calibrate(quotes, "bs", market=tmp_path / "market.csv", as_of=TODAY)
    assert_within(extcli.price(tmp_path / "book.csv", market=fitted, as_of=TODAY)["price"], quotes["premium"], 0.01)
