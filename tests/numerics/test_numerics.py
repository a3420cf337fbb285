import mpmath
import numpy as np
import pytest
import scipy.special
from hypothesis import given
from hypothesis import strategies as st
from scipy.special import ndtr

from extcli.numerics.arrays import equal_rows
from extcli.numerics.elementwise import complex_expm1, complex_log1p, extremes, has_nan, powers, quick_exp
from extcli.numerics.normal import _CORRELATIONS, bivariate_cdf
from extcli.numerics.roots import solve_increasing
from extcli.numerics.stencil import Stencil


def exact_bivariate(h, k, rho):
    with mpmath.workdps(30):
        h, k = mpmath.mpf(h), mpmath.mpf(k)
        end = mpmath.asin(rho)

        def density(angle):
            return mpmath.exp(-(h * h + k * k - 2 * h * k * mpmath.sin(angle)) / (2 * mpmath.cos(angle) ** 2))

        panels = [end * (1 - mpmath.mpf(8) ** -power) for power in range(7)] + [end]
        return float(
            mpmath.ncdf(h) * mpmath.ncdf(k) + mpmath.quad(density, panels, method="gauss-legendre") / (2 * mpmath.pi)
        )


@pytest.mark.parametrize("strength", [0.01, *_CORRELATIONS, *np.add(_CORRELATIONS[-3:], 1e-9), 0.9999, 1 - 1e-10])
def test_bivariate_normal_is_good_to_1e_14(strength):
    random = np.random.default_rng(1)
    h, sign = random.normal(0, 2, 16), np.tile([1, -1], 8)
    k = sign * h + random.normal(0, 1, 16) * np.repeat([2, 1, 0.2, 0.01], 4)
    expected = [exact_bivariate(*point) for point in zip(h, k, sign * strength, strict=True)]
    assert np.abs(bivariate_cdf(h, k, sign * strength) - expected).max() < 1e-14


@given(st.floats(allow_nan=False), st.floats(allow_nan=False), st.floats(-1, 1))
def test_bivariate_normal_adds_up_to_its_marginal(h, k, rho):
    both = bivariate_cdf(np.array([h, h]), np.array([k, -k]), np.array([rho, -rho]))
    assert abs(both.sum() - ndtr(h)) < 1e-14


@pytest.mark.parametrize("rho", [-0.99, -0.85, -0.5, 0.5, 0.85, 0.99])
def test_bivariate_normal_keeps_its_digits_beside_a_small_marginal(rho):
    """A far strike multiplies the probability, so an absolute 1e-14 would not do."""
    h, k = np.sign(rho) * np.array([-7.5, -6, -3]), np.full(3, -6.0)
    expected = [exact_bivariate(*point, rho) for point in zip(h, k, strict=True)]
    assert np.abs(bivariate_cdf(h, k, np.full(3, rho)) - expected).max() < 1e-12 * ndtr(-6)


def test_points_that_share_a_correlation_get_their_own_probabilities():
    random = np.random.default_rng(2)
    h, k, rho = random.normal(size=(2, 3, 50)), random.normal(size=(2, 1, 50)), random.uniform(-1, 1, 50)
    alone = [bivariate_cdf(*np.array(point)[:, None])[0] for point in np.broadcast(h, k, rho)]
    assert bivariate_cdf(h, k, rho).ravel() == pytest.approx(alone, abs=1e-15)


def test_bivariate_normal_at_perfect_correlation():
    both = bivariate_cdf(np.full(2, 0.3), np.full(2, 0.5), np.array([1.0, -1.0]))
    assert both == pytest.approx([ndtr(0.3), ndtr(0.3) - ndtr(-0.5)], abs=1e-15)


@pytest.mark.parametrize("slope", [np.nan, 0.0, -1.0])
def test_root_search_ends_with_useless_derivatives(slope):
    def step_function(x, root):
        return np.sign(x - root), np.full_like(x, slope), np.zeros_like(x)

    roots = np.array([-7.3, 0.1, 55.0])
    found = solve_increasing(
        step_function, np.full(3, -100.0), np.full(3, 100.0), np.zeros(3), np.full(3, 1e-12), [roots]
    )
    assert found == pytest.approx(roots, abs=1e-12)


@given(st.floats(0, 1))
def test_corrected_step_integrates_a_smooth_function(fraction):
    stencil, nodes, step = Stencil(12), np.arange(-50, 51), 0.2
    weights = (nodes > 3).astype(float)
    weights[53 + stencil.offsets] += stencil.step_corrections(np.array([fraction]))[0]
    density = np.exp(-((nodes * step) ** 2) / 2) / np.sqrt(2 * np.pi)
    assert step * weights @ density == pytest.approx(ndtr(-(3 + fraction) * step), abs=1e-9)


def test_quick_exp_is_exp():
    angles = np.append(np.random.default_rng(3).uniform(-1, 1, 400) * np.logspace(-9, 4, 400), np.pi * np.arange(-4, 5))
    exponents = np.array([[2.0], [-150.0]]) + 1j * angles
    assert np.all(np.abs(quick_exp(exponents) / np.exp(exponents) - 1) < 4e-15 + 3e-16 * np.abs(angles))
    assert np.abs(quick_exp(np.array([complex(-np.inf, 1e30)]))) < 1e-80
    assert np.isnan(quick_exp(np.array([complex(np.nan, 1), complex(1, np.nan)]))).all()


def test_complex_expm1_and_log1p_keep_their_digits():
    random = np.random.default_rng(4)
    x = np.logspace(-20, 1.5, 500) * np.exp(1j * random.uniform(-np.pi, np.pi, 500))
    np.testing.assert_allclose(complex_expm1(x), np.expm1(x), rtol=1e-14)
    x = np.append(x, x[200:] - 1)
    np.testing.assert_allclose(complex_log1p(x), scipy.special.log1p(x), rtol=1e-14)


@pytest.mark.parametrize("size", [0, 1, 500])
def test_powers(size):
    base = np.linspace(-0.5, 0.6, size)
    np.testing.assert_allclose(powers(base, 13), np.vander(base, 13, increasing=True).T, rtol=1e-14)


@given(st.lists(st.tuples(st.integers(0, 2), st.just(7), st.integers(-1, 1)), max_size=20))
def test_equal_rows_groups_as_a_dict_does(keys):
    expected = [[row for row, other in enumerate(keys) if other == key] for key in sorted(set(keys))]
    assert [rows.tolist() for rows in equal_rows(np.array(keys, float).reshape(-1, 3).T)] == expected


def test_an_empty_cell_shows_in_the_extremes():
    assert extremes(np.array([2.0, -np.inf, 3.0])) == (-np.inf, 3.0) and not has_nan(np.array([np.inf, 1.0]))
    for place in (0, 40, 99):
        values = np.insert(np.linspace(-1, 1, 99), place, np.nan)
        assert np.isnan(extremes(values)).all() and has_nan(values)
