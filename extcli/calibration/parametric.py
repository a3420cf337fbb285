"""A model's parameters from quotes, by weighted least squares in implied volatility.

The error has local minima, above all with jumps. So many starts race on a few quotes that stand for the rest, and the
best of those that end apart are then taken to their minima on all the quotes. Nothing is random.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from types import MappingProxyType

import numpy as np

from extcli.calibration.chain import CannotFit, VolQuotes
from extcli.calibration.fitted_models import SearchSpace, declared_parameters, parameter_names
from extcli.calibration.model_smiles import CLOSE, FINAL, FITTING, ROUGH, Accuracy, ModelSmiles
from extcli.calibration.starting_points import spread_starts, thinned
from extcli.numerics.arrays import Array
from extcli.numerics.least_squares import Descents, Residuals

_STARTS = {"merton": 40, "kou": 24, "heston": 6, "bates": 32, "schobel_zhu": 16}
_FINALISTS = 3
_UNSEEN_VOL = 1e-4
"""No market shows a change of this root mean square in its volatilities."""


@dataclass(frozen=True)
class ParameterFit:
    parameters: dict[str, float]
    """By column, the fixed ones too."""
    model_vols: Array
    """One for each quote."""
    on_bound: list[str]
    undetermined: list[str]
    """Free parameters that could be far from their values, and fit the quotes as well."""


def _check_values(model: str, parameters: Mapping[str, float]) -> None:
    declared = {parameter.name: parameter for parameter in declared_parameters(model)}
    for name, value in parameters.items():
        if name not in declared:
            raise CannotFit(f"{model} has no parameter '{name}'; it has {', '.join(declared)}")
        if not declared[name].low <= value <= declared[name].high:
            raise CannotFit(f"{name} must be from {declared[name].low:g} to {declared[name].high:g}, not {value:g}")


def _check_positive(**arrays: Array) -> None:
    for name, values in arrays.items():
        if not np.all(np.isfinite(values) & (values > 0)):
            raise CannotFit(f"the quotes' {name} must all be positive numbers")


def model_vols(model: str, parameters: Mapping[str, float], times: Array, forwards: Array, strikes: Array) -> Array:
    """The Black volatilities of the model's European options. Entries of `parameters` that it lacks are not read."""
    own = {name: float(parameters[name]) for name in parameter_names(model)}
    _check_values(model, own)
    arrays = np.broadcast_arrays(times, forwards, strikes)
    times, forwards, strikes = (array.ravel().astype(float) for array in arrays)
    _check_positive(times=times, forwards=forwards, strikes=strikes)
    if not times.size:
        return np.empty(arrays[0].shape)
    smiles = ModelSmiles(model, times, forwards, strikes).at(np.array([list(own.values())]), FINAL, [])
    return smiles.vols.reshape(arrays[0].shape)


class _Objective:
    """Residuals whose squares add up to the weighted mean square error."""

    def __init__(self, space: SearchSpace, quotes: VolQuotes) -> None:
        self._space, self._vols = space, quotes.vols
        self._smiles = ModelSmiles(space.model, quotes.times, quotes.forwards, quotes.strikes)
        self._scales = np.sqrt(quotes.weights / quotes.weights.sum())

    def residuals(self, accuracy: Accuracy) -> Residuals:
        def at(points: Array) -> tuple[Array, Array]:
            smiles = self._smiles.at(self._space.values(points), accuracy, self._space.free_columns)
            stretch = self._space.units * np.cosh(points)
            return self._scales * (smiles.vols - self._vols), self._scales[:, None] * smiles.slopes * stretch[:, None]

        return at

    def cost(self, point: Array) -> float:
        vols = self._smiles.at(self._space.values(point[None]), FINAL, []).vols
        return float(np.nan_to_num(np.sum((self._scales * (vols - self._vols)) ** 2), nan=np.inf))


def _leaders(descents: Descents, count: int, within: float = np.inf) -> Descents:
    """The best that lie apart, with costs up to `within` times the least."""
    kept: list[int] = []
    for row in np.argsort(descents.costs, kind="stable"):
        apart = np.all(np.abs(descents.points[kept] - descents.points[row]).max(axis=1) > 0.15)
        if not kept or (apart and descents.costs[row] <= within * descents.costs[kept[0]]):
            kept.append(row)
    return descents.subset(np.array(kept[:count]))


