"""American vanillas by their early-exercise boundary, against QuantLib, limits and the grid."""

import numpy as np
import polars as pl
import pytest
import QuantLib as ql
from hypothesis import given
from hypothesis import strategies as st

import extcli
from extcli.engines.boundary import pricing as boundary
from extcli.risk.greeks import MAIN_GREEKS
from tests import quantlib_peer as peer
from tests.books import VANILLA, random_book, trades
from tests.sabotage import replace_function
from tests.support import assert_within, only_row, prices, reference, run, valued

AMERICAN = VANILLA | {"exercise": "american"}
TWO_BOUNDARIES = AMERICAN | {"option_type": "put", "rate": -0.01, "dividend": -0.04, "t1": 2.0, "vol": 0.1}


def quantlib_prices(book):
    """On far more nodes than its own finest scheme, which beside the boundary is off by 1e-7 of the strike."""
    scheme = ql.QdFpLegendreTanhSinhScheme(129, 30, 40, 1e-12)

    def one(trade):
        vol = ql.BlackConstantVol(peer.date_at(0), ql.NullCalendar(), trade["vol"], ql.Actual360())
        curves = (peer.curve(ql.QuoteHandle(ql.SimpleQuote(trade[name]))) for name in ("dividend", "rate"))
        spot = ql.QuoteHandle(ql.SimpleQuote(trade["spot"]))
        process = ql.BlackScholesMertonProcess(spot, *curves, ql.BlackVolTermStructureHandle(vol))
        payoff = ql.PlainVanillaPayoff(peer.SIDES[trade["option_type"]], trade["strike"])
        option = ql.VanillaOption(payoff, ql.AmericanExercise(peer.date_at(0), peer.date_at(trade["t1"])))
        option.setPricingEngine(ql.QdFpAmericanEngine(process, scheme))
        return option.NPV()

    return np.array([one(trade) for trade in book.rows(named=True)])


def hard_book(count, seed):
    """Long dates and low volatilities among the ordinary, and half of the spots within 2% of the boundary."""
    random = np.random.default_rng(seed)

    def spread(low, high):
        return np.exp(random.uniform(np.log(low), np.log(high), count))

    columns = {"option_type": random.choice(["call", "put"], count), "t1": spread(0.003, 30), "vol": spread(0.04, 1)}
    columns |= {"rate": spread(0.002, 0.2), "dividend": spread(0.002, 0.2), "strike": 100.0, "spot": 100.0}
    book = peer.on_whole_days(pl.DataFrame(columns | {"product": "vanilla", "exercise": "american"}))
    boundary = extcli.solve_critical(book)["exercise_boundary"].to_numpy()
    near = boundary * np.exp(random.choice([-1, 1], count) * spread(1e-5, 0.02))
    anywhere = 100 * np.exp(random.normal(size=count) * np.minimum(book["vol"] * book["t1"].sqrt(), 0.7))
    return book.with_columns(spot=np.where(random.random(count) < 0.5, near, anywhere))


def test_no_hard_trade_is_wrong():
    results = valued(book := hard_book(250, seed=1), may_be_far=True)
    assert set(results["priced_by"]) == {"boundary"}
    assert_within(results["price"], quantlib_prices(book), 1e-6 * book["spot"])


def test_the_estimate_covers_the_gap_to_a_far_finer_solution():
    book = hard_book(400, seed=2)
    results, finest = valued(book, may_be_far=True), extcli.price(book, tolerance=1e-13, method="boundary")
    assert_within(results["price"], finest["price"], 2 * results["error_estimate"] + 1e-10 * book["spot"])


@pytest.mark.parametrize("tolerance", [1e-4, 1e-6])
def test_the_estimate_covers_the_error_where_the_first_levels_suffice(tolerance):
    """Ordinary trades stop early. A yield just under the rate bends the boundary where those levels have no node."""
    book = random_book(800, "vanilla", seed=3).with_columns(pl.col("rate").abs(), exercise=pl.lit("american"))
    near_the_rate = pl.col("rate") * np.random.default_rng(3).uniform(0.7, 1.3, len(book))
    book = pl.concat([book, book.with_columns(dividend=near_the_rate)])
    results, finer = valued(book, tolerance=tolerance), extcli.price(book, tolerance=1e-9, method="boundary")
    assert_within(results["price"], finer["price"], results["error_estimate"] + finer["error_estimate"])


