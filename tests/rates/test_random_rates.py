"""Options under a random short rate, against integration, simulation and QuantLib."""

import numpy as np
import polars as pl
import pytest
import QuantLib as ql
from hypothesis import given, settings
from hypothesis import strategies as st

import extcli
from tests.books import HESTON, JUMPS, KOU, OIL, TRADE, VANILLA, random_book, trades
from tests.rates.random_rate_oracle import Oracle, piecewise
from tests.support import assert_within, bound, prices, reference, valued

RATES = {"rate_vol": 0.015, "rate_reversion": 0.06}
LONG = RATES | {"t1": 3.0, "t2": 8.0, "rate": 0.03, "dividend": 0.02, "fee": 3.0, "vol": 0.18}
COMPOUND = {"product": "compound", "strike": None, "fee": 15.0, "outer_type": "call"}
WRITER = {"product": "writer", "fee": None}
FUTURES = {"model": "black76", "dividend": None}
SHAPES = [
    {"rate_corr": 0.4},
    {"option_type": "put", "rate_corr": -0.6, "rate_reversion": 0.0},
    WRITER | {"rate_corr": -0.3, "rate_reversion": -0.08},
    WRITER | {"product": "writer_itm", "option_type": "put", "rate_corr": 0.8, "rate_reversion": 1.5},
    COMPOUND | {"rate_corr": 0.5},
    COMPOUND | {"outer_type": "put", "option_type": "put", "rate_reversion": 1e-9},
    {"dilution": 0.2, "rate_corr": 0.3},
    FUTURES | {"rate_corr": 0.5},
    FUTURES | WRITER | {"option_type": "put", "rate_corr": -0.5},
]
MODELS = [
    {"model": "merton"} | JUMPS,
    KOU,
    HESTON,
    HESTON | JUMPS | {"model": "bates"},
    HESTON | {"model": "schobel_zhu", "v0": None, "vol": 0.2, "theta": 0.2, "vol_of_vol": 0.2},
]


def long_dated(*changes):
    return trades(*(LONG | change for change in changes))


@pytest.mark.parametrize("method", ["auto", "fft", "mc"])
def test_the_reference_book(method):
    results = valued(reference("random_rates"), method=method, paths=20_000)
    allowed = results["tolerance"] + (bound(results) if method == "mc" else 0)
    assert_within(results["price"], results["expected_price"], allowed)


def test_prices_and_chances_are_those_of_integration():
    book = long_dated(*SHAPES)
    expected, chances = np.transpose([(one.price(), one.chance()) for one in map(Oracle, book.rows(named=True))])
    for method in ("auto", "fft"):
        assert_within(prices(book, method=method), expected, 1e-4)
    assert_within(extcli.solve_critical(book)["extension_probability"], chances, 1e-4)
    assert np.abs(prices(book.with_columns(rate_vol=0.0)) - expected).min() > 0.02


def test_volatilities_by_tenor_are_followed_between_the_trades_dates():
    tenors, forward_vols, rate_vols = [1.0, 2.0, 5.0, 10.0], [0.3, 0.1, 0.25, 0.15], [0.004, 0.025, 0.01, 0.018]
    vols = np.sqrt(np.cumsum(np.square(forward_vols) * np.diff(tenors, prepend=0)) / tenors)
    market = pl.DataFrame({"underlying": "A", "tenor": tenors, "vol": vols, "rate_vol": rate_vols})
    from_market = {"underlying": "A", "vol": None, "rate_vol": None}
    book = long_dated(*(shape | from_market for shape in (SHAPES[0], SHAPES[2], SHAPES[7])))
    curves = piecewise(tenors, forward_vols), piecewise(tenors, rate_vols), tenors
    expected = [Oracle(trade, *curves).price() for trade in book.rows(named=True)]
    assert_within(prices(book, market=market), expected, 1e-4)
    simulated = valued(book, market=market, method="mc", paths=50_000)
    assert_within(simulated["price"], expected, bound(simulated))


