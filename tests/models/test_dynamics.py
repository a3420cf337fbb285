"""Each model's three descriptions, its transform, its equation and its paths, must be of one process."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.integrate import quad, solve_ivp
from scipy.stats import ncx2, norm

from extcli.models.dynamics import FourierModel, Span, implements
from extcli.models.heston import Heston
from extcli.numerics.arrays import take
from extcli.schema.inputs import TRADE_FIELDS
from extcli.valuation.routes import MODELS
from tests.books import random_book
from tests.engines.problems import column, market

FOURIER = [name for name, model in MODELS.items() if implements(model, FourierModel)]
seeds = st.integers(0, 1000)
moments = st.builds(complex, st.floats(0, 1), st.floats(-8, 8))


def model_of(name, seed=0):
    book = random_book(1, "vanilla", name, seed)
    quotes = market(parameters={one.name: book[one.name].to_numpy() for one in MODELS[name].parameters})
    return take(MODELS[name].of(quotes, column(1)), 0)


def log_mgf(model, years, z):
    return model.log_mgf(0.0, years, np.atleast_1d(z).astype(complex), model.state)


@pytest.mark.parametrize("name", FOURIER)
def test_the_forward_is_the_mean_and_total_vol_is_about_the_deviation(name):
    model = model_of(name)
    assert np.abs(log_mgf(model, 1.5, [0, 1])).max() < 1e-12
    deviation = np.sqrt(-2 * log_mgf(model, 1.5, 1e-3j).real / 1e-6)
    assert model.total_vol(1.5) == pytest.approx(deviation[0], rel=0.15)


@given(seeds, moments)
def test_hestons_transform_solves_its_riccati_equations(seed, z):
    m = model_of("heston", seed)

    def slopes(t, y):
        return [
            m.kappa * m.theta * y[1],
            z * (z - 1) / 2 + (m.rho * m.vol_of_vol * z - m.kappa) * y[1] + (m.vol_of_vol * y[1]) ** 2 / 2,
        ]

    a, b = solve_ivp(slopes, (0, 2), [0j, 0j], "DOP853", rtol=1e-10, atol=1e-12).y[:, -1]
    assert log_mgf(m, 2.0, z)[0] == pytest.approx(a + b * m.state, abs=1e-7)


@given(seeds, moments)
def test_schobel_and_zhus_transform_solves_its_riccati_equations(seed, z):
    m = model_of("schobel_zhu", seed)
    beta, pull, noise = m.kappa - m.rho * m.vol_of_vol * z, m.kappa * m.theta, m.vol_of_vol**2

    def slopes(t, y):
        """Of exp(a + b vol + c vol^2)."""
        _, b, c = y
        return [
            pull * b + noise * (b * b / 2 + c),
            2 * pull * c - beta * b + 2 * noise * b * c,
            z * (z - 1) / 2 - 2 * beta * c + 2 * noise * c * c,
        ]

    a, b, c = solve_ivp(slopes, (0, 2), [0j] * 3, "DOP853", rtol=1e-10, atol=1e-12).y[:, -1]
    assert np.exp(log_mgf(m, 2.0, z)[0] - a - b * m.state - c * m.state**2) == pytest.approx(1, abs=1e-7)


@pytest.mark.parametrize("years", [0.001, 0.01, 1.0])
def test_hestons_variance_is_a_noncentral_chi_square(years):
    """The shortest date takes the Fourier sum, the next a series without its first terms, and the last all of it."""
    m = model_of("heston")
    nodes = m.state_nodes(years, np.zeros(1), 6.0, 40)[0][1:, 0]
    unit = m.vol_of_vol**2 * -np.expm1(-m.kappa * years) / (4 * m.kappa)
    law = ncx2(4 * m.kappa * m.theta / m.vol_of_vol**2, m.state * np.exp(-m.kappa * years) / unit, scale=unit)
    stack = Heston(*(np.full((1, 1, 1), one) for one in (m.state, m.kappa, m.theta, m.vol_of_vol, m.rho)))
    density = stack.joint_mgf_with_state(years, np.array([[[0, 1j]]]), nodes[None, :, None])[0, 1:, 0].real
    np.testing.assert_allclose(density, law.pdf(nodes), atol=1e-7 * density.max())


@pytest.mark.parametrize("name", FOURIER)
def test_paths_have_the_characteristic_function(name):
    model, count, z = model_of(name), 40_000, np.array([[2j], [0.5 + 4j]])
    move = model.simulate(
        np.random.default_rng(0), Span(0.0, 1.0, 25, 0.0), np.ones(count), np.full(count, model.state)
    )
    samples = np.exp(z * np.log(move.forward) + move.variance * z * (z - 1) / 2)
    assert np.all(np.abs(samples.mean(axis=1) - np.exp(log_mgf(model, 1.0, z[:, 0]))) < 4 * samples.std(axis=1) / 200)
    assert all(abs(control.mean()) < 4 * control.std() / 200 for control in move.controls)


@pytest.mark.parametrize("name", ["merton", "kou"])
@pytest.mark.parametrize("strike", [0.7, 1.0, 1.2])
def test_options_on_one_jump_match_its_density(name, strike):
    model = model_of(name)
    jumps = model.coefficients(0.0, 1.0, np.zeros(1)).jumps

    def density(y):
        if name == "merton":
            return norm.pdf(y, jumps.mean, jumps.vol)
        chance, mean = (model.up_probability, model.up_mean) if y > 0 else (1 - model.up_probability, model.down_mean)
        return chance * np.exp(-abs(y) / mean) / mean

    option = quad(lambda y: (np.exp(y) - strike) * density(y), np.log(strike), 8 if strike >= 1 else -8)[0]
    assert jumps.out_of_the_money(np.ones(1), np.array([strike]))[0] == pytest.approx(option, abs=1e-9)
    assert jumps.mean_jump == pytest.approx(quad(lambda y: np.expm1(y) * density(y), -8, 8, points=[0])[0], abs=1e-9)


def test_a_moment_that_does_not_exist_is_infinite():
    kou = model_of("kou")
    powers = np.array([-1.01 / kou.down_mean, -0.99 / kou.down_mean, 0.99 / kou.up_mean, 1.01 / kou.up_mean])
    assert np.isfinite(kou.log_moments(1.0, powers)).tolist() == [False, True, True, False]
    assert np.isfinite(model_of("heston").log_moments(5.0, np.array([-200.0, 0.5, 200]))).tolist() == [
        False,
        True,
        False,
    ]


def test_each_parameter_has_the_bounds_of_its_column():
    for model in MODELS.values():
        for parameter in model.parameters:
            assert (parameter.low, parameter.high) == (
                TRADE_FIELDS[parameter.name].low,
                TRADE_FIELDS[parameter.name].high,
            )
