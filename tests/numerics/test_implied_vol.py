"""Black's formula, inverted."""

import mpmath
import numpy as np

from extcli.numerics.implied_vol import implied_deviation


def exact_price(sign, strike, deviation):
    with mpmath.workdps(60):
        strike, deviation = mpmath.mpf(strike), mpmath.mpf(deviation)
        d1 = -mpmath.log(strike) / deviation + deviation / 2
        return float(sign * (mpmath.ncdf(sign * d1) - strike * mpmath.ncdf(sign * (d1 - deviation))))


def test_out_of_the_money_prices_give_their_volatility_to_twelve_digits():
    random = np.random.default_rng(0)
    deviations = np.exp(random.uniform(np.log(1e-4), np.log(5), 1500))
    scores = random.choice([0, 0.01, 1, 5, 30], deviations.size) * random.uniform(-1, 1, deviations.size)
    strikes = np.exp(np.clip(scores * deviations, -12, 12))
    signs = np.where(strikes >= 1, 1.0, -1.0)
    prices = np.array([exact_price(*option) for option in zip(signs, strikes, deviations, strict=True)])
    found = implied_deviation(signs, np.ones_like(strikes), strikes, prices)
    assert np.abs(found / deviations - 1).max() < 1e-12


def test_prices_outside_the_bounds_have_no_volatility():
    found = implied_deviation(1.0, np.array(110.0), np.array(100.0), np.array([9.9, 10, 110, 111, np.nan, 15]))
    assert np.isnan(found[[0, 2, 3, 4]]).all() and found[1] == 0
    assert abs(110 * exact_price(1, 100 / 110, found[5]) - 15) < 1e-12
