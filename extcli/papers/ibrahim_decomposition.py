"""The fixed-boundary price of Ibrahim et al. (2019) by their own (2.1), sharing no code with our engines."""

import numpy as np

from extcli.numerics.arrays import Array
from extcli.papers.evidence import Trade

_DAMPING = 0.75


def _riccati(trade: Trade, z: Array, end: Array | float, years: float) -> tuple[Array, Array]:
    """A and B of E[exp(z * log return + end * v_T)] = exp(A + B * v_0)."""
    kappa, noise = trade["kappa"], trade["vol_of_vol"]
    beta = kappa - trade["rho"] * noise * z
    gamma = np.sqrt(beta**2 - noise**2 * z * (z - 1))
    settled, decay = (beta - gamma) / noise**2, np.exp(-gamma * years)
    bend = 1 - noise**2 * (end - settled) * (1 - decay) / (2 * gamma)
    level = z * trade["rate"] * years + kappa * trade["theta"] * (settled * years - 2 * np.log(bend) / noise**2)
    return level, settled + (end - settled) * decay / bend


def _transform(trade: Trade, first: Array, second: Array) -> Array:
    """E[exp(first * x_T1 + second * x_T2)] for log returns from today, as in their Lemma 2.3."""
    late, end = _riccati(trade, second, 0.0, trade["t2"] - trade["t1"])
    early, slope = _riccati(trade, first + second, end, trade["t1"])
    return np.exp(late + early + slope * trade["v0"])


def decomposition(trade: Trade, spots: Array, low: float, high: float, step: float, reach: float) -> Array:
    """Terms I to V by the trapezium rule on frequencies `step` apart up to `reach`, for critical values L and H."""
    z = _DAMPING + 1j * step * np.arange(-int(reach / step), int(reach / step) + 1)
    none, weight = np.zeros(1, complex), step / (2 * np.pi)

    def inversion(level: float, powers: Array) -> Array:
        return weight * (spots[:, None] / level) ** powers

    chance, asset = _transform(trade, z, none) / z, _transform(trade, z + 1, none) / z
    exercised = spots * (inversion(high, z) @ asset) - trade["strike"] * (inversion(high, z) @ chance)
    between = inversion(low, z) - inversion(high, z)
    joint = _transform(trade, z[:, None], z + 1) / (z[:, None] * z * (z + 1))
    extended = spots * np.sum((between @ joint) * inversion(trade["strike2"], z), axis=1)
    first, second = np.exp(-trade["rate"] * trade["t1"]), np.exp(-trade["rate"] * trade["t2"])
    return np.asarray((first * (exercised - trade["fee"] * (between @ chance)) + second * extended).real)
