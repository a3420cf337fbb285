"""Every product against integration of its payoff, and against what it reduces to."""

from math import exp

import numpy as np
import polars as pl
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.interpolate import CubicSpline

import extcli
from tests.books import TRADE, VANILLA, WITH_OPTIONS, extreme_book, random_book, trades, vast_book
from tests.oracles import black, expectation, integrated_price, lenders_period
from tests.support import assert_within, prices, valued

WRITER = {"product": "writer", "fee": None}


def integrated(book):
    return [integrated_price(trade) for trade in book.iter_rows(named=True)]


@pytest.mark.parametrize("product", [name for name in WITH_OPTIONS if name != "flexible"])
def test_products_match_integration(product):
    book = random_book(120, product, curves=product != "vanilla")
    results = valued(book)
    assert set(results["priced_by"]) == {"closed_form"}
    assert_within(results["price"], integrated(book), np.minimum(results["error_estimate"], 1e-10 * book["spot"]))


@pytest.mark.parametrize("product", ["holder", "writer"])
def test_extreme_terms_match_integration(product):
    book = extreme_book(500, product)
    assert_within(prices(book), integrated(book), 1e-10 * book["spot"])


@pytest.mark.parametrize("product", ["holder", "writer", "writer_itm"])
def test_a_huge_strike_does_not_multiply_the_quadrature_error(product):
    """With so much variance, calls struck at 1e5 to 1e26 times the spot are still worth a good part of it."""
    random = np.random.default_rng(5)
    deviation, share = random.uniform(5, 11, 60), random.uniform(0.1, 0.98, 60)
    book = random_book(60, product).with_columns(
        option_type=pl.lit("call"),
        vol=deviation / 5,
        t1=25 * share,
        t2=25.0,
        strike=100 * np.exp(deviation**2 * share * random.uniform(0.3, 0.6, 60)),
        strike2=100 * np.exp(deviation**2 / 2),
    )
    results = valued(book)
    assert_within(results["price"], integrated(book), results["error_estimate"])


@pytest.mark.parametrize("product", ["holder", "writer", "compound", "american_dividend", "extendible_bond"])
def test_the_error_estimate_holds_at_the_far_ends_of_the_ranges(product):
    book = vast_book(300 if product == "holder" else 80, product)
    expected = integrated(book)
    for results in (extcli.price(book), extcli.greeks(book)):
        assert_within(results["price"], expected, results["error_estimate"])


@pytest.mark.parametrize("product", ["holder", "writer", "compound", "external"])
def test_a_price_does_not_depend_on_the_other_rows_to_the_last_bit(product):
    book = pl.concat([random_book(50, product), vast_book(15, product)])
    assert extcli.price(book)["price"].to_list() == [extcli.price(row)["price"][0] for row in book.iter_slices(1)]


def test_no_extreme_trade_is_refused_or_breaks_a_bound():
    """Prices are moved onto their bounds, so it is the status that shows a broken one."""
    book = extreme_book(100_000, seed=7)
    for work in (extcli.price, extcli.greeks, extcli.solve_critical):
        assert set(work(book)["status"]) == {"ok"}


@pytest.mark.parametrize("product", ["holder", "writer"])
def test_warrants_match_integration(product):
    book = random_book(60, product, curves=True).with_columns(option_type=pl.lit("call"), dilution=0.3)
    results = valued(book)
    assert set(results["priced_by"]) == {"quadrature" if product == "holder" else "closed_form"}
    assert_within(results["price"], integrated(book), 1e-8)


def test_flexible_debt_matches_integration():
    book = random_book(4, "flexible")
    # The oracle's search finds a flat maximum only to the root of the rounding error.
    assert_within(prices(book), integrated(book), 1e-7)


def test_lenders_choice_matches_a_search():
    book = random_book(40, "flexible").with_columns(spot=pl.col("strike") * np.linspace(0.5, 0.999, 40))
    solved = extcli.solve_critical(book)
    expected = np.array(
        [lenders_period(*row) for row in book.select("spot", "strike", "recovery", "rate", "vol").rows()]
    )
    np.testing.assert_allclose(solved["best_extension"], expected[:, 0], rtol=1e-5)
    np.testing.assert_allclose(solved["extension_gain"], expected[:, 1], rtol=1e-9)


