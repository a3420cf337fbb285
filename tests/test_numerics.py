import mpmath
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.special import ndtr

from extcli.numerics.normal import bivariate_cdf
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


@pytest.mark.parametrize("strength", [0.01, 0.31, 0.52, 0.68, 0.785, 0.855, 0.9, 0.95, 0.9501, 0.99, 0.9999, 1 - 1e-10])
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
