"""The normal distribution in one and two dimensions."""

from itertools import pairwise

import numpy as np
from scipy.special import ndtr

from extcli.numerics.arrays import Array
from extcli.numerics.elementwise import clipped
from extcli.numerics.quadrature import gauss_legendre

TAIL = 38.0
"""Standard deviations beyond which a normal probability underflows."""

# Gauss-Legendre orders that keep the error under 5e-15 up to each correlation. The strong ones, in the later bands,
# are traded for their complement sqrt(1 - rho^2). The first and last bands are for a k in the far tail, where a huge
# strike multiplies the probability, so that the error must be small beside N(k).
_CORRELATIONS = np.array([0.32, 0.526, 0.61, 0.682, 0.741, 0.793, 0.851, 0.948])
_ORDERS = (48, 6, 8, 9, 10, 11, 13, 9, 8, 6, 36)
_WEAK_BANDS = 7
_FAR_TAIL = -3.5
_AT_ONCE = 1500
"""Trades whose terms stay in the processor's cache."""


def normal_pdf(z: Array) -> Array:
    return np.exp(-0.5 * z * z) * (1 / np.sqrt(2 * np.pi))


def bivariate_cdf(h: Array, k: Array, rho: Array, marginals: tuple[Array, Array] | None = None) -> Array:
    """P(X < h, Y < k) for standard normals with correlation `rho`, to 1e-14.

    `rho` is (n,); `h` is (..., n) and `k` broadcasts to it, so that several points share a correlation's nodes.
    `marginals` are N(h) and N(k), for a caller that has them already.
    """
    below_h, below_k = marginals or (ndtr(h), ndtr(k))
    if rho.min(initial=0) >= 0:
        excess = _excess(h, k, rho, below_h, below_k)
    else:
        sign = np.copysign(1.0, rho)
        excess = sign * _excess(sign * h, k, sign * rho, None, below_k)
    excess += below_h * below_k
    return clipped(excess, 0.0, 1.0)


def _excess(h: Array, k: Array, rho: Array, below_h: Array | None, below_k: Array) -> Array:
    """Over N(h) N(k), for a correlation that is not negative.

    With Y = rho X + s Z and z = (k - rho h) / s, the quadrant is {X < h, Z < z} and {Y < k, Z > z}. The first is a
    product and the second has the correlation -s, so a strong correlation costs no more than a weak one.
    """
    bands = (rho > _CORRELATIONS[:, None]).sum(axis=0, dtype=np.uint8, initial=1)
    if (in_the_tail := k < _FAR_TAIL).any():
        far = in_the_tail.any(axis=tuple(range(k.ndim - 1)))
        bands[far] = np.where(bands[far] < _WEAK_BANDS, 0, len(_ORDERS) - 1)
    order = bands.argsort(kind="stable")
    starts = bands.take(order).searchsorted(np.arange(len(_ORDERS) + 1, dtype=np.uint8)).tolist()
    h, k = (clipped(part.take(order, axis=-1), -TAIL, TAIL) for part in (h, k))
    rho, strong = rho.take(order), np.s_[..., starts[_WEAK_BANDS] :]

    first = ndtr(h[strong]) if below_h is None else below_h.take(order[strong], axis=-1)
    second, correlation = below_k.take(order[strong], axis=-1), rho[strong]
    complement = np.sqrt(np.maximum((1 - correlation) * (1 + correlation), 1e-100))
    z = clipped((k[strong] - correlation * h[strong]) / complement, -TAIL, TAIL)
    h[strong], rho[strong] = z, complement

    excess = _density_integral(h, k, rho, starts)
    excess[strong] = (first - second) * ndtr(z) + second * (1 - first) - excess[strong]
    places = np.empty_like(order)
    places[order] = np.arange(order.size)
    return excess.take(places, axis=-1)


def _density_integral(h: Array, k: Array, rho: Array, starts: list[int]) -> Array:
    """The density at (h, k) integrated over correlations r from 0 to rho, after Genz (2004); bands begin at `starts`.

    In v = ((1 - r) / (1 + r))^(1/4) the nodes need no trigonometry, and fewer of them do: with u = v^4, the
    integrand is 2 v exp(-(1 + u) ((h - k)^2 / u + (h + k)^2) / 8) / (pi (1 + u)).
    """
    apart, together = (-0.125 * np.square(part)[..., None, :] for part in (h - k, h + k))
    width, total = 1 - np.sqrt(np.sqrt((1 - rho) / (1 + rho))), np.empty(h.shape)
    blocks = [
        (order, np.s_[..., first : min(first + _AT_ONCE, end)])
        for order, (start, end) in zip(_ORDERS, pairwise(starts), strict=True)
        for first in range(start, end, _AT_ONCE)
    ]
    for order, band in blocks:
        nodes, weights = gauss_legendre(order)
        v = 1 - nodes[:, None] * width[band]
        u = v * v
        u *= u
        terms = apart[band] / u
        terms += together[band]
        u += 1
        terms *= u
        np.exp(terms, out=terms)
        v /= u
        # With two operands, a band of one row is summed in another order, and its last bit would depend on the others.
        np.einsum("j,jn,...jn->...n", weights, v, terms, out=total[band])
    return total * (width * (2 / np.pi))
