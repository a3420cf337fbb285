"""Each numerical Greek's error estimate, against the analytic Greeks; and the limits around an expiry."""

from dataclasses import replace

import numpy as np
import pytest

import extcli
from extcli.engines.fft import pricing as fft
from extcli.risk.greeks import MAIN_GREEKS
from extcli.valuation import routes
from tests.books import HESTON, VANILLA, random_book, trades
from tests.sabotage import replace_function
from tests.support import INPUTS, assert_within, prices

EVERY_GREEK = (*MAIN_GREEKS, "vanna", "volga")


@pytest.mark.parametrize("product", ["holder", "writer"])
@pytest.mark.parametrize(("method", "count", "multiple"), [("fft", 30, 2), ("fd", 8, 2), ("mc", 3, 4)])
def test_the_estimates_hold(product, method, count, multiple):
    book = random_book(count, product, seed=5)
    exact, results = extcli.greeks(book), extcli.greeks(book, method=method, paths=20_000)
    assert exact["delta_error"].null_count() == count
    assert method == "mc" or set(results["status"]) == {"ok"}
    for name in EVERY_GREEK:
        assert_within(results[name], exact[name], multiple * results[f"{name}_error"])


@pytest.mark.parametrize("method", ["fft", "fd"])
def test_on_the_eve_of_a_decision_a_greek_is_right_or_named(method):
    eves = [
        {"t1": days / 365, "spot": spot, "t2": 0.25} for days in (0.02, 1.5) for spot in (97.0, 100.0, 100.3, 103.0)
    ]
    book = trades(*eves, *(eve | {"product": "writer", "fee": None} for eve in eves))
    exact, results = extcli.greeks(book, main_only=True), extcli.greeks(book, method=method, main_only=True)
    for name in MAIN_GREEKS:
        silent = ~results["message"].str.contains(name, literal=True).fill_null(False)
        allowed = 0.01 * np.maximum(exact[name].abs(), 0.02 * exact[name].abs().median())
        assert_within(results[name].filter(silent), exact[name].filter(silent), allowed.filter(silent))


def test_bumps_that_are_too_wide_are_noticed(monkeypatch):
    monkeypatch.setattr(routes.Route, "solver", property(lambda _: replace(routes.METHODS["fft"], bump=0.5)))
    replace_function(monkeypatch, fft, "sensitivities", lambda *_: None)
    row = extcli.greeks(trades(), method="fft", workers=1).row(0, named=True)
    assert row["reason_code"] == "greeks_uncertain" and "gamma by" in row["message"]


def test_every_own_greek_has_an_estimate_after_the_released_columns():
    results = extcli.greeks(trades(HESTON))
    errors = [name for name in results.columns[results.columns.index("reason_code") + 1 :] if name.endswith("_error")]
    own = "d_v0", "d_kappa", "d_theta", "d_vol_of_vol", "d_rho", "black_vega"
    assert errors == [f"{name}_error" for name in (*EVERY_GREEK, *own)]
    assert all(0 < results[name][0] < 1e-2 * abs(results[name.removesuffix("_error")][0]) for name in errors)


@pytest.mark.parametrize("method", ["auto", "fd"])
def test_on_the_last_day_an_option_is_the_asset_or_nothing(method):
    book = INPUTS / "american" / "expiry_day_greeks.csv"
    results = extcli.greeks(book, as_of="2026-12-21", method=method)
    assert results["delta"].to_list() == [0, 1, 0, 1] and set(results["status"]) == {"ok"}
    assert set(np.ravel(results.select(EVERY_GREEK[1:]))) == {0}


@pytest.mark.parametrize("method", ["fft", "fd"])
def test_on_a_decision_day_the_greeks_are_those_of_the_decision(method):
    today = {"t1": 0.0, "t2": 0.25, "fee": 0.0, "strike2": 101.0}
    (critical,) = extcli.solve_critical(trades(today | {"dividend": 0.1})).select("critical_1").row(0)
    book = trades(*(today | {"dividend": 0.1, "spot": critical * shift} for shift in (0.999, 1.001)))
    exact, results = extcli.greeks(book), extcli.greeks(book, method=method)
    assert set(results["status"]) == {"ok"} and results["delta"][1] == pytest.approx(1)
    for name in ("delta", "gamma", "vega"):
        np.testing.assert_allclose(results[name], exact[name], rtol=5e-3, atol=1e-8)


def test_a_tie_on_the_decision_day_goes_to_exercise():
    put = {"option_type": "put", "exercise": "american", "t1": 0.0, "t2": 2.0, "fee": 0.0, "strike2": 100.0}
    results = extcli.price(trades(*(put | {"spot": spot} for spot in (23.7, 51.3, 60.1, 70.0, 90.0))))
    assert results["decision"].to_list() == ["exercise"] * 4 + ["extend"]


@pytest.mark.parametrize("changes", [{}, {"exercise": "american", "option_type": "put"}, {"method": "fft"}])
@pytest.mark.parametrize(("years", "spot"), [(1e-12, 100.0), (0.1 / 365, 100.0), (1 / 365, 97.0), (1 / 365, 103.0)])
def test_a_days_decay_is_at_most_the_time_value(changes, years, spot):
    trade = VANILLA | changes | {"t1": years, "spot": spot}
    row = extcli.greeks(trades(trade)).row(0, named=True)
    time_value = row["price"] - prices(trades(trade | {"t1": 0.0}))[0]
    assert -time_value - 2 * row["error_estimate"] <= row["theta_per_day"] <= 2 * row["error_estimate"]
    assert spot != 100 or row["theta_per_day"] == pytest.approx(-time_value)


def test_the_last_day_under_thirty_360():
    row = extcli.greeks(INPUTS / "american" / "thirty360_last_day.csv", as_of="2027-03-30").row(0, named=True)
    assert row["theta_per_day"] == pytest.approx(-row["price"])
