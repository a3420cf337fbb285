"""Hull and White's model is found again from its swaptions, and its market gives them back."""

import json
from itertools import product
from math import pi, sqrt

import numpy as np
import polars as pl
import pytest
import QuantLib as ql
from hypothesis import given, settings
from hypothesis import strategies as st

import extcli
from extcli.calibration.rates.swaptions import Swaptions
from extcli.errors import UsageError
from extcli.market.curves import YieldCurve
from tests.calibration.downloads import calibration
from tests.support import SAMPLES, prices, reference, run, table_of

RATES = SAMPLES / "rates"
EXPIRIES = [1, 2, 3, 5, 7, 10]
MATRIX, TO_ELEVEN = list(product(EXPIRIES, (1, 2, 5, 10))), [(expiry, 11 - expiry) for expiry in range(1, 11)]
STEPS = np.array([0.011, 0.012, 0.01, 0.0085, 0.009, 0.007])
RISING, NEGATIVE = (0.025, 0.03, 0.042), (-0.009, -0.006, -0.002)
PILLARS = (1.0, 5.0, 45.0)


def curve(rates=RISING):
    return pl.DataFrame({"underlying": "USD", "tenor": PILLARS, "rate": rates})


def table(pairs, vols):
    expiries, lengths = zip(*pairs, strict=True)
    return pl.DataFrame({"underlying": "USD", "tenor": expiries, "swap_tenor": lengths, "normal_vol": vols})


def own_vols(pairs, reversion, rate_vols, rates=RISING):
    expiries, lengths = np.array(pairs, float).T
    ones, pieces = np.ones(len(pairs)), np.atleast_1d(rate_vols)
    swaptions = Swaptions.on(YieldCurve(np.array(PILLARS), np.array(rates)), expiries, lengths, ones, ones, ones)
    return swaptions.vols_under(reversion, np.array(EXPIRIES[: pieces.size], float), pieces)


def fitted(quotes, fix=None, market=None):
    return calibration(quotes, "hull_white", fix, as_of=None, market=curve() if market is None else market)


def found_in(market):
    return market["rate_reversion"].drop_nulls().item(), market["rate_vol"].drop_nulls().to_numpy()


def quantlib_vol(expiry, length, engine_on, rates, months=12):
    """On 30/360 from the 15th, so that its dates are whole years."""
    today, days, calendar = ql.Date(15, 1, 2027), ql.Thirty360(ql.Thirty360.BondBasis), ql.NullCalendar()
    ql.Settings.instance().evaluationDate = today
    dates = [today + ql.Period(int(years), ql.Years) for years in (0, *PILLARS)]
    discounts = [1, *np.exp(-np.multiply(PILLARS, rates))]
    handle = ql.YieldTermStructureHandle(ql.DiscountCurve(dates, discounts, days))
    start, step = today + ql.Period(expiry, ql.Years), ql.Period(months, ql.Months)
    schedule = ql.MakeSchedule(start, start + ql.Period(length, ql.Years), step, calendar=calendar)
    index = ql.IborIndex("flat", step, 0, ql.USDCurrency(), calendar, ql.Unadjusted, False, days, handle)

    def swap(rate):
        made = ql.VanillaSwap(ql.Swap.Payer, 1, schedule, rate, days, schedule, index, 0, days)
        made.setPricingEngine(ql.DiscountingSwapEngine(handle))
        return made

    forward, annuity = swap(0.01).fairRate(), abs(swap(0.01).fixedLegBPS()) * 1e4
    swaption = ql.Swaption(swap(forward), ql.EuropeanExercise(start))
    swaption.setPricingEngine(engine_on(handle, today))
    return ql.bachelierBlackFormulaImpliedVol(ql.Option.Call, forward, forward, expiry, swaption.NPV() / annuity)


@pytest.mark.parametrize(("rates", "months"), [(RISING, 12), (RISING, 3), (NEGATIVE, 12), (NEGATIVE, 6)])
@pytest.mark.parametrize("reversion", [0.004, 0.3])
def test_jamshidian_s_swaptions_in_quantlib_give_their_model(rates, months, reversion):
    def engine_on(handle, _):
        return ql.JamshidianSwaptionEngine(ql.HullWhite(handle, reversion, 0.0065))

    pairs = list(product((1, 4, 20), (1, 7, 20)))
    vols = [quantlib_vol(*pair, engine_on, rates, months) for pair in pairs]
    found = fitted(table(pairs, vols).with_columns(frequency=pl.lit(f"{months}M")), market=curve(rates))
    assert found_in(found.market) == (pytest.approx(reversion, abs=1e-5), pytest.approx([0.0065], abs=2e-7))
    assert found.fit["model_vol"].to_numpy() == pytest.approx(vols, abs=2e-7)


