"""Greeks from the slopes by what accrues over each interval.

Time itself does not enter a price, but only those accruals. So theta too is a sum of their slopes.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from extcli.engines.fd.lognormal.grids import STEP, Grids, curves_of
from extcli.engines.fd.lognormal.kernel import STEPS, VARIANCE
from extcli.engines.fd.lognormal.solutions import Solutions, put
from extcli.engines.fd.refinement import richardson
from extcli.engines.problem import Problem
from extcli.market.curves import TermStructure
from extcli.market.shifts import Shift
from extcli.numerics.arrays import Array, Terms, row_sum, take

_BY_CURVE = {"rate": "rho_rate", "dividend": "rho_dividend", "vol": "vega"}
_AIM = 3e-3
"""A main Greek's error over its size, above which a trade takes finer meshes."""
_FAIR = 6e-3
"""The same, above which it is left to the general grid."""
_NEGLIGIBLE = 0.02
"""A Greek near zero is judged against this share of an option's at the money."""
_CLEAR_CELLS = 2.0
"""Between the spot and an exercise boundary, on the coarsest of the three meshes."""
_NEAREST = 1e-3
"""In standard deviations. A nearer boundary gets no finer a mesh."""
_MOST_ATTEMPTS = 4
_VOL_STEP = 0.05
"""Of the lowest volatility. A price wavers as a boundary crosses the nodes, which a narrow step would magnify."""
_LEAST_DOUBT = 1e-7
"""Of an option's Greek at the money: for what lies beyond the mesh's ends."""
_ROUNDING = 1e-13
"""In a second difference on the finest mesh, as if it were on the coarsest."""


def _by_pillars(curve: TermStructure, ends: Array, by_interval: Array) -> tuple[Array, Array]:
    """The slopes by each pillar's value, (meshes, pillars, n), and by the time that passes with those unchanged."""
    by_end = -np.diff(by_interval, axis=1, append=0) * (ends > 0)
    places, weights = curve.pillars_around(ends)
    tenors, values = (part[places, np.arange(ends.shape[1])] for part in (curve.tenors, curve.values**curve.power))
    rates = (weights * np.where(tenors > 0, values, values[1])).sum(axis=0)
    by_value = np.array([curve.slopes(ends, one) for one in by_end]) * curve.power * curve.values ** (curve.power - 1)
    return by_value, -row_sum((by_end * rates).swapaxes(0, 1))


def _on_each_mesh(problem: Problem[Any], grids: Grids, found: Solutions) -> Terms:
    """The main Greeks, and under each curve's name the slopes by its pillars."""
    interest, growth, variance = found.slopes.swapaxes(0, 1)
    slopes = {"delta": found.delta, "gamma": found.gamma, "theta": np.zeros_like(found.delta)}
    by_accrual = {"rate": interest + growth, "dividend": -growth, "vol": variance}
    for name, curve in curves_of(problem).items():
        slopes[name], by_time = _by_pillars(curve, grids.ends, by_accrual[name])
        slopes["theta"] += by_time
    return slopes | {greek: row_sum(slopes[curve].swapaxes(0, 1)) for curve, greek in _BY_CURVE.items()}


def _with_error(by_mesh: Array) -> Array:
    """A boundary converges unevenly, so two extrapolations can agree by chance, and the last correction counts too."""
    rough, fine = richardson(by_mesh[:-1], by_mesh[1:])
    return np.array([fine, np.abs(fine - rough) + np.abs(fine - by_mesh[-1])])


def _usual_sizes(problem: Problem[Any]) -> Terms:
    spot, life = problem.market.spot, problem.times[-1]
    deviation = np.minimum(problem.model.total_vol(life), 1)
    sizes = {"delta": 0.5 + 0 * spot, "gamma": 0.4 / (spot * deviation), "theta": 0.2 * spot * deviation / life}
    rho = 0.5 * spot * np.minimum(life, 10)
    return sizes | {"vega": 0.4 * spot * np.sqrt(np.minimum(life, 9)), "rho_rate": rho, "rho_dividend": rho}


