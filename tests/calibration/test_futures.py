"""`calibrate` on options on futures, from the quotes to priced trades."""

import json
import runpy
from datetime import date, timedelta
from functools import cache

import numpy as np
import polars as pl
import pytest
import QuantLib as ql
from scipy.integrate import quad

import extcli
from extcli.errors import InputError
from tests.calibration.downloads import calibration
from tests.support import ROOT, SAMPLES, prices, run

TODAY, RATE = date(2026, 12, 21), 0.04
INPUTS, OIL = ROOT / "tests" / "inputs" / "futures", SAMPLES / "oil"
AMERICAN = {"underlying": "CL", "exercise": "american", "rate": RATE}
FACTORS = {"short_vol": 0.45, "long_vol": 0.2, "kappa": 1.5, "rho": 0.15}


def fitted(quotes, model="black76", fix=None, **options):
    return calibration(quotes, model, fix, as_of=TODAY, **options)


def priced(book, market):
    return prices(book, market=market, as_of=TODAY, workers=1)


def futures_in(found):
    return found.market.drop_nulls("future").select("tenor", "contract_month", "future").rows()


@cache
def wti_curve():
    return extcli.curve(OIL / "settlements.csv", "futures", "WTI")


def european(days, future, vol, strikes=(0.9, 0.95, 1, 1.05, 1.1), discount=None, **cells):
    """Calls and puts on X by QuantLib's Black formula, at these shares of the future."""
    deviation, discount = vol * np.sqrt(days / 365), discount or np.exp(-RATE * days / 365)
    return [
        {"underlying": "X", "option_type": side, "strike": round(future * share, 6), "expiry": TODAY + timedelta(days)}
        | {"premium": ql.blackFormula(sign, round(future * share, 6), future, deviation, discount), **cells}
        for share in strikes
        for side, sign in (("call", 1), ("put", -1))
    ]


def curve_of(prices_by_days, as_of=TODAY):
    ends = [TODAY + timedelta(days) for days in prices_by_days]
    return pl.DataFrame({"underlying": "X", "tenor": ends, "future": list(prices_by_days.values()), "as_of": as_of})


def covariance(time, first, second, short_vol, long_vol, kappa, rho):
    """Of the logs of two futures, by integrating the model's own equation."""

    def rate(now):
        one, other = (short_vol * np.exp(-kappa * (end - now)) for end in (first, second))
        return one * other + rho * long_vol * (one + other) + long_vol**2

    return quad(rate, 0, time)[0]


def two_factor_vols(months=26, winter=0.0, noise=0.0):
    """At the money on a flat curve, with each option ending three days before its future; and that curve."""
    ends = np.round(30.4 * np.arange(1, 27)).astype(int)
    times = (ends[:months] - 3) / 365
    vols = np.sqrt([covariance(time, *[time + 3 / 365] * 2, **FACTORS) / time for time in times])
    vols *= np.exp(winter * np.cos(2 * np.pi * times) + noise * np.random.default_rng(0).standard_normal(months))
    expiries = [TODAY + timedelta(int(end) - 3) for end in ends[:months]]
    quotes = pl.DataFrame({"underlying": "X", "strike": 4.0, "expiry": expiries, "implied_vol": vols, "rate": RATE})
    return quotes, curve_of(dict.fromkeys(ends.tolist(), 4.0))


def term_fit(fix=None, **shape):
    quotes, curve = two_factor_vols(**shape)
    return fitted(quotes, "schwartz_smith", fix, market=curve).summary.underlyings[0]


@pytest.mark.parametrize(
    "name, options", [("chain", [(1, 70), (1, 70)]), ("american_chain", [(1, 70), (1, 75), (-1, 65)])]
)
def test_a_chain_with_forwards_and_no_spot_gives_each_option_its_own(name, options):
    expected = [ql.blackFormula(sign, strike, 70, 0.35, np.exp(-0.045)) for sign, strike in options]
    found = fitted(INPUTS / f"{name}.csv", "bs")
    assert priced(INPUTS / f"{name}_book.csv", found.market) == pytest.approx(expected, abs=1e-3)
    again = fitted(INPUTS / f"{name}.csv", "bs", market=found.market)
    assert priced(INPUTS / f"{name}_book.csv", again.market) == pytest.approx(expected, abs=1e-3)
    assert ",".join(found.market.columns[:9]) == "underlying,as_of,model,spot,tenor,rate,dividend,strike,vol"


def test_american_options_without_forwards_show_their_futures():
    found = fitted(INPUTS / "no_forwards_chain.csv", set=AMERICAN)
    days, months, futures = zip(*futures_in(found), strict=True)
    assert futures == pytest.approx([70, 68, 66.5, 65], abs=5e-3) and not found.summary.warnings
    assert (str(days[0]), *months) == ("2027-02-22", "2027-03", "2027-07", "2027-12", "2028-12")
    # The quotes are in cents.
    assert priced(INPUTS / "no_forwards_book.csv", found.market) == pytest.approx([9.071, 9.071, 17.206], abs=5e-3)


