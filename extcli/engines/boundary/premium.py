"""What early exercise adds to the European put: Kim's (1990) integral along the boundary, as in `equation`."""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr

from extcli.engines.boundary.collocation import Collocation, waits_and_weights
from extcli.engines.boundary.equation import Puts, interpolated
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

    def worth_of(self, moves: Array, log_spot: Array) -> Array:
        """The most that moves of the log boundary, (points, n), change the integral by, to first order."""
        density = normal_pdf((self.log_break_even - log_spot) / self.deviation) / self.deviation
        return (np.abs(self.gain) * density * moves).sum(axis=0)


def premium_slopes(puts: Puts, today: Collocation, depths: Array, tangents: Array, log_spot: Array) -> Array:
    """The integral, its slope in the log spot, and S^2 times its gamma. Then its slopes by the rate, the yield and the
    volatility, which move the logarithms of the `depths` at the nodes by their `tangents`."""
    waits, weights = (part[:, 0] for part in waits_and_weights(today, puts.settling, puts.expiry))
    along, deviation = interpolated(today.interpolation, depths)[:, 0], puts.vol * np.sqrt(waits)
    minus_d = (puts.log_limit - log_spot - along - (puts.rate - puts.dividend) * waits) / deviation + deviation / 2
    discounted = np.exp(-puts.rate * waits) * weights
    cash = discounted * ndtr(minus_d)
    asset = np.exp(log_spot - puts.dividend * waits) * weights * ndtr(minus_d - deviation)
    density = discounted * normal_pdf(minus_d) / deviation
    by_boundary = (puts.rate - puts.dividend * np.exp(puts.log_limit - along)) * density

    def total(*factors: Array) -> Array:
        return np.asarray(np.einsum(",".join(["pn"] * len(factors)) + "->n", *factors))

    interest, paid, by_limit, by_drift = total(cash), total(asset), total(by_boundary), -total(by_boundary, waits)
    bend = by_boundary * minus_d / deviation
    curvature = puts.rate * density - bend
    by_squares = today.interpolation[:, 0].T @ np.where(along < 1e-100, 0, by_boundary / along)
    at_fixed_boundary = [
        interest - puts.rate * total(cash, waits) + by_drift,
        puts.dividend * total(asset, waits) - paid - by_drift,
        puts.vol * total(curvature, waits),
    ]
    of_boundary = puts.log_limit_slopes * by_limit - (tangents * (by_squares * depths * depths)).sum(axis=1)
    by_spot = [puts.rate * interest - puts.dividend * paid, -by_limit - puts.dividend * paid, total(curvature)]
    return np.vstack([by_spot, at_fixed_boundary + of_boundary])
