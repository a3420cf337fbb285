"""Mean reversion with jumps, the setting of Dias and Rocha.

dS / S = (r - q + kappa (long_run_spot - S)) dt + sigma(t) dW + compensated lognormal jumps

That drift sets the spot's mean, which a quoted forward curve F has set already. There the spot reverts to the curve, at
the speed that it has near `long_run_spot`. The pull is linear, so the mean of Y = S / F stays at exactly 1:

dY = kappa long_run_spot (1 - Y) dt + Y (sigma(t) dW + compensated lognormal jumps)
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy.special import exprel

from extcli.market.curves import ForwardCurve
from extcli.market.market import Market
from extcli.market.parameter import Parameter
from extcli.models.dynamics import Coefficients, Span, Transition
from extcli.models.jumps import LOGNORMAL_JUMPS
from extcli.models.lognormal import Merton
from extcli.models.model import Model, Time
from extcli.models.stochastic_vol import KAPPA
from extcli.numerics.arrays import Array


@dataclass(frozen=True)
class MeanReverting(Model):
    """Merton's model but for the drift, which leaves it no characteristic function."""

    merton: Merton
    kappa: Array
    long_run_spot: Array
    spot: Array
    on_forwards: Array
    forward: ForwardCurve

    vol_curve = True
    martingale = False
    parameters = (
        replace(KAPPA, per="long_run_spot"),
        Parameter("long_run_spot", "The level that the spot reverts to.", 0, 1e30, scale=0, is_price=True),
        *LOGNORMAL_JUMPS,
    )

    @classmethod
    def of(cls, market: Market, times: Array) -> Self:
        merton = Merton.of(market, times)
        on_forwards = np.zeros(market.spot.size, bool) if market.on_forwards is None else market.on_forwards
        reversion = market.parameters["kappa"], market.parameters["long_run_spot"]
        return cls(merton, *reversion, market.spot, on_forwards, market.forward)

    @property
    def anchor(self) -> ForwardCurve | None:
        return self.forward if self.on_forwards.any() else None

    def _forward_at(self, time: Time) -> Array:
        return self.forward.spot * self.forward.growth(time)

    def _travel(self, spot: Array, years: Time) -> Array:
        """How far reversion alone moves the log spot, along the logistic curve that solves the drift."""
        pull = self.kappa * years
        return -np.log(np.exp(-pull * self.long_run_spot) + pull * spot * exprel(-pull * self.long_run_spot))

    def total_vol(self, time: Time) -> Array:
        settled = np.sqrt(exprel(-2 * self.kappa * self.long_run_spot * time))
        return np.hypot(self.merton.total_vol(time) * settled, self._travel(self.spot, time) * ~self.on_forwards)

    def log_range(self, times: Array, forwards: Array, log_tail: float) -> Array:
        travels = [0.0, *self._travel(forwards, times), *self._travel(self.spot, times)]
        if self.on_forwards:
            travels = [0.0, *np.log(self._forward_at(times) / forwards)]
        return self.merton.log_range(times, forwards, log_tail) + [min(travels), max(travels)]

    def coefficient_changes(self) -> Array:
        return self.merton.coefficient_changes()

    def _drift(self, time: Time, spots: Array) -> Array:
        if self.on_forwards:
            return self.kappa * self.long_run_spot * (self._forward_at(time) / spots - 1)
        return self.kappa * (self.long_run_spot - spots)

    def _pace(self, spot: float) -> float:
        return float(self.kappa) * max(float(self.long_run_spot), 0 if self.on_forwards else spot)

    def coefficients(self, start: float, end: float, states: Array) -> Coefficients:
        coefficients = self.merton.coefficients(start, end, states)
        return replace(coefficients, drift=self._drift, pace=self._pace) if self.kappa > 0 else coefficients

    def steps(self, start: float, end: float, spot: float) -> float:
        return 8 + (end - start) * (8 + 12 * self._pace(spot))

    def simulate(self, random: np.random.Generator, span: Span, spot: Array, state: Array) -> Transition:
        """Strang splitting between exact reversion and exact Merton steps; a last sliver of variance stays undrawn."""
        jumps = self.merton.jumps
        assert jumps is not None
        steps = span.steps
        step = span.years / steps
        step_variance = self.merton.vol.variance(span.start, span.end) / steps
        kept = float(np.exp(-self.kappa * self.long_run_spot * step))
        lasting = float(self.kappa * step * exprel(-self.kappa * self.long_run_spot * step))
        half_kept = np.sqrt(kept)
        half_lasting = lasting / (1 + half_kept)

        def reverted(spot: Array, time: float) -> tuple[Array, Array]:
            """Half a step on, and the share of a small move that is left then."""
            if self.on_forwards:
                later = half_kept * spot + (1 - half_kept) * self._forward_at(time)
                return later, half_kept * spot / later
            return spot / (half_kept + half_lasting * spot), half_kept / (half_kept + half_lasting * spot)

        surprises, early_surprises = np.zeros((2, spot.size))
        for index in range(steps):
            spot = reverted(spot, span.start + index * step)[0]
            jump_mean, jump_variance = jumps.sample(random.random(spot.size), step)
            undrawn = step_variance / 2 if index == steps - 1 else 0.0
            drawn = step_variance - undrawn + jump_variance
            factor = np.exp(jump_mean + np.sqrt(drawn) * random.standard_normal(spot.size) - drawn / 2)
            surprises = kept * surprises + spot * (factor - 1)
            early_surprises += spot * (factor - 1)
            spot, damping = reverted(spot * factor * np.exp(span.log_growth / steps), span.start + (index + 1) * step)
        # The undrawn shock comes before the last half step of reversion, which damps it and may bend its mean.
        forward = spot if self.on_forwards else spot * np.exp(-undrawn * damping * (1 - damping))
        return Transition(forward, undrawn * damping**2, state, [surprises, early_surprises])
