"""`--cross-check` never compares a method with itself."""

from dataclasses import replace

import pytest

import extcli
from extcli.commands import cross_check
from extcli.engines.fd.lognormal import pricing as fd
from extcli.engines.fft import european as fft
from tests.books import HESTON, VANILLA, trades
from tests.sabotage import replace_function
from tests.support import INPUTS, only_row, valued

QUICK = {"paths": 5000, "workers": 1}
AMERICAN_PUT = VANILLA | {"exercise": "american", "option_type": "put"}
TWO_BOUNDARIES = AMERICAN_PUT | {"rate": -0.01, "dividend": -0.03}
SELF_CHECK = INPUTS / "american" / "self_check.csv"


def methods(results):
    return results.select("priced_by", "cross_checked_by").rows()


def altered(monkeypatch, engine, change):
    true_price = engine.price
    replace_function(
        monkeypatch, engine, "price", lambda problem, accuracy: change(problem, true_price(problem, accuracy))
    )


@pytest.mark.parametrize(
    ("trade", "method", "asked", "expected"),
    [
        ({}, "auto", "closed_form", ("closed_form", "fft")),
        ({}, "auto", "quadrature", ("closed_form", "fft")),
        ({"dilution": 0.1}, "auto", "closed_form", ("quadrature", "fft")),
        ({}, "mc", "mc", ("mc", "closed_form")),
        (HESTON, "auto", "fft", ("fft", "fd")),
        (HESTON, "fd", "fd", ("fd", "fft")),
        (AMERICAN_PUT, "auto", "boundary", ("boundary", "fd")),
        (AMERICAN_PUT, "auto", "mc", ("boundary", "mc")),
    ],
)
def test_the_most_accurate_other_method_stands_in(trade, method, asked, expected):
    assert methods(valued(trades(trade), method=method, cross_check=asked, **QUICK)) == [expected]


@pytest.mark.parametrize(("method", "first"), [("auto", ("boundary", "fd")), ("fd", ("fd", "boundary"))])
def test_a_row_that_a_method_declines_goes_to_the_next(method, first):
    results = valued(trades(AMERICAN_PUT, TWO_BOUNDARIES), method=method, cross_check="fd", **QUICK)
    assert methods(results) == [first, ("fd", "mc")]


def test_it_goes_by_the_method_that_a_row_fell_back_to(monkeypatch):
    altered(monkeypatch, fft, lambda problem, found: replace(found, error=found.error + (problem.market.spot == 99)))
    results = extcli.price(trades(HESTON | VANILLA, HESTON | VANILLA | {"spot": 99.0}), cross_check="fd", **QUICK)
    assert methods(results) == [("fft", "fd"), ("fd", "mc")]


def test_the_second_method_does_not_fall_back_to_the_first(monkeypatch):
    altered(monkeypatch, fft, lambda problem, found: replace(found, error=found.error + 1))
    assert methods(extcli.price(trades(HESTON | VANILLA), cross_check="fft", **QUICK)) == [("fd", "fft")]


def test_simulation_exposes_a_wrong_american_price_and_is_named(monkeypatch):
    assert methods(valued(SELF_CHECK, cross_check="fd", **QUICK)) == [("fd", "mc")]
    altered(monkeypatch, fd, lambda problem, found: replace(found, price=found.price + 0.2))
    row = only_row(SELF_CHECK, cross_check="fd", **QUICK)
    assert row["reason_code"] == "cross_check_disagrees" and "by mc differs" in row["message"]


def test_a_warning_says_where_there_is_no_other_method(monkeypatch):
    monkeypatch.setattr(cross_check, "available_methods", lambda route: ("fd",))
    row = only_row(SELF_CHECK, cross_check="fd", **QUICK)
    assert row["reason_code"] == "not_cross_checked" and row["cross_checked_by"] is row["cross_check_price"] is None
