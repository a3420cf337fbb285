"""A local volatility surface from quotes, fitted through Dupire's forward equation one expiry after another.

Any positive surface is free of arbitrage, so quotes that are not are met as nearly as a smooth one can.
"""

from collections.abc import Callable

import numpy as np

from extcli.calibration.chain import CannotFit, VolQuotes
from extcli.calibration.local_vol_slice import Expiry, Slice, fit_slice
from extcli.engines.dupire.mesh import StrikeMesh
from extcli.engines.dupire.smile import implied_vols
from extcli.engines.dupire.solution import REACH, mean_log_forwards
from extcli.engines.dupire.stepping import ForwardEquation
from extcli.market.local_vol import LocalVolSurface
from extcli.numerics.arrays import Array, take

_FARTHEST = 5.5
"""In standard deviations. A quote beyond is worth under 1e-8 of the forward, and says nothing that a price shows."""
_MESH_STEP = 0.06
_FIRST_STEPS = 10
_STEPS_AN_E_FOLD = 6
_LEAST_STEPS = 2
_DRIFT_A_STEP = 0.05
"""Of the log forward, in standard deviations."""
_MOST_STEPS = 30
_DIGITS = 6


def surface_vols(surface: LocalVolSurface, forward_at: Callable[[Array], Array], times: Array, strikes: Array) -> Array:
    """The Black volatilities of European vanillas on the surface."""
    return implied_vols(surface, forward_at, times, np.log(strikes / forward_at(times)))


def _informative(quotes: VolQuotes) -> VolQuotes:
    """By expiry and strike."""
    numbers = np.array([quotes.times, quotes.forwards, quotes.strikes, quotes.vols])
    if not np.all(np.isfinite(numbers) & (numbers > 0)):
        raise CannotFit("local_vol needs quotes whose expiries, forwards, strikes and volatilities are positive")
    deviations = quotes.vols * np.sqrt(quotes.times)
    distances = np.abs(np.log(quotes.strikes / quotes.forwards)) / deviations
    rows = np.flatnonzero((np.maximum(distances, deviations / 2) < _FARTHEST) & (quotes.weights > 0))
    if not rows.size:
        raise CannotFit("local_vol needs a quote whose price depends on its volatility, and there is none")
    return take(quotes, rows[np.lexsort((quotes.vols[rows], quotes.strikes[rows], quotes.times[rows]))])


def _expiries(quotes: VolQuotes, forward_at: Callable[[Array], Array]) -> list[Expiry]:
    expiries, start = [], 0.0
    for end in np.unique(quotes.times):
        own = take(quotes, np.flatnonzero(quotes.times == end))
        drift = np.ptp(np.log(forward_at(np.linspace(start, end, 5)))) / (own.vols.min() * np.sqrt(end))
        steps = max(_STEPS_AN_E_FOLD * np.log(end / start), _LEAST_STEPS) if start else _FIRST_STEPS
        times = np.linspace(start, end, 1 + int(np.ceil(min(max(steps, drift / _DRIFT_A_STEP), _MOST_STEPS))))
        expiries.append(Expiry(own, times, mean_log_forwards(forward_at, times)))
        start = end
    return expiries


def _rounded(values: Array) -> Array:
    return np.array([float(f"{value:.{_DIGITS}g}") for value in values])


def _surface(tenors: Array, slices: list[Slice]) -> LocalVolSurface:
    strikes, vols = [], []
    for log_strikes, log_vols in slices:
        distinct, rows = np.unique(_rounded(np.exp(log_strikes)), return_index=True)
        strikes.append(distinct)
        vols.append(_rounded(np.exp(log_vols[rows])))
    return LocalVolSurface(tenors, tuple(strikes), tuple(vols))


def fit_local_vol(quotes: VolQuotes, forward_at: Callable[[Array], Array]) -> LocalVolSurface:
    """`forward_at` gives the forward of the quoted spot at any times from 0 on."""
    used = _informative(quotes)
    expiries = _expiries(used, forward_at)
    reach = np.max(np.abs(np.log(used.strikes / used.forwards)) + 6 * used.vols * np.sqrt(used.times))
    focus = min(1.0, *(expiry.deviation for expiry in expiries))
    equation = ForwardEquation(StrikeMesh.reaching(min(reach, REACH), focus, _MESH_STEP))
    unknown = equation.today()
    slices: list[Slice] = []
    for expiry in expiries:
        fitted, unknown = fit_slice(equation, unknown, expiry, slices[-1] if slices else None)
        slices.append(fitted)
    return _surface(np.unique(used.times), slices)
