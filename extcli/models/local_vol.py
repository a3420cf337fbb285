"""Dupire's (1994) local volatility.

dS / S = (r - q) dt + sigma(t, S) dW
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from extcli.market.local_vol import LocalVols, LocalVolSurface
from extcli.market.market import Market
from extcli.models.dynamics import Coefficients
from extcli.models.model import Model, Time
from extcli.numerics.arrays import Array


@dataclass(frozen=True)
class LocalVolatility(Model):
    vols: LocalVols
    spot: Array

    local_surface = True
    vega_column = "local_vol"

    @classmethod
    def of(cls, market: Market, times: Array, strikes: Array) -> Self:
        assert market.local_vol is not None
        return cls(market.local_vol, market.spot)

    def _sigma(self, time: float, spots: Array) -> Array:
        vols = self.vols
        assert isinstance(surface := vols.surfaces, LocalVolSurface)
        return vols.scale * surface.at(surface.slice_at(time - float(vols.delay)), spots) + vols.offset

    def total_vol(self, time: Time) -> Array:
        at_the_money = np.vectorize(lambda surface, spot: surface.at(-1, spot))(self.vols.surfaces, self.spot)
        return (self.vols.scale * at_the_money + self.vols.offset) * np.sqrt(time)

    def coefficient_changes(self) -> Array:
        assert isinstance(surface := self.vols.surfaces, LocalVolSurface)
        return surface.tenors + self.vols.delay

    def log_range(self, times: Array, forwards: Array, log_tail: float) -> Array:
        return np.array([-3, 2]) * np.sqrt(2 * log_tail) * self.total_vol(times[-1])

    def coefficients(self, start: float, end: float, states: Array) -> Coefficients:
        return Coefficients(np.ones(1), leverage=self._sigma)
