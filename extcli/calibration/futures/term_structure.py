"""Schwartz and Smith's parameters from the volatilities at the money, and the others that fit about as well.

One volatility a contract says little of four parameters. The pricer scales each contract to its quote, so every set
that fits prices those options alike; the sets differ in how much a far contract moves before its option expires.
"""

from collections.abc import Collection, Mapping
from dataclasses import dataclass
from functools import partial
from itertools import product

import numpy as np

from extcli.calibration.chain import CannotFit
from extcli.models.two_factors import TwoFactors
from extcli.numerics.arrays import Array
from extcli.numerics.least_squares import Descents

_BOUNDS = {"short_vol": (0.005, 3.0), "long_vol": (0.005, 3.0), "kappa": (0.05, 20.0), "rho": (-0.99, 0.99)}
FACTOR_PARAMETERS = list(_BOUNDS)
_FEW_KAPPAS, _FEW_RHOS = np.array([0.3, 1.2, 5]), np.array([-0.6, 0.3])
_USUAL = {"kappa": (0.0, 1.0), "rho": (0.0, 0.5)}
"""A middle and a deviation, of the log of `kappa` and of `rho`."""
_STEP = 1e-6
_UNSEEN_VOL = 0.002
"""About half the spread of a liquid option: a misfit that the quotes cannot tell from none."""
_OPEN = 0.7
"""A range as wide as this in `rho`, or in the log of another parameter, which is a factor of 2, leaves it open."""
SEASONS_SPAN = 1.2
"""In years. Fewer cannot tell a winter that has passed from a shock that fades."""
_MOST_HARMONICS = 2
_SIGNIFICANT = 6.0
"""Fisher's F of a further harmonic. Noise exceeds it about once in fifty."""


@dataclass(frozen=True)
class MoneyVols:
    """At the money, by ascending expiry."""

    times: Array
    ends: Array
    """Of each option's future."""
    vols: Array
    weights: Array


@dataclass(frozen=True)
class TermFit:
    quotes: MoneyVols
    parameters: dict[str, float]
    seasons: Array
    """By expiry, the factor for its time of year; all 1 where the quotes show no seasons."""
    on_bound: list[str]
    error: float
    """The weighted root mean square, in volatility."""
    error_limit: float
    """The error up to which other parameters fit about as well."""
    alternatives: list[dict[str, float]]
    """Such parameters: these, and those that are furthest in each direction."""
    undetermined: list[str]

    @property
    def is_seasonal(self) -> bool:
        return bool(np.ptp(self.seasons) > 0)

    def vols_at(self, times: Array, ends: Array) -> Array:
        """Of the two factors alone."""
        return np.sqrt(TwoFactors(*np.array(list(self.parameters.values()))).variance(times, ends) / times)

    def vols_until(self, time: float, ends: Array, parameters: Mapping[str, float]) -> Array:
        """Of the futures that end later, under other parameters, each scaled to the quotes."""
        factors, quotes = TwoFactors(*np.array(list(parameters.values()))), self.quotes
        scales = quotes.vols * np.sqrt(quotes.times / factors.variance(quotes.times, quotes.ends))
        return np.interp(ends, quotes.ends, scales) * np.sqrt(factors.variance(time, ends) / time)

    @property
    def fitted_vols(self) -> Array:
        return self.seasons * self.vols_at(self.quotes.times, self.quotes.ends)

    @property
    def scales(self) -> Array:
        """What makes each option worth its quote: a(T)."""
        return self.quotes.vols / self.vols_at(self.quotes.times, self.quotes.ends)

    @property
    def ranges(self) -> dict[str, tuple[float, float]]:
        values = np.array([list(one.values()) for one in self.alternatives]).T.tolist()
        return {name: (min(each), max(each)) for name, each in zip(self.parameters, values, strict=True)}


