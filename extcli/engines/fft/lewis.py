"""European payoffs by Lewis's (2001) integral, for many trades in one array.

With Y = S / F, k = ln(F / K), z = 1/2 + iu and M(z) = E[Y^z], integrals over u > 0 give

    E[min(S, K)] = sqrt(F K) / pi * int Re[exp(iuk) M(z)] / (u^2 + 1/4) du
    K P(S > K)   = sqrt(F K) / pi * int Re[exp(iuk) M(z) / z] du

By Poisson's formula, the midpoint rule with a step of 2 pi / L adds to each the same integral at k + L, k - L, k + 2 L
and so on, with alternating signs. Out there an option is its intrinsic value, which sums to a geometric series and is
taken off, plus a time value, which the model's moments bound (Lee, 2004). So the step is chosen beforehand, and nodes
are added until the transform has decayed.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.special import expit

from extcli.models.dynamics import FourierModel
from extcli.models.jumps import LognormalJumps
from extcli.numerics.arrays import Array, Record, take

MOST_NODES = 2**18
_SLOPES = np.array([0.45, 1.0, 2.0, 4.5])[:, None]
"""The powers beyond 0 and 1 whose moments bound the tails, times the standard deviation."""
SIDES = np.array([-1.0, 1.0])[:, None, None]
_ALIASED_SHARE = 0.3
_WORTHLESS_SHARE = 1e-6
"""Of the target. A time value that is bounded by this is left out."""
_FIRST_NODES, _FEWEST_NODES = 8, 4
_POINTS_A_BLOCK = 2**13
_OCTAVES = 2.0 ** np.arange(1, 13)[:, None]
_ROUNDING = 4e-15


@dataclass(frozen=True)
class _Claims:
    """`units` options and `digitals` of the strike if the option ends in the money, over sqrt(F K)."""

    model: FourierModel
    times: Array
    log_moneyness: Array
    units: Array
    digitals: Array
    targets: Array


def tail_moments(model: FourierModel, times: Array) -> tuple[Array, Array]:
    """ln M at -s and at 1 + s, (2, slopes, n), and those slopes s."""
    slopes = _SLOPES / np.maximum(model.total_vol(times), 1e-9)
    moments = model.log_moments(times, 0.5 + SIDES * (slopes + 0.5))
    return np.where(moments > -1e-9, moments, np.inf), slopes


def _tail_bounds(claims: _Claims) -> tuple[Array, Array]:
    """Heights and slopes, (2, slopes, n): the time value at a log strike x below or above the forward is at most
    exp(height - slope x). For a call that is from (Y - K)+ <= Y^(1 + s) K^-s / (1 + e s)."""
    moments, slopes = tail_moments(claims.model, claims.times)
    return moments + np.log(np.abs(claims.units) / (1 + np.e * slopes) + np.abs(claims.digitals)), slopes + 0.5


def _periods(claims: _Claims, heights: Array, slopes: Array) -> Array:
    """The shortest L at which the images on each side are within half the aliased share of the target."""
    allowed = np.log(0.5 * _ALIASED_SHARE * claims.targets)
    # The moments at 0 and 1 always exist.
    farthest = 2 * (np.log(np.abs(claims.units) + np.abs(claims.digitals)) - allowed)
    reach = np.fmin(np.fmin.reduce((heights - allowed) / slopes, axis=1), farthest)
    # However loose the target, the images must lie beyond the forward.
    reach = np.maximum(reach, 1 / slopes[-1])
    return np.max(reach + SIDES[:, 0] * claims.log_moneyness, axis=0)


def log_envelope(model: FourierModel, times: Array, z: Array, log_mgf: Array) -> Array:
    """Bounds ln |M| from z on. Jumps of nearly one size bring a decayed transform back."""
    jumps = getattr(model, "jumps", None)
    if not isinstance(jumps, LognormalJumps):
        return log_mgf.real
    one_jump = z * (jumps.mean + 0.5 * z * jumps.vol**2)
    return log_mgf.real + times * jumps.intensity * np.exp(one_jump.real) * (1 - np.cos(one_jump.imag))


def _beyond(claims: _Claims, z: Array, log_mgf: Array) -> Array:
    """Bounds the integral from z on. A digital's needs the transform to decay, so that is looked at by octaves."""
    size = np.exp(log_envelope(claims.model, claims.times, z, log_mgf))
    bound = np.abs(claims.units) * size / z.imag
    if claims.digitals.any():
        far = 0.5 + 1j * z.imag * _OCTAVES
        sizes = np.exp(
            log_envelope(
                claims.model, claims.times, far, claims.model.log_mgf(0.0, claims.times, far, claims.model.state)
            )
        )
        bound += np.where(claims.digitals, np.abs(claims.digitals) * (sum(sizes, size) * np.log(2) + sizes[-1]), 0)
    return bound / np.pi


