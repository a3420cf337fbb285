"""American exercise by finite differences: its prices, its Greeks, its ties, and whether its estimates hold."""

from dataclasses import replace

import numpy as np
import polars as pl
import pytest

import extcli
from extcli.engines.fd import refinement
from extcli.engines.fd.lognormal import pricing as lognormal
from extcli.engines.fd.obstacle import factorise, step_with_exercise
from extcli.engines.fd.operators import apply_bands
from extcli.risk.greeks import MAIN_GREEKS
from tests import hard_americans as hard
from tests import lattice
from tests.books import HESTON, JUMPS, VANILLA, trades
from tests.sabotage import replace_function
from tests.support import INPUTS, assert_within, only_row, prices, reference, valued

GRID = {"method": "fd", "workers": 1}
PUT = VANILLA | {"exercise": "american", "option_type": "put", "dividend": 0.0}
NEAR_THE_BOUNDARY = PUT | {"strike": 112.42, "t1": 3.0, "rate": 0.08, "vol": 0.15}


def test_the_reference_book():
    book = reference("american")
    results = valued(book.drop("tolerance", "note"), **GRID)
    assert_within(results["price"], book["expected_price"], book["tolerance"])
    under_bs = results.filter(pl.col("model").is_null())
    assert_within(under_bs["price"], under_bs["expected_price"], under_bs["error_estimate"])


@pytest.fixture(params=["lognormal", "general"])
def either_grid(request, monkeypatch):
    """The general grid takes only what the other leaves, so it is tested on every trade by itself."""
    if request.param == "general":
        monkeypatch.setattr(lognormal, "takes", lambda _: False)


@pytest.mark.usefixtures("either_grid")
@pytest.mark.parametrize("kind", [*hard.BY_QUANTLIB, *hard.BY_LATTICE], ids=lambda kind: kind.__name__)
def test_no_row_in_a_hard_place_is_ok_and_wrong(kind):
    book = hard.hard_book(kind, 20 if kind in hard.BY_QUANTLIB else 8, seed=13)
    results = valued(book.drop("expected", "doubt"), **GRID)
    errors = (results["price"] - book["expected"]).abs()
    assert (errors > 1e-4 * hard.SPOT).sum() == 0
    assert_within(errors, 0, results["error_estimate"] + book["doubt"])


@pytest.mark.usefixtures("either_grid")
@pytest.mark.parametrize(
    "trade",
    [
        NEAR_THE_BOUNDARY,
        PUT | {"option_type": "call", "strike": 93.7, "t1": 20.1, "rate": 0.017, "dividend": 0.241, "vol": 0.207},
    ],
)
def test_a_tighter_tolerance_is_met(trade):
    (terms,) = trades(trade).rows(named=True)
    assert prices(trades(trade), tolerance=1e-6, **GRID)[0] == pytest.approx(hard.by_quantlib(terms), abs=1e-4)


def test_the_lattice_agrees_with_quantlib():
    (terms,) = trades(NEAR_THE_BOUNDARY).rows(named=True)
    assert lattice.american(terms, 80) == pytest.approx(hard.by_quantlib(terms), abs=5e-4)


@pytest.mark.parametrize(
    "model",
    [
        {"model": "heston", "vol": None, "v0": 0.0225, "theta": 0.0225, "kappa": 2.0, "vol_of_vol": 0.0, "rho": 0.0},
        {"model": "schobel_zhu", "theta": 0.15, "kappa": 2.0, "vol_of_vol": 0.0, "rho": 0.0},
        {"model": "merton"} | JUMPS | {"jump_mean": 0.0, "jump_vol": 0.0},
        {"model": "mean_reverting", "kappa": 1e-9, "long_run_spot": 100.0} | JUMPS | {"jump_intensity": 0.0},
    ],
    ids=lambda model: model["model"],
)
def test_each_model_sees_the_boundary_in_its_lognormal_limit(model):
    (terms,) = trades(NEAR_THE_BOUNDARY).rows(named=True)
    row = only_row(trades(NEAR_THE_BOUNDARY | model), **GRID)
    assert row["status"] == "ok"
    assert row["price"] == pytest.approx(hard.by_quantlib(terms), abs=row["error_estimate"])


def test_heston_beside_the_boundary_is_worth_more_than_exercise():
    """Two independent grids give 10.02 to 10.03."""
    row = only_row(INPUTS / "american" / "below_intrinsic.csv", **GRID)
    assert row["status"] == "ok"
    assert row["price"] == pytest.approx(10.025, abs=0.01)


def test_without_volatility_a_put_is_exercised_when_the_spot_reaches_its_boundary():
    """That is where the dividends forgone equal the interest earned, at rate * strike / dividend."""
    rate, dividend, strike = 0.05, 0.2, 150.0
    boundary = rate * strike / dividend
    wait = np.log(boundary / 100) / (rate - dividend)
    put = PUT | {"strike": strike, "t1": 10.0, "rate": rate, "dividend": dividend, "vol": 0.0}
    assert prices(trades(put), **GRID)[0] == pytest.approx(np.exp(-rate * wait) * (strike - boundary), abs=0.01)


def test_a_price_below_what_exercise_pays_is_a_fault(monkeypatch):
    def too_low(*given, honest=lognormal.price):
        return replace(found := honest(*given), price=found.price - 0.5)

    replace_function(monkeypatch, lognormal, "price", too_low)
    row = only_row(trades(NEAR_THE_BOUNDARY | {"strike": 130.0}), **GRID)
    assert (row["status"], row["reason_code"], row["price"]) == ("error", "outside_bounds", None)


