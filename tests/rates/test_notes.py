"""Prices, Greeks and decisions of notes and rate swaps."""

import numpy as np
import polars as pl
import pytest
import QuantLib as ql
from hypothesis import given, settings
from hypothesis import strategies as st

import extcli
from tests.rates import peer
from tests.rates.peer import NOTE, PLAIN, SWAP, TODAY, book, market
from tests.support import assert_within, reference, valued

BY_TENOR = {400: 0.012, 1100: 0.006, 1900: 0.01}
STEP_UP = {"coupon": "0.028|0.03|0.034|0.04"}


def priced(*trades, method=None, tolerance=None, **quotes):
    return valued(book(*trades), market=market(**quotes), as_of=TODAY, method=method, tolerance=tolerance)


def all_ok(results):
    assert (results["status"] == "ok").all(), results["message"].drop_nulls().to_list()
    return results


@pytest.mark.parametrize("method", ["quadrature", "fd"])
def test_the_reference_book(method):
    results = valued(reference("rates"), market=reference("rates_market"), as_of=TODAY, method=method)
    assert_within(results["price"], results["expected_price"], results["tolerance"])
    assert results["error_estimate"].max() < 1e-6


@pytest.mark.parametrize(
    ("trade", "quotes"),
    [
        (NOTE | STEP_UP | {"spread": 0.006, "notice_days": 30}, {"vols": BY_TENOR}),
        (NOTE | {"extended_by": "holder", "calendar": "TARGET", "day_count": "act/act"}, {"reversion": -0.04}),
        (SWAP | {"fixed_leg": "pay", "coupon": "-0.004", "day_count": "act/360"}, {"shift": -0.035, "reversion": 0.0}),
        (
            SWAP | {"extended_by": "holder", "fixed_leg": "pay", "extension": "24M"},
            {"vols": BY_TENOR, "reversion": 0.3},
        ),
    ],
)
def test_quantlib_agrees(trade, quotes):
    assert priced(trade, **quotes)["price"][0] == pytest.approx(peer.price(trade, **quotes), abs=1e-5)


def swap_from_expiry(trade, discounting):
    swap = peer.cancellation(trade | {"start": trade["expiry"]}, discounting, is_standard=True)[0].underlying()
    swap.setPricingEngine(ql.DiscountingSwapEngine(discounting))
    return swap


def test_one_choice_is_jamshidians_swaption():
    trade, discounting = NOTE | {"extension": None}, peer.curve()
    option = ql.Swaption(swap_from_expiry(trade, discounting), ql.EuropeanExercise(peer.day(trade["expiry"])))
    option.setPricingEngine(ql.JamshidianSwaptionEngine(ql.HullWhite(discounting, 0.05, 0.009)))
    assert priced(trade)["price"][0] == pytest.approx(peer.whole_life(trade, discounting) - option.NPV(), abs=2e-8)


@pytest.mark.parametrize("day_count", peer.DAY_COUNTS)
@pytest.mark.parametrize("calendar", [None, "TARGET"])
def test_a_plain_bond_needs_no_volatility(day_count, calendar):
    trade = NOTE | PLAIN | {"start": "2026-11-02", "maturity": "2031-08-30", "day_count": day_count}
    trade |= {"calendar": calendar}
    row = valued(book(trade), market=market().drop("rate_vol", "rate_reversion"), as_of=TODAY).row(0, named=True)
    accrued = 0.032 * peer.DAY_COUNTS[day_count].yearFraction(peer.day(trade["start"]), peer.day(TODAY))
    assert row["price"] == pytest.approx(peer.whole_life(trade, peer.curve()), abs=1e-13)
    assert (row["accrued"], row["clean_price"]) == pytest.approx((accrued, row["price"] - accrued))


def test_the_vanilla_price_is_the_trade_to_its_expiry():
    short = PLAIN | {"maturity": NOTE["expiry"]}
    assert_within(priced(NOTE, SWAP)["vanilla_price"], priced(NOTE | short, SWAP | short)["price"], 1e-14)


