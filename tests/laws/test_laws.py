"""Laws that need no reference, over products, models and shapes of market.

Two methods that agree may both have been handed the wrong market. These compare a price with the market file itself.
"""

import numpy as np
import pytest
from hypothesis import HealthCheck, Phase, given, settings
from hypothesis import strategies as st

import extcli
from extcli.numerics.black import black
from tests.laws.markets import DAYS, PAIRS, STRIKES, day, quoted, through_files
from tests.support import assert_within

DAY_COUNTS = ("act/365f", "act/360", "act/act", "30/360")
ROUNDING = 1e-9


def law(pairs=PAIRS, examples=2):
    def decorate(test):
        few = settings(
            max_examples=examples, phases=[Phase.generate], suppress_health_check=[HealthCheck.function_scoped_fixture]
        )

        def of_pair(tmp_path, model, shape, seed):
            """Hypothesis starts every pair on the same number, so each adds its own."""
            test(tmp_path, model, shape, seed * len(PAIRS) + PAIRS.index((model, shape)))

        return pytest.mark.parametrize(("model", "shape"), pairs)(few(given(seed=st.integers(0, 2**32))(of_pair)))

    return decorate


def vanilla(side, strike, days, **more):
    return {"product": "vanilla", "option_type": side, "strike": strike, "expiry": day(days)} | more


def book(seed, model):
    """Each product that the model takes, with a first date and a last that are no points of the market."""
    random = np.random.default_rng(seed)
    side, strike = random.choice(["call", "put"]), random.uniform(90, 110)
    first, last = int(random.integers(100, 170)), int(random.integers(280, 350))
    one = vanilla(side, strike, first)
    two = one | {"expiry2": day(last), "strike2": strike + random.uniform(-5, 5)}
    strip = {"frequency": "30D"}
    trades = [
        one,
        one | {"exercise": "american", "expiry": day(last)},
        *(one | {"product": name} for name in ("forward", "future")),
        one | strip | {"product": "swap"},
        two | {"product": "holder", "fee": 1},
        two | {"product": "writer"},
        two | {"product": "writer_itm"},
        two | {"product": "compound", "strike": None, "outer_type": "call", "fee": 5},
        two | {"product": "shared_equity_mortgage", "option_type": None, "share": 0.3},
        two | strip | {"product": "extendible_swap", "extended_by": random.choice(["holder", "counterparty"])},
        two | strip | {"product": "extendible_swap", "extended_by": "below", "trigger": 95},
        two | {"product": "holder", "exercise": "american", "fee": 1},
    ]
    # Two factors on a grid are slow, so those models take a few trades at a time.
    slow = model in ("heston", "bates", "schobel_zhu", "mean_reverting", "local_vol")
    return [trades[at] for at in random.choice(len(trades), 4, replace=False)] if slow else trades


def same_prices(results, others, beyond=ROUNDING):
    assert_within(results["price"], others["price"], results["error_estimate"] + others["error_estimate"] + beyond)


@law([pair for pair in PAIRS if pair[0] != "mean_reverting" or pair[1] == "seasonal"])
def test_parity_gives_the_quoted_forward_on_any_day_count(tmp_path, model, shape, seed):
    market, random = quoted(model, shape, seed), np.random.default_rng(seed)
    at, strike, day_count = random.integers(DAYS.size), random.uniform(80, 120), random.choice(DAY_COUNTS)
    # A yield accrues over the trade's own years, so only a quoted forward is the same under every count.
    day_count = day_count if shape == "seasonal" else "act/365f"
    call = vanilla("call", strike, DAYS[at], day_count=day_count)
    trades = call, call | {"option_type": "put"}, call | {"product": "forward"}, call | {"product": "future"}
    results = through_files(tmp_path, trades, market.rows)
    (call, put, forward, future), errors = results["price"], results["error_estimate"].sum()
    assert results["used_rate"][0] == pytest.approx(market.rates[at], rel=1e-12)
    assert future + strike == pytest.approx(market.forwards[at], rel=1e-12)
    assert forward == pytest.approx(future * np.exp(-market.rates[at] * results["used_t1"][0]), rel=1e-12)
    assert_within(call - put, forward, errors + ROUNDING)


@law([(model, shape) for model, shape in PAIRS if model in ("bs", "black76") and shape != "cash"], examples=4)
def test_a_quoted_vanilla_is_given_back(tmp_path, model, shape, seed):
    market, random = quoted(model, shape, seed), np.random.default_rng(seed)
    at, column, method = random.integers(DAYS.size), random.integers(STRIKES.size), random.choice(["auto", "fft", "fd"])
    years, strike, vol = DAYS[at] / 365, STRIKES[column], market.vols[at, column]
    trades = [vanilla("put", strike, DAYS[at], day_count=count, method=method) for count in DAY_COUNTS]
    results = through_files(tmp_path, trades, market.rows)
    assert results["used_vol"].to_list() == pytest.approx([vol] * 4, rel=1e-12)
    expected = np.exp(-market.rates[at] * years) * black(-1.0, market.forwards[at], strike, vol * np.sqrt(years))
    assert_within(results["price"][0], expected, results["error_estimate"][0] + ROUNDING)