def test_long_negative_yields_agree_with_the_grid():
    put = AMERICAN | {"option_type": "put", "rate": 0.03, "vol": 0.3}
    book = trades(*(put | {"t1": t, "dividend": q} for t, q in ((2.0, -0.05), (19.0, -0.15), (21.0, -0.15))))
    assert_within(prices(book, method="boundary"), prices(book, method="fd"), 0.01)


def test_a_price_does_not_depend_on_the_trades_beside_it():
    chain = trades(*(AMERICAN | {"option_type": "put", "strike": strike} for strike in np.linspace(70, 140, 700)))
    book = pl.concat([chain, chain.with_columns(vol=np.linspace(0.1, 0.6, 700))]).sample(
        fraction=1, shuffle=True, seed=0
    )
    assert_within(prices(book)[::70], [prices(book[row])[0] for row in range(0, len(book), 70)], 1e-11)


def test_the_reference_books():
    book = reference("american").filter(pl.col("product") == "vanilla", pl.col("model").fill_null("bs") == "bs")
    results = valued(book)
    assert (results["priced_by"] == "fd").equals(book["note"].str.contains("double boundary"))
    allowed = np.where(results["priced_by"] == "fd", book["tolerance"], 1e-6 * book["spot"])
    assert_within(results["price"], book["expected_price"], allowed)
    greeks = extcli.greeks(reference("american_greeks").filter(product="vanilla"))
    assert set(greeks["status"]) == {"ok"}
    for name in MAIN_GREEKS:
        np.testing.assert_allclose(greeks[name], greeks[f"expected_{name}"], rtol=1e-3)


GREEKS = (*MAIN_GREEKS, "vanna", "volga")


def _negative_yields(book):
    return book.with_columns(dividend=-pl.col("dividend"), option_type=pl.lit("put"))


def _on_futures(book):
    return book.drop("dividend").with_columns(model=pl.lit("black76"))


def _extended(book):
    later = {"strike2": "strike", "t2": "t1", "t1": -0.1, "strike": 80.0, "fee": 1.0}
    return book.with_columns(**later, product=pl.lit("holder"), lifecycle=pl.lit("extended"))


def test_an_option_that_is_never_exercised_early_has_the_european_greeks():
    book = random_book(60, "vanilla").with_columns(pl.col("rate").abs(), option_type=pl.lit("call"))
    book = pl.concat([book.with_columns(dividend=0.0), book.with_columns(dividend=-pl.col("dividend").abs())])
    american, european = extcli.greeks(book.with_columns(exercise=pl.lit("american"))), extcli.greeks(book)
    for name in GREEKS:
        np.testing.assert_allclose(american[name], european[name], rtol=1e-9, atol=1e-11)


@pytest.mark.parametrize("kind", [pl.DataFrame.clone, _negative_yields, _on_futures, _extended])
def test_direct_greeks_are_those_of_bumps_within_the_estimates(kind, monkeypatch):
    book = kind(hard_book(120, seed=3))
    direct = extcli.greeks(book, workers=1)
    replace_function(monkeypatch, boundary, "sensitivities", lambda *_: None)
    bumped = extcli.greeks(book, workers=1)
    assert (direct["gamma"] != bumped["gamma"]).mean() > 0.4
    # Bumps that straddle the boundary measure its kink, and say so.
    straddles = bumped["message"].fill_null("").str.contains("Greeks may be off")
    direct, bumped = direct.filter(~straddles), bumped.filter(~straddles)
    assert len(direct) > 0.8 * len(book)
    for name in GREEKS:
        assert_within(direct[name], bumped[name], direct[f"{name}_error"] + bumped[f"{name}_error"])


