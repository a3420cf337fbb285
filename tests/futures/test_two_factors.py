"""Schwartz and Smith's model, against paths of the whole curve, against its limits, and on its own quotes."""

from datetime import date, timedelta

import numpy as np
import polars as pl
import pytest

import extcli
from tests.books import OIL, random_book
from tests.futures.desk import (
    FACTORS,
    LAST_DAYS,
    OPTION,
    PRICES,
    SWAP,
    TODAY,
    decision_day,
    deliveries,
    discount,
    frame,
    market,
    month_of,
    nearest,
    years,
)
from tests.support import assert_within, bound, only_row, prices, valued

QUOTES = {LAST_DAYS[at] - timedelta(3): 0.26 + 0.2 * np.exp(-at / 8) + 0.03 * np.cos(at / 2) for at in range(0, 30, 3)}


def simulated(swap, paths=200_000):
    """Each contract by its own equation up to the decision, a day at a time. Its price then is its mean ever after."""
    random, days = np.random.default_rng(0), (decision_day(swap) - TODAY).days
    left = np.array([years(last) for last in LAST_DAYS])[:, None] - (np.arange(days) + 0.5) / 365
    short, long, rho = FACTORS["short_vol"] * np.exp(-FACTORS["kappa"] * left), FACTORS["long_vol"], FACTORS["rho"]
    loadings = np.hstack([short + rho * long, np.full(left.shape, long * np.sqrt(1 - rho**2))]) / np.sqrt(365)
    shocks = random.multivariate_normal(np.zeros(40), loadings @ loadings.T, paths // 2, check_valid="ignore")
    curves = PRICES * np.exp(np.vstack([shocks, -shocks]) - np.sum(loadings**2, axis=1) / 2)

    def sold(period, strike, curve):
        listed = deliveries(swap, period)
        return sum(
            n * discount(paid) * (strike - curve[..., list(map(nearest, days))].mean(axis=-1))
            for days, paid, n in listed
        )

    later, fee = sold(1, swap["strike2"], curves), swap.get("fee", 0) * discount(decision_day(swap))
    if swap["extended_by"] == "above":
        gains = later * (curves[:, nearest(decision_day(swap))] > swap["trigger"])
    else:
        gains = np.maximum(later - fee, 0) if swap["extended_by"] == "holder" else np.minimum(later + fee, 0)
    pairs = gains.reshape(2, -1).mean(axis=0)
    return sold(0, swap["strike"], PRICES) + pairs.mean(), pairs.std() / np.sqrt(pairs.size)


@pytest.mark.parametrize(
    "cells",
    [
        {"fee": 8.0},
        {"extended_by": "holder", "quantity_per": "day", "leverage": 2},
        {"extended_by": "above", "trigger": 72.0},
    ],
)
def test_a_swap_is_worth_what_paths_of_the_whole_curve_give(cells):
    expected, error = simulated(SWAP | cells)
    assert_within(prices(frame(SWAP | cells), market=market(), as_of=TODAY), expected, 4 * error)


@pytest.mark.parametrize("periods", [2, 4, 12])
def test_one_factor_is_blacks_model(periods):
    book = random_book(4, "extendible_swap", "schwartz_smith", seed=periods, periods=periods).with_columns(
        notice_days=20
    )
    one = valued(book.with_columns(short_vol=0.0), market=OIL)
    black = valued(book.select(pl.exclude(*FACTORS), vol="long_vol").with_columns(model=pl.lit("bs")), market=OIL)
    assert_within(one["price"], black["price"], bound(one) + bound(black))


def wild(count, periods, seed):
    random = np.random.default_rng(seed)

    def spread(low, high, zeros=0.1):
        return np.exp(random.uniform(np.log(low), np.log(high), count)) * (random.random(count) > zeros)

    factors = {"short_vol": spread(0.05, 1.5), "long_vol": spread(0.03, 0.6), "kappa": spread(0.05, 12)}
    factors["rho"] = np.clip(random.uniform(-1.15, 1.15, count), -1, 1)
    return random_book(count, "extendible_swap", "schwartz_smith", seed, periods).with_columns(**factors)


def test_an_extension_that_is_never_worth_its_fee_changes_nothing():
    """The lattice against the quadrature, which share nothing but the deliveries' worth."""
    book = wild(40, 3, 1).with_columns(extended_by=pl.lit("holder"), trigger=None, fee2=1e9)
    three, two = (extcli.price(one, market=OIL) for one in (book, book.drop("t3", "strike3", "fee2")))
    assert_within(three["price"], two["price"], three["error_estimate"] + two["error_estimate"])
    assert (three["status"] == "ok").mean() > 0.9 and (two["status"] == "ok").all()


@pytest.mark.parametrize("periods", [2, 5])
def test_error_estimates_hold_on_hard_factors(periods):
    book = wild(16, periods, 2)
    results, finer = (
        extcli.price(book, market=OIL),
        extcli.price(book, market=OIL, tolerance=1e-7 if periods > 2 else 1e-11),
    )
    checked = extcli.price(book, market=OIL, method="mc", paths=20_000)
    for other in (finer, checked):
        assert_within(results["price"], other["price"], bound(results) + bound(other))


def test_an_option_at_the_money_is_worth_its_quote():
    book = frame(*(OPTION | {"trade_id": str(day), "expiry": day, "strike": PRICES[nearest(day)]} for day in QUOTES))
    premiums = book.with_columns(premium=prices(book, market=market(vols=QUOTES), as_of=TODAY))
    vols = extcli.implied(premiums, market=market("black76"), as_of=TODAY)["implied_vol"]
    assert vols.to_list() == pytest.approx(list(QUOTES.values()), abs=1e-10)


def test_a_contracts_scale_is_interpolated_between_those_that_have_quotes():
    def vols(contracts, quotes):
        book = frame(*(OPTION | {"trade_id": str(at), "expiry": LAST_DAYS[at]} for at in contracts))
        premiums = book.with_columns(premium=prices(book, market=quotes, as_of=TODAY))
        return extcli.implied(premiums, market=market("bs"), as_of=TODAY)["implied_vol"].to_numpy()

    contracts, quotes = range(12), {LAST_DAYS[2]: 0.5, LAST_DAYS[8]: 0.25}
    scales = vols(contracts, market(vols=quotes)) / vols(contracts, market())
    lives = [years(LAST_DAYS[at]) for at in contracts]
    assert scales == pytest.approx(np.interp(lives, [lives[2], lives[8]], scales[[2, 8]]))


def test_a_trades_own_vol_is_the_quote_of_its_option():
    book = frame(OPTION | {"expiry": "2027-06-03", "vol": 0.4})
    assert prices(book, market=market(vols=QUOTES), as_of=TODAY) == pytest.approx(
        prices(book, market=market("bs"), as_of=TODAY)
    )


def test_an_american_option_sees_the_volatility_rise_towards_its_contracts_end():
    """Under black76, on a curve of the volatilities that the model gives European options on that contract."""
    option, days = (
        OPTION | {"contract_month": month_of(17), "strike": 62.0},
        [TODAY + timedelta(9 * at) for at in range(1, 61)],
    )
    book = frame(*(option | {"trade_id": str(day), "expiry": day} for day in days))
    premiums = book.with_columns(premium=prices(book, market=market(), as_of=TODAY))
    vols = extcli.implied(
        premiums.with_columns(
            strike=70.0, premium=prices(book.with_columns(strike=70.0), market=market(), as_of=TODAY)
        ),
        market=market("bs"),
        as_of=TODAY,
    )
    american = frame(option | {"expiry": days[-1], "exercise": "american"})
    curve = (
        {"underlying": "OIL", "tenor": str(day), "vol": vol} for day, vol in zip(days, vols["implied_vol"], strict=True)
    )
    one_future = [
        market("black76", spot=PRICES[17]).filter(pl.col("future").is_null()).drop("future", "contract_month"),
        frame(*curve),
    ]
    own = only_row(american, market=market(), as_of=TODAY, tolerance=1e-5)
    on_curve = only_row(american.drop("contract_month"), market=one_future, as_of=TODAY, tolerance=1e-5)
    assert own["price"] == pytest.approx(on_curve["price"], abs=1e-3) and own["price"] > premiums["premium"][-1] + 0.05


def test_a_trade_has_the_same_numbers_in_any_company():
    others = [
        {"expiry2": "2029-06-30", "calendar": "TARGET"},
        {"quantity_per": "day"},
        {"notice_days": 60},
        {"expiry": "2027-03-31"},
    ]
    book = frame(SWAP, *(SWAP | cells | {"trade_id": str(at)} for at, cells in enumerate(others)))
    together = prices(book, market=market(vols=QUOTES), as_of=TODAY)
    assert together.tolist() == [prices(book[at], market=market(vols=QUOTES), as_of=TODAY)[0] for at in range(5)]


@pytest.mark.parametrize("model", ["bs", "black76"])
def test_one_factor_on_falling_volatilities_names_this_model(model):
    mid_curve = OPTION | {"expiry": "2027-03-15", "contract_month": "Mar28"}
    book = frame(SWAP, mid_curve, mid_curve | {"trade_id": "NEAREST", "contract_month": None})
    falling = {day: 0.26 + 0.15 * np.exp(-years(day)) for day in LAST_DAYS[:30:2]}
    results = extcli.price(book, market=market(model, vols=falling), as_of=TODAY)
    assert results["reason_code"].to_list() == ["one_factor", "one_factor", None]
    assert "model=schwartz_smith" in results["message"][0]
    valued(book, market=market(model, vol=0.3), as_of=TODAY)


def test_a_smile_that_is_read_only_at_the_money_is_said_to_be():
    day = date(2027, 6, 17)
    points = (
        {"underlying": "OIL", "tenor": str(day), "strike": k, "vol": v}
        for k, v in ((50.0, 0.45), (71.0, 0.35), (95.0, 0.4))
    )
    book = frame(
        *(
            OPTION | {"trade_id": str(k), "option_type": "put", "expiry": day, "strike": k}
            for k in (55.0, PRICES[nearest(day)])
        )
    )
    results = extcli.price(book, market=[market(), frame(*points)], as_of=TODAY)
    assert results["reason_code"].to_list() == ["smile_slope", None]


def test_it_needs_a_futures_curve():
    row = only_row(frame(OPTION | FACTORS | {"model": "schwartz_smith", "spot": 70.0, "t1": 1.0, "rate": 0.0}))
    assert row["status"] == "error" and "future rows" in row["message"]
