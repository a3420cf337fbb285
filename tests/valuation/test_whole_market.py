"""Inputs on which a market that was cut down to the trade's dates gives a wrong price."""

import numpy as np
import polars as pl
import pytest

import extcli
from tests.books import trades
from tests.support import INPUTS, ROOT, assert_within, bound, csv_text, reference, valued

FOLDER = INPUTS / "whole_market"
AMERICAN = {
    "product": "vanilla",
    "exercise": "american",
    "option_type": "put",
    "strike": 100,
    "t1": 1,
    "underlying": "U",
}


def on_its_market(name, work=extcli.price, as_of="2026-12-21", **options):
    return work(FOLDER / f"{name}.csv", market=FOLDER / f"{name}_market.csv", as_of=as_of, **options)


def curves(**columns):
    return pl.DataFrame({"underlying": "U", "tenor": [0.25, 0.5, 1], "spot": 100, "rate": 0.05, "vol": 0.3} | columns)


@pytest.mark.parametrize("name", ["curves", "smile_swaps"])
def test_reference_books(name):
    results = valued(reference(name), market=ROOT / "tests" / "reference" / f"{name}_market.csv")
    assert_within(results["price"], results["expected_price"], results["tolerance"])


@pytest.mark.parametrize(
    ("name", "expected"), [("curves", [9.611, 12.496, 8.456, 2.24, 1.178, 1.130]), ("reverting_vols", [3.46])]
)
@pytest.mark.parametrize("method", ["auto", "mc"])
def test_what_depends_on_the_path_reads_the_whole_curves(name, expected, method):
    results = on_its_market(name, method=method, paths=20_000)
    assert_within(results["price"], expected, 0.01 + bound(results))


def test_boundary_keeps_the_markets_on_which_it_is_exact():
    call = AMERICAN | {"option_type": "call"}
    sloped = curves(rate=[0.02, 0.03, 0.05], vol=[0.4, 0.35, 0.3])
    book = [AMERICAN, call, call | {"exercise": "european"}, AMERICAN | {"rate": 0.05, "vol": 0.3}]
    results = valued(book, market=sloped)
    assert results["priced_by"].to_list() == ["fd", "boundary", "closed_form", "boundary"]
    assert results["price"][1] == pytest.approx(results["price"][2], rel=1e-13)
    flat = valued([AMERICAN], market=curves())
    assert flat["priced_by"][0] == "boundary" and flat["price"][0] == pytest.approx(results["price"][3], rel=1e-13)
    (refused,) = extcli.price([AMERICAN], market=sloped, method="boundary").rows(named=True)
    assert refused["reason_code"] == "no_method" and "curves that are not flat" in refused["message"]


def test_a_flat_curve_has_its_risk_at_the_inner_tenors_too():
    buckets = extcli.greeks([AMERICAN], market=curves(), buckets=True).filter(curve="rate")
    assert (buckets["sensitivity"] < -1).all()
    assert buckets["sensitivity"].sum() == pytest.approx(
        extcli.greeks([AMERICAN], market=curves())["rho_rate"][0], rel=2e-3
    )


def test_a_variance_that_falls_inside_a_life_is_held_level_with_a_warning():
    call = AMERICAN | {"option_type": "call", "method": "fd"}
    results = extcli.price(
        [call, call | {"exercise": "european", "method": "auto"}], market=curves(vol=[0.5, 0.2, 0.3])
    )
    assert results["reason_code"].to_list() == ["negative_forward_variance", None]
    assert_within(results["price"][0], results["price"][1], results["error_estimate"][0])


def test_swaps_take_in_a_smile_and_other_contracts_say_what_they_leave_out():
    results = on_its_market("smile")
    assert_within(results["price"][:5], [-29.9, 48.0, 85.5, 45.0, -63.5], 0.35)
    assert results["reason_code"].to_list() == [None] * 5 + ["smile_slope"] * 2
    estimates = results["message"][5:].str.extract(r"add about (\S+) .*local_vol").cast(float)
    assert (results["price"][5:] + estimates).to_list() == pytest.approx([8.50, 3.58], abs=0.1)


@pytest.mark.parametrize("work", [extcli.price, extcli.greeks])
def test_a_grid_says_that_it_leaves_out_a_swaps_smile(work):
    book = pl.read_csv(FOLDER / "smile.csv")[1]
    assert work(book, market=FOLDER / "smile_market.csv", method="fft")["reason_code"].to_list() == ["smile_slope"]


def test_a_level_smile_is_a_flat_volatility():
    market = pl.read_csv(FOLDER / "smile_market.csv").with_columns(vol=pl.col("vol") * 0 + 0.2)
    level, flat = (
        valued(FOLDER / "smile.csv", market=market),
        valued(FOLDER / "smile.csv", market=market, set={"vol": 0.2}),
    )
    assert_within(level["price"], flat["price"], 1e-10)


