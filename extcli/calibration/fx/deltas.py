"""One expiry's strikes and volatilities from its straddle, risk reversals and butterflies."""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import brentq, root
from scipy.special import log_ndtr, ndtri

from extcli.calibration.chain import CannotFit
from extcli.market.volatility import Smile
from extcli.numerics.arrays import Array
from extcli.numerics.black import black

_STRANGLE_MISS = 1e-9
"""Of the strangle's price."""


@dataclass(frozen=True)
class Expiry:
    time: float
    forward: float
    delta_discount: float
    """The first currency's discount factor for a spot delta, and 1 for a forward delta."""
    is_adjusted: bool
    """The premium is paid in the first currency, and comes off the delta."""
    is_money_forward: bool

    def money_strike(self, vol: float) -> float:
        half_variance = 0 if self.is_money_forward else vol**2 * self.time / 2
        return float(self.forward * np.exp(-half_variance if self.is_adjusted else half_variance))

    def strike(self, delta: float, vol: float) -> float:
        """A put's delta is negative."""
        sign, size, deviation = np.sign(delta), abs(delta) / self.delta_discount, vol * np.sqrt(self.time)
        if not vol > 0:
            raise CannotFit(f"they give the {_named(delta)} a volatility of {vol:.2%}")
        unreached = CannotFit(f"no {_named(delta)} exists at so long an expiry; check delta_type")
        if size >= 1:
            raise unreached
        log_strike = deviation**2 / 2 - sign * deviation * ndtri(size)
        if self.is_adjusted:

            def excess(at: float) -> float:
                return float(at + log_ndtr(-sign * (at / deviation + deviation / 2)) - np.log(size))

            # An adjusted call's delta rises and then falls with the strike. The market means the falling side.
            below = log_strike - deviation * np.linspace(0, 8, 401)
            if (end := next((at for at in below if sign * excess(at) > 0), None)) is None:
                raise unreached
            log_strike = brentq(excess, end, log_strike, xtol=1e-15)
        return float(self.forward * np.exp(log_strike))


def _named(delta: float) -> str:
    return f"{100 * abs(delta):.0f} delta {'call' if delta > 0 else 'put'}"


def _smile(expiry: Expiry, money_vol: float, deltas: Array, reversals: Array, butterflies: Array) -> Smile:
    signed = np.concatenate([-deltas[::-1], [0], deltas])
    vols = money_vol + np.concatenate([(butterflies - reversals / 2)[::-1], [0], butterflies + reversals / 2])
    points = zip(signed.tolist(), vols.tolist(), strict=True)
    strikes = np.array([expiry.strike(delta, vol) if delta else expiry.money_strike(vol) for delta, vol in points])
    if not np.all(np.diff(strikes) > 0):
        raise CannotFit("the strikes of its deltas are not in order; check the units, and delta_type")
    return Smile(strikes, vols)


def smile_of(
    expiry: Expiry, money_vol: float, deltas: Array, reversals: Array, butterflies: Array, is_broker: bool
) -> Smile:
    """The puts, the money and the calls, for `deltas` that descend. Raises `CannotFit`.

    A broker's butterfly is added to the volatility at the money, and that one volatility gives both the strikes and
    the price of a strangle. The smile is the one on which the strangle has that price.
    """
    if not (is_broker and deltas.size):
        return _smile(expiry, money_vol, deltas, reversals, butterflies)
    signs, flat = np.array([[-1.0], [1.0]]), money_vol + butterflies
    strikes = np.vectorize(expiry.strike)(signs * deltas, flat)

    def strangles(vols: Array) -> Array:
        return black(signs, np.array(expiry.forward), strikes, vols * np.sqrt(expiry.time)).sum(axis=0)

    def misses(trial: Array) -> Array:
        return strangles(_smile(expiry, money_vol, deltas, reversals, trial).at(strikes)) / strangles(flat) - 1

    found = root(lambda vols: misses(vols - money_vol), flat, tol=1e-12).x - money_vol
    if not np.abs(misses(found)).max() < _STRANGLE_MISS:
        raise CannotFit("no smile with these risk reversals gives the broker's strangles their prices")
    return _smile(expiry, money_vol, deltas, reversals, found)