@law()
def test_an_american_is_worth_every_shorter_european(tmp_path, model, shape, seed):
    market, random = quoted(model, shape, seed), np.random.default_rng(seed)
    # Escrow gives each expiry dynamics of its own, and only a spot that drops has one law for them all.
    market.rows[0]["dividend_model"] = "spot"
    side, strike = random.choice(["call", "put"]), random.uniform(85, 115)
    trades = [vanilla(side, strike, days) for days in (30, 59, 91, 182, 270)]
    results = through_files(tmp_path, [vanilla(side, strike, 365, exercise="american"), *trades], market.rows)
    highest = (results["price"] - results["error_estimate"])[1:].max()
    assert results["price"][0] + results["error_estimate"][0] >= highest


@law()
def test_a_right_is_never_worth_less_than_nothing(tmp_path, model, shape, seed):
    trades = book(seed, model)
    results = through_files(tmp_path, trades, quoted(model, shape, seed).rows)
    for trade, worth, error in zip(trades, results["extension_value"], results["error_estimate"], strict=True):
        if trade["product"] != "writer_itm" and "trigger" not in trade:
            assert worth * (-1 if trade.get("extended_by") == "counterparty" else 1) >= -error, trade


@law(examples=1)
def test_dates_and_year_fractions_agree(tmp_path, model, shape, seed):
    def in_years(row):
        years = {"expiry": "t1", "expiry2": "t2", "tenor": "tenor"}
        return {
            years.get(name, name): (cell - day(0)).days / 365 if name in years else cell for name, cell in row.items()
        }

    trades, market = book(seed, model), quoted(model, shape, seed).rows
    by_date = through_files(tmp_path, trades, market)
    same_prices(by_date, through_files(tmp_path, list(map(in_years, trades)), list(map(in_years, market))))


@law([(model, shape) for model, shape in PAIRS if shape != "seasonal"], examples=1)
def test_a_negligible_dividend_or_a_tenor_on_the_curve_changes_nothing(tmp_path, model, shape, seed):
    trades, market = book(seed, model), quoted(model, shape, seed)
    base, years = through_files(tmp_path, trades, market.rows), DAYS / 365
    on_the_curve = {"underlying": "U", "tenor": day(70), "rate": np.interp(70, DAYS, market.rates * years) * 365 / 70}
    negligible = {"underlying": "U", "tenor": day(45), "cash_dividend": 1e-10}
    same_prices(base, through_files(tmp_path, trades, [*market.rows, on_the_curve, negligible]), 1e-7)


@pytest.mark.parametrize("shape", ["steep", "seasonal", "smile", "cash"])
@pytest.mark.parametrize(
    ("trade", "inner_curves"),
    [
        ({}, ()),
        ({"exercise": "american"}, ("rate", "dividend", "forward", "vol")),
        ({"product": "swap", "frequency": "1W"}, ("rate", "dividend", "forward")),
        ({"product": "holder", "strike2": 100, "fee": 1, "expiry": day(20), "expiry2": day(300)}, ()),
    ],
)
def test_a_price_moves_with_the_points_that_it_depends_on_and_with_no_others(tmp_path, shape, trade, inner_curves):
    """The trade ends on day 300, between two points, and the point at day 91 is inside its life."""
    market, trades = quoted("bs", shape, 1).rows, [vanilla("put", 110, 300) | trade]
    market[0]["dividend_model"] = "escrowed"
    base = through_files(tmp_path, trades, market)
    buckets = through_files(tmp_path, trades, market, extcli.greeks, buckets=True)
    for curve in {name for row in market for name in row} & {"rate", "dividend", "forward", "vol"}:
        for days in (91, 365, 548):
            step = 1.0 if curve == "forward" else 1e-3
            lower, higher = (
                through_files(
                    tmp_path,
                    trades,
                    [
                        row | {curve: row[curve] + size} if row.get("tenor") == day(days) and curve in row else row
                        for row in market
                    ],
                )["price"][0]
                for size in (-step, step)
            )
            # Escrowed dividends are discounted along the curves, so then even a European reads them.
            inner = curve in inner_curves or (shape == "cash" and curve != "vol")
            depends = {91: inner, 365: curve != "vol" or trade.get("product") != "swap", 548: False}[days]
            assert (abs(higher - lower) > 1e-11) == depends and (
                depends or higher == pytest.approx(base["price"][0], rel=1e-13)
            ), (curve, days)
            if depends and shape != "seasonal":
                (bucket,) = buckets.filter(curve=curve, tenor=str(day(days)))["sensitivity"]
                assert bucket == pytest.approx((higher - lower) / (2 * step), rel=0.02, abs=0.02), (curve, days)
