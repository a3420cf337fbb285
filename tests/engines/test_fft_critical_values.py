"""The error estimate of critical values by `fft`."""

import numpy as np
import pytest

import extcli
from tests.books import extreme_book, trades


def test_without_volatility_they_are_right_or_have_a_warning():
    book = extreme_book(150)
    book = book.filter(book["vol"] < 1e-5, book["fee"] > 0)
    exact, results = extcli.solve_critical(book), extcli.solve_critical(book, method="fft", workers=1)
    trusted = results["status"] == "ok"
    assert 0 < trusted.sum() < len(book)
    for found, right in zip(*(frame.filter(trusted).rows(named=True) for frame in (results, exact)), strict=True):
        for name in ("critical_1", "critical_2", "critical_3"):
            searched = right[name] is not None and 1e-6 < right[name] / right["strike"] < 1e6
            assert found[name] == (pytest.approx(right[name], rel=2e-3) if searched else None)


def test_a_lattice_that_is_too_coarse_is_noticed(monkeypatch):
    book = trades({"t2": 0.51, "fee": 0.05, "strike2": 101.0, "vol": 0.1})
    assert extcli.solve_critical(book, method="fft", workers=1)["status"][0] == "ok"
    monkeypatch.setattr("extcli.engines.fft.critical.resolving_steps", lambda trade, first: np.array([0.1]))
    assert "tolerance_missed" in extcli.solve_critical(book, method="fft", workers=1)["reason_code"][0]
