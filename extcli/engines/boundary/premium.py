"""What early exercise adds to the European put: Kim's (1990) integral along the boundary, as in `equation`."""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr

from extcli.engines.boundary.collocation import Collocation, waits_and_weights
from extcli.engines.boundary.equation import Puts
from extcli.numerics.arrays import Array
from extcli.numerics.normal import normal_pdf


@dataclass(frozen=True)
class Premium:
    """The parts of the integral that do not depend on the spot, (points, n)."""

    deviation: Array
    log_break_even: Array
    """The log spot at which d- is zero."""
    interest: Array
    dividends: Array
    gain: Array
    """The interest less the dividends, with the spot on the boundary."""

    @classmethod
    def of(cls, puts: Puts, today: Collocation, depths: Array) -> "Premium":
        """`today` has the one end, and `depths` are at its points."""
        waits, weights = (part[:, 0] for part in waits_and_weights(today, puts.settling, puts.expiry))
        log_boundary = puts.log_limit - depths
        drift = puts.rate - puts.dividend - puts.vol**2 / 2
        discounted = np.exp(-puts.rate * waits) * weights
        dividends = puts.dividend * np.exp(-puts.dividend * waits) * weights
        gain = (puts.rate - puts.dividend * np.exp(log_boundary)) * discounted
        return cls(puts.vol * np.sqrt(waits), log_boundary - drift * waits, puts.rate * discounted, dividends, gain)

    def at(self, log_spot: Array) -> Array:
        minus_d = (self.log_break_even - log_spot) / self.deviation
        interest, dividends = self.interest * ndtr(minus_d), self.dividends * ndtr(minus_d - self.deviation)
        return interest.sum(axis=0) - np.exp(log_spot) * dividends.sum(axis=0)

    def with_slopes(self, log_spot: Array) -> Array:
        """The integral, its slope in the log spot, and S^2 times its gamma."""
        minus_d, dividends = (self.log_break_even - log_spot) / self.deviation, np.exp(log_spot) * self.dividends
        paid = dividends * ndtr(minus_d - self.deviation)
        of_interest = self.interest * normal_pdf(minus_d) / self.deviation
        net = dividends * normal_pdf(minus_d - self.deviation) / self.deviation - of_interest
        terms = self.interest * ndtr(minus_d) - paid, net - paid, net * minus_d / self.deviation + of_interest
        return np.array([term.sum(axis=0) for term in terms])

    def worth_of(self, moves: Array, log_spot: Array) -> Array:
        """The most that moves of the log boundary, (points, n), change the integral by, to first order."""
        density = normal_pdf((self.log_break_even - log_spot) / self.deviation) / self.deviation
        return (np.abs(self.gain) * density * moves).sum(axis=0)
