"""The inputs that can be solved for: which terms each fills, and where to look for it."""

import numpy as np

from extcli.conventions.periods import column_of, family_of
from extcli.numerics.arrays import Array, Terms, equal_rows
from extcli.valuation.routes import MODELS, PRODUCTS, Route

UNKNOWNS = ("vol", "fee", "strike2", "strike")
TIED = "tied_"
"""Among the terms, before a later strike's name: whether it moves with the unknown."""
SMILES = "smiles_of_"
"""Before a volatility's name: the surface that it is read from again at each strike tried, or None."""

# Nodes for a monotone price, and for one that may turn: volatilities, or amounts over the spot.
_VOLS = np.array([0, 0.02, 0.1, 0.25, 0.5, 1, 2, 5]), np.r_[0, np.geomspace(0.005, 5, 30)]
_FEES = np.r_[0, 1e-3, 0.01, 0.04, 4.0 ** np.arange(-1, 8)], np.r_[0, np.geomspace(1e-4, 10, 22), 1e2, 1e4]
_STRIKES = (
    np.array([1e-4, 0.1, 0.5, 0.8, 1, 1.25, 2, 10, 1e4]),
    np.exp(np.sinh(np.linspace(-1, 1, 41) * np.arcsinh(9.2 / 0.1)) * 0.1),
)
_OPTIONS = ("vanilla", "holder", "american_dividend")
_MONOTONE = {
    "vol": _OPTIONS,
    "fee": (*_OPTIONS, "compound", "extendible_swap"),
    "strike": (*_OPTIONS, "extendible_swap"),
    "strike2": (*_OPTIONS, "compound", "extendible_swap", "writer", "writer_itm", "external"),
}


def unknown_columns(route: Route, unknown: str | None) -> tuple[str, ...]:
    """The terms that all take the unknown's value; none where the route has no such input."""
    product, model = PRODUCTS[route.product], MODELS[route.model]
    ahead = range(route.used, route.periods)
    if unknown == "vol":
        flat = ("vol",) if "vol" in model.needs else ()
        return tuple(column_of("vol", period) for period in ahead) if model.vol_curve else flat
    if unknown == "fee":
        return (column_of("fee", route.used),) if product.has_fee and route.decision_ahead else ()
    period = family_of(unknown or "")[1]
    return (str(unknown),) if period in ahead and period in product.strikes else ()


def scale_of(route: Route, terms: Terms, unknown: str) -> Array:
    if unknown == "vol":
        return np.ones_like(terms["spot"])
    return terms["asset2_spot" if unknown == "strike2" and "asset2_spot" in terms else "spot"]


def search_nodes(route: Route, terms: Terms, unknown: str) -> tuple[Array, bool]:
    """In units of `scale_of`, and whether the price is known to be monotone in the unknown."""
    monotone = route.product in _MONOTONE[unknown] and not any(name.startswith(SMILES) for name in terms)
    monotone &= not route.frozen_boundary
    return {"vol": _VOLS, "fee": _FEES}.get(unknown, _STRIKES)[not monotone], monotone


def smile_point(route: Route, terms: Terms, column: str) -> tuple[Array, Array]:
    """The time and the strike at which a volatility is read: its period's own strike, or the nearest that there is.
    All of a swap's risk lies at its next decision."""
    period = family_of(column)[1]
    if period is None:
        return terms["t2"], terms["strike2"]
    time = terms[column_of("t", period)]
    if PRODUCTS[route.product].delivers:
        return time, terms.get("trigger", terms[column_of("strike", min(route.used + 1, route.periods - 1))])
    if route.product == "external" and not route.used:
        return time, terms["strike"]
    strikes = (column_of("strike", one) for one in sorted(range(route.periods), key=lambda one: abs(one - period)))
    return time, next(terms[name] for name in strikes if name in terms)


def with_unknown(route: Route, terms: Terms, unknown: str, values: Array) -> Terms:
    tied = {name.removeprefix(TIED): mask for name, mask in terms.items() if name.startswith(TIED)}
    trial = terms | {name: np.where(mask, values, terms[name]) for name, mask in tied.items()}
    trial |= dict.fromkeys(unknown_columns(route, unknown), values)
    for name in [name.removeprefix(SMILES) for name in terms if name.startswith(SMILES)]:
        surfaces, (times, strikes), vols = terms[SMILES + name], smile_point(route, trial, name), terms[name].copy()
        for rows in equal_rows(np.fromiter(map(id, surfaces), float)):
            if (surface := surfaces[rows[0]]) is not None:
                vols[rows] = surface.at(times[rows], strikes[rows])
        trial[name] = vols
    return trial
