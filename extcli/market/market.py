"""Spot, rates and dividends over a contract's dates."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from extcli.numerics.arrays import Array


def per_period(cumulative: Array) -> Array:
    """Amounts that accrue from today to each date, as the amounts within each period."""
    return np.diff(cumulative, axis=0, prepend=0.0)


@dataclass(frozen=True)
class Market:
    """`spot` is (n,); the rest are (periods, n), each from today to the period's end."""

    spot: Array
    times: Array
    rates: Array
    dividends: Array

    @property
    def durations(self) -> Array:
        return per_period(self.times)

    @cached_property
    def discounts(self) -> Array:
        return np.exp(-self.rates * self.times)

    @property
    def log_growths(self) -> Array:
        return (self.rates - self.dividends) * self.times

    @cached_property
    def forwards(self) -> Array:
        return self.spot * np.exp(self.log_growths)
