"""The engines' building blocks, each against what it is meant to compute."""

from math import exp, log, sqrt

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.integrate import quad

from extcli.engines.closed_form.boundaries import EXACT, holder_boundaries
from extcli.engines.fd.equation import Equation, Grid
from extcli.engines.fd.operators import apply_bands, derivative_bands, jump_matrix
from extcli.engines.fd.stepping import march
from extcli.engines.fft.lattice import Lattice
from extcli.engines.fft.transforms import first_laws
from extcli.engines.grids.choice import Choice
from extcli.engines.grids.exercise import exercise_on_grid
from extcli.engines.mc.controls import controlled_means
from extcli.engines.outcomes import Regions
from extcli.engines.regions import edge_gap
from extcli.engines.schedule import Interval
from extcli.market.volatility import VolCurve
from extcli.models.dynamics import Coefficients
from extcli.models.jumps import LognormalJumps
from extcli.models.lognormal import BlackScholes
from extcli.numerics.stencil import stencil_of
from tests.engines.problems import column, contract
from tests.oracles import black


@given(st.sampled_from([1, -1]), st.floats(0.05, 1), st.floats(1e-3, 0.3), st.floats(0.6, 1.4), st.floats(-0.4, 0.2))
def test_the_three_boundaries_part_the_best_decisions(sign, deviation, fee, strike, log_yield):
    i1, i2, i3 = np.ravel(holder_boundaries(*column(sign, deviation, fee, strike, log_yield), EXACT))
    for y in np.linspace(-3, 3, 121):
        forward = exp(sign * y)
        gain = black(sign, forward, 1, deviation**2) - fee - max(sign * (forward * exp(log_yield) - strike), 0)
        assert abs(gain) < 1e-9 or (gain > 0) == (i1 < y < i2 or y > i3)


@pytest.mark.parametrize(("low", "high"), [(88.3, 121.7), (100.2, 121.7), (88.3, 100.9), (100.2, 100.9)])
def test_corrected_samples_integrate_a_choice_wherever_it_changes(low, high):
    """The strike is at 100.5, so the later cases put one crossing, or both, in its own cell."""
    spots, chain = np.arange(201.0), contract(1, (1, 2), (100.5, 100), (1,))
    exercise = exercise_on_grid(chain, 0, spots[None], np.array([100.5]), stencil_of(8))

    def extended(s):
        return (s - low) * (high - 100.5) / (high - low)

    def weight(s):
        return np.exp(-(((s - 100) / 15) ** 2))

    choice = Choice(chain, 0, exercise, extended(spots)[None, None])
    gain = quad(lambda s: weight(s) * (extended(s) - max(s - 100.5, 0)), low, high, points=[100.5])[0]
    assert choice.gain(extended(spots)[None, None])[0, 0] @ weight(spots) == pytest.approx(gain, abs=1e-7)
    assert choice.indicator()[0, 0] @ weight(spots) == pytest.approx(quad(weight, low, high)[0], abs=1e-7)


def test_differences_on_uneven_nodes_are_exact_for_a_parabola():
    nodes = np.geomspace(0.5, 3, 9)
    first, second = (apply_bands(bands, nodes**2)[1:-1] for bands in derivative_bands(nodes))
    assert first == pytest.approx(2 * nodes[1:-1]) and second == pytest.approx(2)


def test_the_jump_term_of_a_call_is_blacks_price_less_the_call():
    nodes, jumps = np.geomspace(0.25, 4, 21), LognormalJumps(*np.array([2, -0.1, 0.2]))
    call = np.maximum(nodes - 1, 0)
    after = [black(1, node * exp(-0.1 + 0.02), 1, 0.04) for node in nodes]
    assert call @ jump_matrix(nodes, jumps) == pytest.approx(2 * (after - call), abs=1e-12)


def test_steps_with_coefficients_that_vary_are_of_second_order():
    """With the drift t and the variance t^2, E[S^2] grows by exp(t^2 + t^3 / 3)."""
    nodes = np.exp(np.linspace(-6, 6, 101))
    varying = Coefficients(np.ones(1), drift=lambda t, spots: t + 0 * spots, leverage=lambda t, spots: t + 0 * spots)

    def error(steps):
        equation = Equation(Grid(nodes, np.zeros(1), None), varying, lambda times: nodes + 0 * times)
        values = march(nodes[None, None] ** 2, equation, Interval(0.0, 0.5, ()), steps)
        return log(values[0, 0, 50]) - (0.25 + 0.125 / 3)

    assert [error(steps) / error(2 * steps) for steps in (40, 160)] == pytest.approx([4, 4], abs=0.3)


def test_a_critical_value_that_is_no_number_is_not_taken_for_agreement():
    def regions(*edges):
        return Regions(column(*edges), column(0, 1, 2))

    assert edge_gap(regions(90, np.inf), regions(100, np.inf)) == pytest.approx(0.1)
    assert edge_gap(regions(90, np.nan), regions(90, np.nan)) == 1


def test_a_lattice_turns_a_characteristic_function_into_its_density():
    lattice, times = Lattice.covering(-2, 2, np.array([0.02, 0.021]), 0.0), np.array([1.0, 0.5])
    model, one = BlackScholes(VolCurve(times[None], np.full((1, 2), 0.2))), np.ones((2, 1))
    weights = lattice.inverse(first_laws(model, times, lattice, np.zeros(2), one, one))[:, 0]
    variance = 0.04 * times[:, None]
    density = np.exp(-((lattice.nodes + variance / 2) ** 2) / (2 * variance)) / np.sqrt(2 * np.pi * variance)
    assert weights == pytest.approx(density * lattice.step[:, None], abs=1e-13)


def test_control_variates_give_the_intercept_of_least_squares():
    controls = np.random.default_rng(0).standard_normal((3, 5000))
    price = 7 + 2 * controls[0] - controls[1] + 0.1 * controls[2]
    samples = np.vstack([price, price, controls[:2]])
    _, mean, error = controlled_means(
        5000, samples.mean(axis=1)[:, None], np.cov(samples, bias=True), np.full(2, np.inf)
    )
    fitted = np.linalg.lstsq(np.vstack([np.ones(5000), controls[:2]]).T, price)[0]
    assert mean == pytest.approx(fitted[0], abs=1e-12) and error == pytest.approx(0.1 / sqrt(5000), rel=0.05)
