"""A fault of ours shows in its row, and in no other."""

import logging
import os
from dataclasses import replace

import numpy as np
import pytest

import extcli
from extcli.engines.closed_form import pricing as closed_form
from extcli.engines.fd import pricing as fd
from extcli.engines.fft import pricing as fft
from extcli.engines.mc import pricing as mc
from tests.books import TRADE, VANILLA, random_book, trades
from tests.contracts import test_products
from tests.sabotage import replace_function, sabotage
from tests.support import run, table_of

ONE = {"workers": 1}


def verdicts(results):
    return results.select("status", "reason_code").rows()


@pytest.mark.parametrize("changes", [{}, VANILLA, {"t1": 0.0}, {"product": "writer_itm", "fee": None}])
def test_a_price_far_below_its_bound_is_an_error_without_a_number(monkeypatch, changes):
    sabotage(monkeypatch, closed_form, price=lambda found: 0 * found.price - 1e6)
    results = extcli.price(trades(changes))
    assert verdicts(results) == [("error", "outside_bounds")] and results["price"][0] is None


@pytest.mark.parametrize(
    ("changes", "ceiling"),
    [
        ({}, 100),
        ({"dividend": -0.2}, 100 * np.exp(0.15)),
        ({"option_type": "put"}, 105),
        ({"product": "compound", "strike": None, "outer_type": "put"}, 1),
    ],
)
@pytest.mark.parametrize(("factor", "verdict"), [(0.98, ("ok", None)), (1.02, ("error", "outside_bounds"))])
def test_a_price_above_all_that_it_can_pay_is_an_error(monkeypatch, changes, ceiling, factor, verdict):
    sabotage(monkeypatch, closed_form, price=lambda found: 0 * found.price + factor * ceiling)
    assert verdicts(extcli.price(trades(changes))) == [verdict]


@pytest.mark.parametrize(("errors", "status"), [(0.5, "ok"), (2, "warning")])
def test_a_small_move_onto_a_bound_is_judged_by_the_error_estimate(monkeypatch, errors, status):
    sabotage(monkeypatch, closed_form, price=lambda found: found.vanilla - errors * found.error)
    row = extcli.price(trades()).row(0, named=True)
    assert row["status"] == status and row["price"] == row["vanilla_price"]
    assert row["reason_code"] == (None if status == "ok" else "outside_bounds")


@pytest.mark.parametrize(("errors", "flagged"), [(3, False), (5, True)])
def test_a_simulation_may_be_four_standard_errors_out(monkeypatch, errors, flagged):
    sabotage(monkeypatch, mc, price=lambda found: found.vanilla - errors * found.error)
    assert (extcli.price(trades(), method="mc", paths=2000, **ONE)["reason_code"][0] == "outside_bounds") == flagged


def test_a_negative_vanilla_a_bumped_price_and_a_probability_are_checked_too(monkeypatch):
    sabotage(monkeypatch, closed_form, vanilla=lambda found: -found.vanilla)
    sabotage(monkeypatch, fft, price=lambda found: np.append(found.price[:-1], -1))
    sabotage(monkeypatch, closed_form, "decisions", extension_probability=lambda found: found.extension_probability + 1)
    sabotage(
        monkeypatch, closed_form, "sensitivities", estimate=lambda found: replace(found.estimate, price=-np.ones(1))
    )
    for results in (
        extcli.price(trades()),
        extcli.greeks(trades(), method="fft", **ONE),
        extcli.greeks(trades()),
        extcli.solve_critical(trades()),
    ):
        assert results["status"][0] != "ok" and "outside_bounds" in results["reason_code"][0]


def test_an_extension_that_is_no_number_does_not_lose_todays_decision_in_silence(monkeypatch):
    sabotage(monkeypatch, closed_form, price=lambda found: found.price * np.nan)
    assert verdicts(extcli.price(trades({"t1": 0.0, "spot": 101.0}))) == [("error", "no_result")]


def test_the_tests_of_the_bounds_can_fail(monkeypatch):
    sabotage(monkeypatch, closed_form, price=lambda found: found.vanilla - 1e-6)
    with pytest.raises(AssertionError):
        test_products.test_no_extreme_trade_is_refused_or_breaks_a_bound()
    with pytest.raises(AssertionError):
        test_products.test_longstaffs_rational_bounds.hypothesis.inner_test(
            {name: value for name, value in TRADE.items() if name not in ("product", "strike")}
        )


def fail_at_99(monkeypatch, engine, error):
    true = engine.price

    def price(problem, accuracy):
        if np.any(problem.market.spot == 99):
            raise error
        return true(problem, accuracy)

    replace_function(monkeypatch, engine, "price", price)


@pytest.mark.parametrize("method", ["closed_form", "fd", "mc"])
@pytest.mark.parametrize("error", [IndexError("index 7"), AttributeError("no 'steps'")])
def test_an_exception_is_named_in_its_rows_and_logged_with_its_traceback(monkeypatch, caplog, method, error):
    fail_at_99(monkeypatch, {"closed_form": closed_form, "fd": fd, "mc": mc}[method], type(error)(*error.args))
    with caplog.at_level(logging.DEBUG, "extcli"):
        results = extcli.price(trades({"spot": 99.0}, {}, VANILLA, {"spot": 99.0}), method=method, paths=1000, **ONE)
    fault, fine = ("error", "engine_fault"), ("ok", None)
    assert verdicts(results) == [fault, fine, fine, fault]
    assert f"{type(error).__name__}: {error}" in results["message"][3]
    assert "Traceback" in caplog.text and "raise error" in caplog.text


def test_a_fault_in_the_cross_check_is_a_warning_that_names_it(monkeypatch):
    fail_at_99(monkeypatch, fft, KeyError("kappa"))
    results = extcli.price(trades({"spot": 99.0}, {}), cross_check="fft", **ONE)
    assert verdicts(results) == [("warning", "engine_fault"), ("ok", None)] and "KeyError" in results["message"][0]


BREAKS_IN_WORKERS = """
import sys, time
from extcli.engines.fd import pricing
true = pricing.price

def price(problem, accuracy):
    if "extcli.execution.worker_process" in sys.orig_argv:
        raise IndexError("only in a worker")
    time.sleep(0.4)
    return true(problem, accuracy)

pricing.ENGINE = type(pricing.ENGINE)(price)
"""


def test_a_worker_process_sends_its_traceback_back(tmp_path):
    (tmp_path / "sitecustomize.py").write_text(BREAKS_IN_WORKERS)
    random_book(80).write_csv(tmp_path / "book.csv")
    paths = os.pathsep.join([str(tmp_path), *filter(None, [os.environ.get("PYTHONPATH")])])
    arguments = "price", tmp_path / "book.csv", "--method", "fd", "--workers", 2, "--verbose"
    done = run(*arguments, env=os.environ | {"PYTHONPATH": paths})
    assert set(table_of(done)["reason_code"]) == {None, "engine_fault"}
    assert 'sitecustomize.py", line 8' in done.stderr and "IndexError: only in a worker" in done.stderr