def test_escrowed_dividends_move_with_the_rate():
    dividends = [(1.0, 3.0), (5.0, 12.0), (7.5, 40.0)]
    market = pl.DataFrame(dividends, ["tenor", "cash_dividend"], orient="row").with_columns(underlying=pl.lit("A"))
    payer = {"underlying": "A", "dividend": 0.0, "rate_vol": 0.03, "strike": 70.0, "strike2": 45.0}
    book = long_dated(*(shape | payer for shape in SHAPES[:4]))
    expected = [Oracle(trade, dividends=dividends).price() for trade in book.rows(named=True)]
    assert_within(extcli.price(book, market=market)["price"], expected, 1e-4)
    simulated = extcli.price(book, market=market, method="mc", paths=50_000)
    assert_within(simulated["price"], expected, bound(simulated))


def test_simulation_checks_every_product_and_model():
    shapes = {}, WRITER | {"option_type": "put"}, COMPOUND, {"option_type": "put"}, {"dilution": 0.2}
    by_model = [model | shape for model, shape in zip(MODELS, shapes, strict=True)]
    book = long_dated(*SHAPES, *by_model, MODELS[3], HESTON | {"boundary": "fixed"})
    results = valued(book, cross_check="mc", paths=40_000)
    assert set(results["cross_checked_by"]) == {"mc"} and "mc" not in results["priced_by"]
    # The check could tell a rate that was left out.
    gaps = np.abs(prices(book.with_columns(rate_vol=0.0)) - results["price"]) / results["cross_check_error_estimate"]
    assert np.median(gaps) > 10


def test_a_model_with_no_noise_of_its_own_is_black_scholes():
    still = HESTON | {"v0": 0.18**2, "theta": 0.18**2, "vol_of_vol": 0.0}
    first, *others = prices(long_dated({}, still, MODELS[0] | {"jump_intensity": 0.0}))
    assert_within(others, first, 1e-4)


def test_an_option_on_a_listed_future_reads_it_as_a_futures_price():
    factors = {"model": "schwartz_smith", "vol": None, "short_vol": 0.0, "long_vol": 0.18, "kappa": 1.0, "rho": 0.0}
    listed = {"underlying": "OIL", "spot": None, "dividend": None, "t2": 6.0}
    own = FUTURES | {"spot": OIL["future"][23], "t2": 6.0}
    book = long_dated(listed | {"rate_corr": 0.5}, listed | factors, own | {"rate_corr": 0.5}, own)
    found = extcli.price(book, market=OIL)["price"]
    assert_within(found[:2], found[2:], 1e-9)


def _quantlib_vanilla(trade):
    today = ql.Date(21, 12, 2026)
    ql.Settings.instance().evaluationDate = today
    rate, dividend = (
        ql.YieldTermStructureHandle(ql.FlatForward(today, trade[name], ql.Actual365Fixed()))
        for name in ("rate", "dividend")
    )
    spot, rates = ql.QuoteHandle(ql.SimpleQuote(100.0)), ql.HullWhite(rate, trade["rate_reversion"], trade["rate_vol"])
    if trade["model"] == "bs":
        vol = ql.BlackConstantVol(today, ql.NullCalendar(), trade["vol"], ql.Actual365Fixed())
        process = ql.BlackScholesMertonProcess(spot, dividend, rate, ql.BlackVolTermStructureHandle(vol))
        engine = ql.AnalyticBSMHullWhiteEngine(trade["rate_corr"], process, rates)
    else:
        variance = (trade[name] for name in ("v0", "kappa", "theta", "vol_of_vol", "rho"))
        model = ql.HestonModel(ql.HestonProcess(rate, dividend, spot, *variance))
        engine = ql.AnalyticHestonHullWhiteEngine(model, rates, 192)
    payoff = ql.PlainVanillaPayoff(1 if trade["option_type"] == "call" else -1, trade["strike"])
    option = ql.VanillaOption(payoff, ql.EuropeanExercise(today + round(365 * trade["t1"])))
    option.setPricingEngine(engine)
    return option.NPV()


@pytest.mark.parametrize("model", ["bs", "heston"])
def test_vanillas_are_quantlibs(model):
    random = np.random.default_rng(3)
    book = random_book(30, "vanilla", model).with_columns(
        t1=random.integers(180, 5000, 30) / 365,
        rate_vol=random.uniform(0.002, 0.025, 30),
        rate_reversion=random.uniform(0.02, 0.6, 30),
        rate_corr=random.uniform(-1, 1, 30) * (model == "bs"),
    )
    results = valued(book)
    expected = [_quantlib_vanilla(trade) for trade in book.rows(named=True)]
    assert_within(results["price"], expected, results["error_estimate"] + 1e-8)