def test_a_smile_that_allows_an_arbitrage_at_the_trigger_is_noticed():
    market = csv_text("underlying,spot,rate,tenor,strike,vol\nX,100,0.04,0.5,99,0.2\nX,,,0.5,101,0.5")
    assert extcli.price(pl.read_csv(FOLDER / "smile.csv")[1], market=market)["reason_code"][0] == "tolerance_missed"


def test_mean_reversion_gives_back_a_forward_curve():
    results = on_its_market("reverting_forwards", cross_check="mc", paths=20_000)
    call, put, *_ = results["price"]
    assert 73 + (call - put) * np.exp(0.04 * 375 / 365) == pytest.approx(72.8, abs=1e-3)
    assert results["vanilla_price"][2:].to_list() == pytest.approx([43.77] * 2, abs=0.005)
    assert set(results["status"]) == {"ok"}


def test_reversion_to_a_curve_has_the_variance_of_its_equation():
    """Y = S / F has d Var = (vol^2 (1 + Var) - 2 speed Var) dt, and a strip of options gives that variance."""
    strikes, speed, vol = np.arange(20.0, 260, 2), 0.02 * 80, 0.3
    market = curves(forward=[95, 90, 100], rate=0, vol=vol, model="mean_reverting", kappa=0.02, long_run_spot=80)
    book = pl.DataFrame({"strike": strikes, "option_type": np.where(strikes < 100, "put", "call"), "underlying": "U"})
    no_jumps = dict.fromkeys(("jump_intensity", "jump_mean", "jump_vol"), 0)
    options = valued(book, market=market, set={"product": "vanilla", "t1": 1} | no_jumps)["price"].to_numpy()
    # The trapezoid rule, less what the kink at the forward adds to it.
    variance = (2 * 2 * options.sum() - 2**2 / 6) / 100**2
    assert variance == pytest.approx(vol**2 * np.expm1(vol**2 - 2 * speed) / (vol**2 - 2 * speed), rel=1e-3)


def test_a_forward_for_a_date_holds_under_any_day_count():
    call, put = on_its_market("day_count")["price"].to_numpy().reshape(2, 2).T
    assert_within(call, put, 1e-11)


def test_a_tenor_in_years_is_in_the_trades_own_years():
    trade = AMERICAN | {"exercise": "european", "t1": None, "expiry": "2027-06-19", "day_count": "act/360"}
    assert valued([trade], market=curves(vol=[0.4, 0.35, 0.3]), as_of="2026-12-21")["used_vol"][0] == pytest.approx(
        0.35
    )


def test_two_quoted_days_that_a_day_count_cannot_tell_apart_get_a_warning():
    market = curves(tenor=["2027-03-31", "2027-04-01", "2027-06-01"], forward=[101, 90, 95])
    trade = {"product": "forward", "underlying": "U", "strike": 0, "expiry": "2027-04-01", "day_count": "30/360"}
    assert "counts no time" in extcli.price([trade], market=market, as_of="2026-12-21")["message"][0]


def test_both_dividend_models_give_one_forward_beside_a_yield():
    results = on_its_market("yield_and_cash")
    assert results["price"][:2].to_list() == pytest.approx([14.060, 13.419], abs=5e-4)
    assert results["vanilla_price"][4:].to_list() == pytest.approx([39.61] * 4, abs=0.005)


def test_an_escrow_that_makes_an_extendible_cheaper_than_its_vanilla_gets_a_warning():
    results = on_its_market("long_escrow")
    assert results["reason_code"].to_list() == [None, None, *["escrow_gap"] * 3]
    assert "1.19 (15.2%)" in results["message"][3] and "dividend_model=spot" in results["message"][3]
    mended = on_its_market("long_escrow", set={"dividend_model": "spot"})
    assert set(mended["status"]) == {"ok"} and (mended["price"] >= mended["price"][0] - 1e-4).all()


def test_a_second_assets_sloped_volatility_is_not_left_out_in_silence():
    book = trades({"product": "external", "fee": None, "underlying2": "U", "asset_corr": 0.9, "t1": 0.25, "t2": 1})
    steep, flat = (extcli.price(book, market=curves(vol=vols)) for vols in ([0.55, 0.4, 0.3], [0.3] * 3))
    assert (steep["reason_code"][0], flat["status"][0]) == ("unpriced_feature", "ok")


def test_a_swaps_theta_on_the_eve_of_its_decision_is_at_most_the_days_change():
    days = [on_its_market("eve", as_of=f"2027-03-{day}")["price"][0] for day in (30, 31)]
    theta = on_its_market("eve", extcli.greeks, "2027-03-30")["theta_per_day"][0]
    assert theta == pytest.approx(days[1] - days[0], rel=1e-9)


def test_an_american_call_struck_below_its_dividend_is_exercised_before_it():
    results = on_its_market("tiny_strike", as_of="2027-03-22")
    assert_within(results["price"], 104.8 - 0.5 * np.exp(-0.04 * 8 / 365), results["error_estimate"])