@pytest.mark.parametrize("reversion", [-0.04, 0.0])
def test_quantlib_s_steps_are_found_without_reversion_or_against_it(reversion):
    def engine_on(handle, today):
        steps = [today + ql.Period(years, ql.Years) for years in EXPIRIES[:-1]]
        quotes = [[ql.QuoteHandle(ql.SimpleQuote(value)) for value in own] for own in (STEPS, [reversion])]
        # On its default of 64 points, it is out by a thousandth.
        return ql.Gaussian1dSwaptionEngine(ql.Gsr(handle, steps, *quotes, 30), 1024, 9.0)

    pairs = list(product(EXPIRIES, (1, 10)))
    market = fitted(table(pairs, [quantlib_vol(*pair, engine_on, RISING) for pair in pairs])).market
    assert found_in(market) == (pytest.approx(reversion, abs=2e-5), pytest.approx(STEPS, abs=2e-6))


def test_a_negative_coupon_and_a_wide_state_agree_with_integration():
    expiry, reversion, vol = 10, -0.1, 0.03
    times = np.arange(expiry, 21.0)
    discounts = YieldCurve(np.array(PILLARS), np.array(NEGATIVE[:1] * 3)).discount(times)
    annuity, states = discounts[1:].sum(), np.linspace(-14, 14, 40_001)
    worths = discounts[1:] * ((discounts[0] - discounts[-1]) / annuity + (times[1:] == times[-1]))
    deviation = vol * sqrt(-np.expm1(-2 * reversion * expiry) / (2 * reversion))
    spreads = -np.expm1(-reversion * (times[1:] - expiry)) / reversion * deviation
    payoffs = np.maximum(discounts[0] - np.exp(-np.outer(states, spreads) - spreads**2 / 2) @ worths, 0)
    expected = np.trapezoid(payoffs * np.exp(-(states**2) / 2), states) / annuity / sqrt(expiry)
    assert own_vols([(expiry, 10)], reversion, vol, NEGATIVE[:1] * 3) == pytest.approx([expected], rel=1e-6)


def test_the_reference_quotes_give_the_reference_market():
    expected = reference("rates_market")
    market = extcli.calibrate(reference("swaption_quotes"), "hull_white", market=expected.select(pl.nth(0, 3, 4)))
    assert market.equals(expected.select(market.columns))


@settings(max_examples=8, derandomize=True, deadline=None)
@given(st.floats(-0.08, 0.4), st.lists(st.floats(0.006, 0.014), min_size=6, max_size=6))
def test_any_model_s_quotes_are_met(reversion, rate_vols):
    found = fitted(table(MATRIX, vols := own_vols(MATRIX, reversion, rate_vols)))
    assert found.fit["model_vol"].to_numpy() == pytest.approx(vols, abs=1.01e-5)
    assert found_in(found.market)[0] == pytest.approx(reversion, abs=2e-3)


def test_one_quote_an_expiry_is_met_exactly_under_a_fixed_reversion():
    found = fitted(table(TO_ELEVEN, own_vols(TO_ELEVEN, 0.05, STEPS)), {"rate_reversion": 0.05})
    assert found_in(found.market) == (0.05, pytest.approx(np.repeat(STEPS, [1, 1, 1, 2, 2, 3]), abs=1e-6))
    assert not found.summary.warnings


@pytest.mark.parametrize(("pairs", "fix"), [(MATRIX, {}), (TO_ELEVEN, {"rate_reversion": 0.05})])
def test_noise_of_half_a_basis_point_leaves_the_pieces_steady(pairs, fix):
    exact, noises = own_vols(pairs, 0.05, 0.009), np.random.default_rng(1).normal(0, 0.5e-4, (5, len(pairs)))
    pieces = [found_in(fitted(table(pairs, exact + noise), fix).market)[1] for noise in noises]
    assert np.concatenate(pieces) == pytest.approx(0.009, rel=0.03)
    assert sum(one.size == 1 for one in pieces) >= 4


def test_quotes_that_no_variance_meets_keep_the_pieces_up_and_warn():
    vols = own_vols(MATRIX, 0.05, 0.009) * [0.55 if expiry >= 3 else 1 for expiry, _ in MATRIX]
    market = fitted(table(MATRIX, vols)).market
    assert found_in(market)[1].min() > 0.0015
    assert "fall too fast into 3Y" in market["fit_warning"][0] and "hull_white misses" in market["fit_warning"][0]
    note = {"product": "extendible_note", "underlying": "USD", "t1": 2, "maturity": 5, "frequency": "1Y", "start": 0}
    priced = extcli.price([note | {"coupon": 0.03, "extended_by": "issuer"}], market=market)
    assert priced["status"][0] == "warning" and "fall too fast" in priced["message"][0]