@pytest.mark.parametrize("method", ["quadrature", "fd"])
def test_without_volatility_the_choice_is_of_the_best_maturity(method):
    trade = NOTE | {"coupon": "0.0305"}
    ends = priced(*(trade | PLAIN | {"maturity": f"{year}-01-15"} for year in range(2029, 2035)))["price"]
    both = (trade | {"extended_by": who} for who in ("holder", "issuer"))
    assert 0 < ends.arg_max() < 5
    assert_within(priced(*both, vols=0, method=method)["price"], [ends.max(), ends.min()], 1e-9)


def test_a_step_with_no_variance_goes_to_the_grid():
    vols = {800: 0.01, 1600: 0.0, 3000: 0.01}
    results, nearly = priced(NOTE, vols=vols), priced(NOTE, vols=vols | {1600: 1e-4})
    assert (results["priced_by"][0], nearly["priced_by"][0]) == ("fd", "quadrature")
    assert results["price"][0] == pytest.approx(nearly["price"][0], abs=2e-6)


LIVES = [("2026-12-22", "2031-12-22", "3M"), ("2027-01-15", "2037-01-15", "1M"), ("2036-01-15", "2056-01-15", "1Y")]


@settings(max_examples=8, deadline=None, derandomize=True)
@given(
    st.sampled_from([NOTE, SWAP, SWAP | {"fixed_leg": "pay"}]),
    st.sampled_from(["holder", "counterparty"]),
    st.sampled_from(LIVES),
    st.floats(-0.02, 0.09),
    st.floats(0.0005, 0.025),
    st.floats(-0.06, 1.0),
)
def test_the_two_methods_agree_within_their_estimates(product, who, dates, coupon, vol, reversion):
    trade = product | dict(zip(("expiry", "maturity", "frequency"), dates, strict=True)) | {"extension": dates[2]}
    trade |= {"extended_by": who, "coupon": f"{coupon:.5f}|0.03", "start": str(TODAY)}
    exact = priced(trade, tolerance=1e-9, vols=vol, reversion=reversion)["price"]
    for method in ("quadrature", "fd"):
        results = extcli.price(book(trade), market=market(vol, reversion), as_of=TODAY, method=method, tolerance=1e-5)
        assert_within(results["price"], exact, results["error_estimate"] + 1e-9)


def test_a_trade_has_the_same_numbers_in_any_company():
    others = [
        SWAP,
        NOTE | {"maturity": "2034-07-15", "extension": "6M", "rate_vol": 0.02},
        NOTE | {"maturity": "2033-01-15"},
    ]
    alone, among = (
        extcli.greeks(book(NOTE | STEP_UP, *rest), market=market(BY_TENOR), as_of=TODAY) for rest in ([], others)
    )
    names = ["price", "error_estimate", "rho_rate", "vega", "normal_vega", "convexity", "theta_per_day"]
    assert alone.select(names).row(0) == among.select(names).row(0)


def test_years_stand_for_dates():
    in_years = {"expiry": None, "t1": 2, "start": "0", "maturity": "7", "frequency": "73D", "day_count": None}
    in_days = {"start": "2026-12-21", "expiry": "2028-12-20", "maturity": "2033-12-19", "day_count": None}
    years, days = priced(NOTE | in_years, NOTE | in_days | {"frequency": "73D"})["price"]
    assert years == pytest.approx(days, abs=1e-14)


RISKY = [
    NOTE | STEP_UP | {"spread": 0.004, "notice_days": 20, "start": "2026-07-15"},
    SWAP | {"extended_by": "holder", "fixed_leg": "pay"},
    SWAP | PLAIN,
]
SHIFTS = {"rate": 1e-5, "rate_vol": 1e-6, "rate_reversion": 1e-5, "spread": 1e-6}


