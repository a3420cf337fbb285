"""What every model declares."""

from abc import ABC, abstractmethod
from typing import ClassVar, Self

import numpy as np

from extcli.market.curves import ForwardCurve
from extcli.market.market import Market
from extcli.market.parameter import Parameter
from extcli.numerics.arrays import Array

Time = Array | float
"""Years from today: one for each trade, or a number for a model of one trade."""


class Model(ABC):
    """The law of Y = S / forward, a positive process that starts at 1; rates and dividends belong to the market.

    A model is a frozen dataclass whose arrays have the trades along their last axis, or no such axis for one trade.
    It knows nothing of a contract's dates. The defaults here are those of a model with one factor.
    """

    parameters: ClassVar[tuple[Parameter, ...]] = ()
    vol_curve: ClassVar[bool] = False
    """It reads the market's term volatilities: `vol`, `vol2`, ..."""
    on_futures: ClassVar[bool] = False
    """The spot is a futures price, which has no drift and no dividends."""
    local_surface: ClassVar[bool] = False
    """It reads the market's `local_vol`."""
    by_contract: ClassVar[bool] = False
    """It needs the market's futures, and moves each in its own way. It reads `vol` as `Market.contract_vol`."""
    of_rates: ClassVar[bool] = False
    """It moves the discount curve, and has no asset."""
    stochastic_vol: ClassVar[bool] = False
    martingale: ClassVar[bool] = True
    """Y has no drift, so the forward is the mean of the spot."""
    vega_column: ClassVar[str] = "vol"
    vega_of_root: ClassVar[bool] = False
    """The vega column is a variance, and vega is by its square root."""
    needs: ClassVar[tuple[str, ...]]
    """Its columns, which follow from the above."""

    def __init_subclass__(cls) -> None:
        cls.needs = ("vol",) * cls.vol_curve + tuple(parameter.name for parameter in cls.parameters)

    @classmethod
    def of(cls, market: Market, times: Array) -> Self:
        """For trades with these dates, (periods, n).

        This fills the dataclass's fields with the `VolCurve`, if it reads one, and then the `parameters` in order.
        """
        curves = [market.term_vols] if cls.vol_curve else []
        return cls(*curves, *(market.parameters[parameter.name] for parameter in cls.parameters))

    @classmethod
    def of_one_price(cls) -> "type[Model]":
        """What it comes to for a trade that reads only its spot."""
        return cls

    @abstractmethod
    def total_vol(self, time: Time) -> Array:
        """Roughly the standard deviation of ln S at a time. It sizes grids and bumps. Also called on many trades."""

    @property
    def state(self) -> Array:
        """Today's value of the second factor."""
        return np.zeros(())

    @property
    def anchor(self) -> ForwardCurve | None:
        """The forward curve, if the coefficients depend on it. A move of today's spot then changes the dynamics."""
        return None

    def at_variance(self, variance: float) -> Self:
        """The model from the state with this instantaneous variance."""
        return self

    def futures_growth(self, time: Array, contract: Array, growth: Array) -> Array:
        """What each futures price is expected to have been multiplied by at a time, given that for one `contract`."""
        return growth

    def fitted_as(self, earlier: Self) -> Self:
        """For a model that is seen from a later time: with what an `earlier` one fitted to its day's quotes."""
        return self

    def coefficient_changes(self) -> Array:
        """The times at which the coefficients of one trade's model jump. Grids and paths stop there."""
        return np.empty(0)