@pytest.mark.parametrize("pairs", [[(expiry, 5) for expiry in EXPIRIES], TO_ELEVEN, [(1, 5)], [(1, 5), (1, 5.1)]])
def test_a_reversion_that_the_quotes_cannot_tell_is_called_so(pairs):
    found = fitted(table([(float(expiry), float(years)) for expiry, years in pairs], own_vols(pairs, 0.08, 0.009)))
    assert found.summary.underlyings[0].undetermined == ["rate_reversion"]
    assert "cannot tell rate_reversion" in found.market["fit_warning"][0]
    assert found.summary.underlyings[0].misses.rms_error < 1e-6


def test_a_fixed_volatility_is_flat_and_leaves_the_reversion():
    market = fitted(table(MATRIX, own_vols(MATRIX, -0.02, 0.009)), {"rate_vol": "0.9%"}).market
    assert found_in(market) == (-0.02, [0.009])


def test_a_weight_brings_the_fit_to_its_quotes():
    vols = own_vols(MATRIX, 0.05, 0.009) * [1.04 if years == 2 else 1 for _, years in MATRIX]
    quotes = table(MATRIX, vols).with_columns(weight=pl.when(pl.col("swap_tenor") == 2).then(0.001).otherwise(1))
    assert found_in(fitted(quotes).market) == (pytest.approx(0.05, abs=1e-4), pytest.approx([0.009], rel=1e-3))


@pytest.mark.parametrize(("rates", "day_count", "basis"), [(RISING, "act/365f", 1), (NEGATIVE, "act/360", 365 / 360)])
def test_the_market_gives_each_quote_back_through_a_swap_with_one_choice(rates, day_count, basis):
    quotes = table(MATRIX, vols := own_vols(MATRIX, 0.04, STEPS, rates) / basis)
    found = fitted(quotes.with_columns(day_count=pl.lit(day_count)), market=curve(rates))
    terms = {"product": "extendible_rate_swap", "start": 0, "frequency": "1Y", "day_count": day_count}
    book = quotes.select("underlying", t1="tenor", maturity=pl.col("tenor") + pl.col("swap_tenor"))
    book = book.with_columns(coupon=found.fit["model_forward"], fixed_leg=pl.lit("pay"), extended_by=pl.lit("holder"))
    discount = YieldCurve(np.array(PILLARS), np.array(rates)).discount
    annuities = [basis * discount(expiry + np.arange(1.0, years + 1)).sum() for expiry, years in MATRIX]
    for market in (found.market, [curve(rates), found.market]):
        priced = extcli.price(book, market=market, set=terms)
        options = (priced["price"] - priced["vanilla_price"]).to_numpy()
        assert options / annuities * np.sqrt(2 * pi / quotes["tenor"].to_numpy()) == pytest.approx(vols, abs=3e-7)
        assert priced["status"].unique().to_list() == ["ok"]


def test_a_fitted_curve_still_lends_its_rate():
    market = fitted(table(MATRIX, own_vols(MATRIX, 0.04, STEPS))).market
    call = [
        {"product": "vanilla", "option_type": "call", "spot": 9, "strike": 9, "t1": 4, "vol": 0.2, "currency": "USD"}
    ]
    assert prices(call, market=market) == prices(call, market=curve())


def test_it_needs_a_curve():
    with pytest.raises(UsageError, match="give it with --market"):
        extcli.calibrate(reference("swaption_quotes"), "hull_white")


def test_the_samples_go_from_par_yields_to_a_book(tmp_path):
    day, files = ("--as-of", "2026-12-21"), {name: tmp_path / name for name in ("usd.csv", "fit.parquet", "fit.html")}
    extcli.curve(RATES / "treasury.csv", "par", "USD", as_of=day[1]).write_csv(files["usd.csv"])
    done = run(
        *("calibrate", RATES / "swaptions.csv", "--model", "hull_white", "--market", files["usd.csv"], "--strict"),
        *("--fit", files["fit.parquet"], "--report", files["fit.html"], "--summary-json", tmp_path / "fit.json"),
    )
    assert done.returncode == 0 and "42 of 42 quotes used" in done.stderr
    assert pl.read_parquet(files["fit.parquet"]).row(1)[:3] == ("6M", 102.2, "2Y")
    assert "10Y swaps" in files["fit.html"].read_text(encoding="utf-8")
    (summary,) = json.loads((tmp_path / "fit.json").read_text(encoding="utf-8"))["underlyings"]
    assert len(summary["swaptions"]) == 42 and summary["rms_error"] < 1e-4
    alone, beside = (
        prices(RATES / "book.csv", market=market, as_of=day[1])
        for market in (table_of(done), [files["usd.csv"], table_of(done)])
    )
    assert (alone == beside).all()