class _Misfit:
    """A point has the free parameters: `rho` itself, and the others' logarithms."""

    def __init__(self, quotes: MoneyVols, fixed: Mapping[str, float], harmonics: int) -> None:
        self.quotes, self._fixed = quotes, fixed
        self.free = [name for name in _BOUNDS if name not in fixed]
        self.low, self.high = self.points({name: np.array(ends) for name, ends in _BOUNDS.items()})
        self.freedom = quotes.times.size - len(self.free) - 2 * harmonics
        # In the log the seasons are linear, so their best fit is a projection. Times the volatility, it is an error.
        self._weights = quotes.vols * np.sqrt(quotes.weights / quotes.weights.sum())
        angles = 2 * np.pi * quotes.ends[:, None] * np.arange(1, harmonics + 1)
        waves = np.hstack([np.cos(angles), np.sin(angles)])
        self._to_seasons = waves @ np.linalg.pinv(waves * self._weights[:, None]) * self._weights

    def points(self, parameters: Mapping[str, Array]) -> Array:
        columns = [parameters[name] if name == "rho" else np.log(parameters[name]) for name in self.free]
        return np.reshape(columns, (len(self.free), len(parameters["rho"]))).T

    def factors(self, points: Array) -> TwoFactors:
        """Each parameter is (points, 1)."""
        values = {name: np.full(len(points), float(value)) for name, value in self._fixed.items()}
        values |= {name: one if name == "rho" else np.exp(one) for name, one in zip(self.free, points.T, strict=True)}
        return TwoFactors(**{name: one[:, None] for name, one in values.items()})

    def parameters(self, point: Array) -> dict[str, float]:
        return {name: float(f"{one.item():.8g}") for name, one in vars(self.factors(point[None])).items()}

    def log_scales(self, points: Array) -> Array:
        times = self.quotes.times
        return np.log(self.quotes.vols**2 * times / self.factors(points).variance(times, self.quotes.ends)) / 2

    def log_seasons(self, points: Array) -> Array:
        return self.log_scales(points) @ self._to_seasons.T

    def errors(self, points: Array) -> Array:
        scales = self.log_scales(points)
        return self._weights * (scales @ self._to_seasons.T - scales)

    def residuals(self, points: Array) -> tuple[Array, Array]:
        moved = points[:, None] + _STEP * np.eye(len(self.free) + 1, len(self.free), -1)
        errors = self.errors(moved.reshape(moved.shape[0] * moved.shape[1], -1)).reshape(*moved.shape[:2], -1)
        return errors[:, 0], (errors[:, 1:] - errors[:, :1]).swapaxes(1, 2) / _STEP

    def descended(self, kappas: Array = _FEW_KAPPAS, rhos: Array = _FEW_RHOS, held: Collection[str] = ()) -> Descents:
        """From starts at each of these values, the best first."""
        level, moves = float(np.median(self.quotes.vols)), np.isin(self.free, list(held), invert=True)

        def residuals(points: Array) -> tuple[Array, Array]:
            errors, jacobians = self.residuals(points)
            return errors, jacobians * moves

        starts = np.array(list(product((0.5 * level, 1.5 * level), (0.4 * level, level), kappas, rhos)))
        points = np.unique(self.points(dict(zip(_BOUNDS, starts.T, strict=True))), axis=0)
        race = Descents.at(residuals, np.clip(points, self.low, self.high))
        if self.free:
            race.descend(residuals, self.low, self.high, *((25, 1e-3) if held else (200, 1e-9)))
        return race.subset(np.argsort(race.costs, kind="stable"))


def _with_seasons(quotes: MoneyVols, fixed: Mapping[str, float]) -> tuple[_Misfit, Descents]:
    """With as many yearly harmonics as the quotes show. Left to the factors, a winter would pass for reversion."""
    misfit = _Misfit(quotes, fixed, 0)
    race = misfit.descended()
    for harmonics in range(1, _MOST_HARMONICS + 1) if np.ptp(quotes.ends) >= SEASONS_SPAN else ():
        if (richer := _Misfit(quotes, fixed, harmonics)).freedom < 3 or race.costs[0] < _UNSEEN_VOL**2:
            break
        its_race = richer.descended()
        gain = (race.costs[0] - its_race.costs[0]) / (misfit.freedom - richer.freedom)
        if gain > _SIGNIFICANT * its_race.costs[0] / richer.freedom:
            misfit, race = richer, its_race
    return misfit, race


def _likeliest(misfit: _Misfit, race: Descents, noise: float) -> Array:
    """Noise can drive the least squares far along a valley, to volatilities that cancel. So `kappa` and `rho` lean to
    their usual values, as much as the quotes are noisy; exact quotes are fitted exactly."""
    usual, widths = np.reshape([_USUAL.get(name, (0, np.inf)) for name in misfit.free], (-1, 2)).T

    def residuals(points: Array) -> tuple[Array, Array]:
        (errors, jacobians), pulls = misfit.residuals(points), np.tile(np.diag(noise / widths), (len(points), 1, 1))
        return np.hstack([errors, (points - usual) * noise / widths]), np.hstack([jacobians, pulls])

    leaning = Descents.at(residuals, race.points)
    if misfit.free:
        leaning.descend(residuals, misfit.low, misfit.high, most_steps=200, tolerance=1e-9)
    return leaning.points[np.argmin(leaning.costs)]