def test_flexible_limits():
    debt = VANILLA | {"product": "flexible", "option_type": None, "spot": 90.0}
    full, still, call = prices(
        trades(debt | {"recovery": 1.0}, debt | {"recovery": 0.5, "vol": 0.0}, VANILLA | {"spot": 90.0})
    )
    liquidated = extcli.solve_critical(trades(debt | {"recovery": 1.0})).select("regions", "extension_probability")
    assert liquidated.row(0) == ("expire|exercise", 0)
    assert full == call and still == pytest.approx(0, abs=1e-6)


@pytest.mark.parametrize("correlation", [-1.0, 1.0])
def test_external_at_perfect_correlation(correlation):
    book = random_book(20, "external").with_columns(asset_corr=correlation)
    assert_within(prices(book), integrated(book), 1e-8)


def test_external_on_the_same_asset_is_a_writer_option():
    writer = random_book(50, "writer")
    same = writer.with_columns(
        product=pl.lit("external"), asset2_spot="spot", asset2_vol="vol", asset2_dividend="dividend", asset_corr=1.0
    )
    assert_within(prices(same), prices(writer), 1e-11)


def test_no_dilution_is_no_change():
    book = random_book(30).with_columns(option_type=pl.lit("call"))
    assert np.array_equal(prices(book.with_columns(dilution=0.0)), prices(book))
    assert_within(prices(book.with_columns(dilution=1e-12)), prices(book), 1e-9)


@pytest.mark.parametrize("periods", [3, 12])
def test_a_prohibitive_last_fee_removes_a_period(periods):
    book = random_book(10, periods=periods)
    shorter = book.drop(f"t{periods}", f"strike{periods}", f"fee{periods - 1}")
    assert_within(prices(book.with_columns(pl.lit(1e9).alias(f"fee{periods - 1}"))), prices(shorter), 1e-7)


@pytest.mark.parametrize("product", ["holder", "writer"])
def test_three_periods_match_nested_integration(product):
    later = {"strike3": 110.0, "t3": 1.5, "fee2": 0.7, "rate3": 0.06, "dividend3": -0.02, "vol3": 0.3}
    trade = TRADE | later | (WRITER | {"fee2": None} if product == "writer" else {})
    # From the first date: the forward rate, yield and volatility to the third.
    remainder = trade | {"strike": 105.0, "strike2": 110.0, "t1": 0.25, "t2": 1.0, "fee": trade["fee2"]}
    remainder |= {"rate2": 0.06 * 1.5 - 0.04, "dividend2": -0.03, "vol2": (0.09 * 1.5 - 0.0625 * 0.5) ** 0.5}
    remainder = {name: value for name, value in remainder.items() if name not in later}
    spots = np.geomspace(15, 600, 4000)
    worth = CubicSpline(spots, prices(pl.DataFrame([remainder | {"spot": spot} for spot in spots])))
    payoffs = {"holder": lambda s: max(0, s - 100, worth(s) - 1), "writer": lambda s: s - 100 if s > 100 else worth(s)}
    switches = (lambda s: worth(s) - 1, lambda s: worth(s) - 1 - (s - 100))
    expected = exp(-0.04) * expectation(payoffs[product], 100 * exp(0.04), 0.0625 * 0.5, switches, [100])
    assert prices(pl.DataFrame([trade]))[0] == pytest.approx(expected, abs=1e-7)


def test_every_decision_date_has_its_critical_values():
    three = extcli.solve_critical(trades({"strike3": 112.0, "t3": 1.25, "fee2": 0.5, "dividend": 0.03})).row(
        0, named=True
    )
    last = {"strike": 105.0, "strike2": 112.0, "t1": 0.25, "t2": 0.75, "fee": 0.5, "dividend": 0.03}
    two = extcli.solve_critical(trades(last)).row(0, named=True)
    assert (three["critical_1_t2"], three["critical_2_t2"]) == pytest.approx(
        (two["critical_1"], two["critical_2"]), rel=1e-8
    )
    assert three["regions_t2"] == three["regions"] == "expire|extend|exercise"
    low, high = prices(trades(*(last | {"spot": three[name]} for name in ("critical_1", "critical_2"))))
    assert (low - 1, high - 1) == pytest.approx((0, three["critical_2"] - 100), abs=1e-7)


