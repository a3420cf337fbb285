import numpy as np
import polars as pl
import pytest

import extcli
from tests.support import assert_within, bound, reference, valued

BOOKS = ["black_scholes", "contracts", "models"]


@pytest.mark.parametrize("method", ["auto", "mc"])
@pytest.mark.parametrize("name", ["commodities", "notice"])
def test_futures_and_notice(name, method):
    market = reference("commodities_market") if name == "commodities" else None
    results = valued(reference(name), market=market, as_of="2026-12-21", method=method, paths=20_000)
    assert_within(results["price"], results["expected_price"], bound(results) + 1e-9)
    assert method == "mc" or (results["error_estimate"] < results["tolerance"]).all()


@pytest.mark.parametrize("name", BOOKS)
def test_default_method_meets_each_tolerance(name):
    results = valued(reference(name))
    assert_within(results["price"], results["expected_price"], results["tolerance"])


@pytest.mark.parametrize("name", BOOKS)
@pytest.mark.parametrize(("method", "tolerance"), [("fft", 1e-6), ("fd", 1e-4)])
def test_grid_methods_are_within_their_estimate_and_tolerance(name, method, tolerance):
    results = valued(reference(name).filter(~pl.col("product").is_in(["external", "flexible"])), method=method)
    assert (results["error_estimate"] <= tolerance * results["spot"]).all()
    assert_within(results["price"], results["expected_price"], results["error_estimate"] + 2e-11 * results["spot"])


@pytest.mark.parametrize("name", BOOKS)
def test_simulation_is_within_its_standard_errors(name):
    results = valued(reference(name), method="mc", paths=20_000)
    assert_within(results["price"], results["expected_price"], 4.5 * results["error_estimate"] + 1e-7 * results["spot"])


@pytest.mark.parametrize(("method", "relative"), [("closed_form", 1e-8), ("fft", 1e-8), ("fd", 1e-3)])
def test_critical_values(method, relative):
    book = reference("black_scholes").filter(pl.col("expected_critical_count").is_not_null())
    results = extcli.solve_critical(book, method=method)
    for index in "123":
        np.testing.assert_allclose(results[f"critical_{index}"], results[f"expected_critical_{index}"], rtol=relative)


@pytest.mark.parametrize(("method", "relative"), [("closed_form", 1e-5), ("fft", 1e-4), ("fd", 2e-3)])
def test_greeks(method, relative):
    results = extcli.greeks(reference("greeks"), method=method)
    for name in ("delta", "gamma", "vega", "theta_per_day", "rho_rate", "rho_dividend"):
        np.testing.assert_allclose(results[name], results[f"expected_{name}"], rtol=relative, atol=1e-8)