def _finalists(space: SearchSpace, quotes: VolQuotes) -> Array:
    few, count = thinned(quotes), _STARTS[space.model]
    residuals = _Objective(space, few).residuals(ROUGH)
    race = Descents.at(residuals, space.points(spread_starts(space.model, few, count)))
    race.descend(residuals, *space.bounds, most_steps=8, tolerance=1e-3)
    race = _leaders(race, max(count // 3, _FINALISTS))
    race.descend(residuals, *space.bounds, most_steps=25, tolerance=3e-4)
    return _leaders(race, _FINALISTS, within=2).points


def _polished(space: SearchSpace, objective: _Objective, points: Array) -> Array:
    """The long way along a flat valley is gone at an accuracy that is cheap, and only the last steps are exact."""
    residuals = objective.residuals(CLOSE)
    race = Descents.at(residuals, points)
    race.descend(residuals, *space.bounds, most_steps=6, tolerance=1e-4)
    race = _leaders(race, 1)
    race.descend(residuals, *space.bounds, most_steps=100, tolerance=1e-5)
    residuals = objective.residuals(FITTING)
    race = Descents.at(residuals, race.points)
    race.descend(residuals, *space.bounds, most_steps=15, tolerance=1e-6)
    return race.points[0]


def _undetermined(space: SearchSpace, objective: _Objective, point: Array, count: int) -> Array:
    """Whether each parameter can move by its own size, the others making up for it, and the quotes not tell.

    They cannot tell a change under `_UNSEEN_VOL`, or under the standard error that the misfit gives.
    """
    (errors,), (jacobian,) = objective.residuals(FITTING)(point[None])
    scales = [one.scale for one in declared_parameters(space.model) if one.name in space.free]
    sizes = np.maximum(np.abs(space.units * np.sinh(point)), scales)
    moves, inside = np.nan_to_num(jacobian) * sizes / (space.units * np.cosh(point)), ~space.on_bound(point)
    unseen = max(_UNSEEN_VOL, np.sqrt(np.sum(errors**2) / max(count - point.size, 1)))
    left_over = []
    for at, move in enumerate(moves.T):
        others = moves[:, inside & (np.arange(point.size) != at)]
        # The others pay for moving too, since the Jacobian says nothing of moves many times their size.
        others = np.vstack([others, unseen / 10 * np.eye(others.shape[1])])
        move = np.pad(move, (0, others.shape[1]))
        left_over.append(np.linalg.norm(move - others @ np.linalg.lstsq(others, move)[0]))
    return np.array(left_over) < unseen


def _weighted(quotes: VolQuotes, model: str, unknowns: int) -> tuple[VolQuotes, int]:
    """The quotes that have a weight, in an order that does not depend on theirs; and how many options they are."""
    _check_positive(times=quotes.times, forwards=quotes.forwards, strikes=quotes.strikes, volatilities=quotes.vols)
    if not np.all(np.isfinite(quotes.weights) & (quotes.weights >= 0)):
        raise CannotFit("the quotes' weights must all be numbers from 0 up")
    columns = np.array([quotes.times, quotes.forwards, quotes.strikes, quotes.vols, quotes.weights], float)
    columns = columns[:, quotes.weights > 0]
    if (count := np.unique(columns[:3], axis=1).shape[1]) < unknowns:
        raise CannotFit(
            f"{model} has {unknowns} parameter{'s' * (unknowns > 1)} to fit, and needs quotes at as many different "
            f"strikes or expiries, not {count}; give more quotes, or hold some parameters with --fix"
        )
    return VolQuotes(*columns[:, np.lexsort(columns[::-1])]), count


def fit_parameters(
    model: str,
    quotes: VolQuotes,
    fixed: Mapping[str, float] = MappingProxyType({}),
    start: Mapping[str, float] | None = None,
) -> ParameterFit:
    """`fixed` holds parameters at their values. `start`, such as yesterday's fit, is tried beside the usual starts.

    What `start` lacks is taken from the fit without it. Raises `CannotFit` for too few quotes or a bad `fixed`.
    """
    _check_values(model, fixed)
    space = SearchSpace.of(model, fixed)
    used, count = _weighted(quotes, model, len(space.free))
    point, undetermined = np.empty(0), np.empty(0, bool)
    if space.free:
        objective = _Objective(space, used)
        point = _polished(space, objective, _finalists(space, used))
        if given := {name: value for name, value in (start or {}).items() if name in space.free and np.isfinite(value)}:
            warm = _polished(space, objective, space.points(space.parameters(point) | given))
            point = min(point, warm, key=objective.cost)
        undetermined = _undetermined(space, objective, point, count)
    parameters = space.parameters(point)
    vols = model_vols(model, parameters, quotes.times, quotes.forwards, quotes.strikes)
    if not np.isfinite(vols).all():
        raise CannotFit(f"{model} gives no volatility for some of the quotes at these parameters: {parameters}")
    on_bound, loose = ([space.free[at] for at in np.flatnonzero(one)] for one in (space.on_bound(point), undetermined))
    return ParameterFit(parameters, vols, on_bound, loose)
