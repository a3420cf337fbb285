"""The derivative of a price by one point of a curve. Each trade comes with the direction in which its terms move."""

from dataclasses import replace
from functools import cache
from itertools import pairwise

import numpy as np

from extcli.conventions.periods import column_of, periods_ahead
from extcli.market.local_vol import LocalVolSurface
from extcli.market.shifts import Shift
from extcli.numerics.arrays import Array, Terms
from extcli.risk.bumping import bumps_of
from extcli.risk.differences import BLACK_VEGA, ERROR_SUFFIX, Bump, Family, black_vega, by_family, difference
from extcli.risk.greeks import DOUBT_SUFFIX, doubts
from extcli.valuation.bounds import BREACH
from extcli.valuation.market_columns import LOCAL_SURFACES, market_of, on_market
from extcli.valuation.pricing import Settings, problem_of, remaining_terms
from extcli.valuation.routes import MODELS, Route

SENSITIVITY = "sensitivity"
SLOPE = "slope_of_"
"""Among the terms, before another's name: its derivative by the point."""
SLICE = "local_vol_slice"
"""Among the terms, in the place of slopes: the slice that moves. With neither, the level of volatility does."""
_EXACT_STEP = 0.05
"""Of the usual bump, where the prices have no noise but rounding."""


def _greek_of(slopes: Terms) -> str:
    """The one that such points add up to."""
    first = next(iter(slopes), "vol")
    return "vega" if "vol" in first else "rho_rate" if "rate" in first else "rho_dividend"


def _within_variances(usual: Bump, terms: Terms, slopes: Terms) -> Bump:
    """Neither a volatility nor the variance between two dates may turn negative."""
    with np.errstate(all="ignore"):
        rooms = [np.where(slope > 0, terms[name] / slope, np.inf) for name, slope in slopes.items()]
        step = usual.step
        for pair in pairwise(periods_ahead(terms) if "asset2_vol" not in slopes else ()):
            vols, times, moves = (
                np.stack([part[column_of(family, period)] for period in pair])
                for part, family in ((terms, "vol"), (terms, "t"), (slopes, "vol"))
            )
            (variance,), (change,) = np.diff(vols**2 * times, axis=0), np.diff(2 * vols * moves * times, axis=0)
            rooms.append(np.where(change != 0, np.maximum(variance, 1e-300) / change, np.inf))
            step = np.clip(usual.step * np.abs(rooms[-1]) / np.maximum(vols[0], 0.05), usual.step / 100, step)
    below, above = (np.where(side * np.array(rooms) >= 0, np.abs(rooms), np.inf).min(axis=0) for side in (1, -1))
    return Bump.within(usual.factor, step, 3, below, above)


def _along(terms: Terms, slopes: Terms, distance: Array) -> Terms:
    return terms | {name: terms[name] + distance * slope for name, slope in slopes.items()}


def _with_slices_moved(terms: Terms, sizes: Array) -> Terms:
    @cache
    def moved(surface: LocalVolSurface, index: int, size: float) -> LocalVolSurface:
        return surface.with_slice_shifted(index, Shift("local_vol", size))

    surfaces = np.fromiter(map(moved, terms[LOCAL_SURFACES], terms[SLICE], sizes), object, sizes.size)
    return terms | {LOCAL_SURFACES: surfaces}


def _of_family(route: Route, given: Terms, settings: Settings) -> Terms:
    slopes = {name.removeprefix(SLOPE): column for name, column in given.items() if name.startswith(SLOPE)}
    booked = {name: column for name, column in given.items() if not name.startswith(SLOPE)}
    model, terms, greek = MODELS[route.model], remaining_terms(route, booked), _greek_of(slopes)
    bumps = bumps_of(route, terms, problem_of(route, terms), with_own=False)
    bump = bumps[greek]
    if slopes:
        bump = replace(bump, step=bump.step * _EXACT_STEP) if route.method == "closed_form" else bump
        bump = _within_variances(bump, booked, slopes) if greek == "vega" else bump
        copies = [remaining_terms(route, _along(booked, slopes, offset * bump.step)) for offset in bump.offsets]
    elif SLICE in terms:
        copies = [_with_slices_moved(terms, offset * bump.step) for offset in bump.offsets]
    else:
        copies = [on_market(terms, one) for one in bumps.get(BLACK_VEGA, bump).markets(model, market_of(model, terms))]
    family = Family.of(route, [terms, *copies], settings)
    if slopes or SLICE in terms:
        found = difference(greek, bump, 1, family.changes, family.noise, route.solver.simulates)
    else:
        greek, found = BLACK_VEGA, black_vega(route, [terms, *copies], family.changes, family.noise)
    found |= doubts(route, terms, found)
    named = {SENSITIVITY + suffix: found[greek + suffix] for suffix in ("", ERROR_SUFFIX, DOUBT_SUFFIX)}
    return named | {BREACH: family.values[BREACH]}


def sensitivity(route: Route, terms: Terms, settings: Settings) -> Terms:
    return by_family(_of_family, route, terms, settings)
