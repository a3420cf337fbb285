"""What each period's deliveries are worth today. Futures are martingales, so at any time before they are fixed, the
deliveries are worth the sum of `weights` times each contract's growth, plus `cash`, in today's money."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from extcli.engines.problem import Problem
from extcli.models.schwartz_smith import SchwartzSmith
from extcli.numerics.arrays import Array, row_sum

ROUNDING = 1e-13
Swaps = Problem[SchwartzSmith]


@dataclass(frozen=True)
class Legs:
    weights: Array
    """(periods, contracts, n). Those of one period have one sign."""
    cash: Array
    """(periods, n), less the fee that leads to the period."""

    @classmethod
    def of(cls, swaps: Swaps) -> Self:
        contract, count, contracts = swaps.contract, len(swaps), len(swaps.model.maturities)
        payments = contract.payments
        assert payments is not None and payments.futures is not None
        discounts = swaps.market.rate.discount(payments.payment_times)
        places = (np.arange(contract.periods)[:, None, None] * contracts + payments.futures) * count + np.arange(count)
        worths = payments.units * discounts * swaps.market.spot
        weights = np.bincount(places.ravel(), worths.ravel(), contract.periods * contracts * count)
        cash = row_sum((payments.cash * discounts).swapaxes(0, 1))
        cash[1:] -= contract.fees * swaps.discounts[:-1]
        return cls(weights.reshape(contract.periods, contracts, count), cash)

    @property
    def first(self) -> Array:
        return np.asarray(row_sum(self.weights[0]) + self.cash[0])

    @property
    def size(self) -> Array:
        """Of the amounts that are netted."""
        return np.asarray(row_sum(row_sum(np.abs(self.weights))) + row_sum(np.abs(self.cash)))