def _strip_vol(misfit: _Misfit, point: Array, horizon: float) -> float:
    """The log of the volatility, up to the horizon, of the futures that end within as long again."""
    factors, ends = misfit.factors(point[None]), horizon * np.linspace(1, 2, 25)[1::2]
    scales = np.exp(np.interp(ends, misfit.quotes.ends, misfit.log_scales(point[None])[0]))
    on_short, on_long = np.mean(scales * factors.short_loading(horizon, ends)), np.mean(scales * factors.long_vol)
    short, both, long = factors.covariances(horizon)
    return float(np.log(on_short**2 * short + 2 * on_short * on_long * both + on_long**2 * long).item() / 2)


def _extremes(misfit: _Misfit, race: Descents, limit: float, horizon: float) -> list[Array]:
    """Within the limit on the error, the points with the least and the most of each parameter, and of an extension."""
    # Imported here, so that other fits do not wait for it.
    from scipy.optimize import minimize

    def room(point: Array) -> float:
        return limit - float(np.linalg.norm(misfit.errors(point[None])))

    def slopes_of_room(point: Array) -> Array:
        (errors,), (jacobian,) = misfit.residuals(point[None])
        return -errors @ jacobian / max(float(np.linalg.norm(errors)), 1e-12)

    def aim(point: Array, at: int, sign: int) -> float:
        # SLSQP's first step is the slope, and a whole unit would leave the valley far behind.
        return sign * (point[at] / 10 if at < point.size else _strip_vol(misfit, point, horizon))

    # The set is a bent valley with several ends. A grid finds them, on either side of no correlation.
    grid = misfit.descended(np.geomspace(*_BOUNDS["kappa"], 19), np.linspace(*_BOUNDS["rho"], 9), ("kappa", "rho"))
    found = [point for one in (race, grid) for point in one.points[one.costs <= limit**2]]
    bounds = list(zip(misfit.low, misfit.high, strict=True))
    aims = [partial(aim, at=at, sign=sign) for at in range(len(misfit.free) + 1) for sign in (1, -1)]
    within = {"type": "ineq", "fun": lambda point: room(point) - 1e-3 * limit, "jac": slopes_of_room}
    sides = [[point for point in found if (misfit.parameters(point)["rho"] > 0) == side] for side in (False, True)]
    for one, side in product(aims, filter(None, sides)):
        end = minimize(one, min(side, key=one), method="SLSQP", bounds=bounds, constraints=within, tol=1e-7).x
        found += [end] * (room(end) >= 0)
    return [min(found, key=one) for one in aims]


def fit_term_structure(quotes: MoneyVols, fixed: Mapping[str, float], horizon: float | None = None) -> TermFit:
    """With a `horizon`, also the alternatives, among them those that matter most to an extension decided then."""
    if quotes.times.size < (needed := max(len(_BOUNDS) - len(fixed), 1)):
        raise CannotFit(
            f"schwartz_smith needs an expiry with quotes around the money for each free parameter: {needed}, not "
            f"{quotes.times.size}; give more, or hold some parameters with --fix"
        )
    misfit, race = _with_seasons(quotes, fixed)
    if not np.isfinite(cost := race.costs[0]):
        raise CannotFit("the fixed parameters leave the futures without any volatility")
    best = _likeliest(misfit, race, noise := np.sqrt(cost / max(misfit.freedom, 1)))
    # Two standard errors of one parameter, as the misfit shows them.
    error = float(np.linalg.norm(misfit.errors(best[None])))
    limit = max(float(np.sqrt(cost + max(_UNSEEN_VOL, 2 * noise) ** 2)), error)
    points = np.array([best, *(_extremes(misfit, race, limit, horizon) if horizon and misfit.free else ())])
    on_bound = np.minimum(best - misfit.low, misfit.high - best) < 1e-6
    return TermFit(
        quotes=quotes,
        parameters=misfit.parameters(best),
        seasons=np.exp(misfit.log_seasons(best[None])[0]),
        on_bound=np.compress(on_bound, misfit.free).tolist(),
        error=error,
        error_limit=limit,
        alternatives=list(map(misfit.parameters, points)),
        undetermined=np.compress(np.ptp(points, axis=0) > _OPEN, misfit.free).tolist(),
    )
