"""The models that have a parametric fit, and where the fit looks for each parameter."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from extcli.calibration.chain import CannotFit
from extcli.market.curves import YieldCurve
from extcli.market.market import Market
from extcli.market.parameter import Parameter
from extcli.market.volatility import VolCurve
from extcli.numerics.arrays import Array
from extcli.valuation.routes import MODELS

PARAMETRIC_MODELS = ("merton", "kou", "heston", "bates", "schobel_zhu")

_FLAT_VOL = Parameter("vol", "The diffusion's volatility.", 0, 5, scale=0.05)
_NARROWER = {
    # A market file warns of a volatility above 3.
    "vol": (0.005, 3.0),
    # Without any diffusion, or with a perfect correlation, the transform hardly decays and the engines cannot price.
    "v0": (1e-5, np.inf),
    "theta": (1e-5, np.inf),
    "rho": (-0.99, 0.99),
    # At zero the other parameters have no slope, and a search that got there could not leave.
    "kappa": (1e-3, np.inf),
    "vol_of_vol": (1e-4, np.inf),
}
_LOGARITHMIC_ABOVE = {
    "v0": 0.002,
    "theta": 0.002,
    "vol": 0.03,
    "kappa": 0.1,
    "vol_of_vol": 0.05,
    "rho": 0.7,
    "jump_intensity": 0.01,
    "jump_up_probability": 0.2,
}


def declared_parameters(model: str) -> tuple[Parameter, ...]:
    if model not in PARAMETRIC_MODELS:
        raise CannotFit(f"'{model}' has no parametric fit; these have: {', '.join(PARAMETRIC_MODELS)}")
    return (_FLAT_VOL,) * MODELS[model].vol_curve + MODELS[model].parameters


def parameter_names(model: str) -> list[str]:
    """Its columns in a market file."""
    return [parameter.name for parameter in declared_parameters(model)]


def model_of(model: str, values: Array, times: Array) -> Any:
    """The `FourierModel` of n vanillas with these expiries and parameters, (parameters, n)."""
    parameters, dates, ones = dict(zip(parameter_names(model), values, strict=True)), times[None], np.ones(times.size)
    vol = VolCurve(dates, parameters["vol"][None]) if MODELS[model].vol_curve else None
    zero = YieldCurve(dates, 0 * dates)
    return MODELS[model].of(Market(ones, zero, zero, vol, parameters=parameters), dates)


@dataclass(frozen=True)
class SearchSpace:
    """A point has the coordinate asinh(value / unit) for each free parameter.

    That is a logarithm for large values, which straightens valleys such as kappa * theta = constant, and yet lets a
    parameter reach zero and leave it again.
    """

    model: str
    fixed: Mapping[str, float]
    free: list[str]
    units: Array
    least: Array
    greatest: Array

    @classmethod
    def of(cls, model: str, fixed: Mapping[str, float]) -> "SearchSpace":
        free = [one for one in declared_parameters(model) if one.name not in fixed]
        ranges = [np.clip(_NARROWER.get(one.name, (-np.inf, np.inf)), one.low, one.high) for one in free]
        units = np.array([_LOGARITHMIC_ABOVE.get(one.name, 0.03) for one in free])
        return cls(model, fixed, [one.name for one in free], units, *np.reshape(ranges, (-1, 2)).T)

    @property
    def bounds(self) -> tuple[Array, Array]:
        return np.arcsinh(self.least / self.units), np.arcsinh(self.greatest / self.units)

    @property
    def free_columns(self) -> list[int]:
        return [parameter_names(self.model).index(name) for name in self.free]

    def points(self, parameters: Mapping[str, Any]) -> Array:
        """The nearest within the bounds, as (points, free parameters)."""
        values = np.column_stack(np.broadcast_arrays(*(parameters[name] for name in self.free)))
        return np.clip(np.arcsinh(values / self.units), *self.bounds)

    def on_bound(self, points: Array) -> Array:
        return np.minimum(points - self.bounds[0], self.bounds[1] - points) < 1e-9

    def values(self, points: Array) -> Array:
        """Of all the parameters, fixed ones too, as (points, parameters)."""
        values = np.tile([float(self.fixed.get(name, 0)) for name in parameter_names(self.model)], (len(points), 1))
        bound = np.where(2 * points < sum(self.bounds), self.least, self.greatest)
        values[:, self.free_columns] = np.where(self.on_bound(points), bound, self.units * np.sinh(points))
        return values

    def parameters(self, point: Array) -> dict[str, float]:
        return dict(zip(parameter_names(self.model), self.values(point[None])[0].tolist(), strict=True))