@pytest.mark.parametrize("side", ["call", "put"])
def test_a_long_option_is_the_perpetual_one(side):
    rate, dividend, vol = 0.3, 0.25, 0.2
    slope = 0.5 - (rate - dividend) / vol**2
    power = slope + (1 if side == "call" else -1) * np.sqrt(slope**2 + 2 * rate / vol**2)
    boundary = 100 * power / (power - 1)
    book = trades(AMERICAN | {"option_type": side, "t1": 99.5, "rate": rate, "dividend": dividend, "vol": vol})
    assert prices(book)[0] == pytest.approx(abs(boundary - 100) * (100 / boundary) ** power, abs=1e-4)
    assert extcli.solve_critical(book)["exercise_boundary"][0] == pytest.approx(boundary, rel=2e-5)


@given(
    st.sampled_from(["call", "put"]),
    st.floats(0.01, 5),
    st.floats(0.005, 0.1),
    st.floats(0.005, 0.1),
    st.floats(0.05, 0.8),
)
def test_the_boundary_parts_exercise_from_holding(side, years, rate, dividend, vol):
    trade = AMERICAN | {"option_type": side, "t1": years, "rate": rate, "dividend": dividend, "vol": vol}
    boundary, sign = extcli.solve_critical(trades(trade))["exercise_boundary"][0], 1 if side == "call" else -1
    spots = boundary * np.exp(sign * vol * np.sqrt(years) * np.array([1e-3, -0.1]))
    beyond, before = prices(trades(*(trade | {"spot": spot} for spot in spots))) - sign * (spots - 100)
    assert beyond == pytest.approx(0, abs=1e-10) and before > 1e-9


def test_limits():
    for never in ({}, {"option_type": "put", "rate": 0.0}, {"option_type": "put", "rate": -0.01, "dividend": -0.01}):
        assert prices(trades(AMERICAN | never)) == pytest.approx(prices(trades(VANILLA | never)), abs=1e-12)
        assert extcli.solve_critical(trades(AMERICAN | never))["exercise_boundary"][0] is None
    certain = AMERICAN | {"option_type": "put", "vol": 0.0, "rate": 0.05, "dividend": 0.2, "t1": 30.5}
    times = np.linspace(0, 30.5, 100_001)
    assert prices(trades(certain))[0] == pytest.approx(100 * np.max(np.exp(-0.05 * times) - np.exp(-0.2 * times)))
    put = AMERICAN | {"option_type": "put", "strike": 105.0, "t1": 0.75}
    extended = {"option_type": "put", "exercise": "american", "lifecycle": "extended", "t1": -0.1}
    assert valued(trades(put, extended)).select("price", "priced_by").n_unique() == 1


def test_a_call_under_a_negative_rate_agrees_with_the_grid():
    book = trades(AMERICAN | {"rate": -0.02, "strike": 90.0, "t1": 2.0})
    assert prices(book)[0] == pytest.approx(prices(book, method="fd")[0], abs=0.01)
    assert prices(book)[0] > prices(book.drop("exercise"))[0] + 0.1
    futures = trades(AMERICAN | {"rate": -0.01, "dividend": -0.01, "option_type": "put"})
    for edge in (book, futures):
        assert extcli.greeks(edge).select("status", "priced_by").row(0) == ("ok", "boundary")


def test_two_boundaries_go_to_the_grid(tmp_path):
    trades(TWO_BOUNDARIES | {"trade_id": "A"}, AMERICAN).write_csv(tmp_path / "book.csv")
    assert "1 fd, 1 boundary" in run("price", tmp_path / "book.csv").stderr.replace(
        "1 boundary, 1 fd", "1 fd, 1 boundary"
    )
    assert only_row(trades(TWO_BOUNDARIES), method="boundary")["reason_code"] == "no_method"
    assert extcli.solve_critical(trades(TWO_BOUNDARIES))["reason_code"][0] == "critical_values_omitted"
    assert run("plot", tmp_path / "book.csv", "--trade-id", "A", "-o", tmp_path / "a.png").returncode == 0
