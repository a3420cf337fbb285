"""One curve's swaptions at the money, and their normal volatilities under Hull and White's model."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from extcli.market.curves import TermStructure
from extcli.market.rate_vols import RateVols
from extcli.models.hull_white import HullWhite
from extcli.numerics.arrays import Array

_SMALL_VOL = 1e-6
"""Up to this the quotes are in proportion to the short rate's volatility."""
_REVERSIONS = np.array([-0.15, -0.1, -0.06, -0.03, 0, 0.03, 0.06, 0.1, 0.15, 0.2, 0.3, 0.5, 0.8, 1.5])
_NEIGHBOURS = 4
_FAR, _MANY_USUAL_GAPS, _ANOTHER_UNIT = 0.15, 10, np.log(8)
"""The first and the last are in the log of a quote."""


@dataclass(frozen=True)
class Swaptions:
    expiries: Array
    lengths: Array
    """Of the swaps, in years."""
    vols: Array
    weights: Array
    times: Array
    """(1 + payments, n), from the swap's start. The last date pads the shorter swaps."""
    accruals: Array
    discounts: Array

    @classmethod
    def on(
        cls, curve: TermStructure, expiries: Array, lengths: Array, periods: Array, bases: Array, vols: Array
    ) -> Self:
        """Payments are counted back from the end, and a year accrues `bases`."""
        counts = np.ceil(lengths / periods - 1e-6)
        to_go = np.maximum(counts - np.arange(counts.max() + 1)[:, None], 0)
        times = expiries + np.maximum(lengths - periods * to_go, 0)
        accruals = bases * np.diff(times, axis=0, prepend=times[:1])
        return cls(expiries, lengths, vols, np.ones(vols.size), times, accruals, np.exp(-curve.accrued(times)))

    def __len__(self) -> int:
        return self.expiries.size

    @property
    def forwards(self) -> Array:
        """The swap rates."""
        return np.asarray((self.discounts[0] - self.discounts[-1]) / np.sum(self.accruals * self.discounts, axis=0))

    def model(self, reversion: float, tenors: Array, rate_vols: Array) -> HullWhite:
        each = np.ones(len(self))
        return HullWhite(RateVols(np.outer(tenors, each), np.outer(rate_vols, each)), reversion * each)

    def vols_under(self, reversion: float, tenors: Array, rate_vols: Array) -> Array:
        model = self.model(reversion, tenors, rate_vols)
        return model.normal_vol(self.expiries, self.times, self.discounts, self.accruals)

    def log_flat_vols(self, reversion: float) -> Array:
        """Of the flat `rate_vol` that gives each quote, to first order."""
        return np.log(_SMALL_VOL * self.vols / self.vols_under(reversion, np.ones(1), np.array([_SMALL_VOL])))

    def rough_reversion(self) -> float:
        """The one under which most quotes agree on a flat volatility, whatever a few others say."""
        logs = np.array([self.log_flat_vols(reversion) for reversion in _REVERSIONS])
        spreads = np.abs(logs - np.median(logs, axis=1, keepdims=True)).mean(axis=1) + 1e-3 * np.abs(_REVERSIONS)
        return float(_REVERSIONS[np.argmin(np.nan_to_num(spreads, nan=np.inf))])

    def strays(self) -> Array:
        """The quotes that are far beyond all their nearest neighbours, as a slip of the pen is.

        A corner of the matrix that one factor cannot reach is no stray: its neighbours lean the same way.
        """
        logs = self.log_flat_vols(self.rough_reversion())
        found = (np.abs(logs - np.median(logs)) > _ANOTHER_UNIT) & (len(self) > 2)
        if (rest := np.flatnonzero(~found)).size <= _NEIGHBOURS + 1:
            return np.asarray(found)
        places, logs = np.log(self.expiries[rest]) + 1j * np.log(self.lengths[rest]), logs[rest]
        distances = np.abs(places[:, None] - places) + np.diag(np.full(rest.size, np.inf))
        around = logs[np.argsort(distances, axis=1, kind="stable")[:, :_NEIGHBOURS]]
        usual_gap = np.median(np.abs(logs - np.median(around, axis=1)))
        beyond = np.maximum(logs - around.max(axis=1), around.min(axis=1) - logs)
        found[rest] = beyond > max(_FAR, _MANY_USUAL_GAPS * usual_gap)
        return np.asarray(found)