def _block(claims: _Claims, u: Array) -> tuple[Array, Array]:
    """The sum over some nodes, and a bound on all that follows them."""
    z = 0.5 + 1j * u
    log_mgf = claims.model.log_mgf(0.0, claims.times, z, claims.model.state)
    angle = log_mgf.imag + u * claims.log_moneyness
    terms = (0.5 * claims.digitals - claims.units) * np.cos(angle)
    if claims.digitals.any():
        terms += claims.digitals * u * np.sin(angle)
    terms *= np.exp(log_mgf.real) / (u * u + 0.25)
    # Along the last axis, a trade's terms are added in the same order however many trades there are.
    return np.ascontiguousarray(terms.T).sum(axis=1), _beyond(claims, z[-1], log_mgf[-1])


def integrals(
    block: Callable[[Record, Array], tuple[Array, Array]],
    record: Record,
    steps: Array,
    rows: Array,
    allowed: Array,
    nodes: range,
) -> tuple[Array, Array, Array]:
    """Midpoint rules for `rows`, each over pi: the integrals, what was cut off them, and the u at which that was.

    `block` sums over some nodes u, and sizes all that follows them. Each row takes `nodes` until that is `allowed`.
    """
    sums, (cut, ends), done = None, np.zeros((2, steps.size)), 0
    while rows.size and done < nodes.stop:
        count = min(max(_FEWEST_NODES, done // 3), _POINTS_A_BLOCK) if done else nodes.start
        width, places = _POINTS_A_BLOCK // count, np.arange(done, done + count)[:, None] + 0.5
        for start in range(0, rows.size, width):
            part = rows[start : start + width]
            added, cut[part] = block(take(record, part), places * steps[part])
            sums = np.zeros((*added.shape[:-1], steps.size)) if sums is None else sums
            sums[..., part] += added
        done += count
        ends[rows] = done
        rows = rows[cut[rows] > allowed[rows]]
    return (0.0 if sums is None else sums) * steps / np.pi, cut, ends * steps


def linear_beyond(
    model: FourierModel,
    times: Array,
    forwards: Array,
    sign: Array | float,
    levels: Array,
    units: Array | float,
    cash: Array | float,
    targets: Array | float,
    most_nodes: int = MOST_NODES,
) -> tuple[Array, Array]:
    """E[(units S + cash) 1{sign (S - level) > 0}] at `times`, undiscounted, and a bound on its error, for n trades.

    The error is within the absolute `targets` unless the transform decays too slowly. A level may be 0 or infinite.
    """
    times, forwards, sign, levels, units, cash, targets = np.broadcast_arrays(
        times, forwards, sign, levels, units, cash, targets
    )
    with np.errstate(all="ignore"):
        intrinsic = (units * forwards + cash) * (sign * (forwards - levels) > 0)
        scale, log_moneyness = np.sqrt(forwards) * np.sqrt(levels), np.log(forwards / levels)
        digitals = sign * (units * levels + cash) / levels
        claims = _Claims(model, times, log_moneyness, sign * units, digitals, targets / scale)
        heights, slopes = _tail_bounds(claims)
        own_side = np.where(log_moneyness > 0, heights[0], heights[1])
        time_value = scale * np.exp(np.fmin.reduce(own_side - slopes * np.abs(log_moneyness), axis=0))
        certain = (levels <= 0) | np.isinf(levels) | (model.total_vol(times) == 0) | ((units == 0) & (cash == 0))
        time_value = np.where(certain, 0.0, time_value)
        periods = _periods(claims, heights, slopes)
        wanted = ~(time_value <= _WORTHLESS_SHARE * targets)
        allowed, nodes = (1 - _ALIASED_SHARE) * 0.9 * claims.targets, range(_FIRST_NODES, most_nodes)
        sums, cut, _ = integrals(_block, claims, 2 * np.pi / periods, np.flatnonzero(wanted), allowed, nodes)

        # A call is the forward less E[min(S, K)], and a put the strike less that.
        images = expit(-periods / 2) * (claims.units * (forwards + levels) - digitals * levels)
        values = np.where(sign > 0, units * forwards, cash) + scale * sums - images
        sizes = np.abs(units) * (forwards + levels) + np.abs(cash) + scale * np.abs(digitals)
        errors = _ALIASED_SHARE * targets + scale * cut + _ROUNDING * sizes
        bounded = ~wanted | (time_value < errors) & (errors > targets)
        return np.where(bounded, intrinsic, values), np.where(
            bounded, time_value + _ROUNDING * np.abs(intrinsic), errors
        )
