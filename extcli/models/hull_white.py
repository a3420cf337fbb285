"""Hull and White (1990): dr = (theta(t) - a r) dt + sigma(t) dW, with theta fitted to the whole discount curve.

In the state x = r - f(0, t), a bond at t is P(T) / P(t) exp(-B x - B^2 y / 2), where P is today's curve,
B = (1 - exp(-a (T - t))) / a, and y(t) is the variance of x. Under the measure whose numeraire is the bond that
matures at t, x(t) is normal with mean 0.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.special import exprel, ndtr

from extcli.market.market import Market
from extcli.market.parameter import Parameter
from extcli.market.rate_vols import RateVols
from extcli.models.model import Model, Time
from extcli.numerics.arrays import Array, row_sum

RATE_VOL = Parameter(
    "rate_vol",
    "The short rate's normal volatility: 0.01 is 100 basis points a year. In a market, each holds up to its tenor.",
    0,
    0.2,
    scale=0.005,
    percent=True,
    since=3,
)
RATE_REVERSION = Parameter(
    "rate_reversion", "The short rate's speed of mean reversion; it may be 0 or negative.", -0.5, 5, scale=0.05, since=3
)
RATE_CORR = Parameter(
    "rate_corr", "Correlation of the asset and the short rate.", -1, 1, scale=0.5, percent=True, default=0, since=3
)
_NEWTON_STEPS = 8


@dataclass(frozen=True)
class HullWhite(Model):
    """Times are (..., n), for n trades."""

    vols: RateVols
    reversion: Array

    parameters = (RATE_VOL, RATE_REVERSION)
    of_rates = True
    vega_column = "rate_vol"

    @classmethod
    def of(cls, market: Market, times: Array) -> Self:
        assert market.rate_vol is not None
        return cls(market.rate_vol, market.parameters[RATE_REVERSION.name])

    def loading(self, years: Array) -> Array:
        """B: how much the log of a bond with this life falls when the short rate rises."""
        return np.asarray(years * exprel(-self.reversion * years))

    def variance_weights(self, times: Array) -> Array:
        """(points, ..., n): the derivative of `variance` by the square of each of the `vols`."""
        (starts, ends), pull = self.vols.spans(times), 2 * self.reversion
        return np.asarray(np.exp(-pull * (times - ends)) * (ends - starts) * exprel(-pull * (ends - starts)))

    def variance(self, times: Array) -> Array:
        """y, of the short rate."""
        return self.vols.integral(self.variance_weights(times))

    def risk_neutral_mean(self, times: Array) -> Array:
        """Of x, with the bank account as numeraire. It is also the covariance of x and its own integral."""
        starts, ends = self.vols.spans(times)
        return self.vols.integral(self.loading(times - starts) ** 2 - self.loading(times - ends) ** 2) / 2

    def total_vol(self, time: Time) -> Array:
        return np.sqrt(self.variance(time + 0 * self.reversion))

    def normal_vol(self, expiry: Array, times: Array, discounts: Array, accruals: Array) -> Array:
        """Bachelier's, of the swaption at the money, by Jamshidian's (1989) decomposition.

        The other arrays are (1 + payments, n), and begin with the swap's start. An accrual of 0 pads, on the last date.
        """
        annuity = row_sum(accruals[1:] * discounts[1:])
        worths = np.vstack([accruals[1:] * discounts[1:] * (discounts[0] - discounts[-1]) / annuity, discounts[-1]])
        years = np.vstack([times[1:], times[-1]]) - expiry
        # In units of the bond that matures at the start, each payment is lognormal with this deviation.
        deviations = (self.loading(years) - self.loading(times[0] - expiry)) * self.total_vol(expiry)
        state = np.zeros(expiry.shape)
        for _ in range(_NEWTON_STEPS):
            values = worths * np.exp(-deviations * (state + deviations / 2))
            # Negative coupons go to the side of the strike, so that both sides have a logarithm.
            gains, losses = np.maximum(values, 0), np.maximum(-values, 0)
            gain, loss = row_sum(gains), discounts[0] + row_sum(losses)
            state += np.log(gain / loss) / np.maximum(row_sum((gains / gain - losses / loss) * deviations), 1e-300)
        price = row_sum(worths * (ndtr(state + deviations) - ndtr(state)))
        return np.asarray(price / annuity * np.sqrt(2 * np.pi / expiry))
