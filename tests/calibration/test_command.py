"""`calibrate` from its files to a priced book."""

import json
import os
import runpy
from datetime import timedelta

import numpy as np
import polars as pl
import pytest

import extcli
from extcli.calibration.fitting import FITTED_MODELS, FUTURES_MODELS
from extcli.errors import InputError, UsageError
from extcli.numerics.black import black
from extcli.schema.quotes import FIT_RESULTS
from tests.calibration.downloads import HESTON, INDEX, TODAY, american_quotes, calibration, index_quotes, plain
from tests.support import SAMPLES, prices, run

CHAIN = SAMPLES / "quotes" / "chain.csv"


def test_the_sample_chain_is_its_generator_s():
    lines = runpy.run_path(str(CHAIN.with_name("generate.py")))["lines"]()
    assert CHAIN.read_text(encoding="utf-8").splitlines() == list(lines)


@pytest.mark.parametrize("cash", [0.0, 40.0])
@pytest.mark.parametrize("model", [model for model in FITTED_MODELS if model not in FUTURES_MODELS])
def test_the_written_market_prices_the_quotes_at_their_model_volatilities(tmp_path, model, cash):
    dividends = pl.DataFrame({"underlying": "X", "tenor": [0.1, 0.35], "cash_dividend": cash}) if cash else None
    fix = HESTON if model == "bates" else {}
    found = calibration(plain(index_quotes()), model, fix, set={"spot": INDEX}, market=dividends)
    # Jumps alone cannot follow Heston's skew at every expiry, and their markets say so.
    assert ("fit_warning" in found.market.columns) == (model in ("merton", "kou"))
    found.market.drop("fit_warning", strict=False).write_csv(tmp_path / "market.csv")
    fit = found.fit.filter("used")
    book = fit.select("underlying", "option_type", "strike", "expiry", product=pl.lit("vanilla"))
    times, forwards, strikes, vols = fit.select("t1", "model_forward", "strike", "model_vol").to_numpy().T
    signs = np.where(fit["option_type"] == "call", 1.0, -1.0)
    expected = np.exp(-0.04 * times) * black(signs, forwards, strikes, vols * np.sqrt(times))
    actual = prices(book, market=tmp_path / "market.csv", as_of=TODAY, workers=1)
    assert actual == pytest.approx(expected, abs=INDEX * (1e-4 if model == "local_vol" else 2e-6))


def test_american_quotes_are_priced_back_on_their_smile():
    quotes = plain(american_quotes(dividend=0.04), tick=1e-4).with_columns(exercise=pl.lit("american"))
    found = calibration(quotes, "bs", set={"spot": 100, "rate": 0.05})
    used = quotes.filter(found.fit["used"]).with_columns(product=pl.lit("vanilla"))
    middles = (used["bid"] + used["ask"]) / 2
    assert prices(used, market=found.market, as_of=TODAY, workers=1) == pytest.approx(middles, abs=2e-3)


def test_yesterday_s_market_gives_a_start_but_not_its_spot_or_curves():
    quotes = plain(index_quotes())
    yesterday = calibration(quotes, as_of=TODAY - timedelta(1), set={"spot": 6600}).market
    cold, warm = (calibration(quotes, market=market) for market in (None, yesterday))
    carry = ("spot", "tenor", "rate", "dividend")
    assert warm.market.select(carry).equals(cold.market.select(carry))
    (cold,), (warm,) = cold.summary.underlyings, warm.summary.underlyings
    assert warm.misses.rms_error <= cold.misses.rms_error * (1 + 1e-9) and "another day" in warm.notes[0]


def test_today_s_market_gives_the_spot_and_the_curves():
    market = pl.DataFrame({"underlying": ["x"], "spot": INDEX, "rate": 0.04, "dividend": 0.012})
    found = calibration(plain(index_quotes()).filter(option_type="put"), market=market)
    assert found.summary.underlyings[0].parameters == pytest.approx(HESTON, rel=0.01)


def several(*names):
    """The last has too few quotes."""
    *whole, few = names
    return pl.concat([*(plain(index_quotes(), name) for name in whole), plain(index_quotes()[:6], few)])