def test_a_model_of_one_spot_does_not_take_futures_options_in_silence():
    with pytest.raises(InputError, match="give --model black76"):
        extcli.calibrate(INPUTS / "no_forwards_chain.csv", "local_vol", as_of=TODAY, set=AMERICAN, workers=1)
    found = fitted(INPUTS / "no_forwards_chain.csv", "bs", set=AMERICAN | {"underlying": "X"})
    assert any("--model black76" in text for text in found.summary.warnings)


def test_the_curve_passes_into_the_market_and_may_be_given_beside_it():
    """The first future's variance is above the second's, which is no arbitrage."""
    curve = curve_of({33: 5.0, 63: 3.0, 94: 3.1, 124: 3.2})
    quotes = pl.DataFrame(european(20, 5, 0.9) + european(30, 5, 0.9) + european(60, 3, 0.4) + european(150, 3.3, 0.4))
    found = fitted(quotes, market=curve)
    assert [(day - TODAY).days for day, *_ in futures_in(found)] == [33, 63, 94, 124, 150]
    assert found.summary.underlyings[0].left_out == {"in the money": 20} and not found.summary.warnings
    book = quotes.with_columns(product=pl.lit("vanilla"))
    for market in (found.market, [curve, found.market]):
        assert priced(book, market) == pytest.approx(quotes["premium"], abs=1e-6)


def test_a_future_that_has_moved_since_its_settlement_leaves_the_smile_whole():
    found = fitted(pl.DataFrame(european(60, 70.5, 0.3)), market=curve_of({63: 70.0}))
    assert found.market["vol"].drop_nulls().to_list() == pytest.approx([0.3] * 5) and futures_in(found)[0][2] == 70
    assert "the future is 70, but its options show 70.5" in found.summary.warnings[0]
    assert "one product" in fitted(pl.DataFrame(european(60, 4, 0.3)), market=curve_of({63: 70.0})).summary.errors[0]


def test_another_day_s_curve_is_not_used():
    found = fitted(pl.DataFrame(european(60, 70.5, 0.3)), market=curve_of({63: 70.0}, TODAY - timedelta(3)))
    assert futures_in(found) == [(TODAY + timedelta(60), None, 70.5)] and "another day" in found.summary.warnings[0]


def test_named_months_join_weekly_options_and_leave_out_those_on_a_later_contract():
    quotes = european(20, 5, 0.5, contract_month="H27") + european(30, 5, 0.5, contract_month="2027-03")
    quotes += european(25, 4, 0.2, contract_month="Dec27") + european(60, 3, 0.4, contract_month="J27")
    found = fitted(pl.DataFrame(quotes))
    assert futures_in(found) == [(TODAY + timedelta(30), "2027-03", 5), (TODAY + timedelta(60), "2027-04", 3)]
    assert found.summary.underlyings[0].left_out["on a later contract"] == 10


def test_margined_premiums_are_not_discounted():
    quotes, settings = pl.DataFrame(european(700, 70, 0.3, discount=1)), {"rate": RATE, "exercise": "american"}
    assert any("premium_style=futures" in text for text in fitted(quotes, set=settings).summary.warnings)
    found = fitted(quotes, set=settings | {"premium_style": "futures"})
    assert found.market["vol"].drop_nulls().to_list() == pytest.approx([0.3] * 5) and not found.summary.warnings


def test_an_expiry_is_on_its_contract_under_any_day_count():
    quotes = pl.DataFrame({"underlying": "X", "strike": 70, "expiry": [TODAY + timedelta(360)], "implied_vol": 0.3})
    found = fitted(quotes, market=curve_of({362: 70.0, 392: 60.0}), set={"rate": RATE, "day_count": "act/360"})
    book = quotes.with_columns(product=pl.lit("vanilla"), option_type=pl.lit("call"), day_count=pl.lit("act/360"))
    assert priced(book, found.market) == pytest.approx([ql.blackFormula(1, 70, 70, 0.3, np.exp(-RATE))])


@pytest.mark.parametrize(
    "model, cells, message",
    [
        ("black76", {"rate": RATE}, "no futures price.*extcli curve"),
        ("black76", {"forward": 70}, "give --set rate="),
        ("schwartz_smith", {"forward": 70, "rate": RATE}, "4, not 1.*--fix"),
        ("schwartz_smith", {"forward": 30, "rate": RATE}, "around the money.*not 0"),
    ],
)
def test_what_is_missing_is_named(model, cells, message):
    quotes = pl.DataFrame([{"underlying": "X", "strike": 70, "t1": 1, "implied_vol": 0.3} | cells])
    with pytest.raises(InputError, match=message):
        extcli.calibrate(quotes, model, workers=1)