@pytest.mark.parametrize("product", ["holder", "writer_itm", "compound"])
def test_error_estimates_hold_where_the_rate_decides_alone(product):
    """The spot is nearly the rate's function, or a short extension is as good as exercise far in the money."""
    random, count = np.random.default_rng(5), 120
    book = random_book(count, product).with_columns(
        t1=(first := random.uniform(0.5, 10, count)),
        t2=first + np.exp(random.uniform(-4, 2, count)),
        vol=np.exp(random.uniform(-4, -1, count)),
        dividend=0.0,
        rate_vol=random.uniform(0.003, 0.03, count),
        rate_reversion=random.choice([-0.05, 0, 0.2], count),
        rate_corr=random.choice([-0.99, -0.8, 0, 0.95], count),
    )
    if product == "holder":
        cost = pl.col("strike") - pl.col("fee") * pl.col("option_type").replace_strict({"call": 1, "put": -1})
        book = book.with_columns(strike2=cost * (pl.col("rate") * (pl.col("t2") - pl.col("t1"))).exp())
    results, exact = valued(book), extcli.price(book, tolerance=1e-8)
    assert_within(results["price"], exact["price"], results["error_estimate"] + exact["error_estimate"] / 2)
    assert extcli.price(book[7])["price"][0] == results["price"][7]


def test_a_trade_that_is_extended_or_decided_today_keeps_the_rates_variance():
    vanilla = VANILLA | {"t1": 5.0, "strike": 105.0, "rate_corr": 0.4}
    extended = {"t1": -1.0, "t2": 5.0, "lifecycle": "extended", "rate_corr": 0.4}
    today = {"t1": 0.0, "t2": 5.0, "rate_corr": 0.4}
    third = extended | {"t2": 3.0, "t3": 8.0, "strike2": 100.0, "strike3": 105.0, "fee2": 3.0}
    alone, later, due, again, fresh = prices(long_dated(vanilla, extended, today, third, SHAPES[0]))
    assert_within([later, due + LONG["fee"], again], [alone, alone, fresh], 1e-12)


def test_a_rate_that_stays_still_up_to_the_decision_only_adds_variance_after_it():
    market = pl.DataFrame({"underlying": "A", "tenor": [3.0, 8.0], "rate_vol": [0.0, 0.02]})
    book = long_dated({"underlying": "A", "rate_vol": None, "rate_reversion": 0.0})
    (expected,) = prices(long_dated({"rate_vol": 0.0, "vol2": np.sqrt(0.18**2 + 0.02**2 * 5**3 / 3 / 8)}))
    for method in ("auto", "mc"):
        results = valued(book, market=market, method=method, paths=20_000)
        assert_within(results["price"], expected, bound(results))


def test_a_put_may_be_worth_more_than_its_strike():
    """Extending it is an option on a bond."""
    trade = TRADE | LONG | {"option_type": "put", "spot": 2.0, "strike2": 100.0, "rate": 0.0, "fee": 0.0}
    found = valued(trades(trade), may_be_far=True)["price"][0]
    assert found > 101 and found == pytest.approx(Oracle(trade).price(800), abs=1e-3)


@settings(max_examples=25)
@given(st.floats(1e-4, 0.03), st.floats(-0.1, 2), st.floats(-0.95, 0.95), st.floats(0.1, 8), st.floats(1, 40))
def test_options_on_an_option_keep_their_parity(rate_vol, reversion, correlation, first, fee):
    """Holding one and selling the other buys the later option for the fee, whatever the rate does."""
    rates = {"rate_vol": rate_vol, "rate_reversion": reversion, "rate_corr": correlation}
    outer = COMPOUND | rates | {"t1": first, "t2": 10.0, "fee": fee}
    book = long_dated(outer, outer | {"outer_type": "put"}, VANILLA | rates | {"t1": 10.0, "strike": 105.0})
    call, put, later = prices(book)
    assert call - put == pytest.approx(later - fee * np.exp(-LONG["rate"] * first), abs=1e-5)