def differences(*shifts):
    """For each shift, with the price at its finest."""
    rows = [dict(zip(("column", "shift", "tenor"), one, strict=False)) for one in shifts]
    scenarios = book(*rows).with_row_index("scenario").with_columns(shift_type=pl.lit("absolute"))
    moved = valued(book(*RISKY), market=market(BY_TENOR), as_of=TODAY, scenarios=scenarios, tolerance=1e-12)
    return moved["difference"].to_numpy().reshape(len(RISKY), -1).T


@pytest.mark.parametrize("method", ["auto", "fd"])
def test_the_greeks_are_differences_of_prices(method):
    greeks = all_ok(extcli.greeks(book(*RISKY), market=market(BY_TENOR), as_of=TODAY, method=method))
    *moves, later = differences(
        *((name, side * size) for name, size in SHIFTS.items() for side in (1, -1)), ("days", 0.01)
    )
    expected = {
        f"d_{name}": (up - down) / 2 / size
        for (name, size), up, down in zip(SHIFTS.items(), moves[::2], moves[1::2], strict=True)
    }
    expected |= {"rho_rate": expected.pop("d_rate"), "vega": expected["d_rate_vol"], "theta_per_day": later / 0.01}
    for name, slope in (expected | {"convexity": (moves[0] + moves[1]) / 1e-10}).items():
        found, errors = (greeks[name + suffix].fill_null(0) for suffix in ("", "_error"))
        assert_within(found, slope, errors + 3e-5 * np.abs(slope) + 1e-9)
    assert_within(greeks["position_rho"], greeks["rho_rate"] / 1e4, 1e-15)
    assert not greeks.select("delta", "gamma", "position_vega").to_numpy().any()


@pytest.mark.parametrize("method", ["auto", "fd"])
def test_each_bucket_is_the_difference_for_its_point(method):
    rows = all_ok(extcli.greeks(book(*RISKY[:2]), market=market(BY_TENOR), as_of=TODAY, buckets=True, method=method))
    points = rows.filter(trade_id="N").select("curve", "tenor").rows()
    assert points == [("rate", f"{days}D") for days in peer.ZEROS] + [("rate_vol", f"{days}D") for days in BY_TENOR]
    moves = differences(*((curve, side * 1e-6, tenor) for curve, tenor in points[:5] + points[6:] for side in (1, -1)))
    slopes = np.insert((moves[::2] - moves[1::2]) / 2e-6, 5, 0, axis=0)[:, :2].T.ravel()
    assert_within(rows["sensitivity"], slopes, rows["sensitivity_error"].fill_null(0) + 1e-6)


def test_normal_vega_of_a_swaption_at_the_money_is_bacheliers():
    trade = SWAP | {"extension": None, "extended_by": "holder"}
    swap, years = swap_from_expiry(trade, peer.curve()), (peer.day(trade["expiry"]) - peer.day(TODAY)) / 365
    greeks = extcli.greeks(book(trade | {"coupon": str(swap.fairRate())}), market=market(BY_TENOR), as_of=TODAY)
    assert greeks["normal_vega"][0] == pytest.approx(
        abs(swap.fixedLegBPS()) * 1e4 * np.sqrt(years / 2 / np.pi), rel=1e-5
    )