def test_two_factors_are_recovered_and_the_extension_is_a_call_on_the_later_futures():
    fit = term_fit()
    assert fit.parameters == pytest.approx(FACTORS, rel=1e-4) and fit.status == "ok" and "rho" in fit.undetermined
    assert fit.expiries[0].season is None and fit.extension.low < fit.extension.value < fit.extension.high
    # Black's formula on the strip's two moments is within 0.2%.
    deliveries, ends = np.arange(13, 25) / 12, np.round(30.4 * np.arange(1, 27)) / 365
    ends, discounts = ends[np.searchsorted(ends, deliveries)], np.exp(-RATE * deliveries)
    moments = np.exp([[covariance(1, one, other, **FACTORS) for one in ends] for other in ends])
    deviation = np.sqrt(np.log(discounts @ moments @ discounts / discounts.sum() ** 2))
    assert fit.extension.value == pytest.approx(ql.blackFormula(1, 4, 4, deviation, discounts.mean()), rel=2e-3)


def test_seasons_are_not_taken_for_reversion():
    fit = term_fit(winter=0.15)
    assert fit.parameters == pytest.approx(FACTORS, rel=1e-3)
    assert [one.season for one in fit.expiries] == pytest.approx([one.scale for one in fit.expiries], rel=1e-4)
    assert max(one.season for one in fit.expiries) == pytest.approx(np.exp(0.15), rel=5e-3)


def test_noisy_and_short_quotes_leave_a_range_that_holds_the_truth_and_fixing_narrows_it():
    truth, free = term_fit(FACTORS, months=9, noise=0.01), term_fit(months=9, noise=0.01)
    held = term_fit({"kappa": 1.5, "rho": 0.15}, months=9, noise=0.01)
    assert truth.extension.low == truth.extension.high and truth.parameters == FACTORS
    assert free.extension.low < held.extension.low < truth.extension.value < held.extension.high < free.extension.high
    assert all(low <= FACTORS[name] <= high for name, (low, high) in free.parameter_ranges.items())
    assert held.parameters["kappa"] == 1.5 and not held.undetermined
    assert "leave an extension between" in free.warnings[0] and "the options end after" in free.warnings[1]


def test_one_odd_trade_in_a_dense_chain_does_not_set_the_volatility_at_the_money():
    strikes = np.arange(60.0, 81)
    quotes = pl.DataFrame({"strike": strikes, "implied_vol": 0.3 + 0.008 * (strikes == 70)})
    found = fitted(quotes, "schwartz_smith", FACTORS, set={"underlying": "X", "t1": 1, "forward": 70, "rate": RATE})
    assert found.market["vol"].drop_nulls().item() == pytest.approx(0.3)


def test_the_samples_are_their_generator_s():
    generator = runpy.run_path(str(OIL / "generate.py"))
    for name in ("settlements", "chain"):
        assert (OIL / f"{name}.csv").read_text(encoding="utf-8").splitlines() == list(generator[name]())


def test_the_sample_s_american_quotes_are_priced_back_on_their_smiles():
    chain = pl.read_csv(OIL / "chain.csv").gather_every(2)
    found = fitted(chain, market=wti_curve(), set={"rate": RATE})
    book = found.fit.filter("used").select("underlying", "option_type", "strike", "expiry", "exercise", "Settle")
    assert priced(book.with_columns(product=pl.lit("vanilla")), found.market) == pytest.approx(book["Settle"], abs=2e-3)


def test_the_command_fits_the_sample_and_reports_what_is_open(tmp_path):
    wti_curve().write_csv(tmp_path / "curve.csv")
    options = "--market curve.csv --set rate=0.04 --strict -o market.csv --fit fit.csv --figures . --report page.html"
    arguments = "--model", "schwartz_smith", "--as-of", TODAY, *options.split(), "--summary-json", "run.json"
    done = run("calibrate", OIL / "chain.csv", *arguments, cwd=tmp_path)
    assert done.returncode == 0 and (tmp_path / "WTI_schwartz_smith.png").exists()
    (fit,) = json.loads((tmp_path / "run.json").read_text())["underlyings"]
    assert list(fit["parameters"].values()) == pytest.approx([0.3, 0.2, 1.2, 0.2], abs=0.02)
    assert all(f"{fit['extension']['low']:.4g}" in text for text in (done.stderr, (tmp_path / "page.html").read_text()))
    # Where a strike is within 0.2% of its future, the generator's smile moves the price by under a cent.
    quotes = pl.read_csv(tmp_path / "fit.csv").filter(
        "used", (pl.col("strike") / pl.col("model_forward") - 1).abs() < 2e-3
    )
    book = quotes.select("underlying", "option_type", "strike", "expiry", "exercise", product=pl.lit("vanilla"))
    assert book.height > 2 and priced(book, tmp_path / "market.csv") == pytest.approx(quotes["Settle"], abs=0.01)