@dataclass(frozen=True)
class Slopes:
    of: Terms
    """Each is (2, ..., n), with its error."""
    doubt: Array
    """The worst main Greek's error over its size; infinite where a boundary is too near for the mesh to tell."""
    clearance: Array
    prices: Array
    """On each mesh."""

    @classmethod
    def on(cls, problem: Problem[Any], grids: Grids, found: Solutions) -> "Slopes":
        slopes = {name: _with_error(one) for name, one in _on_each_mesh(problem, grids, found).items()}
        usual, cell = _usual_sizes(problem), grids.focus * STEP / found.level
        rounding = _ROUNDING * (grids.spot + problem.contract.strikes[0]) / (grids.spot * cell) ** 2
        slopes["gamma"][1] += rounding * found.gamma.any(axis=0)
        doubts = [slopes[name][1] / np.maximum(np.abs(slopes[name][0]), _NEGLIGIBLE * usual[name]) for name in usual]
        doubt = np.max(doubts, axis=0)
        # The meshes can agree by chance on one slope, so each takes some of the worst one's doubt too.
        for name, (value, error) in slopes.items():
            error += doubt / 2 * np.abs(value) + _LEAST_DOUBT * usual[_BY_CURVE.get(name, name)]
        is_clear = found.clearance.min(axis=0) > _CLEAR_CELLS * cell
        return cls(slopes, np.where(is_clear, doubt, np.inf), found.clearance[-1], found.values[:, 1, 1].copy())


def settled(problem: Problem[Any], grids: Grids, found: Solutions) -> tuple[Slopes, Grids]:
    """The slopes, NaN where no mesh settles them, and the grids that gave them. Gamma jumps at an exercise boundary,
    so a mesh gathers at the spot until the nodes that give it all lie on the spot's side."""
    grids = replace(grids, focus=grids.focus.copy(), level=found.level.copy())
    best = Slopes.on(problem, grids, found)
    for _ in range(_MOST_ATTEMPTS):
        if not (rows := np.flatnonzero((best.doubt > _AIM) & (2 * grids.level <= grids.finest))).size:
            break
        unclear, level = np.isinf(best.doubt[rows]), grids.level[rows]
        clearance = np.maximum(best.clearance[rows], _NEAREST * grids.deviation[rows])
        gathered = np.minimum(clearance * level / (3 * _CLEAR_CELLS * STEP), grids.focus[rows] / 2)
        grids.focus[rows] = np.where(unclear, gathered, grids.focus[rows])
        grids.level[rows] = np.where(unclear, level, 2 * level)
        finer = take(grids, rows)
        put(best, rows, Slopes.on(take(problem, rows), finer, Solutions.of(finer, with_slopes=True)))
    for column in best.of.values():
        column[..., ~(best.doubt <= _FAIR)] = np.nan
    return best, grids


def by_vol_again(problem: Problem[Any], grids: Grids, slopes: Slopes) -> Terms:
    """Vanna and volga, from delta and the price with the volatilities moved once and twice each way on the same grids.
    A boundary moves by about the same share of its depth, and must not reach the spot."""
    model, depth = problem.model, np.abs(np.log(grids.spot / problem.contract.strikes[0])) + grids.deviation
    step, moved = np.fmin(_VOL_STEP, slopes.clearance / (8 * depth)) * model.vol.values.min(axis=0), []
    for size in (step, -step, 2 * step, -2 * step):
        vol, table = model.vol.shifted(Shift("vol", size)), grids.table.copy()
        table[VARIANCE] = np.diff(vol.accrued(grids.ends), axis=0, prepend=0)
        found = Solutions.of(replace(grids, table=table), with_slopes=True)
        first = _on_each_mesh(replace(problem, model=replace(model, vol=vol)), grids, found)
        is_sound = np.all((table[VARIANCE] > 0) | (table[STEPS] == 0), axis=0) & (slopes.doubt <= _FAIR)
        gains = found.values[:, 1, 1] - slopes.prices
        moved.append(np.where(is_sound, np.stack([first["delta"], first["vega"], gains], axis=1), np.nan))
    narrow, wide = (
        np.hstack([(up - down)[:, :2] / (2 * size), (up + down)[:, 2:] / size**2])
        for up, down, size in ((*moved[:2], step), (*moved[2:], 2 * step))
    )
    second = _with_error(richardson(wide, narrow))
    second[1] += np.abs(narrow - wide)[-1] / 2
    # Vega wavers more than the price does, so its slope only checks volga.
    second[1, 2] += np.abs(second[0, 2] - second[0, 1])
    return {"vanna": second[:, 0], "volga": second[:, 2]}