def test_the_function_warns_of_an_underlying_that_fails_and_raises_if_all_do():
    options = {"as_of": TODAY, "workers": 1, "set": {"spot": INDEX, "rate": 0.04, "exercise": "european"}}
    with pytest.warns(UserWarning, match="B: heston has 5 parameters"):
        assert set(extcli.calibrate(several("A", "B"), model="heston", **options)["underlying"]) == {"A"}
    with pytest.raises(InputError, match="nothing was fitted"):
        extcli.calibrate(several("B"), model="heston", **options)


@pytest.mark.parametrize(
    ("model", "fix", "text"),
    [
        ("sabr", {}, "expected one of bs, merton"),
        ("heston", {"vol": 0.2}, "it has v0, kappa"),
        ("heston", {"rho": -2}, "from -1 to 1"),
        ("bs", {"vol": 0.2}, "it has none"),
    ],
)
def test_bad_options_are_refused(model, fix, text):
    with pytest.raises(UsageError, match=text):
        extcli.calibrate(plain(index_quotes()), model=model, fix=fix, as_of=TODAY)


@pytest.mark.slow
def test_workers_change_no_digit_and_a_failure_stays_with_its_underlying(tmp_path):
    several(*"ABCDEFGHIJKL").write_csv(tmp_path / "chain.csv")
    arguments = "calibrate", tmp_path / "chain.csv", "--model", "heston", "--as-of", TODAY
    one, two = (run(*arguments, "--workers", count, "--fit", tmp_path / "fit.csv") for count in (1, 2))
    assert one.stdout == two.stdout and one.stdout.count(b"heston") == 11
    assert one.returncode == 3 and "error: L: heston has 5 parameters" in one.stderr
    fit = pl.read_csv(tmp_path / "fit.csv")
    assert set(fit.filter(reason_code="cannot_fit")["underlying"]) == {"L"}


@pytest.mark.slow
def test_every_output_is_written_and_the_summary_fits_a_terminal(tmp_path):
    outputs = {"-o": "market.parquet", "--fit": "fit.csv", "--figures": "smiles", "--report": "fit.html"}
    outputs = [part for pair in (outputs | {"--summary-json": "summary.json"}).items() for part in pair]
    arguments = "--model", "heston", "--as-of", "2026-12-21", "--set", "underlying=IDX", "--fix", "kappa=2"
    done = run("calibrate", CHAIN, *arguments, *outputs, cwd=tmp_path, env=os.environ | {"COLUMNS": "80"})
    assert done.returncode == 0 and max(map(len, done.stderr.splitlines())) <= 80 and "…" not in done.stderr
    assert pl.read_parquet(tmp_path / "market.parquet")["kappa"][0] == 2 and "fixed" in done.stderr
    assert (tmp_path / "smiles" / "IDX_heston.png").read_bytes().startswith(b"\x89PNG")
    assert (tmp_path / "fit.html").read_text(encoding="utf-8").count("<svg") >= 6

    fit = pl.read_csv(tmp_path / "fit.csv")
    assert fit.height == 288 and fit.columns[-len(FIT_RESULTS) :] == [field.name for field in FIT_RESULTS]
    assert (fit["used"] == fit["message"].is_null()).all()
    (summary,) = json.loads((tmp_path / "summary.json").read_text())["underlyings"]
    used = fit.filter("used")
    assert summary["rms_error"] == pytest.approx(((used["model_vol"] - used["market_vol"]) ** 2).mean() ** 0.5)
    assert summary["inside_bid_ask"] == used["model_vol"].is_between(used["bid_vol"], used["ask_vol"]).mean()


def test_a_failed_fit_leaves_the_earlier_market(tmp_path):
    several("B").write_csv(tmp_path / "chain.csv")
    (tmp_path / "market.csv").write_text("earlier")
    done = run("calibrate", "chain.csv", "--model", "heston", "--as-of", TODAY, "-o", "market.csv", cwd=tmp_path)
    assert done.returncode == 1 and (tmp_path / "market.csv").read_text() == "earlier"


def test_a_config_names_the_model_and_the_curve_for_python_too(tmp_path):
    (config := tmp_path / "desk.toml").write_text('model = "hull_white"\nquotes = "zero"\nunderlying = "USD"\n')
    curve = extcli.curve([{"tenor": "5Y", "rate": "3%"}], config=config)
    quotes = [{"swaption": "1Yx2Y", "normal_vol": 0.01}, {"swaption": "1Yx9Y", "normal_vol": 0.009}]
    assert extcli.calibrate(quotes, market=curve, config=config).equals(
        extcli.calibrate(quotes, "hull_white", market=curve)
    )
