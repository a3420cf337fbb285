"""Where a search begins: a few quotes that stand for all, and starts scaled to their level."""

import numpy as np

from extcli.calibration.chain import VolQuotes
from extcli.numerics.arrays import Array

_MOST_EXPIRIES = 6
_MOST_STRIKES = 14


def thinned(quotes: VolQuotes) -> VolQuotes:
    """Neighbouring strikes are averaged, and an expiry that is left out gives its weight to the nearest one kept."""
    expiries, expiry_of = np.unique(quotes.times, return_inverse=True)
    kept = np.unique(np.linspace(0, expiries.size - 1, _MOST_EXPIRIES).round().astype(int))
    nearest = np.abs(np.log(expiries[:, None] / expiries[kept])).argmin(axis=1)
    shares = np.bincount(nearest[expiry_of], quotes.weights)
    log_strikes, parts = np.log(quotes.strikes / quotes.forwards), []
    for expiry, share in zip(kept, shares, strict=True):
        members = np.flatnonzero(expiry_of == expiry)
        members = members[np.argsort(log_strikes[members], kind="stable")]
        k, weights = log_strikes[members], quotes.weights[members]
        # Half by rank and half by distance, so that sparse wings are not averaged across the smile's bend.
        places = (np.linspace(0, 1, k.size) + (k - k[0]) / max(k[-1] - k[0], 1e-12)) / 2.000001
        bins = np.unique((places * _MOST_STRIKES).astype(int), return_inverse=True)[1]
        bins = bins if k.size > _MOST_STRIKES else np.arange(k.size)
        totals = np.bincount(bins, weights)
        mean_k, vols = (np.bincount(bins, weights * one) / totals for one in (k, quotes.vols[members]))
        ones = np.ones(totals.size)
        parts.append([expiries[expiry] * ones, ones, np.exp(mean_k), vols, totals * share / totals.sum()])
    return VolQuotes(*np.concatenate(parts, axis=1))


def _at_the_money(quotes: VolQuotes, time: float) -> float:
    members = quotes.times == time
    distances = np.abs(np.log(quotes.strikes / quotes.forwards))[members]
    return float(np.median(quotes.vols[members][np.argsort(distances, kind="stable")[:3]]))


def _even_points(count: int, dimensions: int) -> Array:
    """Kronecker's sequence in the unit cube, with the square roots of primes as its steps. (dimensions, count)."""
    return (0.5 + np.sqrt([2, 3, 5, 7, 11, 13, 17, 19][:dimensions])[:, None] * np.arange(count)) % 1


def spread_starts(model: str, quotes: VolQuotes, count: int) -> dict[str, Array]:
    """By parameter, for this model and others. Each start has about the quotes' variance at the money."""
    first, last = float(quotes.times.min()), float(quotes.times.max())
    short, long = _at_the_money(quotes, first), _at_the_money(quotes, last)
    level, horizon = np.sqrt(short * long), np.sqrt(first * last)
    speed, noise, correlation, rarity, direction, share, lean = _even_points(count, 7)

    def between(low: float, high: float, place: Array) -> Array:
        return low * (high / low) ** place

    intensity = between(0.03 / max(last, 0.3), 1 / first, rarity)
    jump_share = between(0.08, 0.7, share) * (model in ("merton", "kou", "bates"))
    size = np.minimum(min(short, long) * np.sqrt(jump_share / intensity), 0.8)
    angle = np.pi * (0.04 + 0.92 * direction)
    today, long_run = (np.sqrt(vol**2 - intensity * size**2) for vol in (short, long))
    kappa = between(0.3 / last, 2 / first, speed)
    vol_of_vol = between(0.4, 2.5, noise) * level * np.sqrt(kappa + 1 / horizon)
    is_gaussian = model == "schobel_zhu"
    return {
        "vol": today if is_gaussian else np.sqrt(today * long_run),
        "v0": today**2,
        "kappa": kappa / 2 if is_gaussian else kappa,
        "theta": between(0.3, 1, lean) * long_run if is_gaussian else long_run**2,
        "vol_of_vol": vol_of_vol / 2 if is_gaussian else vol_of_vol,
        "rho": 1.5 * correlation - 0.9,
        "jump_intensity": intensity,
        "jump_mean": size * np.cos(angle),
        "jump_vol": size * np.sin(angle),
        "jump_up_probability": 0.05 + 0.9 * lean,
        "jump_up_mean": np.minimum(size * np.cos(angle / 2), 0.5),
        "jump_down_mean": size * np.sin(angle / 2),
    }
