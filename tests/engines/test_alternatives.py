"""The alternative prices that `fft` and `mc` give with bumped trades, from which Greeks get their errors."""

import numpy as np
import pytest

from extcli.engines.outcomes import Accuracy
from extcli.models.heston import Heston
from extcli.models.lognormal import BlackScholes
from extcli.numerics.arrays import take
from tests.engines.problems import SPOT, contract, engine, market, problem

HESTON = {"v0": 0.04, "kappa": 1.5, "theta": 0.05, "vol_of_vol": 0.7, "rho": -0.7}
HOLDER = contract(1, (0.5, 1.5), (100, 105), (2,))


def with_bumped_spot(trade, step):
    return take(trade, np.zeros(3, int)).at_spot(SPOT + step * np.array([0, -1, 1]))


def gamma_and_error(estimate, step):
    second_difference = np.array([-2, 1, 1]) / step**2
    gamma = estimate.price @ second_difference
    return gamma, np.sqrt(np.mean((estimate.alternatives @ second_difference - gamma) ** 2))


@pytest.mark.parametrize(
    ("quotes", "model"),
    [
        (market(), BlackScholes),
        (market(dividends=[(0.3, 2), (1, 2)]), BlackScholes),
        (market(parameters={name: np.array([value]) for name, value in HESTON.items()}), Heston),
    ],
)
def test_fft_covers_the_error_in_gamma_without_alarm(quotes, model):
    trades = with_bumped_spot(problem(HOLDER, quotes, model), 0.1)
    (gamma, error), (exact, _) = (
        gamma_and_error(engine("fft").price(trades, Accuracy(tolerance, 0, 0, bumped=True)), 0.1)
        for tolerance in (1e-6, 1e-9)
    )
    assert abs(gamma - exact) <= error + 1e-8 and 0 < error < 2e-3 * gamma


def test_mc_gives_the_scatter_of_gamma_over_seeds():
    trades = with_bumped_spot(problem(contract(-1, (1,), (100,)), market()), 2.0)
    runs = [engine("mc").price(trades, Accuracy(None, 9000, seed, bumped=True)) for seed in range(100)]
    gammas, errors = np.transpose([gamma_and_error(run, 2.0) for run in runs])
    assert np.sqrt(np.mean(errors**2)) == pytest.approx(gammas.std(), rel=0.25)