@pytest.mark.parametrize(
    ("changes", "regions"),
    [
        ({}, "expire|extend|exercise"),
        ({"option_type": "put"}, "extend|expire"),
        ({"fee": 50.0}, "expire|exercise"),
        ({"fee": 0.0, "strike2": 90.0}, "extend"),
        ({"strike2": 112.0, "dividend": -0.2}, "expire|extend|exercise|extend"),
        (WRITER, "extend|exercise"),
        (WRITER | {"option_type": "put"}, "exercise|extend"),
        (WRITER | {"product": "writer_itm"}, "expire|extend"),
        ({"product": "compound", "strike": None, "outer_type": "put"}, "extend|expire"),
        (VANILLA, "expire|exercise"),
    ],
)
@pytest.mark.parametrize("method", ["closed_form", "fft", "fd"])
def test_regions_and_their_probability(changes, regions, method):
    row = extcli.solve_critical(trades(changes), method=method).row(0, named=True)
    edges, words = [row[f"critical_{i}"] for i in (1, 2, 3) if row[f"critical_{i}"]], regions.split("|")
    assert row["regions"] == regions
    assert len(edges) == (len(words) - 1) * ("extend" in words)
    forward = 100 * exp(0.5 * (0.08 - changes.get("dividend", 0)))
    chance = expectation(lambda s: words[np.searchsorted(edges, s)] == "extend", forward, 0.0625 * 0.5, breaks=edges)
    assert row["extension_probability"] == pytest.approx(chance, abs=1e-9 if method == "closed_form" else 2e-4)


def test_bond_gives_equity_and_spread():
    bond, call = valued(trades({"product": "extendible_bond", "option_type": None}, {})).rows(named=True)
    assert bond["equity_value"] == pytest.approx(call["price"]) and call["equity_value"] is None
    assert 100 * exp(-0.5 * (0.08 + bond["credit_spread"])) == pytest.approx(bond["price"])


def test_american_dividend_is_the_american_value_or_says_that_it_is_not():
    call = {"product": "american_dividend", "strike2": None, "fee": None, "payout": 0.05}
    closed, mesh = prices(trades(call, call | {"exercise": "american"}))
    assert closed == pytest.approx(mesh, abs=1e-3)
    assert (
        extcli.price(trades(call | {"dividend": 0.05}, call | {"rate": -0.02}))["status"].to_list() == ["warning"] * 2
    )


terms = st.fixed_dictionaries(
    {
        "option_type": st.sampled_from(["call", "put"]),
        "spot": st.floats(1, 1000),
        "strike2": st.floats(20, 300),
        "t1": st.floats(0, 3),
        "t2": st.floats(3.001, 10),
        "fee": st.floats(0, 50),
        "rate": st.floats(0, 0.2),
        "vol": st.floats(0, 1.5),
    }
)


@given(terms)
def test_longstaffs_rational_bounds(t):
    compound = t | {"product": "compound", "outer_type": "call", "strike": None}
    holder, plain, on_option, writer, dearer = prices(
        trades(t, t | VANILLA, compound, t | WRITER, t | {"fee": t["fee"] + 1}), may_be_far=True
    )
    first, second = exp(-t["rate"] * t["t1"]), exp(-t["rate"] * t["t2"])
    ceiling = t["spot"] if t["option_type"] == "call" else max(100 * first, t["strike2"] * second - t["fee"] * first)
    assert max(plain, on_option, dearer) - 1e-9 <= holder <= min(ceiling, plain + on_option) + 1e-9
    assert writer >= plain


@given(terms, st.floats(1e-5, 1e7))
def test_price_scales_with_the_unit_of_money(t, unit):
    scaled = t | {name: (TRADE | t)[name] * unit for name in ("spot", "strike", "strike2", "fee")}
    one, other = prices(trades(t, scaled), may_be_far=True)
    assert other / unit == pytest.approx(one, abs=1e-10 * t["spot"])


@given(terms)
def test_compound_parity(t):
    call, put = prices(
        trades(*(t | {"product": "compound", "outer_type": side, "strike": None} for side in ("call", "put"))),
        may_be_far=True,
    )
    inner = black(
        1 if t["option_type"] == "call" else -1,
        t["spot"],
        t["strike2"] * exp(-t["rate"] * t["t2"]),
        t["vol"] ** 2 * t["t2"],
    )
    assert call - put == pytest.approx(inner - t["fee"] * exp(-t["rate"] * t["t1"]), abs=1e-9)
