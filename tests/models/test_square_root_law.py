"""The variance's density, where it comes from a Fourier sum."""

import numpy as np
import pytest
from scipy.stats import ncx2

import extcli
from extcli.models.heston import Heston
from tests.books import HESTON, trades


@pytest.mark.parametrize("scores", [np.linspace(-5, 5, 21), np.linspace(-5, -4, 8), np.linspace(4, 5, 3)])
def test_a_narrow_law_is_right_on_any_part_of_its_range(scores):
    v0, kappa, theta, noise, years = 0.04, 0.35, 0.038, 0.14, 0.008
    scale = -(noise**2) * np.expm1(-kappa * years) / (4 * kappa)
    law = ncx2(4 * kappa * theta / noise**2, v0 * np.exp(-kappa * years) / scale, scale=scale)
    model = Heston(*(np.full((1, 1, 1), value) for value in (v0, kappa, theta, noise, -0.2)))
    variances = law.mean() + law.std() * scores
    joint = model.joint_mgf_with_state(np.full((1, 1, 1), years), np.array([[[0, -1j]]]), variances[None, :, None])
    np.testing.assert_allclose(joint[0, 1:, 0].real, law.pdf(variances), atol=1e-9 / law.std())


def test_a_tight_tolerance_days_before_a_decision_refines_the_low_states_alone():
    variance = {"v0": 0.0393, "theta": 0.0385, "kappa": 0.347, "vol_of_vol": 0.143, "rho": -0.17}
    book = trades(*(HESTON | variance | {"t1": 0.0078, "t2": 0.0716, "strike2": k} for k in np.arange(97.0, 103)))
    usual, tight = extcli.price(book), extcli.price(book, tolerance=1e-8)
    assert ((usual["price"] - tight["price"]).abs() <= usual["error_estimate"] + tight["error_estimate"]).all()
