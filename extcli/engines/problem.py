"""A contract, its market and its model, for some trades."""

from dataclasses import dataclass, fields, replace
from typing import Any, Generic, TypeVar

import numpy as np

from extcli.contracts.contract import Contract
from extcli.market.market import Market
from extcli.numerics.arrays import Array, take

Model = TypeVar("Model", covariant=True)


def _after_first(record: Any) -> Any:
    """Markets and models keep what varies by date in arrays shaped like `times`."""
    arrays = {field.name: getattr(record, field.name) for field in fields(record)}
    dated = {name: array[1:] for name, array in arrays.items() if np.ndim(array) == record.times.ndim}
    return replace(record, **dated)


@dataclass(frozen=True)
class Problem(Generic[Model]):
    contract: Contract
    market: Market
    model: Model

    def __len__(self) -> int:
        return self.market.spot.size

    def once_extended(self) -> "Problem[Model]":
        """The later periods, valued today from the unchanged spot."""
        return Problem(self.contract.later_periods(), _after_first(self.market), _after_first(self.model))

    def one(self, row: int) -> "Problem[Model]":
        """A single trade: its contract and market keep their trade axis, and its model's arrays lose it."""
        return self.sharing_model(np.array([row]))

    def sharing_model(self, rows: Array) -> "Problem[Model]":
        """Trades whose models are equal, with that model once."""
        return replace(self.among(rows), model=take(self.model, int(rows[0])))

    def among(self, rows: Array) -> "Problem[Model]":
        """Some of the trades of a problem that has its model once."""
        if rows.size == len(self) == 1:
            return self
        return Problem(take(self.contract, rows), take(self.market, rows), self.model)

    def for_regions(self, variance: float | None) -> "Problem[Model]":
        """One trade with its first forward at the strike, since regions do not depend on today's spot, and at
        `variance` if that is given."""
        model: Any = self.model
        spot = self.market.spot * self.contract.strikes[0] / self.market.forwards[0]
        return Problem(
            self.contract, replace(self.market, spot=spot), model if variance is None else model.at_variance(variance)
        )