def test_greeks_meet_the_reference_without_a_warning():
    book = reference("american_greeks")
    results = extcli.greeks(book.drop("note"), **GRID)
    assert (results["status"] == "ok").all()
    for name in MAIN_GREEKS:
        assert_within(results[name], book[f"expected_{name}"], 0.01 * book[f"expected_{name}"].abs())


def test_greeks_just_inside_the_exercise_region_are_those_of_exercise():
    (row,) = extcli.greeks(trades(NEAR_THE_BOUNDARY | {"strike": 113.6}), **GRID).rows(named=True)
    assert row["status"] == "ok"
    assert [row[name] for name in MAIN_GREEKS] == pytest.approx([-1, 0, 0, 0, 0, 0], abs=1e-8)


@pytest.mark.parametrize("model", [{}, HESTON], ids=["bs", "heston"])
def test_european_greeks_lie_within_their_estimates(model):
    grid, exact = (extcli.greeks(trades(model), method=method, workers=1) for method in ("fd", "auto"))
    assert grid["status"][0] == "ok"
    for name in MAIN_GREEKS:
        assert_within(grid[name], exact[name], grid[f"{name}_error"] + exact[f"{name}_error"].fill_null(0))


def test_an_extension_that_would_be_exercised_at_once_is_exercise():
    results = extcli.solve_critical(INPUTS / "american" / "tie.csv", workers=1)
    assert results["status"].to_list() == ["ok"] * 3
    assert results["regions"].to_list() == ["exercise|extend"] * 3
    for name in ("critical_1", "extension_probability"):
        assert results[name].to_numpy() == pytest.approx(results[f"expected_{name}"].cast(float).to_numpy(), rel=1e-4)
    today = valued(pl.read_csv(INPUTS / "american" / "tie.csv").with_columns(t1=0.0, spot=60.0), workers=1)
    assert today["decision"].to_list() == ["exercise"] * 3


@pytest.mark.parametrize("method", ["closed_form", "fft", "fd"])
@pytest.mark.parametrize(("side", "sign"), [("call", 1), ("put", -1)])
def test_a_european_tie_goes_to_exercise(method, side, sign):
    """With no carry and no volatility, a fee that buys as much off the strike changes nothing."""
    strike = 100 - 7.3 * sign
    tie = {"option_type": side, "strike": strike, "strike2": strike - 2.1 * sign, "fee": 2.1, "rate": 0.0, "vol": 0.0}
    assert extcli.solve_critical(trades(tie), method=method, workers=1)["extension_probability"][0] < 1e-9
    assert only_row(trades(tie | {"t1": 0.0}), method=method, workers=1)["decision"] == "exercise"


def _above_zero(bands, known, call):
    """The values and the pressure on one line whose matrix is `bands`, where exercise pays nothing."""
    operator = (np.array([[0.0], [1.0], [0.0]]) - bands)[:, None]
    dip, values, pressure = np.zeros((3, 1, 1, known.size))
    factorise(operator, 1.0, call, systems := np.empty((1, 4, known.size)))
    step_with_exercise(systems, 1.0, known[None, None], np.zeros(known.size), dip, call, values, pressure)
    return values[0, 0], pressure[0, 0]


@pytest.mark.parametrize("call", [True, False])
@pytest.mark.parametrize("waves", [1, 2, 7])
def test_the_obstacle_problem_is_solved_with_any_number_of_boundaries(call, waves):
    bands = np.array([[-20.0], [41.0], [-20.0]]).repeat(400, axis=1)
    bands[0, 0] = bands[2, -1] = 0
    known = np.cos(np.linspace(0, np.pi * waves, 400))
    values, pressure = _above_zero(bands, known, call)
    free = values > 0
    assert np.diff(free).sum() == waves
    assert apply_bands(bands, values) == pytest.approx(known + pressure, abs=1e-12)
    assert pressure.min() > -1e-12
    assert np.abs(pressure[1:-1][free[:-2] & free[1:-1] & free[2:]]).max() < 1e-12


def test_a_boundary_between_two_nodes_leaves_no_error():
    """w'' = 2 up to a free boundary b has the solution (x - b)^2, wherever b lies in its cell."""
    nodes = np.arange(30.0)
    bands = np.array([[-1.0], [2.0], [-1.0]]).repeat(30, axis=1)
    bands[:, 0], bands[2, -1] = (0, 1, 0), 0
    for boundary in np.linspace(17, 18, 6):
        exact = np.maximum(boundary - nodes, 0) ** 2
        values, _ = _above_zero(bands, np.append(exact[0], np.full(29, -2.0)), call=True)
        assert values == pytest.approx(exact, abs=1e-9)


def test_a_heston_writer_beside_its_boundary_needs_no_fifth_mesh(monkeypatch):
    """The expected price is from a mesh twice as fine, whose estimate is 0.003."""
    terms = {"product": "writer", "strike": 118.207, "t1": 0.969, "strike2": 91.183, "t2": 1.242, "rate": 0.099}
    variance = {"v0": 0.061, "theta": 0.08, "kappa": 0.961, "vol_of_vol": 0.309, "rho": -0.834}
    monkeypatch.setattr(refinement, "_levels_left", lambda induction: int(induction.mesh.level < 8))
    row = only_row(trades(PUT | HESTON | terms | variance | {"dividend": 0.019}), **GRID)
    assert row["status"] == "ok" and row["price"] == pytest.approx(18.2969, abs=row["error_estimate"])