@pytest.mark.parametrize("who", ["holder", "counterparty"])
def test_simulating_the_critical_rates_gives_the_chances_and_the_life(who):
    """With QuantLib's bonds."""
    trade = NOTE | {"extended_by": who, "frequency": "12M", "day_count": "act/365f"}
    found = all_ok(extcli.solve_critical(book(trade), market=market(), as_of=TODAY)).row(0, named=True)
    critical, chances = (
        np.array(found[name].split("|"), float) for name in ("critical_rates", "extension_probabilities")
    )
    model = ql.HullWhite(discounting := peer.curve(), 0.05, 0.009)
    times = np.array([(one - peer.day(TODAY)) / 365 for one in peer.coupon_dates(trade)])[2:]
    random, state, alive, now = np.random.default_rng(0), np.zeros(400_000), np.ones(400_000, bool), 0.0
    life = np.full(alive.size, times[0])
    for at, time in enumerate(times[:-1]):
        decay, now = np.exp(-0.05 * (time - now)), time
        state = decay * state + 0.009 * np.sqrt((1 - decay**2) / 0.1) * random.standard_normal(state.size)
        rates = (
            state
            + discounting.forwardRate(time, time, ql.Continuous).rate()
            + (0.18 * (1 - np.exp(-0.05 * time))) ** 2 / 2
        )
        logs = np.log([[model.discountBond(time, end, rate) for end in times[at + 1 :]] for rate in (0.0, 1.0)])
        bonds = np.exp(logs[0] + rates[:, None] * (logs[1] - logs[0]))
        alive &= ((1 - bonds[:, -1]) / (bonds @ np.diff(times[at:])) < critical[at]) == (who == "holder")
        life += alive * (times[at + 1] - time)
        assert chances[at] == pytest.approx(alive.mean(), abs=0.003)
    assert found["expected_life"] == pytest.approx(life.mean(), abs=0.015)
    assert critical[-1] == pytest.approx(0.032, abs=1e-6)
    assert found["regions"] == ("extend|expire" if who == "holder" else "expire|extend")


def test_on_its_day_the_choice_turns_at_the_critical_rate():
    trade = NOTE | {"start": "2025-12-21", "expiry": str(TODAY), "maturity": "2031-12-21"}
    found = extcli.solve_critical(book(trade), market=market(), as_of=TODAY).row(0, named=True)
    gap = found["critical_1"] - found["swap_rate"]
    below, above = (priced(trade, shift=gap + side * 0.001).row(0, named=True) for side in (-1, 1))
    assert (below["decision"], below["price"], above["decision"]) == ("expire", 1, "extend")
    assert found["extension_probability"] == pytest.approx(1.0 * (gap < 0))


@pytest.mark.parametrize(("unknown", "value"), [("spread", 0.007), ("coupon", 0.028), ("rate_vol", 0.011)])
def test_implied_gives_the_input_back(unknown, value):
    trade = NOTE | STEP_UP | {"spread": 0.007, "rate_vol": 0.011}
    changed = {"coupon": "0|0.002|0.006|0.012"} if unknown == "coupon" else {unknown: None}
    asked = book(trade | changed | {"premium": priced(trade)["price"][0]})
    solved = all_ok(extcli.implied(asked, market=market(), as_of=TODAY, solve=unknown))
    assert_within(solved[f"implied_{unknown}"], value, solved[f"implied_{unknown}_error"] + 1e-8)


def test_a_swaps_fair_coupon_needs_no_coupon_and_no_premium():
    asked = book(SWAP | PLAIN | {"start": SWAP["expiry"]}).drop("coupon")
    solved = all_ok(extcli.implied(asked, market=market(), as_of=TODAY, solve="coupon"))
    assert solved["implied_coupon"][0] == pytest.approx(swap_from_expiry(SWAP, peer.curve()).fairRate(), abs=1e-9)


@pytest.mark.parametrize("trade", [NOTE | STEP_UP, SWAP | PLAIN])
def test_a_plot_has_the_price_and_any_choices(trade, tmp_path):
    figure = extcli.plot(book(trade), output=tmp_path / "note.svg", market=market(), as_of=TODAY)
    assert len(figure.axes) == (4 if trade["expiry"] else 1)


def test_the_schedule_lists_coupons_and_decisions():
    trade = NOTE | STEP_UP | {"calendar": "TARGET", "notice_days": 10}
    rows, dates = extcli.schedule(book(trade), market=market(), as_of=TODAY), list(peer.coupon_dates(trade))
    coupons, (rates, firsts) = rows.filter(event="coupon"), peer.coupons(trade)
    assert coupons["payment_date"].to_list() == [one.to_date() for one in dates[1:]]
    assert coupons["period_strike"].to_list() == rates
    assert rows.filter(event="decision")["fixing_end"].to_list() == [(dates[at] - 10).to_date() for at in firsts]
